#pragma once

// The whole system on simulated laps, from the true state.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "rise/eval.hpp"
#include "rise/sim.hpp"
#include "rise/vi/system.hpp"
#include "support/catch.hpp"

namespace rise::test {

/// Short laps with few points, so that many fit in a test.
inline sim::Path quick_laps(double laps) {
  sim::Circle circle;
  circle.lap_s = 16;
  return sim::circle_laps(laps, circle);
}

inline sim::SimulatorOptions few_points(std::uint64_t seed = 1) {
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

inline SlamOptions without_loops() {
  SlamOptions options;
  options.loops = false;
  return options;
}

/// On one half of every lap of `lap` frames the points are new, so the system keeps changing mode.
inline void renew_half_of_each_lap(sim::Recording& recording, std::size_t lap) {
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    for (Observation& observation : recording.frames[index].observations) {
      if (index % lap >= lap / 2) observation.id += 1'000'000 * (index / lap + 1);
    }
  }
}

}  // namespace rise::test
