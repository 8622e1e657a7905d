// What rise_slam writes and prints when all is well.

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <map>
#include <string>
#include <vector>

#include "cli/program.hpp"
#include "rise/version.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

constexpr const char* kTruthTable = "state_groundtruth_estimate0/data.csv";

std::vector<std::string> frame_column(const std::filesystem::path& table, const std::string& name) {
  const std::vector<std::string> lines = read_lines(table);
  const std::vector<std::string> header = split(lines.at(0), ',');
  const auto column = static_cast<std::size_t>(std::find(header.begin(), header.end(), name) - header.begin());
  std::vector<std::string> values;
  for (std::size_t row = 1; row < lines.size(); ++row) values.push_back(split(lines[row], ',').at(column));
  return values;
}

TEST_CASE("Two simulated laps close their loop, and every file is as documented") {
  const Scratch scratch;
  require_success(rise_simulate({scratch / "laps", "--lap-time", "20", "--points", "60"}));
  const Outcome outcome = rise_slam({scratch / "laps", "--out", scratch / "out", "--start-from-truth"});
  require_success(outcome);
  CHECK(outcome.error.empty());  // no progress bar in a pipe
  CHECK_THAT(outcome.out, ContainsSubstring("laps: 801 poses for 801 frames"));
  CHECK(causal_rmse_cm(outcome) < 10);

  // The first and last poses against the truth, read here without the library.
  const std::vector<std::string> poses = read_lines(scratch / "out/trajectory.txt");
  const std::vector<std::string> truth = read_lines(scratch / "laps/mav0" / kTruthTable);
  REQUIRE(poses.size() == 801);
  for (const std::size_t frame : {0, 800}) {
    const std::vector<std::string> pose = split(poses[frame], ' ');
    const std::vector<std::string> state = split(truth.at(frame + 1), ',');
    REQUIRE(pose.size() == 8);
    CHECK(std::stoll(replaced(pose[0], ".", "")) == std::stoll(state[0]));
    for (int axis = 1; axis <= 3; ++axis) CHECK_THAT(std::stod(pose[axis]), WithinAbs(std::stod(state[axis]), 0.2));
    double dot = std::stod(pose[7]) * std::stod(state[4]);
    for (int axis = 0; axis < 3; ++axis) dot += std::stod(pose[4 + axis]) * std::stod(state[5 + axis]);
    CHECK(std::abs(dot) > 0.999);
  }

  const std::filesystem::path frames = scratch / "out/frames.csv";
  CHECK(frame_column(frames, "timestamp_ns").at(800) == "40000000000");
  const std::vector<std::string> modes = frame_column(frames, "mode");
  CHECK(modes.front() == "exploration");
  CHECK(std::count(modes.begin(), modes.end(), "relocalization") > 100);
  CHECK(std::stod(frame_column(frames, "frontend_ms").back()) > 0);
  CHECK(std::stod(frame_column(frames, "nonzeros").back()) > std::stod(frame_column(frames, "nonzeros").front()));

  CHECK(read_lines(scratch / "out/trajectory_final.txt").size() > 20);
  const std::string ply = read_text(scratch / "out/map.ply");
  CHECK(figure_after("element vertex", ply) > 50);
  CHECK(figure_after("element vertex", ply) == split(ply.substr(ply.find("end_header")), '\n').size() - 1);

  require_success(
      rise_slam({scratch / "laps", "--out", scratch / "out", "--start-from-truth", "--no-loops", "--no-report"}));
  CHECK(frame_column(frames, "mode") == std::vector<std::string>(801, "exploration"));
  CHECK(!std::filesystem::exists(scratch / "out/report.html"));
}

