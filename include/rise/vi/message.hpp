#pragma once

/// @file
/// Numbers in error messages, the same under any locale.

#include <locale>
#include <sstream>
#include <string>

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

}  // namespace rise::detail
