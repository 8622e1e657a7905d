#pragma once

/// @file
/// How containers grow, so that the frame path soon stops allocating.

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::detail {

/// Makes room for `count` elements, growing geometrically, so that a later resize or push cannot throw.
template <typename T>
void reserve_for(std::vector<T>& vector, std::size_t count) {
  if (count > vector.capacity()) vector.reserve(std::max(count, vector.capacity() + vector.capacity() / 2));
}

/// The same for working memory, which a frame fills to a size that varies. It gets room for twice as much.
template <typename T>
void reserve_with_headroom(std::vector<T>& vector, std::size_t count) {
  if (count > vector.capacity()) vector.reserve(2 * count);
}

/// How many objects to add when all `count` of a pool are in use. With some to spare, a pool soon stops growing.
constexpr std::size_t pool_growth(std::size_t count) { return std::clamp<std::size_t>(count / 2, 8, 64); }

}  // namespace rise::detail
