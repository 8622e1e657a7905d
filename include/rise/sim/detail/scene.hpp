#pragma once

/// @file
/// The simulated points, and which of them a tracker follows.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "rise/sim/options.hpp"
#include "rise/sim/random.hpp"
#include "rise/vi/types.hpp"

namespace rise::sim::detail {

inline Eigen::Vector2d random_pixel(const Camera& camera, Random& random) {
  const double u = random.uniform(0, camera.width_px - 1);
  const double v = random.uniform(0, camera.height_px - 1);
  return {u, v};
}

/// Like a tracker, it keeps the points that it follows, then takes known ones, oldest first, and only then makes new
/// ones. A point's id is its place in landmarks().
class Scene {
 public:
  Scene(const SimulatorOptions& options, const Room& room, const Random& random)
      : options_(options), room_(room), random_(random) {}

  /// The exact pixels of the points followed in the next frame, by increasing id.
  std::vector<Observation> observe(Nanoseconds time_ns, const Eigen::Isometry3d& T_world_camera) {
    time_ns_ = time_ns;
    T_camera_world_ = T_world_camera.inverse();
    const auto wanted = static_cast<std::size_t>(options_.points_per_frame);
    std::vector<Observation> seen;
    seen.reserve(wanted);

    for (const TrackId id : std::exchange(followed_, {})) {
      Track& track = tracks_[id];
      const bool expired = time_ns >= track.end_ns;
      if (expired || !follow(id, seen)) track.status = expired || !options_.ids_return ? Status::kGone : Status::kIdle;
    }
    for (TrackId id = 0; id < tracks_.size() && seen.size() < wanted; ++id) {
      if (tracks_[id].status == Status::kIdle && follow(id, seen)) start_track(id);
    }
    // A try fails only near the image's border or a wall. The limit is for a camera that faces a wall from up close.
    for (std::size_t tries = 0; tries < 10 * wanted && seen.size() < wanted; ++tries) add_point(T_world_camera, seen);

    std::sort(seen.begin(), seen.end(), [](const Observation& a, const Observation& b) { return a.id < b.id; });
    return seen;
  }

  const std::vector<Landmark>& landmarks() const { return landmarks_; }

 private:
  static constexpr double kMinRangeM = 0.2;
  static constexpr double kBorderPx = 4;  // Noise rarely pushes a pixel out of the image from here.

  enum class Status { kFollowed, kIdle, kGone };

  struct Track {
    Status status = Status::kIdle;
    Nanoseconds end_ns = std::numeric_limits<Nanoseconds>::max();
  };

  /// Adds the point to `seen` if it is in view.
  bool follow(TrackId id, std::vector<Observation>& seen) {
    const Eigen::Vector3d p_camera = T_camera_world_ * landmarks_[id].p_world;
    const double range_m = p_camera.norm();
    if (range_m < kMinRangeM || range_m > options_.max_range_m) return false;
    const Camera& camera = options_.calibration.camera;
    const std::optional<Eigen::Vector2d> pixel = camera.project(p_camera);
    const Eigen::Vector2d border_px(kBorderPx, kBorderPx);
    if (!pixel || !camera.contains(*pixel - border_px) || !camera.contains(*pixel + border_px)) return false;
    seen.push_back({id, *pixel});
    followed_.push_back(id);
    return true;
  }

  void start_track(TrackId id) {
    tracks_[id].status = Status::kFollowed;
    if (options_.track_life_s > 0) {
      tracks_[id].end_ns = time_ns_ + to_nanoseconds(options_.track_life_s * random_.uniform(0.5, 1));
    }
  }

  /// Puts a point where the ray through a random pixel meets the room.
  void add_point(const Eigen::Isometry3d& T_world_camera, std::vector<Observation>& seen) {
    const Camera& camera = options_.calibration.camera;
    const std::optional<Eigen::Vector3d> bearing = camera.unproject(random_pixel(camera, random_));
    if (!bearing) return;
    const Eigen::Vector3d origin = T_world_camera.translation();
    const Eigen::Vector3d direction = T_world_camera.linear() * *bearing;
    double range_m = std::numeric_limits<double>::infinity();
    for (int axis = 0; axis < 3; ++axis) {
      const double wall = direction[axis] > 0 ? room_.max()[axis] : room_.min()[axis];
      if (direction[axis] != 0) range_m = std::min(range_m, (wall - origin[axis]) / direction[axis]);
    }
    if (range_m > options_.max_range_m) range_m = options_.max_range_m * random_.uniform(0.25, 0.75);

    const TrackId id = landmarks_.size();
    landmarks_.push_back({id, origin + range_m * direction});
    if (follow(id, seen)) {
      tracks_.emplace_back();
      start_track(id);
    } else {
      landmarks_.pop_back();
    }
  }

  SimulatorOptions options_;
  Room room_;
  Random random_;
  std::vector<Landmark> landmarks_;
  std::vector<Track> tracks_;  // One for each landmark.
  std::vector<TrackId> followed_;
  Nanoseconds time_ns_ = 0;
  Eigen::Isometry3d T_camera_world_ = Eigen::Isometry3d::Identity();
};

}  // namespace rise::sim::detail
