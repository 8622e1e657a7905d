#pragma once

/// @file
/// Distances between binary descriptors.

#include <bitset>
#include <cstddef>
#include <cstdint>

#include "rise/vision/place_map.hpp"

namespace rise::vision::detail {

constexpr int kDescriptorBits = 256;

inline int hamming_distance(const Descriptor& a, const Descriptor& b) {
#if defined(__POPCNT__) || defined(__aarch64__)
  std::size_t count = 0;
  for (std::size_t word = 0; word < a.size(); ++word) count += std::bitset<64>(a[word] ^ b[word]).count();
  return static_cast<int>(count);
#else
  // Without the instruction each count would be a library call. Add up the counts of the bytes of all words at once.
  std::uint64_t bytes = 0;
  for (std::size_t word = 0; word < a.size(); ++word) {
    std::uint64_t bits = a[word] ^ b[word];
    bits -= (bits >> 1U) & 0x5555555555555555U;
    bits = (bits & 0x3333333333333333U) + ((bits >> 2U) & 0x3333333333333333U);
    bytes += (bits + (bits >> 4U)) & 0x0f0f0f0f0f0f0f0fU;
  }
  const std::uint64_t pairs = (bytes & 0x00ff00ff00ff00ffU) + ((bytes >> 8U) & 0x00ff00ff00ff00ffU);
  return static_cast<int>((pairs * 0x0001000100010001U) >> 48U);
#endif
}

/// The nearest of the candidates offered, and the distance of the runner-up.
struct Nearest {
  std::size_t index = 0;
  int distance = kDescriptorBits + 1;
  int second_distance = kDescriptorBits + 1;

  void offer(std::size_t candidate, int candidate_distance) {
    if (candidate_distance < distance) {
      second_distance = distance;
      distance = candidate_distance;
      index = candidate;
    } else if (candidate_distance < second_distance) {
      second_distance = candidate_distance;
    }
  }

  /// Lowe's ratio test.
  bool is_distinct(int max_distance, double max_ratio) const {
    return distance <= max_distance && distance < max_ratio * second_distance;
  }
};

}  // namespace rise::vision::detail
