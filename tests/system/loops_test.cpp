// Loop closure, in this run's map and in a loaded one.

#include <algorithm>
#include <cstddef>
#include <utility>

#include "rise/eval/consistency.hpp"
#include "system/flight.hpp"
#include "system/laps.hpp"

namespace rise::test {

TEST_CASE("loops beat odometry with either backend, and a run repeats bit for bit") {
  const sim::Recording recording = sim::simulate(quick_laps(4), few_points());
  SlamOptions options;
  options.backend = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const Flown run(recording, options);
  const Flown odometry(recording, without_loops());
  CHECK(odometry.frames.back().mode == Mode::kExploration);
  CHECK(run.frames.back().mode == Mode::kRelocalization);
  CHECK(run.rmse_m < 0.8 * odometry.rmse_m);
  CHECK(run.final_rmse_m < run.rmse_m);
  CHECK(Flown(recording, options).poses.back().p_world_imu == run.poses.back().p_world_imu);
}

TEST_CASE("the paper's split corrects the pose at the loop itself, with a covariance that fits") {
  eval::ConsistencyOptions options;
  options.runs = 6;
  options.simulator = few_points();
  options.slam.backend = BackendPolicy::kOnce;
  options.slam.loop_min_age_s = 10;
  options.slam.split_at_loops = true;
  const sim::Recording recording = sim::simulate(quick_laps(2), few_points());
  const Flown split(recording, options.slam);
  SlamOptions deferring = options.slam;
  deferring.split_at_loops = false;
  const Flown deferred(recording, deferring);
  const auto loop = static_cast<std::size_t>(std::find_if(split.frames.begin(), split.frames.end(),
                                                          [](const FrameSummary& frame) { return frame.loop_closed; }) -
                                             split.frames.begin());
  REQUIRE(deferred.frames.at(loop).loop_closed);
  CHECK((split.poses[loop].p_world_imu - deferred.poses[loop].p_world_imu).norm() > 1e-4);
  CHECK(split.final_rmse_m < 1.5 * deferred.final_rmse_m);
  CHECK(eval::mean_between(eval::consistency<float>(quick_laps(2), options), 16, 32).position_nees < 6);
}

TEST_CASE("with the paper's split, a loop can follow a loop") {
  sim::Recording recording = sim::simulate(quick_laps(3.4), few_points());
  renew_half_of_each_lap(recording, 320);
  SlamOptions options;
  options.backend = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  options.loop_min_age_s = 5;
  options.split_at_loops = true;
  const Flown run(recording, options);
  CHECK(run.count(&FrameSummary::loop_closed) >= 3);
  CHECK(eval::nees(run.slam.state(), recording.truth.back(), run.slam.pose_covariance()).position < 16.3);
}

TEST_CASE("a few points that left the view a moment ago are no loop") {
  sim::Circle street;
  street.radius_m = 30;
  street.lap_s = 100;
  sim::SimulatorOptions options;
  options.max_range_m = 6;
  sim::Recording recording = sim::simulate(sim::circle_laps(0.2, street), options);
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    if (index % 20 >= 8) continue;
    remove_where(recording.frames[index].observations, [](const Observation& point) { return point.id % 4 == 0; });
  }
  CHECK(Flown(recording, {}).count(&FrameSummary::loop_closed) == 0);
}

TEST_CASE("after a large correction the backend relinearizes, which also thins the factor") {
  // A gyro so poor, under a camera that is blind for a while, that the first lap ends far off in yaw.
  sim::SimulatorOptions simulator = few_points();
  simulator.calibration.imu_noise.gyro_density = 2e-3;
  simulator.points_per_frame = 250;  // So many that the early refinement, which thins the factor too, soon ends.
  sim::Recording recording = sim::simulate(quick_laps(1.2), simulator);
  for (std::size_t index = 120; index < 200; ++index) recording.frames[index].observations.clear();
  SlamOptions options;
  options.max_drift_share = 1;
  options.loop_min_age_s = 8;
  options.relinearize_above_m = 0.01;
  const Flown relinearized(recording, options);
  options.relinearize_above_m = 1e3;
  const Flown linear(recording, options);
  REQUIRE(relinearized.count(&FrameSummary::loop_closed) > 0);
  CHECK(relinearized.final_rmse_m < 0.5 * relinearized.rmse_m);
  CHECK(relinearized.final_rmse_m < 1.2 * linear.final_rmse_m);
  CHECK(relinearized.frames.back().nonzeros < 0.9 * static_cast<double>(linear.frames.back().nonzeros));
}

TEST_CASE(
    "a run that starts in an unknown frame finds itself in a loaded map, takes on its uncertainty and extends it") {
  const sim::Recording recording = sim::simulate(quick_laps(2), few_points());
  const auto part = [&recording](std::ptrdiff_t first, std::ptrdiff_t end) {
    sim::Recording piece = recording;
    piece.frames.assign(recording.frames.begin() + first, recording.frames.begin() + end);
    piece.truth.assign(recording.truth.begin() + first, recording.truth.begin() + end);
    return piece;
  };
  const Flown<double> mapper(part(0, 130), {});
  const SavedMap map = mapper.slam.saved_map();

  sim::Recording later = part(230, 430);
  const TrackId wrong_of_five = GENERATE(0U, 2U);  // So many ids name another point than they did in the map.
  CAPTURE(wrong_of_five);
  for (Frame& frame : later.frames) {
    for (Observation& observation : frame.observations) observation.id += observation.id % 5 < wrong_of_five ? 5 : 0;
  }
  InitialState start = known_start(later.truth.front());
  const Eigen::Quaterniond turn = detail::rotation_exp({0, 0, 2.5});
  start.state.p_world_imu.setZero();
  start.state.q_world_imu = turn * start.state.q_world_imu;
  start.state.v_world_imu = turn * start.state.v_world_imu;
  const Flown<float> run(later, {}, start, &map);
  CHECK_FALSE(run.frames[10].in_loaded_map);
  REQUIRE(run.frames.back().in_loaded_map);
  CHECK(eval::rmse(run.slam.keyframes(), later.truth, eval::Alignment::kNone).position_m < 0.1);
  const eval::Nees nees = eval::nees(run.slam.state(), later.truth.back(), run.slam.pose_covariance());
  CHECK(nees.position < 16.3);
  CHECK(nees.rotation < 16.3);

  const SavedMap extended = run.slam.saved_map();
  CHECK_NOTHROW(extended.validate());
  CHECK(extended.landmarks.size() > map.landmarks.size());
  CHECK(extended.keyframe_origins.size() > map.keyframe_origins.size() + run.slam.keyframes().size() / 2);

  // The backend moves the older part of the run, and meanwhile it can be read all the same.
  VisualInertialSlam<float> slam(later.calibration);
  slam.load_map(map);
  slam.start_from(start);
  bool has_joined = false;
  slam.on_frame([&](const FrameSummary& frame) {
    if (!frame.in_loaded_map || std::exchange(has_joined, true)) return;
    CHECK(eval::rmse(slam.keyframes(), later.truth, eval::Alignment::kNone).position_m < 0.3);
    CHECK(slam.landmarks().size() > map.landmarks.size());
    CHECK_NOTHROW(slam.saved_map().validate());
  });
  sim::play(later, slam);
  CHECK(has_joined);
}

}  // namespace rise::test
