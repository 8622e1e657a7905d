#pragma once

/// @file
/// The state blocks of the visual-inertial system, and the chart in which the factor holds their corrections.
///
/// Each state has a fixed *nominal* value, its first estimate. Its estimate is that plus its correction in the factor,
/// with rotations corrected about the world's axes.

#include <Eigen/Core>
#include <cstddef>

#include "rise/factor/key.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// The low three bits of a key. Saved maps hold these numbers.
enum class StateKind : Key {
  kPose = 0,         ///< Of a keyframe: position and rotation.
  kMotion = 1,       ///< Of a keyframe: velocity, gyro bias and accelerometer bias.
  kLandmark = 2,     ///< A point in the world.
  kRig = 3,          ///< Of a run: the errors of its calibration.
  kPlacement = 4,    ///< Of a run in a loaded map, or a new segment: the position and yaw at which it started.
  kFramePose = 5,    ///< Of a frame between keyframes, which is soon marginalized.
  kFrameMotion = 6,  ///< Likewise.
};

inline constexpr int kPoseSize = 6;
inline constexpr int kMotionSize = 9;
inline constexpr int kPointSize = 3;
inline constexpr int kPlacementSize = 4;
inline constexpr int kYawAxis = StateIndex::kRotation + 2;

constexpr Key make_key(StateKind kind, std::size_t index) { return Key{index} << 3U | static_cast<Key>(kind); }
constexpr StateKind kind_of(Key key) { return static_cast<StateKind>(key & 7U); }
constexpr std::size_t index_of(Key key) { return static_cast<std::size_t>(key >> 3U); }
constexpr Key pose_key(std::size_t keyframe) { return make_key(StateKind::kPose, keyframe); }
constexpr Key motion_key(std::size_t keyframe) { return make_key(StateKind::kMotion, keyframe); }
constexpr Key landmark_key(std::size_t landmark) { return make_key(StateKind::kLandmark, landmark); }

/// The two blocks of an IMU state.
struct ImuKeys {
  Key pose = 0;
  Key motion = 0;
};

constexpr ImuKeys keyframe_keys(std::size_t keyframe) { return {pose_key(keyframe), motion_key(keyframe)}; }

inline Eigen::Vector3d vector_at(const double* values) { return {values[0], values[1], values[2]}; }

/// `z x vector`: how a vector changes with yaw.
inline Eigen::Vector3d yaw_derivative(const Eigen::Vector3d& vector) { return {-vector.y(), vector.x(), 0}; }

inline StampedPose corrected_pose(const StampedPose& nominal, const double* pose_delta) {
  return {nominal.time_ns, (rotation_exp(vector_at(pose_delta + 3)) * nominal.q_world_imu).normalized(),
          nominal.p_world_imu + vector_at(pose_delta)};
}

inline ImuState corrected(ImuState nominal, const double* pose_delta, const double* motion_delta) {
  static_cast<StampedPose&>(nominal) = corrected_pose(nominal, pose_delta);
  nominal.v_world_imu += vector_at(motion_delta);
  nominal.gyro_bias_rad_s += vector_at(motion_delta + 3);
  nominal.accel_bias_m_s2 += vector_at(motion_delta + 6);
  return nominal;
}

}  // namespace rise::detail
