#pragma once

/// @file
/// Numbers in error messages, the same under any locale.

#include <iomanip>
#include <locale>
#include <sstream>
#include <string>

#include "rise/slam/mode.hpp"

namespace rise::detail {

/// Joins text and numbers, the latter with four significant digits.
template <typename... Parts>
std::string compose_message(const Parts&... parts) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text.precision(4);
  (text << ... << parts);
  return text.str();
}

/// A stamp in seconds, to the millisecond.
inline std::string format_time(Nanoseconds time_ns) {
  return compose_message(std::fixed, std::setprecision(3), to_seconds(time_ns), " s");
}

}  // namespace rise::detail
