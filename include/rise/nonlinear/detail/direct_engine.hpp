#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/estimators/update_policy.hpp"
#include "rise/nonlinear/detail/engine.hpp"

namespace rise::detail {

/// One factor on the caller's thread: the optimal estimator in a fill-reducing order, or ISE in reverse order.
template <typename Scalar>
class DirectEngine final : public SmootherEngine<Scalar> {
 public:
  DirectEngine(const Graph& graph, Schedule& schedule, bool is_optimal)
      : graph_(graph), schedule_(schedule), is_optimal_(is_optimal) {}

  void update(Step<Scalar>& step) override {
    with_new_states(factor_, step, !is_optimal_, [&] {
      if (is_too_large_for_a_window(step)) {
        factor_.refactor(step.rows);
      } else if (!is_optimal_) {
        Access::update(exact_, PolicyCall<Scalar>{factor_, measurement(step), window(step)});
      } else if (is_near_the_bottom(step)) {
        factor_.eliminate(measurement(step));
      } else {
        // The next step is likely to go on from what this one adds.
        std::vector<Key> last;
        for (const BlockColumn& state : step.added) last.push_back(state.key);
        if (last.empty()) last.push_back(table().key(table().bottom()));
        factor_.refactor(step.rows, last);
      }
    });
  }

  bool end_step() override {
    // Reordering R never removes the fill-in that it has. Only a factor made anew does.
    constexpr double kMostGrowth = 1.5;
    const bool has_filled_in = is_optimal_ && fresh_density_ > 0 && density() > kMostGrowth * fresh_density_;
    if (!schedule_.is_due() && !has_filled_in) return false;
    relinearize(kRoughly);
    return true;
  }

  void finish() override { relinearize(kFully); }

  const double* delta(Key key) const override { return table().delta(table().slot_of(key)); }
  Eigen::MatrixXd covariance(Span<Key> keys) const override { return factor_.covariance(keys).template cast<double>(); }
  std::size_t nonzeros() const override { return factor_.nonzeros(); }
  RoundingCheck check_rounding() const override { return factor_.check_rounding(); }

 private:
  const BlockTable<Scalar>& table() const { return Access::table(factor_); }
  double density() const { return static_cast<double>(nonzeros()) / static_cast<double>(graph_.residuals().size()); }

  const Measurement<Scalar>& measurement(const Step<Scalar>& step) {
    z_.clear();
    for (const RowGroup<Scalar>& group : step.rows) {
      add_as_measurement(
          group, [this](Key key) { return delta(key); }, scratch_, z_);
    }
    return z_;
  }

  /// ISE's x1: what the last steps have added. A step that adds no variable does not count, or x1 would run empty.
  Partition window(const Step<Scalar>& step) const {
    std::size_t count = 0;
    int steps = 0;
    StepNumber last_born = step.number + 1;
    for (Slot slot = table().top(); slot != kNoSlot; slot = table().below(slot), ++count) {
      const StepNumber born = count < step.added.size() ? step.number : graph_.usage(table().key(slot)).born;
      if (std::exchange(last_born, born) != born && ++steps > graph_.window_steps()) break;
    }
    return Partition::first(count);
  }

  /// Then keeping the order costs less than finding a new one.
  bool is_near_the_bottom(const Step<Scalar>& step) const {
    constexpr std::size_t kFewBlocks = 8;
    Slot highest = table().bottom();
    for (std::size_t count = 1; count < step.added.size() + kFewBlocks && highest != table().top(); ++count) {
      highest = table().above(highest);
    }
    const auto is_low = [&](const BlockColumn& column) {
      return table().rank(table().find(column.key)) >= table().rank(highest);
    };
    return std::all_of(step.rows.begin(), step.rows.end(), [&](const RowGroup<Scalar>& group) {
      return std::all_of(group.columns.begin(), group.columns.end(), is_low);
    });
  }

  void relinearize(Convergence convergence) {
    schedule_.note_run();
    fresh_density_ = 0;
    solver_.catch_up(
        graph_, [this](Key key) { return delta(key); }, true);
    factor_ = solver_.solve(window_order(graph_, !is_optimal_), convergence);
    fresh_density_ = density();
  }

  const Graph& graph_;
  Schedule& schedule_;
  bool is_optimal_;
  Factor<Scalar> factor_;
  UpdatePolicy<Scalar> exact_ = UpdatePolicy<Scalar>::exact();
  BatchSolver<Scalar> solver_;
  Measurement<Scalar> z_;
  std::vector<double> scratch_;
  double fresh_density_ = 0;  ///< Nonzeros per residual after the last relinearization.
};

}  // namespace rise::detail
