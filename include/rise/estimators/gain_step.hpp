#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/estimators/detail/policy_call.hpp"
#include "rise/factor/detail/operations/marginal_solve.hpp"
#include "rise/factor/detail/operations/top_rows.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise {

template <typename Scalar>
class UpdatePolicy;

/// What a policy that states a Kalman gain sees: the prior, and the measurement `r = H1 e1 + H2 e2 + n`, where e is the
/// truth less the estimate and n has unit covariance. It returns the K of `x1 += K r`.
///
/// The rows are the measurement's own, in their order. If it touches new states, as many rows as those have dimensions
/// have defined them already, and the rest are in no particular basis. The matrices are in double for either scalar. A
/// step lasts as long as the policy's call.
template <typename Scalar>
class GainStep {
  using Dense = detail::Deferred<Eigen::MatrixXd, Scalar>;

 public:
  /// The states of x1, from the top down: the rows of K.
  const std::vector<BlockColumn>& x1() const { return x1_.states.columns(); }

  /// The states of x2 that the measurement touches or that x1 depends on.
  const std::vector<BlockColumn>& x2() const { return x1_.parents.columns(); }

  const Eigen::MatrixXd& H1() const { return H1_; }  // NOLINT(readability-identifier-naming)
  const Eigen::MatrixXd& H2() const { return H2_; }  // NOLINT(readability-identifier-naming)

  /// A K that depends on it makes the update nonlinear, and the covariance no longer exact.
  const Eigen::VectorXd& r() const { return residual_; }

  /// The measurement as it was given, with its keys and groups.
  const Measurement<Scalar>& measurement() const { return call_.z; }

  /// The joint prior covariance of x1() and then x2(). It costs two solves through R22 for each scalar of x2().
  Eigen::MatrixXd prior_covariance() const {
    const Eigen::Index n1 = H1_.cols();
    const Eigen::Index n2 = H2_.cols();
    const Dense P22 = x2_covariance_times(Dense::Identity(n2, n2));
    const Dense P12 = -times(x1_.A, P22);
    Dense P(n1 + n2, n1 + n2);
    P.topLeftCorner(n1, n1) = times(x1_.B, x1_.B.transpose()) - times(P12, x1_.A.transpose());
    P.topRightCorner(n1, n2) = P12;
    P.bottomLeftCorner(n2, n1) = P12.transpose();
    P.bottomRightCorner(n2, n2) = P22;
    return P;
  }

  /// The gain that leaves x1 as it is.
  Eigen::MatrixXd zero_gain() const { return Eigen::MatrixXd::Zero(H1_.cols(), H1_.rows()); }

  /// The rows of x1 of the Kalman gain, which is the Schmidt-Kalman filter's. It costs two solves through R22.
  Eigen::MatrixXd exact_gain() const { return gain(true); }

  /// RISE's gain, which takes x2 as known. To get RISE at RISE's cost, return an empty matrix instead.
  Eigen::MatrixXd rise_gain() const { return gain(false); }

  /// exact_gain() with each state's rows times `share_of(key)`: a number, or a vector with one for each axis.
  template <typename ShareOf>
  Eigen::MatrixXd partial_gain(const ShareOf& share_of) const {
    Dense K = exact_gain();
    detail::scale_by_shares(K, x1_.states, share_of);
    return K;
  }

 private:
  friend class UpdatePolicy<Scalar>;
  using Slot = detail::Slot;

  template <typename Policy>
  static UpdateSummary run(const detail::PolicyCall<Scalar>& call, Policy& policy) {
    return detail::all_or_nothing(call, [&](Span<Slot> x1) {
      UpdateSummary summary;
      const Measurement<Scalar> z = define_new_states(call, summary);
      GainStep step(call, x1, z);
      Dense K;
      if (z.rows() > 0 && !step.x1().empty()) K = policy(std::as_const(step));
      summary += K.size() == 0 ? call.factor.eliminate(z, call.partition, call.dropped) : step.apply(K);
      summary.flops += step.flops_;
      return summary;
    });
  }

