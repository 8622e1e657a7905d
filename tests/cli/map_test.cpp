// --save-map and --load-map.

#include <cmath>
#include <string>
#include <vector>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

/// The last pose's distance from the truth, with no alignment.
double last_position_error_m(const ShortSequence& sequence) {
  const std::vector<std::string> pose = split(read_lines(sequence.out("trajectory.txt")).back(), ' ');
  const std::vector<std::string> truth =
      split(read_lines(sequence.file("state_groundtruth_estimate0/data.csv")).back(), ',');
  const auto difference = [&](int axis) { return std::stod(pose.at(axis)) - std::stod(truth.at(axis)); };
  return std::hypot(difference(1), difference(2), difference(3));
}

TEST_CASE("A run finds itself in a saved map, extends it and saves it again") {
  const ShortSequence sequence;
  require_success(
      rise_simulate({sequence.folder(), "--laps", "0.4", "--lap-time", "20", "--points", "50", "--rest", "2"}));
  const std::string whole_walk = sequence.text("cam0/tracks.csv");
  sequence.rewrite("cam0/tracks.csv", whole_walk.substr(0, whole_walk.find("\n7000000000,")));
  const std::string map = sequence / "maps/walk.map";
  require_success(sequence.run({"--start-from-truth", "--save-map", map}));
  const std::string first = read_text(map);
  require_success(sequence.run({"--start-from-truth", "--save-map", map}));
  CHECK((read_text(map) == first));

  // A start without help is at the origin, metres from where the map, which is in the truth's frame, puts it.
  sequence.rewrite("cam0/tracks.csv", whole_walk);
  require_success(sequence.run({}));
  CHECK(last_position_error_m(sequence) > 1);
  const Outcome outcome =
      sequence.run({"--load-map", map, "--save-map", map, "--precision", GENERATE("float", "double")});
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("loaded map  found"));
  CHECK(last_position_error_m(sequence) < 0.1);
  CHECK(read_text(map).size() > first.size());
  require_success(sequence.run({"--load-map", map}));
  CHECK(last_position_error_m(sequence) < 0.1);
}

// Made by: rise_simulate walk --laps 0.1 --lap-time 20 --points 30
//          rise_slam walk --out out --start-from-truth --save-map version1.map
// It must stay as it is: it stands for the files that users have kept.
TEST_CASE("A map of version 1 still opens, and a run finds itself in it") {
  const ShortSequence sequence;
  require_success(rise_simulate({sequence.folder(), "--laps", "0.1", "--lap-time", "20", "--points", "30"}));
  const Outcome outcome = sequence.run({"--start-from-truth", "--load-map", RISE_SOURCE_DIR "/tests/io/version1.map"});
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("loaded map  found"));
  CHECK(last_position_error_m(sequence) < 0.1);
}

TEST_CASE("A bad map is refused, and a run that never finds its map fails and leaves it alone") {
  const ShortSequence sequence;
  const std::string map = sequence / "walk.map";
  check_failure(sequence.run({"--load-map", map}), 2, "walk.map: No such file");
  check_failure(sequence.run({"--save-map", sequence.folder()}), 2, "not a regular file");
  CHECK(!std::filesystem::exists(sequence.out()));
  require_success(sequence.run({"--start-from-truth", "--save-map", map}));
  const std::string bytes = read_text(map);
  check_failure(sequence.run({"--load-map", sequence.write("half.map", bytes.substr(0, bytes.size() / 2))}), 2,
                "half.map is truncated");
  check_failure(sequence.run({"--load-map", map, "--no-loops"}), 2, "without loops");

  sequence.edit_rows("cam0/tracks.csv",
                     [](std::vector<std::string>& fields, std::size_t) { fields[1] = "100000" + fields[1]; });
  check_failure(sequence.run({"--start-from-truth", "--load-map", map, "--save-map", map}), 1,
                "never found itself in the map");
  CHECK((read_text(map) == bytes));
}

}  // namespace
}  // namespace rise::test
