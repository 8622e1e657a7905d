#pragma once

/// @file
/// A layer over yaml-cpp that reads what OpenCV and editors write, ignores the locale, and names file, line and key in
/// every error.

#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/detail/text/yaml_documents.hpp"
#include "rise/io/limits.hpp"

namespace rise::io::detail {

/// A mapping of a YAML file, with unique keys. It has those of the mappings that it merges by `<<` too.
class YamlMap {
 public:
  static YamlMap load(const std::filesystem::path& path) { return parse(LineReader(path)); }

  static YamlMap parse(LineReader lines) {
    std::string text;
    bool has_tabs = false;
    for (std::string_view line; lines.read(line); text += '\n') {
      if (starts_with(line, "%YAML")) continue;  // OpenCV's '%YAML:1.0' is not YAML
      has_tabs = has_tabs || starts_with(line, "\t");
      for (; starts_with(line, "\t"); line.remove_prefix(1)) text += "    ";
      text += line;
      if (text.size() > kMaxYamlBytes) {
        throw InputError(lines.name() + " is larger than the limit of " + std::to_string(kMaxYamlBytes) + " bytes");
      }
    }
    try {
      require_finite_documents(text);
      YAML::Node root;
      for (const YAML::Node& document : YAML::LoadAll(text)) {
        if (document.IsNull()) continue;
        if (!root.IsNull()) throw InputError(lines.name() + " holds several YAML documents: keep one");
        root.reset(document);
      }
      return {root, lines.name()};
    } catch (const YAML::Exception& error) {
      lines.fail(static_cast<std::size_t>(error.mark.line) + 1,
                 "not valid YAML: " + excerpt(error.msg) + (has_tabs ? ". Indent with spaces, not with tabs" : ""));
    }
  }

  const std::string& file() const { return file_; }
  const std::vector<std::string>& keys() const { return keys_; }
  bool has(const std::string& key) const { return entries_.count(key) != 0; }
  bool has_map(const std::string& key) const { return has(key) && at(key).IsMap(); }
  YamlMap map(const std::string& key) const { return {at(key), file_}; }
  std::string text(const std::string& key) const { return scalar(at(key), key); }
  double number(const std::string& key) const { return to_number(at(key), key); }

  bool is_zero(const std::string& key) const {
    return at(key).IsScalar() && parse_number(trim(at(key).Scalar())) == 0.0;
  }
  bool is(const YamlMap& other) const { return node_.is(other.node_); }

  /// Whether an alias here stands for the value that `other` has under `key`.
  bool refers_to(const YamlMap& other, const std::string& key) const {
    const YAML::Node anchored = other.at(key);
    const auto is_merged = [&anchored](const YAML::Node& source) { return source.is(anchored); };
    const auto is_alias = [&](const auto& entry) { return entry.second.value.is(anchored); };
    return std::any_of(sources_.begin(), sources_.end(), is_merged) ||
           std::any_of(entries_.begin(), entries_.end(), is_alias);
  }

  /// A list or a matrix, row by row: flat, nested, or under `data` as EuRoC and OpenCV write it.
  std::vector<double> numbers(const std::string& key) const {
    constexpr std::size_t kMaxNumbers = 64;
    const YAML::Node list = has_map(key) ? map(key).at("data") : at(key);
    if (!list.IsSequence()) fail(key, "must be a list of numbers, such as [1.0, 2.0]");
    std::vector<double> values;
    for (const YAML::Node& item : list) {
      if (values.size() + item.size() > kMaxNumbers) fail(key, "has too many numbers");
      if (!item.IsSequence()) values.push_back(to_number(item, key));
      if (item.IsSequence() && item.size() != list[0].size()) fail(key, "has rows of different lengths");
      for (std::size_t i = 0; item.IsSequence() && i < item.size(); ++i) values.push_back(to_number(item[i], key));
    }
    return values;
  }

  std::vector<double> numbers(const std::string& key, std::size_t count) const {
    std::vector<double> values = numbers(key);
    if (values.size() != count) {
      fail(key, "has " + std::to_string(values.size()) + " numbers, not " + std::to_string(count));
    }
    return values;
  }

  /// For a key that may be left out, whose misspelling would otherwise go unnoticed.
  void refuse_misspelling_of(const std::string& key) const {
    if (has(key)) return;
    for (const std::string& written : keys_) {
      if (is_misspelling(written, key)) {
        fail(written, "is not a known key. Did you mean '" + key + "'?");
      }
    }
  }

  /// The file and the line of a key.
  std::string place_of(const std::string& key) const {
    return has(key) ? file_ + ", line " + std::to_string(entries_.at(key).line) : file_;
  }

  [[noreturn]] void fail(const std::string& key, const std::string& cause) const {
    throw InputError(place_of(key) + ": " + excerpt(key) + ' ' + cause);
  }

 private:
  struct Entry {
    YAML::Node value;
    int line;
  };

  YamlMap(const YAML::Node& node, std::string file) : node_(node), file_(std::move(file)) {
    if (!node_.IsNull()) add_entries(node_);
  }

  /// A mapping's own keys win over merged ones, and earlier sources over later ones.
  void add_entries(const YAML::Node& source) {
    constexpr std::size_t kMostSources = 64;
    const std::string place = file_ + ", line " + std::to_string(source.Mark().line + 1);
    if (!source.IsMap()) throw InputError(place + ": expected lines of 'key: value', with a space after the colon");
    if (sources_.size() == kMostSources) throw InputError(place + ": '<<' merges too many mappings, or itself");
    sources_.push_back(source);
    std::set<std::string> seen;
    for (const auto& entry : source) {
      const std::string key = entry.first.Scalar();
      if (!seen.insert(key).second) fail(key, "is given twice");
      if (key != "<<" && entries_.emplace(key, Entry{entry.second, entry.first.Mark().line + 1}).second) {
        keys_.push_back(key);
      }
    }
    if (seen.count("<<") == 0) return;
    const YAML::Node merged = source["<<"];
    if (!merged.IsSequence()) return add_entries(merged);
    for (const YAML::Node& item : merged) add_entries(item);
  }

  YAML::Node at(const std::string& key) const {
    refuse_misspelling_of(key);
    if (!has(key)) fail(key, keys_.empty() ? "is missing: there are no keys at all" : "is missing");
    return entries_.at(key).value;
  }

  std::string scalar(const YAML::Node& node, const std::string& key) const {
    if (!node.IsScalar()) fail(key, node.IsNull() ? "lacks a value" : "must be a single value");
    return std::string(trim(node.Scalar()));
  }

  double to_number(const YAML::Node& node, const std::string& key) const {
    const std::optional<double> value = parse_number(scalar(node, key));
    if (!value || !std::isfinite(*value)) fail(key, "holds " + excerpt(node.Scalar()) + ", not a finite number");
    return *value;
  }

  YAML::Node node_;
  std::string file_;
  std::vector<std::string> keys_;
  std::map<std::string, Entry> entries_;
  std::vector<YAML::Node> sources_;
};

}  // namespace rise::io::detail
