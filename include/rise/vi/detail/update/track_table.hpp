#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/vi/detail/input/camera_counts.hpp"
#include "rise/vi/detail/models/landmark_rows.hpp"
#include "rise/vi/detail/update/landmark_link.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

struct KeyframePixel {
  std::size_t keyframe;
  Eigen::Vector2d position;
  bool is_used = false;                                ///< It is in the factor, or never will be.
  bool is_wrong = false;                               ///< It failed a gate.
  std::optional<Eigen::Vector2d> mean = std::nullopt;  ///< With those of the intermediate frames before it.
};

/// What one camera has of a track.
struct CameraTrack {
  const KeyframePixel* pixel_at(std::size_t keyframe) const {
    const auto found = std::find_if(pixels.begin(), pixels.end(),
                                    [keyframe](const KeyframePixel& entry) { return entry.keyframe == keyframe; });
    return found == pixels.end() ? nullptr : &*found;
  }

  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();  ///< The latest.
  bool is_visible = false;                          ///< In the current frame.
  std::vector<KeyframePixel> pixels;                ///< At the window's keyframes.
  std::vector<IntermediatePixel> intermediate;      ///< Since the last update.
};

/// A feature track: the pixels of one point, in all cameras. TrackTable adds them, and the updates use them up.
class Track {
 public:
  TrackId id() const { return id_; }
  TrackId point_id() const { return point_id_; }   ///< The oldest id that its point is said to have had.
  bool is_visible() const { return is_visible_; }  ///< In the current frame, by any camera.
  bool is_moving() const { return is_moving_; }

  const LandmarkLink& link() const { return link_; }
  LandmarkLink& link() { return link_; }
  TrackFit& fit() { return fit_; }

  std::size_t camera_count() const { return cameras_.size(); }
  const std::vector<CameraTrack>& cameras() const { return cameras_; }
  const CameraTrack& in_camera(std::size_t camera) const { return cameras_[camera]; }

  /// The first camera that sees it, or that last did.
  std::size_t lead() const { return lead_; }
  const CameraTrack& leading() const { return cameras_[lead_]; }

  /// The first camera that has pixels of it. Those of the others are matches.
  std::size_t home() const {
    std::size_t camera = 0;
    while (camera < lead_ && cameras_[camera].pixels.empty()) ++camera;
    return camera;
  }

  TrackObservation observation(const View& view, const Eigen::Vector2d& pixel, std::size_t camera) const {
    return {&view, pixel, 1, 0, camera, camera != home()};
  }

  bool has_unused_pixels() const {
    return std::any_of(cameras_.begin(), cameras_.end(), [](const CameraTrack& own) {
      return std::any_of(own.pixels.begin(), own.pixels.end(), [](const KeyframePixel& at) { return !at.is_used; });
    });
  }

  /// These three are about the pixels of the current frame, which is a keyframe.
  void set_newest_mean(std::size_t camera, const std::optional<Eigen::Vector2d>& mean) {
    cameras_[camera].pixels.back().mean = mean;
  }

  void mark_newest_used() {
    for (CameraTrack& own : cameras_) {
      if (own.is_visible) own.pixels.back().is_used = true;
    }
  }

  void mark_newest_wrong(std::size_t camera) {
    CameraTrack& own = cameras_[camera];
    if (own.is_visible) own.pixels.back().is_used = own.pixels.back().is_wrong = true;
  }

  /// With `reuses_newest`, the leading pixel of the current keyframe also begins the track's next piece.
  void mark_all_used(bool reuses_newest) {
    for (CameraTrack& own : cameras_) {
      for (KeyframePixel& pixel : own.pixels) pixel.is_used = true;
    }
    if (reuses_newest && is_visible_) cameras_[lead_].pixels.back().is_used = leading().pixels.back().is_wrong;
  }

  void drop_pixels_before(std::size_t keyframe) {
    for (CameraTrack& own : cameras_) {
      while (!own.pixels.empty() && own.pixels.front().keyframe < keyframe) own.pixels.erase(own.pixels.begin());
    }
  }

  /// It has moved while the rig stood still, so it is on an object, and of no use for good.
  void mark_moving() {
    is_moving_ = true;
    link_.detach();
    link_.drop_candidate();
    for (CameraTrack& own : cameras_) own.pixels.clear();
  }

 private:
  friend class TrackTable;

