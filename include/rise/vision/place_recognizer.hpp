#pragma once

/// @file
/// Decides which live tracks continue old ones. A false loop is worse than a missed one, so a new place must
///  1. rank among the best in the vocabulary tree;
///  2. have enough distinct matches that fit one relative pose, whose rotation fits gravity and the gyro;
///  3. be unambiguous: its texture does not repeat within the view, and no other place matches the same points;
///  4. give the same tracks the same old ids in several views.
/// A place that is already tied to the view by tracks only has to pass the second and the last test.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <map>
#include <optional>
#include <unordered_set>
#include <utility>
#include <vector>

#include "rise/vision/keyframe_selector.hpp"
#include "rise/vision/options.hpp"
#include "rise/vision/place_index.hpp"
#include "rise/vision/place_matcher.hpp"

namespace rise::vision::detail {

/// A point of a view that seems to be one of the map's.
struct Sighting {
  std::size_t point = 0;
  TrackId old_id = 0;
  bool tied = false;  ///< Its place is tied to the view by tracks.
};

class PlaceRecognizer {
 public:
  /// @param pixel_rad The angle that a pixel spans.
  PlaceRecognizer(const VisionOptions& options, double pixel_rad, std::vector<PlaceKeyframe> loaded)
      : options_(options), pixel_rad_(pixel_rad), loaded_count_(loaded.size()) {
    for (PlaceKeyframe& keyframe : loaded) index_.add(std::move(keyframe));
  }

  /// Looks for a view's points in the map. Start tracks on those that have none, then call update().
  std::vector<Sighting> recognize(const View& view) {
    forget_ended_tracks(view);
    KnownPoints known;
    for (std::size_t point = 0; point < view.points.size(); ++point) {
      if (const std::optional<TrackId>& track = view.points[point].track)
        known[same_as(*track).value_or(*track)] = point;
    }
    std::vector<Verified> places;
    const std::vector<VocabularyTree::Score> scores = index_.query(view);
    for (const std::size_t keyframe : choose_candidates(view, scores, known, false))
      verify(view, keyframe, known, places);
    if (std::any_of(places.begin(), places.end(), [](const Verified& place) { return !place.tied; })) {
      // Places too recent for a loop may still show that this one is not unique.
      for (const std::size_t keyframe : choose_candidates(view, scores, known, true))
        verify(view, keyframe, known, places);
    }

    std::vector<Sighting> sightings;
    for (const Verified& place : places) {
      if (!is_old(view, place.keyframe)) continue;
      if (!place.tied && is_ambiguous(view, place, places)) {
        for (const PointMatch& match : place.match.matches) {
          if (const std::optional<TrackId>& track = view.points[match.point].track) erase_votes(*track);
        }
        continue;
      }
      PlaceMatch wide = place.match;
      matcher(view, place.keyframe).widen(wide);
      for (const PointMatch& match : wide.matches) {
        const TrackId old_id = index_.keyframes()[place.keyframe].features[match.feature].id;
        const std::optional<TrackId>& track = view.points[match.point].track;
        const auto is_repeat = [&](const Sighting& other) {
          return other.point == match.point || other.old_id == old_id;
        };
        if (known.count(old_id) == 0 && !(track && same_as(*track)) &&
            std::none_of(sightings.begin(), sightings.end(), is_repeat)) {
          sightings.push_back({match.point, old_id, place.tied});
        }
      }
    }
    return sightings;
  }

  /// Counts the sightings as votes, makes claims of those that have enough, and offers the view to the map.
  void update(const View& view, const std::vector<Sighting>& sightings) {
    std::size_t steady = 0;
    for (const Sighting& sighting : sightings) {
      const std::optional<TrackId>& track = view.points[sighting.point].track;
      if (track && ++votes_[{*track, sighting.old_id}] >= kViewsForPlace) ++steady;
    }
    for (const Sighting& sighting : sightings) {
      const std::optional<TrackId>& track = view.points[sighting.point].track;
      if (!track || !(sighting.tied || steady >= kTiedTracks) || votes_[{*track, sighting.old_id}] < kViewsForClaim ||
          index_.seen_together(*track, sighting.old_id)) {
        continue;
      }
      claims_[*track] = sighting.old_id;
      index_.merge(*track, sighting.old_id);
      erase_votes(*track);
    }
    for (KeyframeSelector::Selected& selected : selector_.add(view, claims_)) {
      index_.add(std::move(selected.keyframe));
      attitudes_.push_back(selected.attitude);
    }
  }

