// The whole system on simulated laps: loops, cost, consistency, online calibration and loaded maps.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <utility>
#include <vector>

#include "rise/estimators/update_policy.hpp"
#include "rise/eval.hpp"
#include "rise/eval/consistency.hpp"
#include "rise/sim.hpp"
#include "rise/vi/system.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "system/flight.hpp"

namespace rise::test {
namespace {

/// Short laps with few points, so that many fit in a test.
sim::Path quick_laps(double laps) {
  sim::Circle circle;
  circle.lap_s = 16;
  return sim::circle_laps(laps, circle);
}

sim::SimulatorOptions few_points(std::uint64_t seed = 1) {
  sim::SimulatorOptions options;
  options.seed = seed;
  options.points_per_frame = 50;
  return options;
}

template <typename Scalar = float>
struct Flown {
  Flown(const sim::Recording& recording, const SlamOptions& options, const SavedMap* map = nullptr)
      : Flown(recording, options, known_start(recording.truth.front()), map) {}

  Flown(const sim::Recording& recording, const SlamOptions& options, const InitialState& start, const SavedMap* map)
      : slam(recording.calibration, options) {
    if (map != nullptr) slam.load_map(*map);
    slam.start_from(start);
    slam.on_frame([this](const FrameSummary& frame) {
      frames.push_back(frame);
      poses.push_back(frame.state);
    });
    sim::play(recording, slam);
    slam.finish();
    REQUIRE(poses.size() == recording.truth.size());
    rmse_m = eval::rmse(poses, recording.truth).position_m;
    final_rmse_m = eval::rmse(slam.keyframes(), recording.truth).position_m;
  }

  std::ptrdiff_t count(bool FrameSummary::*flag) const {
    return std::count_if(frames.begin(), frames.end(), [flag](const FrameSummary& frame) { return frame.*flag; });
  }

  VisualInertialSlam<Scalar> slam;
  std::vector<FrameSummary> frames;
  std::vector<ImuState> poses;
  double rmse_m = 0;
  double final_rmse_m = 0;
};

SlamOptions without_loops() {
  SlamOptions options;
  options.loops = false;
  return options;
}

}  // namespace

TEMPLATE_TEST_CASE("noise-free data gives the true trajectory", "", float, double) {
  sim::SimulatorOptions options = few_points();
  options.noise = false;
  const Flown<TestType> run(sim::simulate(quick_laps(1.5), options), {});
  CHECK(run.count(&FrameSummary::loop_closed) > 0);
  CHECK(run.rmse_m < 5e-4);
}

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
  const std::size_t lap = 320;
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    for (Observation& observation : recording.frames[index].observations) {
      if (index % lap >= lap / 2) observation.id += 1'000'000 * (index / lap + 1);
    }
  }
  SlamOptions options;
  options.backend = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  options.loop_min_age_s = 5;
  options.split_at_loops = true;
  const Flown run(recording, options);
  CHECK(run.count(&FrameSummary::loop_closed) >= 3);
  CHECK(eval::nees(run.slam.state(), recording.truth.back(), run.slam.pose_covariance()).position < 16.3);
}

TEST_CASE("a system and a path that were moved from can be used again") {
  sim::Path path = quick_laps(0.2);
  const sim::Path taken = std::move(path);  // NOLINT(performance-move-const-arg)
  // NOLINTNEXTLINE(bugprone-use-after-move)
  const sim::Recording recording = sim::simulate(path, few_points());
  Flown first(recording, {});
  const VisualInertialSlam<float> moved = std::move(first.slam);
  VisualInertialSlam<float>& again = first.slam;  // NOLINT(bugprone-use-after-move)
  CHECK(again.status() == TrackingStatus::kInitializing);
  again.start_from(known_start(recording.truth.front()));
  sim::play(recording, again);
  CHECK(again.state().p_world_imu == moved.state().p_world_imu);
  CHECK(moved.state().time_ns == taken.end_ns());
}

