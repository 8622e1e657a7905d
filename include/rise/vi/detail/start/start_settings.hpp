#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/calibration/imu_noise_model.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

/// What every way of starting needs to know about the rig.
struct StartSettings {
  StartSettings(const Calibration& calibration, const SlamOptions& options)
      : T_imu_camera(calibration.T_imu_camera),
        imu_noise(calibration.imu_noise, options),
        gravity_m_s2(options.gravity_m_s2),
        bearing_sigma_rad(pixels_to_radians(options.pixel_sigma_px, calibration.camera)) {}

  Eigen::Isometry3d T_imu_camera;
  ImuNoiseModel imu_noise;  ///< That has seen no sample.
  double gravity_m_s2;
  double bearing_sigma_rad;
};

/// The shortest rotation that takes `up` to the z axis.
inline Eigen::Quaterniond level_rotation(const Eigen::Vector3d& up) {
  const Eigen::Vector3d axis(up.y(), -up.x(), 0);
  const double angle = std::atan2(axis.norm(), up.z());
  return rotation_exp(angle * (axis.norm() > 0 ? axis.normalized() : Eigen::Vector3d(1, 0, 0)));
}

}  // namespace rise::detail
