#pragma once

/// @file
/// Accuracy (RMSE) and consistency (NEES) of an estimate.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/eval/alignment.hpp"
#include "rise/eval/pairing.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/types.hpp"

namespace rise::eval {

/// The error that a PoseCovariance describes.
struct PoseError {
  Eigen::Vector3d position_m;    ///< `true - estimate`.
  Eigen::Vector3d rotation_rad;  ///< About the world's axes: `R_true = exp(error) R_estimate`.
};

/// The error of `estimate`, which must be in the same world frame as `truth`.
inline PoseError pose_error(const StampedPose& estimate, const StampedPose& truth) {
  return {truth.p_world_imu - estimate.p_world_imu,
          rise::detail::rotation_log(truth.q_world_imu * estimate.q_world_imu.conjugate())};
}

/// Root mean square errors over a trajectory.
struct Rmse {
  double position_m = 0;        ///< The absolute trajectory error (ATE).
  double rotation_rad = 0;      ///< Of the angle between the true and the estimated orientation.
  double worst_position_m = 0;  ///< The largest single error.
};

/// The RMSE under a given alignment, such as one found for another run. @throws InputError if there are no pairs.
inline Rmse rmse(const std::vector<PosePair>& pairs, const Eigen::Isometry3d& T_truth_estimate) {
  detail::require_overlap(pairs);
  double position_sum = 0;
  double rotation_sum = 0;
  double worst_m = 0;
  for (const PosePair& pair : pairs) {
    const PoseError error = pose_error(transform(T_truth_estimate, pair.estimate), pair.truth);
    position_sum += error.position_m.squaredNorm();
    rotation_sum += error.rotation_rad.squaredNorm();
    worst_m = std::max(worst_m, error.position_m.norm());
  }
  const auto count = static_cast<double>(pairs.size());
  return {std::sqrt(position_sum / count), std::sqrt(rotation_sum / count), worst_m};
}

/// The RMSE after aligning, over the poses that the truth covers. @throws InputError if it covers none.
template <typename Pose, typename Truth>
Rmse rmse(const std::vector<Pose>& estimate, const std::vector<Truth>& truth, Alignment alignment = Alignment::kRigid) {
  const std::vector<PosePair> pairs = pair_with_truth(estimate, truth);
  return rmse(pairs, align(pairs, alignment));
}

/// Normalized estimation errors squared, e^T P^-1 e. Each averages 3 if the covariance is honest, and more if it is
/// overconfident. Nothing is aligned, so they mean something only for a run that started in the truth's frame.
struct Nees {
  double position = 0;  ///< Under the position's marginal covariance.
  double rotation = 0;  ///< Under the rotation's marginal covariance.
};

/// The NEES of one pose. @throws InputError unless both marginal covariances are positive definite.
inline Nees nees(const StampedPose& estimate, const StampedPose& truth, const PoseCovariance& covariance) {
  const auto normalized = [&](const Eigen::Vector3d& error, int start) {
    const rise::detail::Cholesky<3> cholesky(covariance.block<3, 3>(start, start));
    if (!covariance.allFinite() || !cholesky.is_positive_definite()) {
      throw InputError("the covariance at " + std::to_string(estimate.time_ns) + " ns is not positive definite");
    }
    return error.dot(cholesky.solve(error));
  };
  const PoseError error = pose_error(estimate, truth);
  return {normalized(error.position_m, StateIndex::kPosition), normalized(error.rotation_rad, StateIndex::kRotation)};
}

/// The mean NEES over the poses that the truth covers.
/// @throws InputError if it covers none, or unless there is one covariance for each pose of `estimate`.
template <typename Pose, typename Truth>
Nees mean_nees(const std::vector<Pose>& estimate, const std::vector<Truth>& truth,
               const std::vector<PoseCovariance>& covariances) {
  if (covariances.size() != estimate.size()) {
    throw InputError("there are " + std::to_string(covariances.size()) + " covariances for " +
                     std::to_string(estimate.size()) + " poses; give one for each");
  }
  const std::vector<PosePair> pairs = pair_with_truth(estimate, truth);
  detail::require_overlap(pairs);
  Nees mean;
  for (const PosePair& pair : pairs) {
    const Nees one = nees(pair.estimate, pair.truth, covariances[pair.index]);
    mean.position += one.position / static_cast<double>(pairs.size());
    mean.rotation += one.rotation / static_cast<double>(pairs.size());
  }
  return mean;
}

}  // namespace rise::eval
