#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <numeric>

#include "rise/vi/calibration.hpp"

namespace rise::detail {

/// Counts observations by camera.
class CameraCounts {
 public:
  void add(std::size_t camera) { ++counts_[camera]; }
  int total() const { return std::accumulate(counts_.begin(), counts_.end(), 0); }

  /// The first that has the most.
  std::size_t busiest() const {
    return static_cast<std::size_t>(std::max_element(counts_.begin(), counts_.end()) - counts_.begin());
  }

 private:
  std::array<int, Calibration::kMostCameras> counts_{};
};

}  // namespace rise::detail
