#pragma once

/// @file
/// Works out how a table is written: its delimiter, which line is the header, and where each column is.

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/io/detail/tables/column_names.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"

namespace rise::io::detail {

/// What a reader expects. The first column is the stamp.
struct TableFormat {
  std::vector<Column> columns;
  std::size_t required_columns = 0;  ///< The columns after these may be absent.
  bool rows_share_stamps = false;
  bool rows_may_be_blank = false;  ///< A row may have a stamp and then only empty fields.
};

using Fields = std::vector<std::string_view>;

/// A space stands for any run of spaces and tabs.
inline constexpr std::array<char, 5> kDelimiters = {';', '|', ',', '\t', ' '};

/// Splits a line into fields without their padding and quotes. Empty fields at the end are left out.
inline void split_fields(std::string_view line, char delimiter, Fields& fields) {
  const auto is_delimiter = [delimiter](char c) { return c == delimiter || (delimiter == ' ' && c == '\t'); };
  fields.clear();
  for (std::size_t begin = 0, end = 0; begin < line.size(); begin = end + 1) {
    bool quoted = false;
    end = begin;
    while (end < line.size() && is_digit(line[end])) ++end;
    for (; end < line.size() && (quoted || !is_delimiter(line[end])); ++end) {
      if (line[end] == '"') quoted = !quoted;
    }
    std::string_view field = trim(line.substr(begin, end - begin));
    if (field.empty() && delimiter == ' ') continue;
    // Spreadsheets are told to keep all digits by ="123" or '123.
    if (starts_with(field, "=\"")) field.remove_prefix(1);
    if (!field.empty() && (field.front() == '"' || field.front() == '\'')) {
      const bool closed = field.size() > 1 && field.back() == field.front();
      field = trim(field.substr(1, field.size() - (closed ? 2 : 1)));
    }
    fields.push_back(field);
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
}

/// The delimiter of a row of data; nothing for a title or a header. A row with a few bad fields is still a row, so that
/// it is refused and not skipped.
inline std::optional<char> delimiter_of_row(std::string_view line, const TableFormat& format) {
  std::optional<char> best;
  std::size_t most_numbers = 0;
  Fields fields;
  for (const char delimiter : kDelimiters) {
    split_fields(line, delimiter, fields);
    const auto numbers = static_cast<std::size_t>(std::count_if(
        fields.begin(), fields.end(), [](std::string_view field) { return parse_number(field).has_value(); }));
    const bool leads = !fields.empty() && parse_number(fields.front()).has_value();
    const bool is_row = numbers == fields.size() || 2 * numbers + (leads ? 1 : 0) > format.required_columns;
    if (is_row && numbers > most_numbers) {
      most_numbers = numbers;
      best = delimiter;
    }
  }
  return best;
}

/// A header without its comment mark, and with each unit in brackets joined to its name as one word.
inline std::string joined_with_units(std::string_view line) {
  line.remove_prefix(std::min(line.size(), line.find_first_not_of("#%/ \t")));
  std::string joined;
  int depth = 0;
  for (const char character : line) {
    const bool opens = character == '[' || character == '(';
    while (opens && !joined.empty() && joined.back() == ' ') joined.pop_back();
    depth += opens ? 1 : (character == ']' || character == ')') && depth > 0 ? -1 : 0;
    if (depth == 0 || std::find(kDelimiters.begin(), kDelimiters.end(), character) == kDelimiters.end()) {
      joined += character;
    }
  }
  return joined;
}

struct Header {
  static constexpr std::size_t kAbsent = std::string::npos;

  std::string line;
  std::size_t line_number = 0;
  char delimiter = ',';
  std::vector<FieldName> names;  ///< Of each field.
  std::size_t known_names = 0;
  std::vector<std::size_t> field_of_column;
  std::size_t nanoseconds_field = kAbsent;  ///< If the stamp is split, as ROS has it.
  std::optional<std::size_t> repeated_column;

  /// Of two lines above a table, the header is the one with more known names, or else more fields.
  bool is_better_than(const Header& other) const {
    return known_names != other.known_names ? known_names > other.known_names : names.size() > other.names.size();
  }
};

/// Gives the column the field that fits it best, and that field its unit.
inline void locate_column(Header& header, std::size_t column, const TableFormat& format) {
  std::vector<std::pair<std::size_t, std::string>> best;
  NameMatch::Rank best_rank = column < format.required_columns ? NameMatch::kByUnit : NameMatch::kAfterPrefix;
  for (std::size_t field = 0; field < header.names.size(); ++field) {
    const NameMatch match = match_name(header.names[field], format.columns[column]);
    if (match.rank < best_rank) continue;
    if (std::exchange(best_rank, match.rank) < match.rank) best.clear();
    best.emplace_back(field, match.unit);
  }
  if (best.empty()) return;
  if (column == 0 && best.size() == 2) {
    if (is_listed("|sec|secs|", best[1].second)) std::swap(best[0], best[1]);
    if (is_listed("|sec|secs|", best[0].second) && is_listed("|nsec|nsecs|nanosec|nanosecs|", best[1].second)) {
      header.nanoseconds_field = best[1].first;
      best.pop_back();
    }
  }
  if (best.size() > 1) header.repeated_column = column;
  header.field_of_column[column] = best.front().first;
  header.names[best.front().first].unit = best.front().second;
  ++header.known_names;
}

inline Header parse_header(std::string_view line, std::size_t line_number, const TableFormat& format) {
  const std::string joined = joined_with_units(line);
  Header best;
  Fields fields;
  for (const char delimiter : kDelimiters) {
    split_fields(joined, delimiter, fields);
    Header header{std::string(line), line_number, delimiter, {}, 0, {}, Header::kAbsent, {}};
    for (const std::string_view field : fields) header.names.push_back(parse_field_name(field));
    header.field_of_column.assign(format.columns.size(), Header::kAbsent);
    for (std::size_t column = 0; column < format.columns.size() && fields.size() > 1; ++column) {
      locate_column(header, column, format);
    }
    // Spaces split any sentence, so they count only where they bring out names.
    if (delimiter == ' ' ? header.known_names > best.known_names : header.is_better_than(best)) best = header;
  }
  return best;
}

/// Some tables have their units in a row of their own, under the names.
inline void take_row_of_units(Header& header, std::string_view line) {
  Fields fields;
  split_fields(line, header.delimiter, fields);
  if (header.known_names < 2 || fields.size() > header.names.size()) return;
  const auto is_unit = [](std::string_view field) {
    return std::any_of(kUnits.begin(), kUnits.end(),
                       [key = name_key(field)](const Unit& unit) { return is_listed(unit.spellings, key); });
  };
  if (std::count_if(fields.begin(), fields.end(), is_unit) < 3) return;
  for (std::size_t field = 0; field < fields.size(); ++field) {
    if (header.names[field].unit.empty()) header.names[field].unit = name_key(fields[field]);
  }
}

/// Under a header that names its columns, one field that starts with a digit makes a line a row, and not a row of
/// units.
inline bool is_row_under(const Header& header, std::string_view line) {
  Fields fields;
  split_fields(line, header.delimiter, fields);
  return header.known_names >= 2 && fields.size() == header.names.size() &&
         std::any_of(fields.begin(), fields.end(),
                     [](std::string_view field) { return !field.empty() && is_digit(field[0]); });
}

}  // namespace rise::io::detail
