// The commands with several cameras.

#include <cstddef>
#include <string>
#include <vector>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

Arguments in_stereo(Arguments more = {}) {
  more.insert(more.end(), {"--start-from-truth", "--cameras", "0,1"});
  return more;
}

TEST_CASE("A stereo sequence runs, and its estimated calibration reads back") {
  const ShortSequence sequence({"--baseline", "0.11"});
  const Outcome outcome = sequence.run(in_stereo());
  require_success(outcome);
  CHECK(outcome.error.empty());
  CHECK_THAT(outcome.out, ContainsSubstring("81 poses for 81 frames"));
  CHECK(causal_rmse_cm(outcome) < 3);
  const std::string stereo = read_text(sequence.out("trajectory.txt"));
  const std::string rig = sequence.write("rig.yaml", read_text(sequence.out("calibration_estimated.yaml")));
  CHECK(causal_rmse_cm(sequence.run(in_stereo({"--camera", rig, "--imu", rig}))) < 3);
  CHECK((sequence.trajectory() != stereo));
  CHECK((sequence.trajectory({"--start-from-truth", "--cameras", "1"}) ==
         sequence.trajectory({"--start-from-truth", "--camera-index", "1"})));
  require_success(rise_evaluate(in_stereo({sequence.folder(), "--loops", "off"})));

  check_failure(sequence.run({"--cameras", "0,2"}), 2, "cam2 has neither");
  check_failure(sequence.run({"--cameras", "0,0"}), 2, "named twice");
  check_failure(sequence.run(in_stereo({"--camera-index", "1"})), 2, "excludes");
  check_failure(sequence.run(in_stereo({"--camera", sequence.file("cam0/sensor.yaml")})), 2, "describes one camera");

  // The second camera of the earlier recording must not pass for this one's.
  require_success(rise_simulate({sequence.folder(), "--laps", "0.1", "--seed", "2"}));
  check_failure(sequence.run(in_stereo()), 2, "cam1 has neither");
  require_success(
      rise_simulate({sequence.folder(), "--laps", "0.1", "--camera", rig, "--imu", rig, "--cameras", "0,1"}));
  require_success(sequence.run(in_stereo()));
}

TEST_CASE("Late stamps, missing frames and an early end of one camera are survived and counted") {
  const ShortSequence sequence({"--baseline", "0.11"});
  sequence.edit_rows("cam0/tracks.csv", [](std::vector<std::string>& fields, std::size_t) {
    if (fields[0] == "1000000000" || fields[0] == "1050000000") fields.clear();
  });
  const auto delay_second = [&sequence](long long delay_ns) {
    sequence.edit_rows("cam1/tracks.csv", [delay_ns](std::vector<std::string>& fields, std::size_t) {
      fields[0] = std::to_string(std::stoll(fields[0]) + delay_ns);
      if (std::stoll(fields[0]) > 3'040'000'000) fields.clear();
    });
  };
  delay_second(3'000'000);
  const Outcome outcome = sequence.run(in_stereo());
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("81 poses for 81 frames"));
  CHECK(causal_rmse_cm(outcome) < 3);
  CHECK_THAT(read_text(sequence.out("trajectory.txt")), ContainsSubstring("\n1.050000000 "));
  CHECK_THAT(outcome.error, ContainsSubstring("3.00 ms from the first camera's, taken as simultaneous: 59\n") &&
                                ContainsSubstring("cam0/tracks.csv was missing or had no point: 2\n") &&
                                ContainsSubstring("cam1/tracks.csv was missing or had no point: 20\n"));
  delay_second(20'000'000);
  check_failure(sequence.run(in_stereo()), 2, "cam1/tracks.csv is not synchronized");
}

TEST_CASE("A map made in stereo serves one camera, and the reverse") {
  const ShortSequence sequence({"--baseline", "0.11"});
  const std::string map = sequence / "walk.map";
  const bool made_in_stereo = GENERATE(true, false);
  require_success(sequence.run({"--start-from-truth", "--cameras", made_in_stereo ? "0,1" : "0", "--save-map", map}));
  const Outcome outcome = sequence.run({"--cameras", made_in_stereo ? "1" : "0,1", "--load-map", map});
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("loaded map  found"));
}

#ifdef RISE_HAVE_VISION

TEST_CASE("Stereo images run, with a mask for each camera and with one image missing") {
  const ShortSequence sequence({"--baseline", "0.11", "--images", "--camera-rate", "10"});
  sequence.edit_rows("cam0/data.csv", [](std::vector<std::string>& fields, std::size_t row) {
    if (row == 20) fields.clear();
  });
  const std::string mask =
      sequence.write("mask.pgm", "P5 752 480 255\n" + std::string(752 * 400, '\xff') + std::string(752 * 80, '\0'));
  const Outcome outcome = sequence.run(in_stereo({"--mask", mask, "--mask", mask}));
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("41 poses for 41 frames") &&
                              ContainsSubstring("cam0/data.csv was missing or had no point: 1\n"));
  CHECK(causal_rmse_cm(outcome) < 2);
  check_failure(sequence.run(in_stereo({"--mask", mask})), 2, "one mask is given for 2 cameras");
  std::filesystem::rename(sequence.file("cam1/data.csv"), sequence.file("cam1/tracks.csv"));
  check_failure(sequence.run(in_stereo()), 2, "all cameras in use need images, or all need tracks");
}

#endif

}  // namespace
}  // namespace rise::test
