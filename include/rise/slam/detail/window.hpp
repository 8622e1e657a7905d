#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <utility>
#include <vector>

#include "rise/estimators/update_policy.hpp"
#include "rise/slam/detail/conditional_factor.hpp"
#include "rise/slam/detail/past_states.hpp"
#include "rise/slam/detail/section.hpp"

namespace rise::detail {

/// The frontend's part of R, the cost C_F of the paper's equation 20, and the traffic of rows between it and the open
/// section of the past states. Every operation costs an amount that depends on the window alone.
template <typename Scalar>
class Window {
 public:
  using Table = BlockTable<Scalar>;

  /// `past` outlives the window.
  explicit Window(PastStates<Scalar>& past) : past_(past) {}

  const ConditionalFactor<Scalar>& rows() const { return rows_; }
  const Table& table() const { return rows_.table(); }

  void require_distinct(Span<Key> keys) { rows_.require_distinct(keys); }
  UpdateSummary reorder(Span<Key> first) { return rows_.reorder(first); }
  void set_policy(UpdatePolicy<Scalar> policy) noexcept { policy_ = std::move(policy); }

  void add(Key key, int dimension, typename Table::Place place) {
    reserve_notes(1);
    note(rows_.add(key, dimension, place)) = Note();
  }

  /// The update of x1: equation 16 in exploration, and 24 to 26 in relocalization. `delta_of(key, columns)` checks a
  /// past state that is new to the window and gives its correction. `dropped` gets the rows that RISE leaves out.
  template <typename DeltaOf>
  UpdateSummary update(const Measurement<Scalar>& z, DeltaOf delta_of, RowStore<Scalar>* dropped) {
    const std::size_t externals_before = rows_.externals().size();
    try {
      for (std::size_t group = 0; group < z.group_count(); ++group) {
        for (const auto& term : z.terms(group)) {
          if (table().find(term.key) != kNoSlot) continue;
          reserve_notes(1);
          rows_.attach(term.key, term.columns, delta_of(term.key, term.columns));
        }
      }
      const UpdateSummary summary = rows_.apply([&](Factor<Scalar>& factor) { return eliminate(factor, z, dropped); });
      note_moved();
      return summary;
    } catch (...) {
      rows_.detach_down_to(externals_before);
      throw;
    }
  }

  /// Lets `review` change the rows, which must be their states' whole marginal.
  void review(MapReview<Scalar>& review) {
    rows_.edit([&review](Table& rows) { review.review(rows); });
    note_moved();
  }

  /// The feedback (equation 29): with x2 corrected, x1 follows by back substitution.
  void take_feedback() {
    rows_.set_external_deltas([this](Key key) { return past_.delta(key, table()); });
  }

  /// Notes that a row outside the window refers to the state.
  void pin(Key key) noexcept { note(table().find(key)).pinned = true; }

  /// Whether marginalize() can remove these states at a cost that the window bounds. A deferred row cannot be
  /// rewritten, and retired rows only if they are among the last.
  bool can_marginalize(Span<Key> keys) {
    constexpr std::size_t kSpareRows = 16;
    return std::none_of(keys.begin(), keys.end(), [this](Key key) { return note(table().find(key)).pinned; }) &&
           section().size() - first_referrer(keys) <= table().block_count() + kSpareRows;
  }

  /// Retired rows that refer to the states come back, become conditional on the rest of the window, and leave again.
  /// If memory runs out in that last step they stay in the window, which is the same distribution.
  UpdateSummary marginalize(Span<Key> keys) {
    const std::size_t count = section().size() - first_referrer(keys);
    if (count == 0) {
      const UpdateSummary summary = rows_.apply([keys](Factor<Scalar>& factor) { return factor.marginalize(keys); });
      if (!section().top_down()) rows_.release_unused_externals();  // In exploration, retired rows may come back.
      return summary;
    }
    UpdateSummary summary = take_back_below(keys);
    const std::ptrdiff_t nonzeros_before = nonzeros_with_section();
    pop_top(keys.size(), count);
    summary.fill_in += nonzeros_with_section() - nonzeros_before;
    return summary;
  }

  /// In exploration the states leave by the top, conditional on the window, as x_E1 of equation 12 is. In
  /// relocalization they leave by the bottom, and the window becomes conditional on them, as in equation 23.
  UpdateSummary retire(Span<Key> keys) {
    rows_.require_constrained(keys);
    if (section().top_down()) {
      const UpdateSummary summary = reorder(keys);
      pop_top(0, keys.size());
      return summary;
    }
    rows_.list_others(keys, others_);
    const UpdateSummary summary = reorder(others_);
    externalize_below(others_.size());
    return summary;
  }

  /// The split of section V-A, which gives the prior of equation 18. The rows that touch the recent states are the
  /// window's and the last ones of the open section. Those are reordered with the recent states first; the others then
  /// go back to the section.
  ///
  /// If memory runs out in that last step they stay in the window, which is the same distribution.
  UpdateSummary split(Span<Key> recent) {
    rows_.list_others(recent, others_);
    rows_.require_constrained(others_);
    const UpdateSummary summary = take_back_below(recent);
    externalize_below(recent.size());
    return summary;
  }

