#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/geometry/detail/scalars.hpp"
#include "rise/geometry/manifold.hpp"
#include "rise/geometry/rotation3.hpp"

namespace rise {

/// SE(3). `T_a_b * p_b` gives `p_a`. A tangent is a translation, then a rotation vector in radians.
/// The scalar is double, or a Dual inside a residual; the two may be mixed.
template <typename Scalar>
class BasicPose3 {
 public:
  using Point = Eigen::Matrix<Scalar, 3, 1>;
  using Tangent = Eigen::Matrix<Scalar, 6, 1>;
  using Jacobian = Eigen::Matrix<double, 6, 6>;

  /// The identity.
  BasicPose3() : translation_(Scalar(0), Scalar(0), Scalar(0)) {}

  BasicPose3(const BasicRotation3<Scalar>& rotation, const Point& translation)
      : rotation_(rotation), translation_(translation) {}

  /// @throws InputError unless its linear part is a rotation.
  explicit BasicPose3(const Eigen::Isometry3d& T)
      : rotation_(Eigen::Matrix3d(T.linear())), translation_(T.translation().template cast<Scalar>()) {}

  /// For the tangent (v, w), the translation is `v + b w x v + c w x (w x v)`, with `a = |w|`,
  /// `b = (1 - cos(a)) / a^2` and `c = (a - sin(a)) / a^3`.
  static BasicPose3 exp(const Tangent& tangent) {
    const Point w = tangent.template tail<3>();
    const Screw screw(w);
    return {BasicRotation3<Scalar>::exp(w), twisted(tangent.template head<3>(), w, screw.b, screw.c)};
  }

  Tangent log() const {
    const Point w = rotation_.log();
    const Screw screw(w);
    const Scalar second =
        screw.squared < Screw::kSeries
            ? 1.0 / 12 + screw.squared * (1.0 / 720 + screw.squared * (1.0 / 30240 + screw.squared / 1209600))
            : (1 - (1 - screw.squared * screw.c) / (2 * screw.b)) / screw.squared;
    const Point v = twisted(translation_, w, Scalar(-0.5), second);
    return {v(0), v(1), v(2), w(0), w(1), w(2)};
  }

  const BasicRotation3<Scalar>& rotation() const { return rotation_; }
  const Point& translation() const { return translation_; }

  BasicPose3 inverse() const { return {rotation_.inverse(), -(rotation_.inverse() * translation_)}; }

  template <typename Other>
  BasicPose3<detail::Product<Scalar, Other>> operator*(const BasicPose3<Other>& other) const {
    return {rotation_ * other.rotation(), *this * other.translation()};
  }

  template <typename Derived>
  auto operator*(const Eigen::MatrixBase<Derived>& point) const {
    return (rotation_ * point + translation_).eval();
  }

  Eigen::Isometry3d isometry() const {
    Eigen::Isometry3d T = Eigen::Isometry3d::Identity();
    T.linear() = rotation_.matrix();
    T.translation() = translation_;
    return T;
  }

  /// `T exp(d) = exp(adjoint() d) T`.
  Jacobian adjoint() const {
    const Eigen::Matrix3d R = rotation_.matrix();
    return block_triangle(R, detail::skew(translation_) * R);
  }

  /// `exp(v + d) = exp(left_jacobian(v) d) exp(v)` to first order in d. The right Jacobian is that of `-v`.
  static Jacobian left_jacobian(const Eigen::Matrix<double, 6, 1>& tangent) {
    return block_triangle(detail::left_jacobian(tangent.tail<3>()), coupling(tangent));
  }

  /// `log(exp(d) exp(v)) = v + inverse_left_jacobian(v) d` to first order in d.
  static Jacobian inverse_left_jacobian(const Eigen::Matrix<double, 6, 1>& tangent) {
    const Eigen::Matrix3d inverse = detail::inverse_left_jacobian(tangent.tail<3>());
    return block_triangle(inverse, -inverse * coupling(tangent) * inverse);
  }

 private:
  /// The coefficients b and c of exp().
  struct Screw {
    static constexpr double kSeries = 1e-2;  ///< The derivatives of b and c cancel sooner than they do.

