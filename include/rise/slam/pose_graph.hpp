#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/key.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/slam/detail/edge_error.hpp"

namespace rise {

/// Poses in the plane (2) or in space (3), and measurements of one pose from another. The conventions are g2o's.
template <int Dimension>
struct PoseGraph {
  static_assert(Dimension == 2 || Dimension == 3, "a pose graph lies in the plane or in space");

  /// A rigid motion.
  using Pose = Eigen::Transform<double, Dimension, Eigen::Isometry>;

  /// `T_world_pose` by id.
  using Poses = std::map<Key, Pose>;

  /// Of the error `T_from_to^-1 T_world_from^-1 T_world_to`, written as its translation and then its angle, or in space
  /// the vector part of its quaternion.
  using Information = Eigen::Matrix<double, 3 * (Dimension - 1), 3 * (Dimension - 1)>;

  /// A relative measurement.
  struct Edge {
    Key from = 0;
    Key to = 0;
    Pose T_from_to = Pose::Identity();
    Information information = Information::Identity();
  };

  Poses poses;  ///< First guesses, of all poses, some or none.
  std::vector<Edge> edges;
};

/// The sum of the edges' squared, weighted errors at these poses.
template <int Dimension>
double chi_square(const PoseGraph<Dimension>& graph, const typename PoseGraph<Dimension>::Poses& poses) {
  const auto pose = [&poses](Key id) -> const typename PoseGraph<Dimension>::Pose& {
    const auto found = poses.find(id);
    if (found == poses.end()) throw InputError("pose " + std::to_string(id) + " has an edge but no value; give one");
    return found->second;
  };
  double sum = 0;
  for (const auto& edge : graph.edges) {
    const typename detail::RigidPose<Dimension>::Tangent error =
        detail::g2o_error(detail::RigidPose<Dimension>((pose(edge.from) * edge.T_from_to).inverse() * pose(edge.to)));
    sum += error.dot(edge.information * error);
  }
  return sum;
}

namespace detail {

template <typename Pose>
bool is_rigid(const Pose& pose) {
  return pose.translation().allFinite() && pose.linear().isUnitary(1e-6) && pose.linear().determinant() > 0;
}

/// Why an edge cannot be used, or nothing.
template <typename Edge>
std::string edge_fault(const Edge& edge) {
  const auto name = [&edge] { return "the edge from " + std::to_string(edge.from) + " to " + std::to_string(edge.to); };
  if (edge.from == edge.to) return name() + " joins a pose to itself; remove it";
  if (!is_rigid(edge.T_from_to)) return name() + " is not a rigid motion";
  if (!edge.information.allFinite() || !edge.information.isApprox(edge.information.transpose(), 1e-6) ||
      !Cholesky<decltype(Edge::information)::RowsAtCompileTime>(edge.information).is_positive_definite()) {
    return "the information matrix of " + name() + " is not positive definite";
  }
  return {};
}

/// The place of each pose that the edges tie to the one with the lowest id, in the order in which a replay meets them:
/// always the lowest id that has an edge to a pose already met.
template <int Dimension>
std::map<Key, int> arrival_places(const PoseGraph<Dimension>& graph) {
  std::map<Key, std::vector<Key>> neighbours;
  for (const auto& edge : graph.edges) {
    neighbours[edge.from].push_back(edge.to);
    neighbours[edge.to].push_back(edge.from);
  }
  std::map<Key, int> places;
  if (neighbours.empty()) return places;
  for (std::set<Key> waiting{neighbours.begin()->first}; !waiting.empty();) {
    const Key id = waiting.extract(waiting.begin()).value();
    places.emplace(id, static_cast<int>(places.size()));
    for (const Key neighbour : neighbours[id]) {
      if (places.count(neighbour) == 0) waiting.insert(neighbour);
    }
  }
  return places;
}

inline std::string disconnection(Key id, Key first) {
  return "the graph is disconnected: no chain of edges joins pose " + std::to_string(id) + " to pose " +
         std::to_string(first) + "; add an edge, or split the graph";
}

}  // namespace detail
}  // namespace rise
