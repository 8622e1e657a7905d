#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::vision::detail {

/// The value that a share of the others lie below. There is at least one, and the share is less than 1.
inline double quantile_of(std::vector<double> values, double share) {
  const auto at = values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

}  // namespace rise::vision::detail
