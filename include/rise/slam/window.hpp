#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/estimators/rise_estimator.hpp"
#include "rise/slam/past_states.hpp"
#include "rise/slam/section.hpp"

namespace rise::detail {

/// The frontend's part of R: a RISE estimator whose rows are those of x1, with the states of x2 that they refer to as
/// external blocks. Every operation costs an amount that depends on the window alone.
template <typename Scalar>
class Window {
 public:
  using Table = BlockTable<Scalar>;

  RiseEstimator<Scalar>& estimator() { return estimator_; }
  const Table& table() const { return Access::table(estimator_.factor()); }

  bool contains(Key key) const {
    const Slot slot = table().find(key);
    return slot != kNoSlot && !table().is_external(slot);
  }

  void require_all(Span<Key> keys) const {
    for (const Key key : keys) {
      if (!contains(key)) throw InputError(describe(key) + " is not in the window: it is unknown or was retired");
    }
  }

  /// `rows_retired` is the size of the open section.
  void add(Key key, int dimension, typename Table::Place place, std::size_t rows_retired) {
    notes_.resize(std::max(notes_.size(), table().slot_count() + 1));
    note(mutable_table().insert(key, dimension, place)) = {rows_retired, false};
  }

  /// Makes a past state known to the rows of the window.
  void attach(Key key, int dimension, const double* delta) {
    reserve_for(externals_, externals_.size() + 1);
    notes_.resize(std::max(notes_.size(), table().slot_count() + 1));
    const Slot slot = mutable_table().insert(key, dimension, Table::Place::kExternal);
    mutable_table().set_external_delta(slot, delta);
    externals_.push_back(slot);
  }

  const std::vector<Slot>& externals() const { return externals_; }

  /// The feedback (paper, equation 31): with x2 corrected, x1 follows by back substitution.
  void refresh_externals(const PastStates<Scalar>& past) {
    for (const Slot slot : externals_) {
      mutable_table().set_external_delta(slot, past.delta(table().key(slot), table()));
    }
  }

  /// Notes that a row outside the window refers to the state.
  void pin(Key key) noexcept { note(table().find(key)).pinned = true; }

  /// Whether a row outside the window may refer to the state.
  bool is_referred_to(Key key, const Section<Scalar>& open) {
    const Note& state = note(table().find(key));
    return state.pinned || (open.top_down() && open.size() > state.rows_retired_before);
  }

  /// Exploration: the states leave by the top, conditional on the window.
  UpdateSummary retire_by_top(Span<Key> keys, Section<Scalar>& section, Version version) {
    const UpdateSummary summary = estimator_.reorder(keys);
    copy_rows(table().top(), keys.size(), section, version);
    for (std::size_t index = 0; index < keys.size(); ++index) mutable_table().erase(table().top());
    return summary;
  }

  /// Relocalization: the states leave by the bottom, and the window becomes conditional on them.
  UpdateSummary retire_by_bottom(Span<Key> keys, Section<Scalar>& section, Version version) {
    staying_.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (std::find(keys.begin(), keys.end(), table().key(slot)) == keys.end()) staying_.push_back(table().key(slot));
    }
    const UpdateSummary summary = estimator_.reorder(staying_);
    externalize_below(staying_.size(), section, version);
    return summary;
  }

  /// The paper's split (section V-A). The rows that touch the recent states are the window's and the last ones of the
  /// open section. Those are reordered with the recent states first; the others then go back to the section.
  UpdateSummary split(Span<Key> recent, Section<Scalar>& section, Version version) {
    std::size_t untouched = section.size();
    for (const Key key : recent) untouched = std::min(untouched, note(table().find(key)).rows_retired_before);
    notes_.resize(std::max(notes_.size(), table().slot_count() + section.size() - untouched));
    const std::size_t window_size = table().block_count();
    UpdateSummary summary;
    try {
      for (std::size_t index = section.size(); index > untouched; --index) {
        import_row(mutable_table(), section.row(index - 1), scratch_);
        note(table().top()) = {0, true};
      }
      summary = estimator_.reorder(recent);
    } catch (...) {
      while (table().block_count() > window_size) mutable_table().erase(table().top());
      throw;
    }
    section.truncate(untouched);
    externalize_below(recent.size(), section, version);
    return summary;
  }

  /// Starts a top-down section: no retired row refers to the window yet.
  void forget_retired_rows() noexcept {
    for (Note& state : notes_) state.rows_retired_before = 0;
  }

  /// The states from the top down.
  void list(std::vector<Key>& keys) const {
    keys.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) keys.push_back(table().key(slot));
  }

 private:
  struct Note {
    std::size_t rows_retired_before = 0;  ///< Earlier rows of the open section cannot refer to the state.
    bool pinned = false;
    bool in_use = false;  ///< Scratch of release_unused_externals().
  };

  Table& mutable_table() { return Access::table(Access::factor(estimator_)); }
  Note& note(Slot slot) { return notes_[static_cast<std::size_t>(slot)]; }

  /// Copies `count` rows from `first` on, in the section's direction: all or none.
  void copy_rows(Slot first, std::size_t count, Section<Scalar>& section, Version version) {
    const std::size_t size_before = section.size();
    try {
      for (Slot slot = first; count > 0; --count) {
        section.add(table(), slot, version);
        slot = section.top_down() ? table().below(slot) : table().above(slot);
      }
    } catch (...) {
      section.truncate(size_before);
      throw;
    }
  }

  /// Moves all rows but the first `kept` to the section.
  void externalize_below(std::size_t kept, Section<Scalar>& section, Version version) {
    const std::size_t count = table().block_count() - kept;
    reserve_for(externals_, externals_.size() + count);
    Slot first = table().bottom();
    for (std::size_t step = 1; section.top_down() && step < count; ++step) first = table().above(first);
    copy_rows(first, count, section, version);
    for (std::size_t index = 0; index < count; ++index) {
      externals_.push_back(table().bottom());
      mutable_table().move(table().bottom(), Table::Place::kExternal);
    }
    release_unused_externals();
  }

  void release_unused_externals() noexcept {
    for (const Slot slot : externals_) note(slot).in_use = false;
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (!table().is_constrained(slot)) continue;
      for (const Slot column : table().row(slot).columns) note(column).in_use = true;
    }
    std::size_t kept = 0;
    for (const Slot slot : externals_) {
      if (note(slot).in_use) {
        externals_[kept++] = slot;
      } else {
        mutable_table().erase(slot);
      }
    }
    externals_.resize(kept);
  }

  RiseEstimator<Scalar> estimator_;
  std::vector<Note> notes_;  ///< By slot.
  std::vector<Slot> externals_;
  std::vector<Key> staying_;
  std::vector<Slot> scratch_;
};

}  // namespace rise::detail
