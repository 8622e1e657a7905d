#pragma once

/// @file
/// Options by name, and as YAML. Everything here follows the lists that the options' own headers keep.

#include <cmath>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/detail/text/yaml.hpp"
#include "rise/vi/options.hpp"
#include "rise/vision/options.hpp"

namespace rise::io {

/// All that an options file can set. The image pipeline's options are named `vision.NAME`.
struct Config {
  SlamOptions slam;              ///< Of the estimator.
  vision::VisionOptions vision;  ///< Used only with images.

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    slam.validate();
    vision.validate();
  }
};

namespace detail {

inline constexpr std::string_view kVisionPrefix = "vision.";

template <typename AnyConfig, typename Visitor>
void for_each_config_option(AnyConfig& config, Visitor&& visit) {
  for_each_option(config.slam, visit);
  vision::for_each_vision_option(config.vision, [&visit](std::string_view name, auto& value, std::string_view help) {
    visit(std::string(kVisionPrefix).append(name), value, help);
  });
}

template <typename Value>
Value parse_option(std::string_view name, std::string_view text) {
  const std::string word = lowercase(trim(text));
  std::string expected;
  if constexpr (std::is_same_v<Value, bool>) {
    if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
    if (word == "false" || word == "no" || word == "off" || word == "0") return false;
    expected = "true or false";
  } else if constexpr (std::is_same_v<Value, BackendPolicy>) {
    if (word == "once") return BackendPolicy::kOnce;
    if (word == "continuous") return BackendPolicy::kContinuous;
    expected = "once or continuous";
  } else if constexpr (std::is_integral_v<Value>) {
    const std::optional<double> number = contains(word, ",") ? std::nullopt : parse_number(word);
    const bool whole = number && *number == std::floor(*number);
    const std::optional<Value> value = whole ? parse_plain<Value>(format_fixed(*number, 0)) : std::nullopt;
    if (value) return *value;
    expected = "a whole number";
  } else {
    const std::optional<double> number = parse_number(word);
    if (number && std::isfinite(*number)) return *number;
    expected = "a finite number";
  }
  throw InputError("the option " + std::string(name) + " is " + excerpt(text) + ", but must be " + expected);
}

template <typename Value>
std::string format_option(Value value) {
  if constexpr (std::is_same_v<Value, bool>) {
    return value ? "true" : "false";
  } else if constexpr (std::is_same_v<Value, BackendPolicy>) {
    return value == BackendPolicy::kOnce ? "once" : "continuous";
  } else if constexpr (std::is_integral_v<Value>) {
    return std::to_string(value);
  } else {
    return yaml_number(value);
  }
}

}  // namespace detail

/// Sets one option from text. Ranges are left to Config::validate(), as they may depend on other options.
/// @throws InputError for a value of the wrong kind, or an unknown name, with the name that was probably meant.
inline void set_option(Config& config, std::string_view name, std::string_view value) {
  std::vector<std::string> names;
  bool found = false;
  detail::for_each_config_option(config, [&](std::string_view known, auto& option, std::string_view /*help*/) {
    names.emplace_back(known);
    if (known != name) return;
    option = detail::parse_option<std::decay_t<decltype(option)>>(name, value);
    found = true;
  });
  if (found) return;
  const std::string closest = detail::closest_name(name, names);
  throw InputError("there is no option " + detail::excerpt(name) + ". " +
                   (closest.empty() ? "rise_slam --print-options lists them" : "Did you mean '" + closest + "'?"));
}

/// The same, from `name=value`.
inline void set_option(Config& config, std::string_view assignment) {
  const std::size_t equals = assignment.find('=');
  if (equals == std::string_view::npos) {
    throw InputError(detail::excerpt(assignment) + " is not of the form name=value");
  }
  set_option(config, detail::trim(assignment.substr(0, equals)), assignment.substr(equals + 1));
}

namespace detail {

inline Config read_options(const YamlMap& file, Config config) {
  const auto set = [&config](const YamlMap& map, std::string_view prefix, const std::string& key) {
    const std::string value = map.has_map(key) ? "{...}" : map.text(key);
    try {
      set_option(config, std::string(prefix) + key, value);
    } catch (const InputError& error) {
      throw InputError(map.place_of(key) + ": " + error.what());
    }
  };
  for (const std::string& key : file.keys()) {
    if (key != "vision") {
      set(file, "", key);
      continue;
    }
    const YamlMap section = file.map(key);
    for (const std::string& name : section.keys()) set(section, kVisionPrefix, name);
  }
  return config;
}

}  // namespace detail

/// `config`, with the options that the file sets.
/// @throws InputError naming the file, the line and the cause.
inline Config read_config(const std::filesystem::path& path, Config config = {}) {
  return detail::read_options(detail::YamlMap::load(path), config);
}

/// Every option with its description, as a file that read_config() takes.
inline std::string to_yaml(const Config& config) {
  std::string yaml = "# Options of RISE-SLAM, for --config. One that is left out keeps its default.\n";
  std::string indent;
  detail::for_each_config_option(config, [&](std::string_view name, const auto& value, std::string_view help) {
    if (detail::starts_with(name, detail::kVisionPrefix)) {
      if (indent.empty()) yaml += "\n# The image pipeline.\nvision:";
      indent = "  ";
      name.remove_prefix(detail::kVisionPrefix.size());
    }
    yaml += '\n' + indent + "# " + std::string(help) + '\n';
    yaml += indent + std::string(name) + ": " + detail::format_option(value) + '\n';
  });
  return yaml;
}

}  // namespace rise::io
