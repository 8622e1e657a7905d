// The map that the release made by:
//   rise_simulate walk --laps 0.1 --lap-time 20 --points 30
//   rise_slam walk --out out --start-from-truth --save-map version1.map

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

constexpr const char* kReleasedMap = RISE_SOURCE_DIR "/tests/io/version1.map";

TEST_CASE("The map of the release has not been replaced by a newer one") {
  std::uint32_t fnv1a = 2166136261U;
  for (const char byte : read_text(kReleasedMap)) fnv1a = (fnv1a ^ static_cast<unsigned char>(byte)) * 16777619U;
  CHECK(fnv1a == 3352104499U);
}

TEST_CASE("A run that starts in the wrong place is put right by the map of the release") {
  const ShortSequence sequence;
  require_success(rise_simulate({sequence.folder(), "--laps", "0.1", "--lap-time", "20", "--points", "30"}));
  const std::string table = "state_groundtruth_estimate0/data.csv";
  const std::vector<std::string> truth = split(read_lines(sequence.file(table)).back(), ',');
  sequence.edit_rows(table, [](std::vector<std::string>& fields, std::size_t) {
    fields[1] = std::to_string(std::stod(fields[1]) + 5);
  });
  const auto last_error_m = [&](const Arguments& arguments) {
    const std::vector<std::string> pose = split(split(sequence.trajectory(arguments), '\n').back(), ' ');
    const auto difference = [&](int axis) { return std::stod(pose.at(axis)) - std::stod(truth.at(axis)); };
    return std::hypot(difference(1), difference(2), difference(3));
  };

  CHECK(last_error_m({"--start-from-truth"}) > 4.5);
  for (const char* precision : {"float", "double"}) {
    CHECK(last_error_m({"--start-from-truth", "--load-map", kReleasedMap, "--precision", precision}) < 0.1);
  }
}

}  // namespace
}  // namespace rise::test
