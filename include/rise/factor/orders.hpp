#pragma once

/// @file
/// Orders of the states, as lists of keys for reorder(), and their conversion to and from Eigen's permutations.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/factor.hpp"
#include "rise/linalg/detail/sparse/ordering.hpp"

namespace rise {
namespace detail {

/// The keys in the order of their numbers.
template <typename Number>
std::vector<Key> sorted_keys(std::vector<std::pair<Number, Key>> numbered) {
  std::sort(numbered.begin(), numbered.end());
  std::vector<Key> keys(numbered.size());
  std::transform(numbered.begin(), numbered.end(), keys.begin(), [](const auto& entry) { return entry.second; });
  return keys;
}

}  // namespace detail

/// Takes entry i of a vector to `indices()[i]`.
using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

/// The states in the order in which they were added: the order for exploration.
template <typename Scalar>
std::vector<Key> chronological_order(const Factor<Scalar>& factor) {
  const detail::BlockTable<Scalar>& table = detail::Access::table(factor);
  std::vector<std::pair<detail::Rank, Key>> births;
  for (detail::Slot slot = table.top(); slot != detail::kNoSlot; slot = table.below(slot)) {
    births.emplace_back(table.birth(slot), table.key(slot));
  }
  return detail::sorted_keys(std::move(births));
}

/// The newest state first: the order for Schmidt updates.
template <typename Scalar>
std::vector<Key> reverse_chronological_order(const Factor<Scalar>& factor) {
  std::vector<Key> keys = chronological_order(factor);
  std::reverse(keys.begin(), keys.end());
  return keys;
}

/// A minimum-degree order of the states of `z`, which ends with `last`. Append the states in this order, then update.
///
/// It takes measurements and not a factor because no reordering removes fill-in that R already has.
template <typename Scalar>
std::vector<Key> fill_reducing_order(const Measurement<Scalar>& z, Span<Key> last = {}) {
  detail::ColumnLayout layout;
  layout.add_all(z);
  std::vector<std::vector<int>> groups(z.group_count());
  for (std::size_t group = 0; group < groups.size(); ++group) {
    std::vector<int>& blocks = groups[group];
    for (const auto& term : z.terms(group)) blocks.push_back(layout.index(term.key));
    std::sort(blocks.begin(), blocks.end());
    blocks.erase(std::unique(blocks.begin(), blocks.end()), blocks.end());
  }
  std::vector<int> dimensions;
  for (const BlockColumn& column : layout.columns()) dimensions.push_back(column.dimension);
  detail::require_distinct(last);
  std::vector<int> last_blocks;
  for (const Key key : last) {
    if (!layout.contains(key)) throw InputError("the measurement has no Jacobian of " + detail::describe(key));
    last_blocks.push_back(layout.index(key));
  }
  std::vector<Key> keys;
  for (const int block : detail::fill_reducing_order(dimensions, {groups.begin(), groups.end()}, last_blocks)) {
    keys.push_back(layout.columns()[static_cast<std::size_t>(block)].key);
  }
  return keys;
}

/// The permutation of the scalars that `reorder(first)` would make: `x_after = P x_before`.
template <typename Scalar>
Permutation to_permutation(const Factor<Scalar>& factor, Span<Key> first) {
  detail::require_distinct(first);
  const std::vector<Key> keys = factor.keys();
  detail::ColumnLayout after;
  for (const Key key : first) after.add({key, factor.dimension(key)});
  for (const Key key : keys) after.add({key, factor.dimension(key)});
  Permutation permutation(after.width());
  int* next = permutation.indices().data();
  for (const Key key : keys) {
    for (int axis = 0; axis < factor.dimension(key); ++axis) *next++ = after.offset(key) + axis;
  }
  return permutation;
}

/// The order that a permutation makes of the present one. It permutes either the blocks, or the scalars with each
/// block kept whole. Eigen's AMDOrdering gives the inverse of such a permutation.
template <typename Scalar>
std::vector<Key> to_order(const Factor<Scalar>& factor, const Permutation& permutation) {
  const auto size = static_cast<std::size_t>(permutation.size());
  const bool of_blocks = size == factor.block_count();
  if (!of_blocks && size != factor.dimension()) {
    throw InputError("a permutation has size " + std::to_string(size) + "; the factor has " +
                     std::to_string(factor.block_count()) + " blocks and " + std::to_string(factor.dimension()) +
                     " scalars");
  }
  std::vector<bool> taken(size, false);
  std::vector<std::pair<detail::Rank, Key>> places;
  const int* next = permutation.indices().data();
  for (const Key key : factor.keys()) {
    places.emplace_back(*next, key);
    for (int axis = 0; axis < (of_blocks ? 1 : factor.dimension(key)); ++axis, ++next) {
      const auto place = static_cast<std::size_t>(*next);
      if (place >= size || taken[place]) {
        throw InputError("index " + std::to_string(*next) + " of a permutation is out of range or comes twice");
      }
      if (*next != places.back().first + axis) {
        throw InputError("a permutation splits " + detail::describe(key) + "; move its scalars together");
      }
      taken[place] = true;
    }
  }
  return detail::sorted_keys(std::move(places));
}

}  // namespace rise
