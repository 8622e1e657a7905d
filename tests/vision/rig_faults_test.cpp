// What is wrong with ordinary rigs and their calibrations. The tracker hears of none of it from the estimator.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <cstddef>
#include <memory>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <optional>

#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

/// A slow walk, with a hand that turns to and fro at up to 1.5 rad/s.
StampedPose hand_held_pose(double time_s) {
  const Eigen::Quaterniond q_world_imu(Eigen::AngleAxisd(0.22 * std::sin(6 * time_s), Eigen::Vector3d::UnitZ()) *
                                       Eigen::AngleAxisd(0.08 * std::sin(9 * time_s), Eigen::Vector3d::UnitY()));
  return {0, q_world_imu, {2, 0.5 * time_s - 1, 1.5 + 0.1 * std::sin(3 * time_s)}};
}

const RenderedRun& hand_held_run() {
  static const RenderedRun run(sim::Path::from_function(4, hand_held_pose));
  return run;
}

double true_rig_track_length() {
  RenderedRun run = hand_held_run();
  run.track();
  return run.mean_track_length();
}

TEST_CASE("a time offset of 150 ms either way is learnt, along with a large gyro bias") {
  const Nanoseconds late_ns = GENERATE(-150000000, 55000000, 150000000);
  RenderedRun run = hand_held_run();
  for (ImuSample& sample : run.recording.imu) {
    sample.time_ns -= late_ns;
    sample.gyro_rad_s.y() -= 0.07;
  }
  run.track();
  CHECK(run.mean_track_length() > 0.8 * true_rig_track_length());
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);

  vision::detail::CameraAttitude attitude(run.recording.calibration);
  vision::detail::FeatureTracker tracker(run.recording.calibration.camera, attitude, small_options(),
                                         std::make_shared<TrackId>(0), {});
  auto sample = run.recording.imu.begin();
  for (std::size_t i = 0; i < run.images.size(); ++i) {
    const Nanoseconds time_ns = run.recording.truth[i].time_ns;
    for (; sample != run.recording.imu.end() && sample->time_ns <= time_ns; ++sample) attitude.add(*sample);
    tracker.set_image(run.images[i]);
    if (std::optional<vision::detail::View> view = tracker.update(time_ns)) tracker.replenish(*view);
  }
  CHECK(std::abs(tracker.attitude().time_offset_ns() + late_ns) <= 5000000);
}

/// Moves each row to where the hand's turn has taken it by the time that it is read out.
cv::Mat with_rolling_shutter(const cv::Mat& image, const Calibration& calibration, double time_s) {
  constexpr double kReadoutS = 0.04;
  const Camera& camera = calibration.camera;
  const auto R_world_camera = [&](double at_s) -> Eigen::Matrix3d {
    return hand_held_pose(at_s).q_world_imu * calibration.T_imu_camera.linear();
  };
  cv::Mat2f sources(image.size());
  for (int y = 0; y < image.rows; ++y) {
    const Eigen::Matrix3d R_image_row =
        R_world_camera(time_s).transpose() * R_world_camera(time_s + kReadoutS * (y - camera.cy) / image.rows);
    for (int x = 0; x < image.cols; ++x) {
      const Eigen::Vector2f source = camera.project(R_image_row * *camera.unproject({x, y}))->cast<float>();
      sources(y, x) = {source.x(), source.y()};
    }
  }
  cv::Mat sheared;
  cv::remap(image, sheared, sources, cv::noArray(), cv::INTER_LINEAR, cv::BORDER_REPLICATE);
  return sheared;
}

TEST_CASE("tracks last through a rolling shutter") {
  RenderedRun run = hand_held_run();
  for (std::size_t i = 0; i < run.images.size(); ++i) {
    run.images[i] =
        with_rolling_shutter(run.images[i], run.recording.calibration, to_seconds(run.recording.truth[i].time_ns));
  }
  run.track();
  CHECK(run.mean_track_length() > 0.75 * true_rig_track_length());
}

TEST_CASE("tracks last with a mount 2 degrees off, a focal length 2% off and undeclared distortion") {
  RenderedRun run = hand_held_run();
  Calibration& calibration = run.recording.calibration;
  calibration.T_imu_camera.rotate(Eigen::AngleAxisd(0.035, Eigen::Vector3d(1, 1, 1).normalized()));
  calibration.camera.fx *= 1.02;
  calibration.camera.fy *= 1.02;
  calibration.camera.coefficients[0] += 0.05;
  run.track();
  CHECK(run.mean_track_length() > 0.85 * true_rig_track_length());
}

TEST_CASE("tracks last at 5 Hz, even with a late gyro") {
  RenderedRun run = hand_held_run();
  for (std::size_t i = 0; i < run.images.size(); ++i) {
    if (i % 4 != 0) run.images[i].release();
  }
  run.track();
  CHECK(run.fewest_continued_tracks() >= 45);
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
  for (ImuSample& sample : run.recording.imu) sample.time_ns += 100000000;
  run.track();
  CHECK(run.mean_track_length() > 3);
}

}  // namespace
}  // namespace rise::test
