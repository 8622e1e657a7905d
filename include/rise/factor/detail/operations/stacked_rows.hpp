#pragma once

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/factor/detail/operations/pending_rows.hpp"
#include "rise/factor/detail/storage/checks.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/linalg/detail/dense/qr_kernel.hpp"

namespace rise::detail {

/// State blocks side by side, each once.
class ColumnLayout {
 public:
  void add(BlockColumn column) {
    const int index = indices_.find(column.key);
    if (index == KeyMap::kAbsent) {
      indices_.set(column.key, static_cast<int>(columns_.size()));
      starts_.push_back(width());
      columns_.push_back(column);
    } else {
      require_dimension(column.key, column.dimension, columns_[static_cast<std::size_t>(index)].dimension);
    }
  }

  template <typename Scalar>
  void add_all(const Measurement<Scalar>& z) {
    for (std::size_t group = 0; group < z.group_count(); ++group) {
      require_jacobian(z, group);
      for (const auto& term : z.terms(group)) add({term.key, term.columns});
    }
  }

  const std::vector<BlockColumn>& columns() const { return columns_; }
  bool contains(Key key) const { return indices_.contains(key); }
  int index(Key key) const { return indices_.find(key); }
  int offset(Key key) const { return starts_[static_cast<std::size_t>(index(key))]; }
  int width() const { return columns_.empty() ? 0 : starts_.back() + columns_.back().dimension; }

 private:
  KeyMap indices_;
  std::vector<BlockColumn> columns_;
  std::vector<int> starts_;
};

/// All groups of a measurement as one dense matrix `[H | r]`, in double.
template <typename Scalar>
RowMatrix<double> stack_rows(const Measurement<Scalar>& z, const ColumnLayout& layout) {
  RowMatrix<double> rows(static_cast<int>(z.rows()), layout.width() + 1);
  int next = 0;
  for (std::size_t group = 0; group < z.group_count(); ++group) {
    for (Eigen::Index line = 0; line < z.residual(group).size(); ++line, ++next) {
      for (const auto& term : z.terms(group)) {
        double* target = rows.row(next) + layout.offset(term.key);
        for (int axis = 0; axis < term.columns; ++axis) target[axis] += z.jacobian(group, term)(line, axis);
      }
      rows(next, layout.width()) = z.residual(group)(line);
    }
  }
  return rows;
}

/// The rows from `first_row` on, and the blocks from `first_block` on, as a measurement with one group.
template <typename Scalar>
Measurement<Scalar> unstack_rows(const RowMatrix<double>& rows, const ColumnLayout& layout, int first_row = 0,
                                 std::size_t first_block = 0) {
  const auto all = static_cast<const Deferred<RowMatrix<double>, Scalar>&>(rows).map();
  const int count = rows.rows() - first_row;
  Measurement<Scalar> z;
  if (count == 0 || first_block == layout.columns().size()) return z;
  z.add_rows(all.block(first_row, layout.width(), count, 1));
  for (std::size_t index = first_block; index < layout.columns().size(); ++index) {
    const BlockColumn column = layout.columns()[index];
    z.add(column.key, all.block(first_row, layout.offset(column.key), count, column.dimension));
  }
  return z;
}

/// Makes the columns of the first `block_count` blocks triangular.
/// @throws UnconstrainedError unless they have full rank, in the precision that the rows came in.
template <typename Scalar>
void isolate_leading_blocks(RowMatrix<double>& rows, const ColumnLayout& layout, std::size_t block_count) {
  if (block_count == 0) return;
  const BlockColumn last = layout.columns()[block_count - 1];
  KernelWorkspace<double> workspace;
  triangularize(rows, layout.offset(last.key) + last.dimension, nullptr, workspace);
  for (std::size_t index = 0; index < block_count; ++index) {
    const BlockColumn column = layout.columns()[index];
    for (int pivot = layout.offset(column.key); pivot < layout.offset(column.key) + column.dimension; ++pivot) {
      if (pivot >= rows.rows()) throw_unconstrained(column.key);
      double squared_norm = 0;
      for (int line = 0; line <= pivot; ++line) squared_norm += rows(line, pivot) * rows(line, pivot);
      if (!std::isfinite(squared_norm)) throw_overflow(column.key);
      if (rows(pivot, pivot) <= kSmallestPivotShare<Scalar> * std::sqrt(squared_norm)) throw_unconstrained(column.key);
    }
  }
}

}  // namespace rise::detail
