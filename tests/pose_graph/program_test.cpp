// The g2o reader, and the replay through the example pose_graph.

#include <algorithm>
#include <random>
#include <string>

#include "pose_graph/graphs.hpp"
#include "rise/estimators/chi_square.hpp"
#include "rise/io/g2o.hpp"
#include "support/catch.hpp"
#include "support/process.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

struct Replayed : Outcome {
  explicit Replayed(const std::filesystem::path& file, Arguments options = {}) {
    const Scratch scratch;
    options.insert(options.end(), {file, "--out", scratch / "poses"});
    Outcome::operator=(run_program(RISE_PROGRAM_POSE_GRAPH, options));
    if (status == 0) poses = read_text(scratch / "poses");
  }

  double chi_square() const {
    require_success(*this);
    return figure_after("chi-square", out);
  }

  std::string poses;
};

template <int Dimension>
void check_replays() {
  const Scratch scratch;
  PoseGraph<Dimension> graph = ring_graph<Dimension>(4, 0.02);
  io::write_g2o(scratch / "ring.g2o", graph);
  const Replayed optimal(scratch / "ring.g2o");
  const Replayed rise(scratch / "ring.g2o", {"--estimator", "rise", "--window", "4"});
  const Replayed ise(scratch / "ring.g2o", {"--estimator", "ise"});

  // At the optimum, the chi-square has as many degrees of freedom as the edges have to spare.
  const double freedom = 3.0 * (Dimension - 1) * static_cast<double>(graph.edges.size() + 1 - graph.poses.size());
  CHECK(optimal.chi_square() > chi_square_quantile(0.001, freedom));
  CHECK(optimal.chi_square() < chi_square_quantile(0.999, freedom));
  CHECK_THAT(rise.chi_square(), WithinRel(optimal.chi_square(), 1e-5));
  CHECK(ise.chi_square() > optimal.chi_square());
  CHECK_THAT(Replayed(scratch / "ring.g2o", {"--estimator", "ise", "--window", "1000"}).chi_square(),
             WithinRel(optimal.chi_square(), 0.2));

  // The file holds the poses that have that chi-square, and the first has not moved.
  io::write_g2o(scratch / "edges.g2o", PoseGraph<Dimension>{{}, graph.edges});
  const auto solved = std::get<PoseGraph<Dimension>>(
      io::read_g2o(scratch.write("solved.g2o", optimal.poses + read_text(scratch / "edges.g2o"))));
  CHECK_THAT(chi_square(graph, solved.poses), WithinRel(optimal.chi_square(), 1e-5));
  CHECK(solved.poses.at(100).isApprox(graph.poses.at(100), 1e-9));
  CHECK(Replayed(scratch / "edges.g2o").chi_square() == optimal.chi_square());

  std::vector<std::string> lines = read_lines(scratch / "ring.g2o");
  std::shuffle(lines.begin(), lines.end(), std::mt19937(1));
  std::string shuffled;
  for (const std::string& line : lines) shuffled += line + '\n';
  CHECK(Replayed(scratch.write("shuffled.g2o", shuffled), {"--estimator", "rise", "--window", "4"}).poses ==
        rise.poses);
}

TEST_CASE("the replays of a graph in the plane agree", "[pose_graph]") { check_replays<2>(); }
TEST_CASE("the replays of a graph in space agree", "[pose_graph]") { check_replays<3>(); }

TEST_CASE("a graph need not be a chain", "[pose_graph]") {
  const Scratch scratch;
  std::string star = "EDGE_SE2 1 2 0 1 0 1 0 0 1 0 1\n";
  for (int leaf = 0; leaf < 30; ++leaf) {
    star += "EDGE_SE2 99 " + std::to_string(leaf) + " 0 " + std::to_string(leaf) + " 0 1 0 0 1 0 1\n";
  }
  const std::string estimator = GENERATE("optimal", "ise", "rise");
  CHECK(Replayed(scratch.write("star.g2o", star), {"--window", "2", "--estimator", estimator}).chi_square() < 1e-12);
}

