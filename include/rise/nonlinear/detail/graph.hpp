#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/nonlinear/detail/residual.hpp"

namespace rise::detail {

using StepNumber = std::int64_t;

/// What one step brings, linearized. The rows are in the corrections, so they can be applied again after a feedback.
template <typename Scalar>
struct Step {
  StepNumber number = 0;
  std::vector<BlockColumn> added;
  RowStore<Scalar> rows;
  bool closes_loop = false;  ///< It touches a variable that has been out of use for a window's length.
};

/// The frontend's variables and residuals. Those added since the last step are *pending*.
class Graph {
 public:
  struct Usage {
    Lifetime lifetime = Lifetime::kTransient;
    StepNumber born = 0;
    StepNumber touched = 0;
    std::size_t residual_count = 0;
    bool is_gone = false;  ///< It lost its last residual.
  };

  explicit Graph(int window_steps) : window_steps_(window_steps) {}

  const Points& points() const { return points_; }
  const Residuals& residuals() const { return residuals_; }
  std::size_t first_pending_variable() const { return first_pending_variable_; }
  std::size_t first_pending_residual() const { return first_pending_residual_; }
  StepNumber steps() const { return steps_; }
  int window_steps() const { return window_steps_; }

  /// Residuals that a step has taken and that were removed later, in that order.
  const std::vector<std::size_t>& removed() const { return removed_; }

  bool contains(Key key) const { return indices_.contains(key) && !usage(key).is_gone; }
  const Usage& usage(Key key) const { return usages_[static_cast<std::size_t>(indices_.find(key))]; }

  std::size_t index_of(Key key) const {
    if (!indices_.contains(key)) throw InputError(describe(key) + " is unknown; add it first");
    if (usage(key).is_gone) throw InputError(describe(key) + " went with its last residual; use another key");
    return static_cast<std::size_t>(indices_.find(key));
  }

  /// Whether the variable belongs in an exploration's window at this step.
  bool is_in_use(const Usage& variable, StepNumber step) const {
    return !variable.is_gone && (variable.lifetime == Lifetime::kPersistent || step - variable.touched < window_steps_);
  }

  /// In relocalization a row takes on the columns of all that leaves below it, so none may stay for long.
  bool is_recent(const Usage& variable, StepNumber step) const {
    return is_in_use(variable, step) && step - variable.born < 3 * static_cast<StepNumber>(window_steps_);
  }

  /// The variables that are in use, by their order of arrival.
  const std::vector<std::size_t>& in_use() const { return in_use_; }

  void add(std::unique_ptr<LinearizationPoint> point, Lifetime lifetime) {
    const BlockColumn state = point->state();
    require_new_state(state.key, state.dimension, indices_.contains(state.key));
    indices_.reserve(indices_.size() + 1);
    usages_.resize(points_.size() + 1);
    usages_.back() = {lifetime};
    points_.push_back(std::move(point));
    indices_.set(state.key, static_cast<int>(points_.size()) - 1);
  }

  ResidualId next_id() const { return ResidualId{residuals_.size()}; }

  void add(std::shared_ptr<const Residual> residual) {
    const Span<std::size_t> variables = residual->variables();
    for (const std::size_t& variable : variables) {
      if (std::find(variables.begin(), &variable, variable) != &variable)
        throw_listed_twice(points_[variable]->state().key);
    }
    residuals_.push_back(std::move(residual));
    for (const std::size_t variable : variables) ++usages_[variable].residual_count;
  }

  const Residual& residual(ResidualId id) const {
    const auto index = static_cast<std::size_t>(id);
    if (index < residuals_.size() && residuals_[index]) return *residuals_[index];
    throw InputError("residual " + std::to_string(index) + " is unknown, or was removed");
  }

  void remove(ResidualId id) {
    const auto index = static_cast<std::size_t>(id);
    const Span<std::size_t> variables = residual(id).variables();
    reserve_for(orphans_, orphans_.size() + variables.size());
    if (index < first_pending_residual_) removed_.push_back(index);
    for (const std::size_t variable : variables) {
      if (--usages_[variable].residual_count == 0) orphans_.push_back(variable);
    }
    residuals_[index].reset();
  }

  void discard_pending() {
    for (std::size_t index = first_pending_residual_; index < residuals_.size(); ++index) {
      if (residuals_[index]) remove(ResidualId{index});
    }
    for (; points_.size() > first_pending_variable_; points_.pop_back()) indices_.erase(points_.back()->state().key);
    const auto is_discarded = [this](std::size_t variable) { return variable >= points_.size(); };
    orphans_.erase(std::remove_if(orphans_.begin(), orphans_.end(), is_discarded), orphans_.end());
  }

  /// Linearizes what is pending. `refresh(index)` moves a variable's point to its estimate. Returns the cost there.
  template <typename Scalar, typename Refresh>
  double linearize_pending(Refresh refresh, Step<Scalar>& step) {
    step.number = steps_ + 1;
    step.closes_loop = false;
    step.added.clear();
    step.rows.clear();
    for (std::size_t variable = first_pending_variable_; variable < points_.size(); ++variable) {
      if (usages_[variable].residual_count > 0) {
        step.added.push_back(points_[variable]->state());
      } else if (std::find(orphans_.begin(), orphans_.end(), variable) == orphans_.end()) {
        throw_unconstrained(points_[variable]->state().key);
      }
    }
    double cost = 0;
    std::size_t touches = 0;
    for (std::size_t index = first_pending_residual_; index < residuals_.size(); ++index) {
      if (!residuals_[index]) continue;
      for (const std::size_t variable : residuals_[index]->variables()) {
        ++touches;
        if (variable >= first_pending_variable_) continue;
        refresh(variable);
        step.closes_loop = step.closes_loop || !is_in_use(usages_[variable], steps_);
      }
      cost += residuals_[index]->linearize(points_, scratch_, step.rows);
    }
    reserve_for(in_use_, in_use_.size() + touches);
    return cost;
  }

  /// Ends the pending state of what linearize_pending() has just seen.
  void commit() noexcept {
    for (const std::size_t variable : orphans_) usages_[variable].is_gone = usages_[variable].residual_count == 0;
    orphans_.clear();
    const std::size_t used_before = in_use_.size();
    for (; first_pending_residual_ < residuals_.size(); ++first_pending_residual_) {
      if (!residuals_[first_pending_residual_]) continue;
      for (const std::size_t variable : residuals_[first_pending_residual_]->variables()) {
        usages_[variable].touched = steps_ + 1;
        in_use_.push_back(variable);
      }
    }
    if (in_use_.size() > used_before) ++steps_;
    for (; first_pending_variable_ < points_.size(); ++first_pending_variable_)
      usages_[first_pending_variable_].born = steps_;
    std::sort(in_use_.begin(), in_use_.end());
    const auto is_idle = [this](std::size_t variable) { return !is_in_use(usages_[variable], steps_); };
    in_use_.erase(std::remove_if(in_use_.begin(), std::unique(in_use_.begin(), in_use_.end()), is_idle), in_use_.end());
  }

 private:
  int window_steps_;
  Points points_;
  std::deque<Usage> usages_;
  KeyMap indices_;
  Residuals residuals_;
  std::vector<std::size_t> removed_;
  std::vector<std::size_t> orphans_;  ///< Variables that have lost their last residual since the last step.
  std::vector<std::size_t> in_use_;
  std::vector<double> scratch_;
  std::size_t first_pending_variable_ = 0;
  std::size_t first_pending_residual_ = 0;
  StepNumber steps_ = 0;
};

}  // namespace rise::detail
