// The whole system after a loss, and among places that look alike.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "support/random_faults.hpp"
#include "system/flight.hpp"

namespace rise::test {
namespace {

sim::Recording three_short_laps() {
  sim::Circle circle;
  circle.lap_s = 16;
  sim::SimulatorOptions options;
  options.points_per_frame = 60;
  return sim::simulate(sim::circle_laps(3, circle), options);
}

const ImuState& truth_at(const sim::Recording& recording, Nanoseconds time_ns) {
  return *std::find_if(recording.truth.begin(), recording.truth.end(),
                       [time_ns](const ImuState& state) { return state.time_ns >= time_ns; });
}

}  // namespace

TEST_CASE("Recovery: a new start keeps the world frame, says how little it knows, and rejoins the map") {
  enum Fault { kNoFrames, kCovered, kNoSamples, kNonsense };
  const Fault fault = GENERATE(kNoFrames, kCovered, kNoSamples, kNonsense);
  CAPTURE(fault);
  const sim::Recording sound = three_short_laps();
  sim::Recording recording = sound;
  const auto is_spoilt = during(13, fault == kNoFrames || fault == kCovered ? 10 : 5);
  if (fault == kNoFrames) remove_where(recording.frames, is_spoilt);
  if (fault == kNoSamples) remove_where(recording.imu, is_spoilt);
  sim::Random random(1);
  for (Frame& frame : recording.frames) {
    if (fault == kCovered && is_spoilt(frame)) frame.observations.clear();
    for (Observation& observation : frame.observations) {
      if (fault == kNonsense && is_spoilt(frame)) {
        observation.pixel = Eigen::Vector2d(376, 240) + 50 * random.normal_vector<2>();
      }
    }
  }
  VisualInertialSlam<float> slam(recording.calibration);
  slam.start_from(known_start(recording.truth.front()));
  std::vector<FrameSummary> after;
  slam.on_frame([&](const FrameSummary& frame) {
    if (frame.segment == 0) return;
    after.push_back(frame);
    if (after.size() > 1) return;
    const eval::Nees nees = eval::nees(frame.state, truth_at(sound, frame.state.time_ns), slam.pose_covariance());
    CHECK(nees.position < 16.3);
    CHECK(nees.rotation < 16.3);
  });
  sim::play(recording, slam);
  slam.finish();

  INFO(slam.status_reason());
  REQUIRE(slam.status() == TrackingStatus::kTracking);
  REQUIRE(slam.losses().size() == 1);
  CHECK(to_seconds(after.front().state.time_ns) < (fault == kNoFrames || fault == kCovered ? 26 : 23));
  CHECK(after.front().pose_sigmas[0] > (fault < 2 ? 0.1 : 0.3));
  CHECK(after.back().pose_sigmas[0] < 0.03);
  CHECK((slam.state().p_world_imu - sound.truth.back().p_world_imu).norm() < 0.05);
  CHECK(eval::rmse(slam.keyframes(), sound.truth).position_m < 0.02);
  if (fault == kNoSamples) CHECK(slam.input_counts().frames_without_imu > 90);

  sim::Recording visit = sound;
  visit.frames.resize(60);
  VisualInertialSlam<float> visitor(visit.calibration);
  visitor.load_map(slam.saved_map());
  sim::play(visit, visitor);
  CHECK((visitor.state().p_world_imu - visit.truth[59].p_world_imu).norm() < 0.05);
}

TEST_CASE("Recovery: while it looks for a new start it is lost, and says so") {
  sim::Recording recording = three_short_laps();
  recording.frames.resize(300);
  for (Frame& frame : recording.frames) {
    if (during(3, 20)(frame)) frame.observations.clear();
  }
  const Flight flight(recording, Begin::kFromTruth);
  CHECK(flight.slam.status() == TrackingStatus::kLost);
  CHECK(flight.slam.is_recovering());
  CHECK_THAT(flight.slam.status_reason(), ContainsSubstring("no new start yet: too few points"));
  CHECK_NOTHROW(flight.slam.saved_map().validate());
}

TEST_CASE("Recovery: a step of the clock is no motion") {
  sim::Recording recording = three_short_laps();
  recording.frames.resize(300);
  const auto step = [](auto& stream) {
    for (auto& stamped : stream) stamped.time_ns += to_seconds(stamped.time_ns) > 8.012 ? to_nanoseconds(1) : 0;
  };
  step(recording.frames);
  step(recording.imu);
  step(recording.truth);
  const Flight flight(recording, Begin::kFromTruth);
  REQUIRE(flight.slam.losses().size() == 1);
  CHECK_THAT(flight.slam.losses().front(), ContainsSubstring("step of the clock"));
  CHECK(eval::nees(flight.slam.state(), recording.truth[299], flight.slam.pose_covariance()).position < 16.3);
}

TEST_CASE("After ten blind seconds with a sound IMU, the new segment is placed to decimetres without any loop") {
  sim::SimulatorOptions options;
  options.ids_return = false;
  options.accel_bias_m_s2 = {0.05, -0.04, 0.03};
  options.calibration.imu_noise.accel_random_walk *= 5;
  sim::Recording recording = sim::simulate(sim::circle_laps(1.5, {3, 1.5, 16, 1.5}), options);
  for (Frame& frame : recording.frames) {
    if (during(6, 10)(frame)) frame.observations.clear();
  }
  const Flight flight(recording, Begin::kFromTruth);
  REQUIRE(flight.slam.losses().size() == 1);
  CHECK((flight.slam.state().p_world_imu - recording.truth.back().p_world_imu).norm() < 0.8);
  CHECK(flight.slam.pose_covariance().topLeftCorner<3, 3>().trace() < 1);
}

TEST_CASE("With random faults, no run is confidently wrong, and no clean one is lost") {
  // The first few of benchmarks/fault_sweep, two that only the rise of the IMU's noise gives away, and one each for
  // a loop that leaves the heading open, the way through a clock step, a blind IMU gap, wild tracks and a given start.
  for (const std::uint64_t seed : {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 74, 88, 34, 121, 227, 269, 306}) {
    const FaultyRun run = FaultyFlight(seed).fly();
    CAPTURE(seed, run.faults, run.failure, run.nees);
    CHECK_FALSE(run.is_confidently_wrong());
    CHECK_FALSE(run.is_false_alarm());
  }
}

TEST_CASE("A place that looks like one a floor below is no loop, although the drift could be that large") {
  // The second lap is a helix's: the rig climbs by 0.6 m, and sees the same pixels under the same ids.
  sim::Circle circle;
  circle.lap_s = 16;
  const sim::Path laps = sim::circle_laps(1.5, circle);
  sim::SimulatorOptions options;
  options.points_per_frame = 60;
  sim::Recording recording = sim::simulate(laps, options);
  const auto height_m = [](double time_s) { return 0.6 * sim::detail::smooth_step((time_s - 8) / 1.5); };
  for (ImuSample& sample : recording.imu) {
    const double time_s = to_seconds(sample.time_ns);
    const double lift_m_s2 = (height_m(time_s + 1e-3) - 2 * height_m(time_s) + height_m(time_s - 1e-3)) / 1e-6;
    if (lift_m_s2 == 0) continue;
    sample.accel_m_s2 += laps.at(sample.time_ns).q_world_imu.conjugate() * Eigen::Vector3d(0, 0, lift_m_s2);
  }
  for (Frame& frame : recording.frames) {
    if (during(7.9, 1.7)(frame)) frame.observations.clear();
  }
  SlamOptions lenient;
  lenient.max_drift_share = 1;
  const Flight flight(recording, Begin::kFromTruth, lenient);
  CHECK_THAT(flight.slam.state().p_world_imu.z() - recording.truth.back().p_world_imu.z(), WithinAbs(0.6, 0.1));
}

}  // namespace rise::test
