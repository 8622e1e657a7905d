#pragma once

/// @file
/// ORB's steered BRIEF descriptors (Rublee et al., 2011). Saved maps hold them, so their layout and scales are fixed.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <opencv2/core.hpp>
#include <opencv2/features2d.hpp>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/view.hpp"

namespace rise::vision::detail {

/// The direction from a pixel to the centroid of the brightness around it.
inline Eigen::Vector2d centroid_direction(const cv::Mat& image, const Eigen::Vector2d& pixel) {
  constexpr int kRadius = 15;  // In pixels, as in ORB.
  Eigen::Vector2i moment = Eigen::Vector2i::Zero();
  for (int j = -kRadius; j <= kRadius; ++j) {
    const auto* const row = image.ptr<std::uint8_t>(std::clamp(cvRound(pixel.y()) + j, 0, image.rows - 1));
    const int reach = static_cast<int>(std::sqrt(kRadius * kRadius - j * j));
    for (int i = -reach; i <= reach; ++i) {
      moment += Eigen::Vector2i(i, j) * int{row[std::clamp(cvRound(pixel.x()) + i, 0, image.cols - 1)]};
    }
  }
  return moment.cast<double>();
}

/// Fills in the descriptors of a view's points: at every scale, or only at the one that is stored.
/// They are steered by gravity, which is steadier and tells more points apart than ORB's brightness centroid. That
/// serves only near the zenith and the nadir, where gravity has no direction in the image.
inline void describe(const cv::Mat& image, const Camera& camera, bool every_scale, View& view) {
  constexpr float kScaleStep = 1.25F;         // A descriptor tolerates half of this step.
  constexpr double kMaxElevationSine = 0.85;  // 58 degrees. Beyond, an error in tilt turns the patch twice as much.
  constexpr int kPatchSize = 31;              // In pixels: that of ORB's learnt pattern.
  std::vector<cv::KeyPoint> keypoints;
  for (std::size_t index = 0; index < view.points.size(); ++index) {
    const ViewPoint& point = view.points[index];
    Eigen::Matrix<double, 2, 3> jacobian;
    const bool upright = std::abs(point.bearing.dot(view.up_camera)) < kMaxElevationSine &&
                         camera.project(point.bearing, &jacobian).has_value();
    const Eigen::Vector2d direction =
        upright ? Eigen::Vector2d(jacobian * view.up_camera) : centroid_direction(image, point.pixel);
    const auto angle_deg = static_cast<float>(std::atan2(direction.y(), direction.x()) * 180 / CV_PI);
    for (std::size_t scale = 0; scale < kScaleCount; ++scale) {
      if (!every_scale && scale != kStoredScale) continue;
      // OpenCV divides by the scale without regard to pixel centers.
      const float shift = 0.5F * (1 - std::pow(kScaleStep, static_cast<float>(scale)));
      keypoints.emplace_back(static_cast<float>(point.pixel.x()) + shift, static_cast<float>(point.pixel.y()) + shift,
                             static_cast<float>(kPatchSize), angle_deg, 0.0F, static_cast<int>(scale),
                             static_cast<int>(index));
    }
  }
  if (keypoints.empty()) return;
  cv::Mat bytes;
  cv::ORB::create(0, kScaleStep, kScaleCount, /*edgeThreshold=*/0, 0, 2, cv::ORB::FAST_SCORE, kPatchSize)
      ->compute(image, keypoints, bytes);
  for (std::size_t row = 0; row < keypoints.size(); ++row) {
    const std::uint8_t* const source = bytes.ptr<std::uint8_t>(static_cast<int>(row));
    Descriptor descriptor = {};
    for (std::size_t byte = 0; byte < sizeof(Descriptor); ++byte) {
      descriptor[byte / 8] |= std::uint64_t{source[byte]} << (8 * (byte % 8));
    }
    view.points[static_cast<std::size_t>(keypoints[row].class_id)]
        .descriptors[static_cast<std::size_t>(keypoints[row].octave)] = descriptor;
  }
}

}  // namespace rise::vision::detail
