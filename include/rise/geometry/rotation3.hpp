#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

#include "rise/error.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/geometry/detail/scalars.hpp"
#include "rise/geometry/manifold.hpp"

namespace rise {

/// SO(3), as a Hamilton quaternion. `R_a_b * p_b` gives `p_a`. A tangent is a rotation vector in radians.
/// The scalar is double, or a Dual inside a residual; the two may be mixed.
template <typename Scalar>
class BasicRotation3 {
 public:
  using Tangent = Eigen::Matrix<Scalar, 3, 1>;

  /// The identity.
  BasicRotation3() : q_(Scalar(0), Scalar(0), Scalar(0), Scalar(1)) {}

  /// @throws InputError unless the quaternion's length is within 1% of one.
  explicit BasicRotation3(const Eigen::Quaterniond& q) : q_(q.normalized().coeffs().template cast<Scalar>()) {
    if (!(std::abs(q.norm() - 1) <= 0.01)) throw InputError("a rotation's quaternion is not of unit length");
  }

  /// @throws InputError unless the matrix is a rotation to three digits.
  explicit BasicRotation3(const Eigen::Matrix3d& R) : BasicRotation3(checked_quaternion(R)) {}

  static BasicRotation3 exp(const Tangent& rotation_rad) {
    return BasicRotation3(detail::quaternion_exp(rotation_rad), {});
  }

  /// Its angle is at most pi.
  Tangent log() const { return detail::quaternion_log(q_); }

  BasicRotation3 inverse() const { return BasicRotation3({-q_.x(), -q_.y(), -q_.z(), q_.w()}, {}); }

  template <typename Other>
  BasicRotation3<detail::Product<Scalar, Other>> operator*(const BasicRotation3<Other>& other) const {
    const auto& a = q_;
    const auto& b = other.q_;
    detail::QuaternionCoefficients<detail::Product<Scalar, Other>> q(
        a.w() * b.x() + a.x() * b.w() + a.y() * b.z() - a.z() * b.y(),
        a.w() * b.y() + a.y() * b.w() + a.z() * b.x() - a.x() * b.z(),
        a.w() * b.z() + a.z() * b.w() + a.x() * b.y() - a.y() * b.x(),
        a.w() * b.w() - a.x() * b.x() - a.y() * b.y() - a.z() * b.z());
    // One Newton step on the length, so that long chains do not drift.
    if constexpr (detail::kIsPlainNumber<detail::Product<Scalar, Other>>) q *= (3 - q.squaredNorm()) / 2;
    return {q, {}};
  }

  /// `p + 2 w (v x p) + 2 v x (v x p)`.
  template <typename Derived>
  auto operator*(const Eigen::MatrixBase<Derived>& point) const {
    EIGEN_STATIC_ASSERT_VECTOR_SPECIFIC_SIZE(Derived, 3)
    using Result = Eigen::Matrix<detail::Product<Scalar, typename Derived::Scalar>, 3, 1>;
    const typename Derived::PlainObject p = point;
    const Result once = detail::cross(q_, p);
    const Result twice = detail::cross(q_, once);
    Result result;
    for (int axis = 0; axis < 3; ++axis) result(axis) = p(axis) + 2 * (q_.w() * once(axis) + twice(axis));
    return result;
  }

  Eigen::Quaternion<Scalar> quaternion() const { return Eigen::Quaternion<Scalar>(q_); }
  Eigen::Matrix<Scalar, 3, 3> matrix() const { return quaternion().toRotationMatrix(); }

  /// `R exp(d) = exp(adjoint() d) R`.
  Eigen::Matrix<Scalar, 3, 3> adjoint() const { return matrix(); }

  /// `exp(v + d) = exp(left_jacobian(v) d) exp(v)` to first order in d. The right Jacobian is that of `-v`.
  static Eigen::Matrix3d left_jacobian(const Eigen::Vector3d& rotation_rad) {
    return detail::left_jacobian(rotation_rad);
  }

  /// `log(exp(d) exp(v)) = v + inverse_left_jacobian(v) d` to first order in d.
  static Eigen::Matrix3d inverse_left_jacobian(const Eigen::Vector3d& rotation_rad) {
    return detail::inverse_left_jacobian(rotation_rad);
  }

 private:
  template <typename Other>
  friend class BasicRotation3;
  struct Unchecked {};

  BasicRotation3(const detail::QuaternionCoefficients<Scalar>& q, Unchecked /*tag*/) : q_(q) {}

  static Eigen::Quaterniond checked_quaternion(const Eigen::Matrix3d& R) {
    if (!(R.isUnitary(1e-3) && R.determinant() > 0)) throw InputError("a rotation's matrix is not a rotation");
    return Eigen::Quaterniond(R);
  }

  detail::QuaternionCoefficients<Scalar> q_;
};

using Rotation3 = BasicRotation3<double>;

/// The error is about the fixed axes: `R_true = exp(error) R`.
template <typename Scalar>
struct Manifold<BasicRotation3<Scalar>> {
  static constexpr int kDimension = 3;
  static constexpr bool kTakesDuals = true;

  template <typename Other>
  static auto plus(const BasicRotation3<Scalar>& x, const Eigen::Matrix<Other, 3, 1>& error) {
    return BasicRotation3<Other>::exp(error) * x;
  }
  template <typename Other>
  static auto minus(const BasicRotation3<Scalar>& y, const BasicRotation3<Other>& x) {
    return (y * x.inverse()).log();
  }
  static Rotation3 correct(const Rotation3& nominal, const Eigen::Vector3d& delta) { return plus(nominal, delta); }
  static Eigen::Matrix3d correction_jacobian(const Rotation3& /*corrected*/, const Eigen::Vector3d& delta) {
    return Rotation3::left_jacobian(delta);
  }
};

}  // namespace rise
