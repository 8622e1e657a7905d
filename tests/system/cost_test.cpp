// The work, the map and the allocations stay bounded.

#include <algorithm>
#include <cstddef>
#include <vector>

#include "support/allocations.hpp"
#include "system/laps.hpp"

namespace rise::test {

TEST_CASE("the frontend's counted work stays bounded over ten laps, through many transitions") {
  sim::Recording recording = sim::simulate(quick_laps(10), few_points());
  const std::size_t lap = recording.frames.size() / 10;
  renew_half_of_each_lap(recording, lap);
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

}  // namespace rise::test
