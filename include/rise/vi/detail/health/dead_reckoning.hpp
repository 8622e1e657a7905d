#pragma once

/// @file
/// Where the rig may have got to while it was lost.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/detail/models/gap.hpp"
#include "rise/vi/detail/models/rig.hpp"

namespace rise::detail {

/// Carries the last trusted state on by the IMU alone. Its position soon strays by more than a bound on the speed
/// allows, and from then on that bound is what is known. The gyroscope's heading lasts much longer.
class DeadReckoning {
 public:
  static constexpr double kLongestImuGapS = 0.5;

  /// `covariance` is that of `last`, the last estimate. Unless `trusts_imu`, all since `trusted` is in doubt.
  DeadReckoning(const ImuState& trusted, const ImuState& last, const StateCovariance& covariance,
                const Calibration& calibration, double gravity_m_s2, bool trusts_imu)
      : trusted_(trusted),
        carried_(last),
        sigmas_(covariance.diagonal().cwiseSqrt()),
        noise_(calibration.imu_noise),
        correction_(calibration.imu_intrinsics),
        gravity_m_s2_(gravity_m_s2),
        trusts_imu_(trusts_imu) {}

  Nanoseconds time_ns() const { return carried_.time_ns; }

  /// `samples` cover the time from time_ns() on, as far as there are any.
  void advance(Nanoseconds end_ns, Span<ImuSample> samples) {
    if (end_ns <= time_ns()) return;
    correction_.apply(samples, corrected_);
    skip_to(std::min(samples.front().time_ns, end_ns));
    for (std::size_t index = 1; index < samples.size(); ++index) {
      const Nanoseconds until_ns = std::min(samples[index].time_ns, end_ns);
      if (to_seconds(samples[index].time_ns - samples[index - 1].time_ns) > kLongestImuGapS) {
        skip_to(until_ns);
      } else if (until_ns > time_ns()) {
        carried_ = propagate(carried_, until_ns, Span<ImuSample>(&corrected_[index - 1], 2), gravity_m_s2_);
      }
    }
    skip_to(end_ns);
  }

  /// From the trusted state to time_ns(), where a new start has found `start`, in a frame of its own.
  Gap gap(const ImuState& start) const {
    constexpr double kCaution = 3;  // The sigmas are those of a model, and of the same errors as the map's.
    constexpr double kLeastSpeedMS = 1;
    constexpr double kUnseenTurnRadS = 0.5;
    constexpr double kLargestYawSigmaRad = 2;
    const double t = to_seconds(time_ns() - trusted_.time_ns);
    const auto sigma_of = [this](int first, int count = 3) { return sigmas_.segment(first, count).maxCoeff(); };
    const double turn_rad =
        t * sigma_of(StateIndex::kGyroBias) + std::sqrt(t) * (noise_.gyro_density + t * noise_.gyro_random_walk);
    const double force_m_s2 = gravity_m_s2_ * (sigma_of(StateIndex::kRotation, 2) + turn_rad / 2) +
                              sigma_of(StateIndex::kAccelBias) + std::sqrt(t) * noise_.accel_random_walk / 2;
    const double inertial_m =
        kCaution * t * (sigma_of(StateIndex::kVelocity) + std::sqrt(t) * noise_.accel_density + t * force_m_s2 / 2);
    const double bound_m = t * std::max({kLeastSpeedMS, start.v_world_imu.norm(), trusted_.v_world_imu.norm()});
    const bool is_sound = trusts_imu_ && unseen_s_ == 0;

    constexpr double kLongestBridgedS = 20;  // By then the tilt has strayed too far for one linear update.
    Gap gap;
    gap.is_bridged = is_sound && t < kLongestBridgedS;
    gap.q_first_last = trusted_.q_world_imu.conjugate() * carried_.q_world_imu;
    const bool is_inertial = is_sound && inertial_m < bound_m;
    gap.position_sigma_m = std::max(is_inertial ? inertial_m : bound_m, kLeastSigma);
    // The new start shows the error of the carried velocity, which has grown about evenly, and the way has its sum.
    constexpr double kMeanShareOfLastError = 0.45;  // A half for a bias or a tilt, and a third for a drift of the tilt.
    const Eigen::Vector3d v_world = yaw_part(carried_.q_world_imu * start.q_world_imu.conjugate()) * start.v_world_imu;
    const Eigen::Vector3d way_m =
        carried_.p_world_imu - trusted_.p_world_imu + kMeanShareOfLastError * t * (v_world - carried_.v_world_imu);
    if (is_inertial || has_kept_pace(start)) gap.step_m = trusted_.q_world_imu.conjugate() * way_m;
    const double doubt_rad = trusts_imu_ ? 0 : kUnseenTurnRadS / 10 * t;
    gap.yaw_sigma_rad =
        std::clamp(kCaution * turn_rad + doubt_rad + kUnseenTurnRadS * unseen_s_, kLeastSigma, kLargestYawSigmaRad);
    gap.gyro_bias_sigma_rad_s = trusts_imu_ ? kCaution * std::sqrt(t) * noise_.gyro_random_walk : 1;
    gap.accel_bias_sigma_m_s2 = trusts_imu_ ? kCaution * std::sqrt(t) * noise_.accel_random_walk : 10;
    return gap;
  }

 private:
  static constexpr double kLeastSigma = 0.002;

  /// If the carried velocity is still right, so is most likely the way: after a step of the clock nothing was missed.
  bool has_kept_pace(const ImuState& start) const {
    constexpr double kCloseMS = 0.3;
    constexpr double kCloseShare = 0.2;
    constexpr double kLongestS = 5;  // Over longer, an error of velocity may have come and gone.
    if (to_seconds(time_ns() - trusted_.time_ns) > kLongestS) return false;
    const Eigen::Vector3d v_imu = start.q_world_imu.conjugate() * start.v_world_imu;
    return (carried_.q_world_imu.conjugate() * carried_.v_world_imu - v_imu).norm() <
           kCloseMS + kCloseShare * v_imu.norm();
  }

  /// Without samples the likeliest turn is none.
  void skip_to(Nanoseconds end_ns) {
    if (end_ns <= time_ns()) return;
    unseen_s_ += to_seconds(end_ns - std::exchange(carried_.time_ns, end_ns));
  }

  ImuState trusted_;
  ImuState carried_;
  Eigen::Matrix<double, StateIndex::kSize, 1> sigmas_;
  ImuNoise noise_;
  ImuCorrection correction_;
  double gravity_m_s2_;
  bool trusts_imu_;
  double unseen_s_ = 0;  ///< Without samples.
  std::vector<ImuSample> corrected_;
};

}  // namespace rise::detail
