#pragma once

/// @file
/// A run in a few lines of text.

#include <cstddef>
#include <string>
#include <vector>

#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/run_result.hpp"
#include "rise/vi/status.hpp"

namespace rise::io {
namespace detail {

inline std::vector<std::string> input_warnings(const InputCounts& counts, std::size_t frames_outside_imu,
                                               std::size_t repeated_images = 0) {
  std::vector<std::string> warnings;
  const auto add = [&warnings](std::size_t count, const std::string& what) {
    if (count > 0) warnings.push_back(what + ": " + std::to_string(count));
  };
  add(counts.repeated_imu_samples, "repeated IMU samples, dropped");
  add(counts.swapped_imu_samples, "swapped IMU samples, put in order");
  add(counts.imu_gaps, "gaps in the IMU samples, bridged");
  add(counts.restamped_imu_samples, "IMU samples stamped in bursts, spread out");
  add(counts.clipped_imu_samples, "IMU samples at the end of the sensor's range, trusted less");
  add(counts.frames_without_imu + frames_outside_imu, "frames that no IMU sample covers, dropped");
  add(counts.repeated_frames, "repeated frames, dropped");
  add(repeated_images, "repeated images, dropped");
  add(counts.empty_frames, "frames without a point");
  add(counts.repeated_ids, "ids that came twice in a frame, dropped");
  add(counts.stale_pixels, "pixels of tracks that stood still in a moving image, dropped");
  add(counts.pixels_outside_image, "pixels outside the image, dropped");
  return warnings;
}

inline void add_run_warnings(RunResult& run) {
  if (2 * run.frames.size() < run.frames_read && !run.frames.empty()) {
    run.warnings.push_back("most frames got no pose: only " + std::to_string(run.frames.size()) + " of " +
                           std::to_string(run.frames_read) + " have one");
  }
  std::string quantities;
  for (const Finding& finding : run.findings) {
    if (finding.is_fault) quantities += (quantities.empty() ? "" : ", ") + finding.quantity;
  }
  if (!quantities.empty()) run.warnings.push_back("the calibration is off, and was estimated: " + quantities);
}

}  // namespace detail

/// The closing summary of `rise_slam`, with the warnings but not the failure.
inline std::string summary_text(const RunResult& run) {
  using detail::format_fixed;
  using std::to_string;
  const RunStatistics statistics = statistics_of(run);
  std::string text = run.sequence_name + ": " + to_string(run.frames.size()) + " poses for " +
                     to_string(run.frames_read) + " frames, " + format_fixed(run.sensor_time_s, 1) + " s of data in " +
                     format_fixed(run.wall_time_s, 1) + " s\n";
  if (!run.frames.empty()) {
    text += "  path        " + format_fixed(statistics.path_length_m, 1) + " m, " + to_string(run.keyframes.size()) +
            " keyframes, " + to_string(run.landmarks.size()) + " landmarks\n";
    text += "  loops       " + to_string(statistics.loops) + " closed, " +
            format_fixed(100 * statistics.relocalization_share, 0) + "% of frames in relocalization, " +
            to_string(statistics.backend_runs) + " backend runs\n";
    text += "  frame time  " + format_fixed(statistics.mean_frontend_ms, 2) + " ms mean, " +
            format_fixed(statistics.p99_frontend_ms, 2) + " ms 99th percentile, " +
            format_fixed(statistics.max_frontend_ms, 2) + " ms worst\n";
  }
  if (!run.frames.empty() && run.frames.back().in_loaded_map) {
    const Nanoseconds found_ns = run.frames[detail::first_in_final_world(run)].state.time_ns;
    text += "  loaded map  found " + format_fixed(to_seconds(found_ns - run.frames.front().state.time_ns), 1) +
            " s after the first pose; earlier poses are in a frame of their own\n";
  }
  if (run.accuracy) {
    const Accuracy& accuracy = *run.accuracy;
    text += "  error       " + format_fixed(100 * accuracy.causal_rmse_m, 2) + " cm causal RMSE";
    text += accuracy.final_rmse_m ? ", " + format_fixed(100 * *accuracy.final_rmse_m, 2) + " cm final\n" : "\n";
    if (accuracy.position_nees && accuracy.rotation_nees) {
      text += "  NEES        " + format_fixed(*accuracy.position_nees, 1) + " position, " +
              format_fixed(*accuracy.rotation_nees, 1) + " rotation (3 is right)\n";
    }
  }
  for (const Finding& finding : run.findings) {
    text +=
        (finding.is_fault ? "  found off   " : "  measured    ") + finding.quantity + ": " + finding.difference + '\n';
  }
  for (const std::string& warning : run.warnings) text += "  warning     " + warning + '\n';
  return text;
}

}  // namespace rise::io
