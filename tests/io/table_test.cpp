#include <clocale>
#include <cstdint>
#include <locale>
#include <memory>
#include <random>
#include <streambuf>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/config_file.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/trajectory_file.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

constexpr const char* kImuHeader = "#timestamp [ns],w_x [rad/s],w_y,w_z,a_x [m/s^2],a_y,a_z\n";
constexpr const char* kImuRows =
    "1403636623818555393,-0.0425,0.5,0.25,8.125,-0.375,-2.5\n"
    "1403636623823555585,0.001,2,3,4,5,6.75\n"
    "1403636623828555777,1.5,2.5,3.5,4.5,5.5,-6.5\n";

std::vector<ImuSample> imu_from(const std::string& bytes) {
  const Scratch scratch;
  io::ImuReader reader(scratch.write("data.csv", bytes));
  std::vector<ImuSample> samples;
  while (const auto sample = reader.read()) samples.push_back(*sample);
  return samples;
}

std::vector<Frame> frames_from(const std::string& bytes) {
  const Scratch scratch;
  io::TrackReader reader(scratch.write("tracks.csv", bytes));
  std::vector<Frame> frames;
  while (const auto frame = reader.read()) frames.push_back(*frame);
  return frames;
}

std::string imu_refusal(const std::string& bytes) {
  return refusal([&] { imu_from(bytes); });
}

std::string track_refusal(const std::string& bytes) {
  return refusal([&] { frames_from(bytes); });
}

void check_imu_rows(const std::string& bytes) {
  const std::vector<ImuSample> samples = imu_from(bytes);
  REQUIRE(samples.size() == 3);
  CHECK(samples[0].time_ns == 1403636623818555393);
  CHECK(samples[2].time_ns == 1403636623828555777);
  CHECK(samples[0].gyro_rad_s == Eigen::Vector3d(-0.0425, 0.5, 0.25));
  CHECK(samples[1].gyro_rad_s == Eigen::Vector3d(0.001, 2, 3));
  CHECK(samples[2].accel_m_s2 == Eigen::Vector3d(4.5, 5.5, -6.5));
}

std::string widened(const std::u32string& text, int unit_bytes, bool big_endian) {
  std::string bytes;
  for (const char32_t unit : text) {
    for (int i = 0; i < unit_bytes; ++i) bytes += static_cast<char>(unit >> 8 * (big_endian ? unit_bytes - 1 - i : i));
  }
  return bytes;
}

/// A hundred samples at 200 Hz.
template <typename Stamp>
std::string imu_table_with(const Stamp& stamp_of) {
  std::string table;
  for (std::int64_t i = 0; i < 100; ++i) table += stamp_of(5'000'000 * i) + ',' + std::to_string(i) + ",0,0,0,0,9.81\n";
  return table;
}

/// Repeats a text without end.
class EndlessStream : public std::istream {
 public:
  explicit EndlessStream(std::string text) : std::istream(nullptr), buffer_(std::move(text)) { rdbuf(&buffer_); }

 private:
  struct Buffer : std::streambuf {
    explicit Buffer(std::string repeated) : text(std::move(repeated)) {}
    int_type underflow() override {
      setg(text.data(), text.data(), text.data() + text.size());
      return traits_type::to_int_type(text.front());
    }
    std::string text;
  };
  Buffer buffer_;
};

io::detail::LineReader endless(const std::string& text) { return {std::make_unique<EndlessStream>(text), "endless"}; }

