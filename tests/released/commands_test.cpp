// Every flag and option of the release's commands, used as it was then.

#include <filesystem>
#include <string>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

constexpr const char* kReleasedOptions = RISE_SOURCE_DIR "/tests/released/options.yaml";
constexpr const char* kReleasedKitti = RISE_SOURCE_DIR "/tests/released/kitti.yaml";

TEST_CASE("rise_slam takes the flags of the release") {
  const ShortSequence sequence;
  require_success(rise_simulate({sequence.folder(), "--laps", "0.05", "--lap-time", "20", "--points", "50"}));
  const std::string map = sequence / "walk.map";
  require_success(sequence.run({"--start-from-truth", "--camera", sequence.file("cam0/sensor.yaml"), "--imu",
                                sequence.file("imu0/sensor.yaml"), "--camera-index", "0", "--tracks", "--covariance",
                                "--no-report", "--save-map", map, "--backend", "once", "--precision", "double"}));
  CHECK(std::filesystem::exists(sequence.out("covariance.csv")));
  CHECK(!std::filesystem::exists(sequence.out("report.html")));
  require_success(
      sequence.run({"--start-from-truth", "--load-map", map, "--backend", "continuous", "--precision", "float"}));
  require_success(sequence.run(
      {"--start-from-truth", "--no-loops", "--realtime", "--config", kReleasedOptions, "--set", "pixel_sigma_px=1.5"}));
  for (const char* flag : {"-h", "--help", "--version"}) require_success(rise_slam({flag}));
}

TEST_CASE("The option files of the release are read") {
  require_success(rise_slam({"--print-options", "--config", kReleasedOptions}));
  const Outcome outcome = rise_slam({"--print-options", "--config", kReleasedKitti});
  require_success(outcome);
  CHECK(figure_after("\npixel_sigma_px:", outcome.out) == 3);
}

TEST_CASE("rise_simulate takes the flags of the release") {
  const ShortSequence sequence({"--rest", "1", "--seed", "7", "--camera-rate", "10", "--imu-rate", "100",
                                "--pixel-sigma", "0.5", "--wrong-pixels", "0.01"});
  const std::string path = sequence.write("path.txt",
                                          "0.0 0.0 0 1 0 0 0 1\n0.1 0.1 0 1 0 0 0 1\n0.2 0.2 0 1 0 0 0 1\n"
                                          "0.3 0.3 0 1 0 0 0 1\n0.4 0.4 0 1 0 0 0 1\n0.5 0.5 0 1 0 0 0 1\n");
  require_success(rise_simulate({sequence / "line", "--path", path, "--camera", sequence.file("cam0/sensor.yaml"),
                                 "--imu", sequence.file("imu0/sensor.yaml")}));
#ifdef RISE_HAVE_VISION
  require_success(rise_simulate({sequence / "room", "--path", path, "--images", "--camera-rate", "10"}));
#endif
}

TEST_CASE("rise_evaluate takes the flags of the release") {
  const ShortSequence sequence;
  require_success(
      rise_evaluate({sequence.path(), "--only", "walk", "--loops", "both", "--config", kReleasedOptions, "--config-for",
                     std::string("walk=") + kReleasedKitti, "--set", "pixel_sigma_px=1", "--covariance",
                     "--start-from-truth", "--backend", "once", "--precision", "float", "--out", sequence.out()}));
  CHECK(std::filesystem::exists(sequence.out("walk/no-loops/trajectory.txt")));
  require_success(rise_simulate({sequence.folder(), "--laps", "0.05", "--lap-time", "20", "--points", "50"}));
  for (const char* loops : {"on", "off"}) {
    require_success(rise_evaluate({sequence.path(), "--loops", loops, "--realtime", "--start-from-truth"}));
  }
}

TEST_CASE("pose_graph takes the flags of the release") {
  const Scratch scratch;
  const std::string graph =
      scratch.write("line.g2o", "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\n");
  const std::string out = scratch / "poses.g2o";
  require_success(run_program(RISE_PROGRAM_POSE_GRAPH, {graph, "--estimator", GENERATE("optimal", "ise", "rise"),
                                                        "--window", "5", "--relinearize", "0.1", "--out", out}));
  CHECK(figure_after("VERTEX_SE2 2 ", read_text(out)) == Approx(2));
}

// Its flights take long. It checks their number once it has taken the whole command line.
TEST_CASE("consistency takes the flags of the release") {
  const Scratch scratch;
  const Arguments arguments = {"--runs", "0", "--threads", "1", "--precision", "double", "--plot", scratch / "a.svg"};
  const Outcome outcome = run_program(RISE_PROGRAM_CONSISTENCY, arguments);
  CHECK_THAT(outcome.error, ContainsSubstring("runs") && !ContainsSubstring("see --help"));
}

}  // namespace
}  // namespace rise::test
