#pragma once

/// @file
/// A recording in the EuRoC folder layout.

#include <Eigen/Geometry>
#include <algorithm>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/calibration_file.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::io {

/// Departures from a sequence's own files.
struct SequenceOptions {
  std::filesystem::path camera_file;  ///< Calibration in place of the camera's `sensor.yaml`.
  std::filesystem::path imu_file;     ///< Calibration in place of the IMU's `sensor.yaml`.
  int camera_index = 0;               ///< Picks the folder `camN`, and the entry `camN` of a Kalibr chain.
  bool prefer_tracks = false;         ///< Where there are images too.
  /// None, or an image for each camera in use, whose black pixels are never tracked.
  std::vector<std::filesystem::path> mask_files = {};
  /// The numbers of the cameras to use together, each as `camera_index`. If it is empty, that one is used.
  std::vector<int> cameras = {};
};

/// The calibration of a recording and the places of its tables. It holds none of their rows.
struct Sequence {
  std::string name;                                    ///< Of its folder.
  Calibration calibration;                             ///< Validated.
  std::filesystem::path imu_table;                     ///< For ImuReader.
  std::filesystem::path camera_table;                  ///< The first camera's tracks, or its list of images.
  bool has_images = false;                             ///< Whether camera_table lists images.
  std::filesystem::path truth_table;                   ///< Empty without ground truth.
  std::vector<std::filesystem::path> mask_files = {};  ///< As in SequenceOptions.
  /// If it is set, it gives the samples and images for one run, and the tables are only names for messages.
  std::shared_ptr<SensorStream> stream = nullptr;
  Eigen::Isometry3d T_imu_marker = Eigen::Isometry3d::Identity();  ///< Of the frame that the ground truth follows.
  std::vector<std::string> warnings = {};                       ///< About keys of the calibration that were not used.
  std::vector<std::filesystem::path> other_camera_tables = {};  ///< One for each of Calibration::other_cameras.
  std::vector<int> cameras = {};  ///< Their numbers in the recording, the first one's included.
};

namespace detail {

inline std::filesystem::path sensors_folder(const std::filesystem::path& folder) {
  return is_folder(folder / "mav0") ? folder / "mav0" : folder;
}

inline bool is_sequence(const std::filesystem::path& folder) { return is_folder(sensors_folder(folder) / "imu0"); }

inline bool is_bag(const std::filesystem::path& path) {
  if (is_folder(path)) return is_present(path / "metadata.yaml") && !is_sequence(path);
  return is_present(path) && (path.extension() == ".bag" || path.extension() == ".mcap" || path.extension() == ".db3");
}

/// EuRoC's estimate, or else motion capture as TUM-VI and EuRoC keep it.
inline std::filesystem::path find_truth_table(const std::filesystem::path& root) {
  for (const char* folder : {"state_groundtruth_estimate0", "mocap0", "vicon0"}) {
    if (is_present(root / folder / "data.csv")) return root / folder / "data.csv";
  }
  return {};
}

inline std::filesystem::path calibration_path(const std::filesystem::path& given, const std::filesystem::path& own,
                                              const std::string& flag) {
  if (!given.empty()) return given;
  if (!is_present(own)) throw InputError(own.string() + " is missing: add it, or name a calibration file with " + flag);
  return own;
}

inline std::vector<int> camera_numbers(const SequenceOptions& options) {
  if (options.cameras.empty()) return {options.camera_index};
  check_camera_numbers(options.cameras);
  return options.cameras;
}

/// Of all cameras, in the calibration's order.
/// @throws InputError unless there is one for each.
inline std::vector<std::filesystem::path> camera_tables(const Sequence& sequence) {
  std::vector<std::filesystem::path> tables = {sequence.camera_table};
  tables.insert(tables.end(), sequence.other_camera_tables.begin(), sequence.other_camera_tables.end());
  if (tables.size() != sequence.calibration.camera_count()) {
    throw InputError(sequence.name + " has data of " + std::to_string(tables.size()) +
                     " cameras, and a calibration of " + std::to_string(sequence.calibration.camera_count()));
  }
  return tables;
}

/// The first camera decides between images and tracks.
inline void find_camera_tables(const std::vector<std::filesystem::path>& folders, bool prefer_tracks,
                               Sequence& sequence) {
  for (const std::filesystem::path& camera : folders) {
    const bool has_tracks = is_present(camera / "tracks.csv");
    const bool has_list = is_present(camera / "data.csv");
    if (!has_tracks && !has_list) {
      throw InputError(camera.string() + " has neither tracks.csv nor the list of images data.csv");
    }
    if (sequence.camera_table.empty()) {
      sequence.has_images = !prefer_tracks && has_list && (!has_tracks || is_folder(camera / "data"));
      sequence.camera_table = camera / (sequence.has_images ? "data.csv" : "tracks.csv");
      continue;
    }
    const std::filesystem::path table = camera / sequence.camera_table.filename();
    if (!is_present(table)) {
      throw InputError(table.string() + " is missing: all cameras in use need images, or all need tracks");
    }
    sequence.other_camera_tables.push_back(table);
  }
}

inline std::vector<std::filesystem::path> mask_paths(const std::vector<std::filesystem::path>& given,
                                                     const Sequence& sequence) {
  if (given.empty()) return {};
  const std::size_t cameras = sequence.cameras.size();
  if (given.size() != cameras) {
    throw InputError((given.size() == 1 ? "one mask is" : std::to_string(given.size()) + " masks are") + " given for " +
                     (cameras == 1 ? "one camera" : std::to_string(cameras) + " cameras") +
                     ": give one mask for each camera");
  }
  if (!sequence.has_images) {
    throw InputError("a mask applies to images, but " + sequence.camera_table.string() + " holds tracks: leave it out");
  }
  for (const std::filesystem::path& mask : given) {
    if (!is_present(mask)) throw InputError("the mask " + mask.string() + " does not exist");
  }
  return given;
}

}  // namespace detail

