#pragma once

/// @file
/// Finds the first state: at once if the rig stands still, and otherwise as soon as its motion has shown the scale.

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/start/start_at_rest.hpp"
#include "rise/vi/detail/start/start_in_motion.hpp"
#include "rise/vi/detail/start/start_settings.hpp"

namespace rise::detail {

class Initializer {
 public:
  Initializer(const Calibration& calibration, const SlamOptions& options)
      : camera_(calibration.camera), settings_(calibration, options) {}

  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    return frames_.empty() ? frame_ns : frames_.front().time_ns;
  }

  /// Why there is no state yet, and what would help.
  const std::string& reason() const { return reason_; }

  /// `imu` covers the time from oldest_needed_ns() to `time_ns`, which is the frame's on the IMU's clock.
  /// @return The state at this frame, if it is known well enough.
  std::optional<InitialState> add(const Frame& frame, Nanoseconds time_ns, const ImuQueue& imu) {
    if (!frames_.empty() && age_s(frames_.back(), time_ns) < kShortestSpacingS) return std::nullopt;
    forget_old_frames(time_ns);
    if (frame.observations.size() < FramePair::kFewestMatches) {
      if (frames_.empty()) reason_ = kTooFewTracks;
      return std::nullopt;
    }
    frames_.emplace_back().assign(frame, time_ns, camera_);
    const Span<ImuSample> samples = imu.covering(frames_.front().time_ns, time_ns);
    if (std::optional<InitialState> start = try_at_rest(samples)) return start;
    return try_in_motion(samples);
  }

 private:
  static constexpr double kShortestSpacingS = 0.03;
  static constexpr double kRestS = 0.29;
  static constexpr double kShortestWindowS = 0.99;
  static constexpr double kLongestWindowS = 4.01;
  static constexpr double kLongestGapS = 1;
  static constexpr const char* kTooFewTracks =
      "too few points are tracked; each frame needs at least 6, and better 30, that keep their ids for a second";

  static double age_s(const BearingFrame& frame, Nanoseconds now_ns) { return to_seconds(now_ns - frame.time_ns); }

  void forget_old_frames(Nanoseconds now_ns) {
    if (!frames_.empty() && age_s(frames_.back(), now_ns) > kLongestGapS) frames_.clear();
    const auto is_old = [now_ns](const BearingFrame& frame) { return age_s(frame, now_ns) > kLongestWindowS; };
    frames_.erase(frames_.begin(), std::partition_point(frames_.begin(), frames_.end(), is_old));
  }

  std::optional<InitialState> try_at_rest(Span<ImuSample> samples) const {
    for (std::size_t count = 3; count <= frames_.size(); ++count) {
      const BearingFrame& first = frames_[frames_.size() - count];
      if (age_s(first, frames_.back().time_ns) >= kRestS) {
        return start_at_rest(Span<BearingFrame>(&first, count), samples, settings_);
      }
    }
    return std::nullopt;
  }

  /// About a dozen frames at even steps, ending with the newest.
  std::vector<const BearingFrame*> choose_keyframes(double window_s) const {
    const double spacing_s = std::max(0.14, window_s / 13);
    std::vector<const BearingFrame*> keyframes;
    for (auto frame = frames_.rbegin(); frame != frames_.rend(); ++frame) {
      if (keyframes.empty() || age_s(*frame, keyframes.back()->time_ns) >= spacing_s) keyframes.push_back(&*frame);
    }
    std::reverse(keyframes.begin(), keyframes.end());
    return keyframes;
  }

  std::optional<InitialState> try_in_motion(Span<ImuSample> samples) {
    const Nanoseconds now_ns = frames_.back().time_ns;
    const double window_s = age_s(frames_.front(), now_ns);
    if (window_s < kShortestWindowS ||
        (attempt_ns_ && to_seconds(now_ns - *attempt_ns_) < (window_s < 3 ? 0.24 : 0.49))) {
      return std::nullopt;
    }
    attempt_ns_ = now_ns;
    const std::vector<const BearingFrame*> keyframes = choose_keyframes(window_s);
    const MotionResult result = start_in_motion(keyframes, samples, settings_);
    const MotionOutcome outcome = judge(result, window_s);
    if (outcome == MotionOutcome::kSolved) return result.start;
    reason_ = explain(outcome);
    return std::nullopt;
  }

  /// A good start is worth a short wait, but not a long one.
  static MotionOutcome judge(const MotionResult& result, double window_s) {
    constexpr double kLargestTiltSigmaRad = 0.03;
    constexpr double kLargestEarlyMisfit = 1.4;
    if (result.outcome != MotionOutcome::kSolved) return result.outcome;
    const bool is_early = window_s < 2.7;
    if (is_early && result.misfit > kLargestEarlyMisfit) return MotionOutcome::kMisfit;
    const double largest_scale_sigma = window_s < 1.95 ? 0.05 : is_early ? 0.1 : 0.2;
    const bool is_known = result.scale_sigma < largest_scale_sigma && result.tilt_sigma_rad < kLargestTiltSigmaRad;
    return is_known ? MotionOutcome::kSolved : MotionOutcome::kTooLittleAcceleration;
  }

  static const char* explain(MotionOutcome outcome) {
    switch (outcome) {
      case MotionOutcome::kTooFewTracks:
        return kTooFewTracks;
      case MotionOutcome::kTooLittleParallax:
        return "the rig is not at rest, but moves too little to show parallax; hold it still for half a second, or "
               "move it sideways by a twentieth of the scene's distance";
      case MotionOutcome::kMisfit:
        return "the tracks and the IMU do not fit one motion; check the calibration, the time offset and the tracker, "
               "or start at rest";
      case MotionOutcome::kAmbiguous:
        return "two motions explain the tracks equally well; move in another direction, or look at a deeper scene";
      default:
        return "the rig accelerates too little to show the scale; speed up, slow down or stop, or give start_from() a "
               "state";
    }
  }

  Camera camera_;
  StartSettings settings_;
  std::vector<BearingFrame> frames_;
  std::optional<Nanoseconds> attempt_ns_;
  std::string reason_ = "too few frames have come; a start takes 0.3 s at rest, or 1 to 3 s in motion";
};

}  // namespace rise::detail
