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
/// ones, for one camera after the other. A followed point is seen by every camera that has it in view. A point's id is
/// its place in landmarks().
class Scene {
 public:
  Scene(const SimulatorOptions& options, const Room& room, const Random& random)
      : options_(options), room_(room), random_(random) {
    for (std::size_t index = 0; index < options.calibration.camera_count(); ++index) {
      eyes_.push_back({options.calibration.mounted(index).camera, Eigen::Isometry3d::Identity(), {}});
    }
  }

  /// The exact pixels of the points followed in the next frame, by camera and then by increasing id.
  std::vector<Observation> observe(Nanoseconds time_ns, const std::vector<Eigen::Isometry3d>& T_world_cameras) {
    time_ns_ = time_ns;
    for (std::size_t index = 0; index < eyes_.size(); ++index) {
      eyes_[index].T_camera_world = T_world_cameras[index].inverse();
      eyes_[index].seen.clear();
    }
    for (const TrackId id : std::exchange(followed_, {})) {
      Track& track = tracks_[id];
      const bool expired = time_ns >= track.end_ns;
      if (expired || !follow(id)) track.status = expired || !options_.ids_return ? Status::kGone : Status::kIdle;
    }
    for (std::size_t index = 0; index < eyes_.size(); ++index) replenish(eyes_[index], T_world_cameras[index]);

    std::vector<Observation> all;
    for (Eye& eye : eyes_) {
      std::sort(eye.seen.begin(), eye.seen.end(),
                [](const Observation& a, const Observation& b) { return a.id < b.id; });
      all.insert(all.end(), eye.seen.begin(), eye.seen.end());
    }
    return all;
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

  /// A camera in the present frame.
  struct Eye {
    Camera camera;
    Eigen::Isometry3d T_camera_world;
    std::vector<Observation> seen;
  };

  std::optional<Eigen::Vector2d> pixel_in(const Eye& eye, TrackId id) const {
    const Eigen::Vector3d p_camera = eye.T_camera_world * landmarks_[id].p_world;
    const double range_m = p_camera.norm();
    if (range_m < kMinRangeM || range_m > options_.max_range_m) return std::nullopt;
    std::optional<Eigen::Vector2d> pixel = eye.camera.project(p_camera);
    const Eigen::Vector2d border_px(kBorderPx, kBorderPx);
    if (pixel && !(eye.camera.contains(*pixel - border_px) && eye.camera.contains(*pixel + border_px))) pixel.reset();
    return pixel;
  }

  /// Adds the point to what each camera sees, and tells whether any does.
  bool follow(TrackId id) {
    bool is_seen = false;
    for (std::size_t index = 0; index < eyes_.size(); ++index) {
      const std::optional<Eigen::Vector2d> pixel = pixel_in(eyes_[index], id);
      if (pixel) eyes_[index].seen.push_back({id, *pixel, std::nullopt, index});
      is_seen = is_seen || pixel;
    }
    if (is_seen) followed_.push_back(id);
    return is_seen;
  }

  void replenish(const Eye& eye, const Eigen::Isometry3d& T_world_camera) {
    const std::size_t wanted = static_cast<std::size_t>(options_.points_per_frame);
    for (TrackId id = 0; id < tracks_.size() && eye.seen.size() < wanted; ++id) {
      if (tracks_[id].status == Status::kIdle && pixel_in(eye, id) && follow(id)) start_track(id);
    }
    // A try fails only near the image's border or a wall. The limit is for a camera that faces a wall from up close.
    for (std::size_t tries = 0; tries < 10 * wanted && eye.seen.size() < wanted; ++tries)
      add_point(eye, T_world_camera);
  }

  void start_track(TrackId id) {
    tracks_[id].status = Status::kFollowed;
    if (options_.track_life_s > 0) {
      tracks_[id].end_ns = time_ns_ + to_nanoseconds(options_.track_life_s * random_.uniform(0.5, 1));
    }
  }

  /// Puts a point where the ray through a random pixel meets the room.
  void add_point(const Eye& eye, const Eigen::Isometry3d& T_world_camera) {
    const std::optional<Eigen::Vector3d> bearing = eye.camera.unproject(random_pixel(eye.camera, random_));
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
    if (pixel_in(eye, id) && follow(id)) {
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
  std::vector<Eye> eyes_;
};

}  // namespace rise::sim::detail
