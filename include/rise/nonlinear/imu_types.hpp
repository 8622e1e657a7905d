#pragma once

/// @file
/// An IMU's readings, noise and state. The world's z axis points up, and `q_a_b` takes frame b to frame a.

#include <Eigen/Core>
#include <Eigen/Geometry>

#include "rise/time.hpp"

namespace rise {

struct ImuSample {
  Nanoseconds time_ns = 0;
  Eigen::Vector3d gyro_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_m_s2 = Eigen::Vector3d::Zero();  ///< Specific force: +9.81 upwards at rest.
};

/// Continuous-time noise of an IMU, as Kalibr states it. The defaults are those of the EuRoC data.
struct ImuNoise {
  double gyro_density = 1.6968e-4;      ///< rad / s / sqrt(Hz)
  double gyro_random_walk = 1.9393e-5;  ///< rad / s^2 / sqrt(Hz)
  double accel_density = 2.0e-3;        ///< m / s^2 / sqrt(Hz)
  double accel_random_walk = 3.0e-3;    ///< m / s^3 / sqrt(Hz)
};

struct StampedPose {
  Nanoseconds time_ns = 0;  ///< On the IMU's clock.
  Eigen::Quaterniond q_world_imu = Eigen::Quaterniond::Identity();
  Eigen::Vector3d p_world_imu = Eigen::Vector3d::Zero();
};

struct ImuState : StampedPose {
  Eigen::Vector3d v_world_imu = Eigen::Vector3d::Zero();
  Eigen::Vector3d gyro_bias_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_bias_m_s2 = Eigen::Vector3d::Zero();
};

/// Where each part starts in the error of an ImuState. The rotation error is about the fixed world axes,
/// `R_true = exp(error) R_estimate`; every other error is `true - estimate`.
struct StateIndex {
  static constexpr int kPosition = 0;
  static constexpr int kRotation = 3;
  static constexpr int kVelocity = 6;
  static constexpr int kGyroBias = 9;
  static constexpr int kAccelBias = 12;
  static constexpr int kSize = 15;
};

}  // namespace rise
