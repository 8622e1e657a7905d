// The commands among a user's own files, options and ground truth.

#include <filesystem>
#include <string>
#include <vector>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using Fields = std::vector<std::string>;
constexpr const char* kTruth = "state_groundtruth_estimate0/data.csv";

TEST_CASE("No output replaces a file that the programs did not write") {
  const ShortSequence sequence;
  const Arguments options = {"--start-from-truth", "--covariance", "--save-map", sequence / "walk.map"};
  const std::string trajectory = sequence.trajectory(options);
  CHECK(sequence.trajectory(options) == trajectory);

  std::vector<std::filesystem::path> outputs = {sequence / "walk.map"};
  for (const auto& entry : std::filesystem::directory_iterator(sequence.out())) outputs.push_back(entry.path());
  for (const std::filesystem::path& output : outputs) {
    std::filesystem::rename(output, sequence / "kept");
    sequence.write(output, "1.0 0 0 0 0 0 0 1\n");
    check_failure(sequence.run(options), 2, output.filename().string() + " was not written by this program");
    CHECK(read_text(output) == "1.0 0 0 0 0 0 0 1\n");
    std::filesystem::rename(sequence / "kept", output);
  }
  CHECK(read_text(sequence.out("trajectory.txt")) == trajectory);

  sequence.write("other/trajectory.txt", trajectory);
  check_failure(rise_slam({sequence.folder(), "--out", sequence / "other"}), 2, "was not written by this program");

  const std::string imu = sequence.text("imu0/data.csv");
  sequence.rewrite("cam0/sensor.yaml", "# My camera.\n" + sequence.text("cam0/sensor.yaml"));
  check_failure(rise_simulate({sequence.folder()}), 2, "was not written by this program");
  CHECK((sequence.text("imu0/data.csv") == imu));
}

TEST_CASE("An empty value is refused, and a leading zero is not octal") {
  const ShortSequence ten({"--seed", "10"});
  CHECK((ShortSequence({"--seed", "010"}).text("imu0/data.csv") == ten.text("imu0/data.csv")));
  for (const std::string option : {"--save-map", "--camera", "--config"}) {
    check_failure(ten.run({option, ""}), 2, option + ": its value is empty");
  }
}

TEST_CASE("A full disk on standard output is a failure") {
  if (!std::filesystem::exists("/dev/full")) {
    WARN("Skipped: there is no /dev/full");
    return;
  }
  for (const char* option : {"--print-options", "--help"}) {
    check_failure(run_program("/bin/sh", {"-c", R"("$0" "$1" >/dev/full)", RISE_PROGRAM_RISE_SLAM, option}), 1,
                  "cannot write to standard output");
  }
}

TEST_CASE("Ground truth is found in mocap0, moved from its marker, and doubted if its axes do not fit") {
  const ShortSequence sequence;
  const double clean_cm = causal_rmse_cm(sequence.run({}));
  // The marker is 3 m along the IMU's x axis.
  sequence.edit_rows(kTruth, [](Fields& fields, std::size_t row) {
    const auto at = [&fields](std::size_t index) { return std::stod(fields[index]); };
    const double axis[] = {1 - 2 * (at(6) * at(6) + at(7) * at(7)), 2 * (at(5) * at(6) + at(4) * at(7)),
                           2 * (at(5) * at(7) - at(4) * at(6))};
    for (std::size_t i = 0; i < 3; ++i) fields[1 + i] = row == 3 ? "nan" : std::to_string(at(1 + i) + 3 * axis[i]);
  });
  std::filesystem::rename(sequence.file(kTruth).parent_path(), sequence.file("mocap0"));
  CHECK(causal_rmse_cm(sequence.run({})) > 3 * clean_cm);
  sequence.rewrite("mocap0/sensor.yaml", "T_BS: [1,0,0,3, 0,1,0,0, 0,0,1,0]\n");
  const Outcome placed = sequence.run({});
  CHECK(causal_rmse_cm(placed) == Approx(clean_cm).margin(0.02));
  CHECK(placed.error == "warning: rows of the ground truth without a pose, taken as gaps: 1\n");

  sequence.rewrite("mocap0/sensor.yaml", "T_BS: [0,-1,0,0, 1,0,0,0, 0,0,1,0]\n");
  require_success(rise_simulate({sequence.folder(), "--laps", "0.2", "--lap-time", "20", "--points", "50"}));
  std::filesystem::rename(sequence.file(kTruth), sequence.file("mocap0/data.csv"));
  CHECK_THAT(sequence.run({}).error, ContainsSubstring("do not fit the IMU's"));
}

TEST_CASE("An unknown key of the calibration is a warning, and a bag is sent to rise-slam") {
  const ShortSequence sequence;
  sequence.rewrite("cam0/sensor.yaml", sequence.text("cam0/sensor.yaml") + "skew: 0.1\n");
  const Outcome outcome = sequence.run();
  require_success(outcome);
  CHECK_THAT(outcome.error, ContainsSubstring("warning: ") && ContainsSubstring("'skew' is not a known key"));
  check_failure(rise_slam({sequence.write("walk.bag", ""), "--out", sequence.out()}), 2, "run it with rise-slam");
}

}  // namespace
}  // namespace rise::test
