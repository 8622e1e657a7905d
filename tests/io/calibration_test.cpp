#include <string>
#include <utility>
#include <vector>

#include "rise/io/calibration_file.hpp"
#include "rise/io/sequence.hpp"
#include "rise/sim/options.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

// The camera looks along the IMU's x axis, from 0.1 m ahead, 0.2 m to the left and 0.3 m above.
constexpr const char* kEurocTransform =
    "T_BS:\n  cols: 4\n  rows: 4\n  data: [0,0,1,0.1, -1,0,0,0.2,\n    0,-1,0,0.3, 0,0,0,1]\n";
constexpr const char* kEurocLens =
    "resolution: [640, 400]\ncamera_model: pinhole\nintrinsics: [400.5, 401, 320, 200]\n"
    "distortion_model: radial-tangential\ndistortion_coefficients: [-0.2, 0.05, 1e-4, 2.0e-05]\n";
constexpr const char* kKalibrTransform =
    "  T_cam_imu:\n  - [0, -1, 0, 0.2]\n  - [0, 0, -1, 0.3]\n  - [1, 0, 0, -0.1]\n  - [0, 0, 0, 1]\n";
constexpr const char* kKalibrLens =
    "  camera_model: pinhole\n  distortion_coeffs: [-0.2, 0.05, 1e-4, 2.0e-05]\n  distortion_model: radtan\n"
    "  intrinsics: [400.5, 401, 320, 200]\n  resolution: [640, 400]\n  rostopic: /cam0/image_raw\n";
constexpr const char* kNoise =
    "gyroscope_noise_density: 1.0e-4  # a comment\ngyroscope_random_walk: 2e-5\n"
    "accelerometer_noise_density: 0.003\naccelerometer_random_walk: 0.004\n";

std::string kalibr_chain() { return std::string("cam0:\n") + kKalibrTransform + kKalibrLens; }

Calibration calibration_from(const std::string& camera, const std::string& imu = kNoise, int index = 0) {
  const Scratch scratch;
  return io::read_calibration(scratch.write("camera.yaml", camera), scratch.write("imu.yaml", imu), index);
}

std::string calibration_refusal(const std::string& camera, const std::string& imu = kNoise) {
  return refusal([&] { calibration_from(camera, imu); });
}

void check_rig(const Calibration& calibration) {
  CHECK((calibration.T_imu_camera * Eigen::Vector3d(0, 0, 1)).isApprox(Eigen::Vector3d(1.1, 0.2, 0.3)));
  CHECK((calibration.T_imu_camera * Eigen::Vector3d(1, 0, 0)).isApprox(Eigen::Vector3d(0.1, -0.8, 0.3)));
  const Camera& camera = calibration.camera;
  CHECK(Eigen::Vector4d(camera.fx, camera.fy, camera.cx, camera.cy) == Eigen::Vector4d(400.5, 401, 320, 200));
  CHECK(Eigen::Vector2i(camera.width_px, camera.height_px) == Eigen::Vector2i(640, 400));
  CHECK(camera.distortion == Distortion::kRadialTangential);
  CHECK(camera.coefficients == Eigen::Vector4d(-0.2, 0.05, 1e-4, 2e-5));
  const ImuNoise& noise = calibration.imu_noise;
  CHECK(Eigen::Vector4d(noise.gyro_density, noise.gyro_random_walk, noise.accel_density, noise.accel_random_walk) ==
        Eigen::Vector4d(1e-4, 2e-5, 0.003, 0.004));
}

