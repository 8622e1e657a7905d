#pragma once

/// @file
/// Solves a pose graph as it would have arrived, a pose at a time, with one of the three estimators.
///
///     const rise::ReplayResult<2> result = rise::replay(graph, {rise::GraphEstimator::kRise});

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <utility>

#include "rise/detail/message.hpp"
#include "rise/estimators/optimal_estimator.hpp"
#include "rise/estimators/schmidt_estimator.hpp"
#include "rise/nonlinear/residuals.hpp"
#include "rise/nonlinear/smoother.hpp"
#include "rise/slam/detail/ordered_graph.hpp"
#include "rise/slam/pose_graph.hpp"

namespace rise {

/// What replays a pose graph.
using GraphEstimator = SmootherEstimator;

/// How to replay a pose graph.
struct ReplayOptions {
  GraphEstimator estimator = GraphEstimator::kOptimal;
  int window_poses = 10;  ///< The x1 of ISE and RISE.

  /// A relinearization comes early, as far as the smoother's budget allows, once the corrections of the newest pose
  /// have added up to a turn this large. That is a batch solution, so ISE never does it.
  double relinearize_rad = 0.05;

  double pose_period_s = 0.1;  ///< The time from pose to pose. A run of the backend is taken to last 0.1 s.

  Loss loop_loss = {};  ///< Of every edge but the one by which a pose arrives.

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

/// Replays a graph. The poses arrive by rising id, as far as the edges allow, each with its edges to earlier ones. A
/// new pose starts from the estimate of its predecessor, so of the graph's own poses only the first matters. The
/// optimal estimator and RISE end by relinearizing until they converge.
///
/// `after_edge` is called once for each edge, after the step that has taken all of its pose's edges.
/// @throws InputError if the graph is empty or disconnected, or has an edge that cannot be used.
template <int Dimension>
ReplayResult<Dimension> replay(const PoseGraph<Dimension>& graph, const ReplayOptions& options = {},
                               const std::function<void()>& after_edge = {}) {
  using Pose = detail::RigidPose<Dimension>;
  using Id = Variable<Pose>;
  options.validate();
  const detail::OrderedGraph<Dimension> ordered(graph);
  SmootherOptions<double> settings;
  settings.estimator = options.estimator;
  settings.window_steps = std::min(options.window_poses, 100'000'000);
  settings.backend_delay_steps = static_cast<int>(std::ceil(0.1 / options.pose_period_s));
  Smoother<double> smoother(settings);
  // No edge tells where the first pose is, so this sigma changes no estimate.
  smoother.add_residual(residuals::prior(Pose()), Noise::sigma(1e-3), smoother.add(0, Pose()));

  ReplayResult<Dimension> result;
  Eigen::Matrix<double, 2 * Dimension - 3, 1> turned_rad = decltype(turned_rad)::Zero();
  for (auto edge = ordered.edges().begin(); edge != ordered.edges().end();) {
    const auto first = edge;
    const Pose guess = first->predict(smoother.estimate(Id(first->older())));
    const Id pose = smoother.add(first->newer(), guess);
    for (; edge != ordered.edges().end() && edge->newer() == pose.key; ++edge) {
      const Noise noise = Noise::information(edge->given->information);
      smoother.add_residual(detail::EdgeError<Dimension>{Pose(edge->given->T_from_to).inverse()},
                            edge == first ? noise : noise.with(options.loop_loss), Id(edge->from), Id(edge->to));
      // ISE never relinearizes, so each edge is linearized where the ones before it have left the poses.
      if (options.estimator == GraphEstimator::kInverseSchmidt) smoother.step();
    }
    if (smoother.step()) {
      ++result.relinearizations;
      turned_rad.setZero();
    } else {
      turned_rad += Manifold<Pose>::minus(smoother.estimate(pose), guess).template tail<2 * Dimension - 3>();
    }
    if (turned_rad.norm() > options.relinearize_rad) smoother.hasten_relinearization();
    for (auto taken = first; after_edge && taken != edge; ++taken) after_edge();
  }

  const auto estimate = [&smoother](Key place) { return smoother.estimate(Id(place)); };
  result.nonzeros = smoother.nonzeros();
  result.online_chi_square = chi_square(graph, ordered.world_poses(estimate));
  if (options.estimator != GraphEstimator::kInverseSchmidt) smoother.finish();
  result.poses = ordered.world_poses(estimate);
  result.chi_square = chi_square(graph, result.poses);
  return result;
}

}  // namespace rise
