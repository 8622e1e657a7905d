#pragma once

/// @file
/// Writes a simulated recording in the layout that open_sequence() reads.

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>

#include "rise/io/calibration_file.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/own_files.hpp"
#include "rise/io/trajectory_file.hpp"
#include "rise/linalg/span.hpp"
#include "rise/sim/recording.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {
namespace detail {

inline constexpr std::string_view kImuTableHeader =
    "#timestamp [ns],w_x [rad/s],w_y [rad/s],w_z [rad/s],a_x [m/s^2],a_y [m/s^2],a_z [m/s^2]";
inline constexpr std::string_view kTrackTableHeader = "#timestamp [ns],landmark_id,u [px],v [px]";
inline constexpr std::string_view kTruthTableHeader =
    "#timestamp [ns],p_x,p_y,p_z,q_w,q_x,q_y,q_z,v_x,v_y,v_z,bw_x,bw_y,bw_z,ba_x,ba_y,ba_z";

inline std::filesystem::path camera_folder(const std::filesystem::path& folder, std::size_t camera) {
  return folder / "mav0" / ("cam" + std::to_string(camera));
}

/// Those of the recording, and any further ones that an earlier recording left.
inline std::size_t cameras_to_replace(const std::filesystem::path& folder, std::size_t count) {
  while (starts_with(start_of_file(camera_folder(folder, count) / "sensor.yaml"), kCameraFileStart)) ++count;
  return count;
}

/// Other programs write tables with the same headers, so only the camera's sensor.yaml tells that they are ours.
inline void require_replaceable_sequence(const std::filesystem::path& folder, std::size_t cameras) {
  const auto require = [&folder](const std::filesystem::path& file, std::string_view start, std::size_t camera) {
    if (holds_data(file) && !holds_data(camera_folder(folder, camera) / "sensor.yaml")) refuse_to_replace(file);
    require_replaceable(file, start);
  };
  require_replaceable(folder / "landmarks.ply", kLandmarksStart);
  require(camera_folder(folder, 0) / "sensor.yaml", kCameraFileStart, 0);
  require(folder / "mav0" / "imu0" / "sensor.yaml", "sensor_type: imu\nT_BS:", 0);
  require(folder / "mav0" / "imu0" / "data.csv", kImuTableHeader, 0);
  for (std::size_t camera = 0; camera < cameras; ++camera) {
    require(camera_folder(folder, camera) / "sensor.yaml", kCameraFileStart, camera);
    require(camera_folder(folder, camera) / "tracks.csv", kTrackTableHeader, camera);
    require(camera_folder(folder, camera) / "data.csv", "#timestamp [ns],filename", camera);
  }
  require(folder / "mav0" / "state_groundtruth_estimate0" / "data.csv", kTruthTableHeader, 0);
}

inline void write_imu_table(const std::filesystem::path& path, Span<ImuSample> samples) {
  OutputFile file(path);
  file.write_line(kImuTableHeader);
  for (const ImuSample& sample : samples) {
    std::string line = std::to_string(sample.time_ns);
    append_fixed(line, ',', sample.gyro_rad_s, 9);
    append_fixed(line, ',', sample.accel_m_s2, 9);
    file.write_line(line);
  }
  file.close();
}

inline void write_track_table(const std::filesystem::path& path, Span<Frame> frames, std::size_t camera) {
  OutputFile file(path);
  file.write_line(kTrackTableHeader);
  for (const Frame& frame : frames) {
    for (const Observation& observation : frame.observations) {
      if (observation.camera != camera) continue;
      std::string line = std::to_string(frame.time_ns) + ',' + std::to_string(observation.id);
      append_fixed(line, ',', observation.pixel, 4);
      file.write_line(line);
    }
  }
  file.close();
}

inline void write_truth_table(const std::filesystem::path& path, Span<ImuState> states) {
  OutputFile file(path);
  file.write_line(kTruthTableHeader);
  for (const ImuState& state : states) {
    const Eigen::Quaterniond& q = state.q_world_imu;
    std::string line = std::to_string(state.time_ns);
    append_fixed(line, ',', state.p_world_imu, 9);
    append_fixed(line, ',', {q.w(), q.x(), q.y(), q.z()}, 9);
    append_fixed(line, ',', state.v_world_imu, 9);
    append_fixed(line, ',', state.gyro_bias_rad_s, 9);
    append_fixed(line, ',', state.accel_bias_m_s2, 9);
    file.write_line(line);
  }
  file.close();
}

}  // namespace detail

/// Writes `folder/mav0`, with a `camN` for each camera, and the true landmarks as `folder/landmarks.ply`. The tracks,
/// the ground truth and the landmarks are each left out if the recording has none.
/// @throws InputError, with nothing written, if that would replace a file that this library did not write.
inline void write_sequence(const std::filesystem::path& folder, const sim::Recording& recording) {
  const std::filesystem::path imu = folder / "mav0" / "imu0";
  const std::filesystem::path truth = folder / "mav0" / "state_groundtruth_estimate0";
  const Calibration& calibration = recording.calibration;
  const std::size_t replaced = detail::cameras_to_replace(folder, calibration.camera_count());
  detail::require_replaceable_sequence(folder, replaced);
  detail::create_folder(imu);
  // Tables of an earlier recording would be read as this one's.
  detail::remove_file(truth / "data.csv");
  for (std::size_t index = 0; index < replaced; ++index) {
    const std::filesystem::path camera = detail::camera_folder(folder, index);
    for (const char* table : {"data.csv", "tracks.csv"}) detail::remove_file(camera / table);
    if (index >= calibration.camera_count()) continue;
    detail::create_folder(camera);
    detail::write_file(camera / "sensor.yaml", detail::camera_yaml(calibration, index, ""));
    if (!recording.frames.empty()) detail::write_track_table(camera / "tracks.csv", recording.frames, index);
  }
  detail::write_file(imu / "sensor.yaml", detail::imu_yaml(calibration, ""));
  detail::write_imu_table(imu / "data.csv", recording.imu);
  if (!recording.landmarks.empty()) write_landmarks(folder / "landmarks.ply", recording.landmarks);
  if (recording.truth.empty()) return;
  detail::create_folder(truth);
  detail::write_truth_table(truth / "data.csv", recording.truth);
}

}  // namespace rise::io
