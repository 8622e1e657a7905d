#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <iterator>
#include <sstream>
#include <string>
#include <variant>

#include "rise/io/map_file.hpp"
#include "rise/sim/random.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

/// One keyframe, two landmarks and a place.
template <typename Scalar = float>
io::MapFile small_map(std::uint64_t seed = 1) {
  sim::Random random(seed, 0);
  io::MapFile file;
  file.map.keyframe_origins = {{{-5, {0.6, 0, 0.8, 0}, {1, 2, 3}},
                                random.normal_vector<3>(),
                                random.normal_vector<3>(),
                                random.normal_vector<3>()}};
  for (const TrackId id : {7, 9}) {
    file.map.landmarks.push_back({id, random.normal_vector<3>(), 5 * Eigen::Matrix3d::Identity()});
  }
  file.places = {10, {{3, Eigen::Vector3f::UnitY(), {{7, Eigen::Vector3f::UnitX(), {1, 2, 3, UINT64_MAX}}}}}};

  Factor<Scalar> factor;
  const auto matrix = [&random](int rows, int columns) {
    return Eigen::Matrix<Scalar, -1, -1>::NullaryExpr(rows, columns,
                                                      [&random] { return static_cast<Scalar>(random.uniform() - 0.5); })
        .eval();
  };
  factor.append(detail::pose_key(0), 6);
  factor.eliminate(Measurement<Scalar>(matrix(6, 1)).add(detail::pose_key(0), matrix(6, 6)));
  for (const auto& [key, size] :
       {std::pair(detail::landmark_key(1), 3), {detail::motion_key(0), 9}, {detail::landmark_key(0), 3}}) {
    factor.prepend(key, size);
    factor.eliminate(
        Measurement<Scalar>(matrix(size, 1)).add(key, matrix(size, size)).add(detail::pose_key(0), matrix(size, 6)));
  }
  file.map.factor = factor;
  return file;
}

std::string map_bytes(const io::MapFile& file) {
  std::string bytes;
  io::detail::write_map_bytes(file, [&bytes](std::string_view part) { bytes += part; });
  return bytes;
}

std::string map_refusal(const std::string& bytes) {
  std::istringstream stream(bytes);
  return refusal([&] { io::detail::read_map_bytes(stream, "the.map"); });
}

std::string sealed(const std::string& content, std::uint32_t version = 1) {
  return io::detail::map_header(version, content.size(), io::detail::crc32(content)) + content;
}

TEMPLATE_TEST_CASE("A map reads back whole, and saving it again gives the same bytes", "", float, double) {
  const io::MapFile written = small_map<TestType>();
  const Scratch scratch;
  io::write_map(scratch / "first.map", written);
  const io::MapFile read = io::read_map(scratch / "first.map");
  io::write_map(scratch / "second.map", read);
  CHECK((read_text(scratch / "first.map") == read_text(scratch / "second.map")));

  const auto& before = std::get<Factor<TestType>>(written.map.factor);
  const auto& after = std::get<Factor<TestType>>(read.map.factor);
  REQUIRE(after.keys() == before.keys());
  CHECK((after.matrix() - before.matrix()).norm() == 0);
  for (const Key key : before.keys()) CHECK(after.delta(key) == before.delta(key));
  const ImuState& state = read.map.keyframe_origins.at(0);
  CHECK(state.time_ns == -5);
  CHECK(state.q_world_imu.y() == 0.8);
  CHECK(state.v_world_imu == written.map.keyframe_origins[0].v_world_imu);
  CHECK(state.gyro_bias_rad_s == written.map.keyframe_origins[0].gyro_bias_rad_s);
  CHECK(state.accel_bias_m_s2 == written.map.keyframe_origins[0].accel_bias_m_s2);
  CHECK(read.map.landmarks.at(1).id == 9);
  CHECK(read.map.landmarks.at(1).p_world_origin == written.map.landmarks[1].p_world_origin);
  CHECK(read.places.keyframes.at(0).up_camera == Eigen::Vector3f::UnitY());
  CHECK(read.places.keyframes.at(0).features.at(0).descriptor == vision::Descriptor{1, 2, 3, UINT64_MAX});
}

