#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/vi/detail/models/sighting_model.hpp"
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

  const Pixel* pixel_at(std::size_t keyframe) const {
    const auto found = std::find_if(pixels.begin(), pixels.end(),
                                    [keyframe](const Pixel& entry) { return entry.keyframe == keyframe; });
    return found == pixels.end() ? nullptr : &*found;
  }

  bool has_unused_pixels() const {
    return std::any_of(pixels.begin(), pixels.end(), [](const Pixel& entry) { return !entry.is_used; });
  }

  TrackId id = 0;
  TrackId point_id = 0;                             ///< The oldest id that its point is said to have had.
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();  ///< The latest.
  bool visible = false;                             ///< In the current frame.
  bool refused = false;                             ///< Its claim failed the gate in the current frame.
  int landmark = kNoLandmark;                       ///< That its sightings measure.
  int claimed = kNoLandmark;                        ///< An older landmark that it may be, not yet confirmed.
  bool revisit = false;                             ///< `landmark` is older than the track.
  bool on_map = false;                              ///< `landmark` has been sighted from outside the window.
  bool is_moving = false;  ///< It has moved while the rig stood still, so it is on an object, and of no use for good.
  int claim_refusals = 0;  ///< How often the claim has failed its gate.
  int failures = 0;        ///< Sightings of `landmark` in a row that failed their gate.
  DriftStart drift_start;
  TrackFit fit;
  std::vector<Pixel> pixels;        ///< At the window's keyframes.
  std::vector<PassedPixel> passed;  ///< Since the last update.
};

/// The live tracks, in a repeatable order. Their memory is reused.
class TrackTable {
 public:
  Track* begin() { return tracks_.data(); }
  Track* end() { return tracks_.data() + count_; }
  const Track* begin() const { return tracks_.data(); }
  const Track* end() const { return tracks_.data() + count_; }

  int visible_count() const {
    return static_cast<int>(std::count_if(begin(), end(), [](const Track& track) { return track.visible; }));
  }

  /// Takes a frame's observations. A new track claims the landmark that `landmark_of` gives for its id.
  void observe(const Frame& frame, const KeyMap& landmark_of, std::size_t window_poses) {
    for (Track& track : *this) track.visible = track.refused = false;
    for (const Observation& observation : frame.observations) {
      int index = index_.find(observation.id);
      if (index == KeyMap::kAbsent) {
        index = add(observation.id, window_poses);
        tracks_[static_cast<std::size_t>(index)].claimed = landmark_of.find(observation.id);
      }
      Track& track = tracks_[static_cast<std::size_t>(index)];
      track.pixel = observation.pixel;
      track.visible = true;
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
      if (track.visible && !track.is_moving) track.pixels.push_back({keyframe, track.pixel});
    }
  }

  /// And this for every frame, with its place among those since the last update.
  void keep_passed_pixels(std::size_t entry) {
    for (Track& track : *this) {
      if (track.visible) track.passed.push_back({entry, track.pixel});
    }
  }

  void forget_passed_pixels() {
    for (Track& track : *this) track.passed.clear();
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

  int add(TrackId id, std::size_t window_poses) {
    if (count_ == tracks_.size()) {
      tracks_.resize(count_ + pool_growth(count_));
      for (Track& track : tracks_) {
        track.pixels.reserve(window_poses + 1);
        track.passed.reserve(kUsualPassedFrames);
      }
    }
    Track fresh;
    fresh.id = fresh.point_id = id;
    fresh.pixels = std::move(tracks_[count_].pixels);
    fresh.pixels.clear();
    fresh.passed = std::move(tracks_[count_].passed);
    fresh.passed.clear();
    tracks_[count_] = std::move(fresh);
    index_.set(id, static_cast<int>(count_));
    return static_cast<int>(count_++);
  }

  std::vector<Track> tracks_;
  std::size_t count_ = 0;
  KeyMap index_;
};

}  // namespace rise::detail
