#pragma once

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/geometry/detail/scalars.hpp"
#include "rise/geometry/manifold.hpp"

namespace rise {

/// SE(2). `T_a_b * p_b` gives `p_a`. A tangent is a translation, then an angle in radians.
/// The scalar is double, or a Dual inside a residual; the two may be mixed.
template <typename Scalar>
class BasicPose2 {
 public:
  using Point = Eigen::Matrix<Scalar, 2, 1>;
  using Tangent = Eigen::Matrix<Scalar, 3, 1>;

  /// The identity.
  BasicPose2() : BasicPose2(Point(Scalar(0), Scalar(0)), Point(Scalar(1), Scalar(0)), {}) {}

  BasicPose2(const Scalar& x, const Scalar& y, const Scalar& angle_rad) : translation_(x, y) {
    using std::cos, std::sin;
    heading_ = Point(cos(angle_rad), sin(angle_rad));
  }

  explicit BasicPose2(const Eigen::Isometry2d& T) : BasicPose2(T(0, 2), T(1, 2), std::atan2(T(1, 0), T(0, 0))) {}

  /// The end of an arc: the translation is `(s I + c S) v`, with S a quarter turn, `s = sin(a) / a` and
  /// `c = (1 - cos(a)) / a`.
  static BasicPose2 exp(const Tangent& tangent) {
    const Point arc = arc_coefficients(tangent(2));
    const Point translation = turned(arc, tangent);
    return {translation.x(), translation.y(), tangent(2)};
  }

  Tangent log() const {
    const Scalar angle = angle_rad();
    const Point arc = arc_coefficients(angle);
    const Scalar squared = arc.x() * arc.x() + arc.y() * arc.y();
    const Point straight = turned(Point(arc.x() / squared, -arc.y() / squared), translation_);
    return {straight.x(), straight.y(), angle};
  }

  const Point& translation() const { return translation_; }

  /// From -pi to pi.
  Scalar angle_rad() const {
    using std::atan2;
    return atan2(heading_.y(), heading_.x());
  }

  BasicPose2 inverse() const {
    const Point back(heading_.x(), -heading_.y());
    return {-turned(back, translation_), back, {}};
  }

  template <typename Other>
  BasicPose2<detail::Product<Scalar, Other>> operator*(const BasicPose2<Other>& other) const {
    auto heading = turned(heading_, other.heading_);
    // One Newton step on the length, so that long chains do not drift.
    if constexpr (detail::kIsPlainNumber<detail::Product<Scalar, Other>>) heading *= (3 - heading.squaredNorm()) / 2;
    return {*this * other.translation_, heading, {}};
  }

  template <typename Derived>
  auto operator*(const Eigen::MatrixBase<Derived>& point) const {
    EIGEN_STATIC_ASSERT_VECTOR_SPECIFIC_SIZE(Derived, 2)
    return (turned(heading_, point.eval()) + translation_).eval();
  }

  Eigen::Isometry2d isometry() const {
    Eigen::Isometry2d T = Eigen::Isometry2d::Identity();
    T.linear() = adjoint().template topLeftCorner<2, 2>();
    T.translation() = translation_;
    return T;
  }

  /// `T exp(d) = exp(adjoint() d) T`.
  Eigen::Matrix3d adjoint() const {
    return Eigen::Matrix3d{
        {heading_.x(), -heading_.y(), translation_.y()}, {heading_.y(), heading_.x(), -translation_.x()}, {0, 0, 1}};
  }

  /// `exp(v + d) = exp(left_jacobian(v) d) exp(v)` to first order in d. The right Jacobian is that of `-v`.
  static Eigen::Matrix3d left_jacobian(const Eigen::Vector3d& tangent) {
    const double angle = tangent.z();
    const Eigen::Vector2d arc = arc_coefficients(angle);
    const double squared = angle * angle;
    const Eigen::Vector2d lever =
        squared < detail::kSeriesSquaredAngle
            ? Eigen::Vector2d(angle / 6 * (1 - squared / 20), squared / 24 - squared * squared / 720 - 0.5)
            : Eigen::Vector2d((1 - arc.x()) / angle, -arc.y() / angle);
    const Eigen::Vector2d by_angle = turned(lever, tangent);
    return Eigen::Matrix3d{{arc.x(), -arc.y(), by_angle.x()}, {arc.y(), arc.x(), by_angle.y()}, {0, 0, 1}};
  }

  /// `log(exp(d) exp(v)) = v + inverse_left_jacobian(v) d` to first order in d.
  static Eigen::Matrix3d inverse_left_jacobian(const Eigen::Vector3d& tangent) {
    return left_jacobian(tangent).inverse();
  }

 private:
  template <typename Other>
  friend class BasicPose2;
  template <typename T, typename Enable>
  friend struct Manifold;
  struct Unchecked {};

  BasicPose2(const Point& translation, const Point& heading, Unchecked /*tag*/)
      : translation_(translation), heading_(heading) {}

  /// The product of two complex numbers.
  template <typename A, typename B>
  static Eigen::Matrix<detail::Product<typename A::Scalar, typename B::Scalar>, 2, 1> turned(const A& a, const B& b) {
    return {a(0) * b(0) - a(1) * b(1), a(1) * b(0) + a(0) * b(1)};
  }

  static Point arc_coefficients(const Scalar& angle) {
    using std::sin;
    const Scalar squared = angle * angle;
    if (squared < detail::kSeriesSquaredAngle) {
      return {1 - squared / 6 + squared * squared / 120, angle * (0.5 - squared / 24 + squared * squared / 720)};
    }
    const Scalar half_sine = sin(angle / 2);
    return {sin(angle) / angle, 2 * half_sine * half_sine / angle};
  }

  Point translation_;
  Point heading_;  ///< The angle's cosine and sine.
};

using Pose2 = BasicPose2<double>;

/// The error is that of the position in the fixed frame, then that of the angle.
///
/// Corrections are kept as `exp(delta) nominal`. A turn of a whole stretch of a path is then the same delta for all its
/// poses, so even a large loop closure is nearly linear.
template <typename Scalar>
struct Manifold<BasicPose2<Scalar>> {
  static constexpr int kDimension = 3;
  static constexpr bool kTakesDuals = true;

  template <typename Other>
  static BasicPose2<detail::Product<Scalar, Other>> plus(const BasicPose2<Scalar>& x,
                                                         const Eigen::Matrix<Other, 3, 1>& error) {
    const BasicPose2<Other> change(error(0), error(1), error(2));
    return {x.translation_ + change.translation_, x.turned(x.heading_, change.heading_), {}};
  }
  template <typename Other>
  static Eigen::Matrix<detail::Product<Scalar, Other>, 3, 1> minus(const BasicPose2<Scalar>& y,
                                                                   const BasicPose2<Other>& x) {
    using std::atan2;
    const auto turn = y.turned(y.heading_, typename BasicPose2<Other>::Point(x.heading_.x(), -x.heading_.y()));
    return {y.translation_.x() - x.translation_.x(), y.translation_.y() - x.translation_.y(),
            atan2(turn.y(), turn.x())};
  }
  static Pose2 correct(const Pose2& nominal, const Eigen::Vector3d& delta) { return Pose2::exp(delta) * nominal; }
  static Eigen::Matrix3d correction_jacobian(const Pose2& corrected, const Eigen::Vector3d& delta) {
    Eigen::Matrix3d jacobian = Pose2::left_jacobian(delta);
    jacobian(0, 2) -= corrected.translation().y();
    jacobian(1, 2) += corrected.translation().x();
    return jacobian;
  }
};

}  // namespace rise
