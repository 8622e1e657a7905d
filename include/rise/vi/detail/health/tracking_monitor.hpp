#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/detail/calibration/imu_noise_model.hpp"
#include "rise/vi/detail/models/track_noise.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

inline bool is_finite(const ImuState& state) {
  return state.q_world_imu.coeffs().allFinite() && state.p_world_imu.allFinite() && state.v_world_imu.allFinite() &&
         state.gyro_bias_rad_s.allFinite() && state.accel_bias_m_s2.allFinite();
}

/// The visual measurements of a frame that passed their gates.
inline int accepted_count(const FrameSummary& summary) {
  return summary.local_sightings + summary.map_sightings + summary.tracks;
}

struct TrackingLoss {
  std::string cause;
  /// The last trusted time, if frames have had poses since. Those poses leave the final trajectory.
  std::optional<Nanoseconds> trusted_ns = std::nullopt;
  bool is_contradiction = false;  ///< The sensors disagreed. Otherwise data was missing.
  bool is_final = false;          ///< A new start would meet the same fault.
};

/// The frontend has met rows that it cannot factor, in the middle of a frame.
class Breakdown : public UnconstrainedError {
 public:
  explicit Breakdown(const Error& cause)
      : UnconstrainedError(
            compose_message("the estimate has broken down (", cause.what(), "); check the calibration")) {}
};

/// What the estimator has made of the sensors.
struct SensorEstimates {
  ImuNoiseModel imu_noise;
  TrackNoise track_noise = {};
  double offset_error_s = 0;  ///< Of the declared time offset, at the run's start.
  double gravity_misreading_m_s2 = 0;
};

/// Decides when tracking is lost.
class TrackingMonitor {
 public:
  /// The IMU alone drifts by decimetres in this time, and new tracks can hardly be triangulated against it afterwards.
  static constexpr double kLongestBlindS = 8;
  static constexpr double kLongestImuGapS = 2;
  static constexpr double kLongestDisagreementS = 3;

  explicit TrackingMonitor(Nanoseconds start_ns = 0)
      : start_ns_(start_ns), frame_ns_(start_ns), seen_ns_(start_ns), agreed_ns_(start_ns) {}

  /// Before the frame at `time_ns` goes to the estimator with `imu`.
  std::optional<TrackingLoss> check_input(Nanoseconds time_ns, Span<ImuSample> imu) const {
    const double pause_s = to_seconds(time_ns - frame_ns_);
    if (pause_s > kLongestBlindS) {
      return TrackingLoss{compose_message("no frame came for ", pause_s,
                                          " s after the last known state, and the IMU alone bridges at most ",
                                          kLongestBlindS, " s; check the camera's stream and its clock")};
    }
    Nanoseconds previous_ns = frame_ns_;
    for (const ImuSample& sample : imu) {
      const double gap_s = to_seconds(sample.time_ns - previous_ns);
      if (gap_s > kLongestImuGapS) {
        return TrackingLoss{compose_message("the IMU gave no sample for ", gap_s, " s, and at most ", kLongestImuGapS,
                                            " s can be bridged; check the IMU's stream")};
      }
      if (std::min(gap_s, pause_s) > kLongestSilenceS) {
        return TrackingLoss{compose_message("both streams jump ahead by ", gap_s,
                                            " s, as after a step of the clock; stamp them by a monotonic clock")};
      }
      previous_ns = sample.time_ns;
    }
    return std::nullopt;
  }

  /// After the estimator has processed a frame.
  std::optional<TrackingLoss> check_result(const FrameSummary& summary, const SensorEstimates& sensors) {
    if (std::optional<std::string> cause = check_state(summary.state))
      return TrackingLoss{*cause, std::nullopt, true, true};
    if (std::optional<std::string> cause = check_sensors(sensors))
      return TrackingLoss{*cause, std::nullopt, true, true};
    const Nanoseconds time_ns = summary.state.time_ns;
    const int accepted = accepted_count(summary);
    const double fading = std::exp(-to_seconds(time_ns - frame_ns_) / kMemoryS);
    accepted_ = fading * accepted_ + accepted;
    rejected_ = fading * rejected_ + summary.rejected;
    frame_ns_ = time_ns;
    if (accepted > 0 || summary.at_rest || summary.turn_only) seen_ns_ = time_ns;
    // A few rejections that linger through a spell of empty frames are no evidence.
    if (summary.at_rest || rejected_ < 3 || rejected_ < kMostRejectedPerAccepted * accepted_) agreed_ns_ = time_ns;

    if (to_seconds(time_ns - agreed_ns_) > kLongestDisagreementS) {
      return TrackingLoss{
          compose_message("for ", kLongestDisagreementS,
                          " s nearly all visual measurements have contradicted the IMU; check the calibration, "
                          "the time offset, the IMU's noise figures and the tracker"),
          agreed_ns_ - to_nanoseconds(2 * kMemoryS), true, to_seconds(agreed_ns_ - start_ns_) < kShortestSoundS};
    }
    if (to_seconds(time_ns - seen_ns_) > kLongestBlindS) {
      return TrackingLoss{
          compose_message("no visual measurement could be used for ", kLongestBlindS,
                          " s; the camera must see a textured, still scene, and tracks must keep their ids "
                          "from frame to frame"),
          seen_ns_};
    }
    if (to_seconds(time_ns - seen_ns_) > kMemoryS &&
        summary.pose_sigmas.segment<2>(3).maxCoeff() > kLargestBlindTiltRad) {
      return TrackingLoss{
          "the camera saw nothing while the IMU left the tilt uncertain by degrees; check the IMU's "
          "stream for gaps, and its clock for steps",
          seen_ns_};
    }
    return std::nullopt;
  }

