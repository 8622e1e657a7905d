#pragma once

/// @file
/// The sensors' noise as it turns out to be in operation. On data that has the calibrated noise, both models stay at
/// it.

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// An IMU is calibrated on a desk. Rotors or wheels add vibration, which the samples' second differences show. Most of
/// that averages out between frames, and the rest is taken as more white noise.
class ImuNoiseModel {
 public:
  ImuNoiseModel(const ImuNoise& calibrated, const SlamOptions& options)
      : calibrated_(calibrated), adapts_(options.adapt_noise) {
    calibrated_.gyro_density *= options.imu_noise_scale;
    calibrated_.accel_density *= options.imu_noise_scale;
  }

  /// Takes the samples of one frame.
  void observe(Span<ImuSample> samples) {
    for (std::size_t index = 2; adapts_ && index < samples.size(); ++index) {
      const ImuSample& a = samples[index - 2];
      const ImuSample& b = samples[index - 1];
      const ImuSample& c = samples[index];
      const double period_s = to_seconds(c.time_ns - a.time_ns) / 2;
      if (period_s > kLongestPeriodS) continue;
      seen_s_ = std::min(seen_s_ + period_s, kMemoryS);
      // On each of three axes, a second difference of white noise has the variance 6 density^2 / period.
      const double gain = period_s / seen_s_;
      gyro_ += gain * (period_s / 18 * (a.gyro_rad_s - 2 * b.gyro_rad_s + c.gyro_rad_s).squaredNorm() - gyro_);
      accel_ += gain * (period_s / 18 * (a.accel_m_s2 - 2 * b.accel_m_s2 + c.accel_m_s2).squaredNorm() - accel_);
    }
  }

  /// Counts the given shares of the measured densities.
  ImuNoise noise(double gyro_share = kGyroShare, double accel_share = kAccelShare) const {
    ImuNoise noise = calibrated_;
    noise.gyro_density = std::max(noise.gyro_density, gyro_share * std::sqrt(gyro_));
    noise.accel_density = std::max(noise.accel_density, accel_share * std::sqrt(accel_));
    return noise;
  }

 private:
  static constexpr double kMemoryS = 1;
  static constexpr double kLongestPeriodS = 0.025;  ///< Further apart, the differences are motion.
  /// On drone flights the error is flat from half to twice these.
  static constexpr double kGyroShare = 0.12;
  static constexpr double kAccelShare = 0.17;

  ImuNoise calibrated_;
  bool adapts_;
  double seen_s_ = 0;
  double gyro_ = 0;  ///< Squared densities.
  double accel_ = 0;
};

/// The error of a track's pixels, in units of the pixel noise: white noise on top of a random walk.
struct TrackNoise {
  double white_variance = 1;
  double walk_variance_per_s = 0;
};

/// Tells what kind of tracker made the tracks, from their residuals.
///
/// A detector errs anew in each image. A tracker that follows a patch from image to image, as Lucas-Kanade does, is
/// far more precise from one to the next, but its errors add up. Taken for white, they read as parallax and the scale
/// runs away. The two differ in the correlation of successive residuals.
class TrackNoiseModel {
 public:
  explicit TrackNoiseModel(const SlamOptions& options) : adapts_(options.adapt_noise) {}

  bool drifts() const { return drifts_; }

  TrackNoise noise() const {
    return drifts_ ? TrackNoise{kWhiteTimeS * walk_variance_per_s_, walk_variance_per_s_} : TrackNoise{};
  }

  /// Takes a fitted track: the correlation of its successive residuals, and its constraints' cost under noise().
  void observe(std::size_t length, double correlation, double cost) {
    if (!adapts_) return;
    if (drifts_) {  // Follows the median.
      const double median_cost = 2 * static_cast<double>(length) - 3.67;
      walk_variance_per_s_ =
          std::clamp(walk_variance_per_s_ * (cost > median_cost ? kStep : 1 / kStep), kSlowestWalk, kFastestWalk);
    }
    if (length < kShortestTelling) return;
    // Fitting the point leaves white residuals with a correlation of about -1.4 / length.
    count_ = std::min(count_ + 1, kMemory);
    correlation_ += (correlation + 1.4 / static_cast<double>(length) - correlation_) / count_;
    drifts_ = correlation_ > (drifts_ ? 0.15 : 0.25);  // Detectors give about 0, and patch trackers 0.6.
  }

 private:
  static constexpr std::size_t kShortestTelling = 5;
  static constexpr double kMemory = 300;  ///< Tracks.
  static constexpr double kStep = 1.02;
  static constexpr double kSlowestWalk = 0.05;
  static constexpr double kFastestWalk = 50;
  static constexpr double kWhiteTimeS = 0.25;  ///< A drifting track's white noise equals its walk over this time.

  bool adapts_;
  bool drifts_ = false;
  double count_ = 10;  ///< It starts as if it had seen this many white tracks.
  double correlation_ = 0;
  double walk_variance_per_s_ = 1;
};

}  // namespace rise::detail
