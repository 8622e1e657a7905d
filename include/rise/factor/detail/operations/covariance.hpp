#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/operations/pending_rows.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/row_store.hpp"

namespace rise::detail {

/// Computes the covariance `A P A^T = Y^T Y` of a few linear functions of the state by solving `R^T Y = A^T`.
///
/// The rows of R are fed from the top down and may come from several containers. Rows that the functions do not reach
/// cost one look-up. A state whose row is never fed counts as known.
class CovarianceSolve {
 public:
  /// Starts over, with `count` functions that are all zero.
  void reset(int count) {
    count_ = count;
    stride_ = (count + kLanes - 1) / kLanes * kLanes;
    offsets_.clear();
    work_.clear();
    reached_.clear();
    gram_.assign(static_cast<std::size_t>(count) * static_cast<std::size_t>(count), 0.0);
    waiting_ = 0;
  }

  /// The entry of A for one function and one axis of a state.
  double& coefficient(int function, BlockColumn state, int axis) { return lines_of(state)[axis * stride_ + function]; }

  /// Starts over, with the states themselves as the functions.
  void reset(Span<BlockColumn> states) {
    int count = 0;
    for (const BlockColumn& state : states) count += state.dimension;
    reset(count);
    int function = 0;
    for (const BlockColumn& state : states) {
      for (int axis = 0; axis < state.dimension; ++axis) coefficient(function++, state, axis) = 1;
    }
  }

  template <typename Scalar>
  void feed(const RowGroup<Scalar>& row) {
    feed(row.values, row.width, row.columns.size(), [&row](std::size_t index) { return row.columns[index]; });
  }

  /// Feeds a table's rows from `first` down.
  template <typename Scalar>
  void feed(const BlockTable<Scalar>& table, Slot first) {
    for (Slot slot = first; slot != kNoSlot && waiting_ > 0; slot = table.below(slot)) {
      if (!offsets_.contains(table.key(slot))) continue;
      if (!table.is_constrained(slot)) throw_unconstrained(table.key(slot));
      const BlockRow<Scalar>& row = table.row(slot);
      feed(row.values.data(), row.width, row.columns.size(), [&](std::size_t index) {
        return BlockColumn{table.key(row.columns[index]), table.dimension(row.columns[index])};
      });
    }
  }

  /// Whether no further row can add anything.
  bool done() const { return waiting_ == 0; }

  /// The caller may overwrite it.
  Eigen::Map<Eigen::MatrixXd> covariance() { return {gram_.data(), count_, count_}; }

  /// For each axis of a state, stride() values: its part of Y once its row has been fed, and until then what is left of
  /// A on it. Null if the functions do not reach it.
  const double* lines(Key key) const {
    const int offset = offsets_.find(key);
    return offset == KeyMap::kAbsent ? nullptr : work_.data() + static_cast<std::ptrdiff_t>(offset) * kLanes;
  }
  std::ptrdiff_t stride() const { return stride_; }

  /// The states that the functions have reached so far.
  const std::vector<BlockColumn>& reached() const { return reached_; }

  /// Flops of all solves so far.
  double flops() const { return flops_; }

 private:
  static constexpr int kLanes = 8;

  /// One line of `stride_` values for each axis of the state. The pointer lasts until the next call.
  double* lines_of(BlockColumn state) {
    int offset = offsets_.find(state.key);
    if (offset == KeyMap::kAbsent) {
      offset = static_cast<int>(work_.size() / kLanes);
      work_.resize(work_.size() + static_cast<std::size_t>(state.dimension) * static_cast<std::size_t>(stride_), 0.0);
      offsets_.set(state.key, offset);
      reached_.push_back(state);
      ++waiting_;
    }
    return work_.data() + static_cast<std::ptrdiff_t>(offset) * kLanes;
  }

