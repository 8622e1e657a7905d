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
    SlidingWindow& window = state.window();
    window.drop_views_before(state.next_oldest_view());
    release_lost_features(state);

    // In reverse order a landmark leaves with its keyframe. In exploration it stays while it is an in-state feature.
    const bool exploring = state.exploring();
    keys_.clear();
    for (auto entry = window.landmarks().rbegin(); entry != window.landmarks().rend(); ++entry) {
      const bool leaves =
          exploring ? !state.landmark(entry->index).is_in_state : entry->keyframe < window.oldest_view();
      if (leaves) keys_.push_back(state.key_of(entry->index));
    }
    // An exploration needs no velocity or bias but the newest. Reverse order needs all, to keep the rows narrow.
    const std::size_t oldest_motion = exploring ? state.newest_keyframe() : window.oldest_view();
    for (std::size_t index = window.oldest_pose(); index < window.oldest_view(); ++index)
      keys_.push_back(pose_key(index));
    for (std::size_t index = window.oldest_motion(); index < oldest_motion; ++index) keys_.push_back(motion_key(index));
    state.scheme().retire(keys_);
    window.drop_poses_before(window.oldest_view());
    window.drop_motions_before(oldest_motion);
    forget_retired_landmarks(state);

    for (Track& track : state.tracks()) {
      track.drop_pixels_before(window.oldest_view());
      // Out of sight, the track keeps only its pixels. If its id comes back, its landmark is a candidate like any
      // other.
      if (!track.is_visible()) state.options().loops ? track.link().demote() : track.link().detach();
    }
    state.tracks().remove_finished();
  }

  /// Hands the whole window to the backend, in relocalization mode. The window then fills again.
  void empty(SlamState<Scalar>& state) {
    if (state.exploring()) {
      detach_retired_landmarks(state);
      state.scheme().begin_relocalization({});
    } else {
      keys_.clear();
      for (const auto& entry : state.window().landmarks()) keys_.push_back(state.key_of(entry.index));
      for (std::size_t index = state.window().oldest_pose(); index <= state.newest_keyframe(); ++index) {
        keys_.push_back(pose_key(index));
        if (index >= state.window().oldest_motion())
          keys_.push_back(motion_key(index));  // After a split the older ones have left.
      }
      state.scheme().retire(keys_);
    }
    note_emptied(state);
  }

  /// The paper's transition (section V-A): the window stays with the frontend as the recent states, newest first.
  void split(SlamState<Scalar>& state) {
    detach_retired_landmarks(state);
    keys_.clear();
    auto landmark = state.window().landmarks().rbegin();
    for (std::size_t index = state.newest_keyframe() + 1; index-- > state.window().oldest_pose();) {
      for (; landmark != state.window().landmarks().rend() && landmark->keyframe >= index; ++landmark)
        keys_.push_back(state.key_of(landmark->index));
      keys_.push_back(pose_key(index));
      if (index >= state.window().oldest_motion()) keys_.push_back(motion_key(index));
    }
    state.scheme().begin_relocalization(keys_);
    forget_retired_landmarks(state);
  }

  static void note_emptied(SlamState<Scalar>& state) {
    state.window().drop_poses_before(state.newest_keyframe() + 1);
    state.window().drop_motions_before(state.newest_keyframe() + 1);
    forget_retired_landmarks(state);
  }

  /// The transition back (section IV-B). What an exploration does not keep goes on top and leaves; below it come the
  /// in-state features, then the poses in chronological order.
  void begin_exploration(SlamState<Scalar>& state) {
    keys_.clear();
    const auto list_landmarks = [&](bool was_in_state, bool is_in_state) {
      for (auto entry = state.window().landmarks().rbegin(); entry != state.window().landmarks().rend(); ++entry) {
        const LandmarkRecord& landmark = state.landmark(entry->index);
        if (landmark.was_in_state == was_in_state && landmark.is_in_state == is_in_state) {
          keys_.push_back(state.key_of(entry->index));
        }
      }
    };
    const std::size_t newest = state.newest_keyframe();
    list_landmarks(false, false);
    list_landmarks(true, false);
    for (std::size_t index = state.window().oldest_motion(); index < newest; ++index)
      keys_.push_back(motion_key(index));
    const std::size_t leaving = keys_.size();
    list_landmarks(true, true);
    for (std::size_t index = state.window().oldest_pose(); index < newest; ++index) keys_.push_back(pose_key(index));
    state.scheme().begin_exploration(keys_);
    state.scheme().retire(Span<Key>(keys_.data(), leaving));
    state.window().drop_motions_before(newest);
    forget_retired_landmarks(state);
  }

  /// A landmark that left earlier in this exploration would cost a back substitution: it waits for the feedback.
  static void detach_retired_landmarks(SlamState<Scalar>& state) {
    for (Track& track : state.tracks()) {
      LandmarkLink& link = track.link();
      if (link.has_landmark() && !link.is_on_map() && !state.in_window(link.landmark())) link.demote();
    }
  }

 private:
  static void release_lost_features(SlamState<Scalar>& state) {
    // A drifting track often fails its gate once, and is good again after that.
    const Nanoseconds since_ns = state.track_noise().drifts() && state.newest_keyframe() > state.first_keyframe()
                                     ? state.records().keyframes[state.newest_keyframe() - 1].nominal.time_ns
                                     : state.current().estimate.time_ns;
    for (const auto& entry : state.window().landmarks()) {
      LandmarkRecord& landmark = state.landmark(entry.index);
      landmark.is_in_state = landmark.is_in_state && landmark.last_seen_ns >= since_ns;
    }
  }

  static void forget_retired_landmarks(SlamState<Scalar>& state) {
    state.window().drop_landmarks_if([&state](const auto& entry) { return !state.in_window(entry.index); });
  }

  std::vector<Key> keys_;
};

}  // namespace rise::detail
