#pragma once

/// @file
/// What goes into the visual-inertial system and what comes out. The world's z axis points up, quaternions are
/// Hamilton, and `q_a_b` or `T_a_b` takes coordinates in frame b to frame a. Units are SI unless a name says otherwise.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "rise/nonlinear/imu_types.hpp"
#include "rise/slam/mode.hpp"
#include "rise/time.hpp"

namespace rise {

/// Names a point for as long as it is tracked. An id that comes back after a gap claims to be the same point.
using TrackId = std::uint64_t;

struct Observation {
  TrackId id = 0;
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();  ///< Raw, that is distorted.
  /// A claim, from place recognition, that this track follows the same point as an earlier one. It may be wrong.
  std::optional<TrackId> same_as = std::nullopt;
  /// Its place in Calibration::mounted(). An id names the same point in every camera.
  std::size_t camera = 0;
};

/// What all cameras see at one time.
struct Frame {
  Nanoseconds time_ns = 0;  ///< On the camera's clock.
  std::vector<Observation> observations;
};

using StateCovariance = Eigen::Matrix<double, StateIndex::kSize, StateIndex::kSize>;
using PoseCovariance = Eigen::Matrix<double, 6, 6>;  ///< Position, then rotation, as in ROS.

/// A state to start from, and how well it is known.
struct InitialState {
  ImuState state;
  StateCovariance covariance = StateCovariance::Zero();
};

struct Landmark {
  TrackId id = 0;
  Eigen::Vector3d p_world = Eigen::Vector3d::Zero();
};

/// CPU time of the calling thread, by stage of a frame.
struct StageTimes {
  double feedback_ms = 0;     ///< Taking the backend's result and giving it work.
  double propagation_ms = 0;  ///< IMU integration and its update.
  double sightings_ms = 0;    ///< Linearizing and gating the observations of landmarks; verifying loops.
  double tracks_ms = 0;       ///< Triangulating and gating tracks.
  double update_ms = 0;       ///< The visual update.
  double window_ms = 0;       ///< Marginalizing and retiring states; transitions.
};

/// What the system did with one frame.
struct FrameSummary {
  ImuState state;  ///< The causal estimate.
  Mode mode = Mode::kExploration;
  bool keyframe = false;
  bool at_rest = false;      ///< A zero-velocity update was made.
  bool loop_closed = false;  ///< A loop was verified and handed to the backend.
  bool backend_started = false;
  bool feedback = false;       ///< The backend's result was taken.
  bool in_loaded_map = false;  ///< The pose is in the frame of a loaded map.
  int local_sightings = 0;     ///< Observations used of landmarks in the window.
  int map_sightings = 0;       ///< Observations used of landmarks that have left it.
  int tracks = 0;              ///< Tracks used as pose constraints or to make landmarks.
  int rejected = 0;            ///< Observations and tracks that failed their gate.
  std::size_t nonzeros = 0;    ///< Of the whole factor.
  double flops = 0;            ///< Counted work of the frontend.
  double frontend_ms = 0;      ///< CPU time of the calling thread.
  StageTimes stages;
  bool turn_only = false;  ///< The image showed no parallax although the rig moved, so it measured the turn alone.
  /// Of position in m and rotation in rad, from VisualInertialSlam::live_covariance().
  Eigen::Matrix<double, 6, 1> pose_sigmas = Eigen::Matrix<double, 6, 1>::Zero();
  int segment = 0;            ///< One more after each new start that follows a loss.
  StampedPose odometry = {};  ///< The pose in the frame of VisualInertialSlam::odometry_pose().
};

}  // namespace rise
