#pragma once

/// @file
/// Ends the tracks that do not move with the scene.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vision/detail/quantile.hpp"
#include "rise/vision/detail/tracking/track.hpp"
#include "rise/vision/detail/tracking/two_view.hpp"

namespace rise::vision::detail {

class EpipolarGate {
 public:
  explicit EpipolarGate(double threshold_rad) : threshold_rad_(threshold_rad) {}

  /// Tests the found tracks against their relative pose since the last view. That baseline shows slow slips, which two
  /// successive images would hide. Returns the rotation, if enough tracks agree on it.
  std::optional<Eigen::Matrix3d> apply(std::vector<Track>& tracks, const RotationPrior& prior) {
    std::vector<BearingPair> pairs;
    for (const Track& track : tracks) {
      if (track.found) pairs.push_back({track.view_bearing, track.bearing});
    }
    if (pairs.size() < kMinPairs) return std::nullopt;
    const RelativePose pose = TwoViewSolver(prior, threshold_rad_).solve(pairs, kMaxHypotheses);
    std::vector<double> errors;
    for (const BearingPair& pair : pairs) errors.push_back(pose.squared_error(pair));
    const double threshold_rad =
        std::clamp(5 * std::sqrt(quantile_of(errors, 0.5)), threshold_rad_, 3 * threshold_rad_);
    for (Track& track : tracks) {
      const double allowed_rad = std::hypot(threshold_rad, 0.02 * (track.bearing - track.view_bearing).norm());
      if (track.found && !(pose.squared_error({track.view_bearing, track.bearing}) < allowed_rad * allowed_rad))
        track.end();
    }
    return found_count(tracks) >= 2 * kMinPairs ? std::optional(pose.R_new_old) : std::nullopt;
  }

 private:
  static constexpr std::size_t kMinPairs = 10;
  static constexpr int kMaxHypotheses = 40;

  double threshold_rad_;
};

}  // namespace rise::vision::detail
