#pragma once

/// @file
/// A smooth motion of the IMU, with exact derivatives.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/vi/types.hpp"

namespace rise::sim {
namespace detail {

/// The longest path, a day. It keeps a mistaken unit of time from filling the memory.
inline constexpr double kMaxDurationS = 86400;

}  // namespace detail

/// A pose and the derivatives that an IMU senses.
struct Motion : StampedPose {
  Eigen::Vector3d v_world_imu = Eigen::Vector3d::Zero();     ///< Velocity.
  Eigen::Vector3d a_world_imu = Eigen::Vector3d::Zero();     ///< Acceleration, without gravity.
  Eigen::Vector3d rate_imu_rad_s = Eigen::Vector3d::Zero();  ///< Angular velocity, in the IMU's frame.
};

/// A twice differentiable path: a cubic spline through the positions, and a normalized one through the quaternions.
class Path {
 public:
  /// The path through `poses`. It passes through each exactly, so thin out noisy poses first: their noise would
  /// become acceleration.
  /// @throws InputError unless there are two or more finite poses, in increasing time and at most 90 degrees apart.
  explicit Path(const std::vector<StampedPose>& poses) {
    if (poses.size() < 2) throw InputError("simulator: a path needs 2 poses, but got " + std::to_string(poses.size()));
    knots_.reserve(poses.size());
    for (const StampedPose& pose : poses) append(pose);
    rise::detail::require_within("simulator: the path's duration in seconds", duration_s(), 0, detail::kMaxDurationS);
    fit();
  }

  /// A path is never empty, so a move copies.
  Path(const Path&) = default;
  Path& operator=(const Path&) = default;  ///< Likewise.
  ~Path() = default;

  /// The path through `pose_at(t)`, taken every 20 ms from 0 to `duration_s`. The poses' own stamps are ignored.
  static Path from_function(double duration_s, const std::function<StampedPose(double)>& pose_at) {
    constexpr Nanoseconds kSpacingNs = 20'000'000;
    rise::detail::require_within("simulator: the path's duration in seconds", duration_s, 1e-3, detail::kMaxDurationS);
    const Nanoseconds last_ns = to_nanoseconds(duration_s);
    std::vector<StampedPose> poses;
    const auto add_pose = [&](Nanoseconds time_ns) {
      poses.push_back(pose_at(to_seconds(time_ns)));
      poses.back().time_ns = time_ns;
    };
    add_pose(0);
    for (Nanoseconds time_ns = kSpacingNs; time_ns < last_ns - kSpacingNs / 2; time_ns += kSpacingNs) add_pose(time_ns);
    add_pose(last_ns);
    return Path(poses);
  }

  /// The time of the first pose.
  Nanoseconds start_ns() const { return knots_.front().time_ns; }
  /// The time of the last pose.
  Nanoseconds end_ns() const { return knots_.back().time_ns; }
  /// From the first pose to the last.
  double duration_s() const { return to_seconds(end_ns() - start_ns()); }

  /// The smallest box that holds the positions which the path was made from.
  Eigen::AlignedBox3d bounds() const {
    Eigen::AlignedBox3d box;
    for (const Knot& knot : knots_) box.extend(Eigen::Vector3d(knot.value.tail<3>()));
    return box;
  }

