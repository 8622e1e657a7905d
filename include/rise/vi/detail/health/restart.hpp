#pragma once

/// @file
/// Ends one segment of a run, and begins the next in the same factor and the same world frame.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"

namespace rise::detail {

template <typename Scalar>
ImuNode keyframe_node(const SlamState<Scalar>& state, std::size_t index) {
  const Eigen::VectorXd pose_delta = state.scheme().correction(pose_key(index));
  return keyframe_node(state.records(), index, pose_delta.data(), state.scheme().delta(motion_key(index)).data());
}

/// Voids the keyframes after `trusted_ns`, and their landmarks. Returns the first of them.
template <typename Scalar>
std::size_t doubt_since(SlamState<Scalar>& state, Nanoseconds trusted_ns, bool is_contradiction) {
  MapRecords& records = state.records();
  std::size_t first_doubted = records.keyframes.size();
  const std::size_t segment_start =
      records.gaps.size() > 0 ? records.gaps[records.gaps.size() - 1].last_keyframe : state.first_keyframe();
  const std::size_t first_kept = std::max(segment_start, state.anchor() ? state.anchor()->keyframe : 0);
  while (first_doubted > first_kept + 1 && records.keyframes[first_doubted - 1].nominal.time_ns > trusted_ns) {
    records.keyframes[--first_doubted].is_doubted = true;
    records.keyframes[first_doubted].is_contradicted = is_contradiction;
  }
  for (std::size_t index = records.landmarks.size(); index > state.first_landmark(); --index) {
    LandmarkRecord& landmark = records.landmarks[index - 1];
    if (landmark.keyframe < first_doubted) break;
    landmark.information = 1e-6 * Eigen::Matrix3d::Identity();
    state.unindex_landmark(static_cast<int>(index - 1));
  }
  return first_doubted;
}

/// Empties the window, and voids what was made after `trusted_ns`. Returns the keyframe that the next segment is to be
/// tied to: the last trusted one that is sure to stay in the factor.
template <typename Scalar>
std::size_t end_segment(SlamState<Scalar>& state, WindowPolicy<Scalar>& window, Nanoseconds trusted_ns,
                        bool is_contradiction) {
  AppendOnly<KeyframeRecord>& keyframes = state.records().keyframes;
  std::size_t trusted = doubt_since(state, trusted_ns, is_contradiction) - 1;
  while (trusted < state.window().oldest_view() && (keyframes[trusted].parent || keyframes[trusted].is_doubted))
    --trusted;
  keyframes[trusted].parent.reset();

  if (!state.at_keyframe()) state.scheme().marginalize({state.current().keys.pose, state.current().keys.motion});
  window.empty(state);
  state.set_current(keyframe_node(state, state.newest_keyframe()));
  state.tracks().clear();
  state.end_early_phase();
  return trusted;
}

/// Puts `start`, which is in a frame of its own, where the gap leads to. Gives the gap its covariance in that frame.
inline ImuState place_after_gap(const InitialState& start, const ImuState& first, Gap& gap) {
  const Eigen::Quaterniond turn = yaw_part(first.q_world_imu * gap.q_first_last * start.state.q_world_imu.conjugate());
  ImuState placed = start.state;
  placed.p_world_imu = first.p_world_imu + first.q_world_imu * gap.step_m;
  placed.q_world_imu = turn * placed.q_world_imu;
  placed.v_world_imu = turn * placed.v_world_imu;
  StateCovariance turning = StateCovariance::Identity();
  turning.block<3, 3>(StateIndex::kRotation, StateIndex::kRotation) =
      turning.block<3, 3>(StateIndex::kVelocity, StateIndex::kVelocity) = turn.toRotationMatrix();
  gap.start_covariance = turning.lazyProduct(start.covariance).eval().lazyProduct(turning.transpose());
  return placed;
}

/// `z` ties `last` to the states before the gap.
template <typename Scalar>
void add_first_state(TwoModeScheme<Scalar>& scheme, const Gap& gap, const ImuNode& last, Measurement<Scalar>& z) {
  add_new_start_rows(z, gap, last);
  scheme.add(last.keys.motion, kMotionSize);
  scheme.add(last.keys.pose, kPoseSize);
  scheme.update(z);
}

template <typename Scalar>
void tie_by_imu(SlamState<Scalar>& state, const Gap& gap, const ImuNode& last, const ImuNoise& noise) {
  const std::size_t newest = state.newest_keyframe();
  Measurement<Scalar> z;
  LoggedImu(state.records(), state.records().imu.size(), state.rig(), state.options().gravity_m_s2)
      .add_rows(z, newest, keyframe_node(state, newest), last, noise, state.position_slack_m());
  SchemeAccess::keep_dropped_rows(state.scheme(), true);
  add_first_state(state.scheme(), gap, last, z);
  state.scheme().finish();  // RISE took the drifted state before the gap as known.
}

template <typename Scalar>
void tie_by_placement(SlamState<Scalar>& state, const Gap& gap, const ImuNode& first, const ImuNode& last) {
  Measurement<Scalar> z;
  add_placement_rows(z, gap, Eigen::Vector4d::Zero());
  state.scheme().add(gap.placement_key(), kPlacementSize);
  state.scheme().update(z);
  state.scheme().retire({gap.placement_key()});
  z.clear();
  add_gap_rows(z, gap, first, last, Eigen::Vector4d::Zero());
  add_first_state(state.scheme(), gap, last, z);
  state.note_position_sigma(gap.position_sigma_m);
}

/// Adds the first keyframe of a segment, and explores from there. Returns the gap as it has been recorded.
template <typename Scalar>
Gap begin_segment(SlamState<Scalar>& state, Gap gap, const InitialState& start, const Exposure& exposure,
                  const ImuNoise& noise) {
  const ImuNode first = keyframe_node(state, gap.first_keyframe);
  const ImuState placed = place_after_gap(start, first.estimate, gap);
  gap.last_keyframe = state.newest_keyframe() + 1;
  gap.is_bridged = gap.is_bridged && state.logs_measurements();
  const ImuNode last{keyframe_keys(gap.last_keyframe), placed, placed};
  gap.is_bridged ? tie_by_imu(state, gap, last, noise) : tie_by_placement(state, gap, first, last);
  state.scheme().begin_exploration({last.keys.pose, last.keys.motion});

  state.records().gaps.push_back(gap);
  state.set_current(last);
  state.set_exposure(exposure);
  state.add_keyframe(Eigen::Vector3d::Zero(), noise);
  state.window().restart_at(gap.last_keyframe);
  state.drift_allowance().add_gap(gap.position_sigma_m + gap.yaw_sigma_rad / state.scene_inverse_depth(),
                                  placed.time_ns);
  state.refresh_current();
  state.refresh_views();
  return gap;
}

}  // namespace rise::detail
