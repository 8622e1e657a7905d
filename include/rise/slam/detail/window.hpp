#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "rise/estimators/update_policy.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/slam/detail/past_states.hpp"
#include "rise/slam/detail/section.hpp"

namespace rise::detail {

/// The frontend's part of R: a factor whose rows are those of x1, with the states of x2 that they refer to as
/// external blocks. Every operation costs an amount that depends on the window alone.
template <typename Scalar>
class Window {
 public:
  using Table = BlockTable<Scalar>;

  const Table& table() const { return Access::table(factor_); }

  Table& mutable_table() { return Access::table(factor_); }

  bool contains(Key key) const {
    const Slot slot = table().find(key);
    return slot != kNoSlot && !table().is_external(slot);
  }

  /// Refuses keys that are not in the window, or are listed twice.
  void require_distinct(Span<Key> keys) {
    for (const Key key : keys) {
      if (!contains(key)) throw InputError(describe(key) + " is not in the window: it is unknown or was retired");
      note(table().find(key)).marked = false;
    }
    for (const Key key : keys) {
      if (std::exchange(note(table().find(key)).marked, true)) throw_listed_twice(key);
    }
  }

  void add(Key key, int dimension, typename Table::Place place) { insert(key, dimension, place); }

  void set_policy(UpdatePolicy<Scalar> policy) noexcept { policy_ = std::move(policy); }

  /// The update of x1. `delta_of(key, columns)` checks a past state that is new to the window and gives its correction.
  template <typename DeltaOf>
  UpdateSummary update(const Measurement<Scalar>& z, DeltaOf delta_of, RowStore<Scalar>* dropped,
                       const PastStates<Scalar>& past) {
    const std::size_t externals_before = externals_.size();
    try {
      for (std::size_t group = 0; group < z.group_count(); ++group) {
        for (const auto& term : z.terms(group)) {
          if (table().find(term.key) == kNoSlot) attach(term.key, term.columns, delta_of(term.key, term.columns));
        }
      }
      if (policy_.is_rise()) return counted([&] { return factor_.eliminate(z, Partition::all(), dropped); });
      Factor<Scalar> below;
      const auto rows_of_x2 = [&]() -> const Table& {
        if (below.block_count() == 0) below = past.factor_below_window();
        return Access::table(below);
      };
      return counted([&] {
        return Access::update(policy_, PolicyCall<Scalar>{factor_, z, Partition::all(), dropped, rows_of_x2});
      });
    } catch (...) {
      for (; externals_.size() > externals_before; externals_.pop_back()) mutable_table().erase(externals_.back());
      throw;
    }
  }

  UpdateSummary reorder(Span<Key> first) {
    return counted([&] { return factor_.reorder(first); });
  }

  /// Retired rows that refer to the states come back, become conditional on the rest of the window, and leave again.
  /// If memory runs out in that last step they stay in the window, which is the same distribution.
  UpdateSummary marginalize(Span<Key> keys, Section<Scalar>& section, Version version) {
    const std::size_t count = section.size() - first_referrer(keys, section);
    if (count == 0) return counted([&] { return factor_.marginalize(keys); });
    UpdateSummary summary = take_back_below(keys, section);
    Slot first = table().top();
    for (std::size_t index = 0; index < keys.size(); ++index) first = table().below(first);
    const auto nonzeros = static_cast<std::ptrdiff_t>(table().nonzeros() + section.nonzeros());
    prepare_to_hand_down(keys.size() + count);
    copy_rows(first, count, section, version);
    for (std::size_t index = 0; index < keys.size(); ++index) {
      if (table().is_constrained(table().top())) probes_.hand_down(mutable_table(), table().top());
      mutable_table().erase(table().top());
    }
    for (std::size_t row = section.size() - count; row < section.size(); ++row) erase_top_as(row);
    summary.fill_in += static_cast<std::ptrdiff_t>(table().nonzeros() + section.nonzeros()) - nonzeros;
    return summary;
  }

  /// All work so far, back substitution included.
  double flops() const { return factoring_flops_ + table().solve_flops(); }

