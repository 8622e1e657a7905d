// Several cameras: their calibration files, and the pairing of their stamps.

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/io/calibration_file.hpp"
#include "rise/io/detail/run/camera_pairing.hpp"
#include "rise/sim/options.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

constexpr Nanoseconds kMillisecond = 1'000'000;

struct Shot {
  Nanoseconds time_ns = 0;
};
using ShotPairing = io::detail::CameraPairing<Shot>;
using Shots = std::vector<Nanoseconds>;

Shots shots(std::size_t count, Nanoseconds first_ns = 0, Nanoseconds period_ns = 50 * kMillisecond) {
  Shots times_ns;
  for (std::size_t i = 0; i < count; ++i) times_ns.push_back(first_ns + static_cast<Nanoseconds>(i) * period_ns);
  return times_ns;
}

Shots without(Shots times_ns, std::ptrdiff_t first, std::ptrdiff_t count) {
  times_ns.erase(times_ns.begin() + first, times_ns.begin() + first + count);
  return times_ns;
}

ShotPairing pairing_of(const std::vector<Shots>& cameras) {
  std::vector<ShotPairing::Stream> streams;
  streams.reserve(cameras.size());
  for (const Shots& times_ns : cameras) {
    streams.push_back({"cam" + std::to_string(streams.size()), [times_ns, next = std::size_t{0}]() mutable {
                         return next < times_ns.size() ? std::optional(Shot{times_ns[next++]}) : std::nullopt;
                       }});
  }
  return ShotPairing(streams);
}

struct Paired {
  Shots times_ns;
  std::vector<int> counts;  // By camera.
  std::string warnings;
};

Paired paired(const std::vector<Shots>& cameras) {
  ShotPairing pairing = pairing_of(cameras);
  Paired result{{}, std::vector<int>(cameras.size(), 0), ""};
  while (const std::optional<ShotPairing::Group> group = pairing.next()) {
    result.times_ns.push_back(group->time_ns);
    for (std::size_t camera = 0; camera < cameras.size(); ++camera)
      result.counts[camera] += group->inputs[camera] ? 1 : 0;
  }
  for (const std::string& warning : pairing.warnings()) result.warnings += warning + '\n';
  return result;
}

TEST_CASE("Frames keep the first camera's stamps, also where it has none") {
  const Nanoseconds lag_ns = GENERATE(-4, 0, 4) * kMillisecond;
  const std::ptrdiff_t first = GENERATE(0, 30, 70);
  const std::ptrdiff_t count = first == 0 ? 3 : GENERATE(1, 30);
  const int kept = 100 - static_cast<int>(count);
  CAPTURE(lag_ns, first, count);
  const Paired first_lacks = paired({without(shots(100), first, count), shots(100, lag_ns)});
  CHECK(first_lacks.times_ns == shots(100));
  CHECK(first_lacks.counts == std::vector<int>{kept, 100});
  const Paired second_lacks = paired({shots(100), without(shots(100, lag_ns), first, count)});
  CHECK(second_lacks.times_ns == shots(100));
  CHECK(second_lacks.counts == std::vector<int>{100, kept});
  CHECK(second_lacks.warnings ==
        (lag_ns == 0 ? ""
                     : "frames of cam1 stamped up to 4.00 ms from the first camera's, taken as simultaneous: " +
                           std::to_string(kept) + '\n'));
}

TEST_CASE("Cameras pair at half the rate, with jitter, to either side of the first, and with none or one frame") {
  CHECK(paired({shots(100), shots(50, 0, 100 * kMillisecond)}).counts == std::vector<int>{100, 50});
  CHECK(paired({shots(50, 0, 100 * kMillisecond), shots(100)}).times_ns == shots(100));
  CHECK(paired({shots(100), {}}).times_ns == shots(100));
  CHECK(paired({{}, shots(100)}).times_ns == shots(100));
  CHECK(paired({shots(1), shots(1)}).counts == std::vector<int>{1, 1});
  const Paired three = paired({shots(100), shots(100, -10 * kMillisecond), shots(100, 10 * kMillisecond)});
  CHECK(three.times_ns == shots(100));
  CHECK(three.counts == std::vector<int>{100, 100, 100});
  Shots uneven = shots(100);
  for (std::size_t i = 0; i < uneven.size(); ++i) uneven[i] += static_cast<Nanoseconds>(i * 7 % 11) * kMillisecond;
  CHECK(paired({uneven, shots(100, 5 * kMillisecond)}).times_ns == uneven);
}

