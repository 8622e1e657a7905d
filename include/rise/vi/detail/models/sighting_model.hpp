#pragma once

/// @file
/// The measurement model of the camera.
///
/// No measurement tells yaw or position, and the factor must not learn them either. Shifting all states is in the null
/// space of every Jacobian as it is. Turning them is the direction `(z x p, z, z x v, z x f)`, which moves with the
/// estimates, so Jacobians taken at different times would disagree on it. Their yaw column, and only that, is therefore
/// taken at the states' origins. That fixes the direction for good.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <optional>

#include "rise/factor/measurement.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

/// The value that a chi-square variable stays below with probability 0.999 (Wilson and Hilferty's approximation).
inline double chi_square_gate(int degrees_of_freedom) {
  constexpr double kNormalQuantile = 3.09;
  const double variance = 2.0 / (9.0 * degrees_of_freedom);
  const double root = 1 - variance + kNormalQuantile * std::sqrt(variance);
  return degrees_of_freedom * root * root * root;
}

/// The camera on the IMU, as now estimated.
class Rig {
 public:
  /// The full error is the time offset, then the camera's position and rotation in the IMU frame.
  static constexpr int kFullSize = 7;

  Rig(const Calibration& calibration, const SlamOptions& options, Key key)
      : origin_(calibration),
        T_imu_camera_(calibration.T_imu_camera),
        inverse_sigma_(1 / options.pixel_sigma_px),
        key_(key),
        first_axis_(options.estimate_time_offset ? 0 : 1),
        size_((options.estimate_extrinsics ? kFullSize : 1) - first_axis_) {}

  /// The state block has the axes from first_axis() of the full error. If nothing is estimated its size is zero.
  Key key() const { return key_; }
  int size() const { return size_; }
  int first_axis() const { return first_axis_; }

  void set_delta(const double* delta) {
    if (first_axis_ == 0) time_shift_s_ = *delta++;
    if (first_axis_ + size_ < kFullSize) return;
    T_imu_camera_.translation() = origin_.T_imu_camera.translation() + vector_at(delta);
    T_imu_camera_.linear() = rotation_exp(vector_at(delta + 3)) * origin_.T_imu_camera.linear();
  }

  const Camera& camera() const { return origin_.camera; }
  const Eigen::Isometry3d& T_imu_camera() const { return T_imu_camera_; }
  double inverse_sigma() const { return inverse_sigma_; }

  /// How much later than its state an image was taken.
  double time_shift_s() const { return time_shift_s_; }

  Calibration calibration() const {
    Calibration current = origin_;
    current.T_imu_camera = T_imu_camera_;
    current.time_offset_ns += to_nanoseconds(time_shift_s_);
    return current;
  }

 private:
  Calibration origin_;
  Eigen::Isometry3d T_imu_camera_;
  double time_shift_s_ = 0;
  double inverse_sigma_;
  Key key_;
  int first_axis_;
  int size_;
};

/// A camera pose, with all that linearizing a sighting from it takes.
struct View {
  View() = default;

  View(Key pose, const ImuState& estimate, const Eigen::Vector3d& origin_position, const Eigen::Vector3d& gyro_rad_s,
       const Rig& rig)
      : key(pose),
        time_ns(estimate.time_ns),
        rate_rad_s(gyro_rad_s - estimate.gyro_bias_rad_s),
        v_world_imu(estimate.v_world_imu) {
    const Eigen::Vector3d travel = rig.time_shift_s() * v_world_imu;
    p_world_imu = estimate.p_world_imu + travel;
    p_world_origin = origin_position + travel;
    R_world_imu = (estimate.q_world_imu * rotation_exp(rig.time_shift_s() * rate_rad_s)).toRotationMatrix();
    R_camera_world = (R_world_imu * rig.T_imu_camera().linear()).transpose();
    p_world_camera = p_world_imu + R_world_imu * rig.T_imu_camera().translation();
  }

  Key key = 0;
  Nanoseconds time_ns = 0;
  Eigen::Vector3d rate_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d v_world_imu = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_imu = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_origin = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_camera = Eigen::Vector3d::Zero();
  Eigen::Matrix3d R_world_imu = Eigen::Matrix3d::Identity();
  Eigen::Matrix3d R_camera_world = Eigen::Matrix3d::Identity();
};

/// A point's estimate and its origin.
struct Point {
  Eigen::Vector3d estimate;
  Eigen::Vector3d origin;
};

/// One whitened sighting: the cost is `|H_pose e_pose + H_point e_point + H_rig e_rig - residual|^2`.
struct SightingRows {
  Eigen::Vector2d residual;
  Eigen::Matrix<double, 2, kPoseSize> H_pose;
  Eigen::Matrix<double, 2, kPointSize> H_point;
  Eigen::Matrix<double, 2, Rig::kFullSize> H_rig;

  void weigh(const Eigen::Matrix2d& weight) {
    residual = weight * residual;
    H_pose = weight * H_pose;
    H_point = weight * H_point;
    H_rig = weight * H_rig;
  }

  /// The weight that adds the point's own uncertainty, times `share`, to the noise.
  Eigen::Matrix2d weight_for(const Eigen::Matrix3d& point_covariance, double share) const {
    return Cholesky<2>(Eigen::Matrix2d::Identity() + share * H_point * point_covariance * H_point.transpose())
        .whitening();
  }

  /// Adds the rows to `z` as a group.
  template <typename Scalar>
  void add_to(Measurement<Scalar>& z, Key pose, Key point, const Rig& rig) const {
    z.add_rows(residual).add(pose, H_pose).add(point, H_point);
    if (rig.size() > 0) z.add(rig.key(), H_rig.middleCols(rig.first_axis(), rig.size()));
  }
};

/// Nothing if the point is not in front of the camera.
inline std::optional<SightingRows> linearize_sighting(const Rig& rig, const View& view, const Point& point,
                                                      const Eigen::Vector2d& pixel) {
  Eigen::Matrix<double, 2, 3> by_camera_point;
  const std::optional<Eigen::Vector2d> predicted =
      rig.camera().project(view.R_camera_world * (point.estimate - view.p_world_camera), &by_camera_point);
  if (!predicted) return std::nullopt;
  SightingRows rows;
  rows.residual = rig.inverse_sigma() * (pixel - *predicted);
  rows.H_point = rig.inverse_sigma() * by_camera_point * view.R_camera_world;
  const Eigen::Vector3d offset = point.estimate - view.p_world_imu;
  rows.H_pose.leftCols<3>() = -rows.H_point;
  rows.H_pose.rightCols<3>() = rows.H_point * skew(offset);
  rows.H_pose.col(kYawAxis) = -rows.H_point * yaw_derivative(point.origin - view.p_world_origin);
  if (rig.size() == 0) {
    rows.H_rig.setZero();
    return rows;
  }
  const Eigen::Matrix<double, 2, 3> by_imu_point = rows.H_point * view.R_world_imu;
  const Eigen::Vector3d p_imu = view.R_world_imu.transpose() * offset;
  rows.H_rig.col(0) = by_imu_point * p_imu.cross(view.rate_rad_s) - rows.H_point * view.v_world_imu;
  rows.H_rig.middleCols<3>(1) = -by_imu_point;
  rows.H_rig.rightCols<3>() = by_imu_point * skew(p_imu - rig.T_imu_camera().translation());
  return rows;
}

}  // namespace rise::detail
