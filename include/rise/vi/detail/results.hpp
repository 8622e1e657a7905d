#pragma once

/// @file
/// What a caller can read of the estimator's state.

#include <Eigen/Core>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// Of `reported`, which is the current state carried to another time: to first order in the time between them.
template <typename Scalar>
StateCovariance covariance_of(const SlamState<Scalar>& state, const ImuState& reported) {
  StateCovariance at_state = state.scheme->covariance({state.current.keys.pose, state.current.keys.motion});
  const double step_s = to_seconds(reported.time_ns - state.current.origin.time_ns);
  if (step_s == 0) return at_state;
  const Eigen::Matrix3d R_world_imu = reported.q_world_imu.toRotationMatrix();
  StateCovariance transition = StateCovariance::Identity();
  transition.block<3, 3>(StateIndex::kPosition, StateIndex::kVelocity).diagonal().setConstant(step_s);
  transition.block<3, 3>(StateIndex::kRotation, StateIndex::kGyroBias) = -step_s * R_world_imu;
  transition.block<3, 3>(StateIndex::kVelocity, StateIndex::kRotation) =
      -step_s * skew({0, 0, state.options.gravity_m_s2});
  transition.block<3, 3>(StateIndex::kVelocity, StateIndex::kAccelBias) = -step_s * R_world_imu;
  return transition.lazyProduct(at_state).eval().lazyProduct(transition.transpose());
}

template <typename Scalar>
PoseCovariance pose_covariance_of(const SlamState<Scalar>& state, const ImuState& reported) {
  if (reported.time_ns == state.current.origin.time_ns) return state.scheme->covariance({state.current.keys.pose});
  return covariance_of(state, reported).template topLeftCorner<kPoseSize, kPoseSize>();
}

/// Of this run, from its first reported pose on.
template <typename Scalar>
std::vector<StampedPose> keyframes_of(const SlamState<Scalar>& state) {
  const TwoModeScheme<Scalar>& scheme = *state.scheme;
  std::vector<StampedPose> poses;
  for (std::size_t index = state.anchor ? state.anchor->keyframe : state.first_keyframe;
       index < state.records->keyframes.size(); ++index) {
    const ImuState keyframe = corrected(state.records->keyframes[index].origin, scheme.delta(pose_key(index)).data(),
                                        scheme.last_delta(motion_key(index)).data());
    poses.push_back({keyframe.time_ns, keyframe.q_world_imu, keyframe.p_world_imu});
  }
  return poses;
}

template <typename Scalar>
std::vector<Landmark> landmarks_of(const SlamState<Scalar>& state, std::size_t first) {
  std::vector<Landmark> points;
  for (std::size_t index = first; index < state.records->landmarks.size(); ++index) {
    points.push_back({state.records->landmarks[index].id, state.point(static_cast<int>(index)).estimate});
  }
  return points;
}

template <typename Scalar>
SavedMap saved_map_of(const SlamState<Scalar>& state) {
  SavedMap map;
  const MapRecords& records = *state.records;
  for (std::size_t index = 0; index < records.keyframes.size(); ++index) {
    map.keyframe_origins.push_back(records.keyframes[index].origin);
  }
  for (std::size_t index = 0; index < records.landmarks.size(); ++index) {
    const LandmarkRecord& landmark = records.landmarks[index];
    map.landmarks.push_back({landmark.id, landmark.origin, landmark.information + landmark.queued_information});
  }
  Factor<Scalar> rows = state.scheme->factor();
  if (!state.at_keyframe) rows.marginalize({state.current.keys.pose, state.current.keys.motion});
  map.factor = std::move(rows);
  return map;
}

}  // namespace rise::detail