TEST_CASE("A single late stamp costs its frame, and cameras that run free are refused") {
  Shots late = shots(100);
  late[40] += GENERATE(-20, 20) * kMillisecond;
  const Paired one_late = paired({shots(100), late});
  CHECK(one_late.times_ns == shots(100));
  CHECK(one_late.warnings == "frames of cam1 stamped between the other cameras' frames, dropped: 1\n");

  const std::string cause = "cam1 is not synchronized with cam0";
  CHECK_THAT(refusal([] { pairing_of({shots(100), shots(100, 20 * kMillisecond)}); }), ContainsSubstring(cause));
  for (const Nanoseconds period_us : {50'100, 48'000, 40'000, 33'333, 66'667}) {
    CAPTURE(period_us);
    CHECK_THAT(refusal([&] { paired({shots(400), shots(400, 0, 1000 * period_us)}); }), ContainsSubstring(cause));
  }
}

constexpr const char* kRigNoise =
    "gyroscope_noise_density: 1e-4\ngyroscope_random_walk: 2e-5\n"
    "accelerometer_noise_density: 0.003\naccelerometer_random_walk: 0.004\n";

std::string chain_entry(int number, const std::string& more) {
  return "cam" + std::to_string(number) + ":\n  camera_model: pinhole\n  distortion_model: none\n  intrinsics: [40" +
         std::to_string(number) + ", 400, 320, 200]\n  resolution: [640, 400]\n" + more;
}

std::string shifted(const std::string& key, const std::string& x_m) {
  return "  " + key + ": [[1, 0, 0, " + x_m + "], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]\n";
}

Calibration rig_from(const std::string& chain, const std::vector<int>& cameras, std::vector<std::string>* warnings) {
  const Scratch scratch;
  return io::read_calibration(scratch.write("chain.yaml", chain), scratch.write("imu.yaml", kRigNoise), cameras,
                              warnings);
}

TEST_CASE("A Kalibr chain gives its cameras in the order asked for, and says what it cannot use") {
  const std::string first = chain_entry(0, shifted("T_cam_imu", "0.1") + "  timeshift_cam_imu: 0.005\n");
  const std::string link = shifted("T_cn_cnm1", "-0.2");
  const std::string chain = first + chain_entry(1, link + "  timeshift_cam_imu: 0.0051\n") + chain_entry(2, link);
  std::vector<std::string> warnings;
  const Calibration rig = rig_from(chain, {0, 2, 1}, &warnings);
  REQUIRE(rig.camera_count() == 3);
  CHECK(rig.time_offset_ns == 5 * kMillisecond);
  CHECK(rig.mounted(1).camera.fx == 402);
  CHECK(rig.mounted(1).T_imu_camera.translation().x() == Approx(0.3));
  CHECK(rig.mounted(2).T_imu_camera.translation().x() == Approx(0.1));
  CHECK(warnings.empty());

  rig_from(first + chain_entry(1, link + shifted("T_cam_imu", "0.3") + "  timeshift_cam_imu: 0.02\n"), {0, 1},
           &warnings);
  REQUIRE(warnings.size() == 2);
  CHECK_THAT(warnings[0], ContainsSubstring("'timeshift_cam_imu' is 15.0 ms from the first camera's"));
  CHECK_THAT(warnings[1], ContainsSubstring("'T_cn_cnm1' contradicts"));

  const auto cause = [&](const std::string& text, const std::vector<int>& cameras) {
    return refusal([&] { rig_from(text, cameras, nullptr); });
  };
  CHECK_THAT(cause(chain, {0, 3}), ContainsSubstring("'cam3' is missing"));
  CHECK_THAT(cause(chain, {1, 1}), ContainsSubstring("camera 1 is named twice"));
  CHECK_THAT(cause(chain, {0, -1}), ContainsSubstring("no camera -1"));
  CHECK_THAT(cause(chain, {}), ContainsSubstring("0 cameras"));
  CHECK_THAT(cause(first.substr(6), {0, 1}), ContainsSubstring("describes one camera, but 2 are in use"));
}

TEST_CASE("A written rig reads back, under the numbers of its cameras") {
  Calibration rig = sim::stereo_calibration(0.3, Distortion::kEquidistant);
  rig.other_cameras[0].readout_time_s = 0.02;
  rig.time_offset_ns = -7 * kMillisecond;
  const Scratch scratch;
  const std::filesystem::path file = scratch.write("rig.yaml", io::detail::rig_yaml(rig, {3, 2}));
  std::vector<std::string> warnings;
  const Calibration read = io::read_calibration(file, file, {3, 2}, &warnings);
  CHECK(warnings.empty());
  CHECK(read.time_offset_ns == rig.time_offset_ns);
  CHECK(read.mounted(1).readout_time_s == 0.02);
  CHECK(read.mounted(1).camera.cx == rig.mounted(1).camera.cx);
  CHECK(read.mounted(1).T_imu_camera.isApprox(rig.mounted(1).T_imu_camera, 1e-8));
  CHECK(io::read_calibration(file, file, 2).camera.cx == rig.mounted(1).camera.cx);
}

}  // namespace
}  // namespace rise::test
