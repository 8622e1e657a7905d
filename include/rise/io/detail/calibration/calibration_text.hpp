#pragma once

/// @file
/// A calibration as YAML, in EuRoC's form. What that has no key for gets Kalibr's.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/io/detail/own_files.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::io::detail {

inline std::string yaml_list(Span<double> values) {
  std::string list;
  for (const double value : values) list += (list.empty() ? "" : ", ") + yaml_number(value);
  return '[' + list + "]\n";
}

inline std::string yaml_rows(const std::string& indent, const std::string& key, const Eigen::Matrix3d& matrix) {
  std::string text = indent + key + ":\n";
  for (int row = 0; row < 3; ++row) text += indent + "- " + yaml_list({matrix(row, 0), matrix(row, 1), matrix(row, 2)});
  return text;
}

inline std::string yaml_body_from_sensor(const std::string& indent, const Eigen::Isometry3d& T_body_sensor) {
  const Eigen::Matrix4d row_by_row = T_body_sensor.matrix().transpose();
  return indent + "T_BS:\n" + indent + "  cols: 4\n" + indent + "  rows: 4\n" + indent +
         "  data: " + yaml_list(row_by_row);
}

/// The IMU is the body.
inline std::string camera_yaml(const Calibration& calibration, std::size_t index, const std::string& indent) {
  const MountedCamera mounted = calibration.mounted(index);
  const Camera& camera = mounted.camera;
  std::string text = indent + "sensor_type: camera\n" + yaml_body_from_sensor(indent, mounted.T_imu_camera);
  text += indent + "resolution: [" + std::to_string(camera.width_px) + ", " + std::to_string(camera.height_px) + "]\n";
  text += indent + "camera_model: pinhole\n";
  text += indent + "intrinsics: " + yaml_list({camera.fx, camera.fy, camera.cx, camera.cy});
  text += indent + (camera.distortion == Distortion::kEquidistant ? "distortion_model: equidistant\n"
                                                                  : "distortion_model: radial-tangential\n");
  const Eigen::Vector4d& k = camera.coefficients;
  const bool has_k3 = camera.k3 != 0 && camera.distortion == Distortion::kRadialTangential;
  text +=
      indent + "distortion_coefficients: " + (has_k3 ? yaml_list({k[0], k[1], k[2], k[3], camera.k3}) : yaml_list(k));
  text += indent + "timeshift_cam_imu: " + format_seconds(calibration.time_offset_ns) + '\n';
  if (mounted.readout_time_s != 0) text += indent + "readout_time: " + yaml_number(mounted.readout_time_s) + '\n';
  return text;
}

/// Several cameras make a chain. Its entries have the given numbers, or else are counted from 0.
inline std::string cameras_yaml(const Calibration& calibration, const std::vector<int>& numbers = {}) {
  if (calibration.camera_count() == 1) return camera_yaml(calibration, 0, "");
  std::string text(kChainFileStart);
  for (std::size_t index = 0; index < calibration.camera_count(); ++index) {
    text += "cam" + (index < numbers.size() ? std::to_string(numbers[index]) : std::to_string(index)) + ":\n";
    text += camera_yaml(calibration, index, "  ");
  }
  return text;
}

inline std::string imu_yaml(const Calibration& calibration, const std::string& indent) {
  const ImuNoise& noise = calibration.imu_noise;
  std::string text = indent + "sensor_type: imu\n" + yaml_body_from_sensor(indent, Eigen::Isometry3d::Identity());
  text += indent + "gyroscope_noise_density: " + yaml_number(noise.gyro_density) + '\n';
  text += indent + "gyroscope_random_walk: " + yaml_number(noise.gyro_random_walk) + '\n';
  text += indent + "accelerometer_noise_density: " + yaml_number(noise.accel_density) + '\n';
  text += indent + "accelerometer_random_walk: " + yaml_number(noise.accel_random_walk) + '\n';
  const ImuIntrinsics& intrinsics = calibration.imu_intrinsics;
  if (intrinsics.gyro_matrix.isIdentity(0) && intrinsics.gyro_by_force.isZero(0) &&
      intrinsics.accel_matrix.isIdentity(0)) {
    return text;
  }
  const std::string inner = indent + "  ";
  text += indent + "model: scale-misalignment\n";
  text += indent + "accelerometers:\n" + yaml_rows(inner, "M", intrinsics.accel_matrix);
  return text + indent + "gyroscopes:\n" + yaml_rows(inner, "M", intrinsics.gyro_matrix) +
         yaml_rows(inner, "A", intrinsics.gyro_by_force);
}

/// One file that serves as the cameras' and as the IMU's.
inline std::string rig_yaml(const Calibration& calibration, const std::vector<int>& camera_numbers = {}) {
  return cameras_yaml(calibration, camera_numbers) + "imu0:\n" + imu_yaml(calibration, "  ");
}

}  // namespace rise::io::detail
