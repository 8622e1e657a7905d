#pragma once

/// @file
/// Decides which live tracks continue old ones. A false loop is worse than a missed one, so a new place must
///  1. rank among the best in the vocabulary tree;
///  2. have enough distinct matches that fit one relative pose, whose rotation fits gravity and the gyro;
///  3. be free of perceptual aliasing: its points have no lookalikes in the view or the map, and no other place fits;
///  4. give the same tracks the same old ids in several views.
/// A place that earlier loop-closure candidates already connect to the view is spared the third test, and needs fewer
/// views.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vision/detail/places/keyframe_selector.hpp"
#include "rise/vision/detail/places/loop_voting.hpp"
#include "rise/vision/detail/places/place_index.hpp"
#include "rise/vision/detail/places/place_matcher.hpp"
#include "rise/vision/options.hpp"

namespace rise::vision::detail {

class PlaceRecognizer {
 public:
  PlaceRecognizer(const VisionOptions& options, std::vector<PlaceKeyframe> loaded)
      : options_(options), loaded_count_(loaded.size()) {
    for (PlaceKeyframe& keyframe : loaded) index_.add(std::move(keyframe));
  }

  /// Looks for a view's points in the map. Start tracks on those that have none, then call update().
  /// @param elsewhere The tracks of the rig's other cameras.
  std::vector<MapObservation> recognize(const View& view, const std::vector<TrackId>& elsewhere = {}) {
    voting_.forget_ended_tracks(view, elsewhere);
    KnownPoints known;
    for (std::size_t point = 0; point < view.points.size(); ++point) {
      if (const std::optional<TrackId>& id = view.points[point].track) known[same_as(*id).value_or(*id)] = point;
    }
    const Query query{view, std::move(known), index_.query(view)};
    std::vector<Verified> places;
    verify_candidates(query, Age::kOld, places);
    const std::size_t old_count = places.size();
    if (std::any_of(places.begin(), places.end(), [](const Verified& place) { return !place.connected; })) {
      verify_candidates(query, Age::kRecent, places);  // These make no loop, but may show that a place is not unique.
    }

    std::vector<MapObservation> observations;
    for (std::size_t i = 0; i < old_count; ++i) {
      const Verified& place = places[i];
      if (place.connected || !(has_rival(view, place, places) || has_repeated_texture(query, place))) {
        add_observations(query, place, observations);
        continue;
      }
      for (const PointMatch& match : place.match.matches) {
        if (const std::optional<TrackId>& id = view.points[match.point].track) voting_.erase_votes(*id);
      }
    }
    return observations;
  }

  /// Counts the observations as votes, makes loop-closure candidates of those that have enough, and offers the view to
  /// the map.
  void update(const View& view, const std::vector<MapObservation>& observations) {
    for (const auto& [id, old_id] : voting_.vote(view, observations)) {
      if (index_.seen_together(id, old_id)) continue;
      voting_.accept(id, old_id);
      index_.merge(id, old_id);
    }
    for (KeyframeSelector::Selected& selected : selectors_[view.camera].add(view, voting_.candidates())) {
      sources_.push_back({view.camera, selected.attitude});
      index_.add(std::move(selected.keyframe));
    }
  }

  std::optional<TrackId> same_as(TrackId id) const {
    const auto candidate = voting_.candidates().find(id);
    return candidate == voting_.candidates().end() ? std::nullopt : std::optional<TrackId>(candidate->second);
  }

  std::vector<PlaceKeyframe> keyframes() const {
    std::vector<PlaceKeyframe> keyframes = index_.keyframes();
    for (const auto& [camera, selector] : selectors_) {
      for (KeyframeSelector::Selected& selected : selector.waiting()) keyframes.push_back(std::move(selected.keyframe));
    }
    return keyframes;
  }

 private:
  static constexpr std::size_t kMaxPlaces = 3;          // Verified for each view, which bounds its time.
  static constexpr std::size_t kLooksAtBestPlace = 3;   // Keyframes. Each holds other points of the place.
  static constexpr double kMinRelativeScore = 0.4;      // Of the best score. Lower ones are chance likeness.
  static constexpr std::size_t kMaxUnbrokenTracks = 3;  // With more, the camera has never left the place.
  static constexpr double kSameVisitS = 1.5;            // Keyframes this close in time overlap.
  static constexpr double kTiltSigmaRad = 0.06;       // Of the up direction, from a hand's or a drone's accelerations.
  static constexpr double kMaxContestedShare = 0.2;   // Of a place's matches. A rival fits fewer by chance.
  static constexpr int kLookalikeDistance = 28;       // In bits: as alike as two views of one point.
  static constexpr double kMaxLookalikeShare = 0.35;  // Of the matches. Ordinary scenes have some lookalikes too.

