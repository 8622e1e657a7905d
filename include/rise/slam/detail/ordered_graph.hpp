#pragma once

#include <algorithm>
#include <cstddef>
#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "rise/slam/detail/edge_error.hpp"
#include "rise/slam/pose_graph.hpp"

namespace rise::detail {

/// A checked pose graph in the order of its replay, which does not depend on the order of its edges. Poses go by their
/// place in that order, and lie in the frame of the first.
template <int Dimension>
class OrderedGraph {
 public:
  using Pose = RigidPose<Dimension>;

  struct Edge {
    Key from;
    Key to;
    const typename PoseGraph<Dimension>::Edge* given;

    Key newer() const { return std::max(from, to); }
    Key older() const { return std::min(from, to); }

    /// Where the newer pose is, by this edge alone.
    Pose predict(const Pose& older_pose) const {
      return older_pose * (from < to ? Pose(given->T_from_to) : Pose(given->T_from_to).inverse());
    }
  };

  /// The graph must outlive it.
  explicit OrderedGraph(const PoseGraph<Dimension>& graph) : places_(arrival_places(graph)) {
    if (graph.edges.empty()) throw InputError("the graph has no edges");
    for (const auto& edge : graph.edges) {
      if (const std::string fault = edge_fault(edge); !fault.empty()) throw InputError(fault);
      edges_.push_back({place(edge.from), place(edge.to), &edge});
    }
    for (const auto& [id, pose] : graph.poses) {
      if (!is_rigid(pose)) throw InputError("pose " + std::to_string(id) + " is not a rigid motion");
      if (place(id) == 0) T_world_first_ = Pose(pose);
    }
    std::sort(edges_.begin(), edges_.end(), comes_before);
  }

  /// By their newer pose; for each, the edge to the most recent other pose comes first.
  const std::vector<Edge>& edges() const { return edges_; }

  /// The poses by their ids, from `pose_at(place)`.
  template <typename PoseAt>
  typename PoseGraph<Dimension>::Poses world_poses(PoseAt pose_at) const {
    typename PoseGraph<Dimension>::Poses poses;
    const Pose T_world_replay = T_world_first_ * pose_at(0).inverse();
    for (const auto& [id, index] : places_) {
      poses.emplace_hint(poses.end(), id, (T_world_replay * pose_at(static_cast<Key>(index))).isometry());
    }
    return poses;
  }

 private:
  static bool comes_before(const Edge& a, const Edge& b) {
    if (a.from != b.from || a.to != b.to) {
      return std::tuple(a.newer(), b.older(), a.from) < std::tuple(b.newer(), a.older(), b.from);
    }
    const auto less = [](const auto& x, const auto& y) {
      return std::lexicographical_compare(x.data(), x.data() + x.size(), y.data(), y.data() + y.size());
    };
    return a.given->information != b.given->information
               ? less(b.given->information, a.given->information)
               : less(a.given->T_from_to.matrix(), b.given->T_from_to.matrix());
  }

  Key place(Key id) const {
    const auto found = places_.find(id);
    if (found == places_.end()) throw InputError(disconnection(id, places_.begin()->first));
    return static_cast<Key>(found->second);
  }

  std::map<Key, int> places_;
  std::vector<Edge> edges_;
  Pose T_world_first_;
};

}  // namespace rise::detail