TEST_CASE("A table reads the same however it was saved") {
  const std::string header = kImuHeader;
  const std::string rows = kImuRows;
  const std::string clean = header + rows;
  const std::string semicolons = replaced(replaced(clean, ",", ";"), ".", ",");
  const std::vector<std::pair<std::string, std::string>> forms = {
      {"clean", clean},
      {"byte-order mark", "\xEF\xBB\xBF" + clean},
      {"byte-order mark before the first row", "\xEF\xBB\xBF" + rows},
      {"CRLF", replaced(clean, "\n", "\r\n")},
      {"CR", replaced(clean, "\n", "\r")},
      {"no last line end", clean.substr(0, clean.size() - 1)},
      {"blank lines", "\n" + replaced(clean, "\n", "\n\n \t\n,,,,,,\n")},
      {"comments", replaced(clean, "\n", "\n# 1,2,3,4,5,6,7\n")},
      {"padding", replaced(replaced(clean, ",", " ,\t"), "\n", "  \n  ")},
      {"spaces", replaced(clean, ",", "   ")},
      {"tabs", replaced(clean, ",", "\t")},
      {"semicolons", replaced(clean, ",", ";")},
      {"semicolons with decimal commas", semicolons},
      {"tabs with decimal commas", replaced(semicolons, ";", "\t")},
      {"spaces with decimal commas", replaced(semicolons, ";", " ")},
      {"quoted decimal commas", '"' + replaced(replaced(semicolons, ";", "\",\""), "\n", "\"\n\"")},
      {"a title", "IMU of flight 7, 2024-03-01\n\n" + clean},
      {"a title that starts with a number", "2024 flight log\n" + rows},
      {"a spreadsheet's hint", "sep=;\n" + semicolons},
      {"a header without #", clean.substr(1)},
      {"a header in other words", "Zeit,A,B,C,D,E,F\n" + rows},
      {"a row of units", header + "ns,rad/s,rad/s,rad/s,m/s2,m/s2,m/s2\n" + rows},
      {"no header", rows},
      {"the header again", replaced(clean.substr(1), "6.75\n", "6.75\n" + header.substr(1))},
      {"delimiters at the end", replaced(clean, "\n", ",,\n")},
      {"decimal seconds", replaced(clean, "1403636623", "1403636623.")},
      {"seconds with a decimal comma", replaced(semicolons, "1403636623", "1403636623,")},
      {"microseconds, if named",
       replaced(replaced(replaced(replaced(clean, "[ns]", "[us]"), "393,", ".393,"), "585,", ".585,"), "777,",
                ".777,")},
      {"exponents and signs",
       replaced(replaced(clean, "0.001", "+1E-3"), "1403636623818555393", "1.403636623818555393e+18")},
      {"typographic minus and spaces", replaced(replaced(clean, "-", "\xE2\x88\x92"), ",", ",\xC2\xA0")},
      {"an index column", ',' + header.substr(1) + replaced(rows, "1403", "7,1403")},
      {"a further column", replaced(header, "\n", ",temperature\n") + replaced(rows, "\n", ",21.5\n")}};
  for (const auto& [name, bytes] : forms) {
    DYNAMIC_SECTION(name) { check_imu_rows(bytes); }
  }
}

TEST_CASE("UTF-16 and UTF-32 are read in both byte orders, with or without a mark") {
  const std::string clean = replaced(std::string(kImuHeader) + kImuRows, "\n", "\r\n");
  const int unit_bytes = GENERATE(2, 4);
  const bool big_endian = GENERATE(false, true);
  const std::u32string mark = GENERATE(as<std::u32string>(), U"", U"\uFEFF");
  check_imu_rows(widened(mark + std::u32string(clean.begin(), clean.end()), unit_bytes, big_endian));
}

TEST_CASE("File names in UTF-16 become UTF-8") {
  const Scratch scratch;
  const std::u32string surrogate_pair = {0xD83D, 0xDCF7};
  io::ImageListReader list(
      scratch.write("data.csv", widened(U"\uFEFF5000000,\u00E9\u56FE" + surrogate_pair + U".png\n", 2, false)));
  CHECK(list.read().value().path == scratch / "data/\xC3\xA9\xE5\x9B\xBE\xF0\x9F\x93\xB7.png");
}

