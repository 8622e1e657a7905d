// Calibration, and the IMU's state.

#include "sensors.hpp"

#include <cstddef>
#include <filesystem>
#include <new>
#include <optional>
#include <string>
#include <vector>

#include "rise/geometry/pose3.hpp"
#include "rise/io/calibration_file.hpp"
#include "rise/vi/types.hpp"

namespace rise::python {
namespace {

Camera make_camera(int width_px, int height_px, const Eigen::Vector4d& intrinsics, const std::string& model,
                   const Eigen::VectorXd& coefficients) {
  if (model != "radtan" && model != "equidistant") {
    throw InputError("the distortion model is '" + model + "'; choose 'radtan' or 'equidistant'");
  }
  const bool has_k3 = model == "radtan" && coefficients.size() == 5;
  if (coefficients.size() != 4 && !has_k3) {
    throw InputError("there are " + std::to_string(coefficients.size()) +
                     " distortion coefficients; give 4, or 5 for 'radtan'");
  }
  Camera camera{width_px,
                height_px,
                intrinsics(0),
                intrinsics(1),
                intrinsics(2),
                intrinsics(3),
                model == "radtan" ? Distortion::kRadialTangential : Distortion::kEquidistant,
                coefficients.head<4>(),
                has_k3 ? coefficients(4) : 0};
  camera.validate();
  return camera;
}

Eigen::VectorXd coefficients_of(const Camera& camera) {
  Eigen::VectorXd coefficients = Eigen::VectorXd::Constant(camera.k3 == 0 ? 4 : 5, camera.k3);
  coefficients.head<4>() = camera.coefficients;
  return coefficients;
}

Calibration read_with_warnings(const std::filesystem::path& camera_file, const std::filesystem::path& imu_file,
                               int index, const std::optional<std::vector<int>>& cameras) {
  if (cameras && index != 0) throw InputError("give camera_index or cameras, not both");
  std::vector<std::string> warnings;
  Calibration calibration =
      io::read_calibration(camera_file, imu_file, cameras.value_or(std::vector{index}), &warnings);
  for (const std::string& warning : warnings) nb::module_::import_("warnings").attr("warn")(message_text(warning));
  return calibration;
}

void bind_camera(nb::module_& module) {
  nb::class_<Camera>(module, "Camera", "A pinhole or fisheye camera.")
      .def(
          "__init__",
          [](Camera* self, int width_px, int height_px, const Eigen::Vector4d& intrinsics, const std::string& model,
             const Eigen::VectorXd& coefficients) {
            new (self) Camera(make_camera(width_px, height_px, intrinsics, model, coefficients));
          },
          "width_px"_a, "height_px"_a, "intrinsics"_a, "distortion_model"_a = "radtan",
          "coefficients"_a = nb::make_tuple(0, 0, 0, 0),
          "`intrinsics` are fx, fy, cx, cy. The coefficients are k1, k2, p1, p2 and maybe k3 for 'radtan', and k1 to "
          "k4 "
          "for 'equidistant'.")
      .def_ro("width_px", &Camera::width_px)
      .def_ro("height_px", &Camera::height_px)
      .def_prop_ro("intrinsics", [](const Camera& self) { return Eigen::Vector4d(self.fx, self.fy, self.cx, self.cy); })
      .def_prop_ro(
          "distortion_model",
          [](const Camera& self) { return self.distortion == Distortion::kEquidistant ? "equidistant" : "radtan"; })
      .def_prop_ro("coefficients", &coefficients_of)
      .def(
          "project", [](const Camera& self, const Eigen::Vector3d& point) { return self.project(point); }, "p_camera"_a,
          "The raw pixel of a point; None if the lens does not see it.")
      .def("unproject", &Camera::unproject, "pixel"_a, "The unit bearing of a raw pixel, if it has one.");
}

void bind_mounted_camera(nb::module_& module) {
  nb::class_<MountedCamera>(module, "MountedCamera", "A further camera of a rig. Its members are as in Calibration.")
      .def(
          "__init__",
          [](MountedCamera* self, const Camera& camera, const Pose3& T_imu_camera, double readout_time_s) {
            new (self) MountedCamera{camera, T_imu_camera.isometry(), readout_time_s};
          },
          "camera"_a, "T_imu_camera"_a, "readout_time_s"_a = 0.0)
      .def_ro("camera", &MountedCamera::camera)
      .def_prop_ro("T_imu_camera", [](const MountedCamera& self) { return Pose3(self.T_imu_camera); })
      .def_ro("readout_time_s", &MountedCamera::readout_time_s);
}

/// Not a list, as appending to that would change only a copy.
nb::typed<nb::tuple, MountedCamera, nb::ellipsis> other_cameras_of(const Calibration& calibration) {
  return nb::tuple(nb::cast(calibration.other_cameras, nb::rv_policy::copy));
}

void bind_calibration(nb::module_& module) {
  const ImuNoise euroc;
  nb::class_<ImuNoise>(module, "ImuNoise", "Continuous-time noise, as Kalibr states it. The defaults are EuRoC's.")
      .def(nb::init<double, double, double, double>(), "gyro_density"_a = euroc.gyro_density,
           "gyro_random_walk"_a = euroc.gyro_random_walk, "accel_density"_a = euroc.accel_density,
           "accel_random_walk"_a = euroc.accel_random_walk)
      .def_rw("gyro_density", &ImuNoise::gyro_density)
      .def_rw("gyro_random_walk", &ImuNoise::gyro_random_walk)
      .def_rw("accel_density", &ImuNoise::accel_density)
      .def_rw("accel_random_walk", &ImuNoise::accel_random_walk);

  using Path = std::filesystem::path;
  nb::class_<Calibration>(module, "Calibration", "An IMU and one or more synchronized cameras on a rigid rig.")
      .def(
          "__init__",
          [](Calibration* self, const Camera& camera, const Pose3& T_imu_camera, const ImuNoise& noise,
             Nanoseconds time_offset_ns, double readout_time_s, const std::vector<MountedCamera>& others) {
            const Calibration calibration{camera, T_imu_camera.isometry(), time_offset_ns, noise, readout_time_s, {},
                                          others};
            calibration.validate();
            new (self) Calibration(calibration);
          },
          "camera"_a, "T_imu_camera"_a, "imu_noise"_a, "time_offset_ns"_a = 0, "readout_time_s"_a = 0.0,
          "other_cameras"_a = nb::tuple())
      .def_rw("camera", &Calibration::camera)
      .def_prop_rw(
          "T_imu_camera", [](const Calibration& self) { return Pose3(self.T_imu_camera); },
          [](Calibration& self, const Pose3& pose) { self.T_imu_camera = pose.isometry(); },
          "Takes camera coordinates to IMU coordinates.")
      .def_rw("imu_noise", &Calibration::imu_noise)
      .def_rw("time_offset_ns", &Calibration::time_offset_ns, "`t_imu = t_camera + time_offset_ns`.")
      .def_rw("readout_time_s", &Calibration::readout_time_s,
              "Of a rolling shutter, from the top row to the bottom one.")
      .def_prop_rw(
          "other_cameras", &other_cameras_of,
          [](Calibration& self, const std::vector<MountedCamera>& others) { self.other_cameras = others; },
          "The second camera and so on. They share the first one's time offset.")
      .def_static("read", &read_with_warnings, "camera_file"_a, "imu_file"_a, "camera_index"_a = 0, nb::kw_only(),
                  "cameras"_a = nb::none(),
                  "From EuRoC's or Kalibr's files. `cameras` picks several of a chain. An unknown key gives a warning.")
      .def(
          "write",
          [](const Calibration& self, const Path& camera, const Path& imu) {
            io::write_calibration(camera, imu, self);
          },
          "camera_file"_a, "imu_file"_a);
}

void bind_state(nb::module_& module) {
  using Eigen::Vector3d;
  const nb::tuple zero = nb::make_tuple(0, 0, 0);
  nb::class_<ImuState>(module, "ImuState", "The IMU's pose, velocity and biases, in a world whose z axis points up.")
      .def(
          "__init__",
          [](ImuState* self, Nanoseconds time_ns, const Pose3& pose, const Vector3d& velocity,
             const Vector3d& gyro_bias, const Vector3d& accel_bias) {
            new (self)
                ImuState{{time_ns, pose.rotation().quaternion(), pose.translation()}, velocity, gyro_bias, accel_bias};
          },
          "time_ns"_a, "T_world_imu"_a, "v_world_imu"_a = zero, "gyro_bias_rad_s"_a = zero, "accel_bias_m_s2"_a = zero)
      .def_prop_ro("time_ns", [](const ImuState& self) { return self.time_ns; })
      .def_prop_ro("T_world_imu",
                   [](const ImuState& self) { return Pose3(Rotation3(self.q_world_imu), self.p_world_imu); })
      .def_ro("v_world_imu", &ImuState::v_world_imu)
      .def_ro("gyro_bias_rad_s", &ImuState::gyro_bias_rad_s)
      .def_ro("accel_bias_m_s2", &ImuState::accel_bias_m_s2);
}

}  // namespace

std::vector<ImuSample> imu_samples(const Stamps& times_ns, const Vectors& gyro_rad_s, const Vectors& accel_m_s2) {
  const auto count = static_cast<Eigen::Index>(times_ns.values.size());
  if (gyro_rad_s.rows() != count || accel_m_s2.rows() != count) {
    throw InputError("there are " + std::to_string(count) + " stamps for " + std::to_string(gyro_rad_s.rows()) +
                     " gyroscope and " + std::to_string(accel_m_s2.rows()) + " accelerometer readings");
  }
  std::vector<ImuSample> samples;
  for (Eigen::Index row = 0; row < count; ++row) {
    samples.push_back({times_ns.values[static_cast<std::size_t>(row)], gyro_rad_s.row(row), accel_m_s2.row(row)});
  }
  return samples;
}

void bind_sensors(nb::module_& module) {
  bind_camera(module);
  bind_mounted_camera(module);
  bind_calibration(module);
  bind_state(module);
}

}  // namespace rise::python