TEST_CASE("covariance.csv has a line for each pose, and asking for it changes no estimate") {
  const ShortSequence sequence;
  const std::string trajectory = sequence.trajectory({"--start-from-truth", "--covariance"});
  const std::vector<std::string> lines = read_lines(sequence.out("covariance.csv"));
  REQUIRE(lines.size() == 82);
  CHECK(lines[0].front() == '#');
  const std::vector<std::string> first = split(lines[1], ',');
  REQUIRE(first.size() == 37);
  const auto sigma = [&first](int axis) { return std::sqrt(std::stod(first[1 + 7 * axis])); };
  for (const int fixed_axis : {0, 1, 2, 5}) CHECK(sigma(fixed_axis) < 2e-4);
  for (const int tilt_axis : {3, 4}) CHECK(sigma(tilt_axis) > 1e-3);

  CHECK((sequence.trajectory({"--start-from-truth", "--no-report"}) == trajectory));
  CHECK(!std::filesystem::exists(sequence.out("covariance.csv")));  // it would be taken for this run's
}

TEST_CASE("Files saved by a spreadsheet on Windows give the same trajectory") {
  const ShortSequence sequence;
  const std::string clean = sequence.trajectory();
  for (const char* table : {"imu0/data.csv", "cam0/tracks.csv", kTruthTable}) {
    std::string utf16 = "\xFF\xFE";
    const std::string text = "My walk\n" + replaced(replaced(sequence.text(table).substr(1), ",", ";"), ".", ",");
    for (const char character : replaced(text, "\n", "\r\n")) utf16 += {character, '\0'};
    sequence.rewrite(table, utf16);
  }
  CHECK((sequence.trajectory() == clean));
}

TEST_CASE("The ground truth reaches the estimator only as its first state") {
  const ShortSequence sequence({"--rest", "2"});
  const std::string from_truth = sequence.trajectory();
  const std::string by_itself = sequence.trajectory({});
  sequence.edit_rows(kTruthTable, [](std::vector<std::string>& fields, std::size_t row) {
    if (row > 0) fields[1] = fields[8] = std::to_string(row);
  });
  CHECK((sequence.trajectory() == from_truth));
  std::filesystem::remove(sequence.file(kTruthTable));
  CHECK((sequence.trajectory({}) == by_itself));
  check_failure(sequence.run(), 2, "no state_groundtruth_estimate0");
}

TEST_CASE("A start from the truth waits for the first frame that it covers, between its rows") {
  const ShortSequence sequence;
  const ShortSequence fast({"--camera-rate", "130"});
  fast.edit_rows(kTruthTable, [](std::vector<std::string>& fields, std::size_t row) {
    if (row < 55) fields.clear();
  });
  sequence.rewrite(kTruthTable, fast.text(kTruthTable));
  const Outcome outcome = sequence.run();
  require_success(outcome);
  CHECK(read_text(sequence.out("trajectory.txt")).substr(0, 11) == "0.450000000");
  CHECK(causal_rmse_cm(outcome) < 5);
}

