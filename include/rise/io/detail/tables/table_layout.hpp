#pragma once

/// @file
/// Works out how a table is written: its delimiter, which line is the header, and where each column is.

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"

namespace rise::io::detail {

struct Column {
  std::string_view name;     ///< For messages.
  std::string_view aliases;  ///< What headers call it, each as by header_key() and between bars.
};

inline constexpr Column kTimeColumn{"timestamp",
                                    "|timestamp|time|t|stamp|timestampns|timens|timestamps|times|seconds|"};

/// What a reader expects. The first column is the stamp.
struct TableFormat {
  std::vector<Column> columns;
  std::size_t required_columns = 0;  ///< The columns after these may be absent.
  bool rows_share_stamps = false;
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
    for (end = begin; end < line.size() && (quoted || !is_delimiter(line[end])); ++end) {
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

/// A header in lowercase, without units in brackets, comment marks, and the punctuation inside names.
inline std::string header_key(std::string_view header) {
  std::string key;
  int depth = 0;
  for (const char character : lowercase(header)) {
    if (character == '[' || character == '(') ++depth;
    if (depth == 0 && !contains("#%_-./", std::string_view(&character, 1))) key += character;
    if ((character == ']' || character == ')') && depth > 0) --depth;
  }
  return key;
}

struct Header {
  static constexpr std::size_t kAbsent = std::string::npos;

  std::string line;
  std::size_t line_number = 0;
  char delimiter = ',';
  std::size_t field_count = 0;
  std::size_t known_names = 0;
  std::vector<std::size_t> field_of_column;
  std::optional<std::size_t> repeated_column;

  /// Of two lines above a table, the header is the one with more known names, or else more fields.
  bool is_better_than(const Header& other) const {
    return known_names != other.known_names ? known_names > other.known_names : field_count > other.field_count;
  }
};

inline Header parse_header(std::string_view line, std::size_t line_number, const TableFormat& format) {
  const std::string key = header_key(line);
  Header best;
  Fields fields;
  for (const char delimiter : kDelimiters) {
    split_fields(key, delimiter, fields);
    Header header{std::string(line), line_number, delimiter, fields.size(), 0, {}, {}};
    header.field_of_column.assign(format.columns.size(), Header::kAbsent);
    for (std::size_t field = 0; field < fields.size(); ++field) {
      std::string alias = '|' + std::string(fields[field]) + '|';
      replace_all(alias, " ", "");
      for (std::size_t column = 0; column < format.columns.size(); ++column) {
        if (!contains(format.columns[column].aliases, alias)) continue;
        if (header.field_of_column[column] != Header::kAbsent) {
          header.repeated_column = column;
        } else {
          header.field_of_column[column] = field;
          ++header.known_names;
        }
      }
    }
    // Spaces split any sentence, so they count only where they bring out names.
    if (delimiter == ' ' ? header.known_names > best.known_names : header.is_better_than(best)) best = header;
  }
  return best;
}

/// Under a header that names its columns, one field that starts with a digit makes a line a row, and not a row of
/// units.
inline bool is_row_under(const Header& header, std::string_view line) {
  Fields fields;
  split_fields(line, header.delimiter, fields);
  return header.known_names >= 2 && fields.size() == header.field_count &&
         std::any_of(fields.begin(), fields.end(),
                     [](std::string_view field) { return !field.empty() && is_digit(field[0]); });
}

/// The power of ten that takes the unit which a header gives its stamps to nanoseconds.
inline std::optional<int> stamp_power_of_header(std::string_view line) {
  std::string header = lowercase(line);
  replace_all(header, "(", "[");
  replace_all(header, ")", "]");
  if (contains(header, "[ns]")) return 0;
  if (contains(header, "[us]") || contains(header, "[\xC2\xB5s]")) return 3;
  if (contains(header, "[ms]")) return 6;
  if (contains(header, "[s]") || contains(header, "[sec]")) return 9;
  return std::nullopt;
}

}  // namespace rise::io::detail
