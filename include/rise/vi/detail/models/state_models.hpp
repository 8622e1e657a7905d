#pragma once

/// @file
/// The measurements that involve no point: the priors, the IMU and standing still. Their yaw columns are taken at the
/// origins, for the reason given in sighting_model.hpp.

#include <Eigen/Core>

#include "rise/factor/measurement.hpp"
#include "rise/vi/detail/models/preintegration.hpp"
#include "rise/vi/detail/models/sighting_model.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/detail/update/map_records.hpp"

namespace rise::detail {

/// An IMU state in the factor.
struct ImuNode {
  ImuKeys keys;
  ImuState origin;
  ImuState estimate;
};

template <typename Scalar>
void add_state_jacobian(Measurement<Scalar>& z, const ImuKeys& keys, const Preintegration::Matrix& H) {
  z.add(keys.pose, H.leftCols<kPoseSize>()).add(keys.motion, H.rightCols<kMotionSize>());
}

/// The priors of the first state and of the rig, with their means at the origins.
template <typename Scalar>
void add_priors(Measurement<Scalar>& z, const ImuKeys& keys, const StateCovariance& covariance, const Rig& rig,
                const SlamOptions& options) {
  const Preintegration::Matrix whitening = Cholesky<StateIndex::kSize>(covariance).whitening();
  z.add_rows(Preintegration::Vector::Zero());
  add_state_jacobian(z, keys, whitening);
  if (rig.size() == 0) return;
  Eigen::Matrix<double, Rig::kFullSize, 1> sigmas;
  sigmas << options.time_offset_sigma_s, Eigen::Vector3d::Constant(options.extrinsic_position_sigma_m),
      Eigen::Vector3d::Constant(options.extrinsic_rotation_sigma_rad);
  const Eigen::Matrix<double, Rig::kFullSize, Rig::kFullSize> weights = sigmas.cwiseInverse().asDiagonal();
  z.add_rows(Eigen::VectorXd::Zero(rig.size()))
      .add(rig.key(), weights.block(rig.first_axis(), rig.first_axis(), rig.size(), rig.size()));
}

template <typename Scalar>
void add_imu_rows(Measurement<Scalar>& z, const Preintegration& motion, const ImuNode& from, const ImuNode& to) {
  Preintegration::Linearization rows = motion.linearize(from.estimate, to.estimate);
  z.add_rows(rows.residual);
  for (const auto& [node, H] : {std::pair(&from, &rows.H_from), std::pair(&to, &rows.H_to)}) {
    H->col(kYawAxis) += H->template middleCols<3>(StateIndex::kPosition) *
                            yaw_derivative(node->estimate.p_world_imu - node->origin.p_world_imu) +
                        H->template middleCols<3>(StateIndex::kVelocity) *
                            yaw_derivative(node->estimate.v_world_imu - node->origin.v_world_imu);
    add_state_jacobian(z, node->keys, *H);
  }
}

/// The zero-velocity update: the camera's mean velocity between two views is zero, and its turn is the one seen.
template <typename Scalar>
void add_rest_rows(Measurement<Scalar>& z, const RestInterval& rest, const View& first, const View& last,
                   const Rig& rig) {
  // What a creep can add up to unseen: a sideways step looks like a turn until its parallax exceeds the noise.
  constexpr double kPositionSigmaM = 0.012;
  constexpr double kTurnSigmaInPixelSigmas = 2;
  const Eigen::Matrix3d by_position = first.R_camera_world / kPositionSigmaM;
  const double turn_weight = rig.camera().fx * rig.inverse_sigma() / kTurnSigmaInPixelSigmas;
  const Eigen::Matrix3d R_first_last = first.R_camera_world * last.R_camera_world.transpose();
  Eigen::Matrix<double, 6, 1> residual;
  residual << by_position * (first.p_world_camera - last.p_world_camera),
      turn_weight * rotation_log(rest.q_first_last * Eigen::Quaterniond(R_first_last).conjugate());

  Eigen::Matrix<double, 6, kPoseSize> H_last;
  H_last << by_position, -by_position * skew(last.p_world_camera - last.p_world_imu), Eigen::Matrix3d::Zero(),
      turn_weight * first.R_camera_world;
  Eigen::Matrix<double, 6, kPoseSize> H_first = -H_last;
  H_first.topRightCorner<3, 3>() = by_position * skew(last.p_world_camera - first.p_world_imu);
  H_first.col(kYawAxis) += H_first.leftCols<3>() * yaw_derivative(first.p_world_imu - first.p_world_origin);
  H_last.col(kYawAxis) += H_last.leftCols<3>() * yaw_derivative(last.p_world_imu - last.p_world_origin);
  z.add_rows(residual).add(first.key, H_first).add(last.key, H_last);
}

}  // namespace rise::detail
