#pragma once

/// @file
/// The measurement model of the camera.
///
/// No image tells where the world is or how it is turned, and the factor must not learn that from one. Shifting all
/// states is in the null space of every Jacobian as it is. Turning them by w is the direction `(w x p, w, w x v,
/// w x f)`, which moves with the estimates, so Jacobians taken at different times would disagree on it. Their rotation
/// columns, and only those, are therefore first-estimate Jacobians (FEJ): each position has a fixed *FEJ point* for
/// them. That keeps yaw unknown for good, and tilt as long as the accelerometer's bias hides it.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <cstddef>
#include <optional>

#include "rise/factor/measurement.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/detail/models/rig.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/detail/models/track_noise.hpp"

namespace rise::detail {

/// What a frame has besides its state.
struct Exposure {
  Nanoseconds stamp_ns = 0;  ///< On the camera's clock.
  Eigen::Vector3d gyro_rad_s = Eigen::Vector3d::Zero();
};

/// The pose of the first camera, with all that linearizing an observation from it takes. An image is exposed within
/// some milliseconds of its state, and each of its rows at another time; over those the motion is taken as steady.
struct View {
  View() = default;

  View(Key pose, const ImuState& estimate, const Eigen::Vector3d& p_world_imu_fej, const Exposure& exposure,
       const Rig& rig)
      : key(pose), time_ns(estimate.time_ns), elapsed_s(rig.elapsed_s(exposure.stamp_ns)) {
    const double shift_s = to_seconds(rig.exposure_time_ns(exposure.stamp_ns) - estimate.time_ns);
    const Eigen::Vector3d rate_imu = exposure.gyro_rad_s - estimate.gyro_bias_rad_s;
    const Eigen::Vector3d travel = shift_s * estimate.v_world_imu;
    p_world_imu = estimate.p_world_imu + travel;
    p_world_fej = p_world_imu_fej + travel;
    const Eigen::Matrix3d R_world_imu = (estimate.q_world_imu * rotation_exp(shift_s * rate_imu)).toRotationMatrix();
    const Eigen::Vector3d lever_arm = rig.T_imu_camera().translation();
    R_camera_world = (R_world_imu * rig.T_imu_camera().linear()).transpose();
    p_world_camera = p_world_imu + R_world_imu * lever_arm;
    rate_camera = rig.T_imu_camera().linear().transpose() * rate_imu;
    v_camera = R_camera_world * (estimate.v_world_imu + R_world_imu * rate_imu.cross(lever_arm));
  }

  Eigen::Vector3d p_world_of(const RigCamera& camera) const {
    return p_world_camera + R_camera_world.transpose() * camera.centre();
  }

  Eigen::Vector3d velocity_of(const RigCamera& camera) const { return v_camera + rate_camera.cross(camera.centre()); }

  /// How fast a still point moves against a camera. It is at `ray / inverse_depth`, and so is the result's scale.
  Eigen::Vector3d apparent_velocity(const RigCamera& camera, const Eigen::Vector3d& ray,
                                    double inverse_depth = 1) const {
    return ray.cross(rate_camera) - inverse_depth * velocity_of(camera);
  }

  Key key = 0;
  Nanoseconds time_ns = 0;
  double elapsed_s = 0;  ///< Over which the clocks have drifted.
  Eigen::Vector3d rate_camera = Eigen::Vector3d::Zero();
  Eigen::Vector3d v_camera = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_imu = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_fej = Eigen::Vector3d::Zero();  ///< Of the IMU.
  Eigen::Vector3d p_world_camera = Eigen::Vector3d::Zero();
  Eigen::Matrix3d R_camera_world = Eigen::Matrix3d::Identity();
};

/// A point's estimate and its FEJ point.
struct Point {
  Eigen::Vector3d estimate;
  Eigen::Vector3d fej;
};

struct TrackObservation {
  const View* view = nullptr;
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  double weight = 1;  ///< More for a mean of pixels.
  double lag = 0;     ///< The share of the view's pose that is that of the track's observation before.
  std::size_t camera = 0;
  bool is_match = false;  ///< The track began in another camera.
};

/// Two rows by the rig's visual axes.
using RigJacobian = Eigen::Matrix<double, 2, Eigen::Dynamic, 0, 2, RigIndex::kVisualSize + RigIndex::kMostOwnAxes>;

/// Adds a Jacobian by the rig's visual axes to the last group of `z`.
template <typename Scalar, typename Derived>
void add_rig_jacobian(Measurement<Scalar>& z, const Rig& rig, const Eigen::MatrixBase<Derived>& H_rig) {
  if (!rig.is_state()) return;
  const auto entry = [&H_rig](Eigen::Index row, Eigen::Index axis) -> double {
    if (axis < RigIndex::kVisualSize) return H_rig.coeff(row, axis);
    return axis < RigIndex::kCommonSize ? 0 : H_rig.coeff(row, axis - RigIndex::kCommonSize + RigIndex::kVisualSize);
  };
  z.add(rig.key(), Eigen::MatrixXd::NullaryExpr(H_rig.rows(), rig.size(), entry));
}

/// One observation in units of the declared noise: the cost is `|H_pose e_pose + H_point e_point + H_rig e_rig -
/// residual|^2`.
struct ObservationRows {
  explicit ObservationRows(int visual_size = 0) : H_rig(RigJacobian::Zero(2, visual_size)) {}

