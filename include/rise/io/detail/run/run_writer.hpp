#pragma once

/// @file
/// The output folder of a run.

#include <array>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "rise/io/detail/calibration/calibration_text.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/own_files.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/run_result.hpp"
#include "rise/io/trajectory_file.hpp"
#include "rise/vi/types.hpp"

namespace rise::io::detail {

inline constexpr std::array<const char*, 6> kPoseAxes = {"x", "y", "z", "rx", "ry", "rz"};

/// Calls `visit(name, text)` for each column of frames.csv.
template <typename Visitor>
void for_each_frame_column(const FrameSummary& frame, Visitor&& visit) {
  const auto count = [&visit](const char* name, auto value) { visit(name, std::to_string(value)); };
  const auto vector = [&visit](const std::string& name, const Eigen::Vector3d& value) {
    for (int axis = 0; axis < 3; ++axis) visit(name + '_' + "xyz"[axis], format_fixed(value[axis], 6));
  };
  count("timestamp_ns", frame.state.time_ns);
  visit("mode", to_string(frame.mode));
  visit("frontend_ms", format_fixed(frame.frontend_ms, 4));
  count("nonzeros", frame.nonzeros);
  visit("flops", format_fixed(frame.flops, 0));
  count("keyframe", frame.keyframe);
  count("at_rest", frame.at_rest);
  count("loop_closed", frame.loop_closed);
  count("backend_started", frame.backend_started);
  count("feedback", frame.feedback);
  count("in_loaded_map", frame.in_loaded_map);
  count("local_sightings", frame.local_sightings);
  count("map_sightings", frame.map_sightings);
  count("tracks", frame.tracks);
  count("rejected", frame.rejected);
  for (const Stage& stage : kStages) {
    visit(std::string(stage.name) + "_ms", format_fixed(frame.stages.*stage.time_ms, 4));
  }
  vector("velocity", frame.state.v_world_imu);
  vector("gyro_bias", frame.state.gyro_bias_rad_s);
  vector("accel_bias", frame.state.accel_bias_m_s2);
  for (std::size_t axis = 0; axis < kPoseAxes.size(); ++axis) {
    visit(std::string("sigma_") + kPoseAxes[axis], format_fixed(frame.pose_sigmas[static_cast<int>(axis)], 9));
  }
  count("segment", frame.segment);
}

/// Writes each frame as it comes, so that a run that ends badly leaves what it had.
class RunWriter {
 public:
  RunWriter(const std::filesystem::path& folder, bool with_covariance)
      : folder_(prepared(folder)),
        trajectory_(folder / "trajectory.txt"),
        odometry_(folder / "trajectory_odometry.txt"),
        frames_(folder / "frames.csv") {
    std::string header;
    for_each_frame_column(FrameSummary(),
                          [&header](const std::string& name, const std::string&) { header += ',' + name; });
    frames_.write_line(header.substr(1));
    if (!with_covariance) return;
    header = "#timestamp [ns]";
    for (const char* row : kPoseAxes) {
      for (const char* column : kPoseAxes) header.append(",").append(row).append("_").append(column);
    }
    covariance_.emplace(folder / "covariance.csv");
    covariance_->write_line(header);
  }

  /// `covariance` must be there if the writer was made with it.
  void write(const FrameSummary& frame, const std::optional<PoseCovariance>& covariance) {
    trajectory_.write_line(tum_line(frame.state));
    odometry_.write_line(tum_line(frame.odometry));
    std::string line;
    for_each_frame_column(frame, [&line](const std::string&, const std::string& text) { (line += ',') += text; });
    frames_.write_line(line.substr(1));
    if (!covariance_) return;
    line = std::to_string(frame.state.time_ns);
    for (int i = 0; i < 36; ++i) (line += ',') += format_exact(covariance.value()(i / 6, i % 6));
    covariance_->write_line(line);
  }

  void finish(const RunResult& run, const std::vector<int>& camera_numbers) {
    trajectory_.close();
    odometry_.close();
    frames_.close();
    if (covariance_) covariance_->close();
    write_trajectory(folder_ / "trajectory_final.txt", run.keyframes);
    write_landmarks(folder_ / "map.ply", run.landmarks);
    write_file(folder_ / "options_used.yaml", to_yaml(run.config));
    write_file(folder_ / "calibration_estimated.yaml", rig_yaml(run.calibration, camera_numbers));
  }

 private:
  /// Files of an earlier run would be taken for this one's.
  static std::filesystem::path prepared(const std::filesystem::path& folder) {
    require_replaceable_results(folder);
    create_folder(folder);
    for (const char* name :
         {"trajectory_final.txt", "covariance.csv", "map.ply", "report.html", "calibration_estimated.yaml"}) {
      remove_file(folder / name);
    }
    return folder;
  }

  std::filesystem::path folder_;
  OutputFile trajectory_;
  OutputFile odometry_;
  OutputFile frames_;
  std::optional<OutputFile> covariance_;
};

}  // namespace rise::io::detail
