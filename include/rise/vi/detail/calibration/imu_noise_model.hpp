#pragma once

/// @file
/// The IMU's noise as it turns out to be in operation. On data that has the declared noise, the model stays at that.
///
/// There are two kinds of evidence. The samples' *roughness*, their scatter about their neighbours, is known at once,
/// but it includes vibration, which mostly averages out, and misses what a filter in the sensor has smoothed. The
/// *corrections* that the camera makes show the noise that matters, but take seconds to do so.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>

#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/chi_square_gate.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// Scales a noise variance until the corrections of the state that it drives are as large as the filter expects.
///
/// In a filter with the right model the corrections are independent, and each has the covariance by which it lowered
/// the state's. Too little noise makes them push the same way for a while, so their sum over a block is the telling
/// figure.
class CorrectionTest {
 public:
  double variance_factor() const { return variance_factor_; }

  void add(const Eigen::Vector3d& correction, const Eigen::Matrix3d& before, const Eigen::Matrix3d& after) {
    constexpr double kRoundingShare = 1e-6;  // Of a covariance from a factor in float.
    sum_ += correction;
    expected_ += before - after;
    expected_.diagonal() += kRoundingShare * before.diagonal();
  }

  /// The factor is not lowered below `least_factor`.
  void end_block(double least_factor) {
    const Cholesky<3> root(expected_);
    if (root.is_positive_definite()) {
      cost_ = kFading * cost_ + std::min(sum_.dot(root.solve(sum_)), kLargestBlockCost);
      degrees_ = kFading * degrees_ + 3;
      if (std::abs(chi_square_sigmas(degrees_, cost_)) >
          (variance_factor_ > 1 || has_fallen_ ? kSigmasToFollow : kSigmasToDepart)) {
        const double step = std::max(cost_ / degrees_, kSmallestStep);
        has_fallen_ = has_fallen_ || (step < 1 && least_factor < 0.5);
        variance_factor_ =
            std::clamp(variance_factor_ * step, std::min(least_factor, variance_factor_), kLargestFactor);
        cost_ = degrees_ = 0;
      }
    }
    sum_.setZero();
    expected_.setZero();
  }

 private:
  static constexpr double kFading = 0.97;          ///< A block.
  static constexpr double kLargestBlockCost = 20;  ///< One knock is no noise: a change takes two blocks.
  static constexpr double kSigmasToDepart = 4;
  static constexpr double kSigmasToFollow = 2.5;
  static constexpr double kSmallestStep = 0.1;
  static constexpr double kLargestFactor = 1e4;

  Eigen::Vector3d sum_ = Eigen::Vector3d::Zero();
  Eigen::Matrix3d expected_ = Eigen::Matrix3d::Zero();
  double cost_ = 0;
  double degrees_ = 0;
  double variance_factor_ = 1;
  bool has_fallen_ = false;
};

class ImuNoiseModel {
 public:
  ImuNoiseModel(const ImuNoise& calibrated, const SlamOptions& options)
      : sensors_{{{options.imu_noise_scale * calibrated.gyro_density, calibrated.gyro_random_walk, kGyro},
                  {options.imu_noise_scale * calibrated.accel_density, calibrated.accel_random_walk, kAccelerometer}}},
        adapts_(options.adapt_noise) {}

  bool adapts() const { return adapts_; }

  /// Takes the samples of one frame.
  void observe(Span<ImuSample> samples) {
    for (std::size_t index = 2; adapts_ && index < samples.size(); ++index) {
      const ImuSample& a = samples[index - 2];
      const ImuSample& b = samples[index - 1];
      const ImuSample& c = samples[index];
      const double period_s = to_seconds(c.time_ns - a.time_ns) / 2;
      if (period_s > kLongestPeriodS) continue;
      seen_s_ = std::min(seen_s_ + period_s, kRoughnessMemoryS);
      // On each of three axes, white noise has the variance density^2 / period.
      const double late = to_seconds(b.time_ns - a.time_ns) / (2 * period_s);
      const double to_density = period_s / (3 * (1 + late * late + (1 - late) * (1 - late)));
      const auto take = [&](Sensor& sensor, Eigen::Vector3d ImuSample::*reading) {
        const double scatter = (b.*reading - (1 - late) * a.*reading - late * c.*reading).squaredNorm();
        sensor.squared_roughness += period_s / seen_s_ * (to_density * scatter - sensor.squared_roughness);
      };
      take(sensors_[0], &ImuSample::gyro_rad_s);
      take(sensors_[1], &ImuSample::accel_m_s2);
    }
  }

