#pragma once

/// @file
/// Tells the files that this library wrote, in any release, from a user's own. Only the former may be replaced.

#include <algorithm>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>
#include <system_error>

#include "rise/error.hpp"
#include "rise/io/detail/text/text.hpp"

namespace rise::io::detail {

inline constexpr std::string_view kMapMagic = "\x89RISEMAP";
inline constexpr std::string_view kLandmarksStart = "ply\nformat ascii 1.0\ncomment RISE-SLAM";
inline constexpr std::string_view kCameraFileStart = "sensor_type: camera\nT_BS:\n  cols: 4\n  rows: 4\n  data: [";
inline constexpr std::string_view kChainFileStart = "# Cameras of RISE-SLAM\n";

/// Whether replacing `path` would lose something. A device or a pipe is only written to.
inline bool holds_data(const std::filesystem::path& path) {
  std::error_code error;
  return std::filesystem::is_regular_file(path, error) && std::filesystem::file_size(path, error) != 0;
}

inline std::string start_of_file(const std::filesystem::path& path) {
  std::string start(512, '\0');
  if (!holds_data(path)) return "";
  std::ifstream file(path, std::ios::binary);
  start.resize(static_cast<std::size_t>(file.read(start.data(), static_cast<std::streamsize>(start.size())).gcount()));
  return start;
}

[[noreturn]] inline void refuse_to_replace(const std::filesystem::path& path) {
  throw InputError(path.string() +
                   " was not written by this program, so it is not replaced: move it, or write elsewhere");
}

/// Every file that the library writes at this place starts with `start`.
inline void require_replaceable(const std::filesystem::path& path, std::string_view start) {
  if (holds_data(path) && !starts_with(start_of_file(path), start)) refuse_to_replace(path);
}

/// Whether the first line has eight numbers with nine decimals each.
inline bool starts_as_own_trajectory(const std::filesystem::path& path) {
  const std::string start = start_of_file(path);
  std::string shape;
  bool in_decimals = false;
  for (const char character : start.substr(0, start.find('\n'))) {
    in_decimals = character == '.' || (in_decimals && is_digit(character));
    if (in_decimals || (!is_digit(character) && character != '-')) shape += is_digit(character) ? '0' : character;
  }
  std::string expected = ".000000000";
  for (int number = 1; number < 8; ++number) expected += " .000000000";
  return shape == expected;
}

inline void require_replaceable_results(const std::filesystem::path& folder) {
  require_replaceable(folder / "frames.csv", "timestamp_ns,mode,");
  require_replaceable(folder / "covariance.csv", "#timestamp [ns],x_x,x_y,");
  require_replaceable(folder / "map.ply", kLandmarksStart);
  require_replaceable(folder / "options_used.yaml", "# Options of RISE-SLAM");
  if (!starts_with(start_of_file(folder / "calibration_estimated.yaml"), kChainFileStart)) {
    require_replaceable(folder / "calibration_estimated.yaml", kCameraFileStart);
  }
  require_replaceable(folder / "report.html",
                      "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
                      "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none';");
  // The TUM format has no room for a mark, so a run's other files must vouch for these.
  const bool has_run = holds_data(folder / "frames.csv") || holds_data(folder / "options_used.yaml");
  for (const char* name : {"trajectory.txt", "trajectory_final.txt", "trajectory_odometry.txt"}) {
    if (holds_data(folder / name) && !(has_run && starts_as_own_trajectory(folder / name))) {
      refuse_to_replace(folder / name);
    }
  }
}

}  // namespace rise::io::detail