  /// The motion at `time_ns`. @throws InputError if that is before start_ns() or after end_ns().
  Motion at(Nanoseconds time_ns) const {
    if (time_ns < start_ns() || time_ns > end_ns()) {
      throw InputError("simulator: " + std::to_string(time_ns) + " ns is outside the path, which runs from " +
                       std::to_string(start_ns()) + " to " + std::to_string(end_ns()) + " ns");
    }
    const auto next = std::upper_bound(knots_.begin() + 1, knots_.end() - 1, time_ns,
                                       [](Nanoseconds time, const Knot& knot) { return time < knot.time_ns; });
    const Knot& from = *(next - 1);
    const double h = to_seconds(next->time_ns - from.time_ns);
    const double t = to_seconds(time_ns - from.time_ns);
    const Coordinates third = (next->second - from.second) / h;
    const Coordinates slope = (next->value - from.value) / h - h / 6 * (2 * from.second + next->second);
    const Coordinates value = from.value + t * (slope + t / 2 * (from.second + t / 3 * third));
    const Coordinates first = slope + t * (from.second + t / 2 * third);

    Motion motion;
    motion.time_ns = time_ns;
    motion.p_world_imu = value.tail<3>();
    motion.v_world_imu = first.tail<3>();
    motion.a_world_imu = from.second.tail<3>() + t * third.tail<3>();
    // The rotation s / |s| turns at 2 vec(s* ds/dt) / |s|^2: the change of the length lands in the scalar part.
    const Eigen::Quaterniond s(value.data());
    motion.q_world_imu = s.normalized();
    motion.rate_imu_rad_s = 2 / s.squaredNorm() * (s.conjugate() * Eigen::Quaterniond(first.data())).vec();
    return motion;
  }

 private:
  using Coordinates = Eigen::Matrix<double, 7, 1>;  // The quaternion's x, y, z and w, then the position.

  struct Knot {
    Nanoseconds time_ns;
    Coordinates value;
    Coordinates second;  // The second derivative.
  };

  void append(const StampedPose& pose) {
    const auto refuse = [&](const std::string& cause) {
      throw InputError("simulator: pose " + std::to_string(knots_.size()) + " of the path " + cause);
    };
    Knot knot{pose.time_ns, Coordinates::Zero(), Coordinates::Zero()};
    knot.value.head<4>() = pose.q_world_imu.coeffs().normalized();
    knot.value.tail<3>() = pose.p_world_imu;
    if (!knot.value.allFinite()) refuse("is not finite");
    if (std::abs(pose.q_world_imu.norm() - 1) > 0.01) refuse("has a quaternion that is not of unit length");
    if (!knots_.empty()) {
      if (knot.time_ns <= end_ns()) refuse("is not later than the one before");
      const double half_angle_cosine = knot.value.head<4>().dot(knots_.back().value.head<4>());
      if (std::abs(half_angle_cosine) < 0.707) refuse("is over 90 degrees from the one before; add poses between them");
      if (half_angle_cosine < 0) knot.value.head<4>() *= -1;
    }
    knots_.push_back(knot);
  }

  // Solves for the second derivatives M that make the first ones continuous, with h the spacing and d the chord's
  // slope:
  //   h[i-1] M[i-1] + 2 (h[i-1] + h[i]) M[i] + h[i] M[i+1] = 6 (d[i] - d[i-1]).
  // The outer pieces are parabolas, so that a path can start and end in mid-turn.
  void fit() {
    const std::size_t last = knots_.size() - 1;
    if (last == 1) return;
    std::vector<double> upper(last, -1.0);  // After elimination, row i reads M[i] + upper[i] M[i+1] = knots_[i].second.
    for (std::size_t i = 1; i < last; ++i) {
      const double before_s = to_seconds(knots_[i].time_ns - knots_[i - 1].time_ns);
      const double after_s = to_seconds(knots_[i + 1].time_ns - knots_[i].time_ns);
      const Coordinates bend =
          (knots_[i + 1].value - knots_[i].value) / after_s - (knots_[i].value - knots_[i - 1].value) / before_s;
      const double pivot = 2 * (before_s + after_s) - before_s * upper[i - 1];
      upper[i] = after_s / pivot;
      knots_[i].second = (6 * bend - before_s * knots_[i - 1].second) / pivot;
    }
    knots_[last].second = knots_[last - 1].second / (1 + upper[last - 1]);
    for (std::size_t i = last; i-- > 0;) knots_[i].second -= upper[i] * knots_[i + 1].second;
  }

  std::vector<Knot> knots_;
};

}  // namespace rise::sim
