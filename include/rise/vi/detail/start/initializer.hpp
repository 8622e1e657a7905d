#pragma once

/// @file
/// Finds the first state: at once if the rig stands still, and otherwise as soon as its motion, or a second camera, has
/// shown the scale.

#include <algorithm>
#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/models/rig.hpp"
#include "rise/vi/detail/start/offset_search.hpp"
#include "rise/vi/detail/start/start_at_rest.hpp"
#include "rise/vi/detail/start/start_in_motion.hpp"
#include "rise/vi/detail/start/start_settings.hpp"

namespace rise::detail {

/// A start in motion knows neither the calibration's errors nor the tracks' noise. So it is only a guess of the state
/// some seconds ago, from which the estimator runs through those seconds itself.
struct FoundStart {
  InitialState initial;
  Nanoseconds time_offset_ns = 0;  ///< Beyond the declared one. The state's time includes it.
  std::vector<Frame> frames = {};  ///< From the state's time to before the present frame.
  /// The covariance of `initial` holds the estimator to the guess over `frames`. Then this one takes its place.
  StateCovariance loose_covariance = StateCovariance::Zero();
};

class Initializer {
 public:
  Initializer(const Calibration& calibration, const SlamOptions& options)
      : cameras_(RigCamera::all_of(calibration)),
        correction_(calibration.imu_intrinsics),
        settings_(calibration, options),
        searches_offset_(options.self_calibration || options.estimate_time_offset) {}

  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    return (frames_.empty() ? frame_ns : frames_.front().time_ns) - kLargestOffsetErrorNs;
  }

  /// Why there is no state yet, and what would help.
  const std::string& reason() const { return reason_; }

  /// `imu` covers the time from oldest_needed_ns() to `time_ns`, which is the frame's on the IMU's clock.
  std::optional<FoundStart> add(const Frame& frame, Nanoseconds time_ns, const ImuQueue& imu) {
    if (!frames_.empty() && age_s(frames_.back(), time_ns) < kShortestSpacingS) return std::nullopt;
    forget_old_frames(time_ns);
    if (frame.observations.size() < FramePair::kFewestMatches) {
      if (frames_.empty()) reason_ = kTooFewTracks;
      return std::nullopt;
    }
    frames_.emplace_back().assign(frame, time_ns, cameras_);
    pixels_.push_back(frame);
    if (std::optional<InitialState> start = try_at_rest(imu)) return FoundStart{*start};

    const double window_s = age_s(frames_.front(), time_ns);
    if (window_s < (cameras_.size() > 1 ? kShortestMatchedWindowS : kShortestWindowS) ||
        (attempt_ns_ && to_seconds(time_ns - *attempt_ns_) < (window_s < 3 ? 0.24 : 0.49))) {
      return std::nullopt;
    }
    attempt_ns_ = time_ns;
    std::optional<FoundStart> start = try_in_motion(imu, std::min(window_s, kUsualWindowS));
    if (start || window_s < 1.25 * kUsualWindowS || ++waits_ % kWaitsPerLongAttempt != 0) return start;
    return try_in_motion(imu, window_s);
  }

  /// Takes back the last start, unless that has happened so often that a better one is not to be expected.
  bool retract() {
    constexpr int kMostRetractions = 5;
    reason_ = explain(MotionOutcome::kTooLittleAcceleration);
    return ++retractions_ <= kMostRetractions;
  }

 private:
  static constexpr double kShortestSpacingS = 0.03;
  static constexpr double kRestS = 0.29;
  static constexpr double kShortestMatchedWindowS = 0.44;
  static constexpr double kShortestWindowS = 0.99;
  static constexpr double kUsualWindowS = 4.01;
  /// Under a distant scene or in a smooth ride, the scale takes this long to show.
  static constexpr double kLongestWindowS = 12.01;
  static constexpr int kWaitsPerLongAttempt = 2;
  static constexpr double kLongestGapS = 1;
  static constexpr const char* kTooFewTracks =
      "too few points are tracked; each frame needs at least 6, and better 30, that keep their ids for a second";

  static double age_s(const BearingFrame& frame, Nanoseconds now_ns) { return to_seconds(now_ns - frame.time_ns); }