TEST_CASE("One rig reads the same from every form of calibration") {
  const std::string chain = kalibr_chain();
  const auto with_transform = [&](const std::string& text) { return replaced(chain, kKalibrTransform, text); };
  const std::vector<std::pair<std::string, std::string>> forms = {
      {"EuRoC", std::string(kEurocTransform) + kEurocLens},
      {"Kalibr", chain},
      {"OpenCV's header", "%YAML:1.0\n\n" + chain},
      {"OpenCV's header and a document mark", "%YAML:1.0\n---\n" + chain},
      {"byte-order mark and CRLF", "\xEF\xBB\xBF" + replaced(chain, "\n", "\r\n")},
      {"tabs", replaced(chain, "\n  ", "\n\t")},
      {"flat", with_transform("  T_cam_imu:\n    [0,-1,0,0.2,\n    0,0,-1,0.3, 1,0,0,-0.1, 0,0,0,1]\n")},
      {"three rows", with_transform("  T_cam_imu: [[0,-1,0,0.2], [0,0,-1,0.3], [1,0,0,-0.1]]\n")},
      {"an OpenCV matrix", with_transform("  T_cam_imu: !!opencv-matrix\n    rows: 4\n    cols: 4\n    dt: d\n"
                                          "    data: [0.,-1.,0,0.2, 0,0,-1,0.3, 1,0,0,-0.1, 0,0,0,1]\n")},
      {"T_imu_cam", with_transform("  T_imu_cam: [[0,0,1,0.1], [-1,0,0,0.2], [0,-1,0,0.3], [0,0,0,1]]\n")},
      {"OpenCV's unused k3", replaced(chain, "2.0e-05]", "2.0e-05, 0]")},
      {"a second camera first", replaced(replaced(chain, "cam0:", "cam1:"), "pinhole", "omni") + chain}};
  for (const auto& [name, text] : forms) {
    DYNAMIC_SECTION(name) { check_rig(calibration_from(text)); }
  }
  check_rig(calibration_from(chain, "%YAML:1.0\nimu0:\n  time_offset: 0.0\n  " + replaced(kNoise, "\n", "\n  ")));
}

TEST_CASE("Kalibr's time shift and distortion models are kept") {
  CHECK(calibration_from(kalibr_chain()).time_offset_ns == 0);
  CHECK(calibration_from(kalibr_chain() + "  timeshift_cam_imu: -0.0342\n").time_offset_ns == -34'200'000);
  CHECK(calibration_from(replaced(kalibr_chain(), "radtan", "equidistant")).camera.distortion ==
        Distortion::kEquidistant);
  CHECK(calibration_from(replaced(kalibr_chain(), "radtan", "none")).camera.coefficients.isZero());
}

TEST_CASE("A readout time and Kalibr's IMU intrinsics are read, and written so that they read back") {
  const std::string imu = std::string(kNoise) +
                          "accelerometers:\n  M: [[1.01, 0, 0], [0.02, 0.99, 0], [0, 0.03, 1]]\n"
                          "gyroscopes:\n  M: [[0.98, 0, 0], [0.01, 1, 0], [0, 0, 1.02]]\n"
                          "  A: [[0, 0.001, 0], [0, 0, 0], [0, 0, 0.002]]\n"
                          "  C_gyro_i: [[0.9998, -0.02, 0], [0.02, 0.9998, 0], [0, 0, 1]]\n";
  const Calibration read = calibration_from(kalibr_chain() + "  line_delay: 5.0e-05\n", imu);
  const std::string written = io::detail::rig_yaml(read);
  CHECK_THAT(written, ContainsSubstring("2.0e-05"));  // With a point, or YAML 1.1 takes it for a string.
  for (const Calibration& calibration : {read, calibration_from(written, written)}) {
    check_rig(calibration);
    CHECK(calibration.readout_time_s == Approx(0.02));
    const ImuIntrinsics& intrinsics = calibration.imu_intrinsics;
    CHECK(intrinsics.accel_matrix(2, 1) == 0.03);
    CHECK(intrinsics.gyro_matrix(0, 1) == Approx(-0.02 * 0.98));
    CHECK(intrinsics.gyro_by_force(0, 0) == Approx(0.001 * 0.02));
  }
  CHECK_THAT(calibration_refusal(kalibr_chain() + "  line_delay: 50\n"), ContainsSubstring("readout time"));
  CHECK_THAT(calibration_refusal(kalibr_chain() + "  line_dealy: 0\n"), ContainsSubstring("'line_delay'?"));
  CHECK_THAT(calibration_refusal(kalibr_chain(), replaced(imu, "1.01", "9.81")),
             ContainsSubstring("accelerometer's matrix"));
}

TEST_CASE("A later camera of a chain is placed through the one before it") {
  // It stands 0.5 m to the right of the first, so a point's x is 0.5 less in it.
  const std::string chain =
      kalibr_chain() + "cam1:\n  T_cn_cnm1: [1,0,0,-0.5, 0,1,0,0, 0,0,1,0, 0,0,0,1]\n" + kKalibrLens;
  CHECK(calibration_from(chain, kNoise, 1).T_imu_camera.translation().isApprox(Eigen::Vector3d(0.1, -0.3, 0.3)));
  CHECK_THAT(refusal([&] { calibration_from(kalibr_chain(), kNoise, 3); }), ContainsSubstring("'cam3' is missing"));
}

