#pragma once

/// @file
/// An image reduced to its described points: what the tracker shows to place recognition.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vision/detail/hamming.hpp"

namespace rise::vision::detail {

/// A view describes each point at three scales and the map keeps the middle one, so a place is recognized from nearer
/// and from further away.
constexpr std::size_t kScaleCount = 3;
constexpr std::size_t kStoredScale = 1;

struct ViewPoint {
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  Eigen::Vector3d bearing = Eigen::Vector3d::UnitZ();
  std::array<Descriptor, kScaleCount> descriptors = {};
  std::optional<TrackId> track = std::nullopt;  ///< None for a corner that is not being tracked.
  double track_age_s = 0;
  std::size_t level = 0;  ///< Of the pyramid, at which it is a corner.

  int distance_to(const Descriptor& stored) const {
    int distance = kDescriptorBits;
    for (const Descriptor& descriptor : descriptors) {
      distance = std::min(distance, hamming_distance(descriptor, stored));
    }
    return distance;
  }
};

/// The camera's attitude by the gyro alone. It can be compared within one run.
struct GyroAttitude {
  Eigen::Quaterniond q_start_camera = Eigen::Quaterniond::Identity();
  double drift_rad = 0;  ///< The standard deviation of the rotation between two views is the difference of these.
};

struct View {
  Nanoseconds time_ns = 0;
  Eigen::Vector3d up_camera = Eigen::Vector3d::UnitZ();
  GyroAttitude attitude;
  std::vector<ViewPoint> points;
  std::size_t camera = 0;
  double pixel_rad = 0;  ///< The angle that a pixel spans.
  /// Otherwise another camera shows most of the same, and this view serves only to start tracks in the rest.
  bool is_whole = true;
};

}  // namespace rise::vision::detail
