#include "pose_graph/graphs.hpp"
#include "rise/slam/detail/ordered_graph.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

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
