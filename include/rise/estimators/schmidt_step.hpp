#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/error.hpp"
#include "rise/estimators/detail/policy_call.hpp"
#include "rise/factor/detail/operations/marginal_solve.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/detail/operations/top_rows.hpp"
#include "rise/factor/factor.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/linalg/detail/dense/givens.hpp"

namespace rise {

template <typename Scalar>
class UpdatePolicy;

/// What a policy of a SchmidtEstimator sees: the rows left by the QR factorization of `[R11; H1]` (paper, equation 7),
///
///     [ R11  R12 | r1 ]
///     [  0   H2  | e  ]
///
/// The columns of R12 and H2 are those of x2(), not all of x2. The rows of `[H2 | e]` have unit, independent noise and
/// are in no particular basis. The matrices are in double for either scalar. A step lasts as long as the policy's call.
template <typename Scalar>
class SchmidtStep {
  using Dense = detail::Deferred<Eigen::MatrixXd, Scalar>;

 public:
  /// The states of x1, from the top down: the rows of J.
  const std::vector<BlockColumn>& x1() const { return x1_.columns(); }

  /// The states of x2 in which R12 or H2 has a nonzero.
  const std::vector<BlockColumn>& x2() const { return x2_.columns(); }

  /// The first column of a state in R12 and H2, or -1 if it is not among x2().
  Eigen::Index x2_offset(Key key) const { return x2_.contains(key) ? x2_.offset(key) : -1; }

  /// The updated triangle of x1, made on request.
  Eigen::MatrixXd R11() const { return detail::dense_rows(table_, x1_, x1_); }  // NOLINT(readability-identifier-naming)

  /// The updated cross term.
  const Eigen::MatrixXd& R12() const { return cross_term_; }  // NOLINT(readability-identifier-naming)

  /// The rows that RISE would drop.
  const Eigen::MatrixXd& H2() const { return dropped_; }  // NOLINT(readability-identifier-naming)

  /// Their residual. A J that depends on it makes the update nonlinear, and the covariance no longer exact.
  const Eigen::VectorXd& e() const { return residual_; }

  /// RISE's J: zero, with a row for each scalar of x1 and a column for each row of H2.
  Eigen::MatrixXd zero_gain() const { return Eigen::MatrixXd::Zero(x1_.width(), dropped_.rows()); }

  /// The J of the exact Schmidt update, `R12 P22 H2^T (I + H2 P22 H2^T)^-1`. It costs two solves through R22.
  Eigen::MatrixXd exact_gain() const {
    detail::MarginalSolve<Scalar> solve(call_.x2_table(), x2());
    const Dense Y = solve.forward(dropped_.transpose());
    Dense S = Y.transpose() * Y;
    S.diagonal().array() += 1;
    const Dense cross_covariance = cross_term_ * solve.backward(Y);
    Dense transposed = cross_covariance.transpose();
    const detail::Cholesky<> cholesky(S);
    for (Eigen::Index column = 0; column < transposed.cols(); ++column) {
      cholesky.solve_in_place(transposed.data() + column * transposed.rows());
    }
    flops_ += solve.flops() + 2.0 * static_cast<double>(S.rows() * (Y.size() + cross_term_.size() + transposed.size()));
    return transposed.transpose();
  }

  /// The J that takes each state from RISE's correction towards the exact one by `share_of(key)`: a number, or a vector
  /// with one for each axis. Zeroing rows of exact_gain() does not do that, since R11^-1 mixes them.
  template <typename ShareOf>
  Eigen::MatrixXd blended_gain(const ShareOf& share_of) const {
    const Dense triangle = R11();
    Dense in_states = detail::solve_upper(triangle, exact_gain());
    detail::scale_by_shares(in_states, x1_, share_of);
    flops_ += 3.0 * static_cast<double>(triangle.size() * in_states.cols());
    return detail::multiply(triangle, in_states);
  }

  /// The whitened measurement of this update.
  const Measurement<Scalar>& measurement() const { return call_.z; }

