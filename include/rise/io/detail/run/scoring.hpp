#pragma once

/// @file
/// Compares a finished run with a ground-truth table.

#include <cmath>
#include <cstddef>
#include <filesystem>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "rise/eval/metrics.hpp"
#include "rise/io/run_result.hpp"
#include "rise/io/trajectory_file.hpp"

namespace rise::io::detail {

/// Reads the table through, so that a bad row is refused before the run and not after it.
inline void check_truth_table(const std::filesystem::path& table) {
  GroundTruthReader(table).at(std::numeric_limits<Nanoseconds>::max());
}

inline std::vector<eval::PosePair> causal_pairs(const RunResult& run) {
  std::vector<eval::PosePair> pairs;
  for (std::size_t i = first_in_final_world(run); i < run.truth.size(); ++i) {
    if (run.truth[i]) pairs.push_back({run.frames[i].state, *run.truth[i], i});
  }
  return pairs;
}

/// Each covariance counts for the frames up to the next one, as samples are not evenly spaced.
inline void score_covariances(const RunResult& run, Accuracy& accuracy) {
  eval::Nees sum;
  double count = 0;
  for (std::size_t i = 0; i < run.covariances.size(); ++i) {
    const auto& [frame, covariance] = run.covariances[i];
    if (!run.truth[frame]) continue;
    const eval::Nees one = eval::nees(run.frames[frame].state, *run.truth[frame], covariance);
    const std::size_t next = i + 1 < run.covariances.size() ? run.covariances[i + 1].frame : run.frames.size();
    const auto weight = static_cast<double>(next - frame);
    sum.position += weight * one.position;
    sum.rotation += weight * one.rotation;
    count += weight;
  }
  if (count == 0) return;
  accuracy.position_nees = sum.position / count;
  accuracy.rotation_nees = sum.rotation / count;
}

/// Whether both move about as far in each second, but in other directions as the rig itself sees them. That does not
/// depend on the two world frames.
inline bool has_other_body_axes(const std::vector<eval::PosePair>& pairs) {
  double travel_m = 0;
  double length_error_m = 0;
  double step_error_m = 0;
  for (std::size_t from = 0, to = 0; to < pairs.size(); ++to) {
    if (pairs[to].truth.time_ns - pairs[from].truth.time_ns < to_nanoseconds(1)) continue;
    const auto step_m = [&](StampedPose eval::PosePair::*side) -> Eigen::Vector3d {
      const StampedPose& start = pairs[from].*side;
      return start.q_world_imu.conjugate() * ((pairs[to].*side).p_world_imu - start.p_world_imu);
    };
    const Eigen::Vector3d true_m = step_m(&eval::PosePair::truth);
    const Eigen::Vector3d estimated_m = step_m(&eval::PosePair::estimate);
    travel_m += true_m.norm();
    length_error_m += std::abs(true_m.norm() - estimated_m.norm());
    step_error_m += (true_m - estimated_m).norm();
    from = to;
  }
  return length_error_m < 0.1 * travel_m && step_error_m > 0.3 * travel_m;
}

/// Fills `run.truth` and `run.accuracy`.
inline void score(RunResult& run, const std::filesystem::path& truth_table,
                  const Eigen::Isometry3d& T_imu_marker = Eigen::Isometry3d::Identity()) {
  GroundTruthReader causal_truth(truth_table, T_imu_marker);
  for (const FrameSummary& frame : run.frames) run.truth.emplace_back(causal_truth.at(frame.state.time_ns));
  causal_truth.at(std::numeric_limits<Nanoseconds>::max());
  if (const std::size_t count = causal_truth.rows_without_pose(); count > 0) {
    run.warnings.push_back("rows of the ground truth without a pose, taken as gaps: " + std::to_string(count));
  }
  std::vector<eval::PosePair> pairs = causal_pairs(run);
  if (pairs.empty()) {
    if (!run.frames.empty()) {
      run.warnings.emplace_back("the ground truth covers none of the poses, so there is no score");
    }
    return;
  }
  if (has_other_body_axes(pairs)) {
    run.warnings.push_back("the orientations in " + truth_table.string() +
                           " do not fit the IMU's: name the quaternion's columns in its header, or give T_BS in a "
                           "sensor.yaml beside it");
  }
  Accuracy accuracy;
  accuracy.causal_rmse_m = eval::rmse(pairs, eval::align(pairs)).position_m;

  pairs.clear();
  GroundTruthReader final_truth(truth_table, T_imu_marker);
  for (const StampedPose& keyframe : run.keyframes) {
    if (const std::optional<ImuState> truth = final_truth.at(keyframe.time_ns)) pairs.push_back({keyframe, *truth, 0});
  }
  if (!pairs.empty()) accuracy.final_rmse_m = eval::rmse(pairs, eval::align(pairs)).position_m;

  try {
    if (run.in_truth_frame) score_covariances(run, accuracy);
  } catch (const InputError& error) {
    run.warnings.emplace_back(error.what());
  }
  run.accuracy = accuracy;
}

}  // namespace rise::io::detail
