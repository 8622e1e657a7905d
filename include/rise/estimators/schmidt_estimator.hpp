#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/estimators/estimator.hpp"
#include "rise/estimators/schmidt_step.hpp"

namespace rise {

/// The family of Schmidt-type estimators. A policy picks the member: it returns a matrix J, which says how much of the
/// rows `[H2 | e]` that RISE drops flows back into x1. With `U U^T = I + J J^T`, U upper triangular, the update is
///
///     R11 <- U^-1 R11      R12 <- U^-1 (R12 - J H2)      x1 += R11^-1 (r1 - J e)      R22 and x2 unchanged
///
/// and the new factor is the exact covariance of the error for any J. A poor J costs accuracy, never consistency.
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
      : Estimator<Scalar>(std::move(factor)), policy_(std::move(policy)) {
    if (!policy_) throw InputError("the policy is empty; give a function that returns J");
  }

  /// Corrects x1. The counted flops include the step's members, but not the policy's own arithmetic.
  UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) {
    Factor<Scalar>& factor = this->mutable_factor();
    detail::BlockTable<Scalar>& table = detail::Access::table(factor);
    const detail::Rank last_rank = table.last_rank(partition);
    if (last_rank == detail::kLastRank) return factor.eliminate(z);

    std::vector<detail::Slot> x1;
    for (detail::Slot slot = table.top(); slot != detail::kNoSlot && table.rank(slot) <= last_rank;) {
      x1.push_back(std::exchange(slot, table.below(slot)));
    }
    const auto nonzeros = static_cast<std::ptrdiff_t>(table.nonzeros());
    typename detail::BlockTable<Scalar>::Checkpoint checkpoint = table.checkpoint(x1);
    try {
      RowStore<Scalar> dropped;
      UpdateSummary summary = factor.eliminate(z, partition, &dropped);
      if (dropped.empty()) return summary;
      SchmidtStep<Scalar> step(table, x1, dropped);
      if (step.x1().empty()) return summary;
      summary.flops += step.apply(policy_(step));
      summary.rows_touched = table.rows_written_since(checkpoint);
      summary.fill_in = static_cast<std::ptrdiff_t>(table.nonzeros()) - nonzeros;
      return summary;
    } catch (...) {
      table.restore(checkpoint);
      throw;
    }
  }

 private:
  Policy policy_;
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
      : SchmidtEstimator<Scalar>([](const SchmidtStep<Scalar>& step) { return step.exact_gain(); }, std::move(factor)) {
  }
};

}  // namespace rise
