#pragma once

/// @file
/// States to start from.

#include <Eigen/Core>

#include "rise/vi/types.hpp"

namespace rise {

namespace detail {

/// Nothing observes position and yaw, so the first state's define the world frame. In metres and radians.
inline constexpr double kFrameSigma = 1e-4;

/// The biases of an IMU of which nothing is known yet.
inline constexpr double kGyroBiasSigmaRadS = 0.1;
inline constexpr double kAccelBiasSigmaMS2 = 0.3;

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
