#pragma once

/// @file
/// The camera's rough attitude from the IMU. The image pipeline takes nothing from the estimator, so that its output
/// depends on its input alone; it learns the gyro's bias from the rotations that it sees.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <optional>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/types.hpp"

namespace rise::vision::detail {

class AttitudeFilter {
 public:
  explicit AttitudeFilter(const Eigen::Matrix3d& R_imu_camera) : R_camera_imu_(R_imu_camera.transpose()) {}

  /// Integrates a sample, which is later than the one before.
  void add(const ImuSample& sample) {
    const Eigen::Vector3d rate = R_camera_imu_ * sample.gyro_rad_s;
    double step_s = 0;
    if (time_ns_) {
      step_s = to_seconds(sample.time_ns - *time_ns_);
      q_start_camera_ = turned(0.5 * (rate + rate_camera_), step_s);
      if (step_s > kMaxGapS) blind_s_ += step_s;
    }
    time_ns_ = sample.time_ns;
    rate_camera_ = rate;
    // Over a few seconds the acceleration averages out, and the specific force points up.
    force_start_ =
        std::exp(-step_s / kGravityMemoryS) * force_start_ + q_start_camera_ * (R_camera_imu_ * sample.accel_m_s2);
  }

  /// The rotation to a frame that is fixed but for drift, at a time near the last sample's, on the IMU's clock.
  Eigen::Quaterniond q_start_camera(Nanoseconds time_ns) const {
    if (!time_ns_) return q_start_camera_;
    return turned(rate_camera_, std::clamp(to_seconds(time_ns - *time_ns_), -kMaxGapS, kMaxGapS));
  }

  /// Before the first sample the camera is taken as upright.
  Eigen::Vector3d up_start() const {
    return force_start_.squaredNorm() > 0 ? force_start_.normalized() : Eigen::Vector3d(0, -1, 0);
  }

  double bias_sigma_rad_s() const { return std::sqrt(bias_variance_); }

  /// The total length of the gaps in the samples, over which the rotation is a guess.
  double blind_s() const { return blind_s_; }

  /// A Kalman update of the bias from `R_new_old`, as the images and as this filter gave it.
  void correct(const Eigen::Matrix3d& R_seen, const Eigen::Matrix3d& R_integrated, double interval_s) {
    if (!time_ns_ || interval_s <= 0) return;
    const Eigen::Vector3d excess = rise::detail::rotation_log(Eigen::Quaterniond(R_seen * R_integrated.transpose()));
    bias_variance_ += kBiasWalk * kBiasWalk * interval_s;
    const double noise = kSeenSigmaRad * kSeenSigmaRad / (interval_s * interval_s);
    const Eigen::Vector3d innovation = excess / interval_s;
    if (innovation.squaredNorm() > 25 * (bias_variance_ + noise)) {
      bias_variance_ *= 1.5;  // One of the two is wrong. If it is the bias, this lets it recover.
      bias_variance_ = std::min(bias_variance_, kInitialBiasVariance);
      return;
    }
    const double gain = bias_variance_ / (bias_variance_ + noise);
    bias_camera_ += gain * innovation;
    bias_variance_ *= 1 - gain;
  }

 private:
  static constexpr double kGravityMemoryS = 4;
  static constexpr double kMaxGapS = 0.1;
  static constexpr double kSeenSigmaRad = 3e-3;
  static constexpr double kBiasWalk = 5e-4;  // rad/s/sqrt(s)
  static constexpr double kInitialBiasVariance = 0.1 * 0.1;

  Eigen::Quaterniond turned(const Eigen::Vector3d& rate, double step_s) const {
    return (q_start_camera_ * rise::detail::rotation_exp((rate - bias_camera_) * step_s)).normalized();
  }

  Eigen::Matrix3d R_camera_imu_;
  std::optional<Nanoseconds> time_ns_;
  Eigen::Quaterniond q_start_camera_ = Eigen::Quaterniond::Identity();
  Eigen::Vector3d rate_camera_ = Eigen::Vector3d::Zero();
  Eigen::Vector3d force_start_ = Eigen::Vector3d::Zero();
  Eigen::Vector3d bias_camera_ = Eigen::Vector3d::Zero();
  double bias_variance_ = kInitialBiasVariance;
  double blind_s_ = 0;
};

}  // namespace rise::vision::detail
