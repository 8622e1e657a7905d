#pragma once

/// @file
/// From the YAML of EuRoC, Kalibr and OpenVINS to a Calibration.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdlib>
#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/calibration/calibration_keys.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/detail/text/yaml.hpp"
#include "rise/vi/calibration.hpp"

namespace rise::io::detail {

inline Eigen::Isometry3d read_transform(const YamlMap& map, const std::string& key) {
  constexpr double kTolerance = 5e-3;  // admits a matrix printed with three decimals
  std::vector<double> values = map.numbers(key);
  if (values.size() == 12) values.insert(values.end(), {0, 0, 0, 1});
  if (values.size() != 16) {
    map.fail(key, "has " + std::to_string(values.size()) + " numbers, not the 16 of a 4 x 4 matrix");
  }
  const Eigen::Matrix4d matrix = Eigen::Map<const Eigen::Matrix4d>(values.data()).transpose();
  if ((matrix.row(3) - Eigen::RowVector4d::UnitW()).norm() > kTolerance) {
    map.fail(key, "does not end in the row 0, 0, 0, 1. Write the matrix row by row");
  }
  const Eigen::Matrix3d rotation = matrix.topLeftCorner<3, 3>();
  const double defect = (rotation.transpose() * rotation - Eigen::Matrix3d::Identity()).norm();
  if (!(defect <= kTolerance)) {
    map.fail(key, "does not hold a rotation: its rows are not orthonormal (off by " + format_fixed(defect, 3) + ")");
  }
  if (rotation.determinant() < 0) map.fail(key, "holds a reflection, not a rotation: one axis has the wrong sign");
  return Eigen::Translation3d(matrix.topRightCorner<3, 1>()) * Eigen::Quaterniond(rotation).normalized();
}

/// Rounds to nine decimals, far below any calibration's accuracy, so that one rig gives the same bits, and so the same
/// trajectory, in whichever direction its file states the transform.
inline Eigen::Isometry3d rounded(const Eigen::Isometry3d& transform) {
  const auto round = [](double value) { return std::round(value * 1e9) / 1e9; };
  const Eigen::Vector4d coefficients = Eigen::Quaterniond(transform.linear()).coeffs().unaryExpr(round);
  return Eigen::Translation3d(transform.translation().unaryExpr(round)) * Eigen::Quaterniond(coefficients).normalized();
}

inline void read_distortion(const YamlMap& map, Camera& camera) {
  const std::string model = lowercase(map.text("distortion_model"));
  camera.distortion = Distortion::kRadialTangential;
  camera.coefficients.setZero();
  if (model == "none") return;
  if (model == "equidistant" || model == "equi") {
    camera.distortion = Distortion::kEquidistant;
  } else if (model != "radtan" && model != "radial-tangential" && model != "plumb_bob") {
    map.fail("distortion_model", "is " + excerpt(model) + ", which is not supported: use radtan, equidistant or none");
  }
  const bool is_euroc = map.has("distortion_coefficients") || (map.has("T_BS") && !map.has("distortion_coeffs"));
  const std::string key = is_euroc ? "distortion_coefficients" : "distortion_coeffs";
  std::vector<double> values = map.numbers(key);
  while (values.size() > 4 && values.back() == 0) values.pop_back();  // OpenCV's further ones, unused
  if (values.size() == 5 && camera.distortion == Distortion::kRadialTangential) {
    camera.k3 = values.back();
    values.pop_back();
  }
  if (values.size() != 4) map.fail(key, "has " + std::to_string(values.size()) + " numbers, where the model takes 4");
  camera.coefficients = Eigen::Map<const Eigen::Vector4d>(values.data());
}

inline Camera read_camera(const YamlMap& map) {
  if (map.has("camera_matrix") && !map.has("intrinsics")) {
    map.fail("camera_matrix",
             "is of ROS's camera_info format or of OpenCV's, which has no camera-IMU transform. Use the "
             "camchain-imucam file that kalibr_calibrate_imu_camera writes");
  }
  if (lowercase(map.text("camera_model")) != "pinhole") {
    map.fail("camera_model", "is " + excerpt(map.text("camera_model")) +
                                 ", which is not supported: calibrate as pinhole-radtan or pinhole-equi");
  }
  Camera camera;
  const std::vector<double> intrinsics = map.numbers("intrinsics", 4);
  camera.fx = intrinsics[0];
  camera.fy = intrinsics[1];
  camera.cx = intrinsics[2];
  camera.cy = intrinsics[3];
  const std::vector<double> resolution = map.numbers("resolution", 2);
  for (const double size : resolution) {
    if (size < 1 || size > 1e6 || size != std::floor(size)) {
      map.fail("resolution", "must be [width, height] in whole pixels");
    }
  }
  camera.width_px = static_cast<int>(resolution[0]);
  camera.height_px = static_cast<int>(resolution[1]);
  read_distortion(map, camera);
  return camera;
}

/// Kalibr's `T_cam_imu` takes IMU coordinates to the camera's; `T_cn_cnm1` takes those of the previous camera to it.
inline Eigen::Isometry3d read_kalibr_imu_from_camera(const YamlMap& file, const YamlMap& camera, int index) {
  if (camera.has("T_cam_imu")) {
    Eigen::Isometry3d T_imu_camera = read_transform(camera, "T_cam_imu").inverse();
    if (camera.has("T_imu_cam") && !read_transform(camera, "T_imu_cam").isApprox(T_imu_camera, 1e-3)) {
      camera.fail("T_imu_cam", "is not the inverse of 'T_cam_imu': keep the one that is right");
    }
    return T_imu_camera;
  }
  if (camera.has("T_imu_cam")) return read_transform(camera, "T_imu_cam");
  if (index > 0 && camera.has("T_cn_cnm1")) {
    return read_kalibr_imu_from_camera(file, file.map("cam" + std::to_string(index - 1)), index - 1) *
           read_transform(camera, "T_cn_cnm1").inverse();
  }
  camera.refuse_misspelling_of("T_cam_imu");
  camera.refuse_misspelling_of("T_imu_cam");
  camera.fail("T_cam_imu",
              "is missing, and so are 'T_imu_cam' and 'T_BS': the file has no camera-IMU transform. Use the "
              "camchain-imucam file that kalibr_calibrate_imu_camera writes");
}

inline YamlMap imu_entry(const YamlMap& file) { return file.has("imu0") ? file.map("imu0") : file; }

inline bool is_camera_chain(const YamlMap& file) {
  return std::any_of(file.keys().begin(), file.keys().end(),
                     [](const std::string& key) { return camera_keys().is_entry(key); });
}

inline YamlMap camera_entry(const YamlMap& file, int index) {
  return is_camera_chain(file) ? file.map("cam" + std::to_string(index)) : file;
}

/// The ROS topic that a Kalibr file names; empty if it names none.
inline std::string camera_topic(const std::filesystem::path& path, int index) {
  const YamlMap camera = camera_entry(YamlMap::load(path), index);
  return camera.has("rostopic") ? camera.text("rostopic") : "";
}

inline std::string imu_topic(const std::filesystem::path& path) {
  const YamlMap imu = imu_entry(YamlMap::load(path));
  return imu.has("rostopic") ? imu.text("rostopic") : "";
}

inline ImuNoise read_imu_noise(const YamlMap& map) {
  const auto positive = [&map](const std::string& key) {
    const double value = map.number(key);
    if (value <= 0) map.fail(key, "is " + format_exact(value) + ", but must be positive");
    return value;
  };
  ImuNoise noise;
  noise.gyro_density = positive("gyroscope_noise_density");
  noise.gyro_random_walk = positive("gyroscope_random_walk");
  noise.accel_density = positive("accelerometer_noise_density");
  noise.accel_random_walk = positive("accelerometer_random_walk");
  return noise;
}

inline Eigen::Matrix3d read_matrix(const YamlMap& map, const std::string& key, const Eigen::Matrix3d& if_absent) {
  map.refuse_misspelling_of(key);
  if (!map.has(key)) return if_absent;
  return Eigen::Map<const Eigen::Matrix3d>(map.numbers(key, 9).data()).transpose();
}

/// Of Kalibr's model scale-misalignment, under Kalibr's keys or those of OpenVINS.
inline ImuIntrinsics read_imu_intrinsics(const YamlMap& imu) {
  ImuIntrinsics intrinsics;
  const Eigen::Matrix3d identity = Eigen::Matrix3d::Identity();
  intrinsics.accel_matrix = read_matrix(imu, "Ta", identity) * read_matrix(imu, "R_IMUtoACC", identity);
  intrinsics.gyro_matrix = read_matrix(imu, "Tw", identity) * read_matrix(imu, "R_IMUtoGYRO", identity);
  intrinsics.gyro_by_force = read_matrix(imu, "Tg", Eigen::Matrix3d::Zero());
  for (const char* key : {"Ta", "R_IMUtoACC", "Tw", "R_IMUtoGYRO", "Tg"}) {
    if (imu.has(key) && (imu.has("accelerometers") || imu.has("gyroscopes"))) {
      imu.fail(key, "says the same as Kalibr's 'accelerometers' and 'gyroscopes': keep one form");
    }
  }
  if (imu.has("accelerometers")) {
    intrinsics.accel_matrix = read_matrix(imu.map("accelerometers"), "M", intrinsics.accel_matrix);
  }
  if (imu.has("gyroscopes")) {
    const YamlMap gyroscopes = imu.map("gyroscopes");
    const Eigen::Matrix3d R_gyro_imu = read_matrix(gyroscopes, "C_gyro_i", identity);
    intrinsics.gyro_matrix = read_matrix(gyroscopes, "M", intrinsics.gyro_matrix) * R_gyro_imu;
    intrinsics.gyro_by_force = read_matrix(gyroscopes, "A", intrinsics.gyro_by_force) * R_gyro_imu;
  }
  return intrinsics;
}

/// Kalibr gives the time from one row to the next.
inline double read_readout_time_s(const YamlMap& map, const Camera& camera) {
  if (!map.has("line_delay")) return map.has("readout_time") ? map.number("readout_time") : 0;
  if (map.has("readout_time")) map.fail("readout_time", "says the same as 'line_delay': keep one");
  return map.number("line_delay") * camera.height_px;
}

/// EuRoC places each sensor in a body frame. An IMU file that does not is taken to define that frame, unless the
/// recording's own file, which it replaces, says otherwise.
inline Eigen::Isometry3d read_body_from_imu(const YamlMap& imu, const std::filesystem::path& replaced_imu_file) {
  if (imu.has("T_BS")) return read_transform(imu, "T_BS");
  if (is_present(replaced_imu_file)) return read_body_from_imu(imu_entry(YamlMap::load(replaced_imu_file)), {});
  return Eigen::Isometry3d::Identity();
}

/// The identity, unless `truth_file` places the ground truth's frame in the body.
inline Eigen::Isometry3d read_imu_from_marker(const std::filesystem::path& truth_file,
                                              const std::filesystem::path& imu_file,
                                              const std::filesystem::path& replaced_imu_file) {
  if (!is_present(truth_file)) return Eigen::Isometry3d::Identity();
  const YamlMap truth = YamlMap::load(truth_file);
  truth.refuse_misspelling_of("T_BS");
  if (!truth.has("T_BS")) return Eigen::Isometry3d::Identity();
  // The recording's own file knows the recording's body frame best.
  const YamlMap imu = imu_entry(YamlMap::load(is_present(replaced_imu_file) ? replaced_imu_file : imu_file));
  return rounded(read_body_from_imu(imu, {}).inverse() * read_transform(truth, "T_BS"));
}

inline Nanoseconds read_duration(const YamlMap& map, const std::string& key) {
  const double duration_s = map.has(key) ? map.number(key) : 0;
  if (std::abs(duration_s) > 4e9) map.fail(key, "is too large to be in seconds");
  return to_nanoseconds(duration_s);
}

/// Kalibr shifts a camera to its first IMU, and `time_offset` shifts another IMU to that one. Kimera keeps the camera's
/// shift in the IMU's file. As in OpenVINS, a camera without a shift has that of cam0.
inline Nanoseconds read_time_offset(const YamlMap& file, const YamlMap& camera, const YamlMap& imu) {
  const std::string key = "timeshift_cam_imu";
  const Nanoseconds shift_ns = read_duration(!camera.has(key) && file.has("cam0") ? file.map("cam0") : camera, key);
  const Nanoseconds kimera_shift_ns = read_duration(imu, "imu_time_shift");
  if (shift_ns != 0 && kimera_shift_ns != 0 && shift_ns != kimera_shift_ns) {
    imu.fail("imu_time_shift", "contradicts the camera's '" + key + "': keep one");
  }
  return (shift_ns != 0 ? shift_ns : kimera_shift_ns) - read_duration(imu, "time_offset");
}

/// One camera with the IMU.
inline Calibration read_camera_and_imu(const YamlMap& file, const YamlMap& imu_document, int camera_index,
                                       const std::filesystem::path& replaced_imu_file,
                                       std::vector<std::string>& warnings) {
  const bool is_chain = is_camera_chain(file);
  const YamlMap camera = camera_entry(file, camera_index);
  const YamlMap imu = imu_entry(imu_document);

  Calibration calibration;
  calibration.camera = read_camera(camera);
  calibration.readout_time_s = read_readout_time_s(camera, calibration.camera);
  calibration.imu_noise = read_imu_noise(imu);
  calibration.imu_intrinsics = read_imu_intrinsics(imu);
  check_sensor_keys(file, camera, camera_keys(), imu_keys(), warnings);
  check_sensor_keys(imu_document, imu, imu_keys(), camera_keys(), warnings);
  check_matrix_keys(imu, "accelerometers", "|M|", warnings);
  check_matrix_keys(imu, "gyroscopes", "|M|A|C_gyro_i|", warnings);
  if (camera.has("T_BS")) {
    calibration.T_imu_camera = read_body_from_imu(imu, replaced_imu_file).inverse() * read_transform(camera, "T_BS");
    if ((camera.has("T_cam_imu") || camera.has("T_imu_cam")) &&
        !read_kalibr_imu_from_camera(file, camera, 0).isApprox(calibration.T_imu_camera, 1e-3)) {
      camera.fail("T_BS", "contradicts Kalibr's transform beside it: keep the one that is right");
    }
  } else {
    calibration.T_imu_camera = read_kalibr_imu_from_camera(file, camera, is_chain ? camera_index : 0);
    // A camchain refers to Kalibr's first IMU; T_i_b takes that one's coordinates to this one's.
    if (imu.has("T_i_b")) calibration.T_imu_camera = read_transform(imu, "T_i_b") * calibration.T_imu_camera;
  }
  calibration.T_imu_camera = rounded(calibration.T_imu_camera);
  calibration.time_offset_ns = read_time_offset(file, camera, imu);

  try {
    calibration.validate();
  } catch (const InputError& error) {
    throw InputError(file.file() + " with " + imu_document.file() + ": " + error.what());
  }
  return calibration;
}

inline void check_camera_numbers(const std::vector<int>& numbers) {
  if (numbers.empty() || numbers.size() > Calibration::kMostCameras) {
    throw InputError(std::to_string(numbers.size()) + " cameras are named: name from 1 to " +
                     std::to_string(Calibration::kMostCameras));
  }
  for (const int number : numbers) {
    const std::string camera = "camera " + std::to_string(number);
    if (number < 0) throw InputError("there is no " + camera + ": cameras are counted from 0");
    if (std::count(numbers.begin(), numbers.end(), number) > 1) throw InputError(camera + " is named twice");
  }
}

/// Kalibr states the place of a chain's later cameras twice, and an edit by hand often changes only one.
inline void warn_of_broken_chain(const YamlMap& file, int number, std::vector<std::string>& warnings) {
  constexpr double kTolerance = 2e-3;  // In metres and radians: admits matrices printed with three decimals.
  const YamlMap camera = camera_entry(file, number);
  const std::string previous = "cam" + std::to_string(number - 1);
  if (!camera.has("T_cn_cnm1") || camera.has("T_BS") || !file.has(previous) || file.map(previous).has("T_BS")) return;
  const Eigen::Isometry3d T_camera_previous = read_kalibr_imu_from_camera(file, camera, number).inverse() *
                                              read_kalibr_imu_from_camera(file, file.map(previous), number - 1);
  if ((T_camera_previous.matrix() - read_transform(camera, "T_cn_cnm1").matrix()).cwiseAbs().maxCoeff() > kTolerance) {
    warnings.push_back(camera.place_of("T_cn_cnm1") +
                       ": 'T_cn_cnm1' contradicts the two cameras' transforms to the IMU, and was not used");
  }
}

/// Each camera has a file of its own, or the same chain as the others.
inline Calibration read_rig(const std::vector<YamlMap>& camera_files, const std::vector<int>& numbers,
                            const YamlMap& imu_file, const std::filesystem::path& replaced_imu_file,
                            std::vector<std::string>& warnings) {
  constexpr Nanoseconds kNotableShiftNs = 1'000'000;  // Half a pixel at a radian a second. Kalibr repeats far better.
  Calibration rig = read_camera_and_imu(camera_files.front(), imu_file, numbers.front(), replaced_imu_file, warnings);
  for (std::size_t index = 0; index < numbers.size() && numbers.size() > 1; ++index) {
    const YamlMap& file = camera_files[index];
    if (index > 0 && file.is(camera_files.front()) && !is_camera_chain(file)) {
      throw InputError(file.file() + " describes one camera, but " + std::to_string(numbers.size()) +
                       " are in use: give a Kalibr chain, which has the entries cam0, cam1 and so on");
    }
    if (index > 0) {
      const Calibration own = read_camera_and_imu(file, imu_file, numbers[index], replaced_imu_file, warnings);
      rig.other_cameras.push_back(own.mounted(0));
      const YamlMap camera = camera_entry(file, numbers[index]);
      const Nanoseconds apart_ns = std::abs(own.time_offset_ns - rig.time_offset_ns);
      if (camera.has("timeshift_cam_imu") && apart_ns > kNotableShiftNs) {
        warnings.push_back(camera.place_of("timeshift_cam_imu") + ": 'timeshift_cam_imu' is " +
                           format_fixed(1e3 * to_seconds(apart_ns), 1) +
                           " ms from the first camera's, which is used for all: the cameras must be synchronized");
      }
    }
    warn_of_broken_chain(file, numbers[index], warnings);
  }
  return rig;
}

/// Parses each file once, however many sensors it describes.
inline Calibration load_rig(const std::vector<std::filesystem::path>& camera_files, const std::vector<int>& numbers,
                            const std::filesystem::path& imu_file, const std::filesystem::path& replaced_imu_file,
                            std::vector<std::string>& warnings) {
  std::map<std::filesystem::path, YamlMap> loaded;
  const auto load = [&loaded](const std::filesystem::path& path) -> const YamlMap& {
    if (loaded.count(path) == 0) loaded.emplace(path, YamlMap::load(path));
    return loaded.at(path);
  };
  std::vector<YamlMap> cameras;
  cameras.reserve(camera_files.size());
  for (const std::filesystem::path& path : camera_files) cameras.push_back(load(path));
  return read_rig(cameras, numbers, load(imu_file), replaced_imu_file, warnings);
}

}  // namespace rise::io::detail
