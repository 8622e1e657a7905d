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

#include "rise/detail/quantile.hpp"
#include "rise/io/config_file.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {

/// The covariance of one frame's pose.
struct FrameCovariance {
  std::size_t frame = 0;                               ///< Its place in RunResult::frames.
  PoseCovariance covariance = PoseCovariance::Zero();  ///< As known at that frame.
};

/// Errors against ground truth. In a loaded map, the causal error is that of the poses since the map was found.
struct Accuracy {
  double causal_rmse_m = 0;            ///< Of the positions as known at each frame, after SE(3) alignment.
  std::optional<double> final_rmse_m;  ///< The same for the keyframes after the last correction.
  /// The mean over the frames, 3 being right. Unaligned, so given only after a start from the truth.
  std::optional<double> position_nees;
  std::optional<double> rotation_nees;  ///< Likewise.
};

/// All that a run estimated, and how it went.
struct RunResult {
  std::string sequence_name;    ///< Of its folder.
  Config config;                ///< The options of the run.
  bool in_truth_frame = false;  ///< It started from the ground truth, and loaded no map.

  /// Why the trajectory is not usable, or not whole; empty if it is.
  std::string failure;
  /// What was wrong with the input but did not stop the run.
  std::vector<std::string> warnings;

  std::vector<FrameSummary> frames;          ///< Those that got a pose.
  std::vector<FrameCovariance> covariances;  ///< Of all frames, of a sample, or of none.
  std::vector<StampedPose> keyframes;        ///< After the last correction.
  std::vector<Landmark> landmarks;           ///< Likewise.
  /// The final factor in square cells, each holding the share of it that is stored. Made only for the report.
  Eigen::MatrixXd factor_density;

  /// One for each of `frames`, where the ground truth covers it; empty without ground truth.
  std::vector<std::optional<StampedPose>> truth;
  std::optional<Accuracy> accuracy;  ///< If the ground truth covers a pose.

  std::size_t frames_read = 0;  ///< With or without a pose.
  double sensor_time_s = 0;     ///< That those frames span.
  double wall_time_s = 0;       ///< Without scoring and the report.

  Calibration calibration = {};        ///< As the run ended with it.
  std::vector<Finding> findings = {};  ///< How that differs from the declared one.
};

/// Totals over the frames of a run.
struct RunStatistics {
  double path_length_m = 0;         ///< Of the keyframes, so that corrections do not add to it.
  double relocalization_share = 0;  ///< Of the frames, from 0 to 1.
  std::size_t loops = 0;            ///< Frames at which a loop was closed.
  std::size_t backend_runs = 0;     ///< Frames at which the backend started.
  double mean_frontend_ms = 0;      ///< Of FrameSummary::frontend_ms.
  double p99_frontend_ms = 0;       ///< Its 99th percentile.
  double max_frontend_ms = 0;       ///< Its largest.
};

/// All zero for a run without poses.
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
  statistics.p99_frontend_ms = rise::detail::quantile_in_place(times_ms, 0.99);
  statistics.max_frontend_ms = *std::max_element(times_ms.begin(), times_ms.end());
  return statistics;
}

namespace detail {

/// The frame at which a loaded map was found; otherwise 0. Earlier poses are in another world frame than the rest.
inline std::size_t first_in_final_world(const RunResult& run) {
  const auto found =
      std::find_if(run.frames.begin(), run.frames.end(), [](const FrameSummary& frame) { return frame.in_loaded_map; });
  return found == run.frames.end() ? 0 : static_cast<std::size_t>(found - run.frames.begin());
}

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
