#pragma once

/// @file
/// What run_sequence() is told.

#include <atomic>
#include <filesystem>
#include <functional>
#include <memory>

#include "rise/io/config_file.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/sequence.hpp"
#include "rise/vi/status.hpp"

namespace rise::io {

/// How far a run has come.
struct Progress {
  double share = 0;                                       ///< Of the recording, from 0 to 1.
  double sensor_time_s = 0;                               ///< Since the first frame.
  TrackingStatus status = TrackingStatus::kInitializing;  ///< Of the system.
  Mode mode = Mode::kExploration;                         ///< At the last pose.
};

/// What to do with a sequence.
struct RunSettings {
  Config config;                     ///< With `slam.realtime`, the data comes at the pace of its stamps.
  bool start_from_truth = false;     ///< At the first frame that the ground truth covers.
  bool covariance = false;           ///< Of every pose, for covariance.csv. Otherwise a few are taken, if needed.
  bool report = true;                ///< Write report.html.
  std::filesystem::path out_folder;  ///< If empty, nothing is written.
  std::filesystem::path load_map;    ///< A map file to start in.
  std::filesystem::path save_map;    ///< Left as it is unless the run ends while tracking.

  /// Set it to open_image_source(), from image_source.hpp, to run on images.
  std::function<std::unique_ptr<FrameSource>(const Sequence&, const vision::VisionOptions&, vision::PlaceMap)>
      open_images;
  std::function<void(const Progress&)> on_progress;  ///< Called once a frame.
  const std::atomic<bool>* interrupt = nullptr;      ///< Once it is true, the run ends in good order.
};

}  // namespace rise::io
