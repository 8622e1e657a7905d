#pragma once

/// @file
/// Frames as directions, for the geometry that is done before the estimator runs or beside it.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

struct Bearing {
  TrackId id = 0;
  Eigen::Vector3d direction;  ///< Of unit length, in the camera's frame.
};

struct BearingFrame {
  Nanoseconds time_ns = 0;        ///< On the IMU's clock.
  std::vector<Bearing> bearings;  ///< In order of id.

  void assign(const Frame& frame, Nanoseconds imu_time_ns, const Camera& camera) {
    time_ns = imu_time_ns;
    bearings.clear();
    for (const Observation& observation : frame.observations) {
      if (const std::optional<Eigen::Vector3d> direction = camera.unproject(observation.pixel)) {
        bearings.push_back({observation.id, *direction});
      }
    }
    std::sort(bearings.begin(), bearings.end(),
              [](const Bearing& first, const Bearing& second) { return first.id < second.id; });
  }
};

/// One point as two frames see it.
struct BearingMatch {
  Eigen::Vector3d before;
  Eigen::Vector3d after;
};

/// Calls `visit(earlier, later)` with the directions of each point that both frames see.
template <typename Visitor>
void for_each_match(const BearingFrame& before, const BearingFrame& after, Visitor&& visit) {
  auto earlier = before.bearings.begin();
  for (const Bearing& later : after.bearings) {
    while (earlier != before.bearings.end() && earlier->id < later.id) ++earlier;
    if (earlier != before.bearings.end() && earlier->id == later.id) visit(earlier->direction, later.direction);
  }
}

/// Fills `matches` with the points that both frames see, or with `most` of them taken at even steps.
inline void match_bearings(const BearingFrame& before, const BearingFrame& after, std::size_t most,
                           std::vector<BearingMatch>& matches) {
  std::size_t count = 0;
  for_each_match(before, after, [&count](const Eigen::Vector3d&, const Eigen::Vector3d&) { ++count; });
  matches.clear();
  std::size_t index = 0;
  for_each_match(before, after, [&](const Eigen::Vector3d& earlier, const Eigen::Vector3d& later) {
    if (matches.size() * count <= index++ * most && matches.size() < most) matches.push_back({earlier, later});
  });
}

/// The angle that `pixels` span at the centre of the image.
inline double pixels_to_radians(double pixels, const Camera& camera) { return 2 * pixels / (camera.fx + camera.fy); }

}  // namespace rise::detail
