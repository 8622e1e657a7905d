#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// A frame that starts as the world frame and moves with every loop correction, so that poses in it do not jump.
/// It only ever shifts and turns about the vertical: its z axis stays up.
class OdometryFrame {
 public:
  StampedPose from_world(const StampedPose& pose) const {
    return {pose.time_ns, q_odometry_world_ * pose.q_world_imu,
            q_odometry_world_ * pose.p_world_imu + p_odometry_world_};
  }

  /// Takes up the step from the `predicted` pose of a frame to its estimate, if that is a jump. One that the map caused
  /// stays out for good. One that tracks caused is what keeps the odometry from drifting like the IMU, so it is let in
  /// over the next frames.
  void follow(const StampedPose& predicted, const FrameSummary& summary) {
    constexpr double kLargestSmoothStepM = 0.01;
    constexpr double kLargestSmoothTurnRad = 0.002;
    const StampedPose& corrected = summary.state;
    const Eigen::Vector3d step_m = q_odometry_world_ * (corrected.p_world_imu - predicted.p_world_imu);
    const Eigen::Quaterniond turn = yaw_part(predicted.q_world_imu * corrected.q_world_imu.conjugate());
    const bool is_jump = step_m.norm() > kLargestSmoothStepM || 2 * turn.vec().norm() > kLargestSmoothTurnRad;
    if (is_jump && map_took_part(summary)) {
      const Eigen::Vector3d p_odometry_imu = from_world(predicted).p_world_imu;
      q_odometry_world_ = (q_odometry_world_ * turn).normalized();
      p_odometry_world_ = p_odometry_imu - q_odometry_world_ * corrected.p_world_imu;
      return;
    }
    owed_m_ += step_m;
    const Eigen::Vector3d let_in_m = std::min(1.0, kLargestSmoothStepM / (owed_m_.norm() + 1e-12)) * owed_m_;
    owed_m_ -= let_in_m;
    p_odometry_world_ += let_in_m - step_m;
  }

 private:
  static bool map_took_part(const FrameSummary& summary) {
    return summary.loop_closed || summary.feedback || summary.map_sightings > 0 || summary.in_loaded_map;
  }

  Eigen::Vector3d owed_m_ = Eigen::Vector3d::Zero();
  Eigen::Quaterniond q_odometry_world_ = Eigen::Quaterniond::Identity();
  Eigen::Vector3d p_odometry_world_ = Eigen::Vector3d::Zero();
};

}  // namespace rise::detail
