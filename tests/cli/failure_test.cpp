// What rise_slam says, writes and returns when something is wrong.

#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using Row = std::vector<std::string>;

void check_written_until_failure(const ShortSequence& sequence, std::size_t fewest_poses, std::size_t most_poses) {
  const std::vector<std::string> poses = read_lines(sequence.out("trajectory.txt"));
  REQUIRE(poses.size() >= fewest_poses);
  CHECK(poses.size() <= most_poses);
  CHECK(split(poses.back(), ' ').size() == 8);
  CHECK(read_lines(sequence.out("frames.csv")).size() == poses.size() + 1);
  CHECK(!read_lines(sequence.out("trajectory_final.txt")).empty());
  CHECK_THAT(read_text(sequence.out("map.ply")), ContainsSubstring("end_header"));
  CHECK_THAT(read_text(sequence.out("report.html")), ContainsSubstring("Failed:"));
}

TEST_CASE("Wrong options are refused before anything is written") {
  const ShortSequence sequence;
  check_failure(sequence.run({"--fast"}), 2, "--fast");
  check_failure(sequence.run({"--precision", "half"}), 2, "half");
  check_failure(sequence.run({"--backend", "twice"}), 2, "once or continuous");
  check_failure(sequence.run({"--set", "pixel_sigma=1"}), 2, "Did you mean 'pixel_sigma_px'");
  check_failure(sequence.run({"--set", "pixel_sigma_px=-1"}), 2, "pixel_sigma_px");
  check_failure(sequence.run({"--config", sequence / "absent.yaml"}), 2, "absent.yaml");
  check_failure(rise_slam({sequence.folder()}), 2, "--out is required");
  check_failure(rise_slam({"--out", sequence.out()}), 2, "SEQUENCE is required");
  check_failure(rise_slam({sequence / "absent", "--out", sequence.out()}), 2, "absent does not exist");
  check_failure(rise_slam({sequence.folder(), "--out", sequence.write("a_file", "")}), 2, "cannot create the folder");
  CHECK(!std::filesystem::exists(sequence.out()));
}

TEST_CASE("A missing file is named") {
  const ShortSequence sequence;
  const std::string name = GENERATE("imu0/data.csv", "imu0/sensor.yaml", "cam0/sensor.yaml", "cam0/tracks.csv");
  std::filesystem::remove(sequence.file(name));
  check_failure(sequence.run(), 2, name == "cam0/tracks.csv" ? "neither tracks.csv nor" : name + " is missing");
  CHECK(!std::filesystem::exists(sequence.out()));
}

TEST_CASE("Clocks that do not overlap, or count in another unit, are refused") {
  const ShortSequence sequence;
  SECTION("one sensor is late") {
    sequence.edit_rows(GENERATE("imu0/data.csv", "cam0/tracks.csv"), [](Row& fields, std::size_t) {
      fields[0] = std::to_string(std::stoll(fields[0]) + 1'600'000'000'000'000'000);
    });
    check_failure(sequence.run({}), 2, "clocks do not overlap");
  }
  SECTION("microseconds") {
    for (const char* table : {"imu0/data.csv", "cam0/tracks.csv"}) {
      sequence.edit_rows(table,
                         [](Row& fields, std::size_t) { fields[0] = std::to_string(std::stoll(fields[0]) / 1000); });
    }
    check_failure(sequence.run({}), 2, "nanoseconds or decimal seconds");
  }
  CHECK(!std::filesystem::exists(sequence.out()));
}

TEST_CASE("A bad row in mid-run is refused, and the poses before it are written") {
  const ShortSequence sequence;
  SECTION("not a number") {
    sequence.edit_rows("imu0/data.csv",
                       [](Row& fields, std::size_t row) { fields[2] = row == 600 ? "nan" : fields[2]; });
    check_failure(sequence.run(), 2, "data.csv, line 602: w_y is 'nan'");
  }
  SECTION("one stamp far in the future") {
    sequence.edit_rows("imu0/data.csv", [](Row& fields, std::size_t row) { fields[0] += row == 600 ? "000" : ""; });
    check_failure(sequence.run(), 2, "data.csv, line 603: time goes from 3000.0");
  }
  check_written_until_failure(sequence, 55, 61);
}