  template <typename Scalar, typename ColumnAt>
  void feed(const Scalar* values, std::ptrdiff_t width, std::size_t column_count, ColumnAt column_at) {
    const BlockColumn own = column_at(0);
    if (!offsets_.contains(own.key)) return;
    --waiting_;
    double* own_lines = lines_of(own);
    solved_.assign(own_lines, own_lines + own.dimension * stride_);
    for (int axis = 0; axis < own.dimension; ++axis) {
      double* line = solved_.data() + axis * stride_;
      subtract_column(values + axis, width, axis, line);
      const double inverse = 1.0 / values[axis * (width + 1)];
      for (int function = 0; function < count_; ++function) line[function] *= inverse;
      double* gram = gram_.data();
      for (int a = 0; a < count_; ++a) {
        for (int b = 0; b < count_; ++b) *gram++ += line[a] * line[b];
      }
    }
    std::copy(solved_.begin(), solved_.end(), own_lines);
    const Scalar* column = values + own.dimension;
    for (std::size_t index = 1; index < column_count; ++index) {
      const BlockColumn state = column_at(index);
      double* lines = lines_of(state);
      for (int axis = 0; axis < state.dimension; ++axis) {
        subtract_column(column++, width, own.dimension, lines + axis * stride_);
      }
    }
    flops_ += 2.0 * own.dimension * static_cast<double>(width) * count_;
  }

  /// line -= the first `rows` solved lines, weighted by one column of R.
  template <typename Scalar>
  void subtract_column(const Scalar* column, std::ptrdiff_t width, int rows, double* line) const {
    using Lanes = Deferred<Eigen::Array<double, kLanes, 1>, Scalar>;
    for (std::ptrdiff_t lane = 0; lane < stride_; lane += kLanes) {
      Lanes sum = Eigen::Map<const Lanes>(line + lane);
      for (std::ptrdiff_t row = 0; row < rows; ++row) {
        sum -=
            static_cast<double>(column[row * width]) * Eigen::Map<const Lanes>(solved_.data() + row * stride_ + lane);
      }
      Eigen::Map<Lanes>(line + lane) = sum;
    }
  }

  KeyMap offsets_;  ///< Into work_, in units of kLanes.
  std::vector<BlockColumn> reached_;
  std::vector<double> work_;
  std::vector<double> solved_;
  std::vector<double> gram_;
  int count_ = 0;
  std::ptrdiff_t stride_ = 0;
  std::size_t waiting_ = 0;  ///< States that are reached and whose rows have not been fed.
  double flops_ = 0;
};

/// `r^T (H P H^T + I)^-1 r` for one group of a measurement, with external states taken as known. Does not allocate
/// once `solve` has grown.
template <typename Scalar>
double squared_mahalanobis(const BlockTable<Scalar>& table, const Measurement<Scalar>& z, std::size_t group,
                           CovarianceSolve& solve) {
  const int rows = static_cast<int>(z.residual(group).size());
  solve.reset(rows);
  Slot first = kNoSlot;
  for (const auto& term : z.terms(group)) {
    const Slot slot = table.find(term.key);
    if (slot == kNoSlot || table.is_external(slot)) continue;
    if (first == kNoSlot || table.rank(slot) < table.rank(first)) first = slot;
    const BlockColumn state{term.key, table.dimension(checked_slot(table, term.key, term.columns))};
    const Scalar* value = z.jacobian(group, term).data();
    for (int row = 0; row < rows; ++row) {
      for (int axis = 0; axis < term.columns; ++axis) solve.coefficient(row, state, axis) += *value++;
    }
  }
  solve.feed(table, first);

  // S = L D L^T is factored in place, since this runs for every gate and must not allocate. The residual is kept in
  // the first row of the unused upper triangle.
  Eigen::Map<Eigen::MatrixXd> S = solve.covariance();
  const Scalar* residual = z.residual(group).data();
  double distance = 0;
  for (int row = 1; row < rows; ++row) S(0, row) = residual[row];
  for (int pivot = 0; pivot < rows; ++pivot) {
    const double variance = S(pivot, pivot) + 1;
    const double innovation = pivot == 0 ? static_cast<double>(residual[0]) : S(0, pivot);
    distance += innovation * innovation / variance;
    for (int column = pivot + 1; column < rows; ++column) {
      const double gain = S(column, pivot) / variance;
      S(0, column) -= gain * innovation;
      for (int row = column; row < rows; ++row) S(row, column) -= gain * S(row, pivot);
    }
  }
  return distance;
}

}  // namespace rise::detail
