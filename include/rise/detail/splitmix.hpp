#pragma once

/// @file
/// SplitMix64 (Steele, Lea and Flood, 2014), as a generator of random bits and as a hash.

#include <cstdint>

namespace rise::detail {

/// What the generator adds to its state before each output.
inline constexpr std::uint64_t kSplitMixIncrement = 0x9e3779b97f4a7c15U;

/// The output for a state. It is a bijection in which each input bit affects every output bit.
constexpr std::uint64_t splitmix_output(std::uint64_t state) {
  state = (state ^ (state >> 30U)) * 0xbf58476d1ce4e5b9U;
  state = (state ^ (state >> 27U)) * 0x94d049bb133111ebU;
  return state ^ (state >> 31U);
}

}  // namespace rise::detail
