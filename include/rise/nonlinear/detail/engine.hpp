#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>

#include "rise/factor/rounding_check.hpp"
#include "rise/nonlinear/detail/batch_solver.hpp"
#include "rise/nonlinear/detail/graph.hpp"

namespace rise::detail {

/// When to linearize everything again. A run costs in proportion to all residuals, so each new one earns a fixed amount
/// of that work: once for the regular runs, and once more as credit for early ones.
class Schedule {
 public:
  explicit Schedule(double growth) : growth_(growth) {}

  void note_residuals(std::size_t count) {
    total_ += static_cast<double>(count);
    news_ += static_cast<double>(count);
    credit_ = std::min(credit_ + static_cast<double>(count), kMostRunsSaved * price());
  }

  /// A run would help now.
  void hasten() { is_hastened_ = true; }

  /// The estimate is wrong until the next run.
  void insist() { is_insisted_ = true; }

  bool is_due() const {
    return is_insisted_ || (news_ > 0 && news_ >= price()) || (is_hastened_ && credit_ >= price());
  }

  void note_run() {
    if (news_ < price()) credit_ = std::max(0.0, credit_ - price());
    news_ = 0;
    is_hastened_ = is_insisted_ = false;
  }

 private:
  static constexpr double kMostRunsSaved = 4;

  double price() const { return growth_ * std::max(total_, 1.0); }

  double growth_;
  double total_ = 0;
  double news_ = 0;
  double credit_ = 0;
  bool is_hastened_ = false;
  bool is_insisted_ = false;
};

/// The linear estimator under a Smoother, with the means to build it again from the graph.
template <typename Scalar>
class SmootherEngine {
 public:
  virtual ~SmootherEngine() = default;

  /// If it throws, the distribution is as it was. It may take the step's contents.
  virtual void update(Step<Scalar>& step) = 0;

  /// The rest of a step, once the graph has committed it. Returns whether a relinearization has landed.
  virtual bool end_step() = 0;

  /// Relinearizes until it converges, and waits for that.
  virtual void finish() = 0;

  virtual const double* delta(Key key) const = 0;
  virtual Eigen::MatrixXd covariance(Span<Key> keys) const = 0;
  virtual std::size_t nonzeros() const = 0;
  virtual RoundingCheck check_rounding() const = 0;
};

/// A window holds at most this many scalars, and a step that brings more is solved as a sparse problem.
inline constexpr int kLargestWindow = 600;

template <typename Scalar>
bool is_too_large_for_a_window(const Step<Scalar>& step) {
  int added = 0;
  for (const BlockColumn& state : step.added) added += state.dimension;
  return added > kLargestWindow;
}

/// The window that a new factor should have: the newest variables in use, at the bottom or in reverse on top.
inline WindowOrder window_order(const Graph& graph, bool is_on_top) {
  WindowOrder window{{}, is_on_top};
  int room = kLargestWindow;
  for (const Lifetime lifetime : {Lifetime::kPersistent, Lifetime::kTransient}) {
    for (auto index = graph.in_use().rbegin(); index != graph.in_use().rend(); ++index) {
      const BlockColumn state = graph.points()[*index]->state();
      const Graph::Usage& usage = graph.usage(state.key);
      if (usage.lifetime != lifetime || (is_on_top && !graph.is_recent(usage, graph.steps()))) continue;
      if ((room -= state.dimension) >= 0) window.keys.push_back(state.key);
    }
  }
  if (!is_on_top) std::reverse(window.keys.begin(), window.keys.end());
  return window;
}

/// Adds the step's new states and calls `update()`. If it throws, they are gone again.
template <typename Scalar, typename Update>
void with_new_states(Factor<Scalar>& factor, const Step<Scalar>& step, bool on_top, Update update) {
  BlockTable<Scalar>& table = Access::table(factor);
  try {
    for (const BlockColumn& state : step.added) {
      on_top ? factor.prepend(state.key, state.dimension) : factor.append(state.key, state.dimension);
    }
    update();
  } catch (...) {
    for (const BlockColumn& state : step.added) {
      if (factor.contains(state.key)) table.erase(table.find(state.key));
    }
    throw;
  }
}

}  // namespace rise::detail
