#pragma once

/// @file
/// Quantiles of a sample, without interpolation.

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::detail {

/// The value at place `floor(share * size)` in sorted order, for a share from 0 to 1; zero if there is none. It
/// reorders `values` and does not allocate.
template <typename T>
T quantile_in_place(std::vector<T>& values, double share) {
  if (values.empty()) return T();
  const auto place = static_cast<std::size_t>(share * static_cast<double>(values.size()));
  const auto chosen = values.begin() + static_cast<std::ptrdiff_t>(std::min(place, values.size() - 1));
  std::nth_element(values.begin(), chosen, values.end());
  return *chosen;
}

/// The same on a copy.
template <typename T>
T quantile_of(std::vector<T> values, double share) {
  return quantile_in_place(values, share);
}

/// Of an even number of values, the upper of the middle two.
template <typename T>
T median_of(std::vector<T> values) {
  return quantile_in_place(values, 0.5);
}

}  // namespace rise::detail
