#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

inline constexpr int kNoLandmark = KeyMap::kAbsent;

/// A point that is being followed through the images.
struct Track {
  struct Unused {
    std::size_t keyframe;
    Eigen::Vector2d pixel;
  };

  TrackId id = 0;
  TrackId point_id = 0;                             ///< The oldest id that its point is said to have had.
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();  ///< The latest.
  bool visible = false;                             ///< In the current frame.
  bool used = false;                                ///< The current pixel went into a sighting.
  bool refused = false;                             ///< Its claim failed the gate in the current frame.
  int landmark = kNoLandmark;                       ///< That its sightings measure.
  int claimed = kNoLandmark;                        ///< An older landmark that it may be, not yet confirmed.
  bool revisit = false;                             ///< `landmark` is older than the track.
  bool on_map = false;                              ///< `landmark` has been sighted from outside the window.
  int claim_refusals = 0;                           ///< How often the claim has failed its gate.
  int failures = 0;                                 ///< Sightings of `landmark` in a row that failed their gate.
  std::vector<Unused> unused;                       ///< Its pixels at the window's keyframes that nothing has used.
};

/// The live tracks, in a repeatable order. Their memory is reused.
class TrackTable {
 public:
  Track* begin() { return tracks_.data(); }
  Track* end() { return tracks_.data() + count_; }
  const Track* begin() const { return tracks_.data(); }
  const Track* end() const { return tracks_.data() + count_; }

  /// Takes a frame's observations. A new track claims the landmark that `landmark_of` gives for its id.
  void observe(const Frame& frame, const KeyMap& landmark_of, std::size_t window_poses) {
    for (Track& track : *this) track.visible = track.used = track.refused = false;
    for (const Observation& observation : frame.observations) {
      int index = index_.find(observation.id);
      if (index == KeyMap::kAbsent) {
        index = add(observation.id, window_poses);
        tracks_[static_cast<std::size_t>(index)].claimed = landmark_of.find(observation.id);
      }
      Track& track = tracks_[static_cast<std::size_t>(index)];
      track.pixel = observation.pixel;
      track.visible = true;
      track.point_id = observation.same_as.value_or(track.point_id);
      if (observation.same_as && !track.revisit && track.claimed == kNoLandmark) {
        const int claimed = landmark_of.find(*observation.same_as);
        if (claimed != track.landmark) track.claimed = claimed;
      }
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
  int add(TrackId id, std::size_t window_poses) {
    if (count_ == tracks_.size()) {
      tracks_.resize(count_ + pool_growth(count_));
      for (Track& track : tracks_) track.unused.reserve(window_poses + 1);
    }
    Track fresh;
    fresh.id = fresh.point_id = id;
    fresh.unused = std::move(tracks_[count_].unused);
    fresh.unused.clear();
    tracks_[count_] = std::move(fresh);
    index_.set(id, static_cast<int>(count_));
    return static_cast<int>(count_++);
  }

  std::vector<Track> tracks_;
  std::size_t count_ = 0;
  KeyMap index_;
};

}  // namespace rise::detail
