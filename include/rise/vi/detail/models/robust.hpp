#pragma once

/// @file
/// Statistics that a few wrong values do not move.

#include <vector>

#include "rise/detail/quantile.hpp"

namespace rise::detail {

/// Reorders `values`.
inline double median(std::vector<double>& values) { return quantile_in_place(values, 0.5); }

/// The weight that turns least squares into the Cauchy loss `scale^2 log(1 + error^2 / scale^2)`.
inline double cauchy_weight(double squared_error, double scale) { return 1 / (1 + squared_error / (scale * scale)); }

}  // namespace rise::detail
