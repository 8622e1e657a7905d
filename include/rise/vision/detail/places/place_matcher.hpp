#pragma once

/// @file
/// Geometric verification of one keyframe against a view.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "rise/vision/detail/motion/two_view.hpp"
#include "rise/vision/detail/view.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::vision::detail {

struct PointMatch {
  std::size_t feature = 0;  ///< In the keyframe.
  std::size_t point = 0;    ///< In the view.
  bool known = false;       ///< By the track's id, not by its descriptor.
};

/// The view's tracked points by the id under which the map files them.
using KnownPoints = std::unordered_map<TrackId, std::size_t>;

struct PlaceMatch {
  RelativePose pose;
  std::vector<PointMatch> matches;

  std::size_t known_count() const {
    return static_cast<std::size_t>(
        std::count_if(matches.begin(), matches.end(), [](const PointMatch& match) { return match.known; }));
  }
};

/// Lives no longer than the view and the keyframe.
class PlaceMatcher {
 public:
  /// @param pixel_rad The angle that a pixel spans.
  PlaceMatcher(const View& view, const PlaceKeyframe& keyframe, const RotationPrior& prior, double pixel_rad)
      : view_(view), keyframe_(keyframe), prior_(prior), solver_(prior, kThresholdPx * pixel_rad) {}

  /// The distinct matches that agree with one relative pose, with the prior and with their neighbours, if enough do.
  std::optional<PlaceMatch> verify(const KnownPoints& known, std::size_t min_matches) const {
    PlaceMatch place{{}, find_matches(known)};
    if (place.matches.size() < min_matches) return std::nullopt;
    keep_coherent(place.matches);
    if (place.matches.size() < min_matches) return std::nullopt;
    place.pose = solver_.solve(pairs_of(place.matches), kMaxHypotheses);
    const auto is_outlier = [&](const PointMatch& match) { return !solver_.is_inlier(place.pose, pair_of(match)); };
    place.matches.erase(std::remove_if(place.matches.begin(), place.matches.end(), is_outlier), place.matches.end());
    if (place.matches.size() < min_matches || prior_.chi_square(place.pose.R_new_old) > kMaxPriorChiSquare) {
      return std::nullopt;
    }
    return place;
  }

  /// Adds the matches that were not distinct in the whole image, but are where the geometry expects them.
  void widen(PlaceMatch& place) const {
    std::vector<bool> feature_taken(keyframe_.features.size(), false);
    std::vector<bool> point_taken(view_.points.size(), false);
    for (const PointMatch& match : place.matches) feature_taken[match.feature] = point_taken[match.point] = true;
    const std::vector<BearingPair> pairs = pairs_of(place.matches);
    std::vector<std::size_t> neighbours;
    std::vector<Eigen::Vector3d> expected;
    for (std::size_t feature = 0; feature < keyframe_.features.size(); ++feature) {
      if (feature_taken[feature]) continue;
      // The epipolar line alone is a weak test. A point's parallax is also like that of one of its neighbours.
      const Eigen::Vector3d old_bearing = keyframe_.features[feature].bearing_camera.cast<double>();
      find_neighbours(pairs, old_bearing, 4, neighbours);
      expected.clear();
      for (const std::size_t i : neighbours) {
        expected.emplace_back(pairs[i].new_bearing + place.pose.R_new_old * (old_bearing - pairs[i].old_bearing));
      }
      const double reach = kReachRad + kReachSlope * (old_bearing - pairs[neighbours.front()].old_bearing).norm();
      Nearest nearest;
      for (std::size_t point = 0; point < view_.points.size(); ++point) {
        const Eigen::Vector3d& bearing = view_.points[point].bearing;
        const auto is_near = [&](const Eigen::Vector3d& other) {
          return (other - bearing).squaredNorm() < reach * reach;
        };
        if (std::any_of(expected.begin(), expected.end(), is_near)) {
          nearest.offer(point, view_.points[point].distance_to(keyframe_.features[feature].descriptor));
        }
      }
      if (nearest.is_distinct(kMaxGuidedDistance, kGuidedRatio) && !point_taken[nearest.index] &&
          solver_.is_inlier(place.pose, pair_of({feature, nearest.index}))) {
        point_taken[nearest.index] = true;
        place.matches.push_back({feature, nearest.index});
      }
    }
  }

