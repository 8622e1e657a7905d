// Rigs whose calibration or sensors are not what was declared, and motions that hide tilt or scale. Each run starts by
// itself, with the default options.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "system/flight.hpp"

namespace rise::test {
namespace {

sim::SimulatorOptions odometry_sensors() {
  sim::SimulatorOptions options;
  options.ids_return = false;
  options.gyro_bias_rad_s = {-0.003, 0.004, 0.002};
  options.accel_bias_m_s2 = {-0.03, 0.02, 0.03};
  return options;
}

/// A lively walk of 25 s, from rest.
const sim::Path& walk() {
  static const sim::Path path = sim::with_stop(sim::circle_laps(1.5, {3, 1.5, 16, 1.5}), {0, 1, 1.5});
  return path;
}

/// With the usual calibration declared, whatever the true one is.
sim::Recording walk_with(const sim::SimulatorOptions& options = odometry_sensors()) {
  sim::Recording recording = sim::simulate(walk(), options);
  recording.calibration = sim::default_calibration();
  return recording;
}

/// The poses stay at the frames' stamps, so the truth moves with those.
void stamp_frames_early(sim::Recording& recording, double offset_s, double drift) {
  std::vector<Frame> frames;
  recording.truth.clear();
  for (Frame& frame : recording.frames) {
    frame.time_ns -= to_nanoseconds(offset_s + drift * to_seconds(frame.time_ns));
    if (frame.time_ns < 0 || frame.time_ns > walk().end_ns() - to_nanoseconds(0.2)) continue;
    const sim::Motion motion = walk().at(frame.time_ns);
    recording.truth.push_back({motion, motion.v_world_imu});
    frames.push_back(frame);
  }
  recording.frames = frames;
}

double error_m(const Flight& flight, const sim::Recording& recording) {
  return eval::rmse(flight.poses, recording.truth).position_m;
}

std::string faults_of(const Flight& flight) {
  std::string quantities;
  for (const Finding& finding : flight.slam.findings()) quantities += finding.is_fault ? finding.quantity + ';' : "";
  return quantities;
}

/// The run keeps tracking, names `quantity`, and comes within three times the error of a rig that is as declared.
Calibration check_mends(const Flight& flight, const sim::Recording& recording, const std::string& quantity) {
  static const double control_m = [] {
    const sim::Recording control = walk_with();
    return error_m(Flight(control, Begin::kByItself), control);
  }();
  flight.check_keeps_tracking();
  CHECK(error_m(flight, recording) < 3 * control_m);
  CHECK_THAT(faults_of(flight), ContainsSubstring(quantity));
  return flight.slam.calibration();
}

Calibration check_mends(const sim::Recording& recording, const std::string& quantity) {
  return check_mends(Flight(recording, Begin::kByItself), recording, quantity);
}

sim::Recording straight_road(double duration_s, sim::SimulatorOptions options = odometry_sensors()) {
  const sim::Path road = level_path(
      duration_s, [](double time_s) { return Eigen::Vector3d(60 * sim::detail::smooth_ramp((time_s - 1) / 6), 0, 0); });
  options.room = sim::room_around(road, 12, 4);
  options.max_range_m = 60;
  return sim::simulate(road, options);
}

}  // namespace

TEST_CASE("Unknown rig: a good calibration is left alone, and costs no accuracy") {
  const sim::Recording recording = walk_with();
  const Flight flight(recording, Begin::kByItself);
  SlamOptions fixed;
  fixed.self_calibration = false;
  flight.check_keeps_tracking();
  CHECK(flight.slam.findings().empty());
  CHECK(error_m(flight, recording) < 1.2 * error_m(Flight(recording, Begin::kByItself, fixed), recording));
}

TEST_CASE("Unknown rig: a time offset of either sign, or one that drifts") {
  const double offset_s = GENERATE(0.01, 0.15, -0.15, 0.0);
  const double drift = offset_s == 0 ? 1e-3 : 0;
  CAPTURE(offset_s);
  sim::Recording recording = walk_with();
  stamp_frames_early(recording, offset_s, drift);
  const Calibration found = check_mends(recording, "time offset");
  CHECK_THAT(to_seconds(found.time_offset_ns), WithinAbs(offset_s + drift * walk().duration_s(), 0.002));
}

TEST_CASE("Unknown rig: a large time offset at a start in motion") {
  sim::Recording recording = walk_with();
  stamp_frames_early(recording, GENERATE(0.12, -0.12), 0);
  remove_where(recording.frames, during(-1, 6));
  const Flight flight(recording, Begin::kByItself);
  check_mends(flight, recording, "time offset");
  CHECK(to_seconds(flight.poses.front().time_ns) < 6 + 1.2);
}

TEST_CASE("Unknown rig: the lens, the mount, the shutter and the IMU's scale") {
  sim::SimulatorOptions options = odometry_sensors();
  Calibration& truth = options.calibration;
  SECTION("the focal length") {
    truth.camera.fx *= 1.03;
    truth.camera.fy *= 1.03;
    CHECK_THAT(check_mends(walk_with(options), "focal length").camera.fx, WithinAbs(truth.camera.fx, 2));
  }
  SECTION("the principal point and the distortion") {
    truth.camera.cx += 12;
    truth.camera.coefficients[0] += 0.04;
    CHECK_THAT(check_mends(walk_with(options), "distortion").camera.cx, WithinAbs(truth.camera.cx, 2));
  }
  SECTION("the mount") {
    truth.T_imu_camera.rotate(detail::rotation_exp({0.02, -0.03, 0.02}));
    const Calibration found = check_mends(walk_with(options), "camera rotation");
    CHECK(Eigen::Quaterniond(found.T_imu_camera.linear())
              .angularDistance(Eigen::Quaterniond(truth.T_imu_camera.linear())) < 0.003);
  }
  SECTION("a rolling shutter") {
    truth.readout_time_s = 0.03;
    CHECK_THAT(check_mends(walk_with(options), "readout time").readout_time_s, WithinAbs(0.03, 0.003));
  }
  SECTION("the gyroscope's scale") {
    truth.imu_intrinsics.gyro_matrix.diagonal() << 1.02, 0.98, 1.03;
    CHECK_THAT(check_mends(walk_with(options), "gyroscope scale").imu_intrinsics.gyro_matrix(2, 2),
               WithinAbs(1.03, 0.005));
  }
}

TEST_CASE("Unknown rig: a declared readout time and declared IMU intrinsics are applied") {
  sim::SimulatorOptions options = odometry_sensors();
  options.noise = false;
  options.calibration.readout_time_s = 0.03;
  ImuIntrinsics& intrinsics = options.calibration.imu_intrinsics;
  intrinsics.gyro_matrix << 1.02, 0.01, 0, -0.02, 0.97, 0.01, 0.01, 0.02, 1.01;
  intrinsics.gyro_by_force << 0, 1e-3, 2e-3, -1e-3, 0, 3e-3, 2e-3, 0, -1e-3;
  intrinsics.accel_matrix << 0.98, 0, 0, 0.02, 1.03, 0, -0.01, 0.02, 1.02;
  const sim::Recording recording = sim::simulate(walk(), options);
  SlamOptions fixed;
  fixed.self_calibration = false;
  CHECK(error_m(Flight(recording, Begin::kFromTruth, fixed), recording) < 0.002);
}

TEST_CASE("Unknown rig: noise figures that are ten times too small, or a hundred times too large") {
  const auto scale = [](ImuNoise& noise, double factor) {
    noise = {factor * noise.gyro_density, factor * noise.gyro_random_walk, factor * noise.accel_density,
             factor * noise.accel_random_walk};
  };
  sim::SimulatorOptions options = odometry_sensors();
  const bool is_noisier = GENERATE(true, false);
  CAPTURE(is_noisier);
  if (is_noisier) scale(options.calibration.imu_noise, 10);
  sim::Recording recording = walk_with(options);
  if (!is_noisier) scale(recording.calibration.imu_noise, 100);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.3);
  CHECK_THAT(faults_of(flight), ContainsSubstring("accelerometer noise"));
}

