#pragma once

/// @file
/// A start for a Monte Carlo run.

#include <Eigen/Core>
#include <cstdint>

#include "rise/error.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/sim/random.hpp"
#include "rise/sim/simulator.hpp"
#include "rise/vi/types.hpp"

namespace rise::sim {

/// A start whose error, as StateIndex defines it, is drawn from `covariance`. A consistency test needs one: a start at
/// the truth is better than its covariance claims. The draw is independent of a recording made with the same seed.
/// @throws InputError unless `covariance` is positive definite.
inline InitialState draw_start(const ImuState& truth, const StateCovariance& covariance, std::uint64_t seed) {
  const rise::detail::Cholesky<StateIndex::kSize> cholesky(covariance);
  if (!covariance.allFinite() || !cholesky.is_positive_definite()) {
    throw InputError("simulator: the start's covariance is not positive definite");
  }
  const Eigen::Matrix<double, StateIndex::kSize, 1> error =
      cholesky.L().lazyProduct(Random(seed, detail::kStartStream).normal_vector<StateIndex::kSize>());

  ImuState state = truth;
  state.p_world_imu -= error.segment<3>(StateIndex::kPosition);
  state.q_world_imu = rise::detail::rotation_exp(-error.segment<3>(StateIndex::kRotation)) * truth.q_world_imu;
  state.v_world_imu -= error.segment<3>(StateIndex::kVelocity);
  state.gyro_bias_rad_s -= error.segment<3>(StateIndex::kGyroBias);
  state.accel_bias_m_s2 -= error.segment<3>(StateIndex::kAccelBias);
  return {state, covariance};
}

}  // namespace rise::sim
