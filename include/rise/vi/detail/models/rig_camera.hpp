#pragma once

/// @file
/// One camera of a rig, and the layout of the block that holds the errors of a calibration.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::detail {

/// Where each part starts in the rig's block. Those that a pixel depends on come first.
///
/// The axes from kPosition to kReadout correct every camera alike, and turn them as one body about the first. After the
/// IMU's axes each further camera has such axes again, for how it differs from the first. So an error that all share is
/// one part, and a good stereo calibration survives a poor one against the IMU.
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
  static constexpr int kCommonSize = 21;

  static constexpr int kCameraSize = kVisualSize - kPosition;
  static constexpr int kMostOwnAxes = kCameraSize * static_cast<int>(Calibration::kMostCameras - 1);

  /// The axes of the further cameras before this one.
  static constexpr int own_axes_before(std::size_t camera) { return kCameraSize * (static_cast<int>(camera) - 1); }
};

/// Its rays are given in the axes of the first camera, so that one view serves all cameras.
class RigCamera {
 public:
  using Delta = Eigen::Matrix<double, RigIndex::kVisualSize, 1>;  ///< The first two axes are not used.

  RigCamera(const Calibration& calibration, std::size_t index)
      : declared_(calibration.mounted(index)),
        current_(declared_),
        inverse_squared_rim_(1 / squared_rim_of(declared_.camera)),
        is_first_(index == 0) {
    place_against(calibration.T_imu_camera);
  }

  static std::vector<RigCamera> all_of(const Calibration& calibration) {
    std::vector<RigCamera> cameras;
    for (std::size_t index = 0; index < calibration.camera_count(); ++index) cameras.emplace_back(calibration, index);
    return cameras;
  }

  /// Call place_against() afterwards.
  void set_delta(const Delta& delta) {
    current_.T_imu_camera.translation() = declared_.T_imu_camera.translation() + delta.segment<3>(RigIndex::kPosition);
    current_.T_imu_camera.linear() =
        rotation_exp(delta.segment<3>(RigIndex::kRotation)) * declared_.T_imu_camera.linear();
    const Camera& declared = declared_.camera;
    Camera& camera = current_.camera;
    camera.fx = declared.fx * std::exp(delta[RigIndex::kFocalLength]);
    camera.fy = declared.fy * std::exp(delta[RigIndex::kFocalLength] + delta[RigIndex::kAspect]);
    camera.cx = declared.cx + declared.fx * delta[RigIndex::kCentre];
    camera.cy = declared.cy + declared.fy * delta[RigIndex::kCentre + 1];
    camera.coefficients[0] = declared.coefficients[0] + inverse_squared_rim_ * delta[RigIndex::kDistortion];
    camera.coefficients[1] =
        declared.coefficients[1] + inverse_squared_rim_ * inverse_squared_rim_ * delta[RigIndex::kDistortion + 1];
    current_.readout_time_s = declared_.readout_time_s + delta[RigIndex::kReadout];
  }

  void place_against(const Eigen::Isometry3d& T_imu_first) {
    if (is_first_) return;
    R_camera_first_ = current_.T_imu_camera.linear().transpose() * T_imu_first.linear();
    centre_ = T_imu_first.linear().transpose() * (current_.T_imu_camera.translation() - T_imu_first.translation());
    const Eigen::Matrix3d& R = R_camera_first_;
    upright_ = Eigen::Rotation2Dd(std::atan2(R(0, 1) - R(1, 0), R(0, 0) + R(1, 1))).toRotationMatrix();
  }

  const MountedCamera& declared() const { return declared_; }
  const MountedCamera& current() const { return current_; }
  const Camera& lens() const { return current_.camera; }

  /// In the first camera's frame.
  const Eigen::Vector3d& centre() const { return centre_; }

  /// Turns a step in its image so that up is where it is in the first camera's.
  const Eigen::Matrix2d& upright() const { return upright_; }

  Eigen::Vector3d to_own_axes(const Eigen::Vector3d& ray) const { return is_first_ ? ray : R_camera_first_ * ray; }

  /// As Camera::project(), for a ray from its centre.
  std::optional<Eigen::Vector2d> project(const Eigen::Vector3d& ray,
                                         Eigen::Matrix<double, 2, 3>* by_ray = nullptr) const {
    return is_first_ ? lens().project(ray, by_ray) : project_turned(ray, by_ray);
  }

  std::optional<Eigen::Vector3d> unproject(const Eigen::Vector2d& pixel) const {
    std::optional<Eigen::Vector3d> bearing = lens().unproject(pixel);
    if (!is_first_ && bearing) bearing = R_camera_first_.transpose() * *bearing;
    return bearing;
  }

  /// From -0.5 at the top row to 0.5 at the bottom one.
  double readout_phase(const Eigen::Vector2d& pixel) const { return (pixel.y() + 0.5) / lens().height_px - 0.5; }

  /// Of a pixel's exposure after that of the middle row.
  double delay_s(const Eigen::Vector2d& pixel) const { return readout_phase(pixel) * current_.readout_time_s; }

  /// The derivative of `pixel`, the projection of `ray`, by the axes from kFocalLength to kDistortion.
  Eigen::Matrix<double, 2, 6> pixel_by_intrinsics(const Eigen::Vector3d& ray, const Eigen::Vector2d& pixel) const {
    const Camera& lens = current_.camera;
    const Eigen::Vector2d ideal = undistorted(lens, to_own_axes(ray));
    const Eigen::Vector2d radial(lens.fx * ideal.x(), lens.fy * ideal.y());
    const double share = inverse_squared_rim_ * ideal.squaredNorm();
    Eigen::Matrix<double, 2, 6> jacobian;
    jacobian << pixel.x() - lens.cx, 0, declared_.camera.fx, 0, share * radial.x(), share * share * radial.x(),  //
        pixel.y() - lens.cy, pixel.y() - lens.cy, 0, declared_.camera.fy, share * radial.y(),
        share * share * radial.y();
    return jacobian;
  }

 private:
  std::optional<Eigen::Vector2d> project_turned(const Eigen::Vector3d& ray, Eigen::Matrix<double, 2, 3>* by_ray) const {
    std::optional<Eigen::Vector2d> pixel = lens().project(R_camera_first_ * ray, by_ray);
    if (pixel && by_ray != nullptr) *by_ray = *by_ray * R_camera_first_;
    return pixel;
  }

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

  MountedCamera declared_;
  MountedCamera current_;
  Eigen::Matrix3d R_camera_first_ = Eigen::Matrix3d::Identity();
  Eigen::Vector3d centre_ = Eigen::Vector3d::Zero();
  Eigen::Matrix2d upright_ = Eigen::Matrix2d::Identity();
  double inverse_squared_rim_;
  bool is_first_;
};

}  // namespace rise::detail
