#pragma once

/// @file
/// Streams the rows of a table of stamped numbers, however it was saved.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/tables/table_layout.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/limits.hpp"
#include "rise/time.hpp"

namespace rise::io::detail {

/// The constructor reads a little ahead to settle the layout and the unit of the stamps. After that, whatever departs
/// from them is refused with its line. Columns are counted as in the TableFormat, wherever they stand in the file.
class TableReader {
 public:
  TableReader(LineReader lines, TableFormat format) : lines_(std::move(lines)), format_(std::move(format)) {
    read_to_first_row();
    locate_columns();
    read_units();
    settle_stamp_unit(read_ahead());
  }

  TableReader(const TableReader&) = delete;
  TableReader& operator=(const TableReader&) = delete;
  TableReader(TableReader&&) = delete;  // fields_ points into its own buffers
  TableReader& operator=(TableReader&&) = delete;
  ~TableReader() = default;

  /// Moves to the next row; false at the end.
  bool next() {
    std::string_view line;
    if (!ahead_.empty()) {
      current_ = std::move(ahead_.front());
      ahead_.pop_front();
      line = current_.text;
    } else if (!read_row(line)) {
      return false;
    }
    split_row(line);
    return true;
  }

  bool has(std::size_t column) const { return field_of_column_[column] != Header::kAbsent; }

  std::string_view text(std::size_t column) const { return fields_[field_of_column_[column]]; }

  /// Whether a field is empty or NaN, as recorders mark what they did not get.
  bool is_missing(std::size_t column) const {
    const std::optional<double> value = parse_number(text(column));
    return value ? std::isnan(*value) : is_listed("||na|n/a|#n/a|null|none|", lowercase(text(column)));
  }

  /// In SI units.
  double number(std::size_t column) const {
    const std::optional<double> value = parse_number(text(column));
    if (!value || !std::isfinite(*value * unit_in_si_[column])) fail_field(column, "a finite number");
    return *value * unit_in_si_[column];
  }

  std::uint64_t whole_number(std::size_t column) const {
    if (const std::optional<std::uint64_t> value = parse_plain<std::uint64_t>(text(column))) return *value;
    const std::optional<Decimal> decimal = parse_decimal(text(column));
    // With a positive exponent, digits have been rounded away.
    const bool exact = decimal && decimal->is_whole() && decimal->exponent <= 0;
    const std::optional<std::int64_t> value = exact ? decimal->scaled(0) : std::nullopt;
    if (!value || *value < 0) fail_field(column, "a whole number from 0 to 2^64 - 1, written in full");
    return static_cast<std::uint64_t>(*value);
  }

  Nanoseconds time_ns() const {
    const Decimal stamp = stamp_as_written();
    const std::optional<Nanoseconds> time = stamp.scaled(stamp_power_);
    if (!time || std::abs(*time) > kLatestTime) {
      fail_field(0, "a time in the unit of the first rows, before the year 2116");
    }
    // An exact stamp may be printed with an exponent too, but not one whose last digit is worth 100 s or more.
    if (stamp.scientific && stamp.exponent + stamp_power_ >= 11 && stamp.digits >= 100) fail_as_rounded(text(0));
    return *time;
  }

  /// If so, text(0) is only the stamp's whole seconds.
  bool has_split_stamps() const { return header_.nanoseconds_field != Header::kAbsent; }

  /// Whether the table looks as TUM's tools write it: no header, spaces, and eight numbers that start with seconds.
  bool has_tum_layout() const {
    return header_.names.empty() && delimiter_ == ' ' && stamp_power_ == 9 && min_fields_ == 8;
  }

  const std::string& name() const { return lines_.name(); }
  std::uintmax_t bytes_read() const { return lines_.bytes_read(); }

  /// Refuses the current row.
  [[noreturn]] void fail(const std::string& cause) const { lines_.fail(current_.number, cause); }

  [[noreturn]] void fail_as_rounded(std::string_view stamp) const {
    fail("the stamps have been rounded away, as a spreadsheet does on saving, so that different times read the same (" +
         excerpt(stamp) + "). Use the original file, or import that column as text");
  }

 private:
  /// Differences of stamps up to this size cannot overflow.
  static constexpr Nanoseconds kLatestTime = (Nanoseconds{1} << 62) - 1;

  struct Line {
    std::string text;
    std::size_t number = 0;
  };

  static bool is_empty_row(std::string_view line) {
    return line.find_first_not_of(" \t,;|\"") == std::string_view::npos;
  }

  static bool is_comment(std::string_view line) {
    if (!line.empty() && is_digit(line.front())) return false;
    for (const std::string_view spreadsheet_error : {"#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!"}) {
      if (starts_with(line, spreadsheet_error)) return false;
    }
    return starts_with(trim(line), "#") || starts_with(line, "\"#") || starts_with(line, "%") ||
           starts_with(line, "//");
  }

