#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <new>
#include <stdexcept>
#include <thread>
#include <utility>

#include "support/catch.hpp"
#include "vi/scripted_engine.hpp"

namespace rise::test {
namespace {

bool is_within(const Frame& frame, double from_s, double to_s) {
  return to_seconds(frame.time_ns) > from_s && to_seconds(frame.time_ns) <= to_s;
}

sim::SimulatorOptions without_noise() {
  sim::SimulatorOptions options;
  options.noise = false;
  return options;
}

}  // namespace

TEST_CASE("There is no pose before the start, and the reason says what is missing") {
  const sim::Recording recording = short_flight(3);
  ScriptedRun run(recording, false);
  CHECK(run.slam.status() == TrackingStatus::kInitializing);
  CHECK(run.slam.keyframes().empty());
  CHECK_THROWS_AS(run.slam.state(), UnconstrainedError);
  CHECK_THROWS_WITH(run.slam.odometry_pose(), ContainsSubstring("no frame has come"));
  run.slam.add_frame(recording.frames[0]);
  CHECK(run.slam.status_reason() == "no IMU sample has come");
  sim::play(recording, run.slam);
  CHECK(run.slam.status() == TrackingStatus::kTracking);
  CHECK(run.slam.status_reason().empty());
  CHECK(run.slam.state().time_ns == recording.truth.back().time_ns);
  CHECK(run.slam.pose_covariance() == run.slam.covariance().topLeftCorner<6, 6>());
}

TEST_CASE("Frames before a given start get no pose, and a start between frames is carried to the next") {
  const sim::Recording recording = short_flight(1, without_noise());
  ScriptedRun run(recording, false);
  const Nanoseconds start_ns = recording.truth[4].time_ns + 20'000'000;
  run.slam.start_from(known_start(detail::propagate(recording.truth[4], start_ns, recording.imu, 9.81)));
  sim::play(recording, run.slam);
  REQUIRE(run.states.size() == recording.frames.size() - 5);
  CHECK((run.states.front().p_world_imu - recording.truth[5].p_world_imu).norm() < 1e-6);
}

TEST_CASE("The time offset puts frames on the IMU's clock") {
  sim::SimulatorOptions simulator;
  simulator.calibration.time_offset_ns = -30'000'000;
  sim::Recording recording = short_flight(1, simulator);
  const Nanoseconds epoch_ns = GENERATE(0LL, 1'700'000'000'000'000'000LL);
  for (Frame& frame : recording.frames) frame.time_ns += epoch_ns;
  recording.calibration.time_offset_ns -= epoch_ns;
  ScriptedRun run(recording);
  sim::play(recording, run.slam);
  CHECK(run.states.at(10).time_ns == recording.truth[10].time_ns);
}

TEST_CASE("Without recovery, tracking is lost for a cause, stays lost, and starts afresh after reset()") {
  sim::Recording recording = short_flight(12, without_noise());
  const auto check_lost = [&](const char* cause, double at_s, const Script::Step& step) {
    SlamOptions options;
    options.recover = false;
    ScriptedRun run(recording, true, options);
    {
      const Script script(step);
      sim::play(recording, run.slam);
    }
    CHECK(run.slam.status() == TrackingStatus::kLost);
    CHECK_THAT(run.slam.status_reason(), ContainsSubstring(cause));
    CHECK_THAT(to_seconds(run.states.back().time_ns), WithinAbs(at_s, 0.5));
    CHECK_THROWS_WITH(run.slam.latest_state(), ContainsSubstring(cause));
    CHECK(run.slam.keyframes().size() == 1);
    run.slam.reset();
    CHECK(run.slam.input_counts().frames == 0);
    sim::play(short_flight(3), run.slam);
    CHECK(run.slam.status() == TrackingStatus::kTracking);
  };
  const auto from_one_second = [](auto spoil, double until_s) {
    return [=](const Frame& frame, Span<ImuSample>, FrameSummary& summary) {
      if (is_within(frame, 1, until_s)) spoil(summary);
    };
  };
  check_lost("not finite", 1,
             from_one_second([](FrameSummary& summary) { summary.state.p_world_imu.x() = std::nan(""); }, 1.1));
  check_lost("speed", 1, from_one_second([](FrameSummary& summary) { summary.state.v_world_imu.x() = 1e3; }, 1.1));
  check_lost("no visual measurement", 9,
             from_one_second([](FrameSummary& summary) { summary.local_sightings = 0; }, 10));
  check_lost(
      "contradicted", 4.7,
      from_one_second([](FrameSummary& summary) { summary.rejected = std::exchange(summary.local_sightings, 5); }, 6));
  SECTION("a long gap in the frames") {
    recording.frames.erase(recording.frames.begin() + 20, recording.frames.begin() + 200);
    check_lost("no frame came for 9", 1, nullptr);
  }
  SECTION("a long gap in the samples") {
    recording.imu.erase(recording.imu.begin() + 200, recording.imu.begin() + 800);
    check_lost("the IMU gave no sample for 3", 1, nullptr);
  }
}

TEST_CASE("A long rest, a blind spell and a burst of rejections are no loss") {
  const sim::Recording recording = short_flight(25, without_noise());
  const Script script([](const Frame& frame, Span<ImuSample>, FrameSummary& summary) {
    summary.at_rest = is_within(frame, 1, 12);
    if (is_within(frame, 17, 19)) summary.rejected = 100;
    if (is_within(frame, 1, 16) || is_within(frame, 17, 19)) summary.local_sightings = 0;
  });
  ScriptedRun run(recording);
  sim::play(recording, run.slam);
  CHECK(run.states.size() == recording.frames.size());
}

TEST_CASE("An exception from the engine or the callback reaches the caller, and costs one frame at most") {
  const sim::Recording recording = short_flight(1);
  const Script script([&](const Frame& frame, Span<ImuSample>, FrameSummary&) {
    if (frame.time_ns == recording.frames[3].time_ns) throw std::runtime_error("backend");
  });
  ScriptedRun run(recording);
  std::size_t poses = 0;
  run.slam.on_frame([&](const FrameSummary& summary) {
    CHECK(run.slam.state().time_ns == summary.state.time_ns);
    if (++poses == 6) run.slam.reset();
  });
  for (const ImuSample& sample : recording.imu) run.slam.add_imu(sample);
  for (std::size_t frame = 0; frame < recording.frames.size(); ++frame) {
    if (frame == 3 || frame == 6) {
      CHECK_THROWS_WITH(run.slam.add_frame(recording.frames[frame]),
                        ContainsSubstring(frame == 3 ? "backend" : "from the frame callback"));
    } else {
      run.slam.add_frame(recording.frames[frame]);
    }
  }
  CHECK(poses == recording.frames.size() - 1);
  CHECK(run.slam.status() == TrackingStatus::kTracking);
}

TEST_CASE("Running out of memory within a frame loses tracking") {
  const sim::Recording recording = short_flight(1);
  const Script script([](const Frame&, Span<ImuSample>, FrameSummary&) { throw std::bad_alloc(); });
  ScriptedRun run(recording);
  CHECK_THROWS_AS(sim::play(recording, run.slam), std::bad_alloc);
  CHECK(run.slam.status() == TrackingStatus::kLost);
}

TEST_CASE("The pose comes at the IMU's rate, and the odometry pose does not jump with a loop") {
  const sim::Recording recording = short_flight(3, without_noise());
  const Eigen::Quaterniond yaw = detail::rotation_exp({0, 0, 0.2});
  const Script script([&](const Frame& frame, Span<ImuSample>, FrameSummary& summary) {
    summary.loop_closed = frame.time_ns == recording.frames[20].time_ns;
    summary.feedback = frame.time_ns == recording.frames[40].time_ns;
    if (!summary.loop_closed && !summary.feedback) return;
    summary.state.p_world_imu = yaw * summary.state.p_world_imu + Eigen::Vector3d(1, 2, 3);
    summary.state.v_world_imu = yaw * summary.state.v_world_imu;
    summary.state.q_world_imu = yaw * summary.state.q_world_imu;
  });
  ScriptedRun run(recording);
  const sim::Path path = sim::circle_laps(0.1);
  double worst = 0;
  auto frame = recording.frames.begin();
  for (const ImuSample& sample : recording.imu) {
    run.slam.add_imu(sample);
    if (frame != recording.frames.end() && frame->time_ns <= sample.time_ns) run.slam.add_frame(*frame++);
    if (run.states.empty()) continue;
    const StampedPose pose = run.slam.odometry_pose();
    REQUIRE(pose.time_ns == sample.time_ns);
    const StampedPose truth = path.at(sample.time_ns);
    worst = std::max(
        {worst, (pose.p_world_imu - truth.p_world_imu).norm(), pose.q_world_imu.angularDistance(truth.q_world_imu)});
  }
  CHECK(worst < 1e-3);
  CHECK((run.slam.latest_state().p_world_imu - run.slam.odometry_pose().p_world_imu).norm() > 5);
}

TEST_CASE("frontend_ms counts the engine's work, and neither its waiting nor the callback") {
  const auto spend_ms = [](double duration_ms) {
    for (const double end_ms = detail::thread_cpu_ms() + duration_ms; detail::thread_cpu_ms() < end_ms;) continue;
  };
  const sim::Recording recording = short_flight(0.1);
  const Script script([&](const Frame&, Span<ImuSample>, FrameSummary&) {
    spend_ms(2);
    std::this_thread::sleep_for(std::chrono::milliseconds(30));
  });
  ScriptedRun run(recording);
  double reported_ms = 0;
  double callback_ms = 0;
  run.slam.on_frame([&](const FrameSummary& summary) {
    CHECK(summary.frontend_ms >= 2);
    reported_ms += summary.frontend_ms;
    spend_ms(5);
    callback_ms += 5;
  });
  const double start_ms = detail::thread_cpu_ms();
  sim::play(recording, run.slam);
  CHECK(reported_ms > 0);
  CHECK(reported_ms + callback_ms <= detail::thread_cpu_ms() - start_ms);
}

}  // namespace rise::test