  const std::vector<Slot>& externals() const { return externals_; }

  /// The feedback (paper, equation 31): with x2 corrected, x1 follows by back substitution.
  void refresh_externals(const PastStates<Scalar>& past) {
    for (const Slot slot : externals_) {
      mutable_table().set_external_delta(slot, past.delta(table().key(slot), table()));
    }
  }

  /// Notes that a row outside the window refers to the state.
  void pin(Key key) noexcept { note(table().find(key)).pinned = true; }

  /// Whether marginalize() can remove these states at a cost that the window bounds. A deferred row cannot be
  /// rewritten, and retired rows only if they are among the last.
  bool can_marginalize(Span<Key> keys, const Section<Scalar>& section) {
    constexpr std::size_t kSpareRows = 16;
    return std::none_of(keys.begin(), keys.end(), [this](Key key) { return note(table().find(key)).pinned; }) &&
           section.size() - first_referrer(keys, section) <= table().block_count() + kSpareRows;
  }

  /// Of the window's rows, with all that has left by the top.
  RoundingCheck check_rounding() const { return probes_.check(table()); }

  /// Exploration: the states leave by the top, conditional on the window.
  UpdateSummary retire_by_top(Span<Key> keys, Section<Scalar>& section, Version version) {
    for (const Key key : keys) require_constrained(table().find(key));
    const UpdateSummary summary = reorder(keys);
    const std::size_t first_row = section.size();
    prepare_to_hand_down(keys.size());
    copy_rows(table().top(), keys.size(), section, version);
    for (std::size_t row = first_row; row < section.size(); ++row) erase_top_as(row);
    return summary;
  }

  /// Relocalization: the states leave by the bottom, and the window becomes conditional on them.
  UpdateSummary retire_by_bottom(Span<Key> keys, Section<Scalar>& section, Version version) {
    for (const Key key : keys) require_constrained(table().find(key));
    list_others(keys);
    const UpdateSummary summary = reorder(others_);
    externalize_below(others_.size(), section, version);
    return summary;
  }

  /// The paper's split (section V-A). The rows that touch the recent states are the window's and the last ones of the
  /// open section. Those are reordered with the recent states first; the others then go back to the section.
  ///
  /// If memory runs out in that last step they stay in the window, which is the same distribution.
  UpdateSummary split(Span<Key> recent, Section<Scalar>& section, Version version) {
    list_others(recent);
    for (const Key key : others_) require_constrained(table().find(key));
    const UpdateSummary summary = take_back_below(recent, section);
    externalize_below(recent.size(), section, version);
    return summary;
  }

  /// Fills an empty window, in exploration, with the last `count` states of `whole`. The others go to the section.
  void adopt(const Table& whole, std::size_t count, Section<Scalar>& section, Version version) {
    RowStore<Scalar> row;
    Slot slot = whole.bottom();
    for (; count > 0; --count, slot = whole.above(slot)) {
      row.clear();
      export_row(whole, slot, row);
      import_row(mutable_table(), row[0], scratch_);
    }
    notes_.resize(table().slot_count());
    for (slot = whole.top(); !contains(whole.key(slot)); slot = whole.below(slot)) {
      for (const Slot column : whole.row(slot).columns) {
        const Slot own = table().find(whole.key(column));
        if (own != kNoSlot) note(own).first_referrer = std::min(note(own).first_referrer, section.size());
      }
      section.add(whole, slot, version);
    }
  }

  /// Forgets the past states that no row refers to. Not in exploration, where split() takes retired rows back.
  void release_unused_externals() noexcept {
    for (const Slot slot : externals_) note(slot).marked = false;
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (!table().is_constrained(slot)) continue;
      for (const Slot column : table().row(slot).columns) note(column).marked = true;
    }
    std::size_t kept = 0;
    for (const Slot slot : externals_) {
      if (note(slot).marked) {
        externals_[kept++] = slot;
      } else {
        mutable_table().erase(slot);
      }
    }
    externals_.resize(kept);
  }

