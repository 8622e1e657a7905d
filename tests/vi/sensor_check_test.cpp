#include "rise/vi/detail/health/sensor_check.hpp"

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "support/catch.hpp"
#include "vi/scripted_engine.hpp"

namespace rise::test {

// The stand-in accepts every measurement, so only the checks can stop these runs.
TEST_CASE("A mistake of unit or convention is named within seconds") {
  const bool from_truth = GENERATE(false, true);
  sim::SimulatorOptions options;
  options.gyro_bias_rad_s = {0, 0.02, 0.08};
  options.wrong_pixel_share = 0.05;
  sim::Recording recording = short_flight(3.5, options);
  const auto check = [&](const char* cause) {
    ScriptedRun run(recording, from_truth);
    sim::play(recording, run.slam);
    CHECK(run.slam.status() == TrackingStatus::kLost);
    CHECK_THAT(run.slam.status_reason(), ContainsSubstring(cause));
    if (!from_truth) CHECK(run.states.empty());
  };
  SECTION("an accelerometer in g") {
    for (ImuSample& sample : recording.imu) sample.accel_m_s2 /= 9.80665;
    check("it is in g");
  }
  SECTION("an accelerometer in feet") {
    for (ImuSample& sample : recording.imu) sample.accel_m_s2 /= 0.3048;
    check("give it in m/s^2");
  }
  SECTION("a gyroscope in degrees") {
    for (ImuSample& sample : recording.imu) sample.gyro_rad_s *= 180 / detail::kPi;
    check("degrees a second");
  }
  SECTION("a gyroscope in degrees, at rest") {
    recording = sim::simulate(sim::with_stop(sim::circle_laps(0.01), {0, 2}), options);
    for (ImuSample& sample : recording.imu) sample.gyro_rad_s *= 180 / detail::kPi;
    check("degrees a second");
  }
  SECTION("inverted extrinsics") {
    recording.calibration.T_imu_camera = recording.calibration.T_imu_camera.inverse();
    check("extrinsics inverted");
  }
}

TEST_CASE("Clocks that do not overlap are named") {
  sim::Recording recording = short_flight(1);
  const Nanoseconds shift_ns = GENERATE(-5'000'000'000LL, 1'700'000'000'000'000'000LL);
  for (Frame& frame : recording.frames) frame.time_ns += shift_ns;
  ScriptedRun run(recording, GENERATE(false, true));
  sim::play(recording, run.slam);
  run.slam.finish();
  CHECK(run.slam.status() == TrackingStatus::kInitializing);
  CHECK_THAT(run.slam.status_reason(), ContainsSubstring("clocks do not overlap"));
  CHECK(run.slam.input_counts().frames_without_imu == recording.frames.size());
}

TEST_CASE("Pixels of another image size are named") {
  sim::Recording recording = short_flight(6);
  const double scale = GENERATE(2.0, 1.15, 0.5);
  for (Frame& frame : recording.frames) {
    for (Observation& observation : frame.observations) observation.pixel *= scale;
  }
  ScriptedRun run(recording);
  if (scale > 1) {
    CHECK_THROWS_WITH(sim::play(recording, run.slam), ContainsSubstring("outside the calibrated image"));
    CHECK(run.states.size() < 10);
  } else {
    sim::play(recording, run.slam);
    CHECK_THAT(run.slam.status_reason(), ContainsSubstring("another image size"));
  }
}

TEST_CASE("A gyroscope with a reversed axis is suspected") {
  sim::Recording recording = short_flight(5);
  for (ImuSample& sample : recording.imu) sample.gyro_rad_s.z() *= -1;
  ScriptedRun run(recording, false);
  sim::play(recording, run.slam);
  CHECK(run.states.empty());
  CHECK_THAT(run.slam.status_reason(), ContainsSubstring("do not match the gyroscope's"));
  CHECK_THAT(run.slam.status_reason(), ContainsSubstring("cause: the gyroscope is reversed"));
}

TEST_CASE("Sound sensors raise no alarm, and the checks then switch off") {
  sim::SimulatorOptions options;
  options.seed = GENERATE(1, 2, 3);
  options.gyro_bias_rad_s = {0.1, -0.1, 0.05};
  SECTION("with 9 tracks") { options.points_per_frame = 9; }
  SECTION("with outliers") { options.wrong_pixel_share = 0.1; }
  SECTION("at 4 Hz") { options.camera_rate_hz = 4; }
  SECTION("with a time offset that it is not told") { options.calibration.time_offset_ns = 65'000'000; }
  const sim::Recording recording = short_flight(12, options);
  detail::ImuQueue imu;
  InputCounts counts;
  for (const ImuSample& sample : recording.imu) imu.push(sample, counts);
  detail::SensorCheck check(recording.calibration, {});
  for (const Frame& frame : recording.frames) REQUIRE(check.check(frame, frame.time_ns, imu).value_or("").empty());
  CHECK(check.is_done());
  CHECK(check.suspicion().empty());
}

}  // namespace rise::test
