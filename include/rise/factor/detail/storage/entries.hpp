#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/block_table.hpp"

namespace rise::detail {

/// Calls `visit(row, column, value)` for the stored entries of R on and above its diagonal, row by row.
template <typename Scalar, typename Visitor>
void for_each_entry(const BlockTable<Scalar>& table, Visitor visit) {
  std::vector<int> offsets(table.slot_count());
  int size = 0;
  for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
    offsets[static_cast<std::size_t>(slot)] = std::exchange(size, size + table.dimension(slot));
  }
  for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
    if (!table.is_constrained(slot)) continue;
    const Scalar* value = table.row(slot).values.data();
    const int first_row = offsets[static_cast<std::size_t>(slot)];
    for (int row = first_row; row < first_row + table.dimension(slot); ++row) {
      for (const Slot block : table.row(slot).columns) {
        const int first_column = offsets[static_cast<std::size_t>(block)];
        for (int column = first_column; column < first_column + table.dimension(block); ++column, ++value) {
          if (column >= row) visit(row, column, *value);
        }
      }
    }
  }
}

}  // namespace rise::detail