  /// Fills an empty window, in exploration, with the last `count` states of `whole`. The others go to the section.
  void adopt(const Table& whole, std::size_t count) {
    reserve_notes(count);
    RowStore<Scalar> row;
    for (Slot slot = whole.bottom(); count > 0; --count, slot = whole.above(slot)) {
      row.clear();
      export_row(whole, slot, row);
      rows_.push_top(row[0]);
    }
    for (Slot slot = whole.top(); !rows_.contains(whole.key(slot)); slot = whole.below(slot)) {
      for (const Slot column : whole.row(slot).columns) {
        if (const Slot own = table().find(whole.key(column)); own != kNoSlot) note_referrer(own, section().size());
      }
      section().add(whole, slot);
    }
  }

 private:
  static constexpr std::size_t kNoRow = std::numeric_limits<std::size_t>::max();

  /// What refers to a state from outside the window.
  struct Note {
    std::size_t first_referrer = kNoRow;  ///< In exploration, the first row of the open section with this column.
    bool pinned = false;
  };

  Section<Scalar>& section() { return past_.open(); }
  Note& note(Slot slot) { return notes_[static_cast<std::size_t>(slot)]; }
  void note_referrer(Slot slot, std::size_t row) {
    note(slot).first_referrer = std::min(note(slot).first_referrer, row);
  }

  /// For this many new states. Slots are taken in rising order.
  void reserve_notes(std::size_t count) { notes_.resize(std::max(notes_.size(), table().slot_count() + count)); }

  std::ptrdiff_t nonzeros_with_section() {
    return static_cast<std::ptrdiff_t>(table().nonzeros() + section().nonzeros());
  }

  /// After all that moves the window's estimate, but for the feedback: the states above it must follow.
  void note_moved() {
    if (section().top_down()) section().forget_corrections();
  }

  UpdateSummary eliminate(Factor<Scalar>& factor, const Measurement<Scalar>& z, RowStore<Scalar>* dropped) {
    if (policy_.is_rise()) return factor.eliminate(z, Partition::all(), dropped);
    Factor<Scalar> below;
    const auto rows_of_x2 = [&]() -> const Table& {
      if (below.block_count() == 0) below = past_.factor_below_window();
      return Access::table(below);
    };
    return Access::update(policy_, PolicyCall<Scalar>{factor, z, Partition::all(), dropped, rows_of_x2});
  }

  /// The first row of the section that refers to one of the states, or its end.
  std::size_t first_referrer(Span<Key> keys) {
    std::size_t first = section().size();
    for (const Key key : keys) first = std::min(first, note(table().find(key)).first_referrer);
    return first;
  }

  /// Moves the section's rows from the first that refers to `keys` back into the window, and puts `keys` above them.
  UpdateSummary take_back_below(Span<Key> keys) {
    const std::size_t untouched = first_referrer(keys);
    reserve_notes(section().size() - untouched);
    const std::size_t window_size = table().block_count();
    UpdateSummary summary;
    try {
      for (std::size_t index = section().size(); index > untouched; --index) {
        rows_.push_top(section().row(index - 1));
        note(table().top()) = {0, true};
      }
      summary = reorder(keys);
    } catch (...) {
      rows_.drop_top_down_to(window_size);
      throw;
    }
    section().truncate(untouched);
    for (Note& state : notes_) {
      if (state.first_referrer >= untouched) state.first_referrer = kNoRow;
    }
    return summary;
  }

  /// Removes the first `discarded` rows, and moves the next `retired` to the section: all or none.
  void pop_top(std::size_t discarded, std::size_t retired) {
    Slot first = table().top();
    for (std::size_t index = 0; index < discarded; ++index) first = table().below(first);
    rows_.prepare_to_pop(discarded + retired);
    section().add(table(), first, retired);
    for (; discarded > 0; --discarded) rows_.pop_top();
    for (std::size_t row = section().size() - retired; row < section().size(); ++row) {
      for (const Slot column : table().row(table().top()).columns) note_referrer(column, row);
      rows_.pop_top();
    }
  }

  /// Moves all rows but the first `kept` to the section: all or none.
  void externalize_below(std::size_t kept) {
    const std::size_t count = table().block_count() - kept;
    rows_.prepare_to_externalize(count);
    Slot first = table().bottom();
    for (std::size_t step = 1; section().top_down() && step < count; ++step) first = table().above(first);
    section().add(table(), first, count);
    for (std::size_t index = 0; index < count; ++index) rows_.externalize_bottom();
    rows_.release_unused_externals();
  }

  PastStates<Scalar>& past_;
  ConditionalFactor<Scalar> rows_;
  UpdatePolicy<Scalar> policy_;
  std::vector<Note> notes_;  ///< By slot.
  std::vector<Key> others_;
};

}  // namespace rise::detail
