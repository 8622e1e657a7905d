#pragma once

#include <Eigen/Core>
#include <functional>
#include <utility>

#include "rise/estimators/estimator.hpp"
#include "rise/estimators/update_policy.hpp"

namespace rise {

/// The family of Schmidt-type estimators. A policy picks the member: it returns a matrix J, which says how much of the
/// rows `[H2 | e]` that RISE drops flows back into x1. With `U U^T = I + J J^T`, U upper triangular, the update is
///
///     R11 <- U^-1 R11      R12 <- U^-1 (R12 - J H2)      x1 += R11^-1 (r1 - J e)      R22 and x2 unchanged
///
/// which has the form of the paper's equation 6. The new factor is the exact covariance of the error for any J, so a
/// poor J costs accuracy, never consistency.
///
///     rise::SchmidtEstimator<double> halfway([](const rise::SchmidtStep<double>& step) -> Eigen::MatrixXd {
///       return 0.5 * step.exact_gain();
///     });
///
/// The rows of x1 in which J is not zero take on the columns of H2 and those of each other: that is the fill-in.
template <typename Scalar>
class SchmidtEstimator : public Estimator<Scalar> {
 public:
  /// Called once by each update that drops rows. It must not change the estimator. If it throws, the update is undone.
  using Policy = std::function<Eigen::MatrixXd(const SchmidtStep<Scalar>&)>;

  /// Starts empty, or from a factor.
  explicit SchmidtEstimator(Policy policy, Factor<Scalar> factor = {})
      : SchmidtEstimator(UpdatePolicy<Scalar>::from_j(std::move(policy)), std::move(factor)) {}

  /// The same with any policy, such as one that states a Kalman gain.
  explicit SchmidtEstimator(UpdatePolicy<Scalar> policy, Factor<Scalar> factor = {})
      : Estimator<Scalar>(std::move(factor)), policy_{std::move(policy)} {}

  virtual ~SchmidtEstimator() = default;
  SchmidtEstimator(const SchmidtEstimator&) = default;
  SchmidtEstimator& operator=(const SchmidtEstimator&) = default;
  // NOLINTBEGIN(performance-noexcept-move-constructor): the policy is copied.
  SchmidtEstimator(SchmidtEstimator&&) = default;
  SchmidtEstimator& operator=(SchmidtEstimator&&) = default;
  // NOLINTEND(performance-noexcept-move-constructor)

  /// Corrects x1. The counted flops include the step's members, but not the policy's own arithmetic.
  virtual UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) {
    return detail::Access::update(policy_.value,
                                  detail::PolicyCall<Scalar>{this->mutable_factor(), this->resolve(z), partition});
  }

 private:
  /// An estimator that was moved from is empty, and still the same estimator.
  struct KeptPolicy {
    explicit KeptPolicy(UpdatePolicy<Scalar> policy) : value(std::move(policy)) {}
    KeptPolicy(const KeptPolicy&) = default;
    KeptPolicy& operator=(const KeptPolicy&) = default;
    ~KeptPolicy() = default;

    UpdatePolicy<Scalar> value;
  };

  KeptPolicy policy_;
};

/// The inverse Schmidt estimator, ISE (paper, section III-B): the Schmidt-Kalman filter in square-root inverse form.
///
/// Of all updates that leave x2 alone it gives the best x1. Each one costs two sparse solves through R22, and fills the
/// rows of x1 in. Use it as the yardstick for cheaper policies.
template <typename Scalar>
class InverseSchmidtEstimator : public SchmidtEstimator<Scalar> {
 public:
  InverseSchmidtEstimator() : InverseSchmidtEstimator(Factor<Scalar>()) {}

  /// Continues from a factor, such as that of another estimator.
  explicit InverseSchmidtEstimator(Factor<Scalar> factor)
      : SchmidtEstimator<Scalar>(UpdatePolicy<Scalar>::exact(), std::move(factor)) {}
};

}  // namespace rise
