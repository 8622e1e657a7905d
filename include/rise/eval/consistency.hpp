#pragma once

/// @file
/// The paper's Monte Carlo experiment (section VI-D): is the reported covariance that of the error?

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <future>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/eval/metrics.hpp"
#include "rise/sim/paths.hpp"
#include "rise/sim/simulator.hpp"
#include "rise/sim/start.hpp"
#include "rise/vi/system.hpp"

namespace rise::eval {

/// Options of consistency().
struct ConsistencyOptions {
  int runs = 50;                    ///< Each has its own scene, noise and start error.
  int threads = 2;                  ///< The result does not depend on it.
  std::size_t frames_apart = 20;    ///< Between the frames that are scored.
  sim::SimulatorOptions simulator;  ///< Run i has its seed plus i.
  SlamOptions slam;                 ///< Of the system under test.
  /// Fold in all that RISE has dropped before each scored frame, which gives the optimal estimator's result.
  bool optimal = false;
};

/// Means over the runs at one time. Nothing is aligned.
struct ConsistencySample {
  double time_s = 0;             ///< Since the first frame.
  double position_nees = 0;      ///< 3 is right.
  double rotation_nees = 0;      ///< 3 is right.
  double position_rmse_m = 0;    ///< Over the runs.
  double rotation_rmse_rad = 0;  ///< Over the runs.
};

namespace detail {

/// Of one run, with squared errors in place of the root mean squares.
template <typename Scalar>
std::vector<ConsistencySample> score_run(const sim::Path& path, const ConsistencyOptions& options, int run) {
  sim::SimulatorOptions simulator = options.simulator;
  simulator.seed += static_cast<std::uint64_t>(run);
  const sim::Recording recording = sim::simulate(path, simulator);
  SlamOptions slam_options = options.slam;
  if (options.optimal) {
    slam_options.backend = BackendPolicy::kContinuous;
    slam_options.negligible_information = 0;
  }
  VisualInertialSlam<Scalar> slam(recording.calibration, slam_options);
  const ImuState& first = recording.truth.front();
  slam.start_from(sim::draw_start(first, known_start(first).covariance, simulator.seed));

  std::vector<ConsistencySample> samples;
  auto sample = recording.imu.begin();
  for (std::size_t index = 0; index < recording.frames.size(); ++index) {
    const ImuState& truth = recording.truth[index];
    for (bool covered = false; !covered && sample != recording.imu.end(); ++sample) {
      slam.add_imu(*sample);
      covered = sample->time_ns >= truth.time_ns;
    }
    slam.add_frame(recording.frames[index]);
    if (index == 0 || index % options.frames_apart != 0) continue;
    if (options.optimal) slam.finish();
    const PoseError error = pose_error(slam.state(), truth);
    const Nees squared = nees(slam.state(), truth, slam.pose_covariance());
    samples.push_back({to_seconds(truth.time_ns - first.time_ns), squared.position, squared.rotation,
                       error.position_m.squaredNorm(), error.rotation_rad.squaredNorm()});
  }
  return samples;
}

}  // namespace detail

/// Flies `path` many times, each from a start whose error is drawn from the prior of known_start().
/// @throws InputError for options that are not valid, and UnconstrainedError if a run loses track.
template <typename Scalar>
std::vector<ConsistencySample> consistency(const sim::Path& path, const ConsistencyOptions& options) {
  if (options.runs < 1 || options.threads < 1 || options.frames_apart < 1) {
    throw InputError("consistency: runs, threads and frames_apart must each be at least 1");
  }
  std::vector<ConsistencySample> means;
  for (int first = 0; first < options.runs; first += options.threads) {
    std::vector<std::future<std::vector<ConsistencySample>>> batch;
    for (int run = first; run < std::min(first + options.threads, options.runs); ++run) {
      batch.push_back(
          std::async(std::launch::async, [&, run] { return detail::score_run<Scalar>(path, options, run); }));
    }
    for (auto& result : batch) {
      const std::vector<ConsistencySample> samples = result.get();
      means.resize(samples.size());
      for (std::size_t index = 0; index < samples.size(); ++index) {
        means[index].time_s = samples[index].time_s;
        means[index].position_nees += samples[index].position_nees / options.runs;
        means[index].rotation_nees += samples[index].rotation_nees / options.runs;
        means[index].position_rmse_m += samples[index].position_rmse_m / options.runs;
        means[index].rotation_rmse_rad += samples[index].rotation_rmse_rad / options.runs;
      }
    }
  }
  for (ConsistencySample& mean : means) {
    mean.position_rmse_m = std::sqrt(mean.position_rmse_m);
    mean.rotation_rmse_rad = std::sqrt(mean.rotation_rmse_rad);
  }
  return means;
}

/// The mean of the samples after `from_s` and up to `to_s`; for the errors, the root mean square.
/// @throws InputError if there is none.
inline ConsistencySample mean_between(const std::vector<ConsistencySample>& samples, double from_s, double to_s) {
  ConsistencySample sum;
  double count = 0;
  for (const ConsistencySample& sample : samples) {
    if (sample.time_s <= from_s || sample.time_s > to_s) continue;
    ++count;
    sum.time_s += sample.time_s;
    sum.position_nees += sample.position_nees;
    sum.rotation_nees += sample.rotation_nees;
    sum.position_rmse_m += sample.position_rmse_m * sample.position_rmse_m;
    sum.rotation_rmse_rad += sample.rotation_rmse_rad * sample.rotation_rmse_rad;
  }
  if (count == 0) {
    throw InputError("consistency: no sample lies between " + std::to_string(from_s) + " and " + std::to_string(to_s) +
                     " s");
  }
  return {sum.time_s / count, sum.position_nees / count, sum.rotation_nees / count,
          std::sqrt(sum.position_rmse_m / count), std::sqrt(sum.rotation_rmse_rad / count)};
}

}  // namespace rise::eval
