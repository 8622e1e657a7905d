#pragma once

/// @file
/// What a run over a sequence gives.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/io/config_file.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {

/// The pose covariance of `RunResult::frames[frame]`.
struct FrameCovariance {
  std::size_t frame = 0;
  PoseCovariance covariance = PoseCovariance::Zero();
};

/// Errors against ground truth.
struct Accuracy {
  double causal_rmse_m = 0;            ///< Of the positions as known at each frame, after SE(3) alignment.
  std::optional<double> final_rmse_m;  ///< The same for the keyframes after the last correction.
  /// Means over the frames with a covariance, 3 being right. Unaligned, so given only after a start from the truth.
  std::optional<double> position_nees, rotation_nees;
};

struct RunResult {
  std::string sequence_name;
  Config config;
  bool started_from_truth = false;

  /// Why the trajectory is not usable, or not whole; empty if it is.
  std::string failure;
  /// What was wrong with the input but did not stop the run.
  std::vector<std::string> warnings;

  std::vector<FrameSummary> frames;  ///< Those that got a pose.
  std::vector<FrameCovariance> covariances;
  std::vector<StampedPose> keyframes;
  std::vector<Landmark> landmarks;
  /// The final factor in square cells, each holding the share of it that is stored. Made only for the report.
  Eigen::MatrixXd factor_density;

  /// One for each of `frames`, where the ground truth covers it; empty without ground truth.
  std::vector<std::optional<StampedPose>> truth;
  std::optional<Accuracy> accuracy;

  std::size_t frames_read = 0;
  double sensor_time_s = 0;
  double wall_time_s = 0;
};

/// Totals over the frames of a run.
struct RunStatistics {
  double path_length_m = 0;  ///< Of the keyframes, so that corrections do not add to it.
  double relocalization_share = 0;
  std::size_t loops = 0;
  std::size_t backend_runs = 0;
  double mean_frontend_ms = 0;
  double p99_frontend_ms = 0;
  double max_frontend_ms = 0;
};

inline RunStatistics statistics_of(const RunResult& run) {
  RunStatistics statistics;
  for (std::size_t i = 1; i < run.keyframes.size(); ++i) {
    statistics.path_length_m += (run.keyframes[i].p_world_imu - run.keyframes[i - 1].p_world_imu).norm();
  }
  if (run.frames.empty()) return statistics;
  const double weight = 1 / static_cast<double>(run.frames.size());
  std::vector<double> times_ms;
  for (const FrameSummary& frame : run.frames) {
    statistics.relocalization_share += frame.mode == Mode::kRelocalization ? weight : 0;
    statistics.loops += frame.loop_closed ? 1 : 0;
    statistics.backend_runs += frame.backend_started ? 1 : 0;
    statistics.mean_frontend_ms += weight * frame.frontend_ms;
    times_ms.push_back(frame.frontend_ms);
  }
  std::sort(times_ms.begin(), times_ms.end());
  statistics.p99_frontend_ms = times_ms[times_ms.size() * 99 / 100];
  statistics.max_frontend_ms = times_ms.back();
  return statistics;
}

namespace detail {

struct Stage {
  const char* name;
  double StageTimes::*time_ms;
};

inline constexpr std::array<Stage, 6> kStages = {{{"feedback", &StageTimes::feedback_ms},
                                                  {"propagation", &StageTimes::propagation_ms},
                                                  {"sightings", &StageTimes::sightings_ms},
                                                  {"tracks", &StageTimes::tracks_ms},
                                                  {"update", &StageTimes::update_ms},
                                                  {"window", &StageTimes::window_ms}}};

}  // namespace detail
}  // namespace rise::io
