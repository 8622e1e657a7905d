#pragma once

/// @file
/// Tells the tracks that move with the scene from those that slip, and from those on a moving object.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/vision/detail/motion/two_view.hpp"
#include "rise/vision/detail/tracking/track.hpp"

namespace rise::vision::detail {

/// Tests the tracks against their relative pose since the last view. That baseline shows slow slips, which two
/// successive images would hide. A track that fails alone ends. Several that fail alike are marked as a moving object,
/// and so are new tracks that move with them: the object is known while it is small, and so is not taken for the scene
/// once it is large.
class EpipolarGate {
 public:
  explicit EpipolarGate(double threshold_rad) : threshold_rad_(threshold_rad) {}

  /// Returns the rotation since the last view, if enough tracks agree on it.
  std::optional<Eigen::Matrix3d> apply(std::vector<Track>& tracks, const RotationPrior& prior, Nanoseconds time_ns,
                                       Nanoseconds view_ns) const {
    mark_new_object_tracks(tracks, time_ns);
    std::vector<BearingPair> pairs;
    for (const Track& track : tracks) {
      if (is_testable(track) && !track.moving_ns) pairs.push_back(pair_of(track));
    }
    if (pairs.size() < kMinPairs) {
      review_inherited_marks(tracks);
      release(tracks, time_ns, kMaxHiddenS);
      return std::nullopt;
    }
    const RelativePose pose = TwoViewSolver(prior, threshold_rad_).solve(pairs, kMaxHypotheses);
    std::vector<double> squared_errors;
    squared_errors.reserve(pairs.size());
    for (const BearingPair& pair : pairs) squared_errors.push_back(pose.squared_error(pair));
    const double threshold_rad = std::clamp(kMediansToThreshold * std::sqrt(rise::detail::median_of(squared_errors)),
                                            threshold_rad_, kMaxWidening * threshold_rad_);
    std::vector<Track*> outliers;
    std::vector<const Track*> fast;
    std::size_t inliers = 0;
    for (Track& track : tracks) {
      if (!is_testable(track)) continue;
      const double error_rad = std::sqrt(pose.squared_error(pair_of(track)));
      if (error_rad < std::hypot(threshold_rad, kLensErrorShare * flow_of(track).norm())) {
        inliers += track.moving_ns ? 0 : 1;
        continue;
      }
      outliers.push_back(&track);
      if (error_rad > kMinObjectRadS * to_seconds(time_ns - view_ns)) fast.push_back(&track);
    }
    // If most tracks fail, the pose is more likely wrong than they are.
    const bool is_pose_sound = 2 * inliers > pairs.size();
    for (Track* const track : outliers) {
      const auto is_companion = [&](const Track* other) { return other != track && move_alike(*track, *other); };
      if (is_pose_sound &&
          std::count_if(fast.begin(), fast.end(), is_companion) >= (track->moving_ns ? 1 : kMinCompanions)) {
        track->moving_ns = time_ns;
      } else if (!track->moving_ns) {
        track->end();
      }
    }
    release(tracks, time_ns, kMaxAgreeingS);
    return inliers >= 2 * kMinPairs ? std::optional(pose.R_new_old) : std::nullopt;
  }

 private:
  static constexpr std::size_t kMinPairs = 10;  // Twice what a pose takes.
  static constexpr int kMaxHypotheses = 40;     // With a third of outliers, five of them are clean.

  // Blur and a rolling shutter raise all errors, and the threshold then follows their median.
  static constexpr double kMediansToThreshold = 5;  // 3.4 standard deviations.
  static constexpr double kMaxWidening = 3;
  static constexpr double kLensErrorShare = 0.03;  // Of the flow: what a rough calibration leaves at the image's edge.

  static constexpr double kMinObjectRadS = 0.06;  // Off the epipolar plane. A shutter or a slip gives less.
  static constexpr std::ptrdiff_t kMinCompanions = 3;
  static constexpr double kNeighbourRad = 0.25;   // A few times the spacing of tracks.
  static constexpr double kAlikeFlowShare = 0.1;  // What differences of depth within an object account for.
  static constexpr double kNewTrackS = 0.3;       // Until the view after its first.
  static constexpr double kMaxAgreeingS = 1;      // An object that moves with the scene this long has stopped.
  static constexpr double kMaxHiddenS = 3;        // Without a scene for this long, the object may be the scene.

  static bool is_testable(const Track& track) { return track.found && !track.is_new_in_camera; }
  static BearingPair pair_of(const Track& track) { return {track.view_bearing, track.bearing}; }
  static Eigen::Vector3d flow_of(const Track& track) { return track.bearing - track.view_bearing; }

  bool may_be_one_object(const Track& a, const Track& b) const {
    // Even on a flat object the flow changes along it, by about its own size over a radian.
    const double apart_rad = (a.bearing - b.bearing).norm();
    return (flow_of(a) - flow_of(b)).norm() < threshold_rad_ + (kAlikeFlowShare + apart_rad) * flow_of(a).norm();
  }

  bool move_alike(const Track& a, const Track& b) const {
    return (a.bearing - b.bearing).norm() < kNeighbourRad && may_be_one_object(a, b);
  }

  /// A new track belongs to an object if, of the older tracks around it, one on the object moves most like it.
  void mark_new_object_tracks(std::vector<Track>& tracks, Nanoseconds time_ns) const {
    if (std::none_of(tracks.begin(), tracks.end(), [](const Track& track) { return track.moving_ns.has_value(); }))
      return;
    for (Track& track : tracks) {
      if (!is_testable(track) || track.moving_ns || to_seconds(time_ns - track.start_ns) > kNewTrackS) continue;
      const Track* most_alike = nullptr;
      const auto difference = [&track](const Track& other) { return (flow_of(other) - flow_of(track)).squaredNorm(); };
      for (const Track& other : tracks) {
        const bool is_known = other.moving_ns || to_seconds(time_ns - other.start_ns) > kNewTrackS;
        if (!is_testable(other) || !is_known || !move_alike(track, other)) continue;
        if (most_alike == nullptr || difference(other) < difference(*most_alike)) most_alike = &other;
      }
      if (most_alike != nullptr) track.moving_ns = most_alike->moving_ns;
    }
  }

  /// A scene that comes out from behind an object may move like it for a moment, and so be marked. With no scene left
  /// to test against, that mark would spread. So a track that has only inherited it ends once it parts from the nearest
  /// one that has failed the test itself. Ending is safe either way, as the track that replaces it is judged afresh.
  void review_inherited_marks(std::vector<Track>& tracks) const {
    const auto has_failed = [](const Track& track) { return track.moving_ns > track.start_ns; };
    for (Track& track : tracks) {
      if (!is_testable(track) || !track.moving_ns || has_failed(track)) continue;
      const Track* nearest = nullptr;
      for (const Track& other : tracks) {
        if (!is_testable(other) || !has_failed(other)) continue;
        if (nearest == nullptr || other.bearing.dot(track.bearing) > nearest->bearing.dot(track.bearing))
          nearest = &other;
      }
      if (nearest != nullptr && !may_be_one_object(track, *nearest)) track.end();
    }
  }

  /// Ends the marked tracks whose motion has not shown for a while, so that ordinary ones can start in their place.
  static void release(std::vector<Track>& tracks, Nanoseconds time_ns, double after_s) {
    for (Track& track : tracks) {
      if (track.moving_ns && to_seconds(time_ns - *track.moving_ns) > after_s) track.end();
    }
  }

  double threshold_rad_;
};

}  // namespace rise::vision::detail
