#pragma once

/// @file
/// Error messages with numbers in them, the same under any locale.

#include <iomanip>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>

#include "rise/error.hpp"
#include "rise/time.hpp"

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

/// Refuses a value that is not `valid`. `allowed` ends the sentence "it must be".
template <typename Value, typename... Parts>
void require_that(bool valid, std::string_view name, Value value, const Parts&... allowed) {
  if (!valid) throw InputError(compose_message(name, " is ", value, "; it must be ", allowed...));
}

/// Refuses a value outside the range, as NaN always is.
template <typename Value>
void require_within(std::string_view name, Value value, double lowest, double highest) {
  const auto number = static_cast<double>(value);
  require_that(number >= lowest && number <= highest, name, value, lowest, " to ", highest);
}

}  // namespace rise::detail
