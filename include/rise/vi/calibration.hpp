#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <cstddef>
#include <tuple>
#include <utility>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/nonlinear/imu_types.hpp"
#include "rise/time.hpp"
#include "rise/vi/camera.hpp"

namespace rise {

/// How an IMU's readings depend on the true turn rate w and specific force a, in the IMU's frame:
///
///     gyro = gyro_matrix w + gyro_by_force a + bias,    accel = accel_matrix a + bias.
struct ImuIntrinsics {
  Eigen::Matrix3d gyro_matrix = Eigen::Matrix3d::Identity();   ///< Scale and misalignment: Kalibr's `M C_gyro_i`.
  Eigen::Matrix3d gyro_by_force = Eigen::Matrix3d::Zero();     ///< In (rad/s) / (m/s^2): Kalibr's `A C_gyro_i`.
  Eigen::Matrix3d accel_matrix = Eigen::Matrix3d::Identity();  ///< Scale and misalignment: Kalibr's `M`.
};

/// A camera and its place on the rig. The members are as in Calibration.
struct MountedCamera {
  Camera camera;                                                   ///< The intrinsics.
  Eigen::Isometry3d T_imu_camera = Eigen::Isometry3d::Identity();  ///< Takes camera coordinates to IMU coordinates.
  double readout_time_s = 0;                                       ///< Of a rolling shutter.
};

/// An IMU and one or more synchronized cameras on a rigid rig.
struct Calibration {
  static constexpr std::size_t kMostCameras = 16;  ///< On one rig.

  Camera camera;  ///< The intrinsics of the first camera.
  /// Takes camera coordinates to IMU coordinates: EuRoC's `T_BS`, and the inverse of Kalibr's `T_cam_imu`.
  Eigen::Isometry3d T_imu_camera = Eigen::Isometry3d::Identity();
  Nanoseconds time_offset_ns = 0;  ///< `t_imu = t_camera + time_offset_ns`, as Kalibr's `timeshift_cam_imu`.
  ImuNoise imu_noise;              ///< Of the IMU.
  /// Of a rolling shutter, from the top row to the bottom one. A frame's stamp is that of its middle row.
  double readout_time_s = 0;
  ImuIntrinsics imu_intrinsics = {};  ///< Applied to every sample.
  /// The second camera and so on. They are exposed together with the first, and share its time offset.
  std::vector<MountedCamera> other_cameras = {};

  /// The first and the others.
  std::size_t camera_count() const { return 1 + other_cameras.size(); }

  /// Any of the cameras: 0 is the first.
  /// @throws InputError if there is no such camera.
  MountedCamera mounted(std::size_t index) const;

  /// @throws InputError naming the first value that no rig has.
  void validate() const;
};

namespace detail {

inline void validate_extrinsics(const Eigen::Isometry3d& T_imu_camera) {
  constexpr double kRoundingTolerance = 2e-3;  // Admits a rotation printed with three decimals.
  constexpr double kLongestLeverArmM = 10;
  if (!T_imu_camera.matrix().allFinite()) {
    throw InputError("the camera-IMU transform has an entry that is not finite; check the calibration");
  }
  const Eigen::Matrix3d rotation = T_imu_camera.linear();
  const double defect = (rotation.transpose() * rotation - Eigen::Matrix3d::Identity()).cwiseAbs().maxCoeff();
  if (defect > kRoundingTolerance) {
    throw InputError(compose_message(
        "the rotation of the camera-IMU transform is not a rotation: R^T R is off the identity by ", defect,
        "; look for a mistyped entry or sign, and give the matrix row by row with all its digits"));
  }
  if (rotation.col(0).cross(rotation.col(1)).dot(rotation.col(2)) < 0) {
    throw InputError(
        "the rotation of the camera-IMU transform is not a rotation but a reflection (determinant -1); one axis has "
        "the wrong sign, or two are swapped");
  }
  if (T_imu_camera.translation().norm() > kLongestLeverArmM) {
    throw InputError(compose_message("the camera-IMU transform puts the camera ", T_imu_camera.translation().norm(),
                                     " m from the IMU, and the limit is ", kLongestLeverArmM,
                                     " m; give the translation in metres"));
  }
}

inline void validate_imu_intrinsics(const ImuIntrinsics& intrinsics) {
  constexpr double kLargestScaleError = 0.5;  // Beyond it the matrix holds a unit or a change of axes.
  constexpr double kLargestGyroByForce = 0.1;
  for (const auto& [name, error, limit] :
       {std::tuple("gyroscope's matrix", Eigen::Matrix3d(intrinsics.gyro_matrix - Eigen::Matrix3d::Identity()),
                   kLargestScaleError),
        std::tuple("accelerometer's matrix", Eigen::Matrix3d(intrinsics.accel_matrix - Eigen::Matrix3d::Identity()),
                   kLargestScaleError),
        std::tuple("gyroscope's sensitivity to force", intrinsics.gyro_by_force, kLargestGyroByForce)}) {
    if (!(error.norm() <= limit)) {
      throw InputError(compose_message("the ", name, " is ", error.norm(),
                                       " from that of a perfect IMU, and the limit is ", limit,
                                       "; it corrects scale and misalignment, not units or the order of axes"));
    }
  }
}

inline void validate(const MountedCamera& mounted) {
  mounted.camera.validate();
  validate_extrinsics(mounted.T_imu_camera);
  constexpr double kLongestReadoutS = 0.2;  // Negative for a sensor that is read from the bottom up.
  require_within("the camera's readout time in seconds", mounted.readout_time_s, -kLongestReadoutS, kLongestReadoutS);
}

}  // namespace detail

inline MountedCamera Calibration::mounted(std::size_t index) const {
  if (index >= camera_count()) {
    throw InputError(detail::compose_message("there is no camera ", index, " in a calibration of ", camera_count(),
                                             "; cameras are counted from 0"));
  }
  return index == 0 ? MountedCamera{camera, T_imu_camera, readout_time_s} : other_cameras[index - 1];
}

inline void Calibration::validate() const {
  if (camera_count() > kMostCameras) {
    throw InputError(
        detail::compose_message("the rig has ", camera_count(), " cameras, and the limit is ", kMostCameras));
  }
  for (std::size_t index = 0; index < camera_count(); ++index) {
    try {
      detail::validate(mounted(index));
    } catch (const InputError& error) {
      if (other_cameras.empty()) throw;
      throw InputError(detail::compose_message("camera ", index, ": ", error.what()));
    }
  }
  detail::validate_imu_intrinsics(imu_intrinsics);
  for (const auto& [name, value] : {std::pair("gyroscope noise density", imu_noise.gyro_density),
                                    std::pair("gyroscope random walk", imu_noise.gyro_random_walk),
                                    std::pair("accelerometer noise density", imu_noise.accel_density),
                                    std::pair("accelerometer random walk", imu_noise.accel_random_walk)}) {
    if (!std::isfinite(value) || value <= 0) {
      throw InputError(detail::compose_message("the ", name, " is ", value,
                                               "; it must be positive: take it from the IMU's data sheet"));
    }
  }
}

}  // namespace rise
