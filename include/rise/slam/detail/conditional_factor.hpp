#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/factor/factor.hpp"

namespace rise::detail {

/// The rows `[R11 R12]` of the paper's equation 5, without R22: a factor of x1 that is conditional on the states of x2
/// that it refers to. Those are its *externals*, whose corrections the owner gives. Rows enter and leave at its ends.
template <typename Scalar>
class ConditionalFactor {
 public:
  using Table = BlockTable<Scalar>;

  const Table& table() const { return Access::table(factor_); }
  const std::vector<Slot>& externals() const { return externals_; }

  /// Whether the state is one of x1.
  bool contains(Key key) const {
    const Slot slot = table().find(key);
    return slot != kNoSlot && !table().is_external(slot);
  }

  /// The states of x1 from the top down.
  void list(std::vector<Key>& keys) const {
    keys.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) keys.push_back(table().key(slot));
  }

  /// Those that are not among `keys`.
  void list_others(Span<Key> keys, std::vector<Key>& others) {
    clear_marks();
    for (const Key key : keys) mark(table().find(key)) = 1;
    others.clear();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (mark(slot) == 0) others.push_back(table().key(slot));
    }
  }

  /// Refuses keys that are not of x1, or are listed twice.
  void require_distinct(Span<Key> keys) {
    for (const Key key : keys) {
      if (!contains(key)) throw InputError(describe(key) + " is not in the window: it is unknown or was retired");
    }
    clear_marks();
    for (const Key key : keys) {
      if (std::exchange(mark(table().find(key)), 1) != 0) throw_listed_twice(key);
    }
  }

  void require_constrained(Span<Key> keys) const {
    for (const Key key : keys) {
      if (!table().is_constrained(table().find(key))) throw_unconstrained(key);
    }
  }

  /// Of its rows, with all that have left by the top.
  RoundingCheck check_rounding() const { return probes_.check(table()); }

  /// All work so far, back substitution included.
  double flops() const { return factoring_flops_ + table().solve_flops(); }

  /// Runs `operation(factor)` and counts its work. A summary includes back substitution, which the table counts too.
  template <typename Operation>
  UpdateSummary apply(Operation operation) {
    const double solve_flops = table().solve_flops();
    const UpdateSummary summary = operation(factor_);
    factoring_flops_ += summary.flops - (table().solve_flops() - solve_flops);
    return summary;
  }

  /// Runs `operation(table)`, which may change the rows' values and leaves their states as they are.
  template <typename Operation>
  void edit(Operation operation) {
    operation(mutable_table());
  }

  UpdateSummary reorder(Span<Key> first) {
    return apply([first](Factor<Scalar>& factor) { return factor.reorder(first); });
  }

  Slot add(Key key, int dimension, typename Table::Place place) {
    reserve_marks();
    return mutable_table().insert(key, dimension, place);
  }

  void attach(Key key, int dimension, const double* delta) {
    reserve_for(externals_, externals_.size() + 1);
    externals_.push_back(add(key, dimension, Table::Place::kExternal));
    mutable_table().set_external_delta(externals_.back(), delta);
  }

  /// Undoes attach(), down to this many externals.
  void detach_down_to(std::size_t count) noexcept {
    for (; externals_.size() > count; externals_.pop_back()) mutable_table().erase(externals_.back());
  }

  /// x1 follows by back substitution, when it is next read.
  template <typename DeltaOf>
  void set_external_deltas(DeltaOf delta_of) {
    for (const Slot slot : externals_) mutable_table().set_external_delta(slot, delta_of(table().key(slot)));
  }

  /// Forgets the externals that no row refers to.
  void release_unused_externals() noexcept {
    clear_marks();
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot)) {
      if (!table().is_constrained(slot)) continue;
      for (const Slot column : table().row(slot).columns) mark(column) = 1;
    }
    std::size_t kept = 0;
    for (const Slot slot : externals_) {
      if (mark(slot) != 0) {
        externals_[kept++] = slot;
      } else {
        mutable_table().erase(slot);
      }
    }
    externals_.resize(kept);
  }

  /// Puts a new state on top, with a row that refers only to states that are here.
  void push_top(const RowGroup<Scalar>& row) {
    reserve_marks();
    import_row(mutable_table(), row, scratch_);
  }

  /// Undoes push_top(), down to this many states.
  void drop_top_down_to(std::size_t count) noexcept {
    while (table().block_count() > count) mutable_table().erase(table().top());
  }

  /// Afterwards pop_top() can be called this often.
  void prepare_to_pop(std::size_t count) {
    for (Slot slot = table().top(); count > 0; --count, slot = table().below(slot)) {
      if (table().is_constrained(slot)) probes_.prepare_to_hand_down(mutable_table(), table().row(slot).columns);
    }
  }

  /// Removes the top state. Those below inherit the rounding of its row.
  void pop_top() noexcept {
    if (table().is_constrained(table().top())) probes_.hand_down(mutable_table(), table().top());
    mutable_table().erase(table().top());
  }

  /// Afterwards externalize_bottom() can be called this often.
  void prepare_to_externalize(std::size_t count) { reserve_for(externals_, externals_.size() + count); }

  /// The bottom state goes over to x2, without its row.
  void externalize_bottom() noexcept {
    externals_.push_back(table().bottom());
    mutable_table().move(table().bottom(), Table::Place::kExternal);
  }

 private:
  Table& mutable_table() { return Access::table(factor_); }

  /// Slots are taken in rising order, so this covers the next one.
  void reserve_marks() { marks_.resize(std::max(marks_.size(), table().slot_count() + 1)); }
  void clear_marks() noexcept { std::fill(marks_.begin(), marks_.end(), 0); }
  unsigned char& mark(Slot slot) { return marks_[static_cast<std::size_t>(slot)]; }

  Factor<Scalar> factor_;
  std::vector<Slot> externals_;
  std::vector<unsigned char> marks_;  ///< Scratch, by slot.
  std::vector<Slot> scratch_;
  mutable RoundingProbes probes_;
  double factoring_flops_ = 0;
};

}  // namespace rise::detail