  std::optional<TrackId> same_as(TrackId track) const {
    const auto claim = claims_.find(track);
    return claim == claims_.end() ? std::nullopt : std::optional<TrackId>(claim->second);
  }

  std::vector<PlaceKeyframe> keyframes() const {
    std::vector<PlaceKeyframe> keyframes = index_.keyframes();
    for (KeyframeSelector::Selected& selected : selector_.waiting()) keyframes.push_back(std::move(selected.keyframe));
    return keyframes;
  }

 private:
  static constexpr int kViewsForPlace = 3;
  static constexpr int kViewsForClaim = 2;
  static constexpr std::size_t kTiedTracks = 8;
  static constexpr std::size_t kMaxPlaces = 3;  // Verified for each view.
  static constexpr double kSameVisitS = 1.5;
  static constexpr double kTiltSigmaRad = 0.06;
  static constexpr std::size_t kLooksAtBestPlace = 3;
  static constexpr double kMinRelativeScore = 0.4;
  static constexpr std::size_t kMaxUnbrokenTracks = 3;
  static constexpr int kTwinDistance = 25;
  static constexpr double kMaxTwinShare = 0.3;

  struct Verified {
    std::size_t keyframe;
    PlaceMatch match;
    bool tied;
  };

  bool is_old(const View& view, std::size_t keyframe) const {
    return keyframe < loaded_count_ ||
           to_seconds(view.time_ns - index_.keyframes()[keyframe].time_ns) >= options_.min_loop_age_s;
  }

  bool is_same_place(std::size_t first, std::size_t second) const {
    // In seconds, as the stamps of a loaded map may be anything.
    const double apart_s =
        std::abs(to_seconds(index_.keyframes()[first].time_ns) - to_seconds(index_.keyframes()[second].time_ns));
    const bool successive = std::max(first, second) - std::min(first, second) <= 4;
    return (successive && apart_s < kSameVisitS) || index_.shared_tracks(first, second) >= 3;
  }

  void erase_votes(TrackId track) { votes_.erase(votes_.lower_bound({track, 0}), votes_.lower_bound({track + 1, 0})); }

  void forget_ended_tracks(const View& view) {
    std::unordered_set<TrackId> live;
    for (const ViewPoint& point : view.points) {
      if (point.track) live.insert(*point.track);
    }
    for (auto claim = claims_.begin(); claim != claims_.end();) {
      claim = live.count(claim->first) != 0 ? std::next(claim) : claims_.erase(claim);
    }
    for (auto vote = votes_.begin(); vote != votes_.end();) {
      vote = live.count(vote->first.first) != 0 ? std::next(vote) : votes_.erase(vote);
    }
  }

  /// The best keyframe of each of the best places, among the old keyframes or among the recent ones.
  std::vector<std::size_t> choose_candidates(const View& view, const std::vector<VocabularyTree::Score>& scores,
                                             const KnownPoints& known, bool recent) const {
    std::vector<std::size_t> chosen;
    std::size_t places = 0;
    double best_score = 0;
    for (const VocabularyTree::Score& score : scores) {
      if (is_old(view, score.keyframe) == recent) continue;
      const PlaceKeyframe& keyframe = index_.keyframes()[score.keyframe];
      std::size_t unbroken = 0;  // Tracks that have run from the keyframe to the view.
      for (const PlaceFeature& feature : keyframe.features) {
        const auto found = known.find(feature.id);
        unbroken += found != known.end() && (recent || view.points[found->second].track == feature.id) ? 1 : 0;
      }
      if (recent ? unbroken > 0 || to_seconds(view.time_ns - keyframe.time_ns) < kSameVisitS
                 : unbroken > kMaxUnbrokenTracks) {
        continue;  // The camera has not left that place.
      }
      best_score = std::max(best_score, score.value);
      if (score.value < kMinRelativeScore * best_score || places == kMaxPlaces) break;
      const auto is_same = [&](std::size_t other) { return is_same_place(score.keyframe, other); };
      if (std::none_of(chosen.begin(), chosen.end(), is_same)) {
        chosen.push_back(score.keyframe);
        ++places;
      } else if (!recent && chosen.size() < kLooksAtBestPlace) {
        chosen.push_back(score.keyframe);  // Another look at the best place finds other points.
      }
    }
    return chosen;
  }