  Eigen::Vector2d residual = Eigen::Vector2d::Zero();
  Eigen::Matrix<double, 2, kPoseSize> H_pose = decltype(H_pose)::Zero();
  Eigen::Matrix<double, 2, kPointSize> H_point = decltype(H_point)::Zero();
  RigJacobian H_rig;

  /// By a number or a 2 x 2 matrix.
  template <typename Weight>
  void weigh(const Weight& weight) {
    residual = weight * residual;
    H_pose = weight * H_pose;
    H_point = weight * H_point;
    for (Eigen::Index axis = 0; axis < H_rig.cols(); ++axis)
      H_rig.col(axis) = weight * Eigen::Vector2d(H_rig.col(axis));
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
    add_rig_jacobian(z, rig, H_rig);
  }
};

/// Nothing if the camera cannot see the point.
inline std::optional<ObservationRows> linearize_observation(const Rig& rig, const View& view, const Point& point,
                                                            const Eigen::Vector2d& pixel,
                                                            std::size_t camera_index = 0) {
  const RigCamera& camera = rig.cameras()[camera_index];
  std::optional<ObservationRows> result;  // The only one returned, so that it is not copied.
  const double delay_s = camera.delay_s(pixel);
  const Eigen::Vector3d ray = view.R_camera_world * (point.estimate - view.p_world_camera) - camera.centre();
  const Eigen::Vector3d velocity = view.apparent_velocity(camera, ray);
  const Eigen::Vector3d ray_at_row = ray + delay_s * velocity;
  Eigen::Matrix<double, 2, 3> by_ray;
  const std::optional<Eigen::Vector2d> predicted = camera.project(ray_at_row, &by_ray);
  if (!predicted) return result;
  by_ray *= rig.inverse_sigma();
  const Eigen::Vector2d flow = by_ray * velocity;
  if (delay_s != 0) by_ray -= delay_s * by_ray * skew(view.rate_camera);

  ObservationRows& rows = result.emplace(rig.visual_size());
  // The row is the predicted one. The pixel's own has noise, which would pass for a readout time.
  const double phase = camera.readout_phase(*predicted);
  rows.residual = rig.inverse_sigma() * (pixel - *predicted) - (camera.delay_s(*predicted) - delay_s) * flow;
  rows.H_point = by_ray * view.R_camera_world;
  const Eigen::Vector3d lever = point.fej - view.p_world_fej;
  rows.H_pose.leftCols<3>() = -rows.H_point;
  rows.H_pose.rightCols<3>() = rows.H_point * skew(lever);
  const Eigen::Matrix3d R_first_imu = rig.T_imu_camera().linear().transpose();
  rows.H_rig.col(RigIndex::kTimeOffset) = flow;
  rows.H_rig.col(RigIndex::kClockDrift) = view.elapsed_s * flow;
  rows.H_rig.middleCols<3>(RigIndex::kPosition) = -by_ray * R_first_imu;
  rows.H_rig.middleCols<3>(RigIndex::kRotation) = by_ray * skew(ray) * R_first_imu;
  rows.H_rig.middleCols<6>(RigIndex::kFocalLength) =
      rig.inverse_sigma() * camera.pixel_by_intrinsics(ray_at_row, *predicted);
  rows.H_rig.col(RigIndex::kReadout) = phase * flow;
  if (camera_index == 0) return result;
  rows.H_rig.middleCols<RigIndex::kCameraSize>(RigIndex::kVisualSize + RigIndex::own_axes_before(camera_index)) =
      rows.H_rig.middleCols<RigIndex::kCameraSize>(RigIndex::kPosition);
  rows.H_rig.middleCols<3>(RigIndex::kRotation) += by_ray * skew(camera.centre()) * R_first_imu;
  // So that a drift is the same in every camera's rows.
  constexpr double kNotableRollRad = 0.05;
  if (camera.upright()(0, 0) < std::cos(kNotableRollRad)) rows.weigh(camera.upright());
  return result;
}

inline std::optional<ObservationRows> linearize_observation(const Rig& rig, const TrackObservation& observation,
                                                            const Point& point) {
  return linearize_observation(rig, *observation.view, point, observation.pixel, observation.camera);
}

}  // namespace rise::detail
