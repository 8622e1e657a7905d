#pragma once

/// @file
/// The map's keyframes, searchable by appearance and by track.

#include <algorithm>
#include <cstddef>
#include <unordered_map>
#include <utility>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vision/detail/places/vocabulary_tree.hpp"
#include "rise/vision/detail/view.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::vision::detail {

class PlaceIndex {
 public:
  const std::vector<PlaceKeyframe>& keyframes() const { return keyframes_; }

  void add(PlaceKeyframe keyframe) {
    const std::size_t index = keyframes_.size();
    for (const PlaceFeature& feature : keyframes_.emplace_back(std::move(keyframe)).features) {
      vocabulary_.add(feature.descriptor, index);
      keyframes_by_track_[feature.id].push_back(index);
    }
  }

  /// The keyframes that look like a view, best first.
  std::vector<VocabularyTree::Score> query(const View& view) const {
    std::vector<Descriptor> descriptors;
    descriptors.reserve(kScaleCount * view.points.size());
    for (const ViewPoint& point : view.points) {
      descriptors.insert(descriptors.end(), point.descriptors.begin(), point.descriptors.end());
    }
    return vocabulary_.query(descriptors);
  }

  /// The keyframes with a feature that looks like a point. One may be named more than once.
  std::vector<std::size_t> keyframes_like(const ViewPoint& point, int max_distance) const {
    std::vector<std::size_t> keyframes;
    VocabularyTree::Search search;
    for (const Descriptor& descriptor : point.descriptors) {
      vocabulary_.find(descriptor, max_distance, search);
      for (const auto& [keyframe, distance] : search.hits) keyframes.push_back(keyframe);
    }
    return keyframes;
  }

  /// The keyframes that hold a track, oldest first.
  Span<std::size_t> keyframes_of(TrackId id) const {
    const auto found = keyframes_by_track_.find(id);
    return found == keyframes_by_track_.end() ? Span<std::size_t>() : Span<std::size_t>(found->second);
  }

  bool holds(std::size_t keyframe, TrackId id) const {
    const Span<std::size_t> holders = keyframes_of(id);
    return std::binary_search(holders.begin(), holders.end(), keyframe);
  }

  std::size_t shared_tracks(std::size_t first, std::size_t second) const {
    std::size_t count = 0;
    for (const PlaceFeature& feature : keyframes_[first].features) count += holds(second, feature.id) ? 1 : 0;
    return count;
  }

  /// Whether some keyframe holds both tracks, which are then two points.
  bool seen_together(TrackId first, TrackId second) const {
    const Span<std::size_t> holders = keyframes_of(first);
    return std::any_of(holders.begin(), holders.end(), [&](std::size_t keyframe) { return holds(keyframe, second); });
  }

  /// Files a track's features under the older track of the same point, so that `same_as` never forms a chain.
  void merge(TrackId id, TrackId older_id) {
    const auto found = keyframes_by_track_.find(id);
    if (found == keyframes_by_track_.end()) return;
    const std::vector<std::size_t> moved = std::move(found->second);
    keyframes_by_track_.erase(found);
    std::vector<std::size_t>& holders = keyframes_by_track_[older_id];
    for (const std::size_t keyframe : moved) {
      holders.insert(std::upper_bound(holders.begin(), holders.end(), keyframe), keyframe);
      for (PlaceFeature& feature : keyframes_[keyframe].features) {
        if (feature.id == id) feature.id = older_id;
      }
    }
  }

 private:
  std::vector<PlaceKeyframe> keyframes_;
  VocabularyTree vocabulary_;
  std::unordered_map<TrackId, std::vector<std::size_t>> keyframes_by_track_;
};

}  // namespace rise::vision::detail
