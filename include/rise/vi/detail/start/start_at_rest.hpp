#pragma once

/// @file
/// The state of a rig that stands still. Running rotors shake the IMU by more than a slow motion would, so rest is
/// judged by the pixels, and the IMU has only to agree on average.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/start/gyro_fit.hpp"
#include "rise/vi/detail/start/start_settings.hpp"
#include "rise/vi/initial_state.hpp"

namespace rise::detail {

/// The small turn of the camera that best explains the motion of the pixels between two frames.
struct ApparentTurn {
  Eigen::Vector3d turn_rad = Eigen::Vector3d::Zero();
  Eigen::Matrix3d covariance = Eigen::Matrix3d::Zero();
  double shift_rad = 0;  ///< The median motion of a bearing, noise included.
};

inline std::optional<ApparentTurn> apparent_turn(const BearingFrame& before, const BearingFrame& after,
                                                 double sigma_rad) {
  std::vector<BearingMatch> matches;
  match_bearings(before, after, 200, matches);
  if (matches.size() < FramePair::kFewestMatches) return std::nullopt;
  std::vector<double> shifts;
  shifts.reserve(matches.size());
  for (const BearingMatch& match : matches) shifts.push_back((match.after - match.before).norm());
  ApparentTurn result;
  result.shift_rad = median(shifts);
  Eigen::Matrix3d information = Eigen::Matrix3d::Identity();
  Eigen::Vector3d sum = Eigen::Vector3d::Zero();
  for (const BearingMatch& match : matches) {
    if ((match.after - match.before).norm() > result.shift_rad + 4 * sigma_rad) continue;
    const double weight = 1 / (2 * sigma_rad * sigma_rad);
    information += weight * (Eigen::Matrix3d::Identity() - match.after * match.after.transpose());
    sum += weight * match.after.cross(match.before);
  }
  result.covariance = information.inverse();
  result.turn_rad = result.covariance * sum;
  return result;
}

/// The prior of a rig whose accelerometer is taken to read gravity alone. A bias b and an acceleration a, both in the
/// world's axes, then tilt the estimate by `z x (b + a) / g`.
inline StateCovariance level_covariance(const Eigen::Quaterniond& q_world_imu, double acceleration_variance,
                                        double gravity_m_s2) {
  const double kBiasVariance = kAccelBiasSigmaMS2 * kAccelBiasSigmaMS2;
  const Eigen::Matrix3d tilt = skew(Eigen::Vector3d::UnitZ()) / gravity_m_s2;
  const Eigen::Matrix3d tilt_and_bias = kBiasVariance * tilt * q_world_imu.toRotationMatrix();
  StateCovariance covariance = StateCovariance::Zero();
  covariance.diagonal().head<6>().setConstant(kFrameSigma * kFrameSigma);
  covariance.diagonal().segment<3>(StateIndex::kAccelBias).setConstant(kBiasVariance);
  covariance.block<3, 3>(StateIndex::kRotation, StateIndex::kRotation) +=
      (kBiasVariance + acceleration_variance) * tilt * tilt.transpose();
  covariance.block<3, 3>(StateIndex::kRotation, StateIndex::kAccelBias) = tilt_and_bias;
  covariance.block<3, 3>(StateIndex::kAccelBias, StateIndex::kRotation) = tilt_and_bias.transpose();
  return covariance;
}

/// The state at the last of `frames`, if the rig was at rest through all of them. There are at least three.
inline std::optional<InitialState> start_at_rest(Span<BearingFrame> frames, Span<ImuSample> imu,
                                                 const StartSettings& settings) {
  constexpr double kLargestShiftSigmas = 2.3;  // Noise alone gives 1.67.
  constexpr double kLargestTurnRad = 0.004;
  constexpr double kLargestBiasRadS = 0.25;
  constexpr double kSceneDepthM = 3;  // Turns a motion of the pixels into one of the rig, for the covariance alone.
  const BearingFrame& first = frames.front();
  const BearingFrame& middle = frames[frames.size() / 2];
  const BearingFrame& last = frames.back();
  const std::optional<ApparentTurn> whole = apparent_turn(first, last, settings.bearing_sigma_rad);
  const std::optional<ApparentTurn> half = apparent_turn(first, middle, settings.bearing_sigma_rad);
  for (const std::optional<ApparentTurn>& turn : {whole, half}) {
    if (!turn || turn->shift_rad > kLargestShiftSigmas * settings.bearing_sigma_rad) return std::nullopt;
    if (turn->turn_rad.head<2>().norm() > kLargestTurnRad) return std::nullopt;
  }

  const double duration_s = to_seconds(last.time_ns - first.time_ns);
  const Eigen::Matrix3d R_imu_camera = settings.T_imu_camera.linear();
  ImuState state;
  state.time_ns = first.time_ns;
  state.gyro_bias_rad_s =
      (measured_turn(imu, first.time_ns, last.time_ns) - R_imu_camera * whole->turn_rad) / duration_s;
  const ImuState end = propagate(state, last.time_ns, imu, 0);
  const Eigen::Vector3d force = end.q_world_imu.conjugate() * end.v_world_imu / duration_s;
  const double excess_m_s2 = force.norm() - settings.gravity_m_s2;
  if (state.gyro_bias_rad_s.norm() > kLargestBiasRadS || std::abs(excess_m_s2) > 4 * kAccelBiasSigmaMS2) {
    return std::nullopt;
  }

  // A rig that turns back, as a swing does, also stays in place for a moment. Its pixels then follow a parabola that
  // the gyroscope does not account for.
  const double half_s = to_seconds(middle.time_ns - first.time_ns);
  const Eigen::Vector3d gyro_half_rad =
      measured_turn(imu, first.time_ns, middle.time_ns) - half_s * state.gyro_bias_rad_s;
  const double bend_rad = (half->turn_rad - R_imu_camera.transpose() * gyro_half_rad).head<2>().norm();
  const double bend_noise_rad = std::sqrt(half->covariance.topLeftCorner<2, 2>().trace() / 2);
  if (bend_rad > 3 * bend_noise_rad + kLargestTurnRad / 8) return std::nullopt;
  const double acceleration_m_s2 =
      kSceneDepthM * std::max(bend_rad, bend_noise_rad) * 2 / (half_s * (duration_s - half_s));

  state.time_ns = last.time_ns;
  state.q_world_imu = level_rotation(force);
  state.accel_bias_m_s2 = excess_m_s2 * force.normalized();
  const ImuNoise noise = settings.imu_noise.noise();
  const double acceleration_variance =
      acceleration_m_s2 * acceleration_m_s2 / 2 + noise.accel_density * noise.accel_density / duration_s;
  InitialState start{state, level_covariance(state.q_world_imu, acceleration_variance, settings.gravity_m_s2)};
  // What looked like a turn may have been a creep, and then it is an error in both the velocity and the bias.
  const double creep_rad_s = whole->turn_rad.head<2>().norm() / duration_s;
  start.covariance.diagonal()
      .segment<3>(StateIndex::kVelocity)
      .setConstant(0.01 * 0.01 + std::pow(kSceneDepthM * creep_rad_s, 2) / 3 +
                   acceleration_variance * duration_s * duration_s / 4);
  start.covariance.block<3, 3>(StateIndex::kGyroBias, StateIndex::kGyroBias) =
      R_imu_camera * whole->covariance * R_imu_camera.transpose() / (duration_s * duration_s) +
      (creep_rad_s * creep_rad_s / 3 + noise.gyro_density * noise.gyro_density / duration_s) *
          Eigen::Matrix3d::Identity();
  return start;
}

}  // namespace rise::detail
