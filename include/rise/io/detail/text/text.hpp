#pragma once

/// @file
/// Small string helpers for parsers and their messages. None depends on the locale.

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <string>
#include <string_view>
#include <vector>

namespace rise::io::detail {

constexpr bool is_blank(char character) { return character == ' ' || character == '\t'; }

constexpr bool is_digit(char character) { return character >= '0' && character <= '9'; }

constexpr bool starts_with(std::string_view text, std::string_view prefix) {
  // The first character settles most calls, of which a table makes several for each field.
  return prefix.empty() || (!text.empty() && text.front() == prefix.front() && text.substr(0, prefix.size()) == prefix);
}

constexpr bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

constexpr std::string_view trim(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

inline std::string lowercase(std::string_view text) {
  std::string result(text);
  for (char& character : result) {
    if (character >= 'A' && character <= 'Z') character = static_cast<char>(character - 'A' + 'a');
  }
  return result;
}

inline void replace_all(std::string& text, std::string_view from, std::string_view to) {
  std::string result;
  std::size_t done = 0;
  for (std::size_t at = text.find(from); at != std::string::npos; at = text.find(from, done)) {
    result.append(text, done, at - done).append(to);
    done = at + from.size();
  }
  if (done > 0) text = result.append(text, done);
}

/// A piece of input, fit for a message: in quotes, short, and without characters that would steer a terminal.
inline std::string excerpt(std::string_view text) {
  constexpr std::size_t kMaxLength = 60;
  std::string result = "'";
  for (const char character : text.substr(0, kMaxLength)) {
    result += character >= ' ' && character <= '~' ? character : '?';
  }
  return result + (text.size() > kMaxLength ? "...'" : "'");
}

/// The Levenshtein distance.
inline std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), std::size_t{0});
  for (const char character : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t substitution = diagonal + (character == to[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({substitution, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

inline bool is_misspelling(std::string_view written, std::string_view known) {
  return written != known && edit_distance(lowercase(written), lowercase(known)) <= known.size() / 5;
}

/// The candidate that `name` most likely misspells or cuts short; empty if none is near.
inline std::string closest_name(std::string_view name, const std::vector<std::string>& candidates) {
  const std::string wanted = lowercase(name);
  std::string closest;
  std::size_t smallest = std::max<std::size_t>(2, wanted.size() / 3) + 1;
  for (const std::string& candidate : candidates) {
    const std::string known = lowercase(candidate);
    std::size_t distance = edit_distance(wanted, known);
    if (wanted.size() >= 4 && contains(known, wanted)) distance = std::min<std::size_t>(distance, 2);
    if (distance < smallest) {
      smallest = distance;
      closest = candidate;
    }
  }
  return closest;
}

}  // namespace rise::io::detail