  /// A gain means nothing for a state without a prior. Returns the rows that are left for the others.
  static Measurement<Scalar> define_new_states(const detail::PolicyCall<Scalar>& call, UpdateSummary& summary) {
    const detail::BlockTable<Scalar>& table = call.table();
    detail::ColumnLayout measured;
    detail::ColumnLayout layout;
    measured.add_all(call.z);
    for (const BlockColumn& column : measured.columns()) {
      const Slot slot = detail::checked_slot(table, column.key, column.dimension);
      if (!table.is_constrained(slot) && !table.is_external(slot)) layout.add(column);
    }
    const std::size_t new_count = layout.columns().size();
    const int new_width = layout.width();
    if (new_count == 0) return call.z;
    layout.add_all(call.z);
    detail::RowMatrix<double> rows = detail::stack_rows(call.z, layout);
    detail::isolate_leading_blocks<Scalar>(rows, layout, new_count);
    detail::RowMatrix<double> defining(new_width, rows.cols());
    defining.map() = rows.map().topRows(new_width);
    summary += call.factor.eliminate(detail::unstack_rows<Scalar>(defining, layout), call.partition);
    return detail::unstack_rows<Scalar>(rows, layout, new_width, new_count);
  }

  GainStep(const detail::PolicyCall<Scalar>& call, Span<Slot> x1_slots, const Measurement<Scalar>& z) : call_(call) {
    const detail::BlockTable<Scalar>& table = call.table();
    if (z.rows() == 0) return;
    for (const Slot slot : x1_slots) {
      if (table.is_constrained(slot)) x1_.states.add({table.key(slot), table.dimension(slot)});
    }
    detail::ColumnLayout layout = x1_.states;
    layout.add_all(z);
    for (std::size_t index = x1().size(); index < layout.columns().size(); ++index) {
      x1_.parents.add(layout.columns()[index]);
    }
    detail::add_parents(table, x1_.states, x1_.parents);
    for (const BlockColumn& state : x2()) layout.add(state);
    const Dense rows = detail::stack_rows(z, layout).map();
    H1_ = rows.leftCols(x1_.states.width());
    H2_ = rows.middleCols(x1_.states.width(), x1_.parents.width());
    residual_ = rows.col(layout.width());
    x1_.read(table);
  }

  Eigen::MatrixXd times(const Eigen::MatrixXd& left, const Eigen::MatrixXd& right) const {
    flops_ += 2.0 * static_cast<double>(left.size() * right.cols());
    return detail::multiply(left, right);
  }

  Eigen::MatrixXd x2_covariance_times(const Eigen::MatrixXd& M) const {
    if (x2().empty()) return M;
    detail::MarginalSolve<Scalar> solve(call_.x2_table(), x2());
    Dense result = solve.backward(solve.forward(M));
    flops_ += solve.flops();
    return result;
  }

  /// With `e1 = -A e2 + B w`, the residual is `H1 B w + (H2 - H1 A) e2 + n`, and its three terms are independent.
  Eigen::MatrixXd gain(bool with_x2) const {
    const Dense on_noise = times(H1_, x1_.B).transpose();
    Dense cross_covariance = times(x1_.B, on_noise);
    Dense S = times(on_noise.transpose(), on_noise);
    if (with_x2) {
      const Dense on_x2 = H2_ - times(H1_, x1_.A);
      const Dense spread = x2_covariance_times(on_x2.transpose());
      cross_covariance -= times(x1_.A, spread);
      S += times(on_x2, spread);
    }
    S.diagonal().array() += 1;
    const Dense whitening = detail::Cholesky<>(S).whitening();
    return times(times(cross_covariance, whitening.transpose()), whitening);
  }

  /// The Joseph form in square roots: `e1 <- (I - K H1) e1 - K H2 e2 - K n`.
  UpdateSummary apply(const Dense& K) {
    detail::require_gain("K", K, H1_.cols(), H1_.rows());
    const Eigen::VectorXd deltas = detail::stacked_deltas(call_.table(), x1_.states) + times(K, residual_);
    x1_.transform(Dense::Identity(K.rows(), K.rows()) - times(K, H1_), K);
    x1_.A += times(K, H2_);
    return x1_.write(call_.table(), deltas, false);
  }

  const detail::PolicyCall<Scalar>& call_;
  detail::Conditional<Scalar> x1_;
  Dense H1_;  // NOLINT(readability-identifier-naming)
  Dense H2_;  // NOLINT(readability-identifier-naming)
  Eigen::VectorXd residual_;
  mutable double flops_ = 0;
};

}  // namespace rise
