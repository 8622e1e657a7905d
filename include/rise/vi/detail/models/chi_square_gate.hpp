#pragma once

/// @file
/// The chi-square distribution in Wilson and Hilferty's approximation: the cube root of `value / degrees` is normal.

#include <cmath>

namespace rise::detail {

/// The value that lies `sigmas` standard deviations above the median.
inline double chi_square_at(double degrees_of_freedom, double sigmas) {
  const double variance = 2 / (9 * degrees_of_freedom);
  const double root = 1 - variance + sigmas * std::sqrt(variance);
  return degrees_of_freedom * root * root * root;
}

/// The inverse of chi_square_at().
inline double chi_square_sigmas(double degrees_of_freedom, double value) {
  const double variance = 2 / (9 * degrees_of_freedom);
  return (std::cbrt(value / degrees_of_freedom) - 1 + variance) / std::sqrt(variance);
}

/// The value that is exceeded once in a thousand.
inline double chi_square_gate(int degrees_of_freedom) { return chi_square_at(degrees_of_freedom, 3.09); }

}  // namespace rise::detail