    explicit Screw(const Point& w) : squared(w(0) * w(0) + w(1) * w(1) + w(2) * w(2)) {
      using std::sin, std::sqrt;
      if (squared < kSeries) {
        b = 0.5 - squared * (1.0 / 24 - squared * (1.0 / 720 - squared / 40320));
        c = 1.0 / 6 - squared * (1.0 / 120 - squared * (1.0 / 5040 - squared / 362880));
      } else {
        const Scalar angle = sqrt(squared);
        const Scalar half_sine = sin(angle / 2);
        b = 2 * half_sine * half_sine / squared;
        c = (angle - sin(angle)) / (squared * angle);
      }
    }

    Scalar squared, b, c;
  };

  static Point twisted(const Point& v, const Point& w, const Scalar& first, const Scalar& second) {
    const Point once = detail::cross(w, v);
    return v + first * once + second * detail::cross(w, once);
  }

  static Jacobian block_triangle(const Eigen::Matrix3d& diagonal, const Eigen::Matrix3d& corner) {
    Jacobian result = Jacobian::Zero();
    result.topLeftCorner<3, 3>() = result.bottomRightCorner<3, 3>() = diagonal;
    result.topRightCorner<3, 3>() = corner;
    return result;
  }

  /// The corner of the left Jacobian is the derivative of the rotation's, `I + b W + c W^2`, in the direction v.
  static Eigen::Matrix3d coupling(const Eigen::Matrix<double, 6, 1>& tangent) {
    const Screw s(tangent.tail<3>());
    const bool is_small = s.squared < Screw::kSeries;
    const double b_rate =
        is_small ? -1.0 / 12 + s.squared * (1.0 / 180 - s.squared / 6720) : (1 - s.squared * s.c - 2 * s.b) / s.squared;
    const double c_rate =
        is_small ? -1.0 / 60 + s.squared * (1.0 / 1260 - s.squared / 60480) : (s.b - 3 * s.c) / s.squared;
    const Eigen::Matrix3d V = detail::skew(tangent.head<3>());
    const Eigen::Matrix3d W = detail::skew(tangent.tail<3>());
    const Eigen::Matrix3d WV = W * V;
    return s.b * V + s.c * (WV + WV.transpose()) +
           tangent.head<3>().dot(tangent.tail<3>()) * (b_rate * W + c_rate * W * W);
  }

  BasicRotation3<Scalar> rotation_;
  Point translation_;
};

using Pose3 = BasicPose3<double>;

/// The error is that of the position, then that of the rotation, both in the fixed frame, as in ROS. Corrections are
/// kept as for Pose2.
template <typename Scalar>
struct Manifold<BasicPose3<Scalar>> {
  static constexpr int kDimension = 6;
  static constexpr bool kTakesDuals = true;

  template <typename Other>
  static BasicPose3<detail::Product<Scalar, Other>> plus(const BasicPose3<Scalar>& x,
                                                         const Eigen::Matrix<Other, 6, 1>& error) {
    return {BasicRotation3<Other>::exp(error.template tail<3>()) * x.rotation(),
            x.translation() + error.template head<3>()};
  }
  template <typename Other>
  static Eigen::Matrix<detail::Product<Scalar, Other>, 6, 1> minus(const BasicPose3<Scalar>& y,
                                                                   const BasicPose3<Other>& x) {
    const auto moved = (y.translation() - x.translation()).eval();
    const auto turned = (y.rotation() * x.rotation().inverse()).log();
    return {moved(0), moved(1), moved(2), turned(0), turned(1), turned(2)};
  }
  static Pose3 correct(const Pose3& nominal, const Pose3::Tangent& delta) { return Pose3::exp(delta) * nominal; }
  static Pose3::Jacobian correction_jacobian(const Pose3& corrected, const Pose3::Tangent& delta) {
    Pose3::Jacobian jacobian = Pose3::left_jacobian(delta);
    jacobian.topRightCorner<3, 3>() -= detail::skew(corrected.translation()) * jacobian.bottomRightCorner<3, 3>();
    return jacobian;
  }
};

}  // namespace rise
