#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "rise/factor/factor.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/slam/pose_graph.hpp"
#include "rise/slam/scheme_options.hpp"

namespace rise::detail {

/// A checked pose graph in the order of its replay, which does not depend on the order of its edges. Poses go by their
/// place in that order, and lie in the frame of the first.
///
/// A pose is `exp(delta) nominal`. With errors in the world frame, a turn of a whole stretch of the path is the same
/// delta for all its poses, so even a large loop closure is nearly linear.
template <int Dimension>
class OrderedGraph {
 public:
  using Geometry = PoseGeometry<Dimension>;
  using Pose = typename Geometry::Pose;
  using Tangent = typename Geometry::Tangent;
  using Jacobian = typename Geometry::Jacobian;

  struct Edge {
    Key from;
    Key to;
    Pose T_to_from;
    Jacobian weight;  ///< The square root of the information.

    Key newer() const { return std::max(from, to); }
    Key older() const { return std::min(from, to); }

    /// Where the newer pose is, by this edge alone.
    Pose predict(const Pose& older_pose) const { return older_pose * (from < to ? T_to_from.inverse() : T_to_from); }
  };

  /// A pose with the correction at which it is linearized.
  struct Point {
    Pose nominal = Pose::Identity();
    Tangent delta = Tangent::Zero();

    Pose pose() const { return Geometry::exp(delta) * nominal; }
  };

  explicit OrderedGraph(const PoseGraph<Dimension>& graph) : places_(arrival_places(graph)) {
    if (graph.edges.empty()) throw InputError("the graph has no edges");
    for (const auto& edge : graph.edges) {
      if (const std::string fault = edge_fault(edge); !fault.empty()) throw InputError(fault);
      const Jacobian weight = Cholesky<Jacobian::RowsAtCompileTime>(edge.information).L().transpose();
      edges_.push_back({place(edge.from), place(edge.to), edge.T_from_to.inverse(), weight});
    }
    for (const auto& [id, pose] : graph.poses) {
      if (!is_rigid(pose)) throw InputError("pose " + std::to_string(id) + " is not a rigid motion");
      if (place(id) == 0) T_world_first_ = pose;
    }
    std::sort(edges_.begin(), edges_.end(), comes_before);
  }

  /// By their newer pose; for each, the edge to the most recent other pose comes first.
  const std::vector<Edge>& edges() const { return edges_; }

  typename PoseGraph<Dimension>::Poses world_poses(const std::vector<Point>& points) const {
    typename PoseGraph<Dimension>::Poses poses;
    const Pose T_world_points = T_world_first_ * points.front().pose().inverse();
    for (const auto& [id, index] : places_) {
      poses.emplace_hint(poses.end(), id, T_world_points * points[static_cast<std::size_t>(index)].pose());
    }
    return poses;
  }

  /// Holds the first pose in place. No edge tells where it is, so the weight changes no estimate.
  static void add_anchor(const Point& first, Measurement<double>& z) {
    constexpr double kWeight = 1e3;
    z.add_rows(Tangent(-kWeight * first.delta)).add(0, Jacobian(kWeight * Jacobian::Identity()));
  }

  static void add_rows(const Edge& edge, const Point& from, const Point& to, Measurement<double>& z) {
    const Pose T_world_to = to.pose();
    Jacobian derivative;
    const Tangent error = Geometry::error(edge.T_to_from * from.pose().inverse() * T_world_to, &derivative);
    const Jacobian H = edge.weight * derivative * Geometry::adjoint(T_world_to.inverse());
    z.add_rows(Tangent(-edge.weight * error));
    z.add(edge.from, Jacobian(-H * Geometry::left_jacobian(from.delta)));
    z.add(edge.to, Jacobian(H * Geometry::left_jacobian(to.delta)));
  }

  /// The anchor and the first `edge_count` edges.
  Measurement<double> linearize(const std::vector<Point>& points, std::size_t edge_count) const {
    Measurement<double> z;
    add_anchor(points.front(), z);
    for (std::size_t index = 0; index < edge_count; ++index) {
      add_rows(edges_[index], points[edges_[index].from], points[edges_[index].to], z);
    }
    return z;
  }

