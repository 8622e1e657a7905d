#pragma once

/// @file
/// The simulated sensors and the room that they look at.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cstdint>
#include <optional>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/sim/path.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::sim {

/// A box in the world, with points on its walls, floor and ceiling.
using Room = Eigen::AlignedBox3d;

/// The room whose walls are `wall_m` from the path, and whose floor and ceiling are `floor_m` from it.
inline Room room_around(const Path& path, double wall_m = 2.7, double floor_m = 1.5) {
  const Room bounds = path.bounds();
  const Eigen::Vector3d margin_m(wall_m, wall_m, floor_m);
  return {bounds.min() - margin_m, bounds.max() + margin_m};
}

/// A wide-angle camera of 752 x 480 pixels that looks along the IMU's x axis, mounted a little askew, and an IMU with
/// the noise of EuRoC's.
inline Calibration default_calibration(Distortion distortion = Distortion::kRadialTangential) {
  Calibration calibration;
  Camera& camera = calibration.camera;
  camera.width_px = 752;
  camera.height_px = 480;
  camera.fx = 460;
  camera.fy = 458;
  camera.cx = 372;
  camera.cy = 244;
  camera.distortion = distortion;
  camera.coefficients = distortion == Distortion::kEquidistant ? Eigen::Vector4d(-0.01, 0.02, -0.01, 0.002)
                                                               : Eigen::Vector4d(-0.25, 0.07, 2e-4, -1e-4);
  calibration.T_imu_camera.linear() = Eigen::Quaterniond(0.51, -0.5, 0.485, -0.505).normalized().toRotationMatrix();
  calibration.T_imu_camera.translation() = Eigen::Vector3d(0.05, -0.03, 0.02);
  return calibration;
}

/// default_calibration() with a second camera `baseline_m` to the right of the first. As on a real rig, the two differ
/// a little in their intrinsics, and are half a degree from parallel.
inline Calibration stereo_calibration(double baseline_m = 0.11, Distortion distortion = Distortion::kRadialTangential) {
  Calibration calibration = default_calibration(distortion);
  MountedCamera right = calibration.mounted(0);
  right.camera.fx = 457;
  right.camera.fy = 456;
  right.camera.cx = 380;
  right.camera.cy = 238;
  right.T_imu_camera = calibration.T_imu_camera * Eigen::Translation3d(baseline_m, 0, 0) *
                       Eigen::Quaterniond(1, 0.003, -0.002, 0.0025).normalized();
  calibration.other_cameras.push_back(right);
  return calibration;
}

/// Options of simulate(). The scene, the IMU's noise, the pixels' noise and the wrong pixels are drawn independently,
/// so that a change to one leaves the others as they were.
struct SimulatorOptions {
  std::uint64_t seed = 1;                           ///< The same seed gives the same recording.
  Calibration calibration = default_calibration();  ///< The true one, with its readout time and IMU intrinsics.
  double camera_rate_hz = 20;                       ///< Frames a second.
  double imu_rate_hz = 200;                         ///< Samples a second.
  double gravity_m_s2 = 9.81;                       ///< Along the world's -z.

  bool noise = true;             ///< Without it there is no white noise and the biases stay as they start.
  double pixel_sigma_px = 1;     ///< Noise of each coordinate of a pixel.
  double wrong_pixel_share = 0;  ///< The share of observations moved to a random place in the image.
  Eigen::Vector3d gyro_bias_rad_s = Eigen::Vector3d::Zero();  ///< At the start.
  Eigen::Vector3d accel_bias_m_s2 = Eigen::Vector3d::Zero();  ///< At the start.

  int points_per_frame = 100;  ///< New points are made whenever a camera has fewer known ones in view.
  std::optional<Room> room;    ///< By default room_around() the path.
  double max_range_m = 20;     ///< Nothing is seen beyond this. Where the walls are farther, points hang in the air.
  bool ids_return = true;      ///< A point that comes back into view has its old id. Otherwise there are no loops.
  /// If positive, each track ends for good after between half and all of this time, and one with a fresh id replaces
  /// it.
  double track_life_s = 0;
  /// Each track walks at random, by this much in a second, as under Lucas-Kanade. It does so alike in all cameras.
  double track_drift_px = 0;

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    calibration.validate();
    rise::detail::require_within("simulator: camera_rate_hz", camera_rate_hz, 0.1, 1e3);
    rise::detail::require_within("simulator: imu_rate_hz", imu_rate_hz, 1, 1e4);
    rise::detail::require_within("simulator: gravity_m_s2", gravity_m_s2, 0, 100);
    rise::detail::require_within("simulator: pixel_sigma_px", pixel_sigma_px, 0, 100);
    rise::detail::require_within("simulator: wrong_pixel_share", wrong_pixel_share, 0, 1);
    rise::detail::require_within("simulator: the length of gyro_bias_rad_s", gyro_bias_rad_s.norm(), 0, 10);
    rise::detail::require_within("simulator: the length of accel_bias_m_s2", accel_bias_m_s2.norm(), 0, 100);
    rise::detail::require_within("simulator: points_per_frame", points_per_frame, 0, 1e4);
    rise::detail::require_within("simulator: max_range_m", max_range_m, 1, 1e6);
    rise::detail::require_within("simulator: track_life_s", track_life_s, 0, detail::kMaxDurationS);
    rise::detail::require_within("simulator: track_drift_px", track_drift_px, 0, 100);
  }
};

}  // namespace rise::sim
