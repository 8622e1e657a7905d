#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <map>
#include <vector>

#include "rise/sim.hpp"
#include "support/catch.hpp"

namespace {

using rise::sim::circle_laps;
using rise::sim::Recording;
using rise::sim::simulate;
using rise::sim::SimulatorOptions;

SimulatorOptions noise_free() {
  SimulatorOptions options;
  options.noise = false;
  return options;
}

// The length of the difference between each observation and its landmark's projection.
std::vector<double> reprojection_errors_px(const Recording& recording) {
  std::vector<double> errors_px;
  for (std::size_t i = 0; i < recording.frames.size(); ++i) {
    const rise::ImuState& truth = recording.truth[i];
    for (const rise::Observation& observation : recording.frames[i].observations) {
      const Eigen::Vector3d p_imu =
          truth.q_world_imu.conjugate() * (recording.landmarks.at(observation.id).p_world - truth.p_world_imu);
      const rise::MountedCamera mounted = recording.calibration.mounted(observation.camera);
      errors_px.push_back(
          (mounted.camera.project(mounted.T_imu_camera.inverse() * p_imu).value() - observation.pixel).norm());
    }
  }
  return errors_px;
}

std::map<rise::TrackId, std::vector<int>> frames_by_id(const Recording& recording) {
  std::map<rise::TrackId, std::vector<int>> frames;
  for (std::size_t i = 0; i < recording.frames.size(); ++i) {
    for (const rise::Observation& seen : recording.frames[i].observations) {
      frames[seen.id].push_back(static_cast<int>(i));
    }
  }
  return frames;
}

bool is_unbroken(const std::vector<int>& frames) {
  return frames.back() - frames.front() + 1 == static_cast<int>(frames.size());
}

}  // namespace

TEST_CASE("integrating the noise-free IMU gives the truth") {
  SimulatorOptions options = noise_free();
  options.imu_rate_hz = 1000;
  options.gyro_bias_rad_s = {0.01, -0.02, 0.03};
  options.accel_bias_m_s2 = {0.1, 0.2, -0.1};
  const Recording recording = simulate(circle_laps(0.2), options);

  rise::ImuState state = recording.truth.front();
  const auto acceleration = [&](const rise::ImuSample& sample) -> Eigen::Vector3d {
    return state.q_world_imu * (sample.accel_m_s2 - state.accel_bias_m_s2) - Eigen::Vector3d(0, 0, 9.81);
  };
  for (std::size_t i = 1; i < recording.imu.size(); ++i) {
    const rise::ImuSample& from = recording.imu[i - 1];
    const rise::ImuSample& to = recording.imu[i];
    const double h = rise::to_seconds(to.time_ns - from.time_ns);
    const Eigen::Vector3d a_from = acceleration(from);
    state.q_world_imu *=
        rise::detail::rotation_exp(h * ((from.gyro_rad_s + to.gyro_rad_s) / 2 - state.gyro_bias_rad_s));
    state.p_world_imu += h * state.v_world_imu + h * h / 6 * (2 * a_from + acceleration(to));
    state.v_world_imu += h / 2 * (a_from + acceleration(to));
  }
  CHECK((state.p_world_imu - recording.truth.back().p_world_imu).norm() < 2e-5);
  CHECK((state.v_world_imu - recording.truth.back().v_world_imu).norm() < 1e-5);
  CHECK(state.q_world_imu.angularDistance(recording.truth.back().q_world_imu) < 1e-6);
}

