#include "pose_graph/graphs.hpp"
#include "rise/estimators/jacobian_check.hpp"
#include "rise/slam/detail/pose_graph_problem.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

template <int Dimension>
void check_edge_jacobians(double angle_rad) {
  using Graph = detail::OrderedGraph<Dimension>;
  using Geometry = typename Graph::Geometry;
  sim::Random random(3);
  const auto random_point = [&] {
    typename Graph::Point point{Geometry::exp(random_tangent<Dimension>(random, 2)),
                                random_tangent<Dimension>(random, 2)};
    point.delta.template tail<Geometry::kAngles>() *= angle_rad / Geometry::angle(point.delta);
    return point;
  };
  const std::vector<typename Graph::Point> points{random_point(), random_point()};
  const typename Graph::Edge edge{
      0, 1, Geometry::exp(random_tangent<Dimension>(random, 0.5)) * points[1].pose().inverse() * points[0].pose(),
      Graph::Jacobian::Identity() + Graph::Jacobian::Constant(0.3)};
  Measurement<double> z;
  Graph::add_rows(edge, points[0], points[1], z);
  for (const auto& term : z.terms(0)) {
    const auto predict = [&](const Eigen::VectorXd& step) -> Eigen::VectorXd {
      std::vector<typename Graph::Point> moved = points;
      moved[term.key].delta += step;
      Measurement<double> at_step;
      Graph::add_rows(edge, moved[0], moved[1], at_step);
      return -at_step.residual(0);
    };
    CHECK(check_jacobian(predict, z.jacobian(0, term)).worst_error < 1e-8);
  }
}

TEST_CASE("an edge's Jacobians match finite differences", "[pose_graph]") {
  const double angle_rad = GENERATE(0.0, 1e-5, 0.7, 3.141592653589793, 5.0);
  check_edge_jacobians<2>(angle_rad);
  check_edge_jacobians<3>(angle_rad);
}

TEST_CASE("the exponential moves along an arc", "[pose_graph]") {
  const double angle = GENERATE(1e-5, 0.7, 3.141592653589793, 9.0);
  const Eigen::Isometry2d planar = detail::PoseGeometry<2>::exp({angle, 0, angle});
  CHECK((planar.translation() - Eigen::Vector2d(std::sin(angle), 1 - std::cos(angle))).norm() < 1e-13);
  CHECK((planar.linear() - Eigen::Rotation2Dd(angle).toRotationMatrix()).norm() < 1e-13);
  const Eigen::Isometry3d spatial = detail::PoseGeometry<3>::exp({angle, 0, 2, 0, 0, angle});
  CHECK((spatial.translation() - Eigen::Vector3d(std::sin(angle), 1 - std::cos(angle), 2)).norm() < 1e-13);
  CHECK((spatial.linear().topLeftCorner<2, 2>() - planar.linear()).norm() < 1e-13);
}

TEST_CASE("a graph that cannot be replayed is refused", "[pose_graph]") {
  PoseGraph<2> graph = ring_graph<2>(1, 0.01);
  const auto refuses = [&](const std::string& cause) {
    CHECK_THROWS_WITH(detail::OrderedGraph<2>(graph), ContainsSubstring(cause));
  };
  SECTION("no edges") { graph.edges.clear(), refuses("no edges"); }
  SECTION("two parts") { graph.edges.push_back({900, 901}), refuses("joins pose 900 to pose 100"); }
  SECTION("a scale") { graph.edges[0].T_from_to.linear() *= 2, refuses("not a rigid motion"); }
  SECTION("a NaN") { graph.poses[100].translation().x() = NAN, refuses("pose 100 is not"); }
  SECTION("no weight") { graph.edges[0].information(2, 2) = 0, refuses("not positive definite"); }
  SECTION("no value") { CHECK_THROWS_WITH(chi_square(graph, {}), ContainsSubstring("has an edge but no value")); }
}

}  // namespace
}  // namespace rise::test
