#pragma once

#include "rise/estimators/estimator.hpp"

namespace rise {

/// The resource-aware inverse Schmidt estimator (paper, section III-B).
///
/// An update takes the QR factorization of `[R11; H1]`, which leaves `[R11' R12' | r1]` and `[0 H2' | e]` (equations 7
/// to 9). It drops the second set of rows (equation 10), and corrects x1 by `R11'^-1 r1` (equation 11). x2 and R22 do
/// not change, the cost does not depend on their size, and the factor remains the exact covariance of the error.
///
/// The gain takes x2 as known, so choose for x2 the states with little uncertainty: otherwise an update can leave x1
/// less certain than it was. Keep recent states on top, with prepend().
template <typename Scalar>
class RiseEstimator : public Estimator<Scalar> {
 public:
  using Estimator<Scalar>::Estimator;

  UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) {
    return this->mutable_factor().eliminate(this->resolve(z), partition);
  }

  /// The same, and adds the dropped rows `[H2' | e]` to `dropped`.
  UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition, RowStore<Scalar>& dropped) {
    return this->mutable_factor().eliminate(this->resolve(z), partition, &dropped);
  }

  /// Folds dropped rows back in by sparse QR, in a fill-reducing order that has `last` at the bottom. With all that was
  /// dropped, the result is the optimal estimator's.
  UpdateSummary recover(const RowStore<Scalar>& dropped, Span<Key> last = {}) {
    return this->mutable_factor().refactor(dropped, last);
  }
};

}  // namespace rise