  /// Gravity gives the tilt between a keyframe and a view. Within a run the gyro also gives their heading, for a while.
  PlaceMatcher matcher(const View& view, std::size_t keyframe) const {
    constexpr double kUnknownRad = 100;
    RotationPrior prior{Eigen::Matrix3d::Identity(), view.up_camera, kUnknownRad, kTiltSigmaRad};
    Eigen::Quaterniond q_new_old = Eigen::Quaterniond::Identity();
    if (keyframe >= loaded_count_) {
      const GyroAttitude& old = attitudes_[keyframe - loaded_count_];
      q_new_old = view.attitude.q_start_camera.conjugate() * old.q_start_camera;
      prior.axis_sigma_rad = kTiltSigmaRad + view.attitude.drift_rad - old.drift_rad;
    }
    const Eigen::Vector3d up = q_new_old * index_.keyframes()[keyframe].up_camera.cast<double>();
    const Eigen::Vector3d normal = up.cross(view.up_camera);
    const Eigen::Vector3d axis = normal.norm() > 1e-9 ? normal.normalized() : up.unitOrthogonal();
    const Eigen::Quaterniond level =
        rise::detail::rotation_exp(std::atan2(normal.norm(), up.dot(view.up_camera)) * axis);
    prior.R_new_old = (level * q_new_old).toRotationMatrix();
    return {view, index_.keyframes()[keyframe], prior, pixel_rad_};
  }

  void verify(const View& view, std::size_t keyframe, const KnownPoints& known, std::vector<Verified>& places) const {
    std::optional<PlaceMatch> match =
        matcher(view, keyframe).verify(known, static_cast<std::size_t>(options_.min_loop_matches));
    if (!match) return;
    const bool tied = match->known_count() >= kTiedTracks;
    places.push_back({keyframe, std::move(*match), tied});
  }

  bool is_ambiguous(const View& view, const Verified& place, const std::vector<Verified>& places) const {
    const std::vector<PointMatch>& matches = place.match.matches;
    std::vector<bool> matched(view.points.size(), false);
    for (const PointMatch& match : matches) matched[match.point] = true;
    for (const Verified& rival : places) {
      if (is_same_place(place.keyframe, rival.keyframe)) continue;
      std::size_t contested = 0;
      for (const PointMatch& match : rival.match.matches) contested += matched[match.point] ? 1 : 0;
      if (5 * contested >= matches.size()) return true;
    }
    std::size_t repeated = 0;
    for (const PointMatch& match : matches) repeated += has_twin(view, match.point) ? 1 : 0;
    return static_cast<double>(repeated) > kMaxTwinShare * static_cast<double>(matches.size());
  }

  static bool has_twin(const View& view, std::size_t point) {
    constexpr double kElsewherePx = 16;
    const ViewPoint& original = view.points[point];
    return std::any_of(view.points.begin(), view.points.end(), [&](const ViewPoint& other) {
      return other.distance_to(original.descriptors[kStoredScale]) <= kTwinDistance &&
             (other.pixel - original.pixel).norm() > kElsewherePx;
    });
  }

  VisionOptions options_;
  double pixel_rad_;
  std::size_t loaded_count_;
  PlaceIndex index_;
  std::vector<GyroAttitude> attitudes_;  // Of this run's keyframes, which follow the loaded ones.
  KeyframeSelector selector_;
  Claims claims_;
  std::map<std::pair<TrackId, TrackId>, int> votes_;  // By live track and old id.
};

}  // namespace rise::vision::detail
