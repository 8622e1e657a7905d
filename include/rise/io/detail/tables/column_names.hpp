#pragma once

/// @file
/// What the name of a column says: which quantity and axis it holds, and in which unit.

#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "rise/io/detail/text/text.hpp"

namespace rise::io::detail {

enum class Quantity { kOther, kTime, kTurnRate, kAcceleration, kLength, kSpeed };

struct Column {
  std::string_view name;   ///< For messages.
  std::string_view stems;  ///< What headers call it without its axis, each as by name_key() and between bars.
  std::string_view axis = {};
  Quantity quantity = Quantity::kOther;
};

inline constexpr Column kTimeColumn{"timestamp", "|timestamp|time|t|stamp|headerstamp|", "", Quantity::kTime};

struct Unit {
  Quantity quantity;
  std::string_view spellings;  ///< Each as by name_key() and between bars.
  double in_si;
};

inline constexpr double kDegreeRad = 3.14159265358979323846 / 180;
inline constexpr double kStandardGravityMS2 = 9.80665;

inline constexpr std::array<Unit, 17> kUnits = {
    {{Quantity::kTime, "|ns|nsec|nsecs|nanosec|nanosecs|nanos|nanoseconds|", 1e-9},
     {Quantity::kTime, "|us|usec|usecs|micros|microseconds|", 1e-6},
     {Quantity::kTime, "|ms|msec|msecs|millis|milliseconds|", 1e-3},
     {Quantity::kTime, "|s|sec|secs|seconds|", 1},
     {Quantity::kTurnRate, "|rad|rads|rads1|radsec|radps|radpers|radpersec|radianss|radianssec|radianssecond|1s|s1|",
      1},
     {Quantity::kTurnRate, "|deg|degs|degs1|degsec|degps|degpers|degpersec|degreess|degreessec|degreessecond|dps|",
      kDegreeRad},
     {Quantity::kTurnRate, "|mdps|", 1e-3 * kDegreeRad},
     {Quantity::kTurnRate, "|mrads|", 1e-3},
     {Quantity::kAcceleration, "|ms2|mss|msec2|mps2|mpss|mpers2|meterss2|", 1},
     {Quantity::kAcceleration, "|g|", kStandardGravityMS2},
     {Quantity::kAcceleration, "|mg|", 1e-3 * kStandardGravityMS2},
     {Quantity::kLength, "|m|meter|meters|metre|metres|", 1},
     {Quantity::kLength, "|cm|", 1e-2},
     {Quantity::kLength, "|mm|", 1e-3},
     {Quantity::kSpeed, "|ms|ms1|mps|msec|mpers|", 1},
     {Quantity::kSpeed, "|cms|", 1e-2},
     {Quantity::kSpeed, "|mms|", 1e-3}}};

inline bool is_listed(std::string_view between_bars, std::string_view word) {
  return contains(between_bars, '|' + std::string(word) + '|');
}

constexpr bool ends_with(std::string_view text, std::string_view ending) {
  return text.size() >= ending.size() && text.substr(text.size() - ending.size()) == ending;
}

/// One of the unit in SI units.
inline std::optional<double> unit_in_si(std::string_view unit, Quantity quantity) {
  for (const Unit& known : kUnits) {
    if (known.quantity == quantity && is_listed(known.spellings, unit)) return known.in_si;
  }
  return std::nullopt;
}

/// The letters and digits of a name in lowercase, with the signs of units spelt out.
inline std::string name_key(std::string_view name) {
  std::string spelt = lowercase(name);
  replace_all(spelt, "\xCE\xBC", "u");  // Greek mu. The others are the same in Latin-1 and at the end of UTF-8.
  replace_all(spelt, "\xB5", "u");
  replace_all(spelt, "\xB0", "deg");
  replace_all(spelt, "\xB2", "2");
  std::string key;
  for (const char character : spelt) {
    if (is_digit(character) || (character >= 'a' && character <= 'z')) key += character;
  }
  return key;
}

struct FieldName {
  std::string key;   ///< Without the unit in brackets.
  std::string unit;  ///< As by name_key().
};

inline FieldName parse_field_name(std::string_view field) {
  const std::size_t open = field.find_first_of("[(");
  if (open == std::string_view::npos) return {name_key(field), ""};
  const std::size_t close = field.find_last_of("])");
  const std::string_view after = close == std::string_view::npos || close < open ? "" : field.substr(close + 1);
  return {name_key(field.substr(0, open)) + name_key(after),
          name_key(field.substr(open, field.size() - after.size() - open))};
}

/// How well a field's name fits a column. Of two fields, the one with the higher rank is taken.
struct NameMatch {
  enum Rank { kNone, kByUnit, kAfterPrefix, kExact, kHeaderStamp };

  Rank rank = kNone;
  std::string unit = {};
};

/// `key` is without a unit.
inline NameMatch::Rank rank_of_name(std::string_view key, const Column& column) {
  constexpr std::size_t kTellingLength = 8;  // Such as `position`, which no other word ends in by chance.
  // A ROS message's own stamp is when it was measured. A time beside it is when it was recorded.
  if (column.quantity == Quantity::kTime && ends_with(key, "headerstamp")) return NameMatch::kHeaderStamp;
  if (starts_with(key, "imu")) key.remove_prefix(3);
  if (!column.axis.empty() && starts_with(key, column.axis) && is_listed(column.stems, key.substr(1))) {
    return NameMatch::kExact;
  }
  if (!ends_with(key, column.axis)) return NameMatch::kNone;
  key.remove_suffix(column.axis.size());
  if (is_listed(column.stems, key)) return NameMatch::kExact;
  if (column.quantity == Quantity::kSpeed && contains(key, "angular")) return NameMatch::kNone;
  for (std::size_t start = 1; start + kTellingLength <= key.size(); ++start) {
    if (is_listed(column.stems, key.substr(start))) return NameMatch::kAfterPrefix;
  }
  return NameMatch::kNone;
}

/// The unit may be in brackets or end the name, as in `gyro_x_dps`.
inline NameMatch match_name(const FieldName& field, const Column& column) {
  constexpr std::size_t kLongestName = 200;
  const std::string_view key = field.key;
  if (key.size() > kLongestName) return {};
  if (const NameMatch::Rank rank = rank_of_name(key, column); rank != NameMatch::kNone) return {rank, field.unit};
  for (std::size_t start = 0; start < key.size(); ++start) {
    const std::string_view unit = key.substr(start);
    if (!unit_in_si(unit, column.quantity)) continue;
    const bool is_bare_time = start == 0 && column.quantity == Quantity::kTime && unit.size() > 2;
    const NameMatch::Rank rank = is_bare_time ? NameMatch::kAfterPrefix : rank_of_name(key.substr(0, start), column);
    if (rank != NameMatch::kNone) return {rank, field.unit.empty() ? std::string(unit) : field.unit};
  }
  const bool is_inertial = column.quantity == Quantity::kTurnRate || column.quantity == Quantity::kAcceleration;
  if (is_inertial && ends_with(key, column.axis) && unit_in_si(field.unit, column.quantity)) {
    return {NameMatch::kByUnit, field.unit};
  }
  return {};
}

}  // namespace rise::io::detail
