#pragma once

/// @file
/// Solves a pose graph as it would have arrived, an edge at a time, with one of the three estimators.
///
///     const rise::ReplayResult<2> result = rise::replay(graph, {rise::GraphEstimator::kRise});

#include <algorithm>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/estimators/optimal_estimator.hpp"
#include "rise/estimators/schmidt_estimator.hpp"
#include "rise/slam/detail/pose_graph_problem.hpp"
#include "rise/slam/pose_graph.hpp"
#include "rise/slam/two_mode_scheme.hpp"

namespace rise {

/// What replays a pose graph.
enum class GraphEstimator {
  kOptimal,         ///< Every edge corrects every pose, and a loop closure reorders the part of R that it reaches.
  kInverseSchmidt,  ///< ISE on a window of recent poses. A pose that has left the window is never corrected.
  kRise,            ///< The whole TwoModeScheme: RISE on the window, and a backend for the rest.
};

/// How to replay a pose graph.
struct ReplayOptions {
  GraphEstimator estimator = GraphEstimator::kOptimal;
  int window_poses = 10;  ///< The x1 of ISE and RISE.

  /// All edges are linearized again once the corrections of the newest pose have added up to a turn this large, and
  /// also when fill-in has built up. That is a batch solution, so ISE never does it.
  double relinearize_rad = 0.05;

  double pose_period_s = 0.1;  ///< The time from pose to pose, which paces the backend.

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    detail::require_that(window_poses >= 2, "window_poses", window_poses, "at least 2");
    detail::require_that(relinearize_rad > 0, "relinearize_rad", relinearize_rad, "positive");
    detail::require_within("pose_period_s", pose_period_s, 1e-6, 1e3);
  }
};

/// The end of a replay.
template <int Dimension>
struct ReplayResult {
  typename PoseGraph<Dimension>::Poses poses;  ///< The first stays where the graph has it, or at the origin.
  double chi_square = 0;                       ///< At those poses.
  double online_chi_square = 0;                ///< Right after the last edge, before the closing relinearization.
  std::size_t nonzeros = 0;                    ///< Of R, right after the last edge.
  int relinearizations = 0;                    ///< Without the closing one.
};

namespace detail {

inline constexpr Convergence kRoughly{1e-2, 10};
inline constexpr Convergence kFully{1e-9, 200};

/// What all three replays share: the poses so far, and an edge's rows at an estimator's estimate.
template <int Dimension>
class Replay {
 public:
  using Graph = OrderedGraph<Dimension>;
  using Edge = typename Graph::Edge;
  using Point = typename Graph::Point;
  static constexpr int kSize = Graph::Geometry::kSize;

  Replay(const PoseGraph<Dimension>& graph, const ReplayOptions& options, std::function<void()> after_edge)
      : graph_(graph), options_(options), after_edge_(std::move(after_edge)), points_(1) {
    Graph::add_anchor(points_.front(), z_);
  }

  ReplayResult<Dimension> with_optimal() {
    OptimalEstimator<double> estimator;
    estimator.append(0, kSize);
    estimator.update(z_);
    for_each_edge([&](const Edge& edge) {
      if (add_pose(edge, estimator)) {
        estimator.append(newest(), kSize);
        // Chaining to an old pose is as costly in the present order as a loop closure is.
        if (edge.older() + 1 == newest()) return void(estimator.update(rows_of(edge, estimator)));
      }
      estimator.refactor(rows_of(edge, estimator), {newest()});
      if (!is_due_for_relinearizing(estimator, estimator.factor().nonzeros())) return;
      relinearize(estimator, kRoughly);
      note_relinearized(estimator, estimator.factor().nonzeros());
      ++result_.relinearizations;
    });
    note_online_result(estimator, estimator.factor().nonzeros());
    relinearize(estimator, kFully);
    return final_result();
  }

