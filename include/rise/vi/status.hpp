#pragma once

/// @file
/// What the visual-inertial system says about itself and about its input.

#include <cstddef>
#include <string>

namespace rise {

/// Whether the system has a pose.
enum class TrackingStatus {
  kInitializing,  ///< No frame has had a pose yet.
  kTracking,      ///< Every frame gets a pose.
  kLost,          ///< The estimate cannot be trusted, or a sensor contradicts its calibration.
};

/// The status as one lower-case word.
constexpr const char* to_string(TrackingStatus status) {
  if (status == TrackingStatus::kInitializing) return "initializing";
  return status == TrackingStatus::kTracking ? "tracking" : "lost";
}

/// What came in, and the faults in it that were put right.
struct InputCounts {
  std::size_t imu_samples = 0;            ///< Samples that were not refused, repeated ones included.
  std::size_t frames = 0;                 ///< Frames that were not refused, repeated ones included.
  std::size_t repeated_imu_samples = 0;   ///< Dropped, as they had the stamp of an earlier sample.
  std::size_t swapped_imu_samples = 0;    ///< Arrived after a later sample, and were put in their place.
  std::size_t imu_gaps = 0;               ///< Pauses of over 0.1 s between samples.
  std::size_t repeated_frames = 0;        ///< Dropped, as they had the stamp of the frame before.
  std::size_t empty_frames = 0;           ///< Had no observation.
  std::size_t frames_without_imu = 0;     ///< Dropped: before the first sample, in a long gap, or after the last.
  std::size_t repeated_ids = 0;           ///< Observations dropped, as their id came earlier in the same frame.
  std::size_t pixels_outside_image = 0;   ///< Observations dropped, as they lay well outside the calibrated image.
  std::size_t restamped_imu_samples = 0;  ///< Came stamped in bursts, and were spread out evenly.
  std::size_t clipped_imu_samples = 0;    ///< At the end of the sensor's range, and trusted accordingly less.
  std::size_t stale_pixels = 0;           ///< Observations dropped, as the tracker copied them from the frame before.
  std::size_t partial_frames = 0;         ///< Had observations from some of the cameras, and none from another.
};

/// A way in which the sensors turned out to differ from their calibration.
struct Finding {
  std::string quantity;    ///< Such as "time offset" or "gyroscope noise".
  std::string difference;  ///< By how much, in words and with its unit.
  bool is_fault = true;    ///< False for what no calibration states, such as the noise of the tracks.
};

/// Input beyond these limits is refused with an InputError.
struct InputLimits {
  static constexpr std::size_t kObservationsPerFrame = 10'000;  ///< In one frame.
  static constexpr std::size_t kQueuedFrames = 1'000;           ///< Frames that wait for IMU samples.
  static constexpr std::size_t kQueuedImuSamples = 1'000'000;   ///< Samples that wait for a frame.
  static constexpr double kImuLatenessS = 0.5;                  ///< How far a sample may lie behind the newest.
  static constexpr double kJumpS = 60;                          ///< How far a stamp may lie ahead of all before it.
  static constexpr double kImuReading = 1e5;                    ///< On any axis, in rad/s or m/s^2.
};

}  // namespace rise
