// The chi-square that Ceres reaches on g2o pose graphs, to hold beside that of the example pose_graph.
//
//     ceres_comparison FILE.g2o...
//
// Ceres runs Levenberg-Marquardt with automatic derivatives on g2o's error, from two starts: the file's vertices, and
// the chain of odometry edges, which is where the replay starts.

#include <iostream>

#ifdef RISE_HAVE_CERES

#include <ceres/ceres.h>

#include <array>
#include <map>
#include <variant>
#include <vector>

#include "rise/io/g2o.hpp"
#include "rise/slam/detail/ordered_graph.hpp"

namespace {

// x, y, angle; or x, y, z, qx, qy, qz, qw.
using Parameters = std::array<double, 7>;

Parameters to_parameters(const Eigen::Isometry2d& pose) {
  return {pose(0, 2), pose(1, 2), std::atan2(pose(1, 0), pose(0, 0))};
}

Parameters to_parameters(const Eigen::Isometry3d& pose) {
  const Eigen::Quaterniond rotation(Eigen::Matrix3d(pose.linear()));
  return {pose(0, 3), pose(1, 3), pose(2, 3), rotation.x(), rotation.y(), rotation.z(), rotation.w()};
}

template <int Dimension>
struct EdgeCost {
  static constexpr int kResiduals = 3 * (Dimension - 1);
  static constexpr int kParameters = Dimension == 2 ? 3 : 7;

  template <typename T>
  bool operator()(const T* from, const T* to, T* residuals) const {
    Eigen::Matrix<T, kResiduals, 1> error;
    if constexpr (Dimension == 2) {
      using Vector = Eigen::Matrix<T, 2, 1>;
      const Vector relative = Eigen::Rotation2D<T>(-from[2]) * (Vector(to) - Vector(from));
      const T angle = to[2] - from[2] - measured[2];
      error << Eigen::Rotation2D<T>(T(-measured[2])) * (relative - Vector(T(measured[0]), T(measured[1]))),
          atan2(sin(angle), cos(angle));
    } else {
      using Vector = Eigen::Matrix<T, 3, 1>;
      const Eigen::Quaternion<T> from_inverse = Eigen::Quaternion<T>(from + 3).conjugate();
      const Eigen::Quaternion<T> measured_inverse = Eigen::Quaterniond(&measured[3]).conjugate().template cast<T>();
      const Eigen::Quaternion<T> rotation = measured_inverse * from_inverse * Eigen::Quaternion<T>(to + 3);
      const Vector relative = from_inverse * Vector(Vector(to) - Vector(from));
      error << measured_inverse * Vector(relative - Eigen::Vector3d(measured.data()).template cast<T>()),
          T(rotation.w() < 0.0 ? -1 : 1) * rotation.vec();
    }
    Eigen::Map<Eigen::Matrix<T, kResiduals, 1>>{residuals} = weight * error;
    return true;
  }

  Parameters measured;
  Eigen::Matrix<double, kResiduals, kResiduals> weight;
};

template <int Dimension>
void solve(const rise::PoseGraph<Dimension>& graph, const typename rise::PoseGraph<Dimension>::Poses& start,
           const char* name) {
  using Cost = EdgeCost<Dimension>;
  std::map<rise::Key, Parameters> poses;
  ceres::Problem problem;
  for (const auto& [id, pose] : start) {
    poses[id] = to_parameters(pose);
    problem.AddParameterBlock(poses[id].data(), Cost::kParameters);
    if (Dimension == 2) continue;
    problem.SetManifold(poses[id].data(),
                        new ceres::ProductManifold<ceres::EuclideanManifold<3>, ceres::EigenQuaternionManifold>());
  }
  for (const auto& edge : graph.edges) {
    auto* cost = new Cost{to_parameters(edge.T_from_to), edge.information.llt().matrixU()};
    problem.AddResidualBlock(
        new ceres::AutoDiffCostFunction<Cost, Cost::kResiduals, Cost::kParameters, Cost::kParameters>(cost), nullptr,
        poses.at(edge.from).data(), poses.at(edge.to).data());
  }
  problem.SetParameterBlockConstant(poses.begin()->second.data());
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.max_num_iterations = 2000;
  options.function_tolerance = 1e-10;
  options.parameter_tolerance = 1e-12;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  std::cout << "  from " << name << ": chi-square " << 2 * summary.initial_cost << " (by rise "
            << rise::chi_square(graph, start) << ") falls to " << 2 * summary.final_cost << " in "
            << summary.iterations.size() << " iterations, " << ceres::TerminationTypeToString(summary.termination_type)
            << '\n';
}

template <int Dimension>
void compare(const rise::PoseGraph<Dimension>& graph) {
  const rise::detail::OrderedGraph<Dimension> ordered(graph);
  std::vector<typename rise::detail::OrderedGraph<Dimension>::Pose> chain(1);
  for (const auto& edge : ordered.edges()) {
    if (edge.newer() == chain.size()) chain.push_back(edge.predict(chain[edge.older()]));
  }
  solve(graph, ordered.world_poses([&chain](rise::Key place) { return chain[place]; }), "odometry");
  if (graph.poses.size() == chain.size()) solve(graph, graph.poses, "vertices");
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 2) throw rise::InputError("usage: ceres_comparison FILE.g2o...");
  for (int index = 1; index < argc; ++index) {
    std::cout << argv[index] << '\n';
    std::visit([](const auto& graph) { compare(graph); }, rise::io::read_g2o(argv[index]));
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}

#else

int main() {
  std::cerr << "ceres_comparison was built without Ceres; install libceres-dev and configure again\n";
  return 1;
}

#endif