  /// Takes what the camera did to the state in the frame at `time_ns`.
  void observe(const Eigen::Matrix<double, StateIndex::kSize, 1>& correction, const StateCovariance& before,
               const StateCovariance& after, Nanoseconds time_ns) {
    const auto add = [&](CorrectionTest& test, int first) {
      test.add(correction.segment<3>(first), before.block<3, 3>(first, first), after.block<3, 3>(first, first));
    };
    add(sensors_[0].white_test, StateIndex::kRotation);
    add(sensors_[0].walk_test, StateIndex::kGyroBias);
    add(sensors_[1].white_test, StateIndex::kVelocity);
    add(sensors_[1].walk_test, StateIndex::kAccelBias);
    if (block_end_ns_ && time_ns < *block_end_ns_) return;
    block_end_ns_ = time_ns + to_nanoseconds(kBlockS);
    for (Sensor& sensor : sensors_) {
      sensor.white_test.end_block(std::pow(sensor.least_density() / first_density(sensor, kVibrationShare), 2));
      sensor.walk_test.end_block(std::pow(sensor.least_walk() / first_walk(sensor), 2));
    }
  }

  /// Until the corrections say otherwise, `vibration_share` of the roughness counts as white noise.
  ImuNoise noise(double vibration_share = kVibrationShare) const {
    const auto density = [&](const Sensor& sensor) {
      const double scaled = std::sqrt(sensor.white_test.variance_factor()) * first_density(sensor, vibration_share);
      return adapts_ ? std::max(scaled, sensor.least_density()) : scaled;
    };
    const auto walk = [&](const Sensor& sensor) {
      return std::sqrt(sensor.walk_test.variance_factor()) * first_walk(sensor);
    };
    return {density(sensors_[0]), walk(sensors_[0]), density(sensors_[1]), walk(sensors_[1])};
  }

  /// Whether the corrections call for a noise that neither the samples' roughness nor a poor sensor explains. That is
  /// no noise but an error of the model, which a larger covariance does not cover.
  bool gyro_is_beyond_noise() const { return is_beyond_noise(sensors_[0], noise().gyro_density); }
  bool accelerometer_is_beyond_noise() const { return is_beyond_noise(sensors_[1], noise().accel_density); }

 private:
  /// The range of MEMS sensors of one kind, in the units of ImuNoise.
  struct Kind {
    double good_density;
    double poor_density;
    double good_walk;
    double poor_walk;
  };

  struct Sensor {
    double declared_density;
    double declared_walk;
    Kind kind;
    double squared_roughness = 0;  ///< As a density.
    CorrectionTest white_test = {};
    CorrectionTest walk_test = {};

    double roughness() const { return std::sqrt(squared_roughness); }
    double least_density() const { return std::min(declared_density, std::max(roughness(), kind.good_density)); }
    double least_walk() const { return std::min(declared_walk, kind.good_walk); }
  };

  static constexpr Kind kGyro{1.7e-4, 1e-3, 2e-5, 2e-4};
  static constexpr Kind kAccelerometer{2e-3, 1e-2, 3e-3, 1e-2};
  static constexpr double kRoughnessMemoryS = 1;
  static constexpr double kLongestPeriodS = 0.025;  ///< Further apart, the differences are motion.
  /// On drone flights the error is flat from half to twice this.
  static constexpr double kVibrationShare = 0.15;
  /// The most by which a sensor's own low-pass filter hides its noise from the roughness.
  static constexpr double kMostSmoothing = 3;
  static constexpr double kBlockS = 1;

  /// A declared figure far above both the roughness and a poor sensor's is a mistake, such as a wrong unit.
  double plausible_density(const Sensor& sensor) const {
    if (!adapts_) return sensor.declared_density;
    return std::min(sensor.declared_density,
                    std::max(kMostSmoothing * sensor.roughness(), 1 * sensor.kind.poor_density));
  }

  /// Sound recordings of drones and phones reach 8 times what the samples show, and 8 times a poor sensor's. A car's
  /// goes further, so a sensor that is declared to be worse than a poor one is judged by that figure.
  bool is_beyond_noise(const Sensor& sensor, double density) const {
    constexpr double kMostExcess = 30;
    constexpr double kMostOfPoor = 12;
    const double excess = density / std::max(plausible_density(sensor), sensor.roughness());
    return (excess > kMostExcess && density > 2 * sensor.kind.poor_density) ||
           (sensor.white_test.variance_factor() > 4 &&
            density > kMostOfPoor * std::max(sensor.kind.poor_density, sensor.declared_density));
  }

  double first_density(const Sensor& sensor, double vibration_share) const {
    return std::max(plausible_density(sensor), vibration_share * sensor.roughness());
  }

  /// The walk is taken to share the density's mistake, as far as it is beyond a poor sensor's.
  double first_walk(const Sensor& sensor) const {
    return std::max(sensor.declared_walk * plausible_density(sensor) / sensor.declared_density,
                    std::min(sensor.declared_walk, sensor.kind.poor_walk));
  }

  std::array<Sensor, 2> sensors_;  ///< The gyroscope, then the accelerometer.
  bool adapts_;
  double seen_s_ = 0;
  std::optional<Nanoseconds> block_end_ns_;
};

}  // namespace rise::detail
