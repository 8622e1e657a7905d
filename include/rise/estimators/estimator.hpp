#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/estimators/detail/clones.hpp"
#include "rise/estimators/detail/propagation.hpp"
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
  void append(Key key, int dimension) {
    require_no_clone(key);
    factor_.append(key, dimension);
  }

  /// Adds a state at the top of R.
  void prepend(Key key, int dimension) {
    require_no_clone(key);
    factor_.prepend(key, dimension);
  }

  /// The prediction step of a filter: the error of these states, stacked, becomes `F e + w`, where the covariance Q of
  /// w may be singular or zero. Their corrections start again from zero, so take your predicted estimates as their new
  /// nominal values. They move to the top of R, where this costs the least, and their clones enter R below them.
  /// @throws InputError if the result would be singular. The distribution then stays, though the order may not.
  UpdateSummary propagate(Span<Key> keys, const Eigen::MatrixXd& F, const Eigen::MatrixXd& Q) {
    return detail::propagate(factor_, clones_, keys, F, Q);
  }

  /// Adds the state `key` whose error is exactly C times that of `source`, with the present estimate as its nominal
  /// value. You can measure it, ask for it and marginalize it at once. It enters R, and so orders and partitions, when
  /// either of the two is propagated or the source is marginalized. Until then it is corrected whenever its source is.
  void clone(Key source, Key key, const Eigen::MatrixXd& C) {
    clones_.add(table(), source, key, C);
    clone_calls_ = {&sources_of, &delta_of_clone, &resolve_clones, &covariance_with_clones,
                    &detail::marginalize_with_clones<Scalar>};
  }

  /// Clones the whole state.
  void clone(Key source, Key key) {
    const Eigen::Index size = clones_.view(table(), source).C.rows();
    clone(source, key, Dense::Identity(size, size));
  }

  /// Puts these states first, in this order, and keeps the distribution.
  UpdateSummary reorder(Span<Key> first) {
    return factor_.reorder(clones_.empty() ? first : Span<Key>(clone_calls_.sources(*this, first)));
  }

  /// Makes exactly these states x1: moves them to the top, unless they lead R already, and returns their partition.
  /// Among themselves they keep the order that they have, which is the cheapest.
  Partition select(Span<Key> keys) {
    const std::vector<Key> sources = clones_.empty() ? std::vector<Key>() : clone_calls_.sources(*this, keys);
    if (!clones_.empty()) keys = sources;
    std::vector<std::pair<detail::Rank, Key>> ranked;
    for (const Key key : keys) ranked.emplace_back(table().rank(table().slot_of(key)), key);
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
  UpdateSummary marginalize(Span<Key> keys) {
    return clones_.empty() ? factor_.marginalize(keys) : clone_calls_.marginalize(factor_, clones_, keys);
  }

  /// The sum of all corrections since the state was added.
  Vector delta(Key key) const {
    const detail::Clone* clone = clones_.find(key);
    return clone == nullptr ? factor_.delta(key) : clone_calls_.delta(*this, *clone);
  }

  /// The joint marginal covariance, in the order asked for.
  Matrix covariance(Span<Key> keys) const {
    return clones_.empty() ? factor_.covariance(keys) : clone_calls_.covariance(*this, keys);
  }

  /// `r^T (H P H^T + I)^-1 r`, to hold against chi_square_quantile() with `z.rows()` degrees of freedom.
  double squared_mahalanobis(const Measurement<Scalar>& z) const { return factor_.squared_mahalanobis(resolve(z)); }

  /// How much of the information is rounding. Ask it before you trust a covariance in float.
  RoundingCheck check_rounding() const { return factor_.check_rounding(); }

  /// R, its order and its size.
  const Factor<Scalar>& factor() const { return factor_; }

 protected:
  Factor<Scalar>& mutable_factor() { return factor_; }

  /// `z` with the Jacobians of clones moved to their sources. It lasts until the next call.
  const Measurement<Scalar>& resolve(const Measurement<Scalar>& z) const {
    return clones_.empty() ? z : clone_calls_.resolve(*this, z);
  }

 private:
  friend struct detail::Access;
  using Dense = detail::Deferred<Eigen::MatrixXd, Scalar>;

  /// Reached through pointers that clone() sets, so that a program without clones does not compile them.
  struct CloneCalls {
    std::vector<Key> (*sources)(const Estimator&, Span<Key>);
    Vector (*delta)(const Estimator&, const detail::Clone&);
    const Measurement<Scalar>& (*resolve)(const Estimator&, const Measurement<Scalar>&);
    Matrix (*covariance)(const Estimator&, Span<Key>);
    UpdateSummary (*marginalize)(Factor<Scalar>&, detail::Clones<Scalar>&, Span<Key>);
  };

  static std::vector<Key> sources_of(const Estimator& self, Span<Key> keys) {
    detail::require_distinct(keys);
    return detail::keys_of(self.clones_.sources(self.table(), keys));
  }

  static Vector delta_of_clone(const Estimator& self, const detail::Clone& clone) {
    return self.clones_.delta(self.table(), clone).template cast<Scalar>();
  }

  static const Measurement<Scalar>& resolve_clones(const Estimator& self, const Measurement<Scalar>& z) {
    return self.clones_.resolve(z);
  }

  static Matrix covariance_with_clones(const Estimator& self, Span<Key> keys) {
    const detail::ColumnLayout sources = self.clones_.sources(self.table(), keys);
    const Dense map = self.clones_.map_from(self.table(), sources, keys);
    const Eigen::MatrixXd P = self.factor_.covariance(detail::keys_of(sources)).template cast<double>();
    return detail::multiply(detail::multiply(map, P), map.transpose()).template cast<Scalar>();
  }

  const detail::BlockTable<Scalar>& table() const { return detail::Access::table(factor_); }

  void require_no_clone(Key key) const {
    if (clones_.find(key) != nullptr) detail::require_new_state(key, 1, true);
  }

  Factor<Scalar> factor_;
  detail::Clones<Scalar> clones_;
  CloneCalls clone_calls_{};
};

}  // namespace rise