  void read_to_first_row() {
    std::size_t titles = 0;
    for (std::string_view line; lines_.read(line);) {
      if (is_empty_row(line)) continue;
      if (!is_comment(line)) {
        const std::optional<char> delimiter = delimiter_of_row(line, format_);
        if (delimiter || is_row_under(header_, line)) {
          delimiter_ = delimiter.value_or(header_.delimiter);
          ahead_.push_back({std::string(line), lines_.line_number()});
          return;
        }
        if (++titles > kMaxLinesAboveTable) break;
      }
      Header header = parse_header(line, lines_.line_number(), format_);
      if (header.is_better_than(header_)) {
        header_ = std::move(header);
      } else {
        take_row_of_units(header_, line);
      }
    }
    throw InputError(
        name() + " has no rows of " + column_names() +
        (titles > kMaxLinesAboveTable ? " in its first " + std::to_string(kMaxLinesAboveTable) + " lines" : ""));
  }

  /// By name if the header names all required columns; otherwise by position, unless the header says otherwise.
  void locate_columns() {
    current_.number = ahead_.front().number;
    split_fields(ahead_.front().text, delimiter_, fields_);
    const bool has_header = header_.known_names >= 2 || header_.names.size() == fields_.size();
    if (!has_header) header_ = Header();
    header_.field_of_column.resize(format_.columns.size(), Header::kAbsent);
    const std::vector<std::size_t>& named = header_.field_of_column;
    const auto required_end = named.begin() + static_cast<std::ptrdiff_t>(format_.required_columns);
    const bool by_name = std::find(named.begin(), required_end, Header::kAbsent) == required_end;
    if (header_.repeated_column) {
      lines_.fail(header_.line_number, "two columns are named " + column_name(*header_.repeated_column));
    }

    max_fields_ = has_header ? header_.names.size() : std::min(fields_.size(), format_.columns.size());
    max_fields_ = std::max(max_fields_, format_.required_columns);
    field_of_column_ = named;
    bool in_order = true;
    for (std::size_t column = 0; column < named.size(); ++column) {
      if (named[column] != Header::kAbsent && named[column] != column) in_order = false;
    }
    if (!by_name && !in_order) {
      const auto missing =
          static_cast<std::size_t>(std::find(named.begin(), required_end, Header::kAbsent) - named.begin());
      lines_.fail(header_.line_number,
                  "the header names no column " + column_name(missing) + ". Expected " + column_names());
    }
    for (std::size_t column = 0; column < named.size(); ++column) {
      const bool required = column < format_.required_columns;
      const bool taken = std::find(named.begin(), named.end(), column) != named.end();
      if (in_order && !taken && (required || !by_name || max_fields_ >= named.size())) {
        field_of_column_[column] = column;
      }
      if (!required && field_of_column_[column] >= fields_.size()) field_of_column_[column] = Header::kAbsent;
      if (has(column)) min_fields_ = std::max(min_fields_, field_of_column_[column] + 1);
    }
    if (has_split_stamps()) min_fields_ = std::max(min_fields_, header_.nanoseconds_field + 1);
  }

  FieldName field_name(std::size_t column) const {
    return field_of_column_[column] < header_.names.size() ? header_.names[field_of_column_[column]] : FieldName();
  }

  /// Also refuses a column that is taken by its position, if its name or its unit says that it is another.
  void read_units() {
    unit_in_si_.assign(format_.columns.size(), 1);
    for (std::size_t column = 1; column < format_.columns.size(); ++column) {
      const Column& wanted = format_.columns[column];
      const FieldName name = field_name(column);
      const std::string place = "column " + std::to_string(field_of_column_[column] + 1);
      const bool has_other_axis = name.key.size() > 1 && !wanted.axis.empty() && !ends_with(name.key, wanted.axis) &&
                                  contains("xyz", name.key.substr(name.key.size() - 1));
      if (has_other_axis && header_.field_of_column[column] == Header::kAbsent) {
        lines_.fail(header_.line_number, place + " is named " + excerpt(name.key) + ", where " + column_name(column) +
                                             " is expected. Name the columns " + column_names() + ", in any order");
      }
      if (wanted.quantity == Quantity::kOther || name.unit.empty()) continue;
      const std::optional<double> in_si = unit_in_si(name.unit, wanted.quantity);
      if (!in_si) {
        lines_.fail(header_.line_number, place + " has the unit " + excerpt(name.unit) + ", which is not known for " +
                                             column_name(column) + ". Name the columns " + column_names() +
                                             ", and give them in SI units");
      }
      unit_in_si_[column] = *in_si;
    }
  }

