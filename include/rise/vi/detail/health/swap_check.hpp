#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/models/robust.hpp"

namespace rise::detail {

/// Names two cameras whose pixels, or whose calibrations, have been exchanged. Their matches then lie behind them or
/// off their epipolar lines, and fit once they are exchanged again.
class SwapCheck {
 public:
  SwapCheck(const Calibration& calibration, double pixel_sigma_px)
      : cameras_(RigCamera::all_of(calibration)), sigma_rad_(pixels_to_radians(pixel_sigma_px, calibration.camera)) {
    for (std::size_t second = 1; second < cameras_.size(); ++second) {
      for (std::size_t first = 0; first < second; ++first) pairs_.push_back({first, second});
    }
  }

  bool is_done() const { return pairs_.empty(); }

  std::optional<std::string> check(const Frame& frame) {
    if (frame.time_ns < next_ns_.value_or(frame.time_ns)) return std::nullopt;
    // Cameras without overlap never settle it, so the pause grows.
    next_ns_ = frame.time_ns + to_nanoseconds(kPauseGrowthS * ++checks_);
    by_id_ = frame.observations;
    std::sort(by_id_.begin(), by_id_.end(), [](const Observation& a, const Observation& b) {
      return a.id != b.id ? a.id < b.id : a.camera < b.camera;
    });
    for (Pair& pair : pairs_) {
      const std::optional<double> given = fitting_share(pair, false);
      if (!given) continue;
      if (*given > kFittingShare && shows_depth()) --pair.votes;
      if (*given < 1 - kFittingShare && fitting_share(pair, true) > kFittingShare && shows_depth()) ++pair.votes;
      if (pair.votes < kVotes) continue;
      return compose_message("cameras ", pair.first, " and ", pair.second,
                             " are swapped: what both see fits their calibration only with the two exchanged; exchange "
                             "their images or their calibrations");
    }
    pairs_.erase(std::remove_if(pairs_.begin(), pairs_.end(), [](const Pair& pair) { return pair.votes <= -kVotes; }),
                 pairs_.end());
    return std::nullopt;
  }

 private:
  struct Pair {
    std::size_t first;
    std::size_t second;
    int votes = 0;  ///< For a swap, less those against it.
  };

  static constexpr int kVotes = 3;
  static constexpr double kPauseGrowthS = 0.02;
  static constexpr double kFittingShare = 0.7;
  static constexpr double kNoiseSigmas = 3;

  /// Of the pair's matches, those that a point in front explains. Nothing if there are too few. Fills disparities_rad_.
  std::optional<double> fitting_share(const Pair& pair, bool exchanged) {
    constexpr int kFewestMatches = 12;
    disparities_rad_.clear();
    int matches = 0;
    const Observation* first = nullptr;
    for (const Observation& second : by_id_) {
      if (second.camera == pair.first) first = &second;
      if (second.camera != pair.second || first == nullptr || first->id != second.id) continue;
      ++matches;
      const std::optional<Eigen::Vector3d> a = cameras_[pair.first].unproject(exchanged ? second.pixel : first->pixel);
      const std::optional<Eigen::Vector3d> b = cameras_[pair.second].unproject(exchanged ? first->pixel : second.pixel);
      if (!a || !b) continue;
      const Disparity disparity({0, *a, 0, cameras_[pair.first].centre()}, {0, *b, 0, cameras_[pair.second].centre()});
      if (std::max(disparity.across_rad, -disparity.along_rad) < kNoiseSigmas * sigma_rad_)
        disparities_rad_.push_back(disparity.along_rad);
    }
    if (matches < kFewestMatches) return std::nullopt;
    return static_cast<double>(disparities_rad_.size()) / matches;
  }

  /// The same small disparity for all points may be a distant scene and a camera that is turned a little.
  bool shows_depth() {
    constexpr double kLargestTurnRad = 0.04;
    const double upper_rad = quantile_in_place(disparities_rad_, 0.75);
    return upper_rad > kLargestTurnRad ||
           upper_rad - quantile_in_place(disparities_rad_, 0.25) > kNoiseSigmas * sigma_rad_;
  }

  std::vector<RigCamera> cameras_;
  double sigma_rad_;
  std::vector<Pair> pairs_;  ///< Those that are not yet known to be right.
  std::vector<Observation> by_id_;
  std::vector<double> disparities_rad_;
  std::optional<Nanoseconds> next_ns_;
  int checks_ = 0;
};

}  // namespace rise::detail
