#pragma once

/// @file
/// Chooses the views that the map keeps, and of each the tracks that last. Only those become landmarks, so a keyframe
/// waits until its youngest tracks have had time to prove themselves.

#include <Eigen/Core>
#include <cstddef>
#include <deque>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "rise/vision/detail/places/loop_voting.hpp"
#include "rise/vision/detail/view.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::vision::detail {

class KeyframeSelector {
 public:
  struct Selected {
    PlaceKeyframe keyframe;
    GyroAttitude attitude;
  };

  /// Takes the next view, and returns the keyframes whose wait is over.
  std::vector<Selected> add(const View& view, const LoopCandidates& candidates) {
    if (is_novel(view, candidates)) select(view);
    std::unordered_map<TrackId, TrackId> lasting;
    for (const ViewPoint& point : view.points) {
      if (!point.track) continue;
      const auto candidate = candidates.find(*point.track);
      if (candidate != candidates.end()) {
        lasting.insert(*candidate);
      } else if (point.track_age_s >= kLastingS) {
        lasting.emplace(*point.track, *point.track);
      }
    }
    for (Waiting& waiting : waiting_) {
      for (std::size_t i = 0; i < waiting.map_ids.size(); ++i) {
        const auto found = lasting.find(waiting.selected.keyframe.features[i].id);
        if (found != lasting.end()) waiting.map_ids[i] = found->second;
      }
    }
    std::vector<Selected> ready;
    while (!waiting_.empty() && to_seconds(view.time_ns - waiting_.front().selected.keyframe.time_ns) >= kLastingS) {
      append_if_useful(waiting_.front(), ready);
      waiting_.pop_front();
    }
    return ready;
  }

  /// The waiting keyframes, as they would be if no more views came.
  std::vector<Selected> waiting() const {
    std::vector<Selected> ready;
    for (const Waiting& waiting : waiting_) append_if_useful(waiting, ready);
    return ready;
  }

 private:
  static constexpr double kLastingS = 0.95;        // A track of this age has become a landmark.
  static constexpr double kMinIntervalS = 0.4;     // Between keyframes: every second view.
  static constexpr double kMovedRad = 0.06;        // A point that has moved less still looks the same.
  static constexpr std::size_t kMinFeatures = 12;  // The fewest matches that any options accept.

  struct Waiting {
    Selected selected;
    std::vector<std::optional<TrackId>> map_ids;  // By feature, once its track has lasted.
  };

  static void append_if_useful(const Waiting& waiting, std::vector<Selected>& ready) {
    const PlaceKeyframe& all = waiting.selected.keyframe;
    PlaceKeyframe kept{all.time_ns, all.up_camera, {}};
    for (std::size_t i = 0; i < all.features.size() && kept.features.size() < PlaceKeyframe::kMaxFeatures; ++i) {
      if (const std::optional<TrackId>& id = waiting.map_ids[i]) {
        kept.features.push_back({*id, all.features[i].bearing_camera, all.features[i].descriptor});
      }
    }
    if (kept.features.size() >= kMinFeatures) ready.push_back({std::move(kept), waiting.selected.attitude});
  }

  /// Neither standing still nor passing through a well-known place grows the map.
  bool is_novel(const View& view, const LoopCandidates& candidates) const {
    if (last_time_ns_ && to_seconds(view.time_ns - *last_time_ns_) < kMinIntervalS) return false;
    std::size_t tracks = 0;
    std::size_t unmoved = 0;
    std::size_t recognized = 0;
    for (const ViewPoint& point : view.points) {
      if (!point.track) continue;
      ++tracks;
      recognized += candidates.count(*point.track);
      const auto last = last_bearings_.find(*point.track);
      unmoved += last != last_bearings_.end() && (last->second - point.bearing).norm() < kMovedRad ? 1 : 0;
    }
    return 2 * unmoved < tracks && 2 * recognized < tracks;
  }

  void select(const View& view) {
    Waiting waiting{{{view.time_ns, view.up_camera.cast<float>(), {}}, view.attitude}, {}};
    last_time_ns_ = view.time_ns;
    last_bearings_.clear();
    for (const ViewPoint& point : view.points) {
      if (!point.track) continue;
      waiting.selected.keyframe.features.push_back(
          {*point.track, point.bearing.cast<float>(), point.descriptors[kStoredScale]});
      last_bearings_.emplace(*point.track, point.bearing);
    }
    waiting.map_ids.resize(last_bearings_.size());
    waiting_.push_back(std::move(waiting));
  }

  std::deque<Waiting> waiting_;
  std::optional<Nanoseconds> last_time_ns_;
  std::unordered_map<TrackId, Eigen::Vector3d> last_bearings_;
};

}  // namespace rise::vision::detail