TEST_CASE("The bytes of a map file are those documented, on any processor") {
  CHECK(io::detail::crc32("6789", io::detail::crc32("12345")) == 0xCBF43926);  // the standard's check value
  const std::string bytes = map_bytes(small_map());
  CHECK(bytes.substr(0, 12) == std::string("\x89RISEMAP\1\0\0\0", 12));
  // One keyframe, at -5 ns and x = 1.0.
  CHECK(bytes.substr(28, 24) ==
        std::string("\1\0\0\0\0\0\0\0\xFB\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0\0\0\0\0\0\xF0\x3F", 24));
}

TEST_CASE("The kept file of version 1 reads, and is written again byte for byte") {
  const std::filesystem::path path = RISE_SOURCE_DIR "/tests/io/version1.map";
  const io::MapFile file = io::read_map(path);
  CHECK(file.map.keyframe_origins.at(0).p_world_imu.isApprox(Eigen::Vector3d(3, 0, 1.5)));
  CHECK(file.map.landmarks.size() > 20);
  CHECK((map_bytes(file) == read_text(path)));
}

TEST_CASE("Every truncation and every changed byte of a map file is refused with its cause") {
  const std::string bytes = map_bytes(small_map());
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    REQUIRE_THAT(map_refusal(bytes.substr(0, at)), ContainsSubstring("the.map is truncated"));
    std::string changed = bytes;
    changed[at] = static_cast<char>(changed[at] ^ 1 << at % 8);
    REQUIRE_THAT(map_refusal(changed), ContainsSubstring("corrupt"));
  }
  CHECK_THAT(map_refusal(bytes + '\n'), ContainsSubstring("corrupt"));
  CHECK_THAT(map_refusal("ply\nformat ascii 1.0\n"), ContainsSubstring("not a map file"));
  CHECK_THAT(map_refusal(sealed("anything", 2)),
             ContainsSubstring("version 2 of the map format, newer") && !ContainsSubstring("corrupt"));
}

TEST_CASE("A map file with a right checksum is still checked, before anything is allocated") {
  const std::string content = map_bytes(small_map()).substr(io::detail::kMapHeaderBytes);
  const auto with = [&content](std::size_t offset, auto value) {
    std::string number;
    io::detail::append_little_endian(number, value);
    return map_refusal(sealed(std::string(content).replace(offset, number.size(), number)));
  };
  constexpr std::uint64_t kHuge = std::uint64_t{1} << 61;
  constexpr std::size_t kLandmarks = 8 + 136;
  constexpr std::size_t kPlaces = kLandmarks + 8 + 2 * 104 + 8;
  constexpr std::size_t kFactor = kPlaces + 8 + 28 + 52;
  constexpr std::size_t kPoseRow = kFactor + 12;
  constexpr std::size_t kNextRow = kPoseRow + 20 + 21 * 4 + 6 * 8;
  CHECK_THAT(with(0, kHuge), ContainsSubstring("claims 2305843009213693952 keyframes"));
  CHECK_THAT(with(kLandmarks, kHuge), ContainsSubstring("landmarks, but only"));
  CHECK_THAT(with(kPlaces, kHuge), ContainsSubstring("places, but only"));
  CHECK_THAT(with(kPlaces + 28, kHuge), ContainsSubstring("features, but only"));
  CHECK_THAT(with(kFactor, std::uint32_t{2}), ContainsSubstring("scalar of 2 bytes"));
  CHECK_THAT(with(kFactor + 4, kHuge), ContainsSubstring("block rows, but only"));
  CHECK_THAT(with(kFactor + 4, std::uint64_t{3}), ContainsSubstring("bytes follow its factor"));
  CHECK_THAT(with(kPoseRow, std::uint32_t{1} << 31), ContainsSubstring("the limit is 256"));
  CHECK_THAT(with(kPoseRow, std::uint32_t{256}), ContainsSubstring("entries of a block row, but only"));
  CHECK_THAT(with(kPoseRow + 4, kHuge), ContainsSubstring("columns, but only"));
  CHECK_THAT(with(kPoseRow + 20, 0.0F), ContainsSubstring("zero on its diagonal"));
  CHECK_THAT(with(kPoseRow + 24, std::uint32_t{0x7FC00000}), ContainsSubstring("not finite"));
  CHECK_THAT(with(kNextRow + 12, detail::landmark_key(2)), ContainsSubstring("fits none of its states"));
  CHECK_THAT(with(kNextRow + 12, detail::pose_key(0)), ContainsSubstring("a column twice"));
  CHECK_THAT(with(kNextRow + 20, detail::motion_key(0)), ContainsSubstring("not below it"));
  CHECK_THAT(with(40, 2.0), ContainsSubstring("unit length"));
}

