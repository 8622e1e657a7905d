// Rigs of several cameras, with the default options.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "system/flight.hpp"

namespace rise::test {
namespace {

sim::SimulatorOptions stereo_sensors(const Calibration& calibration = sim::stereo_calibration()) {
  sim::SimulatorOptions options;
  options.calibration = calibration;
  options.ids_return = false;
  options.points_per_frame = 60;
  options.gyro_bias_rad_s = {-0.003, 0.004, 0.002};
  options.accel_bias_m_s2 = {-0.03, 0.02, 0.03};
  return options;
}

sim::Recording stereo_walk(const sim::SimulatorOptions& options = stereo_sensors(), double laps = 1) {
  return sim::simulate(sim::with_stop(sim::circle_laps(laps, {3, 1.5, 16, 1.5}), {0, 1, 1.5}), options);
}

template <typename Predicate>
void remove_pixels(sim::Recording& recording, std::size_t camera, const Predicate& is_hit) {
  for (Frame& frame : recording.frames) {
    if (is_hit(frame))
      remove_where(frame.observations, [camera](const Observation& one) { return one.camera == camera; });
  }
}

sim::Recording first_camera_of(sim::Recording recording) {
  remove_pixels(recording, 1, [](const Frame&) { return true; });
  recording.calibration.other_cameras.clear();
  return recording;
}

}  // namespace

TEST_CASE("Stereo: a start at constant speed has the scale within a second, where one camera has none") {
  const double speed_m_s = GENERATE(0.08, 1.5);
  const sim::Recording recording =
      sim::simulate(level_path(12, [speed_m_s](double time_s) { return Eigen::Vector3d(0, speed_m_s * time_s, 1.5); }),
                    stereo_sensors());
  const Flight flight(recording, Begin::kByItself);
  REQUIRE(flight.slam.status() == TrackingStatus::kTracking);
  CHECK(to_seconds(flight.poses.front().time_ns) < 1);
  const double way_m = speed_m_s * to_seconds(flight.poses.back().time_ns - flight.poses.front().time_ns);
  CHECK_THAT((flight.poses.back().p_world_imu - flight.poses.front().p_world_imu).norm() / way_m, WithinAbs(1, 0.04));
  if (speed_m_s > 1) CHECK(Flight(first_camera_of(recording), Begin::kByItself).poses.empty());
}

TEST_CASE("Stereo: a rig that stands still maps what it sees, in metres") {
  const sim::Recording recording =
      sim::simulate(level_path(3, [](double) { return Eigen::Vector3d(0, 0, 1.5); }), stereo_sensors());
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.02);
  const std::vector<Landmark> landmarks = flight.slam.landmarks();
  REQUIRE(landmarks.size() >= 30);
  double mean_ratio = 0;
  for (const Landmark& landmark : landmarks) {
    const double true_m = (recording.landmarks[landmark.id].p_world - recording.truth[0].p_world_imu).norm();
    mean_ratio += landmark.p_world.norm() / true_m / static_cast<double>(landmarks.size());
  }
  CHECK_THAT(mean_ratio, WithinAbs(1, 0.03));
}

TEST_CASE("Stereo: the walls of a lift do not hold the rig down") {
  constexpr double kRideM = 4;
  const auto ride = [](double height_m) {
    return level_path(12, [height_m](double time_s) {
      return Eigen::Vector3d(0, 0, 1.5 + height_m * sim::detail::smooth_step((time_s - 3) / 6));
    });
  };
  sim::Recording recording = sim::simulate(ride(kRideM), stereo_sensors());
  recording.frames = sim::simulate(ride(0), stereo_sensors()).frames;
  const Flight flight(recording, Begin::kByItself);
  REQUIRE(flight.slam.status() == TrackingStatus::kTracking);
  CHECK_THAT(flight.slam.state().p_world_imu.z(), WithinAbs(kRideM, 0.3));
}

TEST_CASE("Stereo: a second camera costs no accuracy, on fresh pixels and on drifting ones") {
  sim::SimulatorOptions options = stereo_sensors();
  if (GENERATE(false, true)) {
    options.pixel_sigma_px = 0.2;
    options.track_drift_px = 0.5;
  }
  const sim::Recording recording = stereo_walk(options);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.05);
  CHECK(eval::rmse(flight.poses, recording.truth).position_m <
        eval::rmse(Flight(first_camera_of(recording), Begin::kByItself).poses, recording.truth).position_m);
  for (const Finding& finding : flight.slam.findings()) CHECK_FALSE(finding.is_fault);
}