  /// Returns the stamps of the first rows, which stay queued.
  std::vector<Decimal> read_ahead() {
    constexpr std::size_t kEnoughStamps = 32;
    constexpr std::size_t kEnoughBytes = std::size_t{1} << 20;
    std::vector<Decimal> stamps;
    std::size_t distinct = 0;
    std::size_t clashes = 0;
    std::size_t bytes = 0;
    for (std::string_view line;; ahead_.push_back({std::string(line), current_.number})) {
      split_row(ahead_.back().text);
      const Decimal stamp = stamp_as_written();
      if (stamps.empty() || stamp.digits != stamps.back().digits || stamp.exponent != stamps.back().exponent) {
        ++distinct;
      } else if (ahead_.back().text != ahead_[ahead_.size() - 2].text) {
        ++clashes;
      }
      stamps.push_back(stamp);
      bytes += ahead_.back().text.size();
      if (distinct >= kEnoughStamps || bytes >= kEnoughBytes || !read_row(line)) break;
    }
    // A row that comes twice is no sign of rounding; many different rows with one stamp are.
    if (!format_.rows_share_stamps && 2 * clashes > distinct) fail_as_rounded(text(0));
    return stamps;
  }

  /// Whole numbers are nanoseconds and fractions are seconds, unless that is impossible or the header names a unit
  /// that the numbers cannot tell from those. Converted files often keep a header that says [ns].
  void settle_stamp_unit(const std::vector<Decimal>& stamps) {
    if (has_split_stamps()) return;
    const std::optional<double> declared_s = unit_in_si(field_name(0).unit, Quantity::kTime);
    if (declared_s == 1e-6 || declared_s == 1e-3) {
      stamp_power_ = declared_s == 1e-6 ? 3 : 6;
      return;
    }
    const auto fits_as_seconds = [](const Decimal& stamp) { return stamp.scaled(9).has_value(); };
    if (!std::all_of(stamps.begin(), stamps.end(), fits_as_seconds)) return;
    const bool whole = std::all_of(stamps.begin(), stamps.end(), [](const Decimal& stamp) { return stamp.is_whole(); });
    const std::int64_t span = std::abs(stamps.back().scaled(0).value_or(0) - stamps.front().scaled(0).value_or(0));
    const bool too_close_for_nanoseconds = span > 0 && span < 10'000;
    if (!whole || too_close_for_nanoseconds || (span == 0 && declared_s == 1)) stamp_power_ = 9;
  }

  bool read_row(std::string_view& line) {
    while (lines_.read(line)) {
      current_.number = lines_.line_number();
      if (!line.empty() && is_digit(line.front())) return true;
      if (!is_empty_row(line) && !is_comment(line) && line != header_.line) return true;
    }
    return false;
  }

  void split_row(std::string_view line) {
    split_fields(line, delimiter_, fields_);
    const auto separators = [&] { return static_cast<std::size_t>(std::count(line.begin(), line.end(), delimiter_)); };
    if (format_.rows_may_be_blank && fields_.size() == 1 && separators() + 1 >= min_fields_)
      fields_.resize(min_fields_);
    if (fields_.size() < min_fields_) {
      fail("the row " + excerpt(line) + " has " + std::to_string(fields_.size()) + " of " +
           std::to_string(min_fields_) + " fields. Expected " + column_names());
    }
    if (fields_.size() > max_fields_) {
      fail("the row " + excerpt(line) + " has " + std::to_string(fields_.size()) + " fields, not " +
           std::to_string(max_fields_) + ". Name further columns in the header" +
           (delimiter_ == ',' ? "; with decimal commas, separate the fields by semicolons" : ""));
    }
  }

  Decimal stamp_as_written() const {
    if (has_split_stamps()) {
      const std::optional<std::uint32_t> seconds = parse_plain<std::uint32_t>(text(0));
      const std::optional<std::uint32_t> nanoseconds = parse_plain<std::uint32_t>(fields_[header_.nanoseconds_field]);
      if (!seconds || !nanoseconds) fail_field(0, "whole seconds with whole nanoseconds beside them");
      return {false, false, *seconds * std::uint64_t{1'000'000'000} + *nanoseconds, 0};
    }
    const std::optional<Decimal> stamp = parse_decimal(text(0));
    if (!stamp) fail_field(0, "a count of nanoseconds or decimal seconds");
    return *stamp;
  }

  std::string column_name(std::size_t column) const { return std::string(format_.columns[column].name); }

  std::string column_names() const {
    std::string names = column_name(0);
    for (std::size_t column = 1; column < format_.required_columns; ++column) names += ", " + column_name(column);
    return names;
  }

  [[noreturn]] void fail_field(std::size_t column, const std::string& expected) const {
    fail(column_name(column) + " is " + (text(column).empty() ? "empty" : excerpt(text(column))) + ", not " + expected);
  }

  LineReader lines_;
  TableFormat format_;
  Header header_;
  char delimiter_ = ',';
  std::vector<std::size_t> field_of_column_;
  std::vector<double> unit_in_si_;
  std::size_t min_fields_ = 0;
  std::size_t max_fields_ = 0;
  int stamp_power_ = 0;  ///< A stamp times ten to this power is in nanoseconds.
  std::deque<Line> ahead_;
  Line current_;
  Fields fields_;
};

}  // namespace rise::io::detail
