// The first state that the system gives when it starts by itself.

#include <Eigen/Cholesky>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "rise/sim.hpp"
#include "rise/vi/detail/start/start_check.hpp"
#include "rise/vi/system.hpp"
#include "support/catch.hpp"
#include "system/flight.hpp"
#include "vi/differences.hpp"

namespace rise::test {
namespace {

/// The squared Mahalanobis length of `size` entries of an error.
double part_nees(const Eigen::VectorXd& error, const Eigen::MatrixXd& covariance, int first, int size) {
  const Eigen::VectorXd part = error.segment(first, size);
  return part.dot(Eigen::LLT<Eigen::MatrixXd>(covariance.block(first, first, size, size)).solve(part));
}

struct Start {
  std::optional<InitialState> initial;
  std::string reason;
  double time_s = 0;
  Eigen::VectorXd error;

  double nees(int first, int size) const { return part_nees(error, initial->covariance, first, size); }
  double error_norm(int first) const { return error.segment<3>(first).norm(); }
};

Start initialize(const sim::Recording& recording) {
  VisualInertialSlam<float> slam(recording.calibration);
  auto sample = recording.imu.begin();
  for (std::size_t frame = 0; frame < recording.frames.size(); ++frame) {
    const ImuState& truth = recording.truth[frame];
    while (sample != recording.imu.end() && sample->time_ns <= truth.time_ns + to_nanoseconds(0.01))
      slam.add_imu(*sample++);
    slam.add_frame(recording.frames[frame]);
    if (slam.status() != TrackingStatus::kTracking) continue;
    const InitialState initial{slam.state(), slam.covariance()};
    CHECK(initial.state.time_ns == truth.time_ns);
    CHECK_NOTHROW(detail::validate(initial));
    return {initial, "", to_seconds(truth.time_ns),
            state_error(initial.state, in_frame_of(initial.state, truth, truth))};
  }
  return {std::nullopt, slam.status_reason(), 0, {}};
}

/// Biases as large as real ones, the accelerometer's drawn from the initializer's prior.
sim::SimulatorOptions biased_sensors(std::uint64_t seed) {
  sim::Random random(seed);
  sim::SimulatorOptions options;
  options.seed = seed;
  options.gyro_bias_rad_s = 0.08 * random.normal_vector<3>().normalized();
  options.accel_bias_m_s2 = detail::kAccelBiasSigmaMS2 * random.normal_vector<3>();
  options.room = sim::room_around(sim::circle_laps(1));
  return options;
}

sim::Path part_of_circle(double from_s, double duration_s) {
  static const sim::Path circle = sim::circle_laps(2);
  return sim::Path::from_function(
      duration_s, [&](double time_s) -> StampedPose { return circle.at(to_nanoseconds(from_s + time_s)); });
}

}  // namespace

TEST_CASE("A start at rest takes under half a second, and its covariance covers its error") {
  const bool vibrates = GENERATE(false, true);
  constexpr int kRuns = 30;
  double tilt_nees = 0;
  double nees = 0;
  for (int run = 0; run < kRuns; ++run) {
    sim::Recording recording =
        sim::simulate(sim::with_stop(part_of_circle(run, 0.1), {0, 0.5, 0.4}), biased_sensors(run));
    for (ImuSample& sample : recording.imu) {
      const double shake = vibrates ? std::sin(2 * detail::kPi * 73 * to_seconds(sample.time_ns)) : 0;
      sample.gyro_rad_s += shake * Eigen::Vector3d(0.05, 0.1, 0.03);
      sample.accel_m_s2 += shake * Eigen::Vector3d(1, 0.8, 2);
    }
    const Start start = initialize(recording);
    REQUIRE(start.initial);
    CHECK(start.time_s < 0.51);
    CHECK(start.error_norm(StateIndex::kGyroBias) < 0.01);
    tilt_nees += start.nees(StateIndex::kRotation, 2) / kRuns;
    nees += start.nees(0, StateIndex::kSize) / kRuns;
  }
  CHECK_THAT(tilt_nees, WithinAbs(2, 1.2));
  CHECK(nees < 11);  // Position and yaw have no error, which leaves 11 degrees of freedom.
}

TEST_CASE("A start in motion takes under 3 s, with a covariance that fits") {
  constexpr int kRuns = 24;
  double velocity_nees = 0;
  double nees = 0;
  for (int run = 0; run < kRuns; ++run) {
    const Start start = initialize(sim::simulate(part_of_circle(2 * run, 3), biased_sensors(run)));
    REQUIRE(start.initial);
    CHECK(start.error_norm(StateIndex::kVelocity) < 0.15);
    CHECK(std::sqrt(start.initial->covariance(StateIndex::kRotation + 2, StateIndex::kRotation + 2)) ==
          Approx(1e-4).epsilon(0.01));
    velocity_nees += start.nees(StateIndex::kVelocity, 3) / kRuns;
    nees += start.nees(0, StateIndex::kSize) / kRuns;
  }
  CHECK_THAT(velocity_nees, WithinAbs(3, 1.5));
  CHECK_THAT(nees, WithinAbs(11, 4));
}

TEST_CASE("A start in motion copes with few or many tracks, few frames, outliers and a fisheye") {
  for (int run = 0; run < 4; ++run) {
    const auto check = [run](const char* name, const auto& change) {
      sim::SimulatorOptions options = biased_sensors(run);
      change(options);
      const Start start = initialize(sim::simulate(part_of_circle(11 * run, 3), options));
      CAPTURE(name, run, start.reason);
      REQUIRE(start.initial);
      CHECK(start.nees(0, StateIndex::kSize) < 33);
    };
    check("9 tracks", [](sim::SimulatorOptions& options) { options.points_per_frame = 9; });
    check("1,000 tracks at 30 Hz", [](sim::SimulatorOptions& options) {
      options.points_per_frame = 1000;
      options.camera_rate_hz = 30;
    });
    check("4 Hz", [](sim::SimulatorOptions& options) { options.camera_rate_hz = 4; });
    check("10% outliers", [](sim::SimulatorOptions& options) { options.wrong_pixel_share = 0.1; });
    check("fisheye", [](sim::SimulatorOptions& options) {
      options.calibration = sim::default_calibration(Distortion::kEquidistant);
    });
  }
}

TEST_CASE("A gentle lift-off is enough, also when the recording begins within it") {
  // Straight up, by 0.75 m in 3 s, with no turn and no step in the acceleration.
  const double missed_s = GENERATE(0.0, 1.0);
  const sim::Path lift = level_path(
      3, [missed_s](double time_s) { return Eigen::Vector3d(3, 0, 0.2 + std::pow(time_s + missed_s, 3) / 36); });
  const Start start = initialize(sim::simulate(lift, biased_sensors(5)));
  CAPTURE(start.reason, start.time_s);
  REQUIRE(start.initial);
  CHECK(start.nees(0, StateIndex::kSize) < 33);
}

TEST_CASE("The moment at which a swing turns back is not taken for rest") {
  const sim::Path swing =
      level_path(3, [](double time_s) { return Eigen::Vector3d(3, 0.3 * std::cos(2 * (time_s - 0.15)), 1.5); });
  const Start start = initialize(sim::simulate(swing, biased_sensors(1)));
  REQUIRE(start.initial);
  CHECK(start.time_s > 0.9);
  CHECK(start.nees(0, StateIndex::kSize) < 33);
}

TEST_CASE("A turn that holds a distant scene still for a moment is not taken for rest") {
  constexpr double kSpeedMS = 4;
  constexpr double kDistanceM = 100;
  const sim::Path path = sim::Path::from_function(1.5, [](double time_s) {
    const double yaw_rad = -kSpeedMS / kDistanceM * time_s + 0.1 * std::pow(time_s - 0.9, 3);
    return StampedPose{0, detail::rotation_exp({0, 0, yaw_rad}), {0, kSpeedMS * time_s, 0}};
  });
  sim::SimulatorOptions options = biased_sensors(1);
  options.room = sim::room_around(path, kDistanceM, kDistanceM);
  options.max_range_m = 1000;
  CHECK_FALSE(initialize(sim::simulate(path, options)).initial);
}

TEST_CASE("Where no start is possible there is none, and the reason is given") {
  const auto check = [](const sim::Recording& recording, const char* reason) {
    const Start start = initialize(recording);
    CHECK_FALSE(start.initial);
    CHECK_THAT(start.reason, ContainsSubstring(reason));
  };
  sim::SimulatorOptions options = biased_sensors(2);
  SECTION("at constant velocity") {
    check(
        sim::simulate(level_path(6, [](double time_s) { return Eigen::Vector3d(3, 0.7 * time_s - 2, 1.5); }), options),
        "accelerates too little");
  }
  SECTION("turning on the spot") {
    options.calibration.T_imu_camera.translation().setZero();
    const auto pose_at = [](double time_s) {
      return StampedPose{0, detail::rotation_exp({0, 0, 0.3 * time_s}), {0, 0, 1.5}};
    };
    check(sim::simulate(sim::Path::from_function(5, pose_at), options), "parallax");
  }
  SECTION("with four points") {
    options.points_per_frame = 4;
    check(sim::simulate(part_of_circle(0, 2), options), "too few points");
  }
  SECTION("with ids that never last") {
    options.track_life_s = 0.1;
    check(sim::simulate(part_of_circle(0, 3), options), "keep their ids");
  }
  SECTION("with mostly wrong pixels") {
    options.wrong_pixel_share = 0.6;
    check(sim::simulate(part_of_circle(0, 5), options), "do not fit");
  }
}

}  // namespace rise::test
