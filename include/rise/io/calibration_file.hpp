#pragma once

/// @file
/// Calibration files, in EuRoC's `sensor.yaml` form and in Kalibr's.

#include <filesystem>
#include <string>
#include <vector>

#include "rise/io/detail/calibration/calibration_reader.hpp"
#include "rise/io/detail/calibration/calibration_text.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::io {

/// Reads several cameras of a Kalibr chain, in the given order, and an IMU's file. The first one's time shift serves
/// all. Warnings about the files are added to `warnings`, if it is given.
/// @throws InputError naming the file, the key and the cause.
inline Calibration read_calibration(const std::filesystem::path& camera_file, const std::filesystem::path& imu_file,
                                    const std::vector<int>& cameras, std::vector<std::string>* warnings = nullptr) {
  detail::check_camera_numbers(cameras);
  std::vector<std::string> found;
  const std::vector<std::filesystem::path> camera_files(cameras.size(), camera_file);
  Calibration calibration = detail::load_rig(camera_files, cameras, imu_file, {}, found);
  if (warnings != nullptr) warnings->insert(warnings->end(), found.begin(), found.end());
  return calibration;
}

/// Reads a camera's and an IMU's file, each in either form. `camera_index` picks the camera of a Kalibr chain.
/// A line for each key that is not known is added to `warnings`, if it is given.
/// @throws InputError naming the file, the key and the cause.
inline Calibration read_calibration(const std::filesystem::path& camera_file, const std::filesystem::path& imu_file,
                                    int camera_index = 0, std::vector<std::string>* warnings = nullptr) {
  std::vector<std::string> unknown_keys;
  Calibration calibration = detail::load_rig({camera_file}, {camera_index}, imu_file, {}, unknown_keys);
  if (warnings != nullptr) warnings->insert(warnings->end(), unknown_keys.begin(), unknown_keys.end());
  return calibration;
}

/// Writes the two files in EuRoC's form, with the IMU as the body and Kalibr's key for the time offset. Several
/// cameras become the entries cam0, cam1 and so on of the one file.
inline void write_calibration(const std::filesystem::path& camera_file, const std::filesystem::path& imu_file,
                              const Calibration& calibration) {
  detail::write_file(camera_file, detail::cameras_yaml(calibration));
  detail::write_file(imu_file, detail::imu_yaml(calibration, ""));
}

}  // namespace rise::io