TEST_CASE("a user's policy takes RISE's place") {
  const sim::Recording recording = sim::simulate(quick_laps(1.1), few_points());
  SlamOptions options;
  options.backend = BackendPolicy::kOnce;
  const Flown rise(recording, options);
  VisualInertialSlam<float> slam(recording.calibration, options);
  int calls = 0;
  slam.set_policy(UpdatePolicy<float>::from_j([&calls](const SchmidtStep<float>& step) -> Eigen::MatrixXd {
    ++calls;
    return 0.5 * step.exact_gain();
  }));
  slam.start_from(known_start(recording.truth.front()));
  sim::play(recording, slam);
  CHECK(calls > 5);
  CHECK(slam.state().p_world_imu != rise.poses.back().p_world_imu);
  CHECK(eval::nees(slam.state(), recording.truth.back(), slam.pose_covariance()).position < 16.3);
}

TEST_CASE("the frontend's counted work stays bounded over ten laps, through many transitions") {
  // On one half of every lap the points are new, so the system keeps changing mode and the map keeps growing.
  sim::Recording recording = sim::simulate(quick_laps(10), few_points());
  const std::size_t lap = recording.frames.size() / 10;
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    for (Observation& observation : recording.frames[index].observations) {
      if (index % lap >= lap / 2) observation.id += 1'000'000 * (index / lap + 1);
    }
  }
  const Flown run(recording, {});
  std::vector<double> worst(10, 0.0);
  int transitions = 0;
  for (std::size_t index = 1; index < 10 * lap; ++index) {
    worst[index / lap] = std::max(worst[index / lap], run.frames[index].flops);
    transitions += run.frames[index].mode != run.frames[index - 1].mode ? 1 : 0;
  }
  CHECK(transitions >= 16);
  CHECK(*std::max_element(worst.begin() + 5, worst.end()) < 1.5 * *std::max_element(worst.begin(), worst.begin() + 3));
  CHECK(run.slam.landmarks().size() >
        3 * Flown(sim::simulate(quick_laps(1), few_points()), {}).slam.landmarks().size());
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

TEST_CASE("in a place that is mapped the map stops growing, and the trajectory stays whole") {
  const sim::Recording recording = sim::simulate(quick_laps(20), few_points());
  const Flown run(recording, {});
  const auto most_nonzeros = [&run](std::size_t first_lap, std::size_t end_lap) {
    std::size_t most = 0;
    for (std::size_t index = first_lap * run.frames.size() / 20; index < end_lap * run.frames.size() / 20; ++index) {
      most = std::max(most, run.frames[index].nonzeros);
    }
    return static_cast<double>(most);
  };
  CHECK(most_nonzeros(16, 20) < 1.1 * most_nonzeros(0, 10));
  const std::vector<StampedPose> keyframes = run.slam.keyframes();
  CHECK(static_cast<std::ptrdiff_t>(keyframes.size()) == run.count(&FrameSummary::keyframe));
  CHECK(run.final_rmse_m < run.rmse_m);

  const SavedMap map = run.slam.saved_map();
  CHECK(map.keyframe_origins.size() + 150 < keyframes.size());
  sim::Recording visit = recording;
  visit.frames.resize(160);
  visit.truth.resize(160);
  const Flown visitor(visit, {}, &map);
  CHECK(visitor.frames.back().in_loaded_map);
  CHECK(visitor.final_rmse_m < 0.02);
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

TEST_CASE("in the steady state a frame allocates only when the map outgrows its memory") {
  if (!allocations_are_seen()) return;
  const sim::Recording recording = sim::simulate(quick_laps(12), few_points());
  SlamOptions options;
  options.loops = GENERATE(false, true);
  VisualInertialSlam<float> slam(recording.calibration, options);
  slam.start_from(known_start(recording.truth.front()));
  auto sample = recording.imu.begin();
  std::size_t frames_that_allocate = 0;
  const std::size_t steady = recording.frames.size() * 3 / 4;
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    const std::size_t allocations = count_allocations([&] {
      for (const Nanoseconds end_ns = recording.frames[index].time_ns;
           sample != recording.imu.end() && sample->time_ns <= end_ns;) {
        slam.add_imu(*sample++);
      }
      slam.add_frame(recording.frames[index]);
    });
    frames_that_allocate += index >= steady && allocations > 0 ? 1 : 0;
  }
  CHECK(slam.state().time_ns == recording.truth.back().time_ns);
  // Without loops the map takes a megabyte every hundred frames. With them it stops growing.
  CHECK(frames_that_allocate <= (recording.frames.size() - steady) / (options.loops ? 200 : 50));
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
