// The estimate and its covariance, against the truth.

#include <algorithm>
#include <cmath>
#include <map>
#include <vector>

#include "rise/eval/consistency.hpp"
#include "system/laps.hpp"

namespace rise::test {

TEMPLATE_TEST_CASE("noise-free data gives the true trajectory", "", float, double) {
  sim::SimulatorOptions options = few_points();
  options.noise = false;
  const Flown<TestType> run(sim::simulate(quick_laps(1.5), options), {});
  CHECK(run.count(&FrameSummary::loop_closed) > 0);
  CHECK(run.rmse_m < 5e-4);
}

TEST_CASE("the live sigmas are near the exact ones, through a loop and after it") {
  const sim::Recording recording = sim::simulate(quick_laps(2.5), few_points());
  VisualInertialSlam<float> slam(recording.calibration);
  slam.start_from(known_start(recording.truth.front()));
  std::vector<double> ratios;
  slam.on_frame([&](const FrameSummary& frame) {
    CHECK(frame.pose_sigmas[3] == std::sqrt(slam.live_covariance()(3, 3)));
    if (frame.mode == Mode::kExploration) return;
    const PoseCovariance exact = slam.pose_covariance();
    for (int axis = 0; axis < 6; ++axis) ratios.push_back(frame.pose_sigmas[axis] / std::sqrt(exact(axis, axis)));
  });
  sim::play(recording, slam);
  REQUIRE(ratios.size() > 2000);
  const auto near = std::count_if(ratios.begin(), ratios.end(), [](double ratio) { return std::abs(ratio - 1) < 0.2; });
  CHECK(static_cast<double>(near) > 0.95 * static_cast<double>(ratios.size()));
  CHECK(*std::min_element(ratios.begin(), ratios.end()) > 0.6);
}

TEST_CASE("the covariance fits the errors through a loop closure, unless the map is taken as known") {
  eval::ConsistencyOptions options;
  options.runs = 12;
  options.simulator = few_points();
  options.slam.backend = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const std::vector<eval::ConsistencySample> samples = eval::consistency<float>(quick_laps(2), options);
  for (const double from_s : {0.0, 16.0}) {
    // The central 99% of a mean of twelve draws of chi-square with three degrees of freedom.
    const eval::ConsistencySample mean = eval::mean_between(samples, from_s, from_s + 16);
    CHECK_THAT(mean.position_nees, WithinAbs(3.3, 1.8));
    CHECK_THAT(mean.rotation_nees, WithinAbs(3.3, 1.8));
  }
  options.runs = 2;
  options.slam.map_is_known = true;
  CHECK(eval::mean_between(eval::consistency<float>(quick_laps(2), options), 16, 32).position_nees > 10);
}

TEMPLATE_TEST_CASE("yaw and position never become better known than at the start", "", float, double) {
  const sim::Recording recording = sim::simulate(quick_laps(3), few_points());
  const ImuState& first = recording.truth.front();
  // A prior that is loose along exactly the four directions that turn and shift the world.
  constexpr double kYawSigma = 0.05;
  constexpr double kPositionSigma = 0.3;
  Eigen::Matrix<double, StateIndex::kSize, 1> turn =
      Eigen::Matrix<double, StateIndex::kSize, 1>::Unit(detail::kYawAxis);
  turn.segment<3>(StateIndex::kVelocity) = detail::yaw_derivative(first.v_world_imu);
  InitialState start = known_start(first);
  start.covariance += kYawSigma * kYawSigma * turn.lazyProduct(turn.transpose());
  start.covariance.diagonal().head<3>().array() += kPositionSigma * kPositionSigma;
  const Flown<TestType> run(recording, {}, start, nullptr);
  REQUIRE(run.count(&FrameSummary::feedback) > 10);
  const PoseCovariance covariance = run.slam.pose_covariance();
  CHECK(std::sqrt(covariance(5, 5)) == Approx(kYawSigma).epsilon(0.03));
  CHECK(std::sqrt(covariance(2, 2)) == Approx(kPositionSigma).epsilon(0.03));
}

TEST_CASE("a wrong time offset and wrong extrinsics are found") {
  sim::Recording recording = sim::simulate(quick_laps(2), {});
  const Calibration truth = recording.calibration;
  for (Frame& frame : recording.frames) frame.time_ns -= to_nanoseconds(0.015);
  recording.frames.erase(recording.frames.begin());
  recording.truth.erase(recording.truth.begin() + 1);
  recording.calibration.T_imu_camera.translation() += Eigen::Vector3d(0.03, -0.03, 0.02);
  recording.calibration.T_imu_camera.rotate(detail::rotation_exp({0.01, 0.015, -0.01}));
  SlamOptions options;
  options.estimate_time_offset = options.estimate_extrinsics = true;
  const Flown run(recording, options);
  const Calibration found = run.slam.calibration();
  const Eigen::Isometry3d difference = truth.T_imu_camera.inverse() * found.T_imu_camera;
  CHECK_THAT(to_seconds(found.time_offset_ns), WithinAbs(0.015, 0.001));
  CHECK(difference.translation().norm() < 0.015);
  CHECK(detail::rotation_log(Eigen::Quaterniond(difference.linear())).norm() < 0.002);
  CHECK(run.rmse_m < 0.05);
}

TEST_CASE("tracks that drift are recognized, and modelling them pays") {
  sim::SimulatorOptions simulator;
  simulator.pixel_sigma_px = 0.1;
  simulator.ids_return = false;
  sim::Recording recording = sim::simulate(quick_laps(2), simulator);
  sim::Random random(1, 0);
  std::map<TrackId, Eigen::Vector2d> walks;
  for (Frame& frame : recording.frames) {
    for (Observation& observation : frame.observations) {
      Eigen::Vector2d& walk = walks.try_emplace(observation.id, Eigen::Vector2d::Zero()).first->second;
      walk += (observation.id % 4 == 0 ? 1.2 : 0.3) * random.normal_vector<2>();
      observation.pixel += walk;
    }
  }
  SlamOptions taken_as_white;
  taken_as_white.adapt_noise = false;
  const Flown run(recording, {});
  CHECK_THAT(run.slam.findings().back().difference, ContainsSubstring("drift"));
  CHECK(std::any_of(run.frames.end() - 20, run.frames.end(),
                    [](const FrameSummary& frame) { return frame.local_sightings > 10; }));
  CHECK(run.rmse_m < 0.9 * Flown(recording, taken_as_white).rmse_m);
}

}  // namespace rise::test
