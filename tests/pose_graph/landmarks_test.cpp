// The example landmark_slam.

#include <string>

#include "support/catch.hpp"
#include "support/process.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

TEST_CASE("landmark_slam averages what it sees", "[landmarks]") {
  const Scratch scratch;
  const std::filesystem::path file = scratch.write("a.txt",
                                                   "LANDMARK 4 9 5 0 1 0 1\r\n# A comment.\r\n"
                                                   "ODOMETRY 4 5 1 0 0 1 0 0 1 0 1\r\nLANDMARK 5 9 1 0 1 0 1");
  const Outcome outcome = run_program(
      RISE_PROGRAM_LANDMARK_SLAM, {file, "--out", scratch / "out", "--estimator", GENERATE("optimal", "ise", "rise")});
  require_success(outcome);
  CHECK(figure_after("chi-square", outcome.out) == Approx(3));
  CHECK(figure_after("VERTEX_SE2 5", read_text(scratch / "out")) == Approx(2));
  CHECK(figure_after("VERTEX_XY 9", read_text(scratch / "out")) == Approx(4));
}

TEST_CASE("a bad landmark file gets status 2, its line and the cause", "[landmarks]") {
  const Scratch scratch;
  const auto refuses = [&](const std::string& line, const std::string& cause) {
    const Outcome outcome =
        run_program(RISE_PROGRAM_LANDMARK_SLAM, {scratch.write("a.txt", "LANDMARK 0 9 5 0 1 0 1\n" + line)});
    CHECK(outcome.status == 2);
    CHECK_THAT(outcome.error, ContainsSubstring("line 2: " + cause));
  };
  refuses("EDGE 0 1", "unknown tag");
  refuses("LANDMARK 0 9 5 0 1 0", "LANDMARK has 6 values");
  refuses("LANDMARK 0 x 5 0 1 0 1", "'x' is not an id");
  refuses("LANDMARK 0 9 nan 0 1 0 1", "'nan' is not a number");
  refuses("LANDMARK 0 9 5 0 1 2 1", "a covariance is not positive definite");
  refuses("LANDMARK 3 9 5 0 1 0 1", "3 is not a pose");
  refuses("ODOMETRY 0 9 1 0 0 1 0 0 1 0 1", "the id 9 is taken");
}

TEST_CASE("Victoria Park ends at its batch solution", "[landmarks]") {
  const std::filesystem::path folder = data_set("landmark_graphs");
  if (folder.empty()) return;
  const Outcome outcome = run_program(RISE_PROGRAM_LANDMARK_SLAM,
                                      {folder / "victoria_park.txt", "--estimator", GENERATE("optimal", "rise")});
  require_success(outcome);
  CHECK_THAT(figure_after("chi-square", outcome.out), WithinRel(6183.93, 1e-5));
}

}  // namespace
}  // namespace rise::test