TEST_CASE("The IMU need not be the body frame") {
  // The body is the rig turned by 90 degrees about z and moved by 1 m along x.
  const std::string imu = std::string("T_BS: [0,-1,0,1, 1,0,0,0, 0,0,1,0, 0,0,0,1]\n") + kNoise;
  const std::string camera = std::string("T_BS: [1,0,0,0.8, 0,0,1,0.1, 0,-1,0,0.3, 0,0,0,1]\n") + kEurocLens;
  check_rig(calibration_from(camera, imu));
  check_rig(calibration_from(kalibr_chain(), imu));  // which is relative to the IMU already

  const std::string chain =
      "cam0:\n  T_imu_cam: [1,0,0,0.8, 0,0,1,0.1, 0,-1,0,0.3, 0,0,0,1]\n" + std::string(kKalibrLens);
  check_rig(calibration_from(chain, std::string("T_i_b: [0,1,0,0, -1,0,0,1, 0,0,1,0, 0,0,0,1]\n") + kNoise));

  const Scratch scratch;
  scratch.write("imu0/sensor.yaml", imu);
  scratch.write("cam0/sensor.yaml", camera);
  scratch.write("imu0/data.csv", "");
  scratch.write("cam0/tracks.csv", "");
  io::SequenceOptions options;
  options.imu_file = scratch.write("noise.yaml", kNoise);
  check_rig(io::open_sequence(scratch.path(), options).calibration);
}

