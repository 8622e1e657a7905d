#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "rise/vi/detail/engine.hpp"
#include "rise/vi/detail/health/dead_reckoning.hpp"
#include "rise/vi/detail/start/initializer.hpp"

namespace rise::detail {

/// Looks for a new start after a loss, with the calibration as it was then estimated, and resumes the engine there.
template <typename Scalar>
class Recovery {
 public:
  Recovery(Engine<Scalar>& engine, const SlamOptions& options, const TrackingLoss& loss)
      : reckoning_(engine.suspend(loss)),
        calibration_(engine.calibration()),
        options_(for_start(options)),
        initializer_(calibration_, options_) {}

  /// On the IMU's clock.
  Nanoseconds time_ns(Nanoseconds stamp_ns) const { return stamp_ns + calibration_.time_offset_ns; }

  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    return std::min(reckoning_.time_ns(), initializer_.oldest_needed_ns(frame_ns));
  }

  const std::string& reason() const { return initializer_.reason(); }

  /// Returns whether the engine has resumed, at this frame. `imu` covers its time.
  bool add(const Frame& frame, const ImuQueue& imu, Engine<Scalar>& engine) {
    const Nanoseconds now_ns = time_ns(frame.time_ns);
    if (now_ns <= reckoning_.time_ns()) return false;
    const Span<ImuSample> samples = imu.covering(reckoning_.time_ns(), now_ns);
    engine.log_imu(samples);
    reckoning_.advance(now_ns, samples);
    const std::optional<FoundStart> found = initializer_.add(frame, now_ns, imu);
    if (!found) return false;
    InitialState start = found->initial;
    if (!found->frames.empty()) {  // A guess some seconds ago, which an estimator of its own makes a state of now.
      Engine<Scalar> scout(calibration_, options_, {start}, nullptr);
      try {
        scout.catch_up(found->frames, found->loose_covariance, imu.covering(scout.oldest_needed_ns(), now_ns));
        scout.process(frame, imu.covering(scout.oldest_needed_ns(), now_ns));
      } catch (const Breakdown&) {
        return false;
      }
      if (scout.state().time_ns != now_ns || (scout.doubts_start() && initializer_.retract())) return false;
      start = {scout.state(), scout.covariance()};
    }
    engine.resume(reckoning_.gap(start.state), start, frame.time_ns, imu.covering(now_ns, now_ns));
    return true;
  }

 private:
  static SlamOptions for_start(SlamOptions options) {
    options.loops = options.self_calibration = options.estimate_time_offset = options.estimate_extrinsics = false;
    options.imu_noise_scale = options.adapt_noise ? 1 : options.imu_noise_scale;  // The estimate includes it.
    return options;
  }

  DeadReckoning reckoning_;
  Calibration calibration_;
  SlamOptions options_;
  Initializer initializer_;
};

}  // namespace rise::detail
