#pragma once

#include <Eigen/Core>
#include <array>
#include <cmath>

#include "rise/geometry/manifold.hpp"

namespace rise {

/// A number with its derivatives by Size variables, which is how a residual is differentiated.
///
/// Call its functions unqualified, after `using std::sin;` and the like, so that the same code serves double. Unlike
/// Eigen's AutoDiffScalar it has no expression templates, so `auto` is safe with it.
template <int Size>
struct Dual {
  double value = 0;
  std::array<double, Size> derivatives{};

  Dual() = default;

  /// A constant.
  Dual(double constant) : value(constant) {}

  /// `f(x)` from its value and its slope.
  friend Dual chain(double result, double slope, const Dual& x) {
    Dual y(result);
    for (int index = 0; index < Size; ++index) y.derivatives[index] = slope * x.derivatives[index];
    return y;
  }

  /// `f(a, b)` from its value and its slopes.
  friend Dual chain(double result, double by_a, const Dual& a, double by_b, const Dual& b) {
    Dual y(result);
    for (int index = 0; index < Size; ++index) {
      y.derivatives[index] = by_a * a.derivatives[index] + by_b * b.derivatives[index];
    }
    return y;
  }

  friend Dual operator+(const Dual& x) { return x; }
  friend Dual operator-(const Dual& x) { return chain(-x.value, -1, x); }
  friend Dual operator+(const Dual& a, const Dual& b) { return chain(a.value + b.value, 1, a, 1, b); }
  friend Dual operator+(const Dual& a, double b) { return chain(a.value + b, 1, a); }
  friend Dual operator+(double a, const Dual& b) { return b + a; }
  friend Dual operator-(const Dual& a, const Dual& b) { return chain(a.value - b.value, 1, a, -1, b); }
  friend Dual operator-(const Dual& a, double b) { return chain(a.value - b, 1, a); }
  friend Dual operator-(double a, const Dual& b) { return chain(a - b.value, -1, b); }
  friend Dual operator*(const Dual& a, const Dual& b) { return chain(a.value * b.value, b.value, a, a.value, b); }
  friend Dual operator*(const Dual& a, double b) { return chain(a.value * b, b, a); }
  friend Dual operator*(double a, const Dual& b) { return b * a; }
  friend Dual operator/(const Dual& a, const Dual& b) {
    return chain(a.value / b.value, 1 / b.value, a, -a.value / b.value / b.value, b);
  }
  friend Dual operator/(const Dual& a, double b) { return chain(a.value / b, 1 / b, a); }
  friend Dual operator/(double a, const Dual& b) { return chain(a / b.value, -a / b.value / b.value, b); }

  Dual& operator+=(const Dual& other) { return *this = *this + other; }
  Dual& operator-=(const Dual& other) { return *this = *this - other; }
  Dual& operator*=(const Dual& other) { return *this = *this * other; }
  Dual& operator/=(const Dual& other) { return *this = *this / other; }

  friend bool operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  friend bool operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  friend bool operator<=(const Dual& a, const Dual& b) { return a.value <= b.value; }
  friend bool operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }
  friend bool operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  friend bool operator!=(const Dual& a, const Dual& b) { return a.value != b.value; }

  friend Dual abs(const Dual& x) { return x.value < 0 ? -x : x; }
  friend Dual sqrt(const Dual& x) { return chain(std::sqrt(x.value), 0.5 / std::sqrt(x.value), x); }
  friend Dual exp(const Dual& x) { return chain(std::exp(x.value), std::exp(x.value), x); }
  friend Dual log(const Dual& x) { return chain(std::log(x.value), 1 / x.value, x); }
  friend Dual sin(const Dual& x) { return chain(std::sin(x.value), std::cos(x.value), x); }
  friend Dual cos(const Dual& x) { return chain(std::cos(x.value), -std::sin(x.value), x); }
  friend Dual tan(const Dual& x) { return sin(x) / cos(x); }
  friend Dual asin(const Dual& x) { return chain(std::asin(x.value), 1 / std::sqrt(1 - x.value * x.value), x); }
  friend Dual acos(const Dual& x) { return chain(std::acos(x.value), -1 / std::sqrt(1 - x.value * x.value), x); }
  friend Dual atan(const Dual& x) { return chain(std::atan(x.value), 1 / (1 + x.value * x.value), x); }
  friend Dual tanh(const Dual& x) { return chain(std::tanh(x.value), 1 / std::pow(std::cosh(x.value), 2), x); }
  friend Dual pow(const Dual& x, double power) {
    return chain(std::pow(x.value, power), power == 0 ? 0 : power * std::pow(x.value, power - 1), x);
  }
  friend Dual pow(const Dual& x, const Dual& power) { return exp(power * log(x)); }
  friend Dual hypot(const Dual& a, const Dual& b) { return sqrt(a * a + b * b); }
  friend Dual atan2(const Dual& y, const Dual& x) {
    const double squared = x.value * x.value + y.value * y.value;
    return chain(std::atan2(y.value, x.value), x.value / squared, y, -y.value / squared, x);
  }

  /// `remainder(angle, 2 pi)` wraps an angle.
  friend Dual remainder(const Dual& x, double period) { return chain(std::remainder(x.value, period), 1, x); }
  friend bool isfinite(const Dual& x) { return std::isfinite(x.value); }
};

/// So that a residual may call minus() on a variable that is a number.
template <int Size>
struct Manifold<Dual<Size>> {
  static Eigen::Matrix<Dual<Size>, 1, 1> minus(const Dual<Size>& y, const Dual<Size>& x) {
    return Eigen::Matrix<Dual<Size>, 1, 1>(y - x);
  }
};

}  // namespace rise

/// @cond
// NOLINTBEGIN(readability-identifier-naming): Eigen's names
template <int Size>
struct Eigen::NumTraits<rise::Dual<Size>> : Eigen::NumTraits<double> {
  using Real = rise::Dual<Size>;
  using NonInteger = rise::Dual<Size>;
  using Nested = rise::Dual<Size>;
  using Literal = double;
  enum { RequireInitialization = 1 };
};

template <int Size, typename Operation>
struct Eigen::ScalarBinaryOpTraits<rise::Dual<Size>, double, Operation> {
  using ReturnType = rise::Dual<Size>;
};

template <int Size, typename Operation>
struct Eigen::ScalarBinaryOpTraits<double, rise::Dual<Size>, Operation> {
  using ReturnType = rise::Dual<Size>;
};
// NOLINTEND(readability-identifier-naming)
/// @endcond
