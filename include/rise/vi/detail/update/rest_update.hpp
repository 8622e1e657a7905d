#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Zero-velocity updates, for when the camera stands still or turns on the spot and so can make no landmarks.
///
/// Keyframes some tenths of a second apart are compared. If a rotation alone explains how the pixels moved, and the IMU
/// does not object, the camera stayed where it was. Looking back like this keeps a lift-off from passing for rest.
template <typename Scalar>
class RestUpdate {
 public:
  /// Call it at keyframes. Returns whether it added rows to `z`.
  bool collect(SlamState<Scalar>& state, int sightings, Measurement<Scalar>& z) {
    if (!state.options.zero_velocity_updates || sightings >= kSightingsThatHold) {
      reference_.reset();
      return false;
    }
    bool at_rest = false;
    if (reference_ && *reference_ >= state.oldest_view) {
      const Nanoseconds since_ns =
          state.current.estimate.time_ns - state.records->keyframes[*reference_].origin.time_ns;
      if (to_seconds(since_ns) < kSpanS && *reference_ > state.oldest_view) return false;
      at_rest = test(state, z);
    }
    reference_ = state.newest_keyframe();
    index_.clear();
    bearings_.clear();
    for (const Track& track : state.tracks) {
      const std::optional<Eigen::Vector3d> bearing =
          track.visible ? state.rig.camera().unproject(track.pixel) : std::nullopt;
      if (!bearing) continue;
      bearings_.push_back(*bearing);
      index_.set(track.id, static_cast<int>(bearings_.size()) - 1);
    }
    return at_rest;
  }

 private:
  struct Pair {
    Eigen::Vector3d first_bearing;
    Eigen::Vector2d last_pixel;
  };

  static constexpr int kSightingsThatHold = 10;  ///< With this many, the landmarks hold the pose better.
  static constexpr double kSpanS = 0.55;
  static constexpr std::size_t kFewestPairs = 6;

  /// Noise in both images gives a median squared residual of 4 ln 2 sigma^2. This allows half as much again.
  static constexpr double kLargestMedian = 4.2;

  bool test(SlamState<Scalar>& state, Measurement<Scalar>& z) {
    pairs_.clear();
    for (const Track& track : state.tracks) {
      const int index = track.visible ? index_.find(track.id) : KeyMap::kAbsent;
      if (index != KeyMap::kAbsent) pairs_.push_back({bearings_[static_cast<std::size_t>(index)], track.pixel});
    }
    if (pairs_.size() < kFewestPairs) return false;
    const View& first = state.view_of(*reference_);
    const View& last = state.view_of(state.newest_keyframe());
    Eigen::Quaterniond q_last_first(last.R_camera_world * first.R_camera_world.transpose());
    double misfit = 1e6;
    for (int iteration = 0; iteration < 4; ++iteration) misfit = refine(state.rig, misfit, q_last_first);
    if (misfit > kLargestMedian) return false;

    const RestInterval rest{*reference_, state.newest_keyframe(), q_last_first.conjugate()};
    add_rest_rows(z, rest, first, last, state.rig);
    if (!state.passes(z, chi_square_gate(6))) {
      z.remove_last_group();
      return false;
    }
    if (state.logs_measurements()) state.records->rests.push_back(rest);
    return true;
  }

  /// One robust Gauss-Newton step on the rotation. Returns the median squared residual before it.
  double refine(const Rig& rig, double last_median, Eigen::Quaterniond& q_last_first) {
    Eigen::Matrix3d information = Eigen::Matrix3d::Identity();
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
    squares_.clear();
    for (const Pair& pair : pairs_) {
      const Eigen::Vector3d bearing = q_last_first * pair.first_bearing;
      Eigen::Matrix<double, 2, 3> by_bearing;
      const std::optional<Eigen::Vector2d> predicted = rig.camera().project(bearing, &by_bearing);
      const Eigen::Vector2d residual =
          rig.inverse_sigma() * (pair.last_pixel - predicted.value_or(Eigen::Vector2d(1e6, 1e6)));
      squares_.push_back(residual.squaredNorm());
      if (!predicted) continue;
      const Eigen::Matrix<double, 2, 3> H = -rig.inverse_sigma() * by_bearing * skew(bearing);
      const double weight = 1 / (1 + squares_.back() / std::min(4 * last_median + 1, 100.0));
      information += weight * H.transpose() * H;
      gradient += weight * H.transpose() * residual;
    }
    q_last_first = (rotation_exp(information.inverse() * gradient) * q_last_first).normalized();
    return median(squares_);
  }

  std::optional<std::size_t> reference_;  ///< The keyframe that the bearings are from.
  KeyMap index_;
  std::vector<Eigen::Vector3d> bearings_;
  std::vector<Pair> pairs_;
  std::vector<double> squares_;
};

}  // namespace rise::detail
