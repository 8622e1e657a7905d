#pragma once

/// @file
/// Ready functions for Smoother::add_residual(). Each is the prediction less the measurement.

#include <Eigen/Core>
#include <cmath>
#include <type_traits>

#include "rise/geometry/pose2.hpp"
#include "rise/geometry/pose3.hpp"
#include "rise/nonlinear/dual.hpp"

namespace rise {
namespace detail {

template <typename T>
inline constexpr bool kIsVector = std::is_base_of_v<Eigen::EigenBase<T>, T>;

/// A point is its own position.
template <typename T>
const auto& position_of(const T& value) {
  if constexpr (kIsVector<T>) {
    return value;
  } else {
    return value.translation();
  }
}

template <typename A, typename B>
auto manifold_minus(const A& y, const B& x) {
  return Manifold<A>::minus(y, x);
}

}  // namespace detail

namespace residuals {

/// On one variable of any type: its error from `mean`, as Manifold::minus() gives it.
template <typename T>
auto prior(const T& mean) {
  return [mean](const auto& x) { return detail::manifold_minus(x, mean); };
}

/// On `a` and `b`: the error of `a^-1 b` from the measurement, so for poses in the frame of `a`, the position first.
/// For vectors and numbers it is that of `b - a`.
template <typename T>
auto between(const T& measured) {
  if constexpr (detail::kIsVector<T>) {
    return [measured](const auto& a, const auto& b) { return (b - a - measured).eval(); };
  } else if constexpr (std::is_arithmetic_v<T>) {
    return [measured](const auto& a, const auto& b) { return b - a - measured; };
  } else {
    return [measured](const auto& a, const auto& b) { return detail::manifold_minus(a.inverse() * b, measured); };
  }
}

/// On a pose and a point: where the point is in the pose's frame.
template <int Dimension>
auto relative_position(const Eigen::Matrix<double, Dimension, 1>& p_body_point_m) {
  return [p_body_point_m](const auto& pose, const auto& point) {
    return (pose.inverse() * point - p_body_point_m).eval();
  };
}

/// On two poses or points: their distance. It has no Jacobian where they coincide.
inline auto range(double range_m) {
  return [range_m](const auto& a, const auto& b) {
    return (detail::position_of(b) - detail::position_of(a)).norm() - range_m;
  };
}

/// On a Pose2 and a point: the angle from the pose's x axis, counterclockwise.
inline auto bearing(double bearing_rad) {
  return [toward = Pose2(0, 0, -bearing_rad)](const auto& pose, const auto& point) {
    using std::atan2;
    const auto seen = toward * (pose.inverse() * point);
    return atan2(seen.y(), seen.x());
  };
}

/// On a Pose3 and a point: two angles across the measured direction, which is in the pose's frame.
inline auto bearing(const Eigen::Vector3d& direction) {
  if (!(direction.norm() > 0 && direction.allFinite())) throw InputError("a bearing's direction is zero or not finite");
  Eigen::Matrix3d axes;
  axes.row(2) = direction.normalized();
  axes.row(0) = direction.unitOrthogonal();
  axes.row(1) = axes.row(2).cross(axes.row(0));
  // Stereographic, so that a point behind is no solution.
  return [toward = Rotation3(axes)](const auto& pose, const auto& point) {
    const auto seen = toward * (pose.inverse() * point);
    return (seen.template head<2>() * (2 / (seen.norm() + seen.z()))).eval();
  };
}

/// On a Pose2 and a point: the range, then the bearing.
inline auto range_bearing(double range_m, double bearing_rad) {
  return [distance = range(range_m), angle = bearing(bearing_rad)](const auto& pose, const auto& point) {
    return Eigen::Matrix<decltype(angle(pose, point)), 2, 1>(distance(pose, point), angle(pose, point));
  };
}

/// On a pose: the position in the world of an antenna that is fixed to it. For a point, use prior().
template <int Dimension>
auto position_fix(
    const Eigen::Matrix<double, Dimension, 1>& p_world_antenna_m,
    const Eigen::Matrix<double, Dimension, 1>& p_body_antenna_m = Eigen::Matrix<double, Dimension, 1>::Zero()) {
  return [p_world_antenna_m, p_body_antenna_m](const auto& pose) {
    return (pose * p_body_antenna_m - p_world_antenna_m).eval();
  };
}

/// A camera without distortion, which looks along z.
struct Pinhole {
  Eigen::Vector2d focal_px = Eigen::Vector2d::Ones();
  Eigen::Vector2d centre_px = Eigen::Vector2d::Zero();
  Pose3 T_body_camera = {};
};

/// On a body's Pose3 and a point: the undistorted pixel. A point that strays beside or behind the camera gets a large
/// error that stays finite.
inline auto reprojection(const Eigen::Vector2d& pixel, const Pinhole& camera) {
  return [offset = Eigen::Vector2d(camera.centre_px - pixel), focal_px = camera.focal_px,
          T_camera_body = camera.T_body_camera.inverse()](const auto& pose, const auto& point) {
    constexpr double kLeastCosine = 0.01;
    const auto seen = T_camera_body * (pose.inverse() * point);
    const auto least_depth = kLeastCosine * seen.norm();
    const auto depth = seen.z() > least_depth ? seen.z() : least_depth;
    return (seen.template head<2>().cwiseProduct(focal_px) / depth + offset).eval();
  };
}

}  // namespace residuals
}  // namespace rise
