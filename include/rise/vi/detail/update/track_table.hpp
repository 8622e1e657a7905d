#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/vi/detail/models/landmark_rows.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

inline constexpr int kNoLandmark = KeyMap::kAbsent;

/// Where a track's drift from its landmark is zero.
struct DriftStart {
  std::size_t keyframe = 0;  ///< Pixels from here on tell about the drift.
  Nanoseconds time_ns = 0;

  /// A track that finds an old landmark again is off by what the old track had drifted: a usual lifetime's worth.
  static DriftStart of_revisit(std::size_t keyframe, Nanoseconds now_ns) {
    const double kUsualLifeS = 4;
    return {keyframe, now_ns - to_nanoseconds(kUsualLifeS)};
  }
};

/// A point that is being followed through the images.
struct Track {
  struct Pixel {
    std::size_t keyframe;
    Eigen::Vector2d position;
    bool is_used = false;                                ///< It is in the factor, or never will be.
    bool is_wrong = false;                               ///< It failed a gate.
    std::optional<Eigen::Vector2d> mean = std::nullopt;  ///< With those of the frames that passed before it.
  };

  /// What one camera has of it.
  struct Lane {
    const Pixel* pixel_at(std::size_t keyframe) const {
      const auto found = std::find_if(pixels.begin(), pixels.end(),
                                      [keyframe](const Pixel& entry) { return entry.keyframe == keyframe; });
      return found == pixels.end() ? nullptr : &*found;
    }

    Eigen::Vector2d pixel = Eigen::Vector2d::Zero();  ///< The latest.
    bool visible = false;                             ///< In the current frame.
    std::vector<Pixel> pixels;                        ///< At the window's keyframes.
    std::vector<PassedPixel> passed;                  ///< Since the last update.
  };

  Lane& leading() { return lanes[lead]; }
  const Lane& leading() const { return lanes[lead]; }

  /// The first camera that has pixels of it. Those of the others are matches.
  std::size_t home() const {
    std::size_t camera = 0;
    while (camera < lead && lanes[camera].pixels.empty()) ++camera;
    return camera;
  }

  TrackSighting sighting(const View& view, const Eigen::Vector2d& pixel, std::size_t camera) const {
    return {&view, pixel, 1, 0, camera, camera != home()};
  }

  bool has_unused_pixels() const {
    return std::any_of(lanes.begin(), lanes.end(), [](const Lane& lane) {
      return std::any_of(lane.pixels.begin(), lane.pixels.end(), [](const Pixel& entry) { return !entry.is_used; });
    });
  }

  TrackId id = 0;
  TrackId point_id = 0;        ///< The oldest id that its point is said to have had.
  std::size_t lead = 0;        ///< The first camera that sees it, or that last did.
  bool visible = false;        ///< In the current frame, by any camera.
  bool refused = false;        ///< Its claim failed the gate in the current frame.
  int landmark = kNoLandmark;  ///< That its sightings measure.
  int claimed = kNoLandmark;   ///< An older landmark that it may be, not yet confirmed.
  bool revisit = false;        ///< `landmark` is older than the track.
  bool on_map = false;         ///< `landmark` has been sighted from outside the window.
  bool is_moving = false;  ///< It has moved while the rig stood still, so it is on an object, and of no use for good.
  int claim_refusals = 0;  ///< How often the claim has failed its gate.
  int failures = 0;        ///< Sightings of `landmark` in a row that failed their gate.
  DriftStart drift_start;
  TrackFit fit;
  /// The leading pixel, if `landmark` was made while the image stood still and has not been sighted since.
  std::optional<Eigen::Vector2d> resting_pixel;
  std::vector<Lane> lanes;  ///< By camera.
};

/// The live tracks, in a repeatable order. Their memory is reused.
class TrackTable {
 public:
  TrackTable(std::size_t cameras, std::size_t window_poses) : cameras_(cameras), window_poses_(window_poses) {}

  Track* begin() { return tracks_.data(); }
  Track* end() { return tracks_.data() + count_; }
  const Track* begin() const { return tracks_.data(); }
  const Track* end() const { return tracks_.data() + count_; }

