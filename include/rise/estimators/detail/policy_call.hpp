#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <functional>
#include <string>
#include <type_traits>
#include <vector>

#include "rise/factor/factor.hpp"

namespace rise::detail {

/// One update as a policy gets it from an estimator or from a scheme's window.
template <typename Scalar>
struct PolicyCall {
  Factor<Scalar>& factor;
  const Measurement<Scalar>& z;
  const Partition& partition;

  /// If given, it takes the dropped rows of an update that turns out to be RISE's. After any other they share their
  /// noise with the rows of x1, and folding them in later would count it twice.
  RowStore<Scalar>* dropped = nullptr;

  /// The table that has the rows of x2, if `factor` does not.
  std::function<const BlockTable<Scalar>&()> rows_of_x2 = nullptr;

  BlockTable<Scalar>& table() const { return Access::table(factor); }
  const BlockTable<Scalar>& x2_table() const { return rows_of_x2 ? rows_of_x2() : table(); }
};

/// Calls `update(x1)` with the slots of x1 from the top down, and undoes it if it throws.
template <typename Scalar, typename Update>
UpdateSummary all_or_nothing(const PolicyCall<Scalar>& call, Update update) {
  BlockTable<Scalar>& table = call.table();
  const Rank last_rank = table.last_rank(call.partition);
  std::vector<Slot> x1;
  for (Slot slot = table.top(); slot != kNoSlot && table.rank(slot) <= last_rank; slot = table.below(slot)) {
    x1.push_back(slot);
  }
  const auto nonzeros = static_cast<std::ptrdiff_t>(table.nonzeros());
  const std::size_t dropped_before = call.dropped != nullptr ? call.dropped->size() : 0;
  typename BlockTable<Scalar>::Checkpoint checkpoint = table.checkpoint(x1);
  try {
    UpdateSummary summary = update(x1);
    summary.rows_touched = table.rows_written_since(checkpoint);
    summary.fill_in = static_cast<std::ptrdiff_t>(table.nonzeros()) - nonzeros;
    return summary;
  } catch (...) {
    table.restore(checkpoint);
    if (call.dropped != nullptr) call.dropped->truncate(dropped_before);
    throw;
  }
}

/// Refuses what a policy returned unless it is finite and of this size.
template <typename Dense>
void require_gain(const char* name, const Dense& gain, Eigen::Index rows, Eigen::Index columns) {
  const std::string returned = std::string("the policy returned a ") + name;
  if (gain.rows() != rows || gain.cols() != columns) {
    throw InputError(returned + " of " + std::to_string(gain.rows()) + " x " + std::to_string(gain.cols()) +
                     "; it must be " + std::to_string(rows) + " x " + std::to_string(columns) + ", as zero_gain() is");
  }
  if (!gain.allFinite()) throw InputError(returned + " that holds NaN or infinity");
}

/// Multiplies each state's rows by `share_of(key)`: a number, or a vector with one for each axis.
template <typename Dense, typename ShareOf>
void scale_by_shares(Dense& matrix, const ColumnLayout& states, const ShareOf& share_of) {
  for (const BlockColumn& state : states.columns()) {
    Eigen::VectorXd shares;
    if constexpr (std::is_arithmetic_v<std::decay_t<std::invoke_result_t<const ShareOf&, Key>>>) {
      shares.setConstant(state.dimension, share_of(state.key));
    } else {
      shares = share_of(state.key);
    }
    if (shares.size() != state.dimension) {
      throw InputError(describe(state.key) + " has dimension " + std::to_string(state.dimension) + " but " +
                       std::to_string(shares.size()) + " shares; give one number, or one for each axis");
    }
    for (int axis = 0; axis < state.dimension; ++axis) matrix.row(states.offset(state.key) + axis) *= shares(axis);
  }
}

}  // namespace rise::detail
