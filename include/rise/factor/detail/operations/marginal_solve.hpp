#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/linalg/detail/dense/mixed_dot.hpp"

namespace rise::detail {

/// Products with the marginal covariance `P = R^-1 R^-T` of some states, by two sparse triangular solves over the rows
/// that those states reach. P itself is never formed. Each column of a right-hand side spans all reached blocks.
template <typename Scalar>
class MarginalSolve {
 public:
  MarginalSolve(const BlockTable<Scalar>& table, Span<BlockColumn> states)
      : table_(table), offsets_(table.slot_count(), kUnreached) {
    Slot slot = kNoSlot;
    std::size_t waiting = 0;
    const auto reach = [&](Slot column) {
      if (offset(column) != kUnreached) return;
      offsets_[static_cast<std::size_t>(column)] = 0;
      ++waiting;
    };
    for (const BlockColumn& state : states) {
      states_.push_back(table.slot_of(state.key));
      reach(states_.back());
      if (slot == kNoSlot || table.rank(states_.back()) < table.rank(slot)) slot = states_.back();
    }
    for (; waiting > 0 && slot != kNoSlot; slot = table.below(slot)) {
      if (offset(slot) == kUnreached) continue;
      if (!table.is_constrained(slot)) throw_unconstrained(table.key(slot));
      for (const Slot column : table.row(slot).columns) reach(column);
      rows_.push_back(slot);
      offsets_[static_cast<std::size_t>(slot)] = size_;
      size_ += table.dimension(slot);
      --waiting;
    }
  }

  /// `Y = R^-T M`, for an M whose rows are the states' scalars.
  Eigen::MatrixXd forward(const Eigen::MatrixXd& M) {
    Eigen::MatrixXd Y = Eigen::MatrixXd::Zero(size_, M.cols());
    Eigen::Index next = 0;
    for (const Slot slot : states_) {
      Y.middleRows(offset(slot), table_.dimension(slot)) = M.middleRows(next, table_.dimension(slot));
      next += table_.dimension(slot);
    }
    for (const Slot slot : rows_) {
      const BlockRow<Scalar>& row = find_runs(slot, Y.cols());
      const int dimension = table_.dimension(slot);
      for (Eigen::Index function = 0; function < Y.cols(); ++function) {
        double* const all = &Y(0, function);
        double* const own = all + offset(slot);
        for (int axis = 0; axis < dimension; ++axis) {
          const Scalar* values = row.row(axis);
          own[axis] /= values[axis];
          subtract_scaled(own + axis + 1, values + axis + 1, own[axis], dimension - axis - 1);
          for (const Run& run : runs_) subtract_scaled(all + run.offset, values + run.source, own[axis], run.length);
        }
      }
    }
    return Y;
  }

  /// The states' rows of `R^-1 Y`.
  Eigen::MatrixXd backward(Eigen::MatrixXd Y) {
    for (auto slot = rows_.rbegin(); slot != rows_.rend(); ++slot) {
      const BlockRow<Scalar>& row = find_runs(*slot, Y.cols());
      const int dimension = table_.dimension(*slot);
      for (Eigen::Index function = 0; function < Y.cols(); ++function) {
        double* const all = &Y(0, function);
        double* const own = all + offset(*slot);
        for (int axis = dimension - 1; axis >= 0; --axis) {
          const Scalar* values = row.row(axis);
          double sum = dot(values + axis + 1, own + axis + 1, dimension - axis - 1);
          for (const Run& run : runs_) sum += dot(values + run.source, all + run.offset, run.length);
          own[axis] = (own[axis] - sum) / values[axis];
        }
      }
    }
    Eigen::Index next = 0;
    for (const Slot slot : states_) next += table_.dimension(slot);
    Eigen::MatrixXd result(next, Y.cols());
    for (auto slot = states_.rbegin(); slot != states_.rend(); ++slot) {
      next -= table_.dimension(*slot);
      result.middleRows(next, table_.dimension(*slot)) = Y.middleRows(offset(*slot), table_.dimension(*slot));
    }
    return result;
  }

  double flops() const { return flops_; }

 private:
  static constexpr int kUnreached = -1;

  /// Columns of a row that are neighbours in the right-hand side too.
  struct Run {
    int source;
    int offset;
    int length;
  };

  int offset(Slot slot) const { return offsets_[static_cast<std::size_t>(slot)]; }

  const BlockRow<Scalar>& find_runs(Slot slot, Eigen::Index functions) {
    const BlockRow<Scalar>& row = table_.row(slot);
    runs_.clear();
    int source = table_.dimension(slot);
    for (auto column = row.columns.begin() + 1; column != row.columns.end(); ++column) {
      if (runs_.empty() || runs_.back().offset + runs_.back().length != offset(*column)) {
        runs_.push_back({source, offset(*column), 0});
      }
      runs_.back().length += table_.dimension(*column);
      source += table_.dimension(*column);
    }
    flops_ +=
        2.0 * static_cast<double>(row_nonzeros(table_.dimension(slot), row.width)) * static_cast<double>(functions);
    return row;
  }

  const BlockTable<Scalar>& table_;
  std::vector<int> offsets_;  ///< By slot.
  std::vector<Slot> states_;
  std::vector<Slot> rows_;
  std::vector<Run> runs_;
  int size_ = 0;
  double flops_ = 0;
};

}  // namespace rise::detail
