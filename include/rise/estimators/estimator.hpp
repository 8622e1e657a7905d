#pragma once

#include <utility>

#include "rise/factor/factor.hpp"

namespace rise {

/// What all square-root inverse estimators share: a Factor, and the calls that do not depend on how it is updated.
/// See Factor for their cost, the thread rule and the errors.
template <typename Scalar>
class Estimator {
 public:
  using Vector = typename Factor<Scalar>::Vector;
  using Matrix = typename Factor<Scalar>::Matrix;

  Estimator() = default;

  /// Continues from a factor, such as that of another estimator.
  explicit Estimator(Factor<Scalar> factor) : factor_(std::move(factor)) {}

  /// Adds a state at the bottom of R.
  void append(Key key, int dimension) { factor_.append(key, dimension); }

  /// Adds a state at the top of R.
  void prepend(Key key, int dimension) { factor_.prepend(key, dimension); }

  /// Puts these states first, in this order, and keeps the distribution.
  UpdateSummary reorder(Span<Key> first) { return factor_.reorder(first); }

  /// Removes states and keeps the distribution of the others.
  UpdateSummary marginalize(Span<Key> keys) { return factor_.marginalize(keys); }

  /// The sum of all corrections since the state was added.
  Vector delta(Key key) const { return factor_.delta(key); }

  /// The joint marginal covariance, in the order asked for.
  Matrix covariance(Span<Key> keys) const { return factor_.covariance(keys); }

  const Factor<Scalar>& factor() const { return factor_; }

 protected:
  Factor<Scalar>& mutable_factor() { return factor_; }

 private:
  friend struct detail::Access;

  Factor<Scalar> factor_;
};

}  // namespace rise
