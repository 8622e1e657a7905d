#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/models/mean_pixel.hpp"

namespace rise::detail {

/// Which keyframes and landmarks are in the scheme's window, and the cameras' poses at those keyframes.
///
/// Tracks reach back over the last `capacity()` keyframes, which have views. All of those are in the scheme's window,
/// except for a while after a loop closure has emptied it. WindowPolicy moves the bounds.
class SlidingWindow {
 public:
  struct LandmarkEntry {
    int index;
    std::size_t keyframe;  ///< At which it was made.
  };

  SlidingWindow(std::size_t capacity, std::size_t first_keyframe) : views_(capacity), mean_cameras_(capacity) {
    restart_at(first_keyframe);
  }

  std::size_t capacity() const { return views_.size(); }
  std::size_t oldest_view() const { return oldest_view_; }
  std::size_t oldest_pose() const { return oldest_pose_; }      ///< The oldest keyframe whose pose is in the window.
  std::size_t oldest_motion() const { return oldest_motion_; }  ///< Likewise for velocity and biases.
  const View& view_of(std::size_t keyframe) const { return views_[keyframe % capacity()]; }
  const MeanCamera& mean_camera_of(std::size_t keyframe) const { return mean_cameras_[keyframe % capacity()]; }
  const std::vector<LandmarkEntry>& landmarks() const { return landmarks_; }  ///< The oldest first.

  /// From the oldest view on, in order.
  void set_view(std::size_t keyframe, const View& view) {
    views_[keyframe % capacity()] = view;
    if (keyframe > oldest_view_) mean_cameras_[keyframe % capacity()].place(view_of(keyframe - 1), view);
  }

  void set_mean_camera(std::size_t keyframe, const MeanCamera& mean) { mean_cameras_[keyframe % capacity()] = mean; }
  void add_landmark(int index, std::size_t keyframe) { landmarks_.push_back({index, keyframe}); }

  void drop_views_before(std::size_t keyframe) { oldest_view_ = keyframe; }
  void drop_poses_before(std::size_t keyframe) { oldest_pose_ = std::max(oldest_pose_, keyframe); }
  void drop_motions_before(std::size_t keyframe) { oldest_motion_ = std::max(oldest_motion_, keyframe); }
  void restart_at(std::size_t keyframe) { oldest_view_ = oldest_pose_ = oldest_motion_ = keyframe; }

  template <typename Predicate>
  void drop_landmarks_if(Predicate has_left) {
    landmarks_.erase(std::remove_if(landmarks_.begin(), landmarks_.end(), has_left), landmarks_.end());
  }

 private:
  std::size_t oldest_view_ = 0;
  std::size_t oldest_pose_ = 0;
  std::size_t oldest_motion_ = 0;
  std::vector<View> views_;
  std::vector<MeanCamera> mean_cameras_;
  std::vector<LandmarkEntry> landmarks_;
};

}  // namespace rise::detail