  enum class Age {
    kPresent,  // The camera has not left the keyframe's place.
    kRecent,
    kOld,
  };

  struct Query {
    const View& view;
    KnownPoints known;
    std::vector<VocabularyTree::Score> scores;
  };

  /// What is known of a keyframe of this run beyond what the map keeps.
  struct KeyframeSource {
    std::size_t camera;
    GyroAttitude attitude;
  };

  struct Verified {
    std::size_t keyframe;
    PlaceMatch match;
    bool connected;
  };

  bool is_old(const View& view, std::size_t keyframe) const {
    return keyframe < loaded_count_ ||
           to_seconds(view.time_ns - index_.keyframes()[keyframe].time_ns) >= options_.min_loop_age_s;
  }

  Age age_of(const Query& query, std::size_t index) const {
    if (index < loaded_count_) return Age::kOld;
    const PlaceKeyframe& keyframe = index_.keyframes()[index];
    std::size_t shared = 0;
    std::size_t unbroken = 0;  // Tracks that have run all the way from the keyframe to the view.
    for (const PlaceFeature& feature : keyframe.features) {
      const auto found = query.known.find(feature.id);
      if (found == query.known.end()) continue;
      ++shared;
      unbroken += query.view.points[found->second].track == feature.id ? 1 : 0;
    }
    if (is_old(query.view, index)) return unbroken > kMaxUnbrokenTracks ? Age::kPresent : Age::kOld;
    return shared > 0 || to_seconds(query.view.time_ns - keyframe.time_ns) < kSameVisitS ? Age::kPresent : Age::kRecent;
  }

  bool is_same_place(std::size_t first, std::size_t second) const {
    // In seconds, as the stamps of a loaded map may be anything.
    const double apart_s =
        std::abs(to_seconds(index_.keyframes()[first].time_ns) - to_seconds(index_.keyframes()[second].time_ns));
    const bool successive = std::max(first, second) - std::min(first, second) <= 4;
    // A loaded map does not say which camera saw a keyframe.
    const bool same_camera = std::min(first, second) < loaded_count_ ||
                             sources_[first - loaded_count_].camera == sources_[second - loaded_count_].camera;
    return (successive && same_camera && apart_s < kSameVisitS) || index_.shared_tracks(first, second) >= 3;
  }

  /// Tries the best keyframe of each of the best places of an age.
  void verify_candidates(const Query& query, Age age, std::vector<Verified>& places) const {
    std::vector<std::size_t> tried;
    std::size_t place_count = 0;
    double best_score = 0;
    for (const VocabularyTree::Score& score : query.scores) {
      if (score.value < kMinRelativeScore * best_score || place_count == kMaxPlaces) break;
      if (is_old(query.view, score.keyframe) != (age == Age::kOld) || age_of(query, score.keyframe) != age) continue;
      best_score = std::max(best_score, score.value);
      const auto is_same = [&](std::size_t other) { return is_same_place(score.keyframe, other); };
      if (std::none_of(tried.begin(), tried.end(), is_same)) {
        ++place_count;
      } else if (age == Age::kRecent || tried.size() >= kLooksAtBestPlace) {  // Each look finds other points.
        continue;
      }
      tried.push_back(score.keyframe);
      std::optional<PlaceMatch> match =
          matcher(query.view, score.keyframe).verify(query.known, static_cast<std::size_t>(options_.min_loop_matches));
      if (!match) continue;
      const bool connected = match->known_count() >= LoopVoting::kCandidatesToConnect;
      places.push_back({score.keyframe, std::move(*match), connected});
    }
  }

