#pragma once

/// @file
/// The simulated points, and which of them are being tracked.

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

/// Like a tracker, it keeps the points that it tracks, then takes known ones, oldest first, and only then makes new
/// ones, for one camera after the other. A tracked point is seen by every camera that has it in view. A point's id is
/// its place in landmarks().
class Scene {
 public:
  Scene(const SimulatorOptions& options, const Room& room, const Random& random)
      : options_(options), room_(room), random_(random) {
    for (std::size_t index = 0; index < options.calibration.camera_count(); ++index) {
      cameras_.push_back({options.calibration.mounted(index).camera, Eigen::Isometry3d::Identity(), {}});
    }
  }

  /// The exact pixels of the points tracked in the next frame, by camera and then by increasing id.
  std::vector<Observation> observe(Nanoseconds time_ns, const std::vector<Eigen::Isometry3d>& T_world_cameras) {
    time_ns_ = time_ns;
    for (std::size_t index = 0; index < cameras_.size(); ++index) {
      cameras_[index].T_camera_world = T_world_cameras[index].inverse();
      cameras_[index].seen.clear();
    }
    for (const TrackId id : std::exchange(tracked_, {})) {
      Track& track = tracks_[id];
      const bool expired = time_ns >= track.end_ns;
      if (expired || !add_observations(id))
        track.status = expired || !options_.ids_return ? Status::kGone : Status::kIdle;
    }
    for (std::size_t index = 0; index < cameras_.size(); ++index) replenish(cameras_[index], T_world_cameras[index]);

    std::vector<Observation> all;
    for (RigCamera& own : cameras_) {
      std::sort(own.seen.begin(), own.seen.end(),
                [](const Observation& a, const Observation& b) { return a.id < b.id; });
      all.insert(all.end(), own.seen.begin(), own.seen.end());
    }
    return all;
  }

  const std::vector<Landmark>& landmarks() const { return landmarks_; }

 private:
  static constexpr double kMinRangeM = 0.2;
  static constexpr double kBorderPx = 4;  // Noise rarely pushes a pixel out of the image from here.

  enum class Status { kTracked, kIdle, kGone };

  struct Track {
    Status status = Status::kIdle;
    Nanoseconds end_ns = std::numeric_limits<Nanoseconds>::max();
  };

  /// A camera in the present frame.
  struct RigCamera {
    Camera camera;
    Eigen::Isometry3d T_camera_world;
    std::vector<Observation> seen;
  };

  std::optional<Eigen::Vector2d> pixel_in(const RigCamera& own, TrackId id) const {
    const Eigen::Vector3d p_camera = own.T_camera_world * landmarks_[id].p_world;
    const double range_m = p_camera.norm();
    if (range_m < kMinRangeM || range_m > options_.max_range_m) return std::nullopt;
    std::optional<Eigen::Vector2d> pixel = own.camera.project(p_camera);
    const Eigen::Vector2d border_px(kBorderPx, kBorderPx);
    if (pixel && !(own.camera.contains(*pixel - border_px) && own.camera.contains(*pixel + border_px))) pixel.reset();
    return pixel;
  }

  /// Adds the point to what each camera sees, and tells whether any does.
  bool add_observations(TrackId id) {
    bool is_seen = false;
    for (std::size_t index = 0; index < cameras_.size(); ++index) {
      const std::optional<Eigen::Vector2d> pixel = pixel_in(cameras_[index], id);
      if (pixel) cameras_[index].seen.push_back({id, *pixel, std::nullopt, index});
      is_seen = is_seen || pixel;
    }
    if (is_seen) tracked_.push_back(id);
    return is_seen;
  }

  void replenish(const RigCamera& own, const Eigen::Isometry3d& T_world_camera) {
    const std::size_t wanted = static_cast<std::size_t>(options_.points_per_frame);
    for (TrackId id = 0; id < tracks_.size() && own.seen.size() < wanted; ++id) {
      if (tracks_[id].status == Status::kIdle && pixel_in(own, id) && add_observations(id)) start_track(id);
    }
    // A try fails only near the image's border or a wall. The limit is for a camera that faces a wall from up close.
    for (std::size_t tries = 0; tries < 10 * wanted && own.seen.size() < wanted; ++tries)
      add_point(own, T_world_camera);
  }

  void start_track(TrackId id) {
    tracks_[id].status = Status::kTracked;
    if (options_.track_life_s > 0) {
      tracks_[id].end_ns = time_ns_ + to_nanoseconds(options_.track_life_s * random_.uniform(0.5, 1));
    }
  }

  /// Puts a point where the ray through a random pixel meets the room.
  void add_point(const RigCamera& own, const Eigen::Isometry3d& T_world_camera) {
    const std::optional<Eigen::Vector3d> bearing = own.camera.unproject(random_pixel(own.camera, random_));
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
    if (pixel_in(own, id) && add_observations(id)) {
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
  std::vector<TrackId> tracked_;
  Nanoseconds time_ns_ = 0;
  std::vector<RigCamera> cameras_;
};

}  // namespace rise::sim::detail
