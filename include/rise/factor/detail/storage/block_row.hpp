#pragma once

#include <cstddef>
#include <vector>

#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/linalg/detail/dense/mixed_dot.hpp"

namespace rise::detail {

/// Where a block lives in its table. Slots are reused.
using Slot = int;
inline constexpr Slot kNoSlot = KeyMap::kAbsent;

/// Buffers that pass from state to state have room for a block of this size from the start.
inline constexpr std::size_t kUsualDimension = 16;

/// Entries of a block row, without the zeros below the diagonal.
constexpr std::size_t row_nonzeros(int dimension, int width) {
  const auto rows = static_cast<std::size_t>(dimension);
  return width == 0 ? 0 : rows * static_cast<std::size_t>(width) - rows * (rows - 1) / 2;
}

/// Solves one block row for its own state, the first `dimension` entries of `deltas`, given the others.
template <typename Scalar>
void back_substitute(const Scalar* values, const double* rhs, int dimension, int width, double* deltas) {
  for (int index = dimension - 1; index >= 0; --index) {
    const Scalar* diagonal = values + static_cast<std::ptrdiff_t>(index) * (width + 1);
    deltas[index] = (rhs[index] - dot(diagonal + 1, deltas + index + 1, width - index - 1)) / *diagonal;
  }
}

/// The rows of R that belong to one state: `R_row delta = rhs` holds at the estimate.
template <typename Scalar>
struct BlockRow {
  std::vector<Slot> columns;   ///< The state itself first. Empty while nothing constrains it.
  std::vector<Scalar> values;  ///< Row by row.
  std::vector<double> rhs;
  int width = 0;

  const Scalar* row(int index) const { return values.data() + static_cast<std::ptrdiff_t>(index) * width; }

  std::size_t bytes() const {
    return sizeof(BlockRow) + columns.capacity() * sizeof(Slot) + values.capacity() * sizeof(Scalar) +
           rhs.capacity() * sizeof(double);
  }
};

}  // namespace rise::detail
