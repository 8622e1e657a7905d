#pragma once

/// @file
/// What a caller can read of the estimator's state.

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/calibration/findings.hpp"
#include "rise/vi/detail/update/keyframe_culling.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// The covariance of the state `from` once the IMU has carried it to `to`, a fraction of a second later or earlier.
inline StateCovariance carried_covariance(const StateCovariance& covariance, const ImuState& from, const ImuState& to,
                                          const ImuNoise& noise, double gravity_m_s2) {
  const double step_s = to_seconds(to.time_ns - from.time_ns);
  if (step_s == 0) return covariance;
  constexpr int kP = StateIndex::kPosition;
  constexpr int kR = StateIndex::kRotation;
  constexpr int kV = StateIndex::kVelocity;
  const Eigen::Matrix3d R_world_imu = to.q_world_imu.toRotationMatrix();
  const Eigen::Vector3d fall_m_s(0, 0, -gravity_m_s2 * step_s);
  StateCovariance transition = StateCovariance::Identity();
  transition.block<3, 3>(kP, kR) =
      -skew(to.p_world_imu - from.p_world_imu - step_s * (from.v_world_imu + fall_m_s / 2));
  transition.block<3, 3>(kP, kV).diagonal().setConstant(step_s);
  transition.block<3, 3>(kP, StateIndex::kAccelBias) = -step_s * step_s / 2 * R_world_imu;
  transition.block<3, 3>(kR, StateIndex::kGyroBias) = -step_s * R_world_imu;
  transition.block<3, 3>(kV, kR) = -skew(to.v_world_imu - from.v_world_imu - fall_m_s);
  transition.block<3, 3>(kV, StateIndex::kAccelBias) = -step_s * R_world_imu;
  StateCovariance carried = transition.lazyProduct(covariance).eval().lazyProduct(transition.transpose());
  for (const auto& [first, density] :
       {std::pair(kP, noise.accel_density * step_s / std::sqrt(3.0)), std::pair(kR, noise.gyro_density),
        std::pair(kV, noise.accel_density), std::pair(StateIndex::kGyroBias, noise.gyro_random_walk),
        std::pair(StateIndex::kAccelBias, noise.accel_random_walk)}) {
    carried.diagonal().segment<3>(first).array() += density * density * std::abs(step_s);
  }
  return (carried + carried.transpose()) / 2;
}

/// The covariance of the current state.
template <typename Scalar>
class CurrentCovariance {
 public:
  explicit CurrentCovariance(StateCovariance initial) : live_(std::move(initial)) {}

  /// As of the last refresh_live().
  const StateCovariance& live() const { return live_; }

  void refresh_live(const SlamState<Scalar>& state) {
    const ImuKeys& keys = state.current().keys;
    solve_.reset({BlockColumn{keys.pose, kPoseSize}, BlockColumn{keys.motion, kMotionSize}});
    SchemeAccess::solve_live(state.scheme(), solve_);
    live_ = solve_.covariance();
  }

  /// It costs a solve through the map, so it is kept until forget_exact().
  const StateCovariance& exact(const SlamState<Scalar>& state) const {
    if (!exact_) exact_ = state.scheme().covariance({state.current().keys.pose, state.current().keys.motion});
    return *exact_;
  }

  void forget_exact() { exact_.reset(); }

 private:
  CovarianceSolve solve_;
  StateCovariance live_;
  mutable std::optional<StateCovariance> exact_;
};

template <typename Scalar>
Calibration calibration_of(const SlamState<Scalar>& state, const ImuNoise& learnt_noise) {
  Calibration calibration = state.rig().calibration(state.exposure().stamp_ns);
  if (state.options().adapt_noise) calibration.imu_noise = learnt_noise;
  return calibration;
}

template <typename Scalar>
std::vector<Finding> findings_of(const SlamState<Scalar>& state, const ImuNoise& learnt_noise, double found_offset_s) {
  std::vector<Finding> findings;
  add_rig_findings(state.rig(), state.rig_prior(), found_offset_s, findings);
  add_noise_findings(state.rig().nominal().imu_noise, calibration_of(state, learnt_noise).imu_noise,
                     state.track_noise(), state.options().pixel_sigma_px, findings);
  return findings;
}

/// Of this run, from its first reported pose on.
template <typename Scalar>
std::vector<StampedPose> keyframes_of(const SlamState<Scalar>& state) {
  std::vector<StampedPose> poses;
  for (std::size_t index = state.anchor() ? state.anchor()->keyframe : state.first_keyframe();
       index < state.records().keyframes.size(); ++index) {
    if (!state.records().keyframes[index].is_doubted) poses.push_back(keyframe_pose(state, index));
  }
  return poses;
}

template <typename Scalar>
std::vector<Landmark> landmarks_of(const SlamState<Scalar>& state, std::size_t first) {
  std::vector<Landmark> points;
  for (std::size_t index = first; index < state.records().landmarks.size(); ++index) {
    const LandmarkRecord& landmark = state.records().landmarks[index];
    if (state.records().is_doubted(landmark)) continue;
    const Eigen::VectorXd delta = SchemeAccess::correction(state.scheme(), landmark_key(index));
    points.push_back({landmark.id, landmark.corrected_by(delta.data()).estimate});
  }
  return points;
}

template <typename Scalar>
SavedMap saved_map_of(const SlamState<Scalar>& state) {
  SavedMap map;
  const MapRecords& records = state.records();
  std::vector<std::size_t> saved_index;
  for (std::size_t index = 0; index < records.keyframes.size(); ++index) {
    saved_index.push_back(map.keyframe_origins.size());
    if (!records.keyframes[index].is_forgotten) map.keyframe_origins.push_back(records.keyframes[index].nominal);
  }
  for (std::size_t index = 0; index < records.landmarks.size(); ++index) {
    const LandmarkRecord& landmark = records.landmarks[index];
    map.landmarks.push_back({landmark.id, landmark.nominal, landmark.information + landmark.queued_information});
  }
  Factor<Scalar> rows = state.scheme().factor();
  if (!state.at_keyframe()) rows.marginalize({state.current().keys.pose, state.current().keys.motion});
  Access::table(rows).rename([&saved_index](Key key) {
    return kind_of(key) == StateKind::kLandmark ? key : make_key(kind_of(key), saved_index[index_of(key)]);
  });
  map.factor = std::move(rows);
  return map;
}

}  // namespace rise::detail