TEST_CASE("a g2o file may have comments, tabs, a mark, CRLF and a fixed pose", "[pose_graph]") {
  const Scratch scratch;
  const PoseGraph<2> graph =
      std::get<0>(io::read_g2o(scratch.write("a.g2o",
                                             "\xEF\xBB\xBF# title\r\n\r\n  EDGE_SE2\t7 3  1,5 +2 0.25 4 1 2 5 3 6 # "
                                             "odometry\r\nFIX 3\r\nVERTEX_SE2 3 1 2 3")));
  REQUIRE(graph.edges.size() == 1);
  CHECK((graph.edges[0].from == 7 && graph.edges[0].to == 3));
  CHECK(graph.edges[0].T_from_to.translation() == Eigen::Vector2d(1.5, 2));
  CHECK(graph.edges[0].T_from_to(1, 0) == Approx(std::sin(0.25)));
  CHECK(graph.edges[0].information == Eigen::Matrix3d{{4, 1, 2}, {1, 5, 3}, {2, 3, 6}});
  CHECK(graph.poses.at(3).translation() == Eigen::Vector2d(1, 2));
}

TEST_CASE("a fixed pose stays, parameters are skipped, and an edge may measure the position alone", "[pose_graph]") {
  const Scratch scratch;
  const Replayed replayed(scratch.write("a.g2o",
                                        "PARAMS_SE2OFFSET 0 0 0 0\nVERTEX_SE2 0 9 9 1\nVERTEX_SE2 2 5 6 0\nFIX 2\n"
                                        "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\n"
                                        "EDGE_SE2 0 2 2.3 0 2 1 0 0 1 0 0\n"));
  CHECK(replayed.chi_square() == Approx(0.03));
  const auto solved = std::get<0>(io::read_g2o(
      scratch.write("b.g2o", replayed.poses + "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\n")));
  CHECK(solved.poses.at(2).translation().isApprox(Eigen::Vector2d(5, 6), 1e-9));
  CHECK(solved.poses.at(0).translation().isApprox(Eigen::Vector2d(2.8, 6), 1e-6));
}

TEST_CASE("a result replaces an earlier one, and no other file", "[pose_graph]") {
  const Scratch scratch;
  const std::string graph = scratch.write("a.g2o", "EDGE_SE2 0 100000 1 0 0.5 1 0 0 1 0 1\n");
  for (int run = 0; run < 2; ++run)
    require_success(run_program(RISE_PROGRAM_POSE_GRAPH, {graph, "--out", scratch / "b"}));
  for (const char* own : {"notes", "VERTEX_SE2 0 1.50 0 0\n", "VERTEX_SE2 0 1 0 0\nEDGE_SE2 0 1\n"}) {
    CHECK(run_program(RISE_PROGRAM_POSE_GRAPH, {graph, "--out", scratch.write("b", own)}).status == 2);
    CHECK(read_text(scratch / "b") == own);
  }
}