  /// The states from the top down.
  void list(std::vector<Key>& keys) const {
    keys.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) keys.push_back(table().key(slot));
  }

 private:
  static constexpr std::size_t kNoRow = std::numeric_limits<std::size_t>::max();

  struct Note {
    std::size_t first_referrer = kNoRow;  ///< In exploration, the first row of the open section with this column.
    bool pinned = false;
    bool marked = false;  ///< Scratch.
  };

  Note& note(Slot slot) { return notes_[static_cast<std::size_t>(slot)]; }

  Slot insert(Key key, int dimension, typename Table::Place place) {
    notes_.resize(std::max(notes_.size(), table().slot_count() + 1));
    const Slot slot = mutable_table().insert(key, dimension, place);
    note(slot) = Note();
    return slot;
  }

  /// The first row of the section that refers to one of the states, or its end.
  std::size_t first_referrer(Span<Key> keys, const Section<Scalar>& section) {
    std::size_t first = section.size();
    for (const Key key : keys) first = std::min(first, note(table().find(key)).first_referrer);
    return first;
  }

  /// Moves the section's rows from the first that refers to `keys` back into the window, and puts `keys` above them.
  UpdateSummary take_back_below(Span<Key> keys, Section<Scalar>& section) {
    const std::size_t untouched = first_referrer(keys, section);
    notes_.resize(std::max(notes_.size(), table().slot_count() + section.size() - untouched));
    const std::size_t window_size = table().block_count();
    UpdateSummary summary;
    try {
      for (std::size_t index = section.size(); index > untouched; --index) {
        import_row(mutable_table(), section.row(index - 1), scratch_);
        note(table().top()) = {0, true};
      }
      summary = reorder(keys);
    } catch (...) {
      while (table().block_count() > window_size) mutable_table().erase(table().top());
      throw;
    }
    section.truncate(untouched);
    for (Note& state : notes_) {
      if (state.first_referrer >= untouched) state.first_referrer = kNoRow;
    }
    return summary;
  }

  /// Removes the top row, which the section now has at this index.
  void erase_top_as(std::size_t row) noexcept {
    probes_.hand_down(mutable_table(), table().top());
    for (const Slot column : table().row(table().top()).columns) {
      note(column).first_referrer = std::min(note(column).first_referrer, row);
    }
    mutable_table().erase(table().top());
  }

  void prepare_to_hand_down(std::size_t count) {
    for (Slot slot = table().top(); count > 0; --count, slot = table().below(slot)) {
      if (table().is_constrained(slot)) probes_.prepare_to_hand_down(mutable_table(), table().row(slot).columns);
    }
  }

  /// Makes a past state known to the rows of the window.
  void attach(Key key, int dimension, const double* delta) {
    reserve_for(externals_, externals_.size() + 1);
    externals_.push_back(insert(key, dimension, Table::Place::kExternal));
    mutable_table().set_external_delta(externals_.back(), delta);
  }

  /// A summary includes the call's back substitution, which the table counts too.
  template <typename Call>
  UpdateSummary counted(Call call) {
    const double solve_flops = table().solve_flops();
    const UpdateSummary summary = call();
    factoring_flops_ += summary.flops - (table().solve_flops() - solve_flops);
    return summary;
  }

  void require_constrained(Slot slot) const {
    if (!table().is_constrained(slot)) throw_unconstrained(table().key(slot));
  }

  /// Lists the states that are not among `keys`, from the top down.
  void list_others(Span<Key> keys) {
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) note(slot).marked = false;
    for (const Key key : keys) note(table().find(key)).marked = true;
    others_.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (!note(slot).marked) others_.push_back(table().key(slot));
    }
  }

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

  Factor<Scalar> factor_;
  UpdatePolicy<Scalar> policy_;
  std::vector<Note> notes_;  ///< By slot.
  std::vector<Slot> externals_;
  std::vector<Key> others_;
  std::vector<Slot> scratch_;
  mutable RoundingProbes probes_;
  double factoring_flops_ = 0;
};

}  // namespace rise::detail
