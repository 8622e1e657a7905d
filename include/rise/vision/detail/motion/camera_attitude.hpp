#pragma once

/// @file
/// One camera's view of the attitude filter that all cameras of a rig share.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>

#include "rise/vi/calibration.hpp"
#include "rise/vision/detail/motion/attitude_filter.hpp"
#include "rise/vision/detail/view.hpp"

namespace rise::vision::detail {

/// What any camera sees teaches the filter, and the views of all cameras have attitudes in one frame.
class CameraAttitude {
 public:
  /// Of the first camera.
  explicit CameraAttitude(const Calibration& calibration)
      : shared_(
            std::make_shared<Shared>(Shared{{calibration.T_imu_camera.linear(), calibration.time_offset_ns}, 0, {}})) {}

  /// Of another camera, on the same filter.
  CameraAttitude of_camera(const Calibration& calibration, std::size_t camera) const {
    CameraAttitude other = *this;
    if (camera > 0) {
      other.q_first_camera_ = (calibration.T_imu_camera.inverse() * calibration.mounted(camera).T_imu_camera).linear();
      other.q_first_camera_.normalize();
    }
    return other;
  }

  /// Its rotations are in the first camera's axes.
  const AttitudeFilter& filter() const { return shared_->filter; }

  /// Once for all cameras.
  void add(const ImuSample& sample) { shared_->filter.add(sample); }

  Eigen::Matrix3d R_new_old(Nanoseconds new_ns, Nanoseconds old_ns) const {
    const Eigen::Matrix3d R_first_camera = q_first_camera_.toRotationMatrix();
    return R_first_camera.transpose() * filter().R_new_old(new_ns, old_ns) * R_first_camera;
  }

  void correct(Nanoseconds new_ns, Nanoseconds old_ns, const Eigen::Matrix3d& R_new_old_seen) {
    const Eigen::Matrix3d R_first_camera = q_first_camera_.toRotationMatrix();
    shared_->filter.correct(new_ns, old_ns, R_first_camera * R_new_old_seen * R_first_camera.transpose());
  }

  /// Gives a view, which is not earlier than any before it, its attitude and its up direction.
  void orient(View& view) {
    const Eigen::Quaterniond q_start_camera = filter().q_start_camera(view.time_ns) * q_first_camera_;
    view.up_camera = q_start_camera.conjugate() * filter().up_start();
    const double step_s = to_seconds(view.time_ns - shared_->oriented_ns.value_or(view.time_ns));
    shared_->drift_rad += std::max(kDriftRadS, 0.5 * filter().bias_sigma_rad_s()) * step_s;
    shared_->oriented_ns = view.time_ns;
    view.attitude = {q_start_camera, shared_->drift_rad + filter().blind_s()};
  }

 private:
  static constexpr double kDriftRadS = 3e-3;  // Of the gyro's attitude, once its bias is learnt.

  struct Shared {
    AttitudeFilter filter;
    double drift_rad;
    std::optional<Nanoseconds> oriented_ns;
  };

  std::shared_ptr<Shared> shared_;
  Eigen::Quaterniond q_first_camera_ = Eigen::Quaterniond::Identity();
};

}  // namespace rise::vision::detail