TEST_CASE("A save that is killed midway, or finds no room, leaves the old file whole") {
  const Scratch scratch;
  io::write_map(scratch / "the.map", small_map(1));
  const io::MapFile next = small_map(2);
  const bool killed = GENERATE(true, false);

  // The child meets a limit on the size of files in the middle of the map.
  const pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    const rlimit limit{1000, 1000};
    setrlimit(RLIMIT_FSIZE, &limit);
    std::signal(SIGXFSZ, killed ? +[](int) { raise(SIGKILL); } : SIG_IGN);
    try {
      io::write_map(scratch / "the.map", next);
    } catch (const Error&) {
      _exit(7);
    }
    _exit(0);
  }
  int status = 0;
  waitpid(child, &status, 0);
  CHECK((killed ? WTERMSIG(status) == SIGKILL : WEXITSTATUS(status) == 7));
  CHECK((read_text(scratch / "the.map") == map_bytes(small_map(1))));
  CHECK(std::distance(std::filesystem::directory_iterator(scratch.path()), {}) == (killed ? 2 : 1));

  io::write_map(scratch / "the.map", next);
  CHECK((read_text(scratch / "the.map") == map_bytes(next)));
}

TEST_CASE("Saving keeps a dangling link, a read-only file, a file's privacy, and what it could not rename") {
  using std::filesystem::perms;
  const Scratch scratch;
  const auto partial_file = [&scratch] {
    for (const auto& entry : std::filesystem::directory_iterator(scratch.path())) {
      if (entry.path().string().find(".partial-") != std::string::npos) return entry.path();
    }
    return std::filesystem::path();
  };
  std::filesystem::create_symlink("real.map", scratch / "link.map");
  io::write_map(scratch / "link.map", small_map());
  CHECK(std::filesystem::is_symlink(scratch / "link.map"));
  CHECK((read_text(scratch / "real.map") == map_bytes(small_map())));

  std::filesystem::permissions(scratch / "real.map", perms::owner_read);
  CHECK_THAT(refusal([&] { io::write_map(scratch / "link.map", small_map()); }), ContainsSubstring("read-only"));

  std::filesystem::permissions(scratch / "real.map", perms::owner_read | perms::owner_write);
  {
    io::detail::AtomicFile file(scratch / "real.map");
    file.write("new");
    CHECK(std::filesystem::status(partial_file()).permissions() == (perms::owner_read | perms::owner_write));
    std::filesystem::remove(scratch / "real.map");
    scratch.write("real.map/in_the_way", "");
    CHECK_THROWS_WITH(file.commit(), ContainsSubstring("The new file is " + partial_file().string()));
  }
  CHECK(read_text(partial_file()) == "new");
}

TEST_CASE("A map is saved through a link, and not over a folder or from an invalid one") {
  const Scratch scratch;
  std::filesystem::create_symlink(scratch.write("real.map", ""), scratch / "link.map");
  io::MapFile file = small_map();
  io::write_map(scratch / "link.map", file);
  CHECK((read_text(scratch / "real.map") == map_bytes(file)));
  CHECK_THAT(refusal([&] { io::write_map(scratch.path(), file); }), ContainsSubstring("not a regular file"));
  file.map.landmarks.pop_back();
  CHECK_THAT(refusal([&] { io::write_map(scratch / "real.map", file); }), ContainsSubstring("fits none"));
}

}  // namespace
}  // namespace rise::test