TEST_CASE("Unknown rig: biases of 0.8 m/s^2 and 0.1 rad/s") {
  sim::SimulatorOptions options = odometry_sensors();
  options.gyro_bias_rad_s = {0.06, -0.05, 0.06};
  options.accel_bias_m_s2 = {0.5, -0.45, 0.45};
  const sim::Recording recording = walk_with(options);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK((flight.poses.back().accel_bias_m_s2 - recording.truth.back().accel_bias_m_s2).norm() < 0.05);
}

TEST_CASE("Unknown rig: IMU samples that are stamped in bursts") {
  sim::Recording recording = walk_with();
  for (std::size_t index = 0; index < recording.imu.size(); ++index) {
    recording.imu[index].time_ns += to_nanoseconds((3.5 - static_cast<double>(index % 8)) * 0.00495);
  }
  remove_where(recording.frames, during(walk().duration_s() - 0.1, 1));
  recording.truth.resize(recording.frames.size());
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK(flight.slam.findings().empty());
  CHECK(10 * flight.slam.input_counts().restamped_imu_samples > 9 * recording.imu.size());
}

TEST_CASE("Unknown rig: a knock that clips the accelerometer") {
  const sim::Path knocked = sim::Path::from_function(20, [](double time_s) {
    StampedPose pose = walk().at(to_nanoseconds(time_s));
    pose.p_world_imu.z() +=
        2.5 * 0.02 * sim::detail::smooth_ramp((time_s - 10) / 0.02) * std::exp(-std::max(time_s - 10, 0.0) / 0.3);
    return pose;
  });
  sim::SimulatorOptions options = odometry_sensors();
  options.imu_rate_hz = 500;
  sim::Recording recording = sim::simulate(knocked, options);
  for (ImuSample& sample : recording.imu) sample.accel_m_s2 = sample.accel_m_s2.cwiseMin(4 * 9.80665);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK(flight.slam.input_counts().clipped_imu_samples > 2);
  CHECK(flight.slam.findings().empty());
}