  /// Far beyond any vehicle that a camera can follow, and any working IMU.
  static std::optional<std::string> check_state(const ImuState& state) {
    constexpr const char* kRemedy = "; check the IMU's units and axes, and the calibration";
    if (!is_finite(state)) return compose_message("the state is not finite", kRemedy);
    if (const double speed = state.v_world_imu.norm(); speed > 400) {
      return compose_message("the state has a speed of ", speed, " m/s", kRemedy);
    }
    if (const double bias = state.gyro_bias_rad_s.norm(); bias > 1) {
      return compose_message("the state has a gyroscope bias of ", bias, " rad/s", kRemedy);
    }
    if (const double bias = state.accel_bias_m_s2.norm(); bias > 4) {
      return compose_message("the state has an accelerometer bias of ", bias, " m/s^2", kRemedy);
    }
    return std::nullopt;
  }

 private:
  /// The gates let a model's error through once the IMU's noise has risen to cover it, so that rise is the evidence.
  std::optional<std::string> check_sensors(const SensorEstimates& sensors) const {
    // Beyond any usual bias it is an error of scale, which a level rig cannot measure and the whole map shares.
    constexpr double kLargestMisreadingMS2 = 0.9;
    constexpr double kPatienceS = 3;  // A mistake of another sensor passes for it at first, and is named by then.
    if (std::abs(sensors.gravity_misreading_m_s2) > kLargestMisreadingMS2 &&
        to_seconds(frame_ns_ - start_ns_) > kPatienceS) {
      return compose_message("the accelerometer misreads gravity by ", sensors.gravity_misreading_m_s2,
                             " m/s^2; check its scale, or calibrate its bias");
    }
    constexpr double kLargestMendedOffsetS = 0.25;  // To a larger one the estimate creeps, and is wrong all the way.
    if (std::abs(sensors.offset_error_s) > kLargestMendedOffsetS) {
      return compose_message("the time offset is off by over ", kLargestMendedOffsetS,
                             " s, which is more than self-calibration mends; set timeshift_cam_imu");
    }
    constexpr double kMostTrackSigmas = 15;
    if (sensors.track_noise.white_variance > kMostTrackSigmas * kMostTrackSigmas) {
      return compose_message("the tracks scatter by over ", kMostTrackSigmas,
                             " times pixel_sigma_px, so most of them have wrong pixels; check the tracker");
    }
    if (sensors.imu_noise.gyro_is_beyond_noise()) {
      return "the gyroscope disagrees with the images by far more than any noise; check the time offset, the "
             "extrinsics and the intrinsics";
    }
    if (!sensors.imu_noise.accelerometer_is_beyond_noise()) return std::nullopt;
    return "the accelerometer disagrees with the images by far more than any noise; check its sign, its scale and its "
           "mounting, and the calibration";
  }

  /// With neither stream, nothing tells whether the time really passed.
  static constexpr double kLongestSilenceS = 0.5;
  static constexpr double kShortestSoundS = 10;  ///< Sensors that disagree sooner are set up wrongly.
  /// Beyond it the velocity is soon too wrong to triangulate with. A start has up to 0.06.
  static constexpr double kLargestBlindTiltRad = 0.07;
  static constexpr double kMemoryS = 0.5;
  static constexpr double kMostRejectedPerAccepted = 3;

  Nanoseconds start_ns_;
  Nanoseconds frame_ns_;
  Nanoseconds seen_ns_;    // When the camera last held the estimate.
  Nanoseconds agreed_ns_;  // When the gates last let a fair share through.
  double accepted_ = 0;    // Counts that fade with time.
  double rejected_ = 0;
};

}  // namespace rise::detail
