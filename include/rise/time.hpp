#pragma once

#include <cstdint>

namespace rise {

/// Sensor time.
using Nanoseconds = std::int64_t;

constexpr double to_seconds(Nanoseconds duration_ns) { return 1e-9 * static_cast<double>(duration_ns); }

constexpr Nanoseconds to_nanoseconds(double duration_s) {
  return static_cast<Nanoseconds>(1e9 * duration_s + (duration_s < 0 ? -0.5 : 0.5));
}

}  // namespace rise
