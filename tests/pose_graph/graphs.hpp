#pragma once

#include "rise/sim/random.hpp"
#include "rise/slam/pose_graph.hpp"

namespace rise::test {

template <int Dimension>
typename detail::RigidPose<Dimension>::Tangent random_tangent(sim::Random& random, double sigma) {
  return sigma * random.normal_vector<3 * (Dimension - 1)>();
}

/// Laps of a ring of 40 poses, with the true poses as the graph's. Loops close for half of each later lap, so a replay
/// changes its mode several times. The ids have gaps, and some edges point backwards.
template <int Dimension>
PoseGraph<Dimension> ring_graph(int laps, double sigma) {
  using Pose = detail::RigidPose<Dimension>;
  constexpr Key kLap = 40;
  sim::Random random(1);
  PoseGraph<Dimension> graph;
  const auto id = [](Key index) { return 100 + 3 * index; };
  const auto measure = [&](Key from, Key to) {
    typename PoseGraph<Dimension>::Edge edge{id(from), id(to)};
    edge.T_from_to = graph.poses[id(from)].inverse() * graph.poses[id(to)] *
                     Pose::exp(random_tangent<Dimension>(random, sigma)).isometry();
    edge.information /= sigma * sigma;
    if (Dimension == 3) edge.information.diagonal().template tail<3>() *= 4;  // A quaternion holds half the angle.
    graph.edges.push_back(edge);
  };
  typename Pose::Tangent stride = Pose::Tangent::Unit(0);
  stride(stride.size() - 1) = 6.283 / kLap;
  graph.poses[id(0)] = Pose::exp(random_tangent<Dimension>(random, 1)).isometry();
  for (Key index = 1; index < static_cast<Key>(laps) * kLap; ++index) {
    graph.poses[id(index)] = graph.poses[id(index - 1)] * Pose::exp(stride).isometry();
    index % 7 == 0 ? measure(index, index - 1) : measure(index - 1, index);
    if (index % 5 == 4) measure(index - 3, index);
    if (index >= kLap && index % kLap < kLap / 3) measure(index, index - kLap);
  }
  return graph;
}

}  // namespace rise::test
