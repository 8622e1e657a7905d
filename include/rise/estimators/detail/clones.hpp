#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/factor/detail/operations/top_rows.hpp"
#include "rise/factor/factor.hpp"

namespace rise::detail {

/// An exact copy has infinite information, so R cannot hold it. Until a propagation parts it from its source, a clone
/// is only a name for `C e_source`, and its Jacobians count as the source's.
struct Clone {
  Key key = 0;
  Key source = 0;
  Eigen::MatrixXd C;
  Eigen::VectorXd source_delta;  ///< At the time of cloning.
};

/// The clones that are not in R yet.
template <typename Scalar>
class Clones {
  using Dense = Deferred<Eigen::MatrixXd, Scalar>;
  using DenseVector = Deferred<Eigen::VectorXd, Scalar>;

 public:
  bool empty() const { return clones_.empty(); }
  const std::vector<Clone>& all() const { return clones_; }

  const Clone* find(Key key) const {
    for (const Clone& clone : clones_) {
      if (clone.key == key) return &clone;
    }
    return nullptr;
  }

  /// Any state as a clone: one that R holds is its own source.
  Clone view(const BlockTable<Scalar>& table, Key key) const {
    if (const Clone* clone = find(key)) return *clone;
    const int size = table.dimension(table.slot_of(key));
    return {key, key, Dense::Identity(size, size), DenseVector::Zero(size)};
  }

  void add(const BlockTable<Scalar>& table, Key source, Key key, const Dense& C) {
    require_new_state(key, static_cast<int>(C.rows()), table.find(key) != kNoSlot || find(key) != nullptr);
    const Clone original = view(table, source);
    require_dimension(source, static_cast<int>(C.cols()), static_cast<int>(original.C.rows()));
    if (!C.allFinite()) throw InputError("the Jacobian of the clone, " + describe(key) + ", holds NaN or infinity");
    const Slot slot = table.slot_of(original.source);
    if (!table.is_constrained(slot)) throw_unconstrained(source);
    clones_.push_back({key, original.source, multiply(C, original.C),
                       Eigen::Map<const DenseVector>(table.delta(slot), table.dimension(slot))});
  }

  template <typename Predicate>
  void erase_if(Predicate predicate) noexcept {
    clones_.erase(std::remove_if(clones_.begin(), clones_.end(), predicate), clones_.end());
  }

  static Eigen::VectorXd delta(const BlockTable<Scalar>& table, const Clone& clone) {
    const Eigen::Map<const DenseVector> source(table.delta(table.slot_of(clone.source)), clone.C.cols());
    return clone.C.lazyProduct(source - clone.source_delta);
  }

  /// `z` on the states of R. The result lasts until the next call.
  const Measurement<Scalar>& resolve(const Measurement<Scalar>& z) const {
    if (&z == &resolved_) return z;
    resolved_.clear();
    for (std::size_t group = 0; group < z.group_count(); ++group) {
      resolved_.add_rows(z.residual(group));
      for (const auto& term : z.terms(group)) {
        if (const Clone* clone = find(term.key)) {
          require_dimension(term.key, term.columns, static_cast<int>(clone->C.rows()));
          const Dense H = z.jacobian(group, term).template cast<double>().lazyProduct(clone->C);
          resolved_.add(clone->source, H);
        } else {
          resolved_.add(term.key, z.jacobian(group, term));
        }
      }
    }
    return resolved_;
  }

  /// The states of R behind these, each once.
  ColumnLayout sources(const BlockTable<Scalar>& table, Span<Key> keys) const {
    ColumnLayout layout;
    for (const Key key : keys) {
      const Key source = find(key) != nullptr ? find(key)->source : key;
      layout.add({source, table.dimension(table.slot_of(source))});
    }
    return layout;
  }

  /// The matrix that takes the errors of `sources` to those of `keys`.
  Eigen::MatrixXd map_from(const BlockTable<Scalar>& table, const ColumnLayout& sources, Span<Key> keys) const {
    Eigen::Index rows = 0;
    for (const Key key : keys) rows += view(table, key).C.rows();
    Dense map = Dense::Zero(rows, sources.width());
    rows = 0;
    for (const Key key : keys) {
      const Clone clone = view(table, key);
      map.block(rows, sources.offset(clone.source), clone.C.rows(), clone.C.cols()) = clone.C;
      rows += clone.C.rows();
    }
    return map;
  }

 private:
  std::vector<Clone> clones_;
  mutable Measurement<Scalar> resolved_;
};

inline std::vector<Key> keys_of(const ColumnLayout& layout) {
  std::vector<Key> keys;
  for (const BlockColumn& column : layout.columns()) keys.push_back(column.key);
  return keys;
}

}  // namespace rise::detail
