#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/estimators/detail/clones.hpp"
#include "rise/factor/detail/operations/top_rows.hpp"
#include "rise/factor/factor.hpp"

namespace rise::detail {

/// A G with `G G^T = Q` and as many columns as Q has rank, by Cholesky's method with pivoting. Pivots are compared
/// with their own variances, so the states' units do not matter.
template <typename Dense>
Dense semidefinite_root(const Dense& Q) {
  constexpr double kRounding = 1e-14;
  constexpr double kLargestDefect = 1e-5;  // Q may have been computed in float.
  const Eigen::Index size = Q.rows();
  Dense rest = Q;
  Dense G(size, size);
  Eigen::Index rank = 0;
  for (; rank < size; ++rank) {
    Eigen::Index pivot = -1;
    double largest = kRounding;
    for (Eigen::Index index = 0; index < size; ++index) {
      if (!(Q(index, index) > 0 && rest(index, index) > largest * Q(index, index))) continue;
      largest = rest(index, index) / Q(index, index);
      pivot = index;
    }
    if (pivot < 0) break;
    G.col(rank) = rest.col(pivot) / std::sqrt(rest(pivot, pivot));
    for (Eigen::Index column = 0; column < size; ++column) rest.col(column) -= G(column, rank) * G.col(rank);
  }
  for (Eigen::Index column = 0; column < size; ++column) {
    for (Eigen::Index row = 0; row < size; ++row) {
      if (std::abs(rest(row, column)) <= kLargestDefect * std::sqrt(std::abs(Q(row, row) * Q(column, column))))
        continue;
      throw InputError("Q is not symmetric and positive semidefinite; give the covariance of the process noise");
    }
  }
  return G.leftCols(rank);
}

/// Replaces `sources` at the top of R by `states`, whose errors are `F e_sources + G w`. Those that R lacks are added.
template <typename Scalar>
UpdateSummary replace_on_top(Factor<Scalar>& factor, const ColumnLayout& sources, const ColumnLayout& states,
                             const Eigen::MatrixXd& F, const Eigen::MatrixXd& G, const Eigen::VectorXd& deltas) {
  BlockTable<Scalar>& table = Access::table(factor);
  for (const BlockColumn& source : sources.columns()) {
    if (!table.is_constrained(table.slot_of(source.key))) throw_unconstrained(source.key);
  }
  // The factor may be large, so a failure is undone by hand and not by working on a copy.
  UpdateSummary summary = factor.reorder(keys_of(sources));
  Conditional<Scalar> conditional;
  conditional.states = sources;
  add_parents(table, sources, conditional.parents);
  conditional.read(table);
  conditional.transform(F, G);
  conditional.states = states;
  std::vector<Slot> added;
  added.reserve(states.columns().size());
  try {
    for (const BlockColumn& state : states.columns()) {
      if (table.find(state.key) != kNoSlot) continue;
      added.push_back(table.insert(state.key, state.dimension, BlockTable<Scalar>::Place::kTop));
    }
    summary += conditional.write(table, deltas, true);
  } catch (...) {
    for (const Slot slot : added) table.erase(slot);
    throw;
  }
  return summary;
}

/// `e_keys <- F e_keys + w`. Whatever else is tied to their sources stays as it was, and is in R afterwards.
template <typename Scalar>
UpdateSummary propagate(Factor<Scalar>& factor, Clones<Scalar>& clones, Span<Key> keys, const Eigen::MatrixXd& F,
                        const Eigen::MatrixXd& Q) {
  const BlockTable<Scalar>& table = Access::table(factor);
  require_distinct(keys);
  const ColumnLayout sources = clones.sources(table, keys);
  ColumnLayout states;
  const auto add = [&](Key key) { states.add({key, static_cast<int>(clones.view(table, key).C.rows())}); };
  for (const Key key : keys) add(key);
  const int size = states.width();
  for (const Eigen::MatrixXd* matrix : {&F, &Q}) {
    const std::string name = matrix == &F ? "F" : "Q";
    if (matrix->rows() != size || matrix->cols() != size) {
      throw InputError(name + " is " + std::to_string(matrix->rows()) + " x " + std::to_string(matrix->cols()) +
                       " but the states have " + std::to_string(size) + " dimensions in all");
    }
    if (!matrix->allFinite()) throw InputError(name + " holds NaN or infinity");
  }
  if (keys.empty()) return {};
  for (auto clone = clones.all().rbegin(); clone != clones.all().rend(); ++clone) {
    if (sources.contains(clone->source)) add(clone->key);
  }
  for (const BlockColumn& source : sources.columns()) states.add(source);

  using Dense = Deferred<Eigen::MatrixXd, Scalar>;
  Dense map = clones.map_from(table, sources, keys_of(states));
  map.topRows(size) = multiply(F, map.topRows(size));
  const Dense root = semidefinite_root<Dense>(Q);
  Dense G = Dense::Zero(states.width(), root.cols());
  G.topRows(size) = root;
  Deferred<Eigen::VectorXd, Scalar> deltas;
  deltas.setZero(states.width());
  for (std::size_t index = keys.size(); index < states.columns().size(); ++index) {
    const BlockColumn state = states.columns()[index];
    deltas.segment(states.offset(state.key), state.dimension) = clones.delta(table, clones.view(table, state.key));
  }
  const UpdateSummary summary = replace_on_top(factor, sources, states, map, G, deltas);
  clones.erase_if([&states](const Clone& clone) { return states.contains(clone.key); });
  return summary;
}

/// Removes states, some of which may be clones or have them. The clones that outlive their sources enter R.
template <typename Scalar>
UpdateSummary marginalize_with_clones(Factor<Scalar>& factor, Clones<Scalar>& clones, Span<Key> keys) {
  BlockTable<Scalar>& table = Access::table(factor);
  const KeyMap listed = require_distinct(keys);
  std::vector<Key> in_factor;
  for (const Key key : keys) {
    if (clones.find(key) == nullptr) in_factor.push_back(table.key(table.slot_of(key)));
  }
  ColumnLayout heirs;
  for (const Clone& clone : clones.all()) {
    if (listed.contains(clone.source) && !listed.contains(clone.key)) {
      heirs.add({clone.key, static_cast<int>(clone.C.rows())});
    }
  }
  UpdateSummary summary;
  if (heirs.columns().empty()) {
    summary = factor.marginalize(in_factor);
  } else {
    Deferred<Eigen::VectorXd, Scalar> deltas(heirs.width());
    for (const BlockColumn& heir : heirs.columns()) {
      deltas.segment(heirs.offset(heir.key), heir.dimension) = clones.delta(table, *clones.find(heir.key));
    }
    ColumnLayout sources;
    for (const Key key : in_factor) {
      if (table.is_constrained(table.find(key))) sources.add({key, factor.dimension(key)});
    }
    summary = replace_on_top(factor, sources, heirs, clones.map_from(table, sources, keys_of(heirs)),
                             Eigen::MatrixXd(heirs.width(), 0), deltas);
    summary.fill_in -= static_cast<std::ptrdiff_t>(table.nonzeros());
    for (const Key key : in_factor) table.erase(table.find(key));
    summary.fill_in += static_cast<std::ptrdiff_t>(table.nonzeros());
  }
  clones.erase_if([&](const Clone& clone) { return listed.contains(clone.key) || listed.contains(clone.source); });
  return summary;
}

}  // namespace rise::detail
