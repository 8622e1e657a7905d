#pragma once

/// @file
/// Copies rows between a factor's table, where columns are slots, and row stores, where they are keys.

#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/factor/detail/operations/pending_rows.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/row_store.hpp"

namespace rise::detail {

/// Adds a copy of a constrained block's row to `store`, which may be in the other precision.
template <typename Scalar, typename Other>
void export_row(const BlockTable<Other>& table, Slot slot, RowStore<Scalar>& store) {
  if (!table.is_constrained(slot)) throw_unconstrained(table.key(slot));
  const BlockRow<Other>& row = table.row(slot);
  const typename RowStore<Scalar>::Blank blank = store.add(row.columns.size(), table.dimension(slot), row.width);
  std::transform(row.columns.begin(), row.columns.end(), blank.columns, [&table](Slot column) {
    return BlockColumn{table.key(column), table.dimension(column)};
  });
  std::transform(row.values.begin(), row.values.end(), blank.values,
                 [](Other value) { return static_cast<Scalar>(value); });
  std::copy(row.rhs.begin(), row.rhs.end(), blank.rhs);
}

/// Puts a state on top of R with the given row, whose first column is the state and whose others the table knows.
template <typename Scalar>
void import_row(BlockTable<Scalar>& table, const RowGroup<Scalar>& row, std::vector<Slot>& scratch) {
  scratch.assign(1, kNoSlot);
  for (std::size_t index = 1; index < row.columns.size(); ++index) {
    scratch.push_back(checked_slot(table, row.columns[index].key, row.columns[index].dimension));
  }
  const Slot slot = table.insert(row.columns.front().key, row.rows, BlockTable<Scalar>::Place::kTop);
  scratch.front() = slot;
  try {
    table.reserve_row(slot, scratch.size(), row.width);
  } catch (...) {
    table.erase(slot);
    throw;
  }
  BlockRow<Scalar>& target = table.write_row(slot, scratch, row.width);
  std::copy(row.values, row.row(row.rows), target.values.begin());
  std::copy_n(row.rhs, row.rows, target.rhs.begin());
  table.invalidate_through(slot);
}

/// Puts all states of `source`, which may be in the other precision, on top of R.
template <typename Scalar, typename Other>
void import_table(BlockTable<Scalar>& table, const BlockTable<Other>& source) {
  RowStore<Scalar> row;
  std::vector<Slot> scratch;
  for (Slot slot = source.bottom(); slot != kNoSlot; slot = source.above(slot)) {
    if (!source.is_constrained(slot)) {
      table.insert(source.key(slot), source.dimension(slot), BlockTable<Scalar>::Place::kTop);
      continue;
    }
    row.clear();
    export_row(source, slot, row);
    import_row(table, row[0], scratch);
  }
}

}  // namespace rise::detail