 private:
  static constexpr double kMaxPriorChiSquare = 12;  // The 99% bound, with three degrees of freedom.
  static constexpr double kThresholdPx = 2;         // From the epipolar line: two corners, each off by a pixel.
  static constexpr int kMaxHypotheses = 200;        // With half the matches wrong, six of them are clean.
  static constexpr int kMaxDistance = 64;           // In bits. Unrelated descriptors differ in 128.
  static constexpr double kRatio = 0.85;            // Lowe's test, loosened because geometry checks the matches.
  static constexpr std::size_t kNeighbourhood = 7;  // Matches around one, itself included,
  static constexpr int kMinAgreeing = 4;            // of which most must agree.
  static constexpr int kMaxGuidedDistance = 64;     // In bits.
  static constexpr double kGuidedRatio = 0.9;       // Looser still, as the search is local.
  static constexpr double kReachRad = 0.015;        // Of the guided search: a few pixels at a match,
  static constexpr double kReachSlope = 0.25;       // and this share of the angle to it, as depths differ.

  BearingPair pair_of(const PointMatch& match) const {
    return {keyframe_.features[match.feature].bearing_camera.cast<double>(), view_.points[match.point].bearing};
  }

  std::vector<BearingPair> pairs_of(const std::vector<PointMatch>& matches) const {
    std::vector<BearingPair> pairs;
    pairs.reserve(matches.size());
    for (const PointMatch& match : matches) pairs.push_back(pair_of(match));
    return pairs;
  }

  /// The pairs nearest to a bearing of the keyframe, nearest first.
  static void find_neighbours(const std::vector<BearingPair>& pairs, const Eigen::Vector3d& old_bearing,
                              std::size_t count, std::vector<std::size_t>& neighbours) {
    std::vector<std::pair<double, std::size_t>> order;
    order.reserve(pairs.size());
    for (std::size_t i = 0; i < pairs.size(); ++i) order.emplace_back(-pairs[i].old_bearing.dot(old_bearing), i);
    count = std::min(count, order.size());
    std::partial_sort(order.begin(), order.begin() + static_cast<std::ptrdiff_t>(count), order.end());
    neighbours.clear();
    for (std::size_t i = 0; i < count; ++i) neighbours.push_back(order[i].second);
  }

  /// Known points, and features and points that are each other's nearest, and clearly so.
  std::vector<PointMatch> find_matches(const KnownPoints& known) const {
    std::vector<PointMatch> matches;
    std::vector<Nearest> by_feature(keyframe_.features.size());
    std::vector<Nearest> by_point(view_.points.size());
    for (std::size_t feature = 0; feature < by_feature.size(); ++feature) {
      const auto found = known.find(keyframe_.features[feature].id);
      if (found != known.end()) {
        matches.push_back({feature, found->second, true});
        by_point[found->second].offer(feature, -1);
        continue;
      }
      for (std::size_t point = 0; point < by_point.size(); ++point) {
        const int distance = view_.points[point].distance_to(keyframe_.features[feature].descriptor);
        by_feature[feature].offer(point, distance);
        by_point[point].offer(feature, distance);
      }
    }
    for (std::size_t feature = 0; feature < by_feature.size(); ++feature) {
      const Nearest& nearest = by_feature[feature];
      if (nearest.is_distinct(kMaxDistance, kRatio) && by_point[nearest.index].index == feature) {
        matches.push_back({feature, nearest.index});
      }
    }
    return matches;
  }

  /// Keeps the matches whose neighbours in the keyframe are about as far from them in the view. It costs little, and
  /// leaves RANSAC few outliers and a wrong place few matches.
  void keep_coherent(std::vector<PointMatch>& matches) const {
    const std::vector<BearingPair> pairs = pairs_of(matches);
    std::vector<PointMatch> coherent;
    std::vector<std::size_t> neighbours;
    for (std::size_t i = 0; i < pairs.size(); ++i) {
      find_neighbours(pairs, pairs[i].old_bearing, kNeighbourhood, neighbours);
      int agreeing = 0;  // The match itself is one.
      for (const std::size_t j : neighbours) {
        const double before = (pairs[i].old_bearing - pairs[j].old_bearing).norm();
        const double now = (pairs[i].new_bearing - pairs[j].new_bearing).norm();
        agreeing += std::abs(now - before) <= 0.01 + 0.2 * (now + before) ? 1 : 0;
      }
      if (matches[i].known || agreeing >= kMinAgreeing) coherent.push_back(matches[i]);
    }
    matches = std::move(coherent);
  }

  const View& view_;
  const PlaceKeyframe& keyframe_;
  RotationPrior prior_;
  TwoViewSolver solver_;
};

}  // namespace rise::vision::detail