TEST_CASE("Columns are found by name, and a header that contradicts their order is refused") {
  const ImuSample sample = imu_from("acc_x,acc_y,acc_z,Gyro X,Gyro Y,Gyro Z,Time (ns)\n1,2,3,4,5,6,7000000\n").at(0);
  CHECK(sample.time_ns == 7'000'000);
  CHECK(sample.accel_m_s2 == Eigen::Vector3d(1, 2, 3));
  CHECK(sample.gyro_rad_s == Eigen::Vector3d(4, 5, 6));
  CHECK_THAT(imu_refusal("time,ax,ay,az,p,q,r\n1,2,3,4,5,6,7\n"),
             ContainsSubstring("line 1: the header names no column w_x"));
  CHECK_THAT(imu_refusal("t,wx,wy,wz,ax,ay,az,ax\n1,2,3,4,5,6,7,8\n"), ContainsSubstring("two columns are named a_x"));
}

TEST_CASE("The unit of the stamps is settled from several rows") {
  CHECK(imu_from("0,0,0,0,0,0,1\n0.005,0,0,0,0,0,1\n1,0,0,0,0,0,1\n").at(2).time_ns == 1'000'000'000);
  CHECK(imu_from("0,0,0,0,0,0,1\n5000000,0,0,0,0,0,1\n").at(1).time_ns == 5'000'000);
  CHECK(imu_from("0.0,0,0,0,0,0,1\n5000000.0,0,0,0,0,0,1\n").at(1).time_ns == 5'000'000);
  CHECK(imu_from("-0.005,0,0,0,0,0,1\n").at(0).time_ns == -5'000'000);
  CHECK(imu_from("1.0000000006,0,0,0,0,0,1\n").at(0).time_ns == 1'000'000'001);
  CHECK(frames_from("10,1,0,0\n10,2,0,0\n11,1,0,0\n").at(1).time_ns == 11'000'000'000);
}

TEST_CASE("Random stamps and values survive writing and reading") {
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 2000; ++trial) {
    const auto time_ns = static_cast<Nanoseconds>(random() >> (2 + trial % 60)) * (trial % 3 == 0 ? -1 : 1);
    const double value = std::ldexp(std::normal_distribution<double>()(random), trial % 200 - 100);
    REQUIRE(io::detail::parse_decimal(io::detail::format_seconds(time_ns)).value().scaled(9) == time_ns);
    REQUIRE(io::detail::parse_number(io::detail::format_exact(value)) == value);
  }
}

TEST_CASE("Stamps that a spreadsheet has rounded away are refused with that cause") {
  const auto cause = ContainsSubstring("rounded away, as a spreadsheet does");
  CHECK_THAT(imu_refusal(imu_table_with([](std::int64_t) { return std::string("1.40364E+18"); })), cause);
  CHECK_THAT(imu_refusal(imu_table_with([](std::int64_t) { return std::string("1403640000000000000"); })), cause);
  CHECK_THAT(
      imu_refusal(imu_table_with([](std::int64_t ns) { return io::detail::format_fixed(1403636623 + 1e-9 * ns, 2); })),
      cause);
  CHECK_THAT(imu_refusal(std::string(kImuRows) + "1.40364E+18,1,2,3,4,5,6\n"), cause);
  CHECK_THAT(track_refusal("1,40364E+18;1;2,5;3\n1,40364E+18;2;2,5;3\n"), cause);
  std::string merged;
  for (int row = 0; row < 100; ++row) {
    merged += std::to_string(1403636624 + row / 50) + ',' + std::to_string(row % 10) + ",1,2\n";
  }
  CHECK_THAT(track_refusal(merged), cause);
}

TEST_CASE("Repeated and swapped samples are passed on, but a clock that jumps back is refused") {
  const std::vector<std::string> rows = split(kImuRows, '\n');
  CHECK(imu_from(rows[0] + '\n' + rows[0] + '\n' + rows[2] + '\n' + rows[2] + '\n' + rows[1]).size() == 5);
  CHECK_THAT(imu_refusal(std::string(kImuRows) + "1403636620000000000,1,2,3,4,5,6\n"),
             ContainsSubstring("line 4: time goes from"));
  CHECK_THAT(track_refusal("60000000,1,2,3\n10000000,1,2,3\n"), ContainsSubstring("Sort the rows by time"));
}

TEST_CASE("A bad row is refused with its line and cause, even if it is the first") {
  const std::string clean = replaced(std::string(kImuHeader) + kImuRows, "\n", "\r\n");
  CHECK_THAT(imu_refusal(replaced(clean, "0.001", "nan")), ContainsSubstring("data.csv, line 3: w_x is 'nan'"));
  CHECK_THAT(imu_refusal(replaced(clean, "0.001", "1e999")), ContainsSubstring("not a finite number"));
  CHECK_THAT(imu_refusal(replaced(clean, "0.001", "")), ContainsSubstring("w_x is empty"));
  CHECK_THAT(imu_refusal(replaced(clean, "8.125", "8.1x")), ContainsSubstring("line 2: a_x is '8.1x'"));
  CHECK_THAT(imu_refusal(replaced(clean, "1403636623818555393", "12:00")),
             ContainsSubstring("line 2: timestamp is '12:00'"));
  CHECK_THAT(imu_refusal(replaced(clean, ",5.5,-6.5", "")),
             ContainsSubstring("line 4") && ContainsSubstring("5 of 7 fields"));
  CHECK_THAT(imu_refusal(replaced(clean, ".", ",")), ContainsSubstring("decimal commas"));
  CHECK_THAT(imu_refusal(replaced(kImuRows, ".", ",")), ContainsSubstring("decimal commas"));
  CHECK_THAT(imu_refusal(replaced(clean, "0.001", "\x1B[2J")), ContainsSubstring("'?[2J'"));
  CHECK_THAT(imu_refusal(replaced(clean, "1403636623823555585", "#REF!")),
             ContainsSubstring("line 3: timestamp is '#REF!'"));
  const Scratch scratch;
  CHECK_THAT(
      refusal([&] { io::ImageListReader(scratch.write("list.csv", "#timestamp,filename\nn/a,1.png\n2,2.png\n")); }),
      ContainsSubstring("line 2: timestamp is 'n/a'"));
  CHECK_THAT(refusal([&] { io::GroundTruthReader(scratch.write("truth.csv", "0.5,1,2,3,1,0,0,0,4,5\n")); }),
             ContainsSubstring("only a part of the velocity"));
  CHECK_THAT(track_refusal("5000000,-1,2,3\n"), ContainsSubstring("landmark id is '-1'"));
  CHECK_THAT(track_refusal("5000000,1.5,2,3\n"), ContainsSubstring("not a whole number"));
  CHECK_THAT(track_refusal("5000000,1.23457E+11,2,3\n"), ContainsSubstring("written in full"));
}

TEST_CASE("What is not a table is named") {
  CHECK_THAT(imu_refusal(""), ContainsSubstring("has no rows of timestamp, w_x"));
  CHECK_THAT(imu_refusal(kImuHeader), ContainsSubstring("has no rows"));
  CHECK_THAT(imu_refusal("PK\x03\x04 workbook"), ContainsSubstring("save it as CSV"));
  CHECK_THAT(imu_refusal("\x1F\x8B\x08"), ContainsSubstring("gzip"));
  CHECK_THAT(imu_refusal("version https://git-lfs"), ContainsSubstring("Git LFS"));
  CHECK_THAT(imu_refusal(kImuRows + std::string(9, '\0')), ContainsSubstring("zero bytes"));
  const Scratch scratch;
  CHECK_THAT(refusal([&] { io::ImuReader(scratch / "absent.csv"); }), ContainsSubstring("absent.csv: No such file"));
  CHECK_THAT(refusal([&] { io::ImuReader(scratch.path()); }), ContainsSubstring("is a folder"));
}

TEST_CASE("Tables are streamed, and an endless one meets a limit") {
  io::ImuReader reader(endless("1403636623818555393,1,2,3,4,5,6\r\n"));
  for (int row = 0; row < 70'000; ++row) REQUIRE(reader.read().value().accel_m_s2.z() == 6);

  CHECK_THAT(refusal([] { io::ImuReader(endless("1234567890")); }), ContainsSubstring("limit of 65536 bytes"));
  CHECK_THAT(refusal([] { io::ImuReader(endless("prose\n")); }), ContainsSubstring("in its first 100 lines"));
  CHECK_THAT(refusal([] { io::TrackReader(endless("1403636623818555393,1,2,3\n")).read(); }),
             ContainsSubstring("limit of 100000 rows"));
}

TEST_CASE("Track rows are grouped into frames") {
  const std::vector<Frame> frames =
      frames_from("0.05,7,1.5,2\n0.050,18446744073709551615,3,4\n0.1,7.0,5,6\n0.1,7,5,6\n");
  REQUIRE(frames.size() == 2);
  CHECK(frames[0].time_ns == 50'000'000);
  CHECK(frames[0].observations.at(0).pixel == Eigen::Vector2d(1.5, 2));
  CHECK(frames[0].observations.at(1).id == UINT64_MAX);
  CHECK(frames[1].observations.size() == 2);
  CHECK(frames[1].observations.at(0).id == 7);
}

TEST_CASE("Ground truth is interpolated where it covers the time") {
  const Scratch scratch;
  io::GroundTruthReader truth(scratch.write("truth.csv",
                                            "1.0,0,0,0,1,0,0,0,0,0,0,0,0,0,0,0,0\n"
                                            "1.1,4,0,0,-0.6,0,0,-0.8,0,8,0,0,0,4,12,0,0\n"
                                            "9.0,9,0,0,1,0,0,0,0,0,0,0,0,0,0,0,0\n"));
  CHECK(truth.has_velocity());
  CHECK(!truth.at(999'999'999));
  const ImuState state = truth.at(1'025'000'000).value();
  CHECK(state.p_world_imu.isApprox(Eigen::Vector3d(1, 0, 0)));
  CHECK(state.v_world_imu.isApprox(Eigen::Vector3d(0, 2, 0)));
  CHECK(state.gyro_bias_rad_s.isApprox(Eigen::Vector3d(0, 0, 1)));
  CHECK(state.accel_bias_m_s2.isApprox(Eigen::Vector3d(3, 0, 0)));
  CHECK(2 * std::atan(state.q_world_imu.z() / state.q_world_imu.w()) == Approx(std::atan2(0.8, 0.6) / 2));
  CHECK(!truth.at(5'000'000'000));
  CHECK(truth.at(9'000'000'000).value().p_world_imu.x() == 9);
  CHECK(!truth.at(9'000'000'001));

  io::GroundTruthReader poses(scratch.write("poses.csv", "# timestamp tx ty tz qx qy qz qw\n0.5 1 2 3 0 0 0.6 0.8\n"));
  CHECK(!poses.has_velocity());
  CHECK(poses.at(500'000'000).value().q_world_imu.w() == Approx(0.8));
  CHECK_THAT(refusal([&] { io::GroundTruthReader(scratch.write("bad.csv", "0.5,1,2,3,0,0,0,0\n")); }),
             ContainsSubstring("quaternion has length 0"));
}

TEST_CASE("Reading and writing ignore the locale") {
  struct German : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
    char do_thousands_sep() const override { return '.'; }
    std::string do_grouping() const override { return "\3"; }
  };
  struct LocaleGuard {
    std::locale previous = std::locale::global(std::locale(std::locale::classic(), new German));
    ~LocaleGuard() { std::locale::global(previous); }
  } const guard;
  std::setlocale(LC_NUMERIC, "de_DE.UTF-8");  // where it is installed

  check_imu_rows(kImuRows);
  const Scratch scratch;
  CHECK(io::read_config(scratch.write("options.yaml", "gravity_m_s2: 9.805\n")).slam.gravity_m_s2 == 9.805);
  io::write_trajectory(scratch / "poses.txt", {StampedPose{1'234'000'000'005, {0.8, 0, 0.6, 0}, {1000.5, 0, -2}}});
  CHECK(read_text(scratch / "poses.txt") ==
        "1234.000000005 1000.500000000 0.000000000 -2.000000000 0.000000000 0.600000000 0.000000000 0.800000000\n");
  CHECK(io::read_trajectory(scratch / "poses.txt").at(0).q_world_imu.y() == Approx(0.6));
}

}  // namespace
}  // namespace rise::test
