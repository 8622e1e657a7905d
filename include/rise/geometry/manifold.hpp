#pragma once

#include <Eigen/Core>

namespace rise {

/// Specialize it to make your own type a variable of a Smoother:
///
///     template <>
///     struct rise::Manifold<Heading> {
///       static constexpr int kDimension = 1;
///       static Heading plus(const Heading& x, const Eigen::Matrix<double, 1, 1>& error);
///       static Eigen::Matrix<double, 1, 1> minus(const Heading& y, const Heading& x);  // plus(x, minus(y, x)) == y
///     };
///
/// plus() defines the error to which Jacobians and covariances refer. Two things are optional:
///
/// - `static constexpr bool kTakesDuals = true` says that plus() is a template on the error's scalar, and returns the
///   type in that scalar. Automatic Jacobians are then exact, and otherwise central differences.
/// - `correct(nominal, delta)` is another retraction, in which the solver keeps the sum of a variable's corrections.
///   With it comes `correction_jacobian(corrected, delta)`, the derivative of the error at `corrected` by delta.
template <typename T, typename Enable = void>
struct Manifold;

/// A vector of fixed size.
template <typename Scalar, int Size>
struct Manifold<Eigen::Matrix<Scalar, Size, 1>> {
  static_assert(Size > 0, "a variable has a fixed size");
  static constexpr int kDimension = Size;
  static constexpr bool kTakesDuals = true;
  using Vector = Eigen::Matrix<Scalar, Size, 1>;

  template <typename Other>
  static auto plus(const Vector& x, const Eigen::Matrix<Other, Size, 1>& error) {
    return (x + error).eval();
  }
  template <typename Other>
  static auto minus(const Vector& y, const Eigen::Matrix<Other, Size, 1>& x) {
    return (y - x).eval();
  }
  static Vector correct(const Vector& nominal, const Vector& delta) { return nominal + delta; }
  static Eigen::Matrix<double, Size, Size> correction_jacobian(const Vector& /*corrected*/, const Vector& /*delta*/) {
    return Eigen::Matrix<double, Size, Size>::Identity();
  }
};

/// A number.
template <>
struct Manifold<double> {
  static constexpr int kDimension = 1;
  static constexpr bool kTakesDuals = true;

  template <typename Scalar>
  static Scalar plus(double x, const Eigen::Matrix<Scalar, 1, 1>& error) {
    return x + error(0);
  }
  static Eigen::Matrix<double, 1, 1> minus(double y, double x) { return Eigen::Matrix<double, 1, 1>(y - x); }
  static double correct(double nominal, const Eigen::Matrix<double, 1, 1>& delta) { return nominal + delta(0); }
  static Eigen::Matrix<double, 1, 1> correction_jacobian(double /*corrected*/,
                                                         const Eigen::Matrix<double, 1, 1>& /*delta*/) {
    return Eigen::Matrix<double, 1, 1>(1.0);
  }
};

/// A Manifold for a group that has `exp`, `log`, `inverse` and a product, as those of Sophus do. Its error is on the
/// right, `x exp(error)`:
///
///     template <>
///     struct rise::Manifold<Sophus::SE3d> : rise::LieGroupManifold<Sophus::SE3d, 6> {};
template <typename Group, int Dimension>
struct LieGroupManifold {
  static constexpr int kDimension = Dimension;
  using Tangent = Eigen::Matrix<double, Dimension, 1>;

  static Group plus(const Group& x, const Tangent& error) { return x * Group::exp(error); }
  static Tangent minus(const Group& y, const Group& x) { return (x.inverse() * y).log(); }
};

/// The same for a group that has `rplus`, `rminus` and a `Tangent` type of its own, as those of manif do.
template <typename Group>
struct RightPlusManifold {
  static constexpr int kDimension = Group::DoF;
  using Tangent = Eigen::Matrix<double, kDimension, 1>;

  static Group plus(const Group& x, const Tangent& error) { return x.rplus(typename Group::Tangent(error)); }
  static Tangent minus(const Group& y, const Group& x) { return y.rminus(x).coeffs(); }
};

}  // namespace rise
