#pragma once

#include "rise/estimators/estimator.hpp"

namespace rise {

/// The least-squares estimator (paper, section III-A, equations 1 to 4): every update corrects every state.
///
/// In chronological order a local measurement costs O(1) (equations 12 to 16). A loop closure costs at least O(n) and
/// fills R in; refactor() limits both by reordering.
template <typename Scalar>
class OptimalEstimator : public Estimator<Scalar> {
 public:
  using Estimator<Scalar>::Estimator;

  /// Updates all states and keeps their order. The partition is checked and otherwise ignored.
  UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) {
    detail::Access::table(this->factor()).last_rank(partition);
    return this->mutable_factor().eliminate(this->resolve(z));
  }

  /// The same update by sparse QR, in a fill-reducing order that has `last` at the bottom.
  UpdateSummary refactor(const Measurement<Scalar>& z, Span<Key> last = {}) {
    return this->mutable_factor().refactor(this->resolve(z), last);
  }
};

}  // namespace rise
