#pragma once

#include <algorithm>

#include "rise/time.hpp"

namespace rise::detail {

/// A sum that grows by the most that the estimate can plausibly drift. Its growth since a landmark was last seen bounds
/// the correction that a loop closure with that landmark may ask for.
class DriftAllowance {
 public:
  DriftAllowance(double share_of_way, Nanoseconds start_ns) : share_of_way_(share_of_way), last_visual_ns_(start_ns) {}

  double metres() const { return metres_; }

  /// The camera has held the estimate at this time.
  void note_visual_update(Nanoseconds time_ns) { last_visual_ns_ = time_ns; }

  void add_step(double step_m, double step_s, Nanoseconds now_ns) {
    constexpr double kBlindDriftMS2 = 0.2;  // Without the camera, the error grows by about a tilt's worth of gravity.
    constexpr double kUsualPauseS = 0.25;
    metres_ += share_of_way_ * step_m +
               kBlindDriftMS2 * step_s * std::max(0.0, to_seconds(now_ns - last_visual_ns_) - kUsualPauseS);
  }

  /// A new segment begins, whose place is this uncertain.
  void add_gap(double sigma_m, Nanoseconds now_ns) {
    constexpr double kAllowedSigmas = 5;
    metres_ += kAllowedSigmas * sigma_m;
    last_visual_ns_ = now_ns;
  }

 private:
  double share_of_way_;
  Nanoseconds last_visual_ns_;
  double metres_ = 0;
};

}  // namespace rise::detail
