#pragma once

/// @file
/// Numbers to and from text, the same under every locale.

#include <array>
#include <charconv>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <locale>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>

#include "rise/io/detail/text/text.hpp"
#include "rise/time.hpp"

namespace rise::io::detail {

/// All of `text` as a `Number`, in C's notation.
template <typename Number>
std::optional<Number> parse_plain(std::string_view text) {
  Number value{};
  const char* const end = text.data() + text.size();
  const std::from_chars_result result = std::from_chars(text.data(), end, value);
  if (result.ec != std::errc() || result.ptr != end) return std::nullopt;
  return value;
}

#ifndef __cpp_lib_to_chars
template <>
inline std::optional<double> parse_plain<double>(std::string_view text) {
  std::istringstream stream{std::string(text)};
  stream.imbue(std::locale::classic());
  double value = 0;
  if (!(stream >> value) || !stream.eof()) return std::nullopt;
  return value;
}
#endif

/// Also takes a plus sign and a decimal comma. The result may be infinite or NaN.
inline std::optional<double> parse_number(std::string_view text) {
  if (const std::optional<double> value = parse_plain<double>(text)) return value;
  if (starts_with(text, "+") && !starts_with(text, "+-")) text.remove_prefix(1);
  std::string plain(text);
  replace_all(plain, ",", ".");
  return parse_plain<double>(plain);
}

/// A number as it was written, `digits * 10^exponent`. A double cannot hold a stamp's 19 digits.
struct Decimal {
  bool negative = false;
  bool scientific = false;
  std::uint64_t digits = 0;
  int exponent = 0;

  /// The value times `10^power`, rounded, if it fits.
  std::optional<std::int64_t> scaled(int power) const {
    constexpr std::uint64_t kMax = std::numeric_limits<std::int64_t>::max();
    std::uint64_t value = digits;
    for (int shift = exponent + power; shift > 0 && value != 0; --shift) {
      if (value > kMax / 10) return std::nullopt;
      value *= 10;
    }
    for (int shift = exponent + power; shift < 0 && value != 0; ++shift) {
      value = value / 10 + (shift == -1 && value % 10 >= 5 ? 1 : 0);
    }
    if (value > kMax) return std::nullopt;
    return negative ? -static_cast<std::int64_t>(value) : static_cast<std::int64_t>(value);
  }

  bool is_whole() const {
    std::uint64_t value = digits;
    for (int shift = exponent; shift < 0 && value != 0; ++shift, value /= 10) {
      if (value % 10 != 0) return false;
    }
    return true;
  }
};

inline std::optional<Decimal> parse_decimal(std::string_view text) {
  constexpr std::uint64_t kRoomForADigit = std::numeric_limits<std::uint64_t>::max() / 10;
  Decimal decimal;
  decimal.negative = starts_with(text, "-");
  if (decimal.negative || starts_with(text, "+")) text.remove_prefix(1);
  bool after_mark = false;
  bool has_digit = false;
  for (; !text.empty() && text.front() != 'e' && text.front() != 'E'; text.remove_prefix(1)) {
    const char character = text.front();
    if (is_digit(character)) {
      has_digit = true;
      const bool kept = decimal.digits < kRoomForADigit;
      if (kept) decimal.digits = 10 * decimal.digits + static_cast<std::uint64_t>(character - '0');
      decimal.exponent += (kept ? 0 : 1) - (after_mark ? 1 : 0);
    } else if ((character == '.' || character == ',') && !after_mark) {
      after_mark = true;
    } else {
      return std::nullopt;
    }
  }
  if (!has_digit) return std::nullopt;
  if (!text.empty()) {
    text.remove_prefix(starts_with(text.substr(1), "+") ? 2 : 1);
    const std::optional<std::int16_t> exponent = parse_plain<std::int16_t>(text);
    if (!exponent) return std::nullopt;
    decimal.scientific = true;
    decimal.exponent += *exponent;
  }
  return decimal;
}

/// Text that reads back as exactly `value`.
inline std::string format_exact(double value) {
#ifdef __cpp_lib_to_chars
  std::array<char, 32> buffer{};
  return {buffer.data(), std::to_chars(buffer.data(), buffer.data() + buffer.size(), value).ptr};
#else
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream.precision(std::numeric_limits<double>::max_digits10);
  stream << value;
  return stream.str();
#endif
}

/// YAML 1.1, which PyYAML reads, takes `2e-05` for a string.
inline std::string yaml_number(double value) {
  std::string text = format_exact(value);
  const std::size_t exponent = text.find('e');
  if (exponent != std::string::npos && text.find('.') == std::string::npos) text.insert(exponent, ".0");
  return text;
}

inline std::string format_fixed(double value, int decimals) {
#ifdef __cpp_lib_to_chars
  std::array<char, 48> buffer{};
  const std::to_chars_result result =
      std::to_chars(buffer.data(), buffer.data() + buffer.size(), value, std::chars_format::fixed, decimals);
  return result.ec == std::errc() ? std::string(buffer.data(), result.ptr) : format_exact(value);
#else
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream.precision(decimals);
  stream << std::fixed << value;
  return stream.str();
#endif
}

/// Seconds with nine decimals, so that no nanosecond is lost.
inline std::string format_seconds(Nanoseconds time_ns) {
  const std::lldiv_t parts = std::lldiv(time_ns, 1'000'000'000);
  const std::string fraction = std::to_string(std::llabs(parts.rem));
  return (time_ns < 0 ? "-" : "") + std::to_string(std::llabs(parts.quot)) + '.' +
         std::string(9 - fraction.size(), '0') + fraction;
}

}  // namespace rise::io::detail