TEST_CASE("a bad g2o file gets status 2, its line and the cause", "[pose_graph]") {
  const std::string good = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n";
  const std::vector<std::pair<std::string, std::string>> files{
      {good + "EDGE_SE2_XY 0 1 1 0 1 0 1", "line 2: unknown tag 'EDGE_SE2_XY'"},
      {good + "EDGE_SE2 1 2 1 0 0 1 2 0 1 0 1", "line 2: the information matrix of the edge from 1 to 2 is not"},
      {good + "\nEDGE_SE2 5 6 1 0 0 1 0 0 1 0 1", "line 3: the graph is disconnected"},
      {"VERTEX_SE2 4 0 0 0\n" + good, "line 1: the graph is disconnected: no chain of edges joins pose 4"},
      {good + "EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "line 2: the edge from 1 to 1 joins a pose to itself"},
      {good + "EDGE_SE2 1 2 1 0", "line 2: EDGE_SE2 has 4 values; it needs 11"},
      {good + "VERTEX_SE2 1 nan 0 0", "line 2: 'nan' is not a number"},
      {good + "VERTEX_SE2 -1 0 0 0", "line 2: '-1' is not an id"},
      {good + "VERTEX_SE2 1 0 0 0\nVERTEX_SE2 1 0 0 0", "line 3: pose 1 has a second vertex line"},
      {good + "VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "line 2: the file mixes"},
      {good + "FIX 0 1", "line 2: a second pose is fixed"},
      {"VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0", "line 1: the quaternion has length 0.000"},
      {"VERTEX_SE2 1 0 0 0", "has no edges"},
      {"", "has no edges"},
  };
  const Scratch scratch;
  for (const auto& [text, cause] : files) {
    const Replayed replayed(scratch.write("bad.g2o", text));
    CHECK(replayed.status == 2);
    CHECK_THAT(replayed.error, ContainsSubstring(cause));
  }
  CHECK(Replayed(scratch / "absent.g2o").status == 2);
  CHECK_THAT(Replayed(scratch.write("a.g2o", good), {"--window", "1"}).error, ContainsSubstring("window_poses is 1"));

  std::string large;
  for (std::size_t line = 0; line <= io::kMaxG2oElements; ++line) {
    large += "VERTEX_SE2 " + std::to_string(line) + " 0 0 0\n";
  }
  CHECK_THAT(Replayed(scratch.write("large.g2o", large)).error, ContainsSubstring("line 1000001: the graph has more"));
}

TEST_CASE("public graphs end within 1% of Ceres or below", "[pose_graph]") {
  const std::filesystem::path folder = data_set("pose_graphs");
  if (folder.empty()) return;
  // From ceres_comparison.
  for (const auto& [name, ceres] :
       std::map<std::string, double>{{"intel", 45.0047}, {"MIT", 770.664}, {"kitti_00", 98.322}}) {
    CHECK(Replayed(folder / (name + ".g2o")).chi_square() < 1.01 * ceres);
    CHECK(Replayed(folder / (name + ".g2o"), {"--estimator", "rise"}).chi_square() < 1.01 * ceres);
  }
}

TEST_CASE("graphs with many loops end at their optimum", "[pose_graph]") {
  const std::filesystem::path folder = data_set("dense_graphs");
  if (folder.empty()) return;
  for (const auto& [name, optimum] :
       std::map<std::string, double>{{"manhattan", 3549.04}, {"city10000", 511.985}, {"sphere2500", 727.15}}) {
    CHECK_THAT(Replayed(folder / (name + ".g2o"), {"--estimator", "rise"}).chi_square(), WithinRel(optimum, 1e-5));
  }
}

/// Adds one false loop for every 20 edges: each claims that two random poses are as near as those of a true edge.
template <int Dimension>
void check_false_loops(const std::filesystem::path& file, const std::string& scale) {
  const Scratch scratch;
  const PoseGraph<Dimension> clean = std::get<PoseGraph<Dimension>>(io::read_g2o(file));
  io::write_g2o(scratch / "edges.g2o", PoseGraph<Dimension>{{}, clean.edges});
  PoseGraph<Dimension> dirty = clean;
  std::mt19937 random(1);
  while (dirty.edges.size() < clean.edges.size() * 21 / 20) {
    typename PoseGraph<Dimension>::Edge edge = clean.edges[random() % clean.edges.size()];
    edge.from = random() % clean.poses.size();
    edge.to = random() % clean.poses.size();
    if (edge.from + 10 < edge.to) dirty.edges.push_back(edge);
  }
  io::write_g2o(scratch / "dirty.g2o", dirty);
  const auto poses_of = [&](const Replayed& replayed) {
    require_success(replayed);
    return std::get<PoseGraph<Dimension>>(
               io::read_g2o(scratch.write("solved.g2o", replayed.poses + read_text(scratch / "edges.g2o"))))
        .poses;
  };
  const auto expected = poses_of(Replayed(file, {"--estimator", "rise"}));
  const auto error_m = [&](const typename PoseGraph<Dimension>::Poses& poses) {
    double sum = 0;
    for (const auto& [id, pose] : poses) sum += (pose.translation() - expected.at(id).translation()).squaredNorm();
    return std::sqrt(sum / static_cast<double>(poses.size()));
  };
  const Arguments robust{"--estimator", "rise", "--robust", scale};
  const auto found = poses_of(Replayed(scratch / "dirty.g2o", robust));
  CAPTURE(file);
  CHECK(chi_square(clean, found) < 2 * chi_square(clean, expected));
  CHECK(error_m(found) < 2 * error_m(poses_of(Replayed(file, robust))));
  CHECK(error_m(found) < 0.2);
}

TEST_CASE("a robust loss withstands 5% of false loops", "[pose_graph]") {
  const std::filesystem::path folder = data_set("pose_graphs");
  if (folder.empty()) return;
  check_false_loops<2>(folder / "intel.g2o", "1");
  check_false_loops<3>(folder / "parking-garage.g2o", "0.1");
}

}  // namespace
}  // namespace rise::test
