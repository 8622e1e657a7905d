#pragma once

/// @file
/// The simulator's check of a numeric argument.

#include "rise/error.hpp"
#include "rise/vi/message.hpp"

namespace rise::sim::detail {

/// The longest path, a day. It keeps a mistaken unit of time from filling the memory.
inline constexpr double kMaxDurationS = 86400;

/// @throws InputError unless `low <= value <= high`, which NaN never is.
inline void require_within(const char* name, double value, double low, double high) {
  if (value >= low && value <= high) return;
  throw InputError(
      rise::detail::compose_message("simulator: ", name, " is ", value, " but must be between ", low, " and ", high));
}

}  // namespace rise::sim::detail