  /// `P22 M`, with P22 the marginal covariance of x2(). It costs two solves through R22 for each column of M.
  Eigen::MatrixXd x2_covariance_times(const Eigen::MatrixXd& M) const {
    if (M.rows() != x2_.width()) {
      throw InputError("x2_covariance_times() got " + std::to_string(M.rows()) + " rows; give one for each of the " +
                       std::to_string(x2_.width()) + " columns of H2");
    }
    detail::MarginalSolve<Scalar> solve(call_.x2_table(), x2());
    Dense result = solve.backward(solve.forward(M));
    flops_ += solve.flops();
    return result;
  }

 private:
  friend class UpdatePolicy<Scalar>;
  using Slot = detail::Slot;

  template <typename Policy>
  static UpdateSummary run(const detail::PolicyCall<Scalar>& call, Policy& policy) {
    if (call.table().last_rank(call.partition) == detail::kLastRank && call.table().external_count() == 0) {
      return call.factor.eliminate(call.z);
    }
    return detail::all_or_nothing(call, [&](Span<Slot> x1) {
      RowStore<Scalar> dropped;
      UpdateSummary summary = call.factor.eliminate(call.z, call.partition, &dropped);
      if (dropped.empty()) return summary;
      SchmidtStep step(call, x1, dropped);
      const Dense J = step.x1().empty() ? step.zero_gain() : Dense(policy(std::as_const(step)));
      summary.flops += step.apply(J);
      if (call.dropped != nullptr && J.isZero(0)) {
        for (const RowGroup<Scalar>& group : dropped) call.dropped->add(group);
      }
      return summary;
    });
  }

  SchmidtStep(const detail::PolicyCall<Scalar>& call, Span<Slot> x1_slots, const RowStore<Scalar>& dropped)
      : call_(call), table_(call.table()) {
    const detail::BlockTable<Scalar>& table = table_;
    for (const Slot slot : x1_slots) {
      if (table.is_constrained(slot)) x1_.add({table.key(slot), table.dimension(slot)});
    }
    int rows = 0;
    for (const RowGroup<Scalar>& group : dropped) {
      for (const BlockColumn& column : group.columns) x2_.add(column);
      rows += group.rows;
    }
    detail::add_parents(table, x1_, x2_);
    cross_term_ = detail::dense_rows(table, x1_, x2_);
    dropped_.setZero(rows, x2_.width());
    residual_.resize(rows);
    int next = 0;
    for (const RowGroup<Scalar>& group : dropped) {
      std::copy_n(group.rhs, group.rows, residual_.data() + next);
      const Scalar* values = group.values;
      for (const BlockColumn& column : group.columns) {
        copy_block(values, group.width, group.rows, column.dimension, dropped_, next, x2_.offset(column.key));
        const double* delta = table.last_delta(table.find(column.key));
        for (std::ptrdiff_t line = 0; line < group.rows; ++line) {
          residual_(next + line) -= detail::dot(values + line * group.width, delta, column.dimension);
        }
        values += column.dimension;
      }
      next += group.rows;
    }
  }

  static void copy_block(const Scalar* values, std::ptrdiff_t stride, int rows, int columns, Eigen::MatrixXd& target,
                         int first_row, int first_column) {
    for (int column = 0; column < columns; ++column) {
      for (int row = 0; row < rows; ++row) {
        target(first_row + row, first_column + column) = values[row * stride + column];
      }
    }
  }

  /// Checks J, and lists the blocks in whose rows it is not zero. No other row changes.
  std::vector<Slot> blocks_with_gain(const Dense& J) const {
    detail::require_gain("J", J, x1_.width(), dropped_.rows());
    std::vector<Slot> blocks;
    for (const BlockColumn& state : x1()) {
      if (!J.middleRows(x1_.offset(state.key), state.dimension).isZero(0)) blocks.push_back(table_.find(state.key));
    }
    return blocks;
  }