TEST_CASE("Unknown rig: a lens of 200 degrees") {
  sim::SimulatorOptions options = odometry_sensors();
  options.calibration.camera = {752, 480, 200, 200, 376, 240, Distortion::kEquidistant, Eigen::Vector4d::Zero()};
  const sim::Recording recording = sim::simulate(walk(), options);
  const std::vector<Observation>& seen = recording.frames.front().observations;
  CHECK(std::any_of(seen.begin(), seen.end(), [&](const Observation& one) {
    return recording.calibration.camera.unproject(one.pixel).value().z() < 0;
  }));
  Flight(recording, Begin::kByItself).check_keeps_tracking();
}

TEST_CASE("Unknown rig: a model's error does not pass for the noise of drifting tracks") {
  sim::SimulatorOptions options = odometry_sensors();
  options.pixel_sigma_px = 0.1;
  options.track_drift_px = 0.5;
  options.calibration.readout_time_s = 0.03;
  sim::Recording recording = walk_with(options);
  stamp_frames_early(recording, -0.05, 0);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK_THAT(to_seconds(flight.slam.calibration().time_offset_ns), WithinAbs(-0.05, 0.003));
  CHECK_THAT(flight.slam.findings().back().difference, ContainsSubstring("a drift of 0."));
}

TEST_CASE("Unknown rig: a tracker that copies its last pixels into a new image, or is given an image twice") {
  const bool starts_anew = GENERATE(true, false);
  CAPTURE(starts_anew);
  sim::SimulatorOptions options = odometry_sensors();
  options.track_life_s = 1.5;
  const sim::Recording clean = walk_with(options);
  sim::Recording recording = clean;
  std::size_t copied = 0;
  for (std::size_t index = 100; index < recording.frames.size(); index += 60) {
    for (const Observation& before : recording.frames[index - 1].observations) {
      std::optional<Eigen::Vector2d> slip;
      for (std::size_t later = index; later < std::min(index + (starts_anew ? 40 : 1), recording.frames.size());
           ++later) {
        for (Observation& observation : recording.frames[later].observations) {
          if (observation.id != before.id) continue;
          slip = slip.value_or(before.pixel - observation.pixel);
          observation.pixel = later == index ? before.pixel : Eigen::Vector2d(observation.pixel + *slip);
          ++copied;
        }
      }
    }
  }
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.15);
  CHECK(static_cast<double>(flight.slam.input_counts().stale_pixels) ==
        Approx(static_cast<double>(copied)).epsilon(0.05));
}