  double chi_square(const std::vector<Point>& points, std::size_t edge_count) const {
    std::vector<Pose> poses;
    poses.reserve(points.size());
    for (const Point& point : points) poses.push_back(point.pose());
    double sum = 0;
    for (std::size_t index = 0; index < edge_count; ++index) {
      const Edge& edge = edges_[index];
      sum +=
          (edge.weight * Geometry::error(edge.T_to_from * poses[edge.from].inverse() * poses[edge.to])).squaredNorm();
    }
    return sum;
  }

  /// Moves the points toward the corrections in `target`, by the longest of 1, 1/2, 1/4, ... of the way that lowers
  /// the chi-square. Returns the share by which it fell.
  double descend(std::vector<Point>& points, const Factor<double>& target, std::size_t edge_count) const {
    constexpr int kMostHalvings = 20;
    const double before = chi_square(points, edge_count);
    std::vector<Point> trial = points;
    for (Key key = 0; key < trial.size(); ++key) trial[key].delta = target.delta(key);
    for (int halving = 0; halving < kMostHalvings; ++halving) {
      if (const double after = chi_square(trial, edge_count); after < before) {
        points.swap(trial);
        return (before - after) / (before + kNegligibleChiSquare);
      }
      for (Key key = 0; key < trial.size(); ++key) trial[key].delta = (trial[key].delta + points[key].delta) / 2;
    }
    return 0;
  }

 private:
  static constexpr double kNegligibleChiSquare = 1e-6;

  static bool comes_before(const Edge& a, const Edge& b) {
    if (a.from != b.from || a.to != b.to) {
      return std::tuple(a.newer(), b.older(), a.from) < std::tuple(b.newer(), a.older(), b.from);
    }
    const auto less = [](const auto& x, const auto& y) {
      return std::lexicographical_compare(x.data(), x.data() + x.size(), y.data(), y.data() + y.size());
    };
    return a.weight != b.weight ? less(b.weight, a.weight) : less(a.T_to_from.matrix(), b.T_to_from.matrix());
  }

  Key place(Key id) const {
    const auto found = places_.find(id);
    if (found == places_.end()) throw InputError(disconnection(id, places_.begin()->first));
    return static_cast<Key>(found->second);
  }

  std::map<Key, int> places_;
  std::vector<Edge> edges_;
  Pose T_world_first_ = Pose::Identity();
};

/// When Gauss-Newton stops.
struct Convergence {
  double least_gain;  ///< The share of the chi-square that a pass must remove to earn another.
  int most_passes;
};

/// The first edges of a graph, for the backend of a TwoModeScheme to relinearize. It keeps the best point so far and
/// linearizes there, which makes the backend's passes a Gauss-Newton method with a line search.
template <int Dimension>
class PoseGraphProblem : public NonlinearProblem<double> {
 public:
  using Graph = OrderedGraph<Dimension>;

  PoseGraphProblem(const Graph& graph, std::vector<typename Graph::Point> points, std::size_t edge_count,
                   Convergence convergence)
      : graph_(graph), points_(std::move(points)), edge_count_(edge_count), convergence_(convergence) {}

  void linearize(const Factor<double>& estimate, RowStore<double>& rows) const override {
    if (!std::exchange(started_, true)) {
      for (Key key = 0; key < points_.size(); ++key) points_[key].delta = estimate.delta(key);
    }
    const auto delta_of = [this](Key key, int) { return points_[key].delta.data(); };
    store_measurement(graph_.linearize(points_, edge_count_), delta_of, rows);
  }

  bool needs_another_pass(const Factor<double>& /*before*/, const Factor<double>& after, int pass) const override {
    return graph_.descend(points_, after, edge_count_) > convergence_.least_gain && pass < convergence_.most_passes;
  }

  /// The best point, once the run is over.
  const std::vector<typename Graph::Point>& points() const { return points_; }

 private:
  const Graph& graph_;
  mutable std::vector<typename Graph::Point> points_;
  mutable bool started_ = false;
  std::size_t edge_count_;
  Convergence convergence_;
};

}  // namespace rise::detail
