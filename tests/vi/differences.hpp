#pragma once

// Finite differences, and errors between states as StateIndex defines them.

#include <Eigen/Core>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/detail/loops/odometry_frame.hpp"
#include "rise/vi/types.hpp"

namespace rise::test {

/// The derivative of `function`, which takes and gives an Eigen::VectorXd, at zero.
template <typename Function>
Eigen::MatrixXd central_differences(int inputs, Function&& function, double step = 1e-6) {
  Eigen::MatrixXd jacobian(function(Eigen::VectorXd::Zero(inputs)).size(), inputs);
  for (int input = 0; input < inputs; ++input) {
    Eigen::VectorXd offset = Eigen::VectorXd::Zero(inputs);
    offset[input] = step;
    jacobian.col(input) = (function(offset) - function(-offset)) / (2 * step);
  }
  return jacobian;
}

inline ImuState with_error(ImuState state, const Eigen::VectorXd& error) {
  state.p_world_imu += error.segment<3>(StateIndex::kPosition);
  state.q_world_imu = detail::rotation_exp(error.segment<3>(StateIndex::kRotation)) * state.q_world_imu;
  state.v_world_imu += error.segment<3>(StateIndex::kVelocity);
  state.gyro_bias_rad_s += error.segment<3>(StateIndex::kGyroBias);
  state.accel_bias_m_s2 += error.segment<3>(StateIndex::kAccelBias);
  return state;
}

inline Eigen::VectorXd state_error(const ImuState& estimate, const ImuState& truth) {
  Eigen::Matrix<double, StateIndex::kSize, 1> error;
  error << truth.p_world_imu - estimate.p_world_imu,
      detail::rotation_log(truth.q_world_imu * estimate.q_world_imu.conjugate()),
      truth.v_world_imu - estimate.v_world_imu, truth.gyro_bias_rad_s - estimate.gyro_bias_rad_s,
      truth.accel_bias_m_s2 - estimate.accel_bias_m_s2;
  return error;
}

/// `truth` in the world frame that a start defines by its position and yaw. `truth_at_start` is its true state.
inline ImuState in_frame_of(const ImuState& start, const ImuState& truth_at_start, ImuState truth) {
  const Eigen::Quaterniond yaw = detail::yaw_part(start.q_world_imu * truth_at_start.q_world_imu.conjugate());
  truth.p_world_imu = start.p_world_imu + yaw * (truth.p_world_imu - truth_at_start.p_world_imu);
  truth.q_world_imu = yaw * truth.q_world_imu;
  truth.v_world_imu = yaw * truth.v_world_imu;
  return truth;
}

}  // namespace rise::test