  ReplayResult<Dimension> with_inverse_schmidt() {
    InverseSchmidtEstimator<double> estimator;
    estimator.prepend(0, kSize);
    estimator.update(z_);
    for_each_edge([&](const Edge& edge) {
      if (add_pose(edge, estimator)) estimator.prepend(newest(), kSize);
      estimator.update(rows_of(edge, estimator), Partition::first(window_size()));
    });
    note_online_result(estimator, estimator.factor().nonzeros());
    return final_result();
  }

  ReplayResult<Dimension> with_rise() {
    TwoModeScheme<double> scheme;
    scheme.add(0, kSize);
    scheme.update(z_);
    for_each_edge([&](const Edge& edge) {
      if (edge.newer() > newest()) end_step(scheme);
      const bool is_new_pose = add_pose(edge, scheme);
      if (!scheme.in_window(edge.older())) {
        last_loop_ = newest();
        begin_relocalization(scheme);
      }
      if (is_new_pose) scheme.add(newest(), kSize);
      scheme.update(rows_of(edge, scheme));
    });
    note_online_result(scheme, scheme.nonzeros());
    scheme.finish();
    const std::shared_ptr<const PoseGraphProblem<Dimension>> problem = start_relinearizing(scheme, kFully);
    scheme.finish();
    points_ = problem->points();
    return final_result();
  }

 private:
  Key newest() const { return points_.size() - 1; }
  std::size_t window_size() const { return static_cast<std::size_t>(options_.window_poses); }
  Nanoseconds now_ns() const { return to_nanoseconds(options_.pose_period_s * static_cast<double>(newest())); }

  template <typename Step>
  void for_each_edge(Step step) {
    for (const Edge& edge : graph_.edges()) {
      step(edge);
      if (after_edge_) after_edge_();
    }
  }

  template <typename AnyEstimator>
  const Point& estimate(Key key, const AnyEstimator& estimator) {
    points_[key].delta = estimator.delta(key);
    return points_[key];
  }

  /// Returns whether the edge brings a new pose.
  template <typename AnyEstimator>
  bool add_pose(const Edge& edge, const AnyEstimator& estimator) {
    if (edge.newer() <= newest()) return false;
    corrections_ += estimator.delta(newest());
    points_.push_back({edge.predict(estimate(edge.older(), estimator).pose())});
    return true;
  }

  template <typename AnyEstimator>
  const Measurement<double>& rows_of(const Edge& edge, const AnyEstimator& estimator) {
    z_.clear();
    Graph::add_rows(edge, estimate(edge.from, estimator), estimate(edge.to, estimator), z_);
    ++edges_used_;
    return z_;
  }

  double per_edge(std::size_t nonzeros) const {
    return static_cast<double>(nonzeros) / static_cast<double>(edges_used_);
  }

  /// Reordering R never removes the fill-in that it has. Only a factor made anew from the edges does.
  template <typename AnyEstimator>
  bool is_due_for_relinearizing(const AnyEstimator& estimator, std::size_t nonzeros) const {
    constexpr double kMostGrowth = 1.5;
    return Graph::Geometry::angle(corrections_ + estimator.delta(newest())) > options_.relinearize_rad ||
           per_edge(nonzeros) > kMostGrowth * fresh_nonzeros_per_edge_;
  }

  template <typename AnyEstimator>
  void note_relinearized(const AnyEstimator& estimator, std::size_t nonzeros) {
    corrections_ = -estimator.delta(newest());
    fresh_nonzeros_per_edge_ = per_edge(nonzeros);
  }

  /// Gauss-Newton with a line search, from the estimate. Each pass makes the factor anew.
  void relinearize(OptimalEstimator<double>& estimator, Convergence convergence) {
    for (Key key = 0; key <= newest(); ++key) estimate(key, estimator);
    for (int pass = 0; pass < convergence.most_passes; ++pass) {
      estimator = OptimalEstimator<double>();
      for (Key key = 0; key <= newest(); ++key) {
        points_[key] = {points_[key].pose()};
        estimator.append(key, kSize);
      }
      estimator.refactor(graph_.linearize(points_, edges_used_), {newest()});
      if (graph_.descend(points_, estimator.factor(), edges_used_) <= convergence.least_gain) break;
    }
  }

