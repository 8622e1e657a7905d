#pragma once

/// @file
/// The calibration as a state: one block of small corrections to what the user declared.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/rig_camera.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

using RigVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, RigIndex::kCommonSize + RigIndex::kMostOwnAxes, 1>;

/// Takes an IMU's intrinsics out of its samples. Its biases stay in.
class ImuCorrection {
 public:
  explicit ImuCorrection(const ImuIntrinsics& intrinsics)
      : gyro_inverse_(intrinsics.gyro_matrix.inverse()),
        gyro_by_force_(intrinsics.gyro_by_force),
        accel_inverse_(intrinsics.accel_matrix.inverse()) {}

  ImuSample operator()(const ImuSample& raw) const {
    const Eigen::Vector3d force = accel_inverse_ * raw.accel_m_s2;
    return {raw.time_ns, gyro_inverse_ * (raw.gyro_rad_s - gyro_by_force_ * force), force};
  }

  void apply(Span<ImuSample> raw, std::vector<ImuSample>& corrected) const {
    corrected.resize(raw.size());
    std::transform(raw.begin(), raw.end(), corrected.begin(), *this);
  }

 private:
  Eigen::Matrix3d gyro_inverse_;
  Eigen::Matrix3d gyro_by_force_;
  Eigen::Matrix3d accel_inverse_;
};

/// The cameras on the IMU, as now estimated.
class Rig {
 public:
  /// The clocks' drift counts from the camera's stamp `start_ns`.
  Rig(const Calibration& calibration, const SlamOptions& options, Key key, Nanoseconds start_ns = 0)
      : nominal_(calibration),
        cameras_(RigCamera::all_of(calibration)),
        delta_(RigVector::Zero(size())),
        inverse_sigma_(1 / options.pixel_sigma_px),
        key_(key),
        start_ns_(start_ns),
        is_state_(options.self_calibration || options.estimate_time_offset || options.estimate_extrinsics) {}

  /// Whether the factor has a block for it.
  bool is_state() const { return is_state_; }
  Key key() const { return key_; }
  const RigVector& delta() const { return delta_; }

  int size() const { return RigIndex::kCommonSize + RigIndex::own_axes_before(cameras_.size()); }

  /// Of the axes that pixels depend on: all but the IMU's, in order.
  int visual_size() const { return RigIndex::kVisualSize + RigIndex::own_axes_before(cameras_.size()); }

  void set_delta(const double* values) {
    delta_ = Eigen::Map<const RigVector>(values, size());
    cameras_[0].set_delta(delta_.head<RigIndex::kVisualSize>());
    for (std::size_t index = 1; index < cameras_.size(); ++index) {
      RigCamera& camera = cameras_[index];
      RigCamera::Delta delta = delta_.head<RigIndex::kVisualSize>();
      const Eigen::Vector3d baseline =
          camera.declared().T_imu_camera.translation() - nominal_.T_imu_camera.translation();
      delta.segment<3>(RigIndex::kPosition) +=
          rotation_exp(delta.segment<3>(RigIndex::kRotation)) * baseline - baseline;
      delta.tail<RigIndex::kCameraSize>() +=
          delta_.segment<RigIndex::kCameraSize>(RigIndex::kCommonSize + RigIndex::own_axes_before(index));
      camera.set_delta(delta);
      camera.place_against(T_imu_camera());
    }
  }

  const Calibration& nominal() const { return nominal_; }
  const std::vector<RigCamera>& cameras() const { return cameras_; }

  /// Of the first camera, as is the next.
  const Camera& camera() const { return cameras_[0].lens(); }
  const Eigen::Isometry3d& T_imu_camera() const { return cameras_[0].current().T_imu_camera; }

  /// Of the declared noise of a pixel, in whose units residuals and TrackNoise are.
  double inverse_sigma() const { return inverse_sigma_; }

  double elapsed_s(Nanoseconds stamp_ns) const { return to_seconds(stamp_ns - start_ns_); }

  /// When the middle row of the frame with this stamp was exposed, on the IMU's clock.
  Nanoseconds exposure_time_ns(Nanoseconds stamp_ns) const {
    return stamp_ns + nominal_.time_offset_ns +
           to_nanoseconds(delta_[RigIndex::kTimeOffset] + elapsed_s(stamp_ns) * delta_[RigIndex::kClockDrift]);
  }

  ImuIntrinsics imu_intrinsics() const {
    ImuIntrinsics intrinsics = nominal_.imu_intrinsics;
    for (int axis = 0; axis < 3; ++axis) {
      intrinsics.gyro_matrix.col(axis) *= std::exp(delta_[RigIndex::kGyroScale + axis]);
      intrinsics.accel_matrix.col(axis) *= std::exp(delta_[RigIndex::kAccelScale + axis]);
    }
    return intrinsics;
  }

  /// With the time offset that holds at a stamp.
  Calibration calibration(Nanoseconds stamp_ns) const {
    Calibration calibration = nominal_;
    calibration.camera = camera();
    calibration.T_imu_camera = T_imu_camera();
    calibration.readout_time_s = cameras_[0].current().readout_time_s;
    for (std::size_t index = 1; index < cameras_.size(); ++index)
      calibration.other_cameras[index - 1] = cameras_[index].current();
    calibration.time_offset_ns = exposure_time_ns(stamp_ns) - stamp_ns;
    calibration.imu_intrinsics = imu_intrinsics();
    return calibration;
  }

 private:
  Calibration nominal_;
  std::vector<RigCamera> cameras_;
  RigVector delta_;
  double inverse_sigma_;
  Key key_;
  Nanoseconds start_ns_;
  bool is_state_;
};

}  // namespace rise::detail
