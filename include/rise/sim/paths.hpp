#pragma once

/// @file
/// Ready-made paths. On them the IMU's x axis points where the default camera looks, and its z axis points up.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>

#include "rise/detail/message.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/sim/path.hpp"

namespace rise::sim {
namespace detail {

inline constexpr double kTurnRad = 2 * rise::detail::kPi;

/// Rises from 0 at x = 0 to 1 at x = 1, with no slope or curvature at either end.
inline double smooth_step(double x) {
  x = std::clamp(x, 0.0, 1.0);
  return x * x * x * (10 + x * (6 * x - 15));
}

/// The integral of smooth_step() from 0 to x.
inline double smooth_ramp(double x) {
  if (x <= 0) return 0;
  return x >= 1 ? x - 0.5 : x * x * x * x * (2.5 + x * (x - 3));
}

inline Eigen::Quaterniond turn_about(int axis, double angle_rad) {
  return Eigen::Quaterniond(Eigen::AngleAxisd(angle_rad, Eigen::Vector3d::Unit(axis)));
}

}  // namespace detail

/// The shape of circle_laps().
struct Circle {
  double radius_m = 3;     ///< Around the world's z axis.
  double height_m = 1.5;   ///< Above the world's origin.
  double lap_s = 30;       ///< The time for one lap.
  double disturbance = 1;  ///< Scales the sway of about 0.3 m and 7 degrees. Without it, scale is not observable.
};

/// The paper's experiment: laps of a disturbed circle, looking outward, so that each lap sees the first one's points
/// again. The periods of the sway do not divide a lap, so no two laps are the same. It starts in motion, at time 0.
inline Path circle_laps(double laps = 2, const Circle& circle = {}) {
  rise::detail::require_within("simulator: the number of laps", laps, 1e-3, 1e4);
  rise::detail::require_within("simulator: the circle's lap_s", circle.lap_s, 1, detail::kMaxDurationS);
  return Path::from_function(laps * circle.lap_s, [&circle](double time_s) {
    const auto sway = [&](double amplitude, double period_s) {
      return circle.disturbance * amplitude * std::sin(detail::kTurnRad * time_s / period_s);
    };
    const Eigen::Quaterniond q_world_outward = detail::turn_about(2, detail::kTurnRad * time_s / circle.lap_s);
    StampedPose pose;
    pose.p_world_imu = q_world_outward * Eigen::Vector3d(circle.radius_m + sway(0.3, 4.7), sway(0.2, 5.3),
                                                         circle.height_m + sway(0.3, 3.7));
    pose.q_world_imu = q_world_outward * detail::turn_about(2, sway(0.12, 7.1)) *
                       detail::turn_about(1, sway(0.1, 4.1)) * detail::turn_about(0, sway(0.15, 3.1));
    return pose;
  });
}

/// A halt on a path.
struct Stop {
  double at_s = 0;    ///< Where, in seconds along the path. At 0 the path starts at rest.
  double rest_s = 2;  ///< How long the position stays fixed.
  double ramp_s = 2;  ///< How long slowing down and speeding up each take. Longer is gentler.
  double turns = 0;   ///< Turns about the vertical while resting. A part of a turn is kept afterwards.
};

/// The same path, but slowing to a halt, resting and going on, with no jump in acceleration or jerk. Later poses come
/// `rest_s + ramp_s` later, or `rest_s + ramp_s / 2` after a stop at 0. The result starts at time 0.
/// @throws InputError if a stop that is not at 0 leaves less than `ramp_s / 2` of the path before it.
inline Path with_stop(const Path& path, const Stop& stop) {
  rise::detail::require_within("simulator: the stop's ramp_s", stop.ramp_s, 0.1, detail::kMaxDurationS);
  rise::detail::require_within("simulator: the stop's rest_s", stop.rest_s, 0, detail::kMaxDurationS);
  rise::detail::require_within("simulator: the stop's turns", stop.turns, -stop.rest_s,
                               stop.rest_s);  // At most one a second.
  if (stop.at_s != 0) {
    rise::detail::require_within("simulator: the stop's at_s", stop.at_s, stop.ramp_s / 2, path.duration_s());
  }

  const double halt_s = stop.at_s == 0 ? 0 : stop.at_s + stop.ramp_s / 2;
  const double leave_s = halt_s + stop.rest_s;
  const double remaining_s = path.duration_s() - stop.at_s;
  const double duration_s = remaining_s > 0 ? leave_s + stop.ramp_s / 2 + remaining_s : leave_s;
  return Path::from_function(duration_s, [&](double time_s) {
    const double along_s = stop.at_s + stop.ramp_s * (detail::smooth_ramp((time_s - leave_s) / stop.ramp_s) -
                                                      detail::smooth_ramp((halt_s - time_s) / stop.ramp_s));
    const Motion motion =
        path.at(std::clamp(path.start_ns() + to_nanoseconds(along_s), path.start_ns(), path.end_ns()));
    const double turns = stop.turns == 0 ? 0 : stop.turns * detail::smooth_step((time_s - halt_s) / stop.rest_s);
    return StampedPose{0, detail::turn_about(2, detail::kTurnRad * turns) * motion.q_world_imu, motion.p_world_imu};
  });
}

}  // namespace rise::sim