  TrackId id_ = 0;
  TrackId point_id_ = 0;
  std::size_t lead_ = 0;
  bool is_visible_ = false;
  bool is_moving_ = false;
  LandmarkLink link_;
  TrackFit fit_;
  std::vector<CameraTrack> cameras_;
};

/// The live tracks, in a repeatable order. Their memory is reused.
class TrackTable {
 public:
  TrackTable(std::size_t cameras, std::size_t window_poses) : cameras_(cameras), window_poses_(window_poses) {}

  Track* begin() { return tracks_.data(); }
  Track* end() { return tracks_.data() + count_; }
  const Track* begin() const { return tracks_.data(); }
  const Track* end() const { return tracks_.data() + count_; }

  int visible_count() const { return counts_.total(); }

  /// The one that leads the most visible tracks.
  std::size_t busiest_camera() const { return counts_.busiest(); }

  /// Takes a frame's observations, which are in order of camera. `entry` is the frame's place among those since the
  /// last update. A new track's candidate is the landmark that `landmark_of` gives for its id.
  void observe(const Frame& frame, std::size_t entry, const KeyMap& landmark_of) {
    counts_ = {};
    for (Track& track : *this) {
      track.is_visible_ = false;
      track.link_.begin_frame();
      for (CameraTrack& own : track.cameras_) own.is_visible = false;
    }
    for (const Observation& observation : frame.observations) {
      const int index = index_.find(observation.id);
      Track& track = index != KeyMap::kAbsent ? tracks_[static_cast<std::size_t>(index)]
                                              : add(observation.id, landmark_of.find(observation.id));
      CameraTrack& own = track.cameras_[observation.camera];
      own.pixel = observation.pixel;
      own.is_visible = true;
      own.intermediate.push_back({entry, observation.pixel});
      if (!std::exchange(track.is_visible_, true)) {
        track.lead_ = observation.camera;
        counts_.add(observation.camera);
      }
      if (track.is_moving_ || !observation.same_as) continue;
      track.point_id_ = *observation.same_as;
      if (track.link_.is_open_to_candidates()) track.link_.propose(landmark_of.find(*observation.same_as));
    }
  }

  /// Call it after observe() if the frame is a keyframe.
  void keep_pixels(std::size_t keyframe) {
    for (Track& track : *this) {
      for (CameraTrack& own : track.cameras_) {
        if (own.is_visible && !track.is_moving_) own.pixels.push_back({keyframe, own.pixel});
      }
    }
  }

  void forget_intermediate_pixels() {
    for (Track& track : *this) {
      for (CameraTrack& own : track.cameras_) own.intermediate.clear();
    }
  }

  /// Removes those that are out of view and have no pixel left to use.
  void remove_finished() {
    std::size_t kept = 0;
    for (std::size_t index = 0; index < count_; ++index) {
      if (!tracks_[index].is_visible_ && !tracks_[index].has_unused_pixels()) {
        index_.erase(tracks_[index].id_);
        continue;
      }
      if (kept != index) {
        std::swap(tracks_[kept], tracks_[index]);
        index_.set(tracks_[kept].id_, static_cast<int>(kept));
      }
      ++kept;
    }
    count_ = kept;
  }

  void clear() {
    index_.clear();
    count_ = 0;
    counts_ = {};
  }

 private:
  static constexpr std::size_t kUsualIntermediateFrames = 6;

  Track& add(TrackId id, int candidate) {
    if (count_ == tracks_.size()) {
      tracks_.resize(count_ + pool_growth(count_));
      for (Track& track : tracks_) {
        track.cameras_.resize(cameras_);
        for (CameraTrack& own : track.cameras_) {
          own.pixels.reserve(window_poses_ + 1);
          own.intermediate.reserve(kUsualIntermediateFrames);
        }
      }
    }
    Track fresh;
    fresh.id_ = fresh.point_id_ = id;
    fresh.link_ = LandmarkLink(candidate);
    fresh.cameras_ = std::move(tracks_[count_].cameras_);
    for (CameraTrack& own : fresh.cameras_) {
      own.is_visible = false;
      own.pixels.clear();
      own.intermediate.clear();
    }
    tracks_[count_] = std::move(fresh);
    index_.set(id, static_cast<int>(count_));
    return tracks_[count_++];
  }

  std::size_t cameras_;
  std::size_t window_poses_;
  std::vector<Track> tracks_;
  std::size_t count_ = 0;
  CameraCounts counts_;  ///< Of the visible tracks, by their leading cameras.
  KeyMap index_;
};

}  // namespace rise::detail
