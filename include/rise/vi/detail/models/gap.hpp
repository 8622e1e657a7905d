#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cstddef>

#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// What ties the first keyframe after a loss to the last trusted one before it.
///
/// The error of its step and its yaw is a state of its own, the *placement*, which never enters the window. There, with
/// a sigma of metres and radians, the slightest false information would move it far beyond where the rows are linear.
struct Gap {
  Key placement_key() const { return make_key(StateKind::kPlacement, last_keyframe); }

  std::size_t first_keyframe = 0;
  std::size_t last_keyframe = 0;
  Eigen::Quaterniond q_first_last = Eigen::Quaterniond::Identity();  ///< Only its yaw is used.
  Eigen::Vector3d step_m = Eigen::Vector3d::Zero();                  ///< In the first's frame.
  double position_sigma_m = 0;
  double yaw_sigma_rad = 0;
  double gyro_bias_sigma_rad_s = 0;  ///< Of the change, as is the next.
  double accel_bias_sigma_m_s2 = 0;
  /// Of the last keyframe's nominal state, as a new start has found it. Its position and yaw are not used.
  StateCovariance start_covariance = StateCovariance::Identity();
  /// The IMU ties `last_keyframe` to the keyframe before as it does any other, and there is no placement.
  bool is_bridged = false;
};

}  // namespace rise::detail