  static void begin_relocalization(TwoModeScheme<double>& scheme) {
    if (scheme.mode() == Mode::kRelocalization) return;
    std::vector<Key> recent = scheme.window();
    std::sort(recent.rbegin(), recent.rend());
    scheme.begin_relocalization(recent);
  }

  std::shared_ptr<const PoseGraphProblem<Dimension>> start_relinearizing(TwoModeScheme<double>& scheme,
                                                                         Convergence convergence) {
    begin_relocalization(scheme);
    scheme.retire(scheme.window());
    auto problem = std::make_shared<const PoseGraphProblem<Dimension>>(graph_, points_, edges_used_, convergence);
    scheme.relinearize(now_ns(), problem);
    return problem;
  }

  /// All of the scheme's housekeeping, between the last edge of one pose and the first of the next.
  void end_step(TwoModeScheme<double>& scheme) {
    if (scheme.take_feedback(now_ns()) && std::exchange(relinearizing_, false)) {
      note_relinearized(scheme, scheme.nonzeros());
    }
    if (!scheme.backend_busy() && is_due_for_relinearizing(scheme, scheme.nonzeros())) {
      start_relinearizing(scheme, kRoughly);
      relinearizing_ = true;
      ++result_.relinearizations;
    }
    if (newest() + 1 >= window_size() && scheme.in_window(newest() + 1 - window_size())) {
      scheme.retire({newest() + 1 - window_size()});
    }
    const bool loops_have_ended = newest() > last_loop_ + 2 * window_size();
    if (scheme.mode() == Mode::kRelocalization && loops_have_ended) scheme.begin_exploration();
    scheme.run_backend(now_ns());
  }

  template <typename AnyEstimator>
  void note_online_result(const AnyEstimator& estimator, std::size_t nonzeros) {
    for (Key key = 0; key <= newest(); ++key) estimate(key, estimator);
    result_.online_chi_square = graph_.chi_square(points_, edges_used_);
    result_.nonzeros = nonzeros;
  }

  ReplayResult<Dimension> final_result() {
    result_.chi_square = graph_.chi_square(points_, edges_used_);
    result_.poses = graph_.world_poses(points_);
    return std::move(result_);
  }

  Graph graph_;
  ReplayOptions options_;
  std::function<void()> after_edge_;
  std::vector<Point> points_;
  std::size_t edges_used_ = 0;
  Measurement<double> z_;
  ReplayResult<Dimension> result_;
  Key last_loop_ = 0;
  typename Graph::Tangent corrections_ = Graph::Tangent::Zero();  ///< That each pose had while it was the newest.
  double fresh_nonzeros_per_edge_ = 2.0 * kSize * kSize;
  bool relinearizing_ = false;
};

}  // namespace detail

/// Replays a graph. The poses arrive by rising id, as far as the edges allow, each with its edges to earlier ones. A
/// new pose starts from the estimate of its predecessor, so of the graph's own poses only the first matters. The
/// optimal estimator and RISE end by relinearizing until they converge.
///
/// `after_edge` is called after each update, for timing or progress.
/// @throws InputError if the graph is empty or disconnected, or has an edge that cannot be used.
template <int Dimension>
ReplayResult<Dimension> replay(const PoseGraph<Dimension>& graph, const ReplayOptions& options = {},
                               std::function<void()> after_edge = {}) {
  options.validate();
  detail::Replay<Dimension> run(graph, options, std::move(after_edge));
  if (options.estimator == GraphEstimator::kOptimal) return run.with_optimal();
  return options.estimator == GraphEstimator::kRise ? run.with_rise() : run.with_inverse_schmidt();
}

}  // namespace rise
