#pragma once

/// @file
/// Accounts for every key of a calibration file. One that would change the result if it were in its place is refused,
/// and any other that is not used gets a warning.

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "rise/io/detail/text/text.hpp"
#include "rise/io/detail/text/yaml.hpp"

namespace rise::io::detail {

struct SensorKeys {
  std::string sensor;
  std::string entry_prefix;       ///< Of its entries in a Kalibr file.
  std::vector<std::string> keys;  ///< Every file has the first.

  bool has(const std::string& key) const { return std::find(keys.begin(), keys.end(), key) != keys.end(); }

  bool is_entry(std::string_view key) const {
    return key.size() > entry_prefix.size() && starts_with(key, entry_prefix) &&
           std::all_of(key.begin() + static_cast<std::ptrdiff_t>(entry_prefix.size()), key.end(), is_digit);
  }
};

inline SensorKeys camera_keys() {
  return {
      "camera",
      "cam",
      {"intrinsics", "camera_model", "resolution", "distortion_model", "distortion_coeffs", "distortion_coefficients",
       "T_BS", "T_cam_imu", "T_imu_cam", "T_cn_cnm1", "timeshift_cam_imu", "readout_time", "line_delay"}};
}

inline SensorKeys imu_keys() {
  return {"IMU",
          "imu",
          {"gyroscope_noise_density", "gyroscope_random_walk", "accelerometer_noise_density",
           "accelerometer_random_walk", "T_BS", "T_i_b", "time_offset", "imu_time_shift", "accelerometers",
           "gyroscopes", "Tw", "Ta", "Tg", "R_IMUtoGYRO", "R_IMUtoACC"}};
}

/// What EuRoC and Kalibr write to describe a sensor. The data itself says the same.
inline bool is_description(const std::string& key) {
  return contains("|sensor_type|comment|rate_hz|update_rate|rostopic|cam_overlaps|model|", '|' + key + '|');
}

inline bool is_about_time(const std::string& key) {
  const std::string name = lowercase(key);
  return name == "td" || contains(name, "camimu_dt") ||
         (contains(name, "time") && (contains(name, "shift") || contains(name, "offset") || contains(name, "delay")));
}

inline void warn_as_unused(const YamlMap& map, const std::string& key, std::vector<std::string>& warnings) {
  const std::string warning = map.place_of(key) + ": " + excerpt(key) + " is not a known key, and was not used";
  if (std::find(warnings.begin(), warnings.end(), warning) == warnings.end()) warnings.push_back(warning);
}

/// `entry` is the sensor's section of `file`, or else `file` itself. One file may describe both sensors.
inline void check_sensor_keys(const YamlMap& file, const YamlMap& entry, const SensorKeys& own, const SensorKeys& other,
                              std::vector<std::string>& warnings) {
  std::vector<YamlMap> sections;
  for (const std::string& key : file.keys()) {
    if ((own.is_entry(key) || other.is_entry(key)) && file.has_map(key)) sections.push_back(file.map(key));
  }
  const auto is_anchored = [&](const YamlMap& map, const std::string& key) {
    return map.is(file) && std::any_of(sections.begin(), sections.end(),
                                       [&](const YamlMap& section) { return section.refers_to(file, key); });
  };
  const auto check = [&](const YamlMap& map, bool is_sensors_own) {
    for (const std::string& key : map.keys()) {
      const bool is_others = other.has(key) && map.has(other.keys.front());
      const bool is_section = own.is_entry(key) || other.is_entry(key) || is_anchored(map, key);
      if ((own.has(key) && is_sensors_own) || is_others || is_section || is_description(key)) continue;
      if (own.has(key)) map.fail(key, "is outside the " + own.sensor + "'s entry: indent it like that entry's keys");
      for (const std::string& known : own.keys) {
        if (is_misspelling(key, known)) map.fail(key, "is not a known key. Did you mean '" + known + "'?");
      }
      if (is_about_time(key) && !map.is_zero(key)) {
        map.fail(key,
                 "is not read here. Give the offset as 'timeshift_cam_imu' in the camera's entry, in seconds, "
                 "with t_imu = t_cam + shift");
      }
      if (other.has(key) && !is_about_time(key)) map.fail(key, "belongs in the " + other.sensor + "'s entry");
      warn_as_unused(map, key, warnings);
    }
  };
  check(entry, true);
  if (!entry.is(file)) check(file, false);
}

/// Of Kalibr's `accelerometers` or `gyroscopes`.
inline void check_matrix_keys(const YamlMap& imu, const std::string& section, std::string_view known_between_bars,
                              std::vector<std::string>& warnings) {
  if (!imu.has(section)) return;
  const YamlMap map = imu.map(section);
  for (const std::string& key : map.keys()) {
    if (!contains(known_between_bars, '|' + key + '|')) warn_as_unused(map, key, warnings);
  }
}

}  // namespace rise::io::detail