  void forget_old_frames(Nanoseconds now_ns) {
    const bool after_gap = !frames_.empty() && age_s(frames_.back(), now_ns) > kLongestGapS;
    const auto is_old = [&](const BearingFrame& frame) { return after_gap || age_s(frame, now_ns) > kLongestWindowS; };
    const std::ptrdiff_t count = std::partition_point(frames_.begin(), frames_.end(), is_old) - frames_.begin();
    frames_.erase(frames_.begin(), frames_.begin() + count);
    pixels_.erase(pixels_.begin(), pixels_.begin() + count);
  }

  Span<ImuSample> corrected(const ImuQueue& imu, Nanoseconds from_ns) {
    correction_.apply(imu.covering(from_ns, imu.newest_time_ns()), samples_);
    return samples_;
  }

  /// High above the ground, a rig that pitches against its travel holds its pixels still for a moment, and the turn
  /// passes for a bias of the gyroscope. So a rig that has just moved must be nearly still for longer.
  bool has_just_moved() const {
    constexpr double kSettlingS = 1;
    constexpr double kLargestShiftSigmas = 5;
    const auto is_older = [this](const BearingFrame& frame) {
      return age_s(frame, frames_.back().time_ns) > kSettlingS;
    };
    const std::optional<ApparentTurn> turn = apparent_turn(
        *std::partition_point(frames_.begin(), frames_.end(), is_older), frames_.back(), settings_.bearing_sigma_rad);
    return turn && turn->shift_rad > kLargestShiftSigmas * settings_.bearing_sigma_rad;
  }

  std::optional<InitialState> try_at_rest(const ImuQueue& imu) {
    for (std::size_t count = 3; count <= frames_.size(); ++count) {
      const BearingFrame& first = frames_[frames_.size() - count];
      if (age_s(first, frames_.back().time_ns) < kRestS) continue;
      const std::optional<InitialState> start =
          start_at_rest(Span<BearingFrame>(&first, count),
                        covering(corrected(imu, first.time_ns), first.time_ns, frames_.back().time_ns), settings_);
      return start && !has_just_moved() ? start : std::nullopt;
    }
    return std::nullopt;
  }

  /// Frames at even steps over the last `window_s`, ending with the newest.
  std::vector<const BearingFrame*> spaced_frames(double window_s, double spacing_s) const {
    std::vector<const BearingFrame*> chosen;
    for (auto frame = frames_.rbegin(); frame != frames_.rend() && age_s(*frame, frames_.back().time_ns) <= window_s;
         ++frame) {
      if (chosen.empty() || age_s(*frame, chosen.back()->time_ns) >= spacing_s) chosen.push_back(&*frame);
    }
    std::reverse(chosen.begin(), chosen.end());
    return chosen;
  }

  std::optional<FoundStart> try_in_motion(const ImuQueue& imu, double window_s) {
    const double steps = window_s > kUsualWindowS ? 23 : 13;
    const std::vector<const BearingFrame*> chosen = spaced_frames(window_s, std::max(0.14, window_s / steps));
    // Samples from after the frame would make the result depend on how far the IMU's stream is ahead.
    const Span<ImuSample> samples = covering(corrected(imu, chosen.front()->time_ns - kLargestOffsetErrorNs),
                                             chosen.front()->time_ns - kLargestOffsetErrorNs, chosen.back()->time_ns);
    if (searches_offset_) offset_ns_ = search_time_offset(chosen, samples, settings_, offset_ns_);

    // Matches under a poor calibration fit no motion, and one camera may still start.
    std::optional<FoundStart> start = cameras_.size() > 1 ? try_frames(chosen, samples, window_s, true) : std::nullopt;
    return start || window_s < kShortestWindowS ? start : try_frames(chosen, samples, window_s, false);
  }

