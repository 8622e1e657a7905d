#pragma once

#include <cstddef>

#include "rise/estimators/schmidt_estimator.hpp"

namespace rise {

/// A baseline, and **inconsistent**: it takes x2 as perfectly known, as many relocalizers take their map.
///
/// It ignores the Jacobians of x2, so x1 gets the Kalman update of a measurement of x1 alone. The map's error is then
/// counted as new, independent noise at every observation, and the covariance comes out too small.
template <typename Scalar>
class KnownMapEstimator : public InverseSchmidtEstimator<Scalar> {
 public:
  using InverseSchmidtEstimator<Scalar>::InverseSchmidtEstimator;

  /// Corrects x1 as if x2 had no error.
  UpdateSummary update(const Measurement<Scalar>& given, const Partition& partition = Partition::all()) override {
    const Measurement<Scalar>& z = this->resolve(given);
    const detail::BlockTable<Scalar>& table = detail::Access::table(this->factor());
    const detail::Rank last_rank = table.last_rank(partition);
    Measurement<Scalar> of_x1;
    for (std::size_t group = 0; group < z.group_count(); ++group) {
      detail::require_jacobian(z, group);
      of_x1.add_rows(z.residual(group));
      for (const auto& term : z.terms(group)) {
        if (table.rank(detail::checked_slot(table, term.key, term.columns)) > last_rank) continue;
        of_x1.add(term.key, z.jacobian(group, term));
      }
      if (of_x1.terms(of_x1.group_count() - 1).empty()) of_x1.remove_last_group();
    }
    return InverseSchmidtEstimator<Scalar>::update(of_x1, partition);
  }
};

}  // namespace rise
