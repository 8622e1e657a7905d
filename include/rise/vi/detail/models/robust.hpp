#pragma once

/// @file
/// Statistics that a few wrong values do not move.

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::detail {

/// Reorders `values`, which is not empty.
inline double median(std::vector<double>& values) {
  const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

/// The weight that turns least squares into the Cauchy loss `scale^2 log(1 + error^2 / scale^2)`.
inline double cauchy_weight(double squared_error, double scale) { return 1 / (1 + squared_error / (scale * scale)); }

}  // namespace rise::detail
