#pragma once

/// @file
/// The calibration as a state: one block of small corrections to what the user declared.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

/// Where each part starts in the rig's block. Those that a pixel depends on come first.
struct RigIndex {
  static constexpr int kTimeOffset = 0;   ///< In seconds, at the run's start.
  static constexpr int kClockDrift = 1;   ///< Of the time offset, in seconds a second.
  static constexpr int kPosition = 2;     ///< Of the camera in the IMU's frame.
  static constexpr int kRotation = 5;     ///< Of the camera, about the IMU's axes.
  static constexpr int kFocalLength = 8;  ///< Relative, of both fx and fy.
  static constexpr int kAspect = 9;       ///< Relative, of fy alone.
  static constexpr int kCentre = 10;      ///< In focal lengths.
  static constexpr int kDistortion = 12;  ///< k1 and k2, as the relative change of the radius at the image's rim.
  static constexpr int kReadout = 14;     ///< In seconds.
  static constexpr int kVisualSize = 15;
  static constexpr int kGyroScale = 15;  ///< Relative, by axis.
  static constexpr int kAccelScale = 18;
  static constexpr int kSize = 21;
};

using RigVector = Eigen::Matrix<double, RigIndex::kSize, 1>;
using RigMatrix = Eigen::Matrix<double, RigIndex::kSize, RigIndex::kSize>;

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

/// The camera on the IMU, as now estimated.
class Rig {
 public:
  /// The clocks' drift counts from the camera's stamp `start_ns`.
  Rig(const Calibration& calibration, const SlamOptions& options, Key key, Nanoseconds start_ns = 0)
      : origin_(calibration),
        current_(calibration),
        inverse_sigma_(1 / options.pixel_sigma_px),
        inverse_squared_rim_(1 / squared_rim_of(calibration.camera)),
        key_(key),
        start_ns_(start_ns),
        is_state_(options.self_calibration || options.estimate_time_offset || options.estimate_extrinsics) {}

  /// Whether the factor has a block for it.
  bool is_state() const { return is_state_; }
  Key key() const { return key_; }
  const RigVector& delta() const { return delta_; }

  void set_delta(const double* values) {
    delta_ = Eigen::Map<const RigVector>(values);
    current_.T_imu_camera.translation() = origin_.T_imu_camera.translation() + vector_at(values + RigIndex::kPosition);
    current_.T_imu_camera.linear() =
        rotation_exp(vector_at(values + RigIndex::kRotation)) * origin_.T_imu_camera.linear();
    const Camera& declared = origin_.camera;
    Camera& camera = current_.camera;
    camera.fx = declared.fx * std::exp(delta_[RigIndex::kFocalLength]);
    camera.fy = declared.fy * std::exp(delta_[RigIndex::kFocalLength] + delta_[RigIndex::kAspect]);
    camera.cx = declared.cx + declared.fx * delta_[RigIndex::kCentre];
    camera.cy = declared.cy + declared.fy * delta_[RigIndex::kCentre + 1];
    camera.coefficients[0] = declared.coefficients[0] + inverse_squared_rim_ * delta_[RigIndex::kDistortion];
    camera.coefficients[1] =
        declared.coefficients[1] + inverse_squared_rim_ * inverse_squared_rim_ * delta_[RigIndex::kDistortion + 1];
    current_.readout_time_s = origin_.readout_time_s + delta_[RigIndex::kReadout];
  }

  const Calibration& origin() const { return origin_; }
  const Camera& camera() const { return current_.camera; }
  const Eigen::Isometry3d& T_imu_camera() const { return current_.T_imu_camera; }
  double readout_time_s() const { return current_.readout_time_s; }

  /// Of the declared noise of a pixel, in whose units residuals and TrackNoise are.
  double inverse_sigma() const { return inverse_sigma_; }

  double elapsed_s(Nanoseconds stamp_ns) const { return to_seconds(stamp_ns - start_ns_); }

  /// When the middle row of the frame with this stamp was exposed, on the IMU's clock.
  Nanoseconds exposure_time_ns(Nanoseconds stamp_ns) const {
    return stamp_ns + origin_.time_offset_ns +
           to_nanoseconds(delta_[RigIndex::kTimeOffset] + elapsed_s(stamp_ns) * delta_[RigIndex::kClockDrift]);
  }

  /// From -0.5 at the top row to 0.5 at the bottom one.
  double readout_phase(const Eigen::Vector2d& pixel) const { return (pixel.y() + 0.5) / camera().height_px - 0.5; }

  ImuIntrinsics imu_intrinsics() const {
    ImuIntrinsics intrinsics = origin_.imu_intrinsics;
    for (int axis = 0; axis < 3; ++axis) {
      intrinsics.gyro_matrix.col(axis) *= std::exp(delta_[RigIndex::kGyroScale + axis]);
      intrinsics.accel_matrix.col(axis) *= std::exp(delta_[RigIndex::kAccelScale + axis]);
    }
    return intrinsics;
  }

  /// With the time offset that holds at a stamp.
  Calibration calibration(Nanoseconds stamp_ns) const {
    Calibration calibration = current_;
    calibration.time_offset_ns = exposure_time_ns(stamp_ns) - stamp_ns;
    calibration.imu_intrinsics = imu_intrinsics();
    return calibration;
  }

  /// The derivative of `pixel`, the projection of `p_camera`, by the axes from kFocalLength to kDistortion.
  Eigen::Matrix<double, 2, 6> pixel_by_intrinsics(const Eigen::Vector3d& p_camera, const Eigen::Vector2d& pixel) const {
    const Camera& lens = camera();
    const Eigen::Vector2d ideal = undistorted(lens, p_camera);
    const Eigen::Vector2d radial(lens.fx * ideal.x(), lens.fy * ideal.y());
    const double share = inverse_squared_rim_ * ideal.squaredNorm();
    Eigen::Matrix<double, 2, 6> jacobian;
    jacobian << pixel.x() - lens.cx, 0, origin_.camera.fx, 0, share * radial.x(), share * share * radial.x(),  //
        pixel.y() - lens.cy, pixel.y() - lens.cy, 0, origin_.camera.fy, share * radial.y(), share * share * radial.y();
    return jacobian;
  }

 private:
  /// Normalized coordinates under a lens of the camera's kind whose coefficients are zero.
  static Eigen::Vector2d undistorted(const Camera& camera, const Eigen::Vector3d& p_camera) {
    if (camera.distortion != Distortion::kEquidistant) return p_camera.head<2>() / p_camera.z();
    const double off_axis = std::max(p_camera.head<2>().norm(), 1e-9 * std::abs(p_camera.z()));
    return std::atan2(off_axis, p_camera.z()) / off_axis * p_camera.head<2>();
  }

  /// Of the undistorted radius towards the image's corner, as far out as the lens has an inverse.
  static double squared_rim_of(const Camera& camera) {
    constexpr double kWidestFisheyeRad = 1.8;  // A fisheye's circle ends before the corners do.
    for (const double share : {1.0, 0.85, 0.7, 0.5}) {
      const std::optional<Eigen::Vector3d> bearing =
          camera.unproject({(1 - share) * camera.cx, (1 - share) * camera.cy});
      if (!bearing) continue;
      const double radius = undistorted(camera, *bearing).norm();
      return std::pow(std::clamp(radius, 0.1, kWidestFisheyeRad), 2);
    }
    return 1;
  }

  Calibration origin_;
  Calibration current_;
  RigVector delta_ = RigVector::Zero();
  double inverse_sigma_;
  double inverse_squared_rim_;
  Key key_;
  Nanoseconds start_ns_;
  bool is_state_;
};

}  // namespace rise::detail
