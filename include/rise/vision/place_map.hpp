#pragma once

/// @file
/// What place recognition keeps between runs. This header needs no OpenCV.

#include <Eigen/Core>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/vi/types.hpp"

namespace rise::vision {

/// The 256 bits of an ORB descriptor. Bit `i` is bit `i % 64` of word `i / 64`, whatever the byte order.
using Descriptor = std::array<std::uint64_t, 4>;

/// One view of a tracked point.
struct PlaceFeature {
  TrackId id = 0;                                             ///< Of the oldest known track of the point.
  Eigen::Vector3f bearing_camera = Eigen::Vector3f::UnitZ();  ///< Unit length, so free of the camera's calibration.
  Descriptor descriptor = {};                                 ///< Steered by gravity.
};

/// One image of a place.
struct PlaceKeyframe {
  static constexpr std::size_t kMaxFeatures = 4096;  ///< More than any options give.

  Nanoseconds time_ns = 0;                               ///< On the camera's clock, in the run that saw it.
  Eigen::Vector3f up_camera = Eigen::Vector3f::UnitZ();  ///< Against gravity, to a few degrees. Unit length.
  std::vector<PlaceFeature> features;                    ///< The tracks that lasted a second.
};

/// The keyframes of all runs so far, oldest first. The vocabulary is a function of them, so it is not kept.
struct PlaceMap {
  /// New tracks are numbered from here. It is above every id ever given out, also those that no keyframe holds.
  TrackId next_track_id = 0;
  std::vector<PlaceKeyframe> keyframes;  ///< Their order decides the vocabulary.

  /// @throws InputError naming the first keyframe with too many features, a bad direction or an id out of range.
  void validate() const {
    if (next_track_id > std::numeric_limits<TrackId>::max() / 2) {
      throw InputError("place map: next_track_id " + std::to_string(next_track_id) + " leaves no room for new tracks");
    }
    const auto is_unit = [](const Eigen::Vector3f& direction) { return std::abs(direction.norm() - 1) < 1e-3F; };
    for (std::size_t index = 0; index < keyframes.size(); ++index) {
      const auto refuse = [index](const std::string& cause) {
        throw InputError("place map: keyframe " + std::to_string(index) + " " + cause);
      };
      if (keyframes[index].features.size() > PlaceKeyframe::kMaxFeatures) {
        refuse("has more than " + std::to_string(PlaceKeyframe::kMaxFeatures) + " features");
      }
      if (!is_unit(keyframes[index].up_camera)) refuse("has an up direction that is not of unit length");
      for (const PlaceFeature& feature : keyframes[index].features) {
        if (!is_unit(feature.bearing_camera)) refuse("has a bearing that is not of unit length");
        if (feature.id >= next_track_id) {
          refuse("holds track " + std::to_string(feature.id) + ", which is not below next_track_id");
        }
      }
    }
  }
};

}  // namespace rise::vision
