#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/factor.hpp"
#include "rise/factor/orders.hpp"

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

  /// Makes exactly these states x1: moves them to the top, unless they lead R already, and returns their partition.
  /// Among themselves they keep the order that they have, which is the cheapest.
  Partition select(Span<Key> keys) {
    const detail::BlockTable<Scalar>& table = detail::Access::table(factor_);
    std::vector<std::pair<detail::Rank, Key>> ranked;
    for (const Key key : keys) ranked.emplace_back(table.rank(table.slot_of(key)), key);
    factor_.reorder(detail::sorted_keys(std::move(ranked)));
    return Partition::first(keys.size());
  }

  /// select() for the `count` states that were added last. It looks at every state; if you prepend() them all,
  /// Partition::first() does the same for free.
  Partition select_recent(std::size_t count) {
    const std::vector<Key> keys = reverse_chronological_order(factor_);
    return select(Span<Key>(keys.data(), std::min(count, keys.size())));
  }

  /// Removes states and keeps the distribution of the others.
  UpdateSummary marginalize(Span<Key> keys) { return factor_.marginalize(keys); }

  /// The sum of all corrections since the state was added.
  Vector delta(Key key) const { return factor_.delta(key); }

  /// The joint marginal covariance, in the order asked for.
  Matrix covariance(Span<Key> keys) const { return factor_.covariance(keys); }

  /// `r^T (H P H^T + I)^-1 r`, to hold against chi_square_quantile() with `z.rows()` degrees of freedom.
  double squared_mahalanobis(const Measurement<Scalar>& z) const { return factor_.squared_mahalanobis(z); }

  /// R, its order and its size.
  const Factor<Scalar>& factor() const { return factor_; }

 protected:
  Factor<Scalar>& mutable_factor() { return factor_; }

 private:
  friend struct detail::Access;

  Factor<Scalar> factor_;
};

}  // namespace rise
