#pragma once

/// @file
/// FAST corners (Rosten and Drummond, 2006), ranked by their structure tensor.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <opencv2/core.hpp>
#include <opencv2/features2d.hpp>
#include <vector>

#include "rise/vision/detail/tracking/pyramid.hpp"

namespace rise::vision::detail {

/// Half a patch. No feature is started or kept nearer to the image's edge, in pixels of its level.
constexpr int kEdgeMarginPx = 8;

/// Shi and Tomasi's score of the 3 x 3 pixels around a pixel and around its eight neighbours, indexed (x, y): the
/// smaller eigenvalue of the smoothed structure tensor, in (gray levels / px)^2. A share of the trace is taken off, as
/// by Harris, or noise on a strong edge would pass for a corner.
inline Eigen::Array33f corner_scores(const cv::Mat& image, int x, int y) {
  constexpr float kEdgePenalty = 0.1F;  // Of the trace: the eigenvalues may differ ninefold.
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
  std::size_t level = 0;  ///< Of the pyramid, at which it was found.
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

/// The corners of one level of a pyramid, strongest first, in pixels of level 0. Only the best FAST response in each
/// small cell is scored, and only if `is_wanted(pixel)`.
/// @param noise_gray The standard deviation of the image's noise.
template <typename Predicate>
std::vector<Corner> detect_corners(const cv::Mat& image, std::size_t level, double noise_gray,
                                   const Predicate& is_wanted) {
  constexpr double kMinNoiseGray = 0.6;       // Rounding to bytes, and compression, leave steps of about this size.
  constexpr double kFastSigmas = 4;           // Noise alone then makes next to no corner.
  constexpr double kMaxFastGray = 60;         // A quarter of the range, for when texture has passed for noise.
  constexpr double kCells = 4000;             // Bounds the time. It is several times the corners that a view takes.
  constexpr int kBorder = kEdgeMarginPx + 3;  // Refinement moves a corner by up to 2.5 px.
  const double noise = std::max(noise_gray, kMinNoiseGray);
  const double scale = level_scale(level);
  const int cell_px = std::max(4, static_cast<int>(std::sqrt(static_cast<double>(image.total()) / kCells)));
  std::vector<cv::KeyPoint> keypoints;
  cv::FAST(image, keypoints, cvRound(std::min(kFastSigmas * noise, kMaxFastGray)), true);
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
    if (keypoint == nullptr || !is_wanted(scale * Eigen::Vector2d(keypoint->pt.x, keypoint->pt.y))) continue;
    const Corner corner = refine_corner(image, cvRound(keypoint->pt.x), cvRound(keypoint->pt.y));
    if (corner.score >= noise * noise) corners.push_back({scale * corner.pixel, corner.score, level});
  }
  std::stable_sort(corners.begin(), corners.end(), [](const Corner& a, const Corner& b) { return a.score > b.score; });
  return corners;
}

}  // namespace rise::vision::detail
