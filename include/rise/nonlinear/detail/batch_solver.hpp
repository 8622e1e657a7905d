#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <limits>
#include <memory>
#include <numeric>
#include <vector>

#include "rise/factor/factor.hpp"
#include "rise/nonlinear/detail/graph.hpp"

namespace rise::detail {

/// When Gauss-Newton stops.
struct Convergence {
  double least_gain;      ///< The share of the cost that a pass must remove to earn another.
  double least_surprise;  ///< Or by which its result must differ from what its linear problem promised.
  int most_passes;
};

inline constexpr Convergence kRoughly{1e-2, 1e-2, 10};
inline constexpr Convergence kFully{1e-9, 0, 200};

/// Where the window goes in the new factor.
struct WindowOrder {
  std::vector<Key> keys;  ///< From the top down.
  bool is_on_top = false;
};

/// Gauss-Newton with a line search, on a graph's residuals and points of its own. Losses enter by reweighting. Each
/// pass makes the factor anew, which also sheds the fill-in that updates have built up.
template <typename Scalar>
class BatchSolver {
 public:
  /// Takes what the graph's steps have brought since the last call, at a cost in proportion to that.
  /// `delta_of(key)` gives the starting point of a new variable, and with `restart` of every one.
  template <typename DeltaOf>
  void catch_up(const Graph& graph, DeltaOf delta_of, bool restart) {
    for (std::size_t index = restart ? 0 : points_.size(); index < graph.first_pending_variable(); ++index) {
      if (index == points_.size()) points_.push_back(graph.points()[index]->clone());
      const Key key = points_[index]->state().key;
      if (graph.contains(key)) points_[index]->move_to(delta_of(key));
    }
    while (residuals_.size() < graph.first_pending_residual())
      residuals_.push_back(graph.residuals()[residuals_.size()]);
    for (; removals_seen_ < graph.removed().size(); ++removals_seen_)
      residuals_[graph.removed()[removals_seen_]].reset();
  }

  /// The factor of the last pass, with the best point as its solution.
  Factor<Scalar> solve(const WindowOrder& window, Convergence convergence, const std::atomic<bool>* cancel = nullptr) {
    find_measured_points();
    for (int pass = 1;; ++pass) {
      RowStore<Scalar> rows;
      double before = 0;
      for (const std::shared_ptr<const Residual>& residual : residuals_) {
        if (residual) before += residual->linearize(points_, scratch_, rows);
      }
      Factor<Scalar> factor = factor_at_points(rows, window, cancel);
      BlockTable<Scalar>& table = Access::table(factor);
      const double promised = promised_gain(rows, table);
      const double gain = before - descend(table, before);
      const double scale = before + kNegligibleCost;
      if (gain <= convergence.least_gain * scale ||
          std::abs(gain - promised) < convergence.least_surprise * (scale - gain) || pass == convergence.most_passes) {
        table.set_solution([this](Slot slot) { return measured_[static_cast<std::size_t>(slot)]->delta(); });
        return factor;
      }
    }
  }

 private:
  static constexpr double kNegligibleCost = 1e-6;

  void find_measured_points() {
    std::vector<bool> is_measured(points_.size(), false);
    for (const std::shared_ptr<const Residual>& residual : residuals_) {
      if (!residual) continue;
      for (const std::size_t variable : residual->variables()) is_measured[variable] = true;
    }
    measured_.clear();
    for (std::size_t index = 0; index < points_.size(); ++index) {
      if (is_measured[index]) measured_.push_back(points_[index].get());
    }
  }

  /// A new table gives out its slots in order, so they index measured_.
  Factor<Scalar> factor_at_points(const RowStore<Scalar>& rows, const WindowOrder& window,
                                  const std::atomic<bool>* cancel) {
    using Place = typename BlockTable<Scalar>::Place;
    Factor<Scalar> factor;
    BlockTable<Scalar>& table = Access::table(factor);
    for (const LinearizationPoint* point : measured_) {
      table.set_external_delta(table.insert(point->state().key, point->state().dimension, Place::kBottom),
                               point->delta());
    }
    std::vector<Slot> all(measured_.size());
    std::iota(all.begin(), all.end(), 0);
    const Span<Key> none;
    const Span<Key> keys = window.keys;
    for (const Key key : keys) table.move(table.slot_of(key), Place::kBottom);
    Refactoring<Scalar>(table, all)
        .with_rows(groups_of(rows), window.is_on_top ? none : keys, cancel, window.is_on_top ? keys : none);
    if (window.is_on_top) factor.reorder(keys);
    return factor;
  }

  /// The fall of the linear cost from the points to the table's solution, which is `|A step|^2`.
  double promised_gain(const RowStore<Scalar>& rows, const BlockTable<Scalar>& table) {
    double gain = 0;
    for (const RowGroup<Scalar>& group : rows) {
      scratch_.clear();
      for (const BlockColumn& column : group.columns) {
        const Slot slot = table.find(column.key);
        const double* const from = measured_[static_cast<std::size_t>(slot)]->delta();
        const double* const to = table.delta(slot);
        for (int axis = 0; axis < column.dimension; ++axis) scratch_.push_back(to[axis] - from[axis]);
      }
      for (int row = 0; row < group.rows; ++row) gain += std::pow(dot(group.row(row), scratch_.data(), group.width), 2);
    }
    return gain;
  }

  /// A residual that fails at a trial point only rules that point out.
  double cost_at_trial() {
    double cost = 0;
    try {
      for (const std::shared_ptr<const Residual>& residual : residuals_) {
        if (residual) cost += residual->loss().cost(residual->squared_error(points_, scratch_));
      }
    } catch (const ResidualError&) {
      return std::numeric_limits<double>::infinity();
    }
    return cost;
  }

  /// Moves the points toward the table's solution, by the longest of 1, 1/2, 1/4, ... of the way that lowers the cost.
  double descend(const BlockTable<Scalar>& table, double cost) {
    constexpr int kMostHalvings = 12;
    std::vector<double> start;
    for (const LinearizationPoint* point : measured_)
      start.insert(start.end(), point->delta(), point->delta() + point->state().dimension);
    for (int halving = 0;; ++halving) {
      const double share = halving == kMostHalvings ? 0 : std::ldexp(1.0, -halving);
      const double* from = start.data();
      for (std::size_t slot = 0; slot < measured_.size(); ++slot) {
        const double* const to = table.delta(static_cast<Slot>(slot));
        scratch_.assign(to, to + measured_[slot]->state().dimension);
        for (double& value : scratch_) value = *from + share * (value - *from), ++from;
        measured_[slot]->move_to(scratch_.data());
      }
      if (share == 0) return cost;
      if (const double trial = cost_at_trial(); trial <= cost) return trial;
    }
  }

  Points points_;
  Residuals residuals_;
  std::size_t removals_seen_ = 0;
  std::vector<LinearizationPoint*> measured_;
  std::vector<double> scratch_;
};

}  // namespace rise::detail