  /// Gravity gives the tilt between a keyframe and a view. Within a run the gyro also gives their heading, for a while.
  PlaceMatcher matcher(const View& view, std::size_t keyframe) const {
    constexpr double kUnknownRad = 100;  // A sigma that says nothing.
    RotationPrior prior{Eigen::Matrix3d::Identity(), view.up_camera, kUnknownRad, kTiltSigmaRad};
    Eigen::Quaterniond q_new_old = Eigen::Quaterniond::Identity();
    if (keyframe >= loaded_count_) {
      const GyroAttitude& old = sources_[keyframe - loaded_count_].attitude;
      q_new_old = view.attitude.q_start_camera.conjugate() * old.q_start_camera;
      prior.axis_sigma_rad = kTiltSigmaRad + view.attitude.drift_rad - old.drift_rad;
    }
    const Eigen::Vector3d up = q_new_old * index_.keyframes()[keyframe].up_camera.cast<double>();
    const Eigen::Vector3d normal = up.cross(view.up_camera);
    const Eigen::Vector3d axis = normal.norm() > 1e-9 ? normal.normalized() : up.unitOrthogonal();
    const double tilt_rad = std::atan2(normal.norm(), up.dot(view.up_camera));
    prior.R_new_old = (rise::detail::rotation_exp(tilt_rad * axis) * q_new_old).toRotationMatrix();
    return {view, index_.keyframes()[keyframe], prior, view.pixel_rad};
  }

  bool has_rival(const View& view, const Verified& place, const std::vector<Verified>& places) const {
    std::vector<bool> matched(view.points.size(), false);
    for (const PointMatch& match : place.match.matches) matched[match.point] = true;
    return std::any_of(places.begin(), places.end(), [&](const Verified& rival) {
      double contested = 0;
      for (const PointMatch& match : rival.match.matches) contested += matched[match.point] ? 1 : 0;
      return contested > kMaxContestedShare * static_cast<double>(place.match.matches.size()) &&
             !is_same_place(place.keyframe, rival.keyframe);
    });
  }

  /// Whether many of a place's points have a lookalike, even one that no pose explains: the true place may be a copy
  /// that the map lacks.
  bool has_repeated_texture(const Query& query, const Verified& place) const {
    constexpr double kElsewherePx = 16;  // Half a descriptor. Nearer points share their pixels.
    double repeated = 0;
    for (const PointMatch& match : place.match.matches) {
      const ViewPoint& point = query.view.points[match.point];
      const TrackId old_id = index_.keyframes()[place.keyframe].features[match.feature].id;
      const auto is_lookalike = [&](const ViewPoint& other) {
        return other.distance_to(point.descriptors[kStoredScale]) <= kLookalikeDistance &&
               (other.pixel - point.pixel).norm() > kElsewherePx;
      };
      const auto is_elsewhere = [&](std::size_t keyframe) {
        return !index_.holds(keyframe, old_id) && age_of(query, keyframe) != Age::kPresent &&
               !is_same_place(keyframe, place.keyframe);
      };
      const std::vector<std::size_t> holders = index_.keyframes_like(point, kLookalikeDistance);
      if (std::any_of(query.view.points.begin(), query.view.points.end(), is_lookalike) ||
          std::any_of(holders.begin(), holders.end(), is_elsewhere)) {
        ++repeated;
      }
    }
    return repeated > kMaxLookalikeShare * static_cast<double>(place.match.matches.size());
  }

  /// Adds a place's matches, widened, apart from the points and the old ids that are already spoken for.
  void add_observations(const Query& query, const Verified& place, std::vector<MapObservation>& observations) const {
    PlaceMatch wide = place.match;
    matcher(query.view, place.keyframe).widen(wide);
    for (const PointMatch& match : wide.matches) {
      const TrackId old_id = index_.keyframes()[place.keyframe].features[match.feature].id;
      const std::optional<TrackId>& id = query.view.points[match.point].track;
      const auto clashes = [&](const MapObservation& other) {
        return other.point == match.point || other.old_id == old_id;
      };
      if (query.known.count(old_id) == 0 && !(id && (*id < old_id || same_as(*id))) &&
          std::none_of(observations.begin(), observations.end(), clashes)) {
        observations.push_back({match.point, old_id, place.connected});
      }
    }
  }

  VisionOptions options_;
  std::size_t loaded_count_;
  PlaceIndex index_;
  std::vector<KeyframeSource> sources_;                // Of this run's keyframes, which follow the loaded ones.
  std::map<std::size_t, KeyframeSelector> selectors_;  // By camera.
  LoopVoting voting_;
};

}  // namespace rise::vision::detail
