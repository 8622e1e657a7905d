#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <utility>
#include <vector>

#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "vi/scripted_engine.hpp"

namespace rise::test {
namespace {

/// All that reached the engine, as numbers.
template <typename Feed>
std::vector<double> engine_input(const sim::Recording& recording, const Feed& feed) {
  std::vector<double> numbers;
  const Script script([&](const Frame& frame, Span<ImuSample> imu, FrameSummary&) {
    numbers.push_back(to_seconds(frame.time_ns));
    for (const Observation& seen : frame.observations) {
      numbers.insert(numbers.end(), {static_cast<double>(seen.id), seen.pixel.x()});
    }
    for (const ImuSample& sample : imu) {
      numbers.insert(numbers.end(), {to_seconds(sample.time_ns), sample.gyro_rad_s.x()});
    }
  });
  ScriptedRun run(recording);
  feed(run.slam);
  return numbers;
}

/// Whether `feed` gives the engine exactly what playing `recording` does.
template <typename Feed>
bool is_as_clean(const sim::Recording& recording, const Feed& feed) {
  const std::vector<double> clean = engine_input(recording, [&](auto& slam) { sim::play(recording, slam); });
  REQUIRE(clean.size() > recording.imu.size());
  return engine_input(recording, feed) == clean;
}

}  // namespace

TEST_CASE("The order in which frames and samples are mixed changes nothing") {
  const sim::Recording recording = short_flight(3);
  const bool frames_first = GENERATE(false, true);
  CHECK(is_as_clean(recording, [&](auto& slam) {
    if (frames_first) {
      for (const Frame& frame : recording.frames) slam.add_frame(frame);
    }
    for (const ImuSample& sample : recording.imu) slam.add_imu(sample);
    if (!frames_first) {
      for (const Frame& frame : recording.frames) slam.add_frame(frame);
    }
  }));
  CHECK(is_as_clean(recording, [&](auto& slam) {  // Frames run ahead by more and more, so that their ring must grow.
    std::size_t next = 0;
    for (std::size_t frame = 0; frame < recording.frames.size(); ++frame) {
      slam.add_frame(recording.frames[frame]);
      while (next < 7 * frame) slam.add_imu(recording.imu[next++]);
    }
    while (next < recording.imu.size()) slam.add_imu(recording.imu[next++]);
  }));
}

TEST_CASE("A frame waits for its samples, and one with exactly its stamp is enough") {
  const sim::Recording recording = short_flight(1);
  ScriptedRun run(recording);
  const Frame& frame = recording.frames[1];
  run.slam.add_frame(frame);
  for (const ImuSample& sample : recording.imu) {
    if (sample.time_ns < frame.time_ns) run.slam.add_imu(sample);
  }
  CHECK(run.states.empty());
  run.slam.add_imu({frame.time_ns, {0, 0, 0}, {0, 0, 9.81}});
  CHECK(run.states.size() == 1);

  run.slam.add_frame(recording.frames[2]);
  run.slam.finish();
  CHECK(run.states.size() == 1);
  CHECK(run.slam.input_counts().frames_without_imu == 1);
}

TEST_CASE("Repeats, swaps and stray pixels are put right and counted") {
  const sim::Recording recording = short_flight(2);
  sim::Recording dirty = recording;
  std::swap(dirty.imu[32], dirty.imu[33]);
  std::swap(dirty.imu[102], dirty.imu[104]);
  dirty.imu.insert(dirty.imu.begin() + 200, recording.imu[199]);
  dirty.imu.insert(dirty.imu.begin() + 300, recording.imu[250]);
  dirty.frames[5].observations.insert(dirty.frames[5].observations.begin() + 9,
                                      {recording.frames[5].observations[3].id, {5, 5}});
  dirty.frames[6].observations.push_back({1'000'000, {-300, 5}});
  dirty.frames.insert(dirty.frames.begin() + 8, recording.frames[7]);
  InputCounts counts;
  CHECK(is_as_clean(recording, [&](auto& slam) {
    sim::play(dirty, slam);
    counts = slam.input_counts();
  }));
  CHECK(counts.imu_samples == dirty.imu.size());
  CHECK(counts.frames == dirty.frames.size());
  CHECK(counts.swapped_imu_samples == 3);
  CHECK(counts.repeated_imu_samples == 2);
  CHECK(counts.repeated_ids == 1);
  CHECK(counts.pixels_outside_image == 1);
  CHECK(counts.repeated_frames == 1);
  CHECK(counts.imu_gaps == 0);
}

TEST_CASE("Bad input is refused with its cause, and changes nothing") {
  const sim::Recording recording = short_flight(2);
  const auto refused = [](const auto& call, const char* cause) {
    CHECK_THROWS_AS(call(), InputError);
    CHECK_THROWS_WITH(call(), ContainsSubstring(cause));
  };
  CHECK(is_as_clean(recording, [&](auto& slam) {
    for (std::size_t index = 0; index < 200; ++index) slam.add_imu(recording.imu[index]);
    for (std::size_t index = 0; index < 10; ++index) slam.add_frame(recording.frames[index]);
    const Nanoseconds now_ns = recording.imu[200].time_ns;
    const Eigen::Vector3d zero = Eigen::Vector3d::Zero();
    refused([&] { slam.add_imu({now_ns, {0, std::nan(""), 0}, zero}); }, "not finite");
    refused([&] { slam.add_imu({now_ns, zero, {1e30, 0, 0}}); }, "reads 1e+30");
    refused([&] { slam.add_imu(recording.imu[0]); }, "goes back in time");
    refused([&] { slam.add_imu({1000 * now_ns, zero, zero}); }, "jumps ahead");
    refused([&] { slam.add_imu({std::numeric_limits<Nanoseconds>::min(), zero, zero}); }, "146 years");
    refused([&] { slam.add_frame(recording.frames[3]); }, "goes back in time");
    refused([&] { slam.add_frame({1000 * now_ns, {}}); }, "jumps ahead");
    refused([&] { slam.add_frame({std::numeric_limits<Nanoseconds>::max(), {}}); }, "146 years");
    refused([&] { slam.add_frame({now_ns, {{7, {1, std::nan("")}}}}); }, "for id 7");
    refused([&] { slam.add_frame({now_ns, std::vector<Observation>(10'001)}); }, "limit is 10000");
    refused(
        [&] {
          slam.add_frame({now_ns, std::vector<Observation>(20, {1, {1200, 700}})});
        },
        "outside the calibrated image of 752 x 480");
    refused([&] { slam.start_from(known_start({})); }, "already started");
    CHECK(slam.input_counts().imu_samples == 200);
    CHECK(slam.input_counts().frames == 10);
    for (std::size_t index = 200; index < recording.imu.size(); ++index) slam.add_imu(recording.imu[index]);
    for (std::size_t index = 10; index < recording.frames.size(); ++index) slam.add_frame(recording.frames[index]);
  }));
}

TEST_CASE("The queues have limits") {
  VisualInertialSlam<Scripted> slam(sim::default_calibration());
  Nanoseconds time_ns = 0;
  SECTION("frames") {
    for (std::size_t count = 0; count < InputLimits::kQueuedFrames; ++count) slam.add_frame({++time_ns, {}});
    CHECK_THROWS_WITH(slam.add_frame({++time_ns, {}}), ContainsSubstring("limit of 1000 frames"));
  }
  SECTION("samples") {
    ImuSample sample;
    for (; sample.time_ns < Nanoseconds{InputLimits::kQueuedImuSamples}; ++sample.time_ns) slam.add_imu(sample);
    CHECK_THROWS_WITH(slam.add_imu(sample), ContainsSubstring("limit of 1000000 samples"));
  }
}

TEST_CASE("A start that is not valid is refused") {
  VisualInertialSlam<Scripted> slam(sim::default_calibration());
  InitialState start = known_start({});
  CHECK_THROWS_WITH(slam.start_from({}), ContainsSubstring("positive definite"));
  start.state.q_world_imu.coeffs().setZero();
  CHECK_THROWS_WITH(slam.start_from(start), ContainsSubstring("quaternion"));
  start.state.v_world_imu.x() = std::nan("");
  CHECK_THROWS_WITH(slam.start_from(start), ContainsSubstring("not finite"));
  CHECK_THROWS_AS(VisualInertialSlam<Scripted>(Calibration()), InputError);
}

TEST_CASE("In the steady state nothing around the engine allocates") {
  if (!allocations_are_seen()) return;
  const bool at_rest = GENERATE(false, true);  // At rest the sensor check never has its evidence, and stays on.
  sim::Recording recording =
      at_rest ? sim::simulate(sim::with_stop(sim::circle_laps(0.01), {0, 25}), {}) : short_flight(25);
  for (Frame& frame : recording.frames) frame.observations.resize(100);
  ScriptedRun run(recording);
  std::size_t allocations_at_warm = 0;
  run.slam.on_frame([&](const FrameSummary& summary) {
    if (to_seconds(summary.state.time_ns) < 5) allocations_at_warm = allocation_count;
  });
  sim::play(recording, run.slam);
  const std::size_t allocations = allocation_count - allocations_at_warm;
  CHECK(run.slam.status() == TrackingStatus::kTracking);
  CHECK(allocations == 0);
}

}  // namespace rise::test
