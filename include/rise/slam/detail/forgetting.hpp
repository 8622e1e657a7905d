#pragma once

/// @file
/// Marginalizes the map's *expendable* states, where that is cheap. Nothing outside the map refers to those, or ever
/// will. They are listed in twos that go or stay together, the oldest first.

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/factor.hpp"

namespace rise::detail {

/// A state that has left the factor for good, with its last correction.
struct ForgottenState {
  template <typename Scalar>
  ForgottenState(const BlockTable<Scalar>& table, Key state) : key(state) {
    const Slot slot = table.slot_of(key);
    const double* first = table.delta(slot);
    delta.assign(first, first + table.dimension(slot));
  }

  Key key;
  std::vector<double> delta;
};

/// The frontend's list, from when a state is let go until its owner has learnt that it is gone.
class ExpendableStates {
 public:
  void add(Key first, Key second) {
    keys_.insert(keys_.end(), {first, second});
    ++new_count_;
  }

  bool are_worth_a_run() const { return new_count_ >= kWorthARun; }

  /// Lists for a run the twos of which both satisfy `is_free`.
  template <typename Predicate>
  void hand_over(std::vector<Key>& keys, Predicate is_free) {
    keys.clear();
    for (std::size_t index = 0; index < keys_.size(); index += 2) {
      if (is_free(keys_[index]) && is_free(keys_[index + 1])) keys.insert(keys.end(), {keys_[index], keys_[index + 1]});
    }
    new_count_ = 0;
  }

  /// Afterwards note() cannot throw.
  void prepare_for(const std::vector<ForgottenState>& gone) {
    reserve_for(forgotten_, forgotten_.size() + gone.size());
  }

  void note(std::vector<ForgottenState>& gone) noexcept {
    for (ForgottenState& state : gone) {
      keys_.erase(std::find(keys_.begin(), keys_.end(), state.key));
      forgotten_.push_back(std::move(state));
    }
  }

  std::vector<ForgottenState>& forgotten() { return forgotten_; }

 private:
  static constexpr std::size_t kWorthARun = 10;

  std::vector<Key> keys_;
  std::vector<ForgottenState> forgotten_;
  std::size_t new_count_ = 0;
};

/// Those to which no row refers that stays. Erasing their rows marginalizes them.
template <typename Scalar>
void forget_unreferenced(BlockTable<Scalar>& table, Span<Key> expendable, std::vector<ForgottenState>& forgotten) {
  std::vector<Slot> partner(table.slot_count(), kNoSlot);  // Of those that may still go.
  for (std::size_t index = 0; index < expendable.size(); ++index) {
    partner[table.slot_of(expendable[index])] = table.slot_of(expendable[index ^ 1U]);
  }
  std::vector<Slot> staying;
  for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
    if (partner[slot] == kNoSlot) staying.push_back(slot);
  }
  while (!staying.empty()) {
    const BlockRow<Scalar>& row = table.row(staying.back());
    staying.pop_back();
    for (Slot slot : row.columns) {
      for (; partner[slot] != kNoSlot; slot = std::exchange(partner[slot], kNoSlot)) staying.push_back(slot);
    }
  }
  const std::size_t first = forgotten.size();
  for (const Key key : expendable) {
    if (partner[table.slot_of(key)] != kNoSlot) forgotten.emplace_back(table, key);
  }
  for (std::size_t index = first; index < forgotten.size(); ++index) {
    table.erase_for_good(table.slot_of(forgotten[index].key));
  }
}

/// Also those that the frontend has put on top and no sparse QR has reached, to which only the next few refer. These
/// take over their columns, and a later run would make a clique of them all, so it stops where that would be too large.
/// Returns the flops.
template <typename Scalar>
double forget(Factor<Scalar>& map, Span<Key> expendable, std::vector<ForgottenState>& forgotten) {
  constexpr int kWidestRow = 6000;
  if (expendable.empty()) return 0;
  BlockTable<Scalar>& table = Access::table(map);
  forget_unreferenced(table, expendable, forgotten);
  const auto can_go = [&table](Key key) {
    const Slot slot = table.find(key);
    return slot != kNoSlot && table.was_put_on_top(slot) && table.row(slot).width <= kWidestRow;
  };
  double flops = 0;
  for (std::size_t index = 0; index < expendable.size(); index += 2) {
    const Span<Key> two(expendable.data() + index, 2);
    if (!can_go(two[0]) || !can_go(two[1])) continue;
    for (const Key key : two) forgotten.emplace_back(table, key);
    flops += map.marginalize(two).flops;
  }
  return flops;
}

}  // namespace rise::detail
