#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "rise/vi/types.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::vision::detail {

/// A feature that is being tracked.
struct Track {
  TrackId id = 0;
  Nanoseconds start_ns = 0;
  std::size_t level = 0;  ///< Of the pyramid. A faint, noisy or blurred corner is tracked at a coarser one.
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  Eigen::Vector2d previous_pixel = Eigen::Vector2d::Zero();  ///< In the image before.
  Eigen::Vector3d bearing = Eigen::Vector3d::UnitZ();
  Eigen::Vector2d parallax_px_s = Eigen::Vector2d::Zero();  ///< The flow that the gyro does not explain.
  Eigen::Vector3d view_bearing = Eigen::Vector3d::UnitZ();  ///< In the last view, as is the descriptor.
  Descriptor descriptor = {};
  std::unique_ptr<ReferencePatch> reference;  ///< None if the track is secondary, or is matched by descriptor alone.
  Eigen::Matrix2f warp = Eigen::Matrix2f::Identity();

  /// While it lies on a moving object: when that last showed. Such a track is kept, but not reported.
  std::optional<Nanoseconds> moving_ns;

  bool is_secondary = false;      ///< An earlier camera tracks it, and stereo matches place it here.
  bool is_new_in_camera = false;  ///< It came from another camera since the last view, and so has no `view_bearing`.

  bool found = true;                               ///< In the present image.
  std::optional<Eigen::Vector2d> predicted_pixel;  ///< In the present image. None if it is not to be looked for.
  Eigen::Matrix2f predicted_warp = Eigen::Matrix2f::Identity();

  /// It is neither found nor looked for again.
  void end() {
    found = false;
    predicted_pixel.reset();
  }
};

/// A track of one camera in the image of another.
struct TrackMatch {
  TrackId id = 0;
  Nanoseconds start_ns = 0;
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  std::size_t level = 0;
};

inline std::size_t found_count(const std::vector<Track>& tracks) {
  return static_cast<std::size_t>(
      std::count_if(tracks.begin(), tracks.end(), [](const Track& track) { return track.found; }));
}

}  // namespace rise::vision::detail
