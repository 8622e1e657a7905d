#pragma once

/// @file
/// Tells an image that a driver delivers again from one of a scene that has not changed.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cstddef>
#include <cstring>
#include <opencv2/core.hpp>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/vision/detail/tracking/feature_tracker.hpp"

namespace rise::vision::detail {

/// Only an exact copy can be a repeat, so a rig at rest loses no image. But a copy is also what a renderer, or a codec
/// that removes all noise, gives at rest. So a copy is let through if nothing says that it should have differed.
class RepeatDetector {
 public:
  /// @param tracker It has processed the image that was last remembered.
  bool is_repeat(Nanoseconds time_ns, const cv::Mat& image, const FeatureTracker& tracker) {
    // Without a track, the image may be all black or all white.
    if (tracker.tracks().empty() || !is_copy(image)) return false;
    const bool is_recent = to_seconds(time_ns - time_ns_) < kSteadyS;
    const bool repeat = (has_repeated_ && is_recent) || should_differ(time_ns, tracker.attitude(), is_recent);
    has_repeated_ = repeat;
    return repeat;
  }

  /// Takes an image that the tracker has processed.
  void remember(Nanoseconds time_ns, const cv::Mat& image, const FeatureTracker& tracker) {
    std::vector<double> flows_px;
    for (const Track& track : tracker.tracks()) {
      if (track.start_ns != time_ns) flows_px.push_back((track.pixel - track.previous_pixel).norm());
    }
    earlier_flow_px_s_ = flow_px_s_;
    flow_px_s_ =
        flows_px.empty() || is_copy(image) ? 0 : rise::detail::median_of(flows_px) / to_seconds(time_ns - time_ns_);
    time_ns_ = time_ns;
    image.copyTo(image_);
  }

 private:
  static constexpr double kTurnSigmas = 3;
  // A steady braking covers at most a third as much in its last step as in the one before.
  static constexpr double kBrakingShare = 0.5;
  static constexpr double kMinFlowPxS = 0.2;  // Even at rest, a sensor's noise moves the tracks by more.
  static constexpr double kSteadyS = 0.5;     // After this long, the rig may have stopped unseen.
  // At rest, the turns in two successive intervals differ by less than this, even for a poor gyro.
  static constexpr Nanoseconds kShakeNs = 50000000;
  static constexpr double kMinShakeRad = 1e-3;

  bool should_differ(Nanoseconds time_ns, const AttitudeFilter& attitude, bool is_recent) const {
    const double turn_rad = Eigen::AngleAxisd(attitude.R_new_old(time_ns, time_ns_)).angle();
    if (turn_rad > kTurnSigmas * attitude.sigma_rad(time_ns, time_ns_)) return true;
    if (flow_px_s_ > 0 && flow_px_s_ < kBrakingShare * earlier_flow_px_s_) return false;
    if (flow_px_s_ > kMinFlowPxS && is_recent) return true;
    return attitude.shake_rad(time_ns, kShakeNs) > kMinShakeRad;
  }

  bool is_copy(const cv::Mat& image) const {
    if (image.size() != image_.size() || image.type() != image_.type()) return false;
    const std::size_t row_bytes = image.elemSize() * static_cast<std::size_t>(image.cols);
    for (int row = 0; row < image.rows; ++row) {
      if (std::memcmp(image.ptr(row), image_.ptr(row), row_bytes) != 0) return false;
    }
    return true;
  }

  Nanoseconds time_ns_ = 0;
  cv::Mat image_;
  double flow_px_s_ = 0;  // The median over the tracks, in the last step and in the one before.
  double earlier_flow_px_s_ = 0;
  bool has_repeated_ = false;  // The last copy was a repeat, so the next is likely one too.
};

}  // namespace rise::vision::detail
