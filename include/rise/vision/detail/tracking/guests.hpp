#pragma once

/// @file
/// On a rig, a track belongs to the earliest camera that sees it. In the later ones it is a guest: it is not followed
/// from image to image there, but placed by a match with its owner's image.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <iterator>
#include <optional>
#include <unordered_set>
#include <utility>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/tracking/track.hpp"
#include "rise/vision/detail/tracking/tracking_mask.hpp"

namespace rise::vision::detail {

/// What the earlier cameras say to a later one in a frame.
struct Offers {
  std::vector<TrackMatch> matches;       ///< In the later camera's image.
  std::unordered_set<TrackId> owned;     ///< By an earlier camera, with a match or without.
  std::unordered_set<TrackId> released;  ///< Lost there through no fault of the point, so a guest may go on alone.
};

/// Takes out the tracks that another camera follows, and those that end with their owner's. Guests that stay behind are
/// this camera's own from now on, and have no anchor yet.
inline std::vector<Track> take_guests(std::vector<Track>& tracks, const Offers& offers) {
  std::vector<Track> guests;
  std::vector<Track> own;
  for (Track& track : tracks) {
    if (offers.owned.count(track.id) != 0) {
      guests.push_back(std::move(track));
    } else if (!track.is_guest || offers.released.count(track.id) != 0) {
      track.is_guest = false;
      own.push_back(std::move(track));
    }
  }
  tracks = std::move(own);
  return guests;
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
  track.is_newcomer = true;
  return track;
}

/// Puts a guest at each match. One of `earlier`, the guests of the image before, passes on where it was.
inline void seat_guests(const std::vector<TrackMatch>& matches, std::vector<Track> earlier, const Camera& camera,
                        const TrackingMask& mask, std::vector<Track>& tracks) {
  for (const TrackMatch& match : matches) {
    std::optional<Track> guest = track_at(match, camera, mask);
    if (!guest) continue;
    guest->is_guest = true;
    if (const auto before = place_of(earlier, match.id); before != earlier.end() && before->id == match.id) {
      guest->previous_pixel = before->pixel;
      guest->view_bearing = before->view_bearing;
      guest->descriptor = before->descriptor;
      guest->is_newcomer = before->is_newcomer;
    }
    tracks.push_back(std::move(*guest));
  }
  if (!matches.empty())
    std::sort(tracks.begin(), tracks.end(), [](const Track& a, const Track& b) { return a.id < b.id; });
}

}  // namespace rise::vision::detail
