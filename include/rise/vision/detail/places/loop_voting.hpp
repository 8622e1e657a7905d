#pragma once

/// @file
/// Temporal consistency: a live track and an old one become a loop-closure candidate only after they have been matched
/// in several views.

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

/// The loop-closure candidates: for a live track, the old one that it has been found to continue.
using LoopCandidates = std::unordered_map<TrackId, TrackId>;

/// A point of a view that was matched to a feature of the map.
struct MapObservation {
  std::size_t point = 0;
  TrackId old_id = 0;
  bool connected = false;  ///< Earlier loop-closure candidates already connect its place to the view.
};

class LoopVoting {
 public:
  using Pair = std::pair<TrackId, TrackId>;  ///< A live track and an old one.

  static constexpr std::size_t kCandidatesToConnect = 8;  ///< Enough points to check a pose.

  const LoopCandidates& candidates() const { return candidates_; }

  /// Counts a view's observations, and returns those that now have enough votes.
  std::vector<Pair> vote(const View& view, const std::vector<MapObservation>& observations) {
    std::size_t steady = 0;
    std::vector<Pair> connected;
    std::vector<Pair> unconnected;
    for (const MapObservation& observation : observations) {
      const std::optional<TrackId>& id = view.points[observation.point].track;
      if (!id) continue;
      const int votes = ++votes_[{*id, observation.old_id}];
      if (votes >= kViewsForPoint)
        (observation.connected ? connected : unconnected).emplace_back(*id, observation.old_id);
      steady += !observation.connected && votes >= kViewsForPlace ? 1 : 0;
    }
    if (steady >= kCandidatesToConnect) connected.insert(connected.end(), unconnected.begin(), unconnected.end());
    return connected;
  }

  void accept(TrackId id, TrackId old_id) {
    candidates_[id] = old_id;
    erase_votes(id);
  }

  void erase_votes(TrackId id) { votes_.erase(votes_.lower_bound({id, 0}), votes_.lower_bound({id + 1, 0})); }

  /// @param elsewhere The tracks of the other cameras.
  void forget_ended_tracks(const View& view, const std::vector<TrackId>& elsewhere) {
    std::unordered_set<TrackId> live(elsewhere.begin(), elsewhere.end());
    for (const ViewPoint& point : view.points) {
      if (point.track) live.insert(*point.track);
    }
    for (auto entry = candidates_.begin(); entry != candidates_.end();) {
      entry = live.count(entry->first) != 0 ? std::next(entry) : candidates_.erase(entry);
    }
    for (auto entry = votes_.begin(); entry != votes_.end();) {
      entry = live.count(entry->first.first) != 0 ? std::next(entry) : votes_.erase(entry);
    }
  }

 private:
  static constexpr int kViewsForPlace = 3;  // A coincidence seldom lasts this many views.
  static constexpr int kViewsForPoint = 2;  // Enough for one more point of a known place.

  LoopCandidates candidates_;
  std::map<Pair, int> votes_;
};

}  // namespace rise::vision::detail
