#pragma once

/// @file
/// Seeded random numbers that do not depend on the standard library, whose distributions differ between vendors.

#include <Eigen/Core>
#include <cmath>
#include <cstdint>

#include "rise/detail/splitmix.hpp"

namespace rise::sim {

/// A SplitMix64 generator (Steele, Lea and Flood, 2014) with the distributions that the simulator needs.
class Random {
 public:
  /// Generators that differ in `seed` or in `stream` are independent.
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0)
      : state_(rise::detail::splitmix_output(rise::detail::splitmix_output(seed) + stream)) {}

  /// 64 random bits.
  std::uint64_t bits() { return rise::detail::splitmix_output(state_ += rise::detail::kSplitMixIncrement); }

  /// Uniform between `low` and `high`.
  double uniform(double low = 0, double high = 1) {
    return low + (high - low) * 0x1p-53 * static_cast<double>(bits() >> 11);
  }

  /// Standard normal, by Marsaglia's polar method.
  double normal() {
    if (has_spare_) {
      has_spare_ = false;
      return spare_;
    }
    while (true) {
      const double x = uniform(-1, 1);
      const double y = uniform(-1, 1);
      const double squared_radius = x * x + y * y;
      if (squared_radius >= 1 || squared_radius == 0) continue;
      const double scale = std::sqrt(-2 * std::log(squared_radius) / squared_radius);
      spare_ = scale * y;
      has_spare_ = true;
      return scale * x;
    }
  }

  /// `Size` independent standard normals.
  template <int Size>
  Eigen::Matrix<double, Size, 1> normal_vector() {
    Eigen::Matrix<double, Size, 1> vector;
    for (int i = 0; i < Size; ++i) vector[i] = normal();
    return vector;
  }

 private:
  std::uint64_t state_;
  double spare_ = 0;
  bool has_spare_ = false;
};

}  // namespace rise::sim