TEST_CASE("Never initializing fails, and says why") {
  const ShortSequence sequence;
  sequence.edit_rows("cam0/tracks.csv", [](Row& fields, std::size_t row) { fields[1] = std::to_string(row); });
  const Outcome outcome = sequence.run({});
  check_failure(outcome, 1, "never initialized: ");
  CHECK(outcome.error.size() > 50);
  CHECK(read_text(sequence.out("trajectory.txt")).empty());
  CHECK_THAT(read_text(sequence.out("report.html")), ContainsSubstring("never initialized"));
}

TEST_CASE("Losing track fails, and the poses until then are written") {
  const ShortSequence sequence;
  require_success(rise_simulate({sequence.folder(), "--laps", "1", "--points", "50"}));
  sequence.edit_rows("cam0/tracks.csv", [](Row& fields, std::size_t row) {
    if (std::stoll(fields[0]) > 3'000'000'000) fields[1] = std::to_string(1'000'000 + row);
  });
  check_failure(sequence.run(), 1, "tracking was lost");
  check_written_until_failure(sequence, 60, 500);
}

TEST_CASE("An IMU in the wrong units never gives status 0") {
  const ShortSequence sequence;
  const bool in_g = GENERATE(true, false);
  sequence.edit_rows("imu0/data.csv", [in_g](Row& fields, std::size_t) {
    for (std::size_t i = in_g ? 4 : 1; i < (in_g ? 7 : 4); ++i) {
      fields[i] = std::to_string(std::stod(fields[i]) * (in_g ? 1 / 9.81 : 57.2958));
    }
  });
  check_failure(sequence.run(), 1, in_g ? "accelerometer" : "degrees");
}

TEST_CASE("Faults that were put right are counted in the summary") {
  const ShortSequence sequence;
  const std::string clean = sequence.trajectory();
  std::vector<std::string> lines = read_lines(sequence.file("imu0/data.csv"));
  std::swap(lines[103], lines[104]);
  lines[205] += '\n' + lines[205];
  lines.resize(lines.size() - 100);
  std::string table;
  for (const std::string& line : lines) table += line + '\n';
  sequence.rewrite("imu0/data.csv", table);

  const Outcome outcome = sequence.run();
  require_success(outcome);
  CHECK(figure_after("repeated IMU samples, dropped:", outcome.out) == 1);
  CHECK(figure_after("swapped IMU samples, put in order:", outcome.out) == 1);
  CHECK(figure_after("frames that no IMU sample covers, dropped:", outcome.out) == 10);
  const std::string trajectory = read_text(sequence.out("trajectory.txt"));
  CHECK((trajectory == clean.substr(0, clean.find("3.550000000 "))));
}

TEST_CASE("Ctrl-C, a closed terminal and SIGTERM end the run in good order") {
  const int signal = GENERATE(SIGINT, SIGHUP, SIGTERM);
  const ShortSequence sequence;
  require_success(rise_simulate({sequence.folder(), "--points", "20"}));
  Process process(
      {RISE_PROGRAM_RISE_SLAM, sequence.folder(), "--out", sequence.out(), "--start-from-truth", "--realtime"});
  const auto has_output = [&sequence] {
    return std::filesystem::exists(sequence.out("frames.csv")) &&
           std::filesystem::file_size(sequence.out("frames.csv")) > 4000;
  };
  for (int wait = 0; wait < 1000 && !has_output(); ++wait) std::this_thread::sleep_for(std::chrono::milliseconds(50));
  process.send(signal);
  check_failure(process.wait(), signal == SIGINT ? 128 + SIGINT : 1, "interrupted");
  check_written_until_failure(sequence, 10, 1100);
}

TEST_CASE("A full disk is reported") {
  if (!std::filesystem::exists("/dev/full")) {
    WARN("Skipped: there is no /dev/full");
    return;
  }
  const ShortSequence sequence;
  std::filesystem::create_directory(sequence.out());
  std::filesystem::create_symlink("/dev/full", sequence.out("trajectory.txt"));
  check_failure(sequence.run(), 1, "trajectory.txt: No space left");
}

}  // namespace
}  // namespace rise::test
