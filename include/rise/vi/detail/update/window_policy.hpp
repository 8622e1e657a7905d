#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Decides, at the end of a keyframe, which states leave the scheme's window, and makes the transitions.
template <typename Scalar>
class WindowPolicy {
 public:
  /// Makes room for the next keyframe.
  void slide(SlamState<Scalar>& state) {
    const std::size_t newest = state.newest_keyframe();
    state.oldest_view = state.next_oldest_view();
    stop_following_lost(state);

    // In reverse order a landmark leaves with its keyframe. In exploration it stays for as long as it is followed.
    const bool exploring = state.exploring();
    keys_.clear();
    for (auto entry = state.window_landmarks.rbegin(); entry != state.window_landmarks.rend(); ++entry) {
      const bool leaves = exploring ? !state.landmark(entry->index).followed : entry->keyframe < state.oldest_view;
      if (leaves) keys_.push_back(state.key_of(entry->index));
    }
    // An exploration needs no velocity or bias but the newest. Reverse order needs all, to keep the rows narrow.
    const std::size_t oldest_motion = std::max(state.oldest_motion, exploring ? newest : state.oldest_view);
    const std::size_t oldest_pose = std::max(state.oldest_pose, state.oldest_view);
    for (std::size_t index = state.oldest_pose; index < oldest_pose; ++index) keys_.push_back(pose_key(index));
    for (std::size_t index = state.oldest_motion; index < oldest_motion; ++index) keys_.push_back(motion_key(index));
    state.scheme->retire(keys_);
    state.oldest_pose = oldest_pose;
    state.oldest_motion = oldest_motion;
    forget_retired_landmarks(state);

    state.tracks.remove_if([&state](Track& track) {
      for (Track::Lane& lane : track.lanes) {
        while (!lane.pixels.empty() && lane.pixels.front().keyframe < state.oldest_view)
          lane.pixels.erase(lane.pixels.begin());
      }
      if (track.visible) return false;
      // Out of sight, the track keeps only its pixels. If its id comes back, that is a claim like any other.
      if (track.claimed == kNoLandmark && state.options.loops) track.claimed = track.landmark;
      track.landmark = kNoLandmark;
      track.revisit = track.on_map = false;
      return !track.has_unused_pixels();
    });
  }

  /// Hands the whole window to the backend, in relocalization mode. The window then fills again.
  void empty(SlamState<Scalar>& state) {
    if (state.exploring()) {
      claim_retired_landmarks(state);
      state.scheme->begin_relocalization({});
    } else {
      keys_.clear();
      for (const auto& entry : state.window_landmarks) keys_.push_back(state.key_of(entry.index));
      for (std::size_t index = state.oldest_pose; index <= state.newest_keyframe(); ++index) {
        keys_.push_back(pose_key(index));
        if (index >= state.oldest_motion)
          keys_.push_back(motion_key(index));  // After a split the older ones have left.
      }
      state.scheme->retire(keys_);
    }
    note_emptied(state);
  }

  /// The paper's transition (section V-A): the window stays with the frontend as the recent states, newest first.
  void split(SlamState<Scalar>& state) {
    claim_retired_landmarks(state);
    keys_.clear();
    auto landmark = state.window_landmarks.rbegin();
    for (std::size_t index = state.newest_keyframe() + 1; index-- > state.oldest_pose;) {
      for (; landmark != state.window_landmarks.rend() && landmark->keyframe >= index; ++landmark)
        keys_.push_back(state.key_of(landmark->index));
      keys_.push_back(pose_key(index));
      if (index >= state.oldest_motion) keys_.push_back(motion_key(index));
    }
    state.scheme->begin_relocalization(keys_);
    forget_retired_landmarks(state);
  }

  static void note_emptied(SlamState<Scalar>& state) {
    state.oldest_pose = state.oldest_motion = state.newest_keyframe() + 1;
    forget_retired_landmarks(state);
  }

  /// The transition back. What an exploration does not keep goes on top and leaves; below it come the followed
  /// landmarks, then the poses in chronological order.
  void begin_exploration(SlamState<Scalar>& state) {
    keys_.clear();
    const auto list_landmarks = [&](bool ever_followed, bool followed) {
      for (auto entry = state.window_landmarks.rbegin(); entry != state.window_landmarks.rend(); ++entry) {
        const LandmarkRecord& landmark = state.landmark(entry->index);
        if (landmark.ever_followed == ever_followed && landmark.followed == followed) {
          keys_.push_back(state.key_of(entry->index));
        }
      }
    };
    const std::size_t newest = state.newest_keyframe();
    list_landmarks(false, false);
    list_landmarks(true, false);
    for (std::size_t index = state.oldest_motion; index < newest; ++index) keys_.push_back(motion_key(index));
    const std::size_t leaving = keys_.size();
    list_landmarks(true, true);
    for (std::size_t index = state.oldest_pose; index < newest; ++index) keys_.push_back(pose_key(index));
    state.scheme->begin_exploration(keys_);
    state.scheme->retire(Span<Key>(keys_.data(), leaving));
    state.oldest_motion = std::max(state.oldest_motion, newest);
    forget_retired_landmarks(state);
  }

  /// A landmark that left earlier in this exploration would cost a back substitution: it waits for the feedback.
  static void claim_retired_landmarks(SlamState<Scalar>& state) {
    for (Track& track : state.tracks) {
      if (track.landmark == kNoLandmark || track.on_map || state.in_window(track.landmark)) continue;
      if (track.claimed == kNoLandmark) track.claimed = track.landmark;
      track.landmark = kNoLandmark;
    }
  }

 private:
  static void stop_following_lost(SlamState<Scalar>& state) {
    // A drifting track often fails its gate once, and is good again after that.
    const Nanoseconds since_ns = state.track_noise.drifts() && state.newest_keyframe() > state.first_keyframe
                                     ? state.records->keyframes[state.newest_keyframe() - 1].origin.time_ns
                                     : state.current.estimate.time_ns;
    for (const auto& entry : state.window_landmarks) {
      LandmarkRecord& landmark = state.landmark(entry.index);
      landmark.followed = landmark.followed && landmark.last_seen_ns >= since_ns;
    }
  }

  static void forget_retired_landmarks(SlamState<Scalar>& state) {
    auto& landmarks = state.window_landmarks;
    const auto has_left = [&state](const auto& entry) { return !state.in_window(entry.index); };
    landmarks.erase(std::remove_if(landmarks.begin(), landmarks.end(), has_left), landmarks.end());
  }

  std::vector<Key> keys_;
};

}  // namespace rise::detail