TEST_CASE("The time shift of a calibration puts the frames on the IMU's clock") {
  const ShortSequence sequence;
  const std::string clean = sequence.trajectory();
  sequence.edit_rows("cam0/tracks.csv", [](std::vector<std::string>& fields, std::size_t) {
    fields[0] = std::to_string(std::stoll(fields[0]) + 100'030'000'000);
  });
  check_failure(sequence.run(), 2, "clocks do not overlap");
  const std::string camera = replaced(sequence.text("cam0/sensor.yaml"), "cam_imu: 0.000000000", "cam_imu: -100.03");
  CHECK((sequence.trajectory({"--start-from-truth", "--camera", sequence.write("shifted.yaml", camera)}) == clean));
}

TEST_CASE("A calibration that is off is named, and the estimated one needs no mending") {
  const Scratch scratch;
  require_success(rise_simulate({scratch / "laps", "--lap-time", "10", "--points", "60"}));
  const std::string declared = read_text(scratch / "laps/mav0/cam0/sensor.yaml");
  const std::filesystem::path camera =
      scratch.write("camera.yaml", replaced(declared, "timeshift_cam_imu: 0.00", "timeshift_cam_imu: 0.02"));
  const Outcome outcome = rise_slam({scratch / "laps", "--out", scratch / "out", "--no-loops", "--camera", camera});
  require_success(outcome);
  CHECK_THAT(figure_after("time offset:", outcome.out), WithinAbs(-20, 1));
  CHECK_THAT(outcome.error, ContainsSubstring("warning: the calibration is off, and was estimated: time offset\n"));
  CHECK_THAT(read_text(scratch / "out/report.html"), ContainsSubstring("<b>time offset</b>"));

  const std::filesystem::path estimated = scratch / "out/calibration_estimated.yaml";
  const Outcome again =
      rise_slam({scratch / "laps", "--out", scratch / "out", "--no-loops", "--camera", estimated, "--imu", estimated});
  require_success(again);
  CHECK_THAT(again.error, !ContainsSubstring("the calibration is off"));
}

TEST_CASE("A run in which most frames get no pose says so") {
  const Scratch scratch;
  require_success(rise_simulate({scratch / "laps", "--lap-time", "10", "--points", "60"}));
  std::string tracks;
  std::string last_stamp;
  for (const std::string& line : read_lines(scratch / "laps/mav0/cam0/tracks.csv")) {  // One point a frame for 12 s.
    const std::string stamp = split(line, ',').at(0);
    if (stamp != last_stamp || std::stoll(stamp) > 12'000'000'000) tracks += line + '\n';
    last_stamp = stamp;
  }
  scratch.write("laps/mav0/cam0/tracks.csv", tracks);
  const Outcome outcome = rise_slam({scratch / "laps", "--out", scratch / "out", "--no-report"});
  require_success(outcome);
  CHECK_THAT(outcome.error, ContainsSubstring("warning: most frames got no pose"));
}

TEST_CASE("Options come from the defaults, a file, --set and the flags, in that order") {
  const ShortSequence sequence;
  const std::string file =
      sequence.write("options.yaml", "pixel_sigma_px: 2\ngravity_m_s2: 9.8\nbackend: continuous\n");
  const Outcome printed =
      rise_slam({"--print-options", "--config", file, "--set", "pixel_sigma_px=3", "--backend", "once"});
  require_success(printed);
  for (const char* line : {"\npixel_sigma_px: 3\n", "\ngravity_m_s2: 9.8\n", "\nbackend: once\n"}) {
    CHECK_THAT(printed.out, ContainsSubstring(line));
  }

  const std::string by_default = sequence.trajectory();
  const std::string defaults = sequence.write("defaults.yaml", rise_slam({"--print-options"}).out);
  CHECK((sequence.trajectory({"--start-from-truth", "--config", defaults}) == by_default));
  CHECK((sequence.trajectory({"--start-from-truth", "--set", "pixel_sigma_px=3"}) != by_default));
  CHECK((sequence.trajectory({"--start-from-truth", "--precision", "double"}) != by_default));
}

TEST_CASE("The sequence may be named by its mav0") {
  const ShortSequence sequence;
  const Outcome outcome = rise_slam({sequence.file(""), "--out", sequence.out(), "--start-from-truth"});
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("walk: 81 poses"));
}

TEST_CASE("--realtime takes as long as the recording") {
  const ShortSequence sequence;
  const auto start = std::chrono::steady_clock::now();
  CHECK(split(sequence.trajectory({"--start-from-truth", "--realtime"}), '\n').size() == 81);
  CHECK(std::chrono::steady_clock::now() - start >= std::chrono::seconds(4));
}

TEST_CASE("A terminal gets a progress bar") {
  const ShortSequence sequence;
  const int terminal = posix_openpt(O_RDWR | O_NOCTTY);
  if (terminal < 0 || grantpt(terminal) != 0 || unlockpt(terminal) != 0) {
    WARN("Skipped: there is no pseudo-terminal");
    return;
  }
  Process process({RISE_PROGRAM_RISE_SLAM, sequence.folder(), "--out", sequence.out(), "--start-from-truth"},
                  ptsname(terminal));
  std::string shown;
  std::array<char, 256> buffer{};
  for (ssize_t count = 0; (count = read(terminal, buffer.data(), buffer.size())) > 0;) {
    shown.append(buffer.data(), count);
  }
  close(terminal);
  require_success(process.wait());
  CHECK_THAT(shown, ContainsSubstring("\r[") && ContainsSubstring("%") && ContainsSubstring("exploration"));
}

TEST_CASE("Each command has --help with examples, and --version") {
  for (const auto& command : {rise_slam, rise_simulate, rise_evaluate}) {
    require_success(command({"--help"}));
    CHECK_THAT(command({"--help"}).out, ContainsSubstring("Examples:"));
    CHECK_THAT(command({"--version"}).out, ContainsSubstring(kVersion));
  }
}

TEST_CASE("rise_simulate follows a path file") {
  const ShortSequence sequence;
  const std::string path = sequence.write("path.txt", "100 0 0 1 0 0 0 1\n101 0 1 1 0 0 0 1\n102 0 2 1.5 0 0 0 1\n");
  require_success(rise_simulate({sequence.folder(), "--path", path}));
  CHECK_THAT(sequence.text(kTruthTable),
             ContainsSubstring("\n101000000000,0.000000000,1.000000000,1.000000000,1.000000000,"));
  CHECK(causal_rmse_cm(sequence.run()) < 5);
  check_failure(rise_simulate({sequence.folder(), "--path", sequence.write("path.txt", "1 2 3\n")}), 2,
                "path.txt, line 1");
}

TEST_CASE("rise_evaluate tabulates a folder, beside the paper for EuRoC's names") {
  const Scratch scratch;
  for (const char* name : {"MH_01_easy", "own", "broken"}) {
    require_success(rise_simulate({scratch / name, "--laps", "0.1", "--points", "50"}));
  }
  std::filesystem::remove(scratch / "broken/mav0/imu0/sensor.yaml");
  const Outcome outcome = rise_evaluate({scratch.path(), "--start-from-truth", "--out", scratch / "out", "--config-for",
                                         "own=" + scratch.write("own.yaml", "pixel_sigma_px: 2.5\n").string()});
  INFO(outcome.out << outcome.error);
  CHECK(outcome.status == 1);
  std::map<std::string, std::vector<std::string>> rows;
  for (const std::string& line : split(replaced(outcome.out, " ", ""), '\n')) {
    const std::vector<std::string> cells = split(line, '|');
    if (cells.size() == 11) rows[cells[1] + ',' + cells[2]] = cells;
  }
  CHECK(rows.at("MH_01_easy,no").at(10) == "16.1");
  CHECK(rows.at("MH_01_easy,yes").at(10) == "5.1");
  CHECK(rows.at("own,yes").at(10).empty());
  CHECK(rows.at("broken,yes").at(3) == "failed");
  CHECK_THAT(outcome.out, ContainsSubstring("sensor.yaml is missing"));
  const double alone_cm =
      causal_rmse_cm(rise_slam({scratch / "MH_01_easy", "--out", scratch / "alone", "--start-from-truth"}));
  CHECK(std::stod(rows.at("MH_01_easy,yes").at(3)) == alone_cm);
  CHECK_THAT(std::stod(rows.at("geometricmeanof2,yes").at(3)),
             WithinAbs(std::sqrt(alone_cm * std::stod(rows.at("own,yes").at(3))), 0.02));
  CHECK_THAT(read_text(scratch / "out/own/no-loops/options_used.yaml"),
             ContainsSubstring("pixel_sigma_px: 2.5") && ContainsSubstring("\nloops: false"));
  CHECK_THAT(read_text(scratch / "out/MH_01_easy/loops/options_used.yaml"), !ContainsSubstring("pixel_sigma_px: 2.5"));

  require_success(rise_evaluate({scratch.path(), "--start-from-truth", "--only", "own", "--loops", "on"}));
  check_failure(rise_evaluate({scratch.path(), "--only", "mine"}), 2, "no sequence 'mine'");
  check_failure(rise_evaluate({scratch / "out"}), 2, "holds no sequence");
}

}  // namespace
}  // namespace rise::test
