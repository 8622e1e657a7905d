#pragma once

/// @file
/// On a rig, a feature is tracked from image to image only in the first camera that sees it: that is its *primary*
/// track. In the later cameras it has a *secondary* track, which a stereo match places anew in each frame.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <unordered_set>
#include <utility>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/tracking/spacing_grid.hpp"
#include "rise/vision/detail/tracking/track.hpp"
#include "rise/vision/detail/tracking/tracking_mask.hpp"

namespace rise::vision::detail {

/// The earlier cameras' tracks in one frame, as a later camera needs them.
struct EarlierTracks {
  std::vector<TrackMatch> matches;       ///< In the later camera's image.
  std::unordered_set<TrackId> primary;   ///< All that are primary in an earlier camera, matched or not.
  std::unordered_set<TrackId> released;  ///< Lost there through no fault of the point, so they may go on here.
};

inline std::size_t secondary_count(const std::vector<Track>& tracks) {
  return static_cast<std::size_t>(
      std::count_if(tracks.begin(), tracks.end(), [](const Track& track) { return track.is_secondary; }));
}

/// Removes and returns the tracks that are primary in an earlier camera. Any other secondary track ends, unless it was
/// released: it is then primary here from now on, and has no reference patch yet.
inline std::vector<Track> take_secondary_tracks(std::vector<Track>& tracks, const EarlierTracks& earlier) {
  if (earlier.primary.empty() && secondary_count(tracks) == 0) return {};
  std::vector<Track> secondary;
  std::vector<Track> own;
  for (Track& track : tracks) {
    if (earlier.primary.count(track.id) != 0) {
      secondary.push_back(std::move(track));
    } else if (!track.is_secondary || earlier.released.count(track.id) != 0) {
      track.is_secondary = false;
      own.push_back(std::move(track));
    }
  }
  tracks = std::move(own);
  return secondary;
}

/// The place of an id among tracks that are sorted by it.
inline std::vector<Track>::iterator place_of(std::vector<Track>& tracks, TrackId id) {
  return std::partition_point(tracks.begin(), tracks.end(), [id](const Track& track) { return track.id < id; });
}

/// A track that joins a camera at a match, if the camera may track there.
inline std::optional<Track> track_at(const TrackMatch& match, const Camera& camera, const TrackingMask& mask) {
  const std::optional<Eigen::Vector3d> bearing =
      mask.allows(match.pixel, match.level) ? camera.unproject(match.pixel) : std::nullopt;
  if (!bearing) return std::nullopt;
  Track track;
  track.id = match.id;
  track.start_ns = match.start_ns;
  track.level = match.level;
  track.pixel = track.previous_pixel = match.pixel;
  track.bearing = *bearing;
  track.is_new_in_camera = true;
  return track;
}

/// Adds a secondary track at each match. It continues the one with its id in `previous`, those of the last frame.
inline void add_secondary_tracks(const std::vector<TrackMatch>& matches, std::vector<Track> previous,
                                 const Camera& camera, const TrackingMask& mask, std::vector<Track>& tracks) {
  for (const TrackMatch& match : matches) {
    std::optional<Track> track = track_at(match, camera, mask);
    if (!track) continue;
    track->is_secondary = true;
    if (const auto before = place_of(previous, match.id); before != previous.end() && before->id == match.id) {
      track->previous_pixel = before->pixel;
      track->view_bearing = before->view_bearing;
      track->descriptor = before->descriptor;
      track->is_new_in_camera = before->is_new_in_camera;
    }
    tracks.push_back(std::move(*track));
  }
  if (!matches.empty())
    std::sort(tracks.begin(), tracks.end(), [](const Track& a, const Track& b) { return a.id < b.id; });
}

/// The part of an image that lies near secondary tracks. An earlier camera sees it too, so it needs no new tracks.
class StereoCoverage {
 public:
  StereoCoverage(const std::vector<Track>& tracks, const Camera& camera, double radius_px)
      : size_px_(camera.width_px, camera.height_px), radius_px_(radius_px) {
    for (const Track& track : tracks) {
      if (!track.is_secondary) continue;
      if (!grid_) grid_.emplace(camera.width_px, camera.height_px);
      grid_->add(track.pixel);
    }
  }

  bool covers(const Eigen::Vector2d& pixel) const { return grid_ && !grid_->is_clear(pixel, radius_px_); }

  /// `count` times the share of the image that is not covered.
  std::size_t uncovered_part_of(std::size_t count) const {
    constexpr std::size_t kProbes = 16;  // Along each side.
    if (!grid_) return count;
    const Eigen::Array2d cell_px = size_px_ / kProbes;
    std::size_t uncovered = 0;
    for (std::size_t row = 0; row < kProbes; ++row) {
      for (std::size_t column = 0; column < kProbes; ++column) {
        uncovered += covers(cell_px * (Eigen::Array2d(column, row) + 0.5)) ? 0 : 1;
      }
    }
    return count * uncovered / (kProbes * kProbes);
  }

 private:
  Eigen::Array2d size_px_;
  double radius_px_;
  std::optional<SpacingGrid> grid_;  // None without secondary tracks, as always in the first camera.
};

}  // namespace rise::vision::detail