TEST_CASE("Hidden motion: a slow rig under a distant scene is not taken to be at rest") {
  // The last sets off so gently that the IMU cannot tell it from a bias.
  const auto [speed_m_s, ramp_s, distance_m] =
      GENERATE(std::tuple(0.09, 2.0, 3.0), std::tuple(3.0, 2.0, 100.0), std::tuple(0.2, 10.0, 10.0));
  CAPTURE(ramp_s, distance_m);
  const sim::Path path = level_path(20, [speed = speed_m_s, ramp = ramp_s](double time_s) {
    return Eigen::Vector3d(0, ramp * speed * sim::detail::smooth_ramp((time_s - 1) / ramp), 0);
  });
  sim::SimulatorOptions options = odometry_sensors();
  options.room = sim::room_around(path, distance_m, distance_m);
  options.max_range_m = 1000;
  Flight(sim::simulate(path, options), Begin::kByItself).check_keeps_tracking(5 * speed_m_s);
}

TEST_CASE("Hidden motion: a straight road tells nothing about tilt") {
  const sim::Recording recording = straight_road(30);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(5);
  const double tilt_sigma_rad = std::sqrt(flight.slam.pose_covariance()(4, 4));
  CHECK(tilt_sigma_rad > 0.95 * detail::kAccelBiasSigmaMS2 / 9.81);
}

TEST_CASE(
    "Hidden motion: on a straight road, only a misreading of gravity beyond a usual bias puts the scale in doubt") {
  const auto distance_sigma_share = [](double vertical_bias_m_s2) {
    sim::SimulatorOptions options = odometry_sensors();
    options.accel_bias_m_s2.z() = vertical_bias_m_s2;
    const sim::Recording recording = straight_road(10, options);
    const Flight flight(recording, Begin::kByItself);
    return std::sqrt(flight.slam.pose_covariance()(0, 0)) / flight.poses.back().p_world_imu.norm();
  };
  CHECK(distance_sigma_share(0.5) < 0.01);
  CHECK(distance_sigma_share(0.7) > 0.02);
}

TEST_CASE("Hidden motion: a ride in a closed lift") {
  const sim::Path halting = sim::with_stop(walk(), {10, 8, 2});
  const sim::Path lifted = sim::Path::from_function(19, [&](double time_s) {
    StampedPose pose = halting.at(to_nanoseconds(time_s));
    pose.p_world_imu.z() += 4 * sim::detail::smooth_step((time_s - 12.5) / 5);
    return pose;
  });
  sim::Recording recording = sim::simulate(lifted, odometry_sensors());
  const std::vector<Frame> in_cabin = sim::simulate(halting, odometry_sensors()).frames;
  std::copy_n(in_cabin.begin(), recording.frames.size(), recording.frames.begin());
  for (Frame& frame : recording.frames) {  // The door closes.
    for (Observation& observation : frame.observations) observation.id += during(11.5, 10)(frame) ? 1'000'000 : 0;
  }
  const Flight flight(recording, Begin::kByItself);
  REQUIRE(flight.slam.status() == TrackingStatus::kTracking);
  CHECK_THAT(flight.poses.back().p_world_imu.z() - flight.poses[230].p_world_imu.z(), WithinAbs(4, 0.5));
}

TEST_CASE("Hidden motion: an object that hides the whole scene does not drag a rig that stands") {
  sim::Recording recording = sim::simulate(sim::with_stop(walk(), {10, 14, 2}), odometry_sensors());
  sim::Random random(1, 0);
  for (Frame& frame : recording.frames) {
    if (!during(13, 11)(frame)) continue;
    frame.observations.clear();
    for (TrackId id = 0; id < 500; ++id) {  // A flank that crosses the image in 3 s.
      const double u_px = 250 * (to_seconds(frame.time_ns) - 10) - 8 * static_cast<double>(id);
      const Eigen::Vector2d pixel =
          Eigen::Vector2d(u_px, 20 + static_cast<double>(id * 97 % 440)) + random.normal_vector<2>();
      if (recording.calibration.camera.contains(pixel)) frame.observations.push_back({1'000'000 + id, pixel});
    }
  }
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK((flight.poses[470].p_world_imu - flight.poses[250].p_world_imu).norm() < 0.05);
}

}  // namespace rise::test
