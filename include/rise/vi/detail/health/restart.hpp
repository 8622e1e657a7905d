#pragma once

/// @file
/// Ends one segment of a run, and begins the next in the same factor and the same world frame.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/input/clipping.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"

namespace rise::detail {

template <typename Scalar>
ImuNode keyframe_node(const SlamState<Scalar>& state, std::size_t index) {
  const KeyframeRecord& keyframe = state.records->keyframes[index];
  const Eigen::VectorXd pose_delta = state.scheme->correction(pose_key(index));
  return {keyframe_keys(index), keyframe.origin,
          corrected(keyframe.origin, pose_delta.data(), state.scheme->delta(motion_key(index)).data()),
          keyframe.p_world_fej()};
}

/// Empties the window, and voids what was made after `trusted_ns`. Returns the keyframe that the next segment is to be
/// tied to: the last trusted one that is sure to stay in the factor.
template <typename Scalar>
std::size_t end_segment(SlamState<Scalar>& state, WindowPolicy<Scalar>& window, Nanoseconds trusted_ns,
                        bool is_contradiction) {
  MapRecords& records = *state.records;
  std::size_t first_doubted = records.keyframes.size();
  const std::size_t segment_start =
      records.gaps.size() > 0 ? records.gaps[records.gaps.size() - 1].last_keyframe : state.first_keyframe;
  const std::size_t first_kept = std::max(segment_start, state.anchor ? state.anchor->keyframe : 0);
  while (first_doubted > first_kept + 1 && records.keyframes[first_doubted - 1].origin.time_ns > trusted_ns) {
    records.keyframes[--first_doubted].is_doubted = true;
    records.keyframes[first_doubted].is_contradicted = is_contradiction;
  }
  for (std::size_t index = records.landmarks.size(); index > state.first_landmark; --index) {
    LandmarkRecord& landmark = records.landmarks[index - 1];
    if (landmark.keyframe < first_doubted) break;
    landmark.information = 1e-6 * Eigen::Matrix3d::Identity();
    if (state.landmark_of.find(landmark.id) == static_cast<int>(index - 1)) state.landmark_of.erase(landmark.id);
  }
  std::size_t trusted = first_doubted - 1;
  while (trusted < state.oldest_view && (records.keyframes[trusted].twin || records.keyframes[trusted].is_doubted))
    --trusted;
  records.keyframes[trusted].twin.reset();

  if (!state.at_keyframe) state.scheme->marginalize({state.current.keys.pose, state.current.keys.motion});
  window.empty(state);
  state.at_keyframe = true;
  state.current = keyframe_node(state, state.newest_keyframe());
  state.tracks.remove_if([](const Track&) { return true; });
  state.is_early = state.is_covered = state.is_mature = state.in_mapped_area = false;
  state.shows_rest = state.stands_still = false;
  state.fej_shift_of_map.reset();
  return trusted;
}

/// The logged samples from the newest keyframe to `last`.
template <typename Scalar>
void add_bridge_rows(Measurement<Scalar>& z, SlamState<Scalar>& state, const ImuNode& last, const ImuNoise& noise) {
  const MapRecords& records = *state.records;
  const ImuNode first = keyframe_node(state, state.newest_keyframe());
  std::vector<ImuSample>& samples = state.imu_scratch;
  records.samples_between(state.newest_keyframe(), first.origin.time_ns, last.origin.time_ns, records.imu.size(),
                          samples);
  const ImuNoise raised = with_clipping(noise, samples, to_seconds(last.origin.time_ns - first.origin.time_ns));
  ImuCorrection(state.rig.imu_intrinsics()).apply(samples, samples);
  const Preintegration motion(first.estimate, last.origin.time_ns, samples, raised, state.options.gravity_m_s2,
                              state.position_slack_m());
  add_imu_rows(z, motion, first, last, state.rig, motion.mean_readings());
}

/// Adds the first keyframe of a segment, and explores from there. `start` is in a frame of its own.
template <typename Scalar>
void begin_segment(SlamState<Scalar>& state, Gap gap, const InitialState& start, const Exposure& exposure,
                   const ImuNoise& noise) {
  MapRecords& records = *state.records;
  const ImuNode first = keyframe_node(state, gap.first_keyframe);
  const Eigen::Quaterniond turn =
      yaw_part(first.estimate.q_world_imu * gap.q_first_last * start.state.q_world_imu.conjugate());
  ImuState origin = start.state;
  origin.p_world_imu = first.estimate.p_world_imu + first.estimate.q_world_imu * gap.step_m;
  origin.q_world_imu = turn * origin.q_world_imu;
  origin.v_world_imu = turn * origin.v_world_imu;
  StateCovariance turning = StateCovariance::Identity();
  turning.block<3, 3>(StateIndex::kRotation, StateIndex::kRotation) =
      turning.block<3, 3>(StateIndex::kVelocity, StateIndex::kVelocity) = turn.toRotationMatrix();
  gap.start_covariance = turning.lazyProduct(start.covariance).eval().lazyProduct(turning.transpose());
  gap.last_keyframe = records.keyframes.size();

  const ImuNode last{keyframe_keys(gap.last_keyframe), origin, origin};
  Measurement<Scalar> z;
  if (gap.is_bridged) {
    add_bridge_rows(z, state, last, noise);
    SchemeAccess::keep_dropped_rows(*state.scheme, true);
  } else {
    add_placement_rows(z, gap, Eigen::Vector4d::Zero());
    state.scheme->add(gap.placement_key(), kPlacementSize);
    state.scheme->update(z);
    state.scheme->retire({gap.placement_key()});
    z.clear();
    add_gap_rows(z, gap, first, last, Eigen::Vector4d::Zero());
  }
  add_new_start_rows(z, gap, last);
  state.scheme->add(last.keys.motion, kMotionSize);
  state.scheme->add(last.keys.pose, kPoseSize);
  state.scheme->update(z);
  if (gap.is_bridged) state.scheme->finish();  // RISE took the drifted state before the gap as known.
  state.scheme->begin_exploration({last.keys.pose, last.keys.motion});

  if (!gap.is_bridged) state.position_sigma_m = std::max(state.position_sigma_m, gap.position_sigma_m);
  constexpr double kLinearYawRad = 0.1;
  if (!gap.is_bridged && gap.yaw_sigma_rad > kLinearYawRad) state.adrift_since = gap.last_keyframe;
  records.gaps.push_back(gap);
  records.keyframes.push_back({origin, Eigen::Vector3d::Zero(), exposure, noise, state.track_noise,
                               state.position_slack_m(), records.imu.size(), records.sightings.size()});
  state.oldest_view = state.oldest_pose = state.oldest_motion = gap.last_keyframe;
  state.current = last;
  state.exposure = exposure;
  state.last_visual_ns = origin.time_ns;
  constexpr double kAllowedSigmas = 5;
  state.drift_allowance_m += kAllowedSigmas * (gap.position_sigma_m + gap.yaw_sigma_rad / state.scene_inverse_depth);
  state.refresh_current();
  state.refresh_views();
}

}  // namespace rise::detail
