#pragma once

/// @file
/// Where in the image points may be tracked: away from its edges, from the user's mask, and from the vehicle's own
/// body.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>

#include "rise/vision/detail/tracking/body_detector.hpp"
#include "rise/vision/detail/tracking/corner_detector.hpp"

namespace rise::vision::detail {

class TrackingMask {
 public:
  /// @param forbidden Empty, or bytes of the camera's size that are not zero where nothing may be tracked.
  TrackingMask(const Camera& camera, const cv::Mat& forbidden)
      : size_(camera.width_px, camera.height_px), body_(camera) {
    if (!forbidden.empty()) cv::distanceTransform(forbidden == 0, clearance_px_, cv::DIST_C, 3);
  }

  BodyDetector& body() { return body_; }

  /// Whether a patch of a pyramid's level fits around a pixel. False for NaN.
  bool allows(const Eigen::Vector2d& pixel, std::size_t level) const {
    const double reach_px = kEdgeMarginPx * level_scale(level);
    if (!(pixel.x() >= reach_px && pixel.y() >= reach_px && pixel.x() <= size_.width - 1 - reach_px &&
          pixel.y() <= size_.height - 1 - reach_px)) {
      return false;
    }
    if (!clearance_px_.empty() && clearance_px_.at<float>(cvRound(pixel.y()), cvRound(pixel.x())) <= reach_px)
      return false;
    return !body_.covers(pixel);
  }

 private:
  cv::Size size_;
  cv::Mat clearance_px_;  // From the nearest forbidden pixel.
  BodyDetector body_;
};

}  // namespace rise::vision::detail