  int visible_count() const {
    return static_cast<int>(std::count_if(begin(), end(), [](const Track& track) { return track.visible; }));
  }

  /// The one that leads the most visible tracks.
  std::size_t busiest_camera() const {
    std::array<int, Calibration::kMostCameras> counts{};
    for (const Track& track : *this) counts[track.lead] += track.visible ? 1 : 0;
    return static_cast<std::size_t>(std::max_element(counts.begin(), counts.end()) - counts.begin());
  }

  /// Takes a frame's observations, which are in order of camera. A new track claims the landmark that `landmark_of`
  /// gives for its id.
  void observe(const Frame& frame, const KeyMap& landmark_of) {
    for (Track& track : *this) {
      track.visible = track.refused = false;
      for (Track::Lane& lane : track.lanes) lane.visible = false;
    }
    for (const Observation& observation : frame.observations) {
      int index = index_.find(observation.id);
      if (index == KeyMap::kAbsent) {
        index = add(observation.id);
        tracks_[static_cast<std::size_t>(index)].claimed = landmark_of.find(observation.id);
      }
      Track& track = tracks_[static_cast<std::size_t>(index)];
      track.lanes[observation.camera].pixel = observation.pixel;
      track.lanes[observation.camera].visible = true;
      if (!std::exchange(track.visible, true)) track.lead = observation.camera;
      if (track.is_moving) continue;
      track.point_id = observation.same_as.value_or(track.point_id);
      if (observation.same_as && !track.revisit && track.claimed == kNoLandmark) {
        const int claimed = landmark_of.find(*observation.same_as);
        if (claimed != track.landmark) track.claimed = claimed;
      }
    }
  }

  /// Call it after observe() if the frame is a keyframe.
  void keep_pixels(std::size_t keyframe) {
    for (Track& track : *this) {
      for (Track::Lane& lane : track.lanes) {
        if (lane.visible && !track.is_moving) lane.pixels.push_back({keyframe, lane.pixel});
      }
    }
  }

  /// And this for every frame, with its place among those since the last update.
  void keep_passed_pixels(std::size_t entry) {
    for (Track& track : *this) {
      for (Track::Lane& lane : track.lanes) {
        if (lane.visible) lane.passed.push_back({entry, lane.pixel});
      }
    }
  }

  void forget_passed_pixels() {
    for (Track& track : *this) {
      for (Track::Lane& lane : track.lanes) lane.passed.clear();
    }
  }

  template <typename Predicate>
  void remove_if(Predicate is_finished) {
    std::size_t kept = 0;
    for (std::size_t index = 0; index < count_; ++index) {
      if (is_finished(tracks_[index])) {
        index_.erase(tracks_[index].id);
        continue;
      }
      if (kept != index) {
        std::swap(tracks_[kept], tracks_[index]);
        index_.set(tracks_[kept].id, static_cast<int>(kept));
      }
      ++kept;
    }
    count_ = kept;
  }

 private:
  static constexpr std::size_t kUsualPassedFrames = 6;

  int add(TrackId id) {
    if (count_ == tracks_.size()) {
      tracks_.resize(count_ + pool_growth(count_));
      for (Track& track : tracks_) {
        track.lanes.resize(cameras_);
        for (Track::Lane& lane : track.lanes) {
          lane.pixels.reserve(window_poses_ + 1);
          lane.passed.reserve(kUsualPassedFrames);
        }
      }
    }
    Track fresh;
    fresh.id = fresh.point_id = id;
    fresh.lanes = std::move(tracks_[count_].lanes);
    for (Track::Lane& lane : fresh.lanes) {
      lane.visible = false;
      lane.pixels.clear();
      lane.passed.clear();
    }
    tracks_[count_] = std::move(fresh);
    index_.set(id, static_cast<int>(count_));
    return static_cast<int>(count_++);
  }

  std::size_t cameras_;
  std::size_t window_poses_;
  std::vector<Track> tracks_;
  std::size_t count_ = 0;
  KeyMap index_;
};

}  // namespace rise::detail
