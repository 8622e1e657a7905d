#pragma once

/// @file
/// Verification over several views: a live track claims an old one only after it has been taken for it repeatedly.

#include <cstddef>
#include <iterator>
#include <map>
#include <optional>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <vector>

#include "rise/vision/detail/view.hpp"

namespace rise::vision::detail {

/// The old track that each live track has been found to continue.
using Claims = std::unordered_map<TrackId, TrackId>;

/// A point of a view that seems to be one of the map's.
struct Sighting {
  std::size_t point = 0;
  TrackId old_id = 0;
  bool tied = false;  ///< Its place is already tied to the view by claims.
};

class ClaimBook {
 public:
  using Pair = std::pair<TrackId, TrackId>;  ///< A live track and an old one.

  static constexpr std::size_t kClaimsToTie = 8;  ///< Enough points to check a pose.

  const Claims& claims() const { return claims_; }

  /// Counts a view's sightings, and returns those that now have enough votes.
  std::vector<Pair> vote(const View& view, const std::vector<Sighting>& sightings) {
    std::size_t steady = 0;
    std::vector<Pair> tied;
    std::vector<Pair> untied;
    for (const Sighting& sighting : sightings) {
      const std::optional<TrackId>& id = view.points[sighting.point].track;
      if (!id) continue;
      const int votes = ++votes_[{*id, sighting.old_id}];
      if (votes >= kViewsForClaim) (sighting.tied ? tied : untied).emplace_back(*id, sighting.old_id);
      steady += !sighting.tied && votes >= kViewsForPlace ? 1 : 0;
    }
    if (steady >= kClaimsToTie) tied.insert(tied.end(), untied.begin(), untied.end());
    return tied;
  }

  void claim(TrackId id, TrackId old_id) {
    claims_[id] = old_id;
    erase_votes(id);
  }

  void erase_votes(TrackId id) { votes_.erase(votes_.lower_bound({id, 0}), votes_.lower_bound({id + 1, 0})); }

  /// @param elsewhere The tracks of the other cameras.
  void forget_ended_tracks(const View& view, const std::vector<TrackId>& elsewhere) {
    std::unordered_set<TrackId> live(elsewhere.begin(), elsewhere.end());
    for (const ViewPoint& point : view.points) {
      if (point.track) live.insert(*point.track);
    }
    for (auto entry = claims_.begin(); entry != claims_.end();) {
      entry = live.count(entry->first) != 0 ? std::next(entry) : claims_.erase(entry);
    }
    for (auto entry = votes_.begin(); entry != votes_.end();) {
      entry = live.count(entry->first.first) != 0 ? std::next(entry) : votes_.erase(entry);
    }
  }

 private:
  static constexpr int kViewsForPlace = 3;  // A coincidence seldom lasts this many views.
  static constexpr int kViewsForClaim = 2;  // Enough for one more point of a known place.

  Claims claims_;
  std::map<Pair, int> votes_;
};

}  // namespace rise::vision::detail
