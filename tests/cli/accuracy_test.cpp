// Accuracy on recorded data, where the folder RISE_DATA has it.

#include <string>
#include <utility>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

Outcome run_data_set(const std::filesystem::path& folder, Arguments arguments) {
  const Scratch out;
  arguments.insert(arguments.end(), {folder, "--out", out.path(), "--no-report"});
  Outcome outcome = rise_slam(arguments);
  require_success(outcome);
  return outcome;
}

TEST_CASE("Real flights, from the truth", "[data]") {
  for (const auto& [name, most_cm] : {std::pair("real_mh01_flight", 12), std::pair("real_mh05_flight", 22)}) {
    const std::filesystem::path folder = data_set(name);
    if (!folder.empty()) CHECK(causal_rmse_cm(run_data_set(folder, {"--start-from-truth"})) <= most_cm);
  }
}

TEST_CASE("A start from rest, with wrong pixels", "[data]") {
  const std::filesystem::path folder = data_set("hybrid_v102_dirty");
  if (!folder.empty()) CHECK(causal_rmse_cm(run_data_set(folder, {})) <= 12);
}

TEST_CASE("Loops take a fifth off the error", "[data]") {
  const std::string name = GENERATE("sim_gore", "sim_v101", "hybrid_v102");
  const std::filesystem::path folder = data_set(name);
  if (folder.empty()) return;
  const Outcome with_loops = run_data_set(folder, {"--start-from-truth"});
  INFO(with_loops.out);
  CHECK(figure_after("closed,", with_loops.out) > 0);
  CHECK(causal_rmse_cm(with_loops) <= 0.8 * causal_rmse_cm(run_data_set(folder, {"--start-from-truth", "--no-loops"})));
}

TEST_CASE("Kalibr's files of the EuRoC rig give the trajectory of EuRoC's own", "[data]") {
  const std::filesystem::path folder = data_set("real_mh05_flight");
  const std::filesystem::path calibration = data_set("calibration");
  if (folder.empty() || calibration.empty()) return;
  const Scratch out;
  require_success(rise_slam({folder, "--out", out / "own", "--start-from-truth", "--no-report"}));
  for (const char* chain : {"euroc-camchain-imucam.yaml", "euroc-opencv-header-camchain.yaml"}) {
    require_success(rise_slam({folder, "--out", out / "kalibr", "--start-from-truth", "--no-report", "--camera",
                               calibration / chain, "--imu", calibration / "euroc-opencv-header-imu.yaml"}));
    CHECK((read_text(out / "kalibr/trajectory.txt") == read_text(out / "own/trajectory.txt")));
  }
}

}  // namespace
}  // namespace rise::test
