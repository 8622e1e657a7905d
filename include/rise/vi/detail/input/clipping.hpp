#pragma once

/// @file
/// Readings at the end of a sensor's range, as in a knock or a hard landing. The true value lay somewhere beyond.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>

#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// Sensors come with ranges that double from the smallest: 2 g, and 250 degrees a second.
inline constexpr double kSmallestAccelRangeMS2 = 2 * 9.80665;
inline constexpr double kSmallestGyroRangeRadS = 4.3633;

/// The largest clipped value of a reading, or zero. A large value is clipped if it repeats its neighbour's, or is one
/// of the usual ranges.
inline double clipped_value(const Eigen::Vector3d& reading, const Eigen::Vector3d& neighbour, double smallest_range) {
  constexpr double kSameShare = 1e-5;
  constexpr double kRangeOctaves = 0.002;  // Drivers differ in the last bit, and in their value of g.
  double largest = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const double size = std::abs(reading[axis]);
    if (size < 0.9 * smallest_range) continue;
    if (std::abs(reading[axis] - neighbour[axis]) < kSameShare * size ||
        std::abs(std::remainder(std::log2(size / smallest_range), 1.0)) < kRangeOctaves) {
      largest = std::max(largest, size);
    }
  }
  return largest;
}

inline bool is_clipped(const ImuSample& sample, const ImuSample& neighbour) {
  return clipped_value(sample.accel_m_s2, neighbour.accel_m_s2, kSmallestAccelRangeMS2) > 0 ||
         clipped_value(sample.gyro_rad_s, neighbour.gyro_rad_s, kSmallestGyroRangeRadS) > 0;
}

/// `noise`, raised so that over `duration_s` it covers what the raw `samples` may have lost.
inline ImuNoise with_clipping(ImuNoise noise, Span<ImuSample> samples, double duration_s) {
  // The sigma of what is lost, as a share of the range: a knock is sharp, and a turn is not.
  constexpr double kAccelExcess = 1.5;
  constexpr double kGyroExcess = 0.3;
  double lost_m_s = 0;
  double lost_rad = 0;
  for (std::size_t index = 1; index < samples.size(); ++index) {
    const ImuSample& before = samples[index - 1];
    const ImuSample& sample = samples[index];
    const double step_s = to_seconds(sample.time_ns - before.time_ns);
    lost_m_s += step_s * kAccelExcess * clipped_value(sample.accel_m_s2, before.accel_m_s2, kSmallestAccelRangeMS2);
    lost_rad += step_s * kGyroExcess * clipped_value(sample.gyro_rad_s, before.gyro_rad_s, kSmallestGyroRangeRadS);
  }
  if (lost_m_s > 0) noise.accel_density = std::hypot(noise.accel_density, lost_m_s / std::sqrt(duration_s));
  if (lost_rad > 0) noise.gyro_density = std::hypot(noise.gyro_density, lost_rad / std::sqrt(duration_s));
  return noise;
}

}  // namespace rise::detail
