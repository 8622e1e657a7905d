#pragma once

/// @file
/// ORB features (Rublee et al., 2011): FAST corners ranked by their structure tensor, and steered BRIEF descriptors.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <opencv2/core.hpp>
#include <opencv2/features2d.hpp>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/view.hpp"

namespace rise::vision::detail {

/// No feature is started or kept nearer to the image's edge than this.
constexpr int kEdgeMarginPx = 8;

/// Shi and Tomasi's score of the 3 x 3 pixels around a pixel and around its eight neighbours, indexed (x, y): the
/// smaller eigenvalue of the smoothed structure tensor, in (gray levels / px)^2. A share of the trace is taken off, as
/// by Harris, or noise on a strong edge would pass for a corner.
inline Eigen::Array33f corner_scores(const cv::Mat& image, int x, int y) {
  constexpr float kEdgePenalty = 0.1F;
  using Window = Eigen::Array<float, 7, 7>;
  Eigen::Array<float, 9, 9> gray;
  for (int j = 0; j < 9; ++j) {
    const std::uint8_t* const row = image.ptr<std::uint8_t>(y + j - 4) + x - 4;
    for (int i = 0; i < 9; ++i) gray(i, j) = row[i];
  }
  const Eigen::Array<float, 7, 9> across = gray.bottomRows<7>() - gray.topRows<7>();
  const Eigen::Array<float, 9, 7> down = gray.rightCols<7>() - gray.leftCols<7>();
  const Window by_x = (across.leftCols<7>() + 2 * across.middleCols<7>(1) + across.rightCols<7>()) / 8;
  const Window by_y = (down.topRows<7>() + 2 * down.middleRows<7>(1) + down.bottomRows<7>()) / 8;
  const auto smooth = [](const Window& values) -> Eigen::Array33f {
    const Eigen::Array<float, 7, 3> half = values.leftCols<3>() + values.rightCols<3>() + 6 * values.middleCols<3>(2) +
                                           4 * (values.middleCols<3>(1) + values.middleCols<3>(3));
    return (half.topRows<3>() + half.bottomRows<3>() + 6 * half.middleRows<3>(2) +
            4 * (half.middleRows<3>(1) + half.middleRows<3>(3))) /
           256;
  };
  const Eigen::Array33f xx = smooth(by_x * by_x);
  const Eigen::Array33f yy = smooth(by_y * by_y);
  const Eigen::Array33f xy = smooth(by_x * by_y);
  return (0.5F - kEdgePenalty) * (xx + yy) - (0.25F * (xx - yy).square() + xy.square()).sqrt();
}

struct Corner {
  Eigen::Vector2d pixel;
  float score = 0;
};

/// Climbs to the nearest peak of the score and places it between pixels, so that another view finds the same spot.
inline Corner refine_corner(const cv::Mat& image, int x, int y) {
  Eigen::Array33f scores = corner_scores(image, x, y);
  for (int climb = 0; climb < 2; ++climb) {
    int i = 1;
    int j = 1;
    if (scores.maxCoeff(&i, &j) <= scores(1, 1)) break;
    x += i - 1;
    y += j - 1;
    scores = corner_scores(image, x, y);
  }
  const auto peak = [](float before, float middle, float after) {
    const float curvature = 2 * middle - before - after;
    return curvature > 0 ? std::clamp(0.5 * (after - before) / curvature, -0.5, 0.5) : 0.0;
  };
  return {{x + peak(scores(0, 1), scores(1, 1), scores(2, 1)), y + peak(scores(1, 0), scores(1, 1), scores(1, 2))},
          scores(1, 1)};
}

/// Corners, strongest first. Only the best FAST response in each small cell is scored.
inline std::vector<Corner> detect_corners(const cv::Mat& image) {
  constexpr int kFastThreshold = 10;
  constexpr double kCells = 4000;
  constexpr float kMinScore = 4;
  constexpr int kBorder = kEdgeMarginPx + 3;  // Refinement moves a corner by up to 2.5 px.
  const int cell_px = std::max(4, static_cast<int>(std::sqrt(static_cast<double>(image.total()) / kCells)));
  std::vector<cv::KeyPoint> keypoints;
  cv::FAST(image, keypoints, kFastThreshold, true);
  const int columns = image.cols / cell_px + 1;
  std::vector<const cv::KeyPoint*> cells(static_cast<std::size_t>(columns) * (image.rows / cell_px + 1), nullptr);
  for (const cv::KeyPoint& keypoint : keypoints) {
    const cv::Point at = keypoint.pt;
    if (std::min({at.x, at.y, image.cols - 1 - at.x, image.rows - 1 - at.y}) < kBorder) continue;
    const cv::KeyPoint*& best = cells[static_cast<std::size_t>(at.y / cell_px) * columns + at.x / cell_px];
    if (best == nullptr || keypoint.response > best->response) best = &keypoint;
  }
  std::vector<Corner> corners;
  for (const cv::KeyPoint* keypoint : cells) {
    if (keypoint == nullptr) continue;
    const Corner corner = refine_corner(image, cvRound(keypoint->pt.x), cvRound(keypoint->pt.y));
    if (corner.score >= kMinScore) corners.push_back(corner);
  }
  std::stable_sort(corners.begin(), corners.end(), [](const Corner& a, const Corner& b) { return a.score > b.score; });
  return corners;
}

/// The direction from a pixel to the centroid of the brightness around it.
inline Eigen::Vector2d centroid_direction(const cv::Mat& image, const Eigen::Vector2d& pixel) {
  constexpr int kRadius = 15;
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
  constexpr float kScaleStep = 1.25F;
  constexpr double kMaxElevationSine = 0.85;
  constexpr int kPatchSize = 31;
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