  /// Replaces the rows of x1 by `U^-1 ([R11 R12 | r1] - J [0 H2 | e])`, with `U U^T = I + J J^T`. Returns the flops.
  ///
  /// U is never formed. With w the noise of the dropped rows, the new rows are those of `[J, R - J H2]` on `(w, x)`
  /// once w, whose own rows are `[I, 0]`, is marginalized. Givens rotations do that and keep R triangular.
  double apply(const Eigen::MatrixXd& J) {
    const std::vector<Slot> blocks = blocks_with_gain(J);
    if (blocks.empty()) return flops_;
    detail::FrontColumns columns;
    columns.reset(table_.slot_count());
    int row_count = 0;
    for (const Slot slot : blocks) {
      for (const Slot column : table_.row(slot).columns) columns.add(table_, column);
      row_count += table_.dimension(slot);
    }
    for (const BlockColumn& state : x2()) columns.add(table_, table_.find(state.key));
    columns.arrange(table_, 0);

    const int noise_count = static_cast<int>(J.cols());
    const int width = columns.width() + 1;
    detail::RowMatrix<double> dropped(noise_count, width);
    for (const BlockColumn& state : x2()) {
      dropped.map().middleCols(columns.offset(table_.find(state.key)), state.dimension) =
          dropped_.middleCols(x2_.offset(state.key), state.dimension);
    }
    dropped.map().col(width - 1) = residual_;

    detail::RowMatrix<Scalar> front(row_count, width);
    detail::RowMatrix<Scalar> augmented(row_count, noise_count + width);
    std::vector<int> first_columns;
    std::vector<double> line;
    for (const Slot slot : blocks) {
      columns.gather(table_, slot, front, static_cast<int>(first_columns.size()));
      for (int axis = 0; axis < table_.dimension(slot); ++axis) {
        const int row = static_cast<int>(first_columns.size());
        line.assign(front.row(row), front.row(row) + width);
        for (int noise = 0; noise < noise_count; ++noise) {
          const double gain = J(x1_.offset(table_.key(slot)) + axis, noise);
          augmented(row, noise) = static_cast<Scalar>(gain);
          detail::subtract_scaled(line.data(), dropped.row(noise), gain, width);
        }
        std::transform(line.begin(), line.end(), augmented.row(row) + noise_count,
                       [](double value) { return static_cast<Scalar>(value); });
        first_columns.push_back(noise_count + columns.offset(slot) + axis);
      }
    }
    detail::RowMatrix<Scalar> noise_rows(noise_count, noise_count + width);
    for (int noise = 0; noise < noise_count; ++noise) noise_rows(noise, noise) = 1;
    detail::KernelWorkspace<Scalar> kernel;
    UpdateSummary summary;
    summary.flops = flops_ + 2.0 * row_count * width * noise_count +
                    detail::rotate_rows_into(noise_rows, augmented, first_columns.data(), kernel);
    for (int row = 0; row < row_count; ++row) std::copy_n(augmented.row(row) + noise_count, width, front.row(row));
    write_rows(blocks, columns, front, summary);
    return summary.flops;
  }

  void write_rows(Span<Slot> blocks, const detail::FrontColumns& columns, const detail::RowMatrix<Scalar>& front,
                  UpdateSummary& summary) {
    detail::StagedRows<Scalar> staged;
    std::size_t index = 0;
    int first_row = 0;
    for (const Slot slot : blocks) {
      while (columns.slots()[index] != slot) ++index;
      staged.stage(table_, columns, index, front, first_row);
      first_row += table_.dimension(slot);
    }
    staged.commit(table_, summary);
    table_.invalidate_through(blocks.back());
  }

  const detail::PolicyCall<Scalar>& call_;
  detail::BlockTable<Scalar>& table_;
  detail::ColumnLayout x1_;
  detail::ColumnLayout x2_;
  Dense cross_term_;
  Dense dropped_;
  Eigen::VectorXd residual_;
  mutable double flops_ = 0;
};

}  // namespace rise
