#pragma once

/// @file
/// Statistics that a few wrong values do not move.

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::detail {

/// The value that `share` of them lie below. Reorders `values`, which is not empty.
inline double quantile(std::vector<double>& values, double share) {
  const auto chosen = values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), chosen, values.end());
  return *chosen;
}

inline double median(std::vector<double>& values) { return quantile(values, 0.5); }

/// The weight that turns least squares into the Cauchy loss `scale^2 log(1 + error^2 / scale^2)`.
inline double cauchy_weight(double squared_error, double scale) { return 1 / (1 + squared_error / (scale * scale)); }

}  // namespace rise::detail