TEST_CASE("What is wrong with a calibration is named") {
  const std::string chain = kalibr_chain();
  const auto with = [&](const std::string& from, const std::string& to) {
    return calibration_refusal(replaced(chain, from, to));
  };
  CHECK_THAT(with(kKalibrTransform, ""),
             ContainsSubstring("T_cam_imu") && ContainsSubstring("no camera-IMU transform"));
  CHECK_THAT(with("pinhole", "omni"), ContainsSubstring("camera.yaml, line 7: 'camera_model' is 'omni'"));
  CHECK_THAT(with("radtan", "fov"), ContainsSubstring("'fov', which is not supported"));
  CHECK_THAT(with("intrinsics", "intrinsic"), ContainsSubstring("Did you mean 'intrinsics'"));
  CHECK_THAT(with("rostopic: /cam0/image_raw", "time_shift_cam_imu: 0.1"),
             ContainsSubstring("Did you mean 'timeshift_cam_imu'"));
  CHECK_THAT(with("  resolution: [640, 400]\n", ""), ContainsSubstring("'resolution' is missing"));
  CHECK_THAT(with("400.5, ", ""), ContainsSubstring("'intrinsics' has 3 numbers, not 4"));
  CHECK_THAT(with("400.5", ".nan"), ContainsSubstring("not a finite number"));
  CHECK_THAT(with("400.5", "-400.5"), ContainsSubstring("camera.yaml") && ContainsSubstring("-400.5"));
  CHECK_THAT(with("2.0e-05]", "2.0e-05, 0.1, 0.1]"), ContainsSubstring("has 6 numbers"));
  CHECK_THAT(with("[0, -1, 0,", "[0, -1, 0.2,"), ContainsSubstring("does not hold a rotation"));
  CHECK_THAT(with("[0, -1, 0,", "[0, 1, 0,"), ContainsSubstring("reflection"));
  CHECK_THAT(with("[0, 0, 0, 1]", "[0.2, 0.3, 0, 1]"), ContainsSubstring("row by row"));
  CHECK_THAT(with("  camera_model", "\tcamera_model"), ContainsSubstring("not with tabs"));
  CHECK_THAT(with("[640, 400]", "[640, 400"), ContainsSubstring("not valid YAML"));
  CHECK_THAT(calibration_refusal(chain + "  resolution: [1, 1]\n"), ContainsSubstring("given twice"));
  CHECK_THAT(calibration_refusal(chain + replaced(kKalibrTransform, "T_cam_imu", "T_imu_cam")),
             ContainsSubstring("not the inverse"));
  CHECK_THAT(calibration_refusal(chain, replaced(kNoise, "0.003", "0")),
             ContainsSubstring("'accelerometer_noise_density' is 0"));
  CHECK_THAT(calibration_refusal(chain, chain), ContainsSubstring("imu.yaml: 'gyroscope_noise_density' is missing"));
  CHECK_THAT(calibration_refusal(chain + std::string(300'000, '\n')), ContainsSubstring("limit of 262144 bytes"));
}

TEST_CASE("A time offset is applied wherever another tool keeps it") {
  const std::string chain = kalibr_chain();
  const std::string noise = kNoise;
  const std::string shift = "  timeshift_cam_imu: 0.03\n";
  const std::string second = replaced(chain, "cam0:", "cam1:");
  CHECK(calibration_from(chain, noise + "imu_time_shift: 0.03\n").time_offset_ns == 30'000'000);
  CHECK(calibration_from(chain + shift, noise + "time_offset: -0.01\n").time_offset_ns == 40'000'000);
  CHECK(calibration_from(chain + shift + second, noise, 1).time_offset_ns == 30'000'000);
  CHECK(calibration_from(chain + shift + second + "  timeshift_cam_imu: 0\n", noise, 1).time_offset_ns == 0);
  CHECK_THAT(calibration_refusal(chain + shift, noise + "imu_time_shift: 0.01\n"), ContainsSubstring("contradicts"));
}

TEST_CASE("YAML's merge key is applied, and a mapping's own keys win") {
  const std::string anchors = "a: &a {timeshift_cam_imu: 0.03, camera_model: omni}\nb: &b {timeshift_cam_imu: 1}\n";
  const Calibration merged = calibration_from(anchors + kalibr_chain() + "  <<: [*a, *b]\n");
  check_rig(merged);
  CHECK(merged.time_offset_ns == 30'000'000);
  CHECK_THAT(calibration_refusal("cam0: &self\n  <<: *self\n"), ContainsSubstring("or itself"));
}

TEST_CASE("A key that is misplaced, misspelt or not supported is named") {
  const std::string chain = kalibr_chain();
  const std::string noise = kNoise;
  CHECK_THAT(calibration_refusal(chain + "timeshift_cam_imu: 0.03\n"),
             ContainsSubstring("line 13: 'timeshift_cam_imu' is outside the camera's entry"));
  for (const std::string key : {"time_offset", "td", "cam_time_delay"}) {
    CHECK_THAT(calibration_refusal(replaced(chain, "rostopic: /cam0/image_raw", key + ": 0.03")),
               ContainsSubstring(key + "' is not read here"));
  }
  CHECK_THAT(calibration_refusal(chain, noise + "timeshift_cam_imu: 0.03\n"), ContainsSubstring("is not read here"));
  CHECK_THAT(calibration_refusal(chain, noise + "line_delay: 1e-5\n"), ContainsSubstring("belongs in the camera's"));
  CHECK_THAT(calibration_refusal(chain, noise + "time_ofset: 0.03\n"), ContainsSubstring("mean 'time_offset'?"));
  CHECK_THAT(calibration_refusal(chain + "  T_BS: [1,0,0,0, 0,1,0,0, 0,0,1,0]\n"), ContainsSubstring("contradicts"));
  CHECK_THAT(calibration_refusal("image_width: 640\ncamera_matrix: {data: [1, 0, 0]}\n"),
             ContainsSubstring("ROS's camera_info") && ContainsSubstring("no camera-IMU transform"));

  const Scratch scratch;
  std::vector<std::string> warnings;
  const std::string rig = "lens: &lens radtan\n" + replaced(chain, ": radtan", ": *lens") + "  skew: 0.1\nimu0:\n  " +
                          replaced(noise, "\n", "\n  ") + "accelerometers: {ry_i: [0, 0, 1]}\n";
  check_rig(io::read_calibration(scratch.write("rig.yaml", rig), scratch / "rig.yaml", 0, &warnings));
  REQUIRE(warnings.size() == 2);
  CHECK_THAT(warnings[0], ContainsSubstring("line 14: 'skew' is not a known key"));
  CHECK_THAT(warnings[1], ContainsSubstring("'ry_i'"));
}

TEST_CASE("The IMU intrinsics of OpenVINS are applied") {
  const ImuIntrinsics read =
      calibration_from(kalibr_chain(),
                       kNoise + std::string("Tw: [1.01,0,0, 0,1,0, 0,0,1]\nTa: [1,0,0, 0.02,1,0, 0,0,1]\n"))
          .imu_intrinsics;
  CHECK(read.gyro_matrix(0, 0) == 1.01);
  CHECK(read.accel_matrix(1, 0) == 0.02);
}

TEST_CASE("A comma outside all brackets is refused with its line") {
  CHECK_THAT(calibration_refusal("{\"a\": 1,\n \"b\": 2},\n"), ContainsSubstring("line 2: not valid YAML"));
  CHECK_THAT(calibration_refusal("\"time\",\"w_x\"\n1,2\n"), ContainsSubstring("line 1: not valid YAML"));
}

TEST_CASE("OpenCV's k3 is used, and written") {
  const Calibration read = calibration_from(replaced(kalibr_chain(), "1e-4, 2.0e-05]", "0, 0, -0.01]"));
  const std::string written = io::detail::rig_yaml(read);
  const Camera camera = calibration_from(written, written).camera;
  const Eigen::Vector3d point(0.5, 0, 1);
  Eigen::Matrix<double, 2, 3> jacobian;
  const Eigen::Vector2d pixel = camera.project(point, &jacobian).value();
  CHECK(pixel.x() == Approx(320 + 400.5 * 0.5 * (1 - 0.2 / 4 + 0.05 / 16 - 0.01 / 64)).epsilon(1e-12));
  CHECK(jacobian(0, 0) == Approx(400.5 * (1 - 0.6 / 4 + 0.25 / 16 - 0.07 / 64)).epsilon(1e-12));
  CHECK(camera.unproject(pixel).value().isApprox(point.normalized(), 1e-9));
  CHECK(!camera.project({2, 0, 1}));  // There k3 has folded the lens back.
}

TEST_CASE("A written calibration reads back") {
  Calibration written = sim::default_calibration(Distortion::kEquidistant);
  written.time_offset_ns = -12'345'678;
  const Scratch scratch;
  io::write_calibration(scratch / "camera.yaml", scratch / "imu.yaml", written);
  const Calibration read = io::read_calibration(scratch / "camera.yaml", scratch / "imu.yaml");
  CHECK(read.T_imu_camera.isApprox(written.T_imu_camera, 1e-8));
  CHECK(read.time_offset_ns == written.time_offset_ns);
  CHECK(read.camera.project({0.3, -0.2, 1}).value() == written.camera.project({0.3, -0.2, 1}).value());
  CHECK(read.imu_noise.gyro_random_walk == written.imu_noise.gyro_random_walk);
}

TEST_CASE("Calibration files as their users keep them") {
  const std::filesystem::path folder = data_set("calibration");
  const std::filesystem::path euroc = data_set("real_mh01_flight");
  if (folder.empty() || euroc.empty()) return;
  const Calibration expected = io::open_sequence(euroc).calibration;
  for (const char* name : {"euroc-camchain-imucam.yaml", "euroc-opencv-header-camchain.yaml"}) {
    const Calibration read = io::read_calibration(folder / name, folder / "euroc-opencv-header-imu.yaml");
    CHECK(read.T_imu_camera.matrix() == expected.T_imu_camera.matrix());
    CHECK(read.camera.coefficients == expected.camera.coefficients);
    CHECK(read.imu_noise.accel_random_walk == expected.imu_noise.accel_random_walk);
  }
  const std::filesystem::path imu = folder / "kalibr-result-imu.yaml";
  CHECK(io::read_calibration(folder / "kalibr-camchain-imucam.yaml", folder / "kalibr-input-imu.yaml").time_offset_ns ==
        -34'225'382);
  CHECK(io::read_calibration(folder / "t265-camchain.yaml", imu).camera.distortion == Distortion::kEquidistant);
  CHECK_THAT(refusal([&] { io::read_calibration(folder / "kalibr-camchain-without-imu.yaml", imu); }),
             ContainsSubstring("no camera-IMU transform"));

  // Kalibr states the second camera twice: against the IMU, and against the first.
  const std::string chain = read_text(folder / "tumvi-camchain.yaml");
  const Calibration through_first =
      calibration_from(replaced(chain, "cam1:\n  T_cam_imu", "cam1:\n  unused"), kNoise, 1);
  CHECK(through_first.T_imu_camera.isApprox(calibration_from(chain, kNoise, 1).T_imu_camera, 1e-8));
}

}  // namespace
}  // namespace rise::test
