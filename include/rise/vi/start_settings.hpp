#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>

#include "rise/linalg/span.hpp"
#include "rise/vi/bearing_frame.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/rotation.hpp"

namespace rise::detail {

/// What every way of starting needs to know about the rig.
struct StartSettings {
  StartSettings(const Calibration& calibration, const SlamOptions& options)
      : T_imu_camera(calibration.T_imu_camera),
        imu_noise(calibration.imu_noise),
        gravity_m_s2(options.gravity_m_s2),
        bearing_sigma_rad(pixels_to_radians(options.pixel_sigma_px, calibration.camera)) {
    imu_noise.gyro_density *= options.imu_noise_scale;
    imu_noise.accel_density *= options.imu_noise_scale;
  }

  Eigen::Isometry3d T_imu_camera;
  ImuNoise imu_noise;
  double gravity_m_s2;
  double bearing_sigma_rad;
};

/// A data sheet gives the noise on a bench, and running motors add tens of times as much. The second differences of
/// the samples show it. Most of it is vibration, which cancels when integrated, so only a share counts as white noise.
inline ImuNoise noise_in_operation(ImuNoise noise, Span<ImuSample> samples) {
  constexpr double kWhiteShare = 0.6;
  if (samples.size() < 3) return noise;
  double gyro = 0;
  double accel = 0;
  for (const ImuSample* sample = samples.begin(); sample + 2 != samples.end(); ++sample) {
    gyro += (sample[0].gyro_rad_s - 2 * sample[1].gyro_rad_s + sample[2].gyro_rad_s).squaredNorm();
    accel += (sample[0].accel_m_s2 - 2 * sample[1].accel_m_s2 + sample[2].accel_m_s2).squaredNorm();
  }
  // On each of 3 axes a second difference of white noise has the variance 6 density^2 / period.
  const auto count = static_cast<double>(samples.size());
  const double period_s = to_seconds(samples.back().time_ns - samples.front().time_ns) / (count - 1);
  const double to_squared_density = period_s / (18 * (count - 2));
  noise.gyro_density = std::max(noise.gyro_density, kWhiteShare * std::sqrt(to_squared_density * gyro));
  noise.accel_density = std::max(noise.accel_density, kWhiteShare * std::sqrt(to_squared_density * accel));
  return noise;
}

/// The shortest rotation that takes `up` to the z axis.
inline Eigen::Quaterniond level_rotation(const Eigen::Vector3d& up) {
  const Eigen::Vector3d axis(up.y(), -up.x(), 0);
  const double angle = std::atan2(axis.norm(), up.z());
  return rotation_exp(angle * (axis.norm() > 0 ? axis.normalized() : Eigen::Vector3d(1, 0, 0)));
}

}  // namespace rise::detail
