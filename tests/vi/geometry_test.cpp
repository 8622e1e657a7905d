#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <limits>
#include <optional>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/sim/options.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/camera.hpp"
#include "support/catch.hpp"
#include "vi/differences.hpp"

namespace rise::test {

TEST_CASE("Exponential, logarithm and their Jacobians hold at awkward angles") {
  const double angle = GENERATE(0.0, 1e-12, 1e-5, 0.00999, 0.01001, 1.0, detail::kPi - 1e-7, detail::kPi);
  const Eigen::Vector3d axis = Eigen::Vector3d(2, -3, 6) / 7;
  const Eigen::Vector3d vector = angle * axis;
  const Eigen::Quaterniond rotation = detail::rotation_exp(vector);
  CAPTURE(angle);
  CHECK((rotation.coeffs() - Eigen::Quaterniond(Eigen::AngleAxisd(angle, axis)).coeffs()).norm() < 1e-15);
  CHECK((detail::rotation_log(rotation) - vector).norm() <= 1e-15 * angle);
  CHECK((detail::rotation_log(Eigen::Quaterniond(-rotation.coeffs())) - vector).norm() <= 1e-15 * angle);

  const Eigen::Matrix3d numeric = central_differences(3, [&](const Eigen::VectorXd& step) -> Eigen::VectorXd {
    return detail::rotation_log(detail::rotation_exp(vector + step) * rotation.conjugate());
  });
  CHECK((detail::left_jacobian(vector) - numeric).norm() < 1e-9);
  CHECK((detail::inverse_left_jacobian(vector) * detail::left_jacobian(vector)).isIdentity(1e-12));
  CHECK((detail::skew(vector) * Eigen::Vector3d(1, 2, 3) - vector.cross(Eigen::Vector3d(1, 2, 3))).norm() < 1e-15);
}

TEST_CASE("Both lenses follow their published formulas") {
  Camera camera{640, 480, 400, 300, 320, 240, Distortion::kRadialTangential, {-0.2, 0.1, 0.01, -0.02}};
  // With x = 0.3 and y = -0.4: r^2 = 0.25, and the radial factor is 0.95625.
  const Eigen::Vector3d point(0.6, -0.8, 2);
  CHECK((*camera.project(point) - Eigen::Vector2d(320 + 400 * 0.275875, 240 - 300 * 0.372)).norm() < 1e-12);

  camera.distortion = Distortion::kEquidistant;
  const double angle = std::atan(0.5);
  const double radius = angle - 0.2 * std::pow(angle, 3) + 0.1 * std::pow(angle, 5) + 0.01 * std::pow(angle, 7) -
                        0.02 * std::pow(angle, 9);
  CHECK((*camera.project(point) - Eigen::Vector2d(320 + 400 * 0.6 * radius, 240 - 300 * 0.8 * radius)).norm() < 1e-12);
}

TEST_CASE("Unprojection inverts projection, and the Jacobian is the derivative") {
  const Camera camera =
      sim::default_calibration(GENERATE(Distortion::kRadialTangential, Distortion::kEquidistant)).camera;
  for (const double u : {0.0, 100.0, camera.cx, camera.cx + 1e-7, 600.0, 751.0}) {
    for (const double v : {0.0, camera.cy, 400.0, 479.0}) {
      CAPTURE(u, v);
      const std::optional<Eigen::Vector3d> bearing = camera.unproject({u, v});
      REQUIRE(bearing);
      CHECK_THAT(bearing->norm(), WithinAbs(1, 1e-14));
      Eigen::Matrix<double, 2, 3> jacobian;
      const Eigen::Vector3d point = 3 * *bearing;
      CHECK((camera.project(point, &jacobian).value() - Eigen::Vector2d(u, v)).norm() < 1e-7);
      const Eigen::MatrixXd numeric = central_differences(
          3, [&](const Eigen::VectorXd& step) -> Eigen::VectorXd { return camera.project(point + step).value(); });
      CHECK((numeric - jacobian).norm() < 1e-5);
    }
  }
}

TEST_CASE("Nothing projects from behind the camera or from where the lens folds back") {
  Camera camera{
      640, 480, 400, 400, 320, 240, GENERATE(Distortion::kRadialTangential, Distortion::kEquidistant), {-0.5, 0, 0, 0}};
  CHECK_FALSE(camera.project({0, 0, -1}));
  CHECK_FALSE(camera.project({0, 0, 0}));
  CHECK_FALSE(camera.project({std::numeric_limits<double>::quiet_NaN(), 0, 1}));
  CHECK(camera.project({0.8, 0, 1}));
  CHECK_FALSE(camera.project({1.4, 0, 1}));  // The polynomial would put it back inside the image.
  CHECK(camera.unproject({320 + 400 * 0.54, 240}));
  CHECK_FALSE(camera.unproject({320 + 400 * 0.55, 240}));  // The largest radius is 0.544.

  camera.coefficients[1] = 0.1;  // The polynomial now falls, and rises again.
  CHECK_FALSE(camera.project({20, 0, 1}));
}

TEST_CASE("A calibration that no rig has is refused with the cause") {
  Calibration calibration = sim::default_calibration();
  CHECK_NOTHROW(calibration.validate());
  const auto check = [&](const char* cause, const auto& spoil) {
    Calibration spoiled = calibration;
    spoil(spoiled);
    CHECK_THROWS_AS(spoiled.validate(), InputError);
    CHECK_THROWS_WITH(spoiled.validate(), ContainsSubstring(cause));
  };
  check("not a rotation", [](Calibration& rig) { rig.T_imu_camera.linear()(0, 2) *= 0.9; });
  check("reflection", [](Calibration& rig) { rig.T_imu_camera.linear().col(1) *= -1; });
  check("not finite", [](Calibration& rig) { rig.T_imu_camera.translation().x() = std::nan(""); });
  check("in metres", [](Calibration& rig) { rig.T_imu_camera.translation() *= 1000; });
  check("resolution is 0 x 480", [](Calibration& rig) { rig.camera.width_px = 0; });
  check("in pixels", [](Calibration& rig) { rig.camera.fx = 0.6; });
  check("focal lengths", [](Calibration& rig) { rig.camera.fy = std::nan(""); });
  check("principal point", [](Calibration& rig) { rig.camera.cy = 500; });
  check("distortion", [](Calibration& rig) { rig.camera.coefficients[0] = -30; });
  check("gyroscope random walk is 0", [](Calibration& rig) { rig.imu_noise.gyro_random_walk = 0; });
  check("accelerometer noise density is -1", [](Calibration& rig) { rig.imu_noise.accel_density = -1; });

  calibration.T_imu_camera.linear() = (1000 * calibration.T_imu_camera.linear()).array().round() / 1000;
  CHECK_NOTHROW(calibration.validate());
}

}  // namespace rise::test
