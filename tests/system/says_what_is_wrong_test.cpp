#include "support/short_flight.hpp"
#include "system/flight.hpp"

namespace rise::test {
TEST_CASE("Says what is wrong: units and conventions") {
  const Begin begin = GENERATE(Begin::kFromTruth, Begin::kByItself);
  sim::Recording recording = short_flight(7);
  const auto check = [&](const char* cause) {
    const Flight flight(recording, begin);
    CHECK(flight.slam.status() != TrackingStatus::kTracking);
    CHECK_THAT(flight.slam.status_reason(), ContainsSubstring(cause));
    CHECK(flight.poses.size() <= (begin == Begin::kByItself ? 0 : 120));
  };
  SECTION("an accelerometer in g") {
    for (ImuSample& sample : recording.imu) sample.accel_m_s2 /= 9.80665;
    check("it is in g");
  }
  SECTION("a gyroscope in degrees") {
    for (ImuSample& sample : recording.imu) sample.gyro_rad_s *= 180 / detail::kPi;
    check("degrees a second");
  }
  SECTION("inverted extrinsics") {
    recording.calibration.T_imu_camera = recording.calibration.T_imu_camera.inverse();
    check("extrinsics inverted");
  }
  SECTION("clocks that do not overlap") {
    for (Frame& frame : recording.frames) frame.time_ns += to_nanoseconds(1000);
    check("clocks do not overlap");
  }
  SECTION("images of half the calibrated size") {
    for (Frame& frame : recording.frames) {
      for (Observation& observation : frame.observations) observation.pixel /= 2;
    }
    check("another image size");
  }
}

TEST_CASE("Says what is wrong: the likeliest cause of a contradiction") {
  const Begin begin = GENERATE(Begin::kFromTruth, Begin::kByItself);
  sim::Recording recording = sim::simulate(sim::circle_laps(0.75, {3, 1.5, 16, 1.5}), {});
  const auto check = [&](const char* cause) {
    const Flight flight(recording, begin);
    CHECK(flight.slam.status() != TrackingStatus::kTracking);
    CHECK_THAT(flight.slam.status_reason(), ContainsSubstring(cause));
  };
  SECTION("a time offset of most of a second") {
    remove_where(recording.frames, during(-1, 1.71));
    for (Frame& frame : recording.frames) frame.time_ns -= to_nanoseconds(0.7);
    check("cause: the time offset is off by +0.70 s");
  }
  SECTION("a camera that is turned") {
    recording.calibration.T_imu_camera.rotate(detail::rotation_exp({0, 0, 0.96}));
    check("cause: the camera's rotation against the IMU is off by ");
  }
  SECTION("a gyroscope in another range") {
    for (ImuSample& sample : recording.imu) sample.gyro_rad_s *= 2;
    check("cause: the gyroscope's scale is off by +");
  }
  SECTION("an accelerometer that reads too much") {
    for (ImuSample& sample : recording.imu) sample.accel_m_s2 *= 1.3;
    check("cause: the accelerometer's scale is off by +");
  }
  SECTION("a negated accelerometer") {
    for (ImuSample& sample : recording.imu) sample.accel_m_s2 *= -1;
    check("the accelerometer has the wrong sign");
  }
}

TEST_CASE("Says what is wrong: lost tracking, after which the map can be read and the system reset") {
  sim::Recording recording = short_flight(15);
  const bool is_covered = GENERATE(true, false);
  sim::Random random(1);
  for (Frame& frame : recording.frames) {
    if (!during(4, 20)(frame)) continue;
    if (is_covered) frame.observations.clear();
    for (Observation& observation : frame.observations) {
      observation.pixel = Eigen::Vector2d(376, 240) + 50 * random.normal_vector<2>();
    }
  }
  Flight flight(recording, Begin::kFromTruth);
  CHECK(flight.slam.status() == TrackingStatus::kLost);
  CHECK_THAT(flight.slam.status_reason(), ContainsSubstring(is_covered ? "no visual measurement" : "contradicted"));
  CHECK_THAT(flight.slam.status_reason(), !ContainsSubstring("likeliest"));
  CHECK(flight.slam.keyframes().size() > 15);
  CHECK(flight.slam.landmarks().size() > 15);

  flight.slam.reset();
  CHECK(flight.slam.landmarks().empty());
  sim::play(short_flight(4), flight.slam);
  CHECK(flight.slam.status() == TrackingStatus::kTracking);
}

}  // namespace rise::test