TEST_CASE("the IMU's white noise and bias walks have the calibration's densities at any rate") {
  SimulatorOptions options;
  options.imu_rate_hz = options.camera_rate_hz = GENERATE(50, 400);
  options.points_per_frame = 0;
  options.calibration.imu_noise = {1e-3, 2e-3, 1e-2, 3e-2};
  const rise::sim::Path path = circle_laps(2);
  const Recording noisy = simulate(path, options);
  options.noise = false;
  const Recording exact = simulate(path, options);

  Eigen::Array4d squares = Eigen::Array4d::Zero();
  for (std::size_t i = 1; i < noisy.imu.size(); ++i) {
    const rise::ImuState& truth = noisy.truth[i];
    squares += Eigen::Array4d((noisy.imu[i].gyro_rad_s - exact.imu[i].gyro_rad_s - truth.gyro_bias_rad_s).squaredNorm(),
                              (truth.gyro_bias_rad_s - noisy.truth[i - 1].gyro_bias_rad_s).squaredNorm(),
                              (noisy.imu[i].accel_m_s2 - exact.imu[i].accel_m_s2 - truth.accel_bias_m_s2).squaredNorm(),
                              (truth.accel_bias_m_s2 - noisy.truth[i - 1].accel_bias_m_s2).squaredNorm());
  }
  const Eigen::Array4d sigmas = (squares / (3.0 * static_cast<double>(noisy.imu.size() - 1))).sqrt();
  const double root_rate = std::sqrt(options.imu_rate_hz);
  CHECK(sigmas[0] / root_rate == Approx(1e-3).epsilon(0.03));
  CHECK(sigmas[1] * root_rate == Approx(2e-3).epsilon(0.03));
  CHECK(sigmas[2] / root_rate == Approx(1e-2).epsilon(0.03));
  CHECK(sigmas[3] * root_rate == Approx(3e-2).epsilon(0.03));
}

TEST_CASE("noise-free pixels are the landmarks' projections, under a time offset and with either lens") {
  SimulatorOptions options = noise_free();
  options.calibration =
      rise::sim::default_calibration(GENERATE(rise::Distortion::kRadialTangential, rise::Distortion::kEquidistant));
  options.calibration.time_offset_ns = GENERATE(-13'000'000, 21'000'000);
  options.camera_rate_hz = 30;
  options.imu_rate_hz = 49;
  const rise::sim::Path path = circle_laps(0.2);
  const Recording recording = simulate(path, options);

  const std::vector<double> errors_px = reprojection_errors_px(recording);
  CHECK(recording.frames.size() == 180);
  CHECK(errors_px.size() == 100 * recording.frames.size());
  CHECK(*std::max_element(errors_px.begin(), errors_px.end()) < 1e-9);
  CHECK(recording.truth[7].time_ns == recording.frames[7].time_ns + options.calibration.time_offset_ns);
  CHECK(recording.truth[7].p_world_imu == path.at(recording.truth[7].time_ns).p_world_imu);
  CHECK(recording.imu.front().time_ns <= recording.truth.front().time_ns);
  CHECK(recording.imu.back().time_ns >= recording.truth.back().time_ns);
}

TEST_CASE("pixels have the noise and the share of wrong ones asked for") {
  SimulatorOptions options;
  options.pixel_sigma_px = 1.5;
  options.wrong_pixel_share = 0.05;
  const std::vector<double> errors_px = reprojection_errors_px(simulate(circle_laps(1), options));
  double right = 0;
  double squares = 0;
  for (const double error_px : errors_px) {
    if (error_px > 9) continue;
    right += 1;
    squares += error_px * error_px;
  }
  CHECK(right / static_cast<double>(errors_px.size()) == Approx(0.95).margin(0.004));
  CHECK(std::sqrt(squares / (2 * right)) == Approx(1.5).epsilon(0.01));
}

TEST_CASE("points lie on the room's faces, and the second lap sees the first one's again") {
  const rise::sim::Path path = circle_laps(2);
  const Recording recording = simulate(path);
  const rise::sim::Room room = rise::sim::room_around(path);
  for (const rise::Landmark& landmark : recording.landmarks) {
    REQUIRE((landmark.p_world - room.min()).cwiseMin(room.max() - landmark.p_world).minCoeff() ==
            Approx(0).margin(1e-9));
  }
  const auto frames = frames_by_id(recording);
  for (std::size_t i = 600; i < recording.frames.size(); i += 20) {
    const std::vector<rise::Observation>& seen = recording.frames[i].observations;
    const auto is_old = [&](const rise::Observation& one) { return frames.at(one.id).front() + 300U < i; };
    CHECK(std::count_if(seen.begin(), seen.end(), is_old) >= 60);
  }
}

