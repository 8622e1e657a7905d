#pragma once

#include <cmath>
#include <string>

#include "rise/error.hpp"

namespace rise {
namespace detail {

/// Stirling's series. std::lgamma writes a global variable, which two threads would race on.
inline double log_gamma(double x) {
  double product = 1;
  for (; x < 16; x += 1) product *= x;  // NOLINT(cert-flp30-c,clang-analyzer-security.FloatLoopCounter)
  constexpr double kHalfLogTwoPi = 0.91893853320467274178;
  const double inverse_square = 1 / (x * x);
  const double series = (1.0 / 12 - (1.0 / 360 - inverse_square / 1260) * inverse_square) / x;
  return (x - 0.5) * std::log(x) - x + kHalfLogTwoPi + series - std::log(product);
}

/// The regularized lower incomplete gamma function, by its power series.
inline double incomplete_gamma(double a, double x) {
  double term = 1 / a;
  double sum = term;
  for (int index = 1; term > 1e-17 * sum; ++index) {
    term *= x / (a + index);
    sum += term;
  }
  return std::exp(a * std::log(x) - x - log_gamma(a) + std::log(sum));
}

}  // namespace detail

/// The value that a chi-square variable stays below with this probability: a gate, or a bound on a NEES.
inline double chi_square_quantile(double probability, double degrees_of_freedom) {
  if (!(probability >= 1e-9 && probability <= 1 - 1e-9)) {
    throw InputError("a probability is " + std::to_string(probability) + "; it must be between 1e-9 and 1 - 1e-9");
  }
  if (!(degrees_of_freedom >= 1 && degrees_of_freedom <= 1e9)) {
    throw InputError("there are " + std::to_string(degrees_of_freedom) + " degrees of freedom; give 1 to 1e9");
  }
  double low = 0;
  double high = degrees_of_freedom + 10 * std::sqrt(degrees_of_freedom) + 50;
  while (high - low > 1e-12 * high) {
    const double middle = (low + high) / 2;
    (detail::incomplete_gamma(degrees_of_freedom / 2, middle / 2) < probability ? low : high) = middle;
  }
  return high;
}

}  // namespace rise
