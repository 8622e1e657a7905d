#pragma once

#include <Eigen/Core>
#include <functional>
#include <utility>

#include "rise/error.hpp"
#include "rise/estimators/detail/policy_call.hpp"
#include "rise/estimators/gain_step.hpp"
#include "rise/estimators/schmidt_step.hpp"

namespace rise {

/// A Schmidt-type update of your own, for a SchmidtEstimator, a TwoModeScheme or a Smoother. Whatever gain it chooses,
/// the factor stays the exact covariance of the error.
///
///     const auto half = rise::UpdatePolicy<double>::from_gain([](const rise::GainStep<double>& step) {
///       return step.partial_gain([](rise::Key) { return 0.5; });
///     });
///
/// The function may have state, which each copy has its own of. It must not call the estimator. If it throws, the
/// update is undone.
template <typename Scalar>
class UpdatePolicy {
 public:
  /// RISE.
  UpdatePolicy() = default;

  /// The function returns J, and is called by each update that drops rows. Only the rows in which J is not zero change.
  static UpdatePolicy from_j(std::function<Eigen::MatrixXd(const SchmidtStep<Scalar>&)> function) {
    if (!function) throw InputError("the policy is empty; give a function that returns J");
    return with_step<SchmidtStep<Scalar>>(std::move(function));
  }

  /// The function returns the Kalman gain of x1, or an empty matrix for RISE's update. It is called by each update that
  /// does more than define new states. The rows of x1 become dense, at a cost that is cubic in its size.
  static UpdatePolicy from_gain(std::function<Eigen::MatrixXd(const GainStep<Scalar>&)> function) {
    if (!function) throw InputError("the policy is empty; give a function that returns K");
    return with_step<GainStep<Scalar>>(std::move(function));
  }

  /// The inverse Schmidt estimator's update.
  static UpdatePolicy exact() {
    return from_j([](const SchmidtStep<Scalar>& step) { return step.exact_gain(); });
  }

  /// Whether it is the default.
  bool is_rise() const { return !update_; }

 private:
  friend struct detail::Access;

  template <typename Step, typename Function>
  static UpdatePolicy with_step(Function function) {
    UpdatePolicy policy;
    policy.update_ = [own = std::move(function)](const detail::PolicyCall<Scalar>& call) {
      return Step::run(call, own);
    };
    return policy;
  }

  UpdateSummary update(const detail::PolicyCall<Scalar>& call) {
    return update_ ? update_(call) : call.factor.eliminate(call.z, call.partition, call.dropped);
  }

  std::function<UpdateSummary(const detail::PolicyCall<Scalar>&)> update_;
};

}  // namespace rise