TEST_CASE("Stereo: either camera may go dark, or miss frames") {
  const std::size_t camera = GENERATE(0U, 1U);
  sim::Recording recording = stereo_walk();
  const auto is_hit = [](const Frame& frame) { return during(4, 10)(frame) || frame.time_ns / 50'000'000 % 7 == 3; };
  remove_pixels(recording, camera, is_hit);
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.06);
  CHECK(flight.slam.losses().empty());
  CHECK(flight.slam.input_counts().partial_frames ==
        static_cast<std::size_t>(std::count_if(recording.frames.begin(), recording.frames.end(), is_hit)));
}

TEST_CASE("Stereo: three cameras without overlap close a loop that only the rear one sees") {
  Calibration calibration = sim::default_calibration();
  for (const double yaw_rad : {detail::kPi / 2, detail::kPi}) {
    MountedCamera other = sim::default_calibration(Distortion::kEquidistant).mounted(0);
    other.T_imu_camera.prerotate(detail::rotation_exp({0, 0, yaw_rad}));
    calibration.other_cameras.push_back(other);
  }
  sim::SimulatorOptions options = stereo_sensors(calibration);
  options.ids_return = true;
  sim::Recording recording = stereo_walk(options, 1.5);
  for (const std::size_t camera : {0U, 1U}) remove_pixels(recording, camera, during(5, 100));
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking(0.06);
  CHECK(flight.loops > 0);
}

TEST_CASE("Stereo: a second camera that is turned or moved is found and mended") {
  sim::Recording recording = stereo_walk();
  const MountedCamera truth = recording.calibration.mounted(1);
  Eigen::Isometry3d& declared = recording.calibration.other_cameras[0].T_imu_camera;
  const int fault = GENERATE(0, 1, 2);
  CAPTURE(fault);
  if (fault < 2) declared.rotate(detail::rotation_exp(0.025 * Eigen::Vector3d::Unit(fault)));
  if (fault == 2) declared.translate(Eigen::Vector3d(0.01, 0, 0));
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  const std::vector<Finding> findings = flight.slam.findings();
  REQUIRE_FALSE(findings.empty());
  CHECK_THAT(findings[0].quantity, ContainsSubstring("of camera 1"));
  const Calibration found = flight.slam.calibration();
  const Eigen::Isometry3d error = (recording.calibration.T_imu_camera.inverse() * truth.T_imu_camera).inverse() *
                                  found.T_imu_camera.inverse() * found.mounted(1).T_imu_camera;
  CHECK(error.translation().norm() < 0.003);
  CHECK(Eigen::AngleAxisd(error.linear()).angle() < 0.005);
}

TEST_CASE("Stereo: a swapped pair is named") {
  sim::Recording recording = stereo_walk(stereo_sensors(), 0.3);
  for (Frame& frame : recording.frames) {
    for (Observation& observation : frame.observations) observation.camera = 1 - observation.camera;
  }
  const Flight flight(recording, GENERATE(Begin::kByItself, Begin::kFromTruth));
  CHECK(flight.slam.status() == TrackingStatus::kLost);
  CHECK_THAT(flight.slam.status_reason(), ContainsSubstring("cameras 0 and 1 are swapped"));
}

TEST_CASE("Stereo: a pixel of a camera that the rig lacks is refused") {
  VisualInertialSlam<float> slam(sim::stereo_calibration());
  CHECK_THROWS_WITH(slam.add_frame({0, {{7, {100, 100}, std::nullopt, 2}}}), ContainsSubstring("camera 2"));
  CHECK(slam.input_counts().frames == 0);
}

TEST_CASE("Stereo: a map serves a single camera, and a single camera's map serves a pair") {
  sim::SimulatorOptions options = stereo_sensors();
  options.ids_return = true;
  sim::Recording mapping = stereo_walk(options, 0.6);
  sim::Recording visit = first_camera_of(mapping);
  if (GENERATE(false, true)) std::swap(mapping, visit);
  remove_where(visit.frames, during(-1, 4));
  const Flight first(mapping, Begin::kFromTruth);
  VisualInertialSlam<float> second(visit.calibration);
  second.load_map(first.slam.saved_map());
  sim::play(visit, second);
  CHECK((second.state().p_world_imu - visit.truth.back().p_world_imu).norm() < 0.1);
}

}  // namespace rise::test
