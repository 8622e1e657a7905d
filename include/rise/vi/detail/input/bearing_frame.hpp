#pragma once

/// @file
/// Frames as directions, for the geometry that is done before the estimator runs or beside it.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vi/detail/input/camera_counts.hpp"
#include "rise/vi/detail/models/rig_camera.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

struct Bearing {
  bool operator<(const Bearing& other) const { return id != other.id ? id < other.id : camera < other.camera; }

  TrackId id = 0;
  Eigen::Vector3d direction;  ///< Of unit length, in the first camera's axes.
  std::size_t camera = 0;
  Eigen::Vector3d centre = Eigen::Vector3d::Zero();  ///< Of its camera, in the first one's frame.
};

struct BearingFrame {
  Nanoseconds time_ns = 0;        ///< On the IMU's clock.
  std::vector<Bearing> bearings;  ///< In order of id, and then of camera.
  std::size_t busiest_camera = 0;

  /// Takes the pixels of `cameras`, which may be only the first few of the rig.
  void assign(const Frame& frame, Nanoseconds imu_time_ns, Span<RigCamera> cameras) {
    time_ns = imu_time_ns;
    bearings.clear();
    CameraCounts counts;
    for (const Observation& observation : frame.observations) {
      if (observation.camera >= cameras.size()) continue;
      const RigCamera& camera = cameras[observation.camera];
      if (const std::optional<Eigen::Vector3d> direction = camera.unproject(observation.pixel)) {
        bearings.push_back({observation.id, *direction, observation.camera, camera.centre()});
        counts.add(observation.camera);
      }
    }
    busiest_camera = counts.busiest();
    std::sort(bearings.begin(), bearings.end());
  }
};

/// What two cameras' bearings of one point tell.
struct Disparity {
  Disparity(const Bearing& first, const Bearing& second) {
    const Eigen::Vector3d by_inverse_distance = (first.centre - second.centre).cross(second.direction);
    const Eigen::Vector3d normal = second.direction.cross(first.direction);
    const double baseline_m = std::max(by_inverse_distance.norm(), 1e-9);
    along_rad = normal.dot(by_inverse_distance) / baseline_m;
    across_rad = std::sqrt(std::max(0.0, normal.squaredNorm() - along_rad * along_rad));
    inverse_distance = along_rad / baseline_m;
  }

  double along_rad;   ///< The epipolar line. It is negative behind the cameras.
  double across_rad;  ///< Which only noise and a wrong calibration give.
  double inverse_distance;
};

/// One point as two frames see it.
struct BearingMatch {
  Eigen::Vector3d before;
  Eigen::Vector3d after;
};

/// Calls `visit(earlier, later)` with the directions of each point that one camera sees in both frames.
template <typename Visitor>
void for_each_match(const BearingFrame& before, const BearingFrame& after, Visitor&& visit) {
  auto earlier = before.bearings.begin();
  for (const Bearing& later : after.bearings) {
    if (later.camera != after.busiest_camera) continue;
    while (earlier != before.bearings.end() && *earlier < later) ++earlier;
    if (earlier != before.bearings.end() && !(later < *earlier)) visit(earlier->direction, later.direction);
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
