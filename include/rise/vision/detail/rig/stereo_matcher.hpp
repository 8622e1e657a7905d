#pragma once

/// @file
/// Matches the tracks of two cameras into each other's images, frame after frame. It is always a track's present patch
/// that is matched, so whatever the track has drifted, both cameras see the same point.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "rise/vision/detail/rig/stereo_geometry.hpp"
#include "rise/vision/detail/rig/stereo_search.hpp"
#include "rise/vision/detail/tracking/track.hpp"

namespace rise::vision::detail {

class StereoMatcher {
 public:
  /// The cameras are those of the working size.
  StereoMatcher(const MountedCamera& first, const MountedCamera& second, double threshold_px)
      : calibrated_{StereoGeometry(first, second, threshold_px)}, geometry_(calibrated_.front()) {
    // If the two images have been exchanged, the matches are what shows it.
    if (first.camera.width_px == second.camera.width_px && first.camera.height_px == second.camera.height_px) {
      calibrated_.push_back(geometry_.reversed());
    }
  }

  /// The first camera's own tracks in the second one's image.
  std::vector<TrackMatch> into_second(Nanoseconds time_ns, const std::vector<Track>& tracks, const Pyramid& first,
                                      const Pyramid& second) {
    if (is_in_doubt_ && (!wide_search_ns_ || to_seconds(time_ns - *wide_search_ns_) > kWideSearchIntervalS)) {
      if (search_widely(tracks, first, second)) wide_search_ns_ = time_ns;
    }
    const StereoSearch search(geometry_, first, second);
    const std::vector<Candidate> candidates = look_for(search, tracks, forward_);
    geometry_.learn(pairs_of(candidates));
    std::vector<TrackMatch> matches = accept(geometry_, candidates, forward_);
    const auto is_missed = [&](const Track& track) {
      return is_matchable(track) && !forward_.at(track.id).offset && search.may_see(track);
    };
    is_in_doubt_ = matches.empty() ||
                   static_cast<std::size_t>(std::count_if(tracks.begin(), tracks.end(), is_missed)) > matches.size();
    return matches;
  }

  /// The second camera's own tracks in the first one's image.
  std::vector<TrackMatch> into_first(const std::vector<Track>& tracks, const Pyramid& first, const Pyramid& second) {
    const StereoGeometry geometry = geometry_.reversed();
    return accept(geometry, look_for(StereoSearch(geometry, second, first), tracks, backward_), backward_);
  }

 private:
  static constexpr double kWideSearchIntervalS = 0.5;  // A wide search costs as much as two images.
  static constexpr std::size_t kWideSearchTracks = 60;
  static constexpr double kBandPx = 1.5;       // To either side of a learnt arc.
  static constexpr int kFramesToRetry = 5;     // A point that was not found is likely hidden for a while.
  static constexpr float kSlantMemory = 0.8F;  // A lone corner does not hold its warp, which must not wander off.

  /// What the last frame says about a track.
  struct Link {
    std::optional<Eigen::Vector3d> offset;  // Of the match from the point at infinity.
    Eigen::Vector3d offset_step = Eigen::Vector3d::Zero();
    Eigen::Matrix2f slant = Eigen::Matrix2f::Identity();
    int frames_to_wait = 0;
  };
  using Links = std::unordered_map<TrackId, Link>;

  struct Candidate {
    const Track* track;
    StereoMatch match;
    std::optional<Eigen::Vector3d> last_offset;
  };

  static bool is_matchable(const Track& track) { return !track.is_secondary && !track.moving_ns; }

  static std::vector<BearingPair> pairs_of(const std::vector<Candidate>& candidates) {
    std::vector<BearingPair> pairs;
    pairs.reserve(candidates.size());
    for (const Candidate& candidate : candidates) pairs.push_back(candidate.match.bearings);
    return pairs;
  }

  /// Leaves a link for each track, as if none had been found.
  std::vector<Candidate> look_for(const StereoSearch& search, const std::vector<Track>& tracks, Links& links) const {
    const double band_rad = kBandPx / std::min(geometry_.from().fx, geometry_.to().fx);
    std::vector<Candidate> candidates;
    Links last_links = std::exchange(links, {});
    for (const Track& track : tracks) {
      if (!is_matchable(track)) continue;
      const Link& last = last_links[track.id];
      links[track.id].frames_to_wait = last.frames_to_wait > 0 ? last.frames_to_wait - 1 : kFramesToRetry - 1;
      if (last.frames_to_wait > 0) continue;
      std::optional<StereoMatch> match;
      if (last.offset) match = search.refind(track, *last.offset + last.offset_step, last.slant);
      const bool goes_on = match.has_value();
      if (!match) match = search.find(track, band_rad);
      if (match) candidates.push_back({&track, *match, goes_on ? last.offset : std::nullopt});
    }
    return candidates;
  }

  static std::vector<TrackMatch> accept(const StereoGeometry& geometry, const std::vector<Candidate>& candidates,
                                        Links& links) {
    std::vector<TrackMatch> matches;
    for (const auto& [track, match, last_offset] : candidates) {
      if (!geometry.fits(match.bearings)) continue;
      const Eigen::Vector3d offset = match.bearings.new_bearing - geometry.R_to_from() * match.bearings.old_bearing;
      links[track->id] = {offset, offset - last_offset.value_or(offset),
                          kSlantMemory * match.slant + (1 - kSlantMemory) * Eigen::Matrix2f::Identity(), 0};
      matches.push_back({track->id, track->start_ns, match.pixel, match.level});
    }
    return matches;
  }

  /// Searches widely for some of the tracks, and takes the geometry that clearly fits most. Returns false if there were
  /// too few tracks to try.
  bool search_widely(const std::vector<Track>& tracks, const Pyramid& first, const Pyramid& second) {
    if (tracks.size() < StereoGeometry::kMinPairs) return false;
    std::size_t needed = StereoGeometry::kMinPairs;
    for (StereoGeometry geometry : calibrated_) {
      const StereoSearch search(geometry, first, second);
      std::vector<const Track*> visible;
      for (const Track& track : tracks) {
        if (is_matchable(track) && search.may_see(track)) visible.push_back(&track);
      }
      const std::size_t count = std::min(visible.size(), kWideSearchTracks);
      std::vector<BearingPair> pairs;
      for (std::size_t i = 0; i < count && count >= needed; ++i) {
        const std::optional<StereoMatch> match =
            search.find(*visible[i * visible.size() / count], StereoGeometry::kMaxRotationErrorRad);
        if (match) pairs.push_back(match->bearings);
      }
      geometry.learn(pairs);
      const std::size_t fitting = static_cast<std::size_t>(
          std::count_if(pairs.begin(), pairs.end(), [&](const BearingPair& pair) { return geometry.fits(pair); }));
      if (fitting < needed || 2 * fitting < pairs.size()) continue;
      geometry_ = geometry;
      forward_.clear();
      needed = fitting + fitting / 4;  // Distant points fit either way round.
    }
    return true;
  }

  std::vector<StereoGeometry> calibrated_;  // As stated, and with the cameras exchanged.
  StereoGeometry geometry_;
  bool is_in_doubt_ = true;  // Most of the tracks in the other camera's view were not found there.
  std::optional<Nanoseconds> wide_search_ns_;
  Links forward_;
  Links backward_;
};

}  // namespace rise::vision::detail
