#pragma once

/// @file
/// States to start from.

#include <Eigen/Core>
#include <cmath>
#include <optional>
#include <string>

#include "rise/error.hpp"
#include "rise/vi/cholesky.hpp"
#include "rise/vi/imu_queue.hpp"
#include "rise/vi/message.hpp"
#include "rise/vi/tracking_monitor.hpp"
#include "rise/vi/types.hpp"

namespace rise {

namespace detail {

/// Nothing observes position and yaw, so the first state's define the world frame. In metres and radians.
inline constexpr double kFrameSigma = 1e-4;

/// The biases of an IMU of which nothing is known yet.
inline constexpr double kGyroBiasSigmaRadS = 0.1;
inline constexpr double kAccelBiasSigmaMS2 = 0.1;

inline void validate(const InitialState& start) {
  validate_time(start.state.time_ns, "the time of the initial state");
  if (const std::optional<std::string> cause = TrackingMonitor::check_state(start.state)) {
    throw InputError("cannot start: " + *cause);
  }
  if (const double norm = start.state.q_world_imu.norm(); std::abs(norm - 1) > 1e-2) {
    throw InputError(compose_message("cannot start: the state's quaternion has the norm ", norm, "; normalize it"));
  }
  const StateCovariance& covariance = start.covariance;
  bool is_symmetric = true;
  for (int row = 0; row < StateIndex::kSize; ++row) {
    for (int column = 0; column < row; ++column) {
      const double difference = covariance(row, column) - covariance(column, row);
      is_symmetric =
          is_symmetric && difference * difference <= 1e-8 * covariance(row, row) * covariance(column, column);
    }
  }
  if (!is_symmetric || !Cholesky::of(covariance)) {
    throw InputError(
        "cannot start: the state's covariance is not symmetric and positive definite; give every part a variance, or "
        "use known_start()");
  }
}

}  // namespace detail

/// A start from a state that is known about as well as the ground truth of a recording is: tilt to 0.3 degrees,
/// velocity to 2 cm/s, and the biases to 0.002 rad/s and 0.03 m/s^2. Its position and yaw fix the frame, to 1e-4.
inline InitialState known_start(const ImuState& state) {
  Eigen::Matrix<double, StateIndex::kSize, 1> sigmas;
  sigmas.segment<3>(StateIndex::kPosition).setConstant(detail::kFrameSigma);
  sigmas.segment<3>(StateIndex::kRotation) << 0.005, 0.005, detail::kFrameSigma;
  sigmas.segment<3>(StateIndex::kVelocity).setConstant(0.02);
  sigmas.segment<3>(StateIndex::kGyroBias).setConstant(0.002);
  sigmas.segment<3>(StateIndex::kAccelBias).setConstant(0.03);
  return {state, sigmas.cwiseAbs2().asDiagonal()};
}

}  // namespace rise
