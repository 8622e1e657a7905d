#pragma once

/// @file
/// Keeps the map from growing in a place that it already has.
///
/// A keyframe that saw little but old landmarks, and made none, is of no use once it has left the window. When the
/// backend finds its rows on top of R, erasing them marginalizes it exactly. Its measurements then go too, and its pose
/// follows that of its *parent*, a keyframe of the same place that stays.

#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

template <typename Scalar>
StampedPose keyframe_pose(const SlamState<Scalar>& state, std::size_t index) {
  const KeyframeRecord& keyframe = state.records().keyframes[index];
  StampedPose pose = keyframe.nominal;
  if (!keyframe.is_forgotten)
    return corrected_pose(pose, SchemeAccess::correction(state.scheme(), pose_key(index)).data());
  if (*keyframe.parent == index) return pose;
  const StampedPose parent = corrected_pose(state.records().keyframes[*keyframe.parent].nominal,
                                            state.scheme().delta(pose_key(*keyframe.parent)).data());
  return {pose.time_ns, parent.q_world_imu * pose.q_world_imu,
          parent.p_world_imu + parent.q_world_imu * pose.p_world_imu};
}

template <typename Scalar>
class KeyframeCulling {
 public:
  /// Call it at the end of a keyframe, once the window has slid.
  void at_keyframe(SlamState<Scalar>& state, bool is_view_mapped) {
    MapRecords& records = state.records();
    const std::size_t newest = state.newest_keyframe();
    const bool made_landmark =
        records.landmarks.size() > 0 && records.landmarks[records.landmarks.size() - 1].keyframe == newest;
    if (is_view_mapped && !made_landmark) records.keyframes[newest].parent = find_parent(state);
    for (next_ = std::max(next_, state.first_keyframe()); next_ < state.window().oldest_view(); ++next_) {
      if (records.keyframes[next_].parent) SchemeAccess::let_go(state.scheme(), pose_key(next_), motion_key(next_));
    }
  }

  /// Call it after each feedback, while the backend is idle.
  void after_feedback(SlamState<Scalar>& state) {
    std::vector<ForgottenState>& forgotten = SchemeAccess::forgotten(state.scheme());
    if (forgotten.empty()) return;
    MapRecords& records = state.records();
    std::size_t first = state.newest_keyframe();
    for (const ForgottenState& gone : forgotten) {
      if (kind_of(gone.key) != StateKind::kPose) continue;
      const std::size_t index = index_of(gone.key);
      KeyframeRecord& keyframe = records.keyframes[index];
      StampedPose& pose = keyframe.nominal;
      pose = corrected_pose(pose, gone.delta.data());
      if (*keyframe.parent != index) {
        const StampedPose parent = keyframe_pose(state, *keyframe.parent);
        pose.p_world_imu = parent.q_world_imu.conjugate() * (pose.p_world_imu - parent.p_world_imu);
        pose.q_world_imu = parent.q_world_imu.conjugate() * pose.q_world_imu;
      }
      keyframe.is_forgotten = true;
      first = std::min(first, index);
    }
    forgotten.clear();
    release_logs(records, first);
  }

 private:
  static std::size_t find_parent(const SlamState<Scalar>& state) {
    for (const Track& track : state.tracks()) {
      if (track.is_visible() && track.link().is_revisit() && state.landmark(track.link().landmark()).keyframe) {
        return *state.landmark(track.link().landmark()).keyframe;
      }
    }
    return state.newest_keyframe();
  }

  /// Of each stretch of forgotten keyframes from about `first` on.
  void release_logs(MapRecords& records, std::size_t first) const {
    constexpr std::size_t kLookBack = 256;  // Longer than a chunk of either log lasts.
    for (first -= std::min(first, kLookBack); first < next_; ++first) {
      std::size_t last = first;
      if (!records.keyframes[first].is_forgotten) continue;
      while (records.keyframes[last + 1].is_forgotten) ++last;
      if (last > first + 2) {
        const KeyframeRecord& from = records.keyframes[first + 1];
        const KeyframeRecord& to = records.keyframes[last - 1];
        records.imu.release(from.sample_count, to.sample_count);
        records.observations.release(from.observation_count, to.observation_count);
      }
      first = last;
    }
  }

  std::size_t next_ = 0;  ///< The first keyframe that may still be measured.
};

}  // namespace rise::detail
