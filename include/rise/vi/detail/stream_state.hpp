#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/vi/detail/engine.hpp"
#include "rise/vi/detail/health/diagnosis.hpp"
#include "rise/vi/detail/health/recovery.hpp"
#include "rise/vi/detail/health/sensor_check.hpp"
#include "rise/vi/detail/health/tracking_monitor.hpp"
#include "rise/vi/detail/input/frame_queue.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/loops/odometry_frame.hpp"
#include "rise/vi/detail/start/initializer.hpp"

namespace rise::detail {

/// All that VisualInertialSlam::reset() forgets.
template <typename Scalar>
struct StreamState {
  StreamState(const Calibration& calibration, const SlamOptions& options)
      : frames(calibration),
        time_offset_ns(calibration.time_offset_ns),
        sensor_check(calibration, options),
        initializer(std::in_place, calibration, options) {}

  /// No frame to come needs a sample from before this.
  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    if (has_given_up) return frame_ns;
    return std::min(sensor_check.oldest_needed_ns(frame_ns), recovery      ? recovery->oldest_needed_ns(frame_ns)
                                                             : initializer ? initializer->oldest_needed_ns(frame_ns)
                                                                           : engine->oldest_needed_ns());
  }

  /// The frame with this stamp can be processed once the samples reach here.
  Nanoseconds newest_needed_ns(Nanoseconds stamp_ns) const {
    const Nanoseconds declared_ns = stamp_ns + time_offset_ns;
    if (recovery) return std::max(declared_ns, recovery->time_ns(stamp_ns));
    const bool is_tracked = engine && !has_given_up && declared_ns >= engine->state().time_ns;
    return is_tracked ? std::max(declared_ns, engine->state_time_ns(stamp_ns)) : declared_ns;
  }

  /// `state` carried forward by the IMU alone.
  ImuState predict(const ImuState& state, Nanoseconds time_ns, double gravity_m_s2) {
    ImuCorrection(engine->imu_intrinsics()).apply(imu.covering(state.time_ns, time_ns), corrected);
    return propagate(state, time_ns, corrected, gravity_m_s2);
  }

  void give_up(std::string cause) {
    loss = std::move(cause);
    diagnosis.clear();
    status = TrackingStatus::kLost;
    has_given_up = true;
  }

  std::string why_lost() const {
    if (has_given_up || (!recovery && !initializer)) return loss;
    return loss + ". There is no new start yet: " + (recovery ? recovery->reason() : initializer->reason());
  }

  std::string why_not_started() const {
    if (counts.frames == 0) return "no frame has come";
    if (imu.empty()) return "no IMU sample has come";
    if (!clocks_overlap) {
      return "the camera and IMU clocks do not overlap: the frames run from " +
             format_time(frames.first_time_ns() + time_offset_ns) + " to " +
             format_time(frames.newest_time_ns() + time_offset_ns) + " and the IMU samples from " +
             format_time(imu.first_time_ns()) + " to " + format_time(imu.newest_time_ns()) +
             "; stamp both with one clock and unit, or set the time offset";
    }
    if (initializer) return initializer->reason();
    return "no frame has come at or after the initial state's time, " + format_time(engine->state().time_ns);
  }

  /// For a system that does not start. It is sought again only once the input has grown by half.
  const std::string& likeliest_cause(const Calibration& calibration, const SlamOptions& options) {
    constexpr std::size_t kFewestFrames = 15;
    if (recent.frame_count() >= std::max(kFewestFrames, 3 * diagnosed_frames / 2)) {
      diagnosis = Diagnosis(recent, calibration, options).likeliest_cause();
      diagnosed_frames = recent.frame_count();
    }
    return diagnosis;
  }

  InputCounts counts;
  ImuQueue imu;
  FrameQueue frames;
  Nanoseconds time_offset_ns;
  bool clocks_overlap = false;
  TrackingStatus status = TrackingStatus::kInitializing;
  std::string loss;
  bool has_given_up = false;
  std::vector<std::string> losses;  // Those that it has recovered from.
  std::optional<Recovery<Scalar>> recovery;
  SensorCheck sensor_check;
  RecentInput recent;
  std::string diagnosis;
  std::size_t diagnosed_frames = 0;
  std::optional<Initializer> initializer;  // Until the engine has given a pose.
  std::unique_ptr<Engine<Scalar>> engine;
  EngineStart start;
  std::vector<ImuSample> corrected;
  OdometryFrame odometry;
};

}  // namespace rise::detail