/// The name of the folder that holds `mav0`.
inline std::string sequence_name(const std::filesystem::path& folder) {
  std::filesystem::path path = std::filesystem::absolute(folder).lexically_normal();
  if (!path.has_filename()) path = path.parent_path();
  if (path.filename() == "mav0") path = path.parent_path();
  return path.filename().string();
}

/// `folder` holds `mav0`, or is `mav0` itself.
/// @throws InputError naming what is missing, or what is wrong with the calibration.
inline Sequence open_sequence(const std::filesystem::path& folder, const SequenceOptions& options = {}) {
  if (detail::is_bag(folder)) {
    throw InputError(folder.string() + " is a bag: run it with rise-slam, the command of the Python package");
  }
  if (!detail::is_folder(folder)) {
    throw InputError(folder.string() + (detail::is_present(folder) ? " is not a folder" : " does not exist") +
                     ": name the folder that holds mav0");
  }
  const std::filesystem::path root = detail::sensors_folder(folder);

  Sequence sequence;
  sequence.name = sequence_name(folder);
  sequence.imu_table = root / "imu0" / "data.csv";
  if (!detail::is_present(sequence.imu_table)) {
    throw InputError(sequence.imu_table.string() + " is missing: a sequence has mav0/imu0 and mav0/cam0, as in EuRoC");
  }
  sequence.cameras = detail::camera_numbers(options);
  std::vector<std::filesystem::path> folders;
  for (const int number : sequence.cameras) folders.push_back(root / ("cam" + std::to_string(number)));
  detail::find_camera_tables(folders, options.prefer_tracks, sequence);
  sequence.truth_table = detail::find_truth_table(root);
  sequence.mask_files = detail::mask_paths(options.mask_files, sequence);

  std::vector<std::filesystem::path> camera_files;
  camera_files.reserve(folders.size());
  for (const std::filesystem::path& camera : folders) {
    camera_files.push_back(detail::calibration_path(options.camera_file, camera / "sensor.yaml", "--camera"));
  }
  const std::filesystem::path own_imu_file = root / "imu0" / "sensor.yaml";
  const std::filesystem::path imu_file = detail::calibration_path(options.imu_file, own_imu_file, "--imu");
  sequence.calibration = detail::load_rig(camera_files, sequence.cameras, imu_file, own_imu_file, sequence.warnings);
  if (!sequence.truth_table.empty()) {
    sequence.T_imu_marker =
        detail::read_imu_from_marker(sequence.truth_table.parent_path() / "sensor.yaml", imu_file, own_imu_file);
  }
  return sequence;
}

/// A sequence of images whose data comes from `stream`. `options` must name both calibration files.
/// @throws InputError naming what is missing, or what is wrong with the calibration.
inline Sequence open_stream(const std::string& name, std::shared_ptr<SensorStream> stream,
                            const SequenceOptions& options) {
  if (!stream) throw InputError("the stream of " + name + " is null");
  if (options.camera_file.empty() || options.imu_file.empty()) {
    throw InputError(name + " holds no calibration of camera and IMU: name its files with --camera and --imu");
  }
  if (options.prefer_tracks) throw InputError(name + " holds images and no tracks: leave out --tracks");
  Sequence sequence;
  sequence.name = name;
  sequence.imu_table = stream->imu_name();
  sequence.camera_table = stream->camera_name(0);
  sequence.has_images = true;
  sequence.cameras = detail::camera_numbers(options);
  for (std::size_t camera = 1; camera < sequence.cameras.size(); ++camera) {
    sequence.other_camera_tables.emplace_back(stream->camera_name(camera));
  }
  sequence.mask_files = detail::mask_paths(options.mask_files, sequence);
  sequence.calibration = read_calibration(options.camera_file, options.imu_file, sequence.cameras, &sequence.warnings);
  sequence.stream = std::move(stream);
  return sequence;
}

/// The sequences directly in `folder`, by name; or `folder` alone, if it is one.
/// @throws InputError if there is none.
inline std::vector<std::filesystem::path> find_sequences(const std::filesystem::path& folder) {
  if (detail::is_sequence(folder)) return {folder};
  std::vector<std::filesystem::path> sequences;
  std::error_code error;
  for (const std::filesystem::directory_entry& entry : std::filesystem::directory_iterator(folder, error)) {
    if (detail::is_sequence(entry.path())) sequences.push_back(entry.path());
  }
  if (error) throw InputError("cannot read the folder " + folder.string() + ": " + error.message());
  if (sequences.empty()) throw InputError(folder.string() + " holds no sequence, that is no NAME/mav0/imu0");
  std::sort(sequences.begin(), sequences.end());
  return sequences;
}

}  // namespace rise::io