  std::optional<FoundStart> try_frames(const std::vector<const BearingFrame*>& chosen, Span<ImuSample> samples,
                                       double window_s, bool with_matches) {
    Attempt attempt = attempt_with(chosen, samples, offset_ns_, with_matches);
    if (offset_ns_ != 0 && attempt.result.outcome == MotionOutcome::kSolved) {
      // Over a short time a gyroscope's bias can stand in for an offset. The accelerometer tells them apart.
      Attempt as_declared = attempt_with(chosen, samples, 0, with_matches);
      if (as_declared.result.outcome == MotionOutcome::kSolved && as_declared.result.misfit < attempt.result.misfit) {
        attempt = std::move(as_declared);
        offset_ns_ = 0;
      }
    }
    const MotionResult& result = attempt.result;
    const MotionOutcome outcome = judge(result, window_s);
    if (outcome == MotionOutcome::kSolved && window_s < kShortestWindowS && turns(chosen, samples, result.start.state))
      return std::nullopt;
    if (outcome == MotionOutcome::kSolved)
      return FoundStart{result.start, offset_ns_, frames_since(*attempt.first), result.loose_covariance};
    reason_ = explain(outcome);
    return std::nullopt;
  }

  /// Turning tells the tilt from the accelerometer's bias, so then a start is worth a whole second.
  static bool turns(const std::vector<const BearingFrame*>& frames, Span<ImuSample> samples, const ImuState& first) {
    constexpr double kNotableRad = 0.03;
    return std::any_of(frames.begin(), frames.end(), [&](const BearingFrame* frame) {
      const ImuState later = propagate(first, std::max(frame->time_ns, first.time_ns), samples, 0);
      return later.q_world_imu.angularDistance(first.q_world_imu) > kNotableRad;
    });
  }

  struct Attempt {
    MotionResult result;
    const BearingFrame* first;  ///< Of the frames that the samples cover.
  };

  Attempt attempt_with(const std::vector<const BearingFrame*>& frames, Span<ImuSample> samples, Nanoseconds offset_ns,
                       bool with_matches) const {
    std::vector<BearingFrame> shifted;
    const BearingFrame* first = nullptr;
    for (const BearingFrame* frame : frames) {
      const Nanoseconds time_ns = frame->time_ns + offset_ns;
      if (time_ns < samples.front().time_ns || time_ns > samples.back().time_ns) continue;
      if (first == nullptr) first = frame;
      shifted.push_back({time_ns, frame->bearings, frame->busiest_camera});
    }
    std::vector<const BearingFrame*> keyframes;
    keyframes.reserve(shifted.size());
    for (const BearingFrame& frame : shifted) keyframes.push_back(&frame);
    return {start_in_motion(keyframes, samples, settings_, with_matches), first};
  }

  /// As far apart as keyframes are, since only those would stay in the estimate.
  std::vector<Frame> frames_since(const BearingFrame& first) const {
    constexpr double kSpacingS = 0.17;
    std::vector<Frame> frames;
    for (auto index = static_cast<std::size_t>(&first - frames_.data()); index + 1 < frames_.size(); ++index) {
      if (frames.empty() || to_seconds(pixels_[index].time_ns - frames.back().time_ns) >= kSpacingS)
        frames.push_back(pixels_[index]);
    }
    return frames;
  }

  /// A good start is worth a short wait, but not a long one.
  static MotionOutcome judge(const MotionResult& result, double window_s) {
    const double kLargestTiltSigmaRad = 2 * kAccelBiasSigmaMS2 / 9.81;  // The bias alone gives half of that.
    constexpr double kLargestEarlyMisfit = 1.4;
    if (result.outcome != MotionOutcome::kSolved) return result.outcome;
    const bool is_early = window_s < 2.2;
    if (is_early && result.misfit > kLargestEarlyMisfit) return MotionOutcome::kMisfit;
    const double largest_scale_sigma = window_s < 1.7 ? 0.05 : is_early ? 0.1 : 0.15;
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

  std::vector<RigCamera> cameras_;
  ImuCorrection correction_;
  StartSettings settings_;
  bool searches_offset_;
  std::vector<BearingFrame> frames_;
  std::deque<Frame> pixels_;  ///< One for each of frames_.
  std::vector<ImuSample> samples_;
  std::optional<Nanoseconds> attempt_ns_;
  Nanoseconds offset_ns_ = 0;  ///< As found at the last attempt.
  int waits_ = 0;
  int retractions_ = 0;
  std::string reason_ = "too few frames have come; a start takes 0.3 s at rest, or 1 to 3 s in motion";
};

}  // namespace rise::detail