TEST_CASE("ids can be kept from returning") {
  SimulatorOptions options = noise_free();
  options.ids_return = false;
  for (const auto& [id, frames] : frames_by_id(simulate(circle_laps(1.2), options))) REQUIRE(is_unbroken(frames));
}

TEST_CASE("at rest, tracks of limited life are replaced a few at a time") {
  SimulatorOptions options = noise_free();
  options.track_life_s = 2;
  const Recording recording = simulate(rise::sim::Path({{0}, {10'000'000'000}}), options);
  std::vector<int> births(recording.frames.size());
  for (const auto& [id, frames] : frames_by_id(recording)) {
    REQUIRE(is_unbroken(frames));
    REQUIRE(frames.size() <= 40);
    ++births[static_cast<std::size_t>(frames.front())];
  }
  CHECK(*std::max_element(births.begin() + 1, births.end()) < 20);
  CHECK(recording.frames.back().observations.size() == 100);
}

TEST_CASE("in a huge room the points stay within range") {
  SimulatorOptions options = noise_free();
  options.room = rise::sim::Room(Eigen::Vector3d::Constant(-500), Eigen::Vector3d::Constant(500));
  const Recording recording = simulate(circle_laps(0.1), options);
  REQUIRE(recording.frames.back().observations.size() == 100);
  for (const rise::Observation& seen : recording.frames.back().observations) {
    CHECK((recording.landmarks[seen.id].p_world - recording.truth.back().p_world_imu).norm() < options.max_range_m);
  }
}

TEST_CASE("a seed fixes the recording, and one source of noise does not change another") {
  const rise::sim::Path path = circle_laps(0.1);
  SimulatorOptions options;
  const Recording first = simulate(path, options);
  CHECK(reprojection_errors_px(simulate(path, options)) == reprojection_errors_px(first));
  options.wrong_pixel_share = 0.5;
  CHECK(simulate(path, options).imu.back().accel_m_s2 == first.imu.back().accel_m_s2);
  CHECK(simulate(path, options).landmarks.back().p_world == first.landmarks.back().p_world);
  options.seed = 2;
  CHECK(simulate(path, options).imu.back().accel_m_s2 != first.imu.back().accel_m_s2);
  CHECK(simulate(path, options).landmarks.front().p_world != first.landmarks.front().p_world);
}

TEST_CASE("play feeds everything, in the order of the IMU's clock") {
  struct Listener {
    rise::Nanoseconds offset_ns;
    std::vector<rise::Nanoseconds> times_ns;
    void add_imu(const rise::ImuSample& sample) { times_ns.push_back(sample.time_ns); }
    void add_frame(const rise::Frame& frame) { times_ns.push_back(frame.time_ns + offset_ns); }
  };
  SimulatorOptions options;
  options.calibration.time_offset_ns = 12'000'000;
  const Recording recording = simulate(circle_laps(0.1), options);
  Listener listener{options.calibration.time_offset_ns, {}};
  rise::sim::play(recording, listener);
  CHECK(listener.times_ns.size() == recording.imu.size() + recording.frames.size());
  CHECK(std::is_sorted(listener.times_ns.begin(), listener.times_ns.end()));
}

TEST_CASE("drawn starts have the covariance asked for") {
  constexpr int kDraws = 20'000;
  rise::sim::Random random(3);
  Eigen::MatrixXd root(15, 15);
  for (int column = 0; column < 15; ++column) root.col(column) = 0.02 * random.normal_vector<15>();
  const Eigen::MatrixXd covariance = root * root.transpose();
  const rise::ImuState truth = simulate(circle_laps(0.3)).truth.back();

  Eigen::MatrixXd errors(15, kDraws);
  for (int seed = 0; seed < kDraws; ++seed) {
    const rise::ImuState state = rise::sim::draw_start(truth, covariance, seed).state;
    const Eigen::AngleAxisd turn(truth.q_world_imu * state.q_world_imu.conjugate());
    errors.col(seed) << truth.p_world_imu - state.p_world_imu, turn.angle() * turn.axis(),
        truth.v_world_imu - state.v_world_imu, truth.gyro_bias_rad_s - state.gyro_bias_rad_s,
        truth.accel_bias_m_s2 - state.accel_bias_m_s2;
  }
  CHECK((errors * errors.transpose() / kDraws - covariance).norm() < 0.04 * covariance.norm());
  CHECK_THROWS_AS(rise::sim::draw_start(truth, rise::StateCovariance::Zero(), 1), rise::InputError);
}

TEST_CASE("bad simulator options are refused by name") {
  const rise::sim::Path path = circle_laps(0.1);
  SimulatorOptions options;
  options.calibration.time_offset_ns = 10'000'000'000;
  CHECK_THROWS_WITH(simulate(path, options), ContainsSubstring("time offset"));
  options.calibration.time_offset_ns = 0;
  options.room = rise::sim::Room(Eigen::Vector3d::Zero(), Eigen::Vector3d::Ones());
  CHECK_THROWS_WITH(simulate(path, options), ContainsSubstring("outside the room"));
  options.points_per_frame = -1;
  CHECK_THROWS_WITH(simulate(path, options), ContainsSubstring("points_per_frame"));
  options.imu_rate_hz = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(simulate(path, options), ContainsSubstring("imu_rate_hz"));
}

TEST_CASE("every camera of a rig has its points, and those in the overlap have one id") {
  SimulatorOptions options = noise_free();
  options.calibration = rise::sim::stereo_calibration(0.2);
  rise::MountedCamera rear = rise::sim::default_calibration(rise::Distortion::kEquidistant).mounted(0);
  rear.T_imu_camera.rotate(Eigen::AngleAxisd(3, Eigen::Vector3d::UnitY()));
  options.calibration.other_cameras.push_back(rear);
  const Recording recording = simulate(circle_laps(0.3), options);
  const std::vector<double> errors_px = reprojection_errors_px(recording);
  CHECK(*std::max_element(errors_px.begin(), errors_px.end()) < 1e-9);
  for (const rise::Frame& frame : recording.frames) {
    std::map<rise::TrackId, unsigned> cameras_by_id;
    std::map<std::size_t, int> counts;
    for (const rise::Observation& seen : frame.observations) {
      cameras_by_id[seen.id] += 1U << seen.camera;
      ++counts[seen.camera];
    }
    std::map<unsigned, int> ids_by_cameras;
    for (const auto& [id, cameras] : cameras_by_id) ++ids_by_cameras[cameras];
    REQUIRE(std::min({counts[0], counts[1], counts[2]}) >= 100);
    REQUIRE(ids_by_cameras[0b011] >= 80);
    REQUIRE(ids_by_cameras[0b100] == counts[2]);
  }
}

TEST_CASE("a track drifts alike in two cameras, of which one is upside down") {
  SimulatorOptions options;
  options.calibration = rise::sim::stereo_calibration();
  options.calibration.other_cameras[0].T_imu_camera.rotate(Eigen::AngleAxisd(EIGEN_PI, Eigen::Vector3d::UnitZ()));
  options.pixel_sigma_px = 0;
  const rise::Frame exact = simulate(circle_laps(0.05), options).frames.back();
  options.track_drift_px = 0.5;
  const rise::Frame drifted = simulate(circle_laps(0.05), options).frames.back();
  REQUIRE(drifted.observations.size() == exact.observations.size());
  std::map<rise::TrackId, std::vector<Eigen::Vector2d>> drifts_px;
  for (std::size_t i = 0; i < exact.observations.size(); ++i) {
    drifts_px[exact.observations[i].id].emplace_back(drifted.observations[i].pixel - exact.observations[i].pixel);
  }
  double alone = 0;
  double summed = 0;
  for (const auto& [id, drifts] : drifts_px) {
    if (drifts.size() < 2) continue;
    alone += drifts[0].norm();
    summed += (drifts[0] + drifts[1]).norm();
  }
  CHECK(alone > 20);
  CHECK(summed < 0.1 * alone);
}
