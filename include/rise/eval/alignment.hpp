#pragma once

/// @file
/// The change of world frame that best lays an estimate over the truth.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <Eigen/SVD>
#include <cmath>
#include <vector>

#include "rise/eval/pairing.hpp"
#include "rise/vi/types.hpp"

namespace rise::eval {

/// What an alignment may change. Never the scale, which an IMU observes.
enum class Alignment {
  kNone,         ///< Nothing: for a run that started in the truth's frame.
  kPositionYaw,  ///< The four degrees of freedom that a visual-inertial system cannot observe.
  kRigid,        ///< All of SE(3), as most published figures do.
};

/// The `T_truth_estimate` that minimizes the sum of |p_truth - T_truth_estimate p_estimate|^2.
/// @throws InputError if there are no pairs.
inline Eigen::Isometry3d align(const std::vector<PosePair>& pairs, Alignment alignment = Alignment::kRigid) {
  detail::require_overlap(pairs);
  Eigen::Isometry3d T_truth_estimate = Eigen::Isometry3d::Identity();
  if (alignment == Alignment::kNone) return T_truth_estimate;

  Eigen::Vector3d estimate_mean = Eigen::Vector3d::Zero();
  Eigen::Vector3d truth_mean = Eigen::Vector3d::Zero();
  for (const PosePair& pair : pairs) {
    estimate_mean += pair.estimate.p_world_imu / static_cast<double>(pairs.size());
    truth_mean += pair.truth.p_world_imu / static_cast<double>(pairs.size());
  }
  Eigen::Matrix3d C = Eigen::Matrix3d::Zero();
  for (const PosePair& pair : pairs) {
    C += (pair.truth.p_world_imu - truth_mean) * (pair.estimate.p_world_imu - estimate_mean).transpose();
  }

  // The best rotation maximizes trace(R^T C).
  if (alignment == Alignment::kPositionYaw) {
    const double yaw_rad = std::atan2(C(1, 0) - C(0, 1), C(0, 0) + C(1, 1));
    T_truth_estimate.linear() = Eigen::AngleAxisd(yaw_rad, Eigen::Vector3d::UnitZ()).toRotationMatrix();
  } else {
    const Eigen::JacobiSVD<Eigen::Matrix3d> svd(C, Eigen::ComputeFullU | Eigen::ComputeFullV);
    Eigen::Matrix3d U = svd.matrixU();
    if (U.determinant() * svd.matrixV().determinant() < 0) U.col(2) *= -1;  // A rotation, not a mirror image.
    T_truth_estimate.linear() = U * svd.matrixV().transpose();
  }
  T_truth_estimate.translation() = truth_mean - T_truth_estimate.linear() * estimate_mean;
  return T_truth_estimate;
}

/// `pose` in another world frame.
inline StampedPose transform(const Eigen::Isometry3d& T_new_old, const StampedPose& pose) {
  return {pose.time_ns, Eigen::Quaterniond(T_new_old.linear()) * pose.q_world_imu, T_new_old * pose.p_world_imu};
}

}  // namespace rise::eval
