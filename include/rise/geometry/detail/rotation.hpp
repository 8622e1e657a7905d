#pragma once

/// @file
/// The rotation group: exponential, logarithm and their Jacobians.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

namespace rise::detail {

inline constexpr double kPi = 3.14159265358979323846;

/// Below this squared angle the closed forms cancel, and their series are exact to rounding.
inline constexpr double kSeriesSquaredAngle = 1e-4;

/// `skew(a) b = a x b`.
inline Eigen::Matrix3d skew(const Eigen::Vector3d& vector) {
  Eigen::Matrix3d matrix;
  matrix << 0, -vector.z(), vector.y(), vector.z(), 0, -vector.x(), -vector.y(), vector.x(), 0;
  return matrix;
}

/// A quaternion's x, y, z and w, in double or in numbers that carry derivatives.
template <typename Scalar>
using QuaternionCoefficients = Eigen::Matrix<Scalar, 4, 1>;

/// `q = (sin(a / 2) v / a, cos(a / 2))` with `a = |v|`. The series keeps derivatives finite at zero.
template <typename Scalar>
QuaternionCoefficients<Scalar> quaternion_exp(const Eigen::Matrix<Scalar, 3, 1>& v) {
  using std::cos, std::sin, std::sqrt;
  const Scalar squared = v.x() * v.x() + v.y() * v.y() + v.z() * v.z();
  Scalar real = 1 - squared / 8 + squared * squared / 384;
  Scalar scale = 0.5 - squared / 48 + squared * squared / 3840;
  if (squared >= kSeriesSquaredAngle) {
    const Scalar angle = sqrt(squared);
    real = cos(angle / 2);
    scale = sin(angle / 2) / angle;
  }
  return {scale * v.x(), scale * v.y(), scale * v.z(), real};
}

template <typename Scalar>
Eigen::Matrix<Scalar, 3, 1> quaternion_log(const QuaternionCoefficients<Scalar>& q) {
  using std::abs, std::atan2, std::sqrt;
  const Scalar squared_sine = q.x() * q.x() + q.y() * q.y() + q.z() * q.z();
  const Scalar cosine = abs(q.w());
  Scalar scale = squared_sine < 1e-20 ? 2 / cosine : 2 * atan2(sqrt(squared_sine), cosine) / sqrt(squared_sine);
  if (q.w() < 0) scale = -scale;
  return {scale * q.x(), scale * q.y(), scale * q.z()};
}

/// The rotation by `|rotation_rad|` about `rotation_rad`.
inline Eigen::Quaterniond rotation_exp(const Eigen::Vector3d& rotation_rad) {
  return Eigen::Quaterniond(quaternion_exp(rotation_rad));
}

/// The inverse of rotation_exp(), with an angle of at most pi.
inline Eigen::Vector3d rotation_log(const Eigen::Quaterniond& rotation) { return quaternion_log(rotation.coeffs()); }

/// `exp(v + d) = exp(left_jacobian(v) d) exp(v)` to first order in d.
inline Eigen::Matrix3d left_jacobian(const Eigen::Vector3d& rotation_rad) {
  const double squared = rotation_rad.squaredNorm();
  double first = 0.5 - squared / 24 + squared * squared / 720;
  double second = 1.0 / 6 - squared / 120 + squared * squared / 5040;
  if (squared >= kSeriesSquaredAngle) {
    const double angle = std::sqrt(squared);
    const double half_sine = std::sin(angle / 2);
    first = 2 * half_sine * half_sine / squared;
    second = (angle - std::sin(angle)) / (squared * angle);
  }
  const Eigen::Matrix3d cross = skew(rotation_rad);
  return Eigen::Matrix3d::Identity() + first * cross + second * cross * cross;
}

/// `log(exp(d) exp(v)) = v + inverse_left_jacobian(v) d` to first order in d, for angles up to pi.
inline Eigen::Matrix3d inverse_left_jacobian(const Eigen::Vector3d& rotation_rad) {
  const double squared = rotation_rad.squaredNorm();
  double second = 1.0 / 12 + squared / 720 + squared * squared / 30240;
  if (squared >= kSeriesSquaredAngle) {
    const double half_angle = std::sqrt(squared) / 2;
    second = (1 - half_angle * std::cos(half_angle) / std::sin(half_angle)) / squared;
  }
  const Eigen::Matrix3d cross = skew(rotation_rad);
  return Eigen::Matrix3d::Identity() - 0.5 * cross + second * cross * cross;
}

/// The turn about the vertical that is nearest to `rotation`.
inline Eigen::Quaterniond yaw_part(const Eigen::Quaterniond& rotation) {
  const Eigen::Quaterniond yaw(rotation.w(), 0, 0, rotation.z());
  return yaw.squaredNorm() > 1e-20 ? yaw.normalized() : Eigen::Quaterniond::Identity();
}

}  // namespace rise::detail
