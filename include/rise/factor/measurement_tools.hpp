#pragma once

/// @file
/// Makes the whitened Measurement that an estimator takes from what one usually has.
///
///     rise::Measurement<double> raw(pixel - predicted);
///     raw.add(pose, H_pose).add(point, H_point);
///     estimator.update(rise::with_sigma(raw, 1.5));

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>

#include "rise/error.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise {

/// Whitens rows whose noises are independent, with one standard deviation for each row. The groups stay apart.
template <typename Scalar, typename Derived>
Measurement<Scalar> with_sigmas(const Measurement<Scalar>& z, const Eigen::MatrixBase<Derived>& sigmas) {
  if (sigmas.cols() != 1 || sigmas.rows() != z.rows()) {
    throw InputError("there are " + std::to_string(sigmas.rows()) + " x " + std::to_string(sigmas.cols()) +
                     " sigmas for " + std::to_string(z.rows()) + " rows; give a column with one for each");
  }
  using Vector = typename Measurement<Scalar>::Vector;
  const Vector& values = sigmas.template cast<Scalar>();
  for (const Scalar sigma : values) {
    if (!(sigma > 0 && std::isfinite(sigma))) {
      throw InputError("a sigma is " + std::to_string(sigma) + "; it must be positive and finite");
    }
  }
  Measurement<Scalar> result;
  Eigen::Index first = 0;
  for (std::size_t group = 0; group < z.group_count(); ++group) {
    const Vector weights = values.segment(first, z.residual(group).size()).cwiseInverse();
    result.add_rows(weights.asDiagonal() * z.residual(group));
    for (const auto& term : z.terms(group)) result.add(term.key, weights.asDiagonal() * z.jacobian(group, term));
    first += weights.size();
  }
  return result;
}

/// Whitens rows whose noises are independent and have the same standard deviation.
template <typename Scalar>
Measurement<Scalar> with_sigma(const Measurement<Scalar>& z, double sigma) {
  return with_sigmas(z, Eigen::VectorXd::Constant(z.rows(), sigma));
}

/// Whitens rows whose noise has the covariance `L L^T`, by `L^-1`. The result has one group.
template <typename Scalar, typename Derived>
Measurement<Scalar> with_covariance(const Measurement<Scalar>& z, const Eigen::MatrixBase<Derived>& covariance) {
  if (covariance.rows() != z.rows() || covariance.cols() != z.rows()) {
    throw InputError("a covariance is " + std::to_string(covariance.rows()) + " x " +
                     std::to_string(covariance.cols()) + " for " + std::to_string(z.rows()) +
                     " rows; it must be square, with one row for each");
  }
  const Eigen::MatrixXd& matrix = covariance.template cast<double>();
  if (!matrix.allFinite()) throw InputError("a covariance holds NaN or infinity; leave such a measurement out");
  if (!matrix.isApprox(matrix.transpose(), 1e-4)) {
    throw InputError("a covariance is not symmetric; give both of its triangles");
  }
  const detail::Cholesky<> cholesky(matrix);
  if (!cholesky.is_positive_definite()) {
    throw InputError("a covariance is not positive definite; give every direction some noise");
  }
  detail::ColumnLayout layout;
  layout.add_all(z);
  detail::RowMatrix<double> rows = detail::stack_rows(z, layout);
  Eigen::MatrixXd whitened = rows.map();
  cholesky.whiten_in_place(whitened);
  rows.map() = whitened;
  return detail::unstack_rows<Scalar>(rows, layout);
}

/// A Gaussian prior on one state. `mean` is the prior's mean less the current estimate.
template <typename Mean, typename Covariance>
Measurement<typename Mean::Scalar> prior(Key key, const Eigen::MatrixBase<Mean>& mean,
                                         const Eigen::MatrixBase<Covariance>& covariance) {
  Measurement<typename Mean::Scalar> z(mean);
  return with_covariance(z.add(key, Eigen::MatrixXd::Identity(mean.rows(), mean.rows())), covariance);
}

/// Projects a whitened measurement onto the left null space of one state's Jacobian, as the MSCKF does with a point.
/// The result has one group, says the same about the other states and does not mention this one.
/// @throws UnconstrainedError if that Jacobian does not have full column rank.
template <typename Scalar>
Measurement<Scalar> project_out(const Measurement<Scalar>& z, Key key) {
  detail::ColumnLayout all;
  all.add_all(z);
  if (!all.contains(key)) throw InputError("the measurement has no Jacobian of " + detail::describe(key));
  detail::ColumnLayout layout;
  layout.add(all.columns()[static_cast<std::size_t>(all.index(key))]);
  layout.add_all(z);
  detail::RowMatrix<double> rows = detail::stack_rows(z, layout);
  detail::isolate_leading_blocks<Scalar>(rows, layout, 1);
  return detail::unstack_rows<Scalar>(rows, layout, layout.columns().front().dimension, 1);
}

}  // namespace rise
