#pragma once

/// @file
/// Brings any camera's images to gray and to about the size for which patches and descriptors are made.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/images/contrast_stretch.hpp"

namespace rise::vision::detail {

/// Whether to_gray() takes an image: 8 or 16 bits, and gray, BGR or BGRA.
inline bool has_image_type(const cv::Mat& image) {
  return image.dims == 2 && (image.depth() == CV_8U || image.depth() == CV_16U) &&
         (image.channels() == 1 || image.channels() == 3 || image.channels() == 4);
}

/// Keeps the bit depth. The result may share the image's memory.
inline cv::Mat to_gray(const cv::Mat& image) {
  if (image.channels() == 1) return image;
  cv::Mat gray;
  cv::cvtColor(image, gray, image.channels() == 3 ? cv::COLOR_BGR2GRAY : cv::COLOR_BGRA2GRAY);
  return gray;
}

/// An image of 16 bits is stretched, as few sensors use them all. The result is no part of a larger image.
inline cv::Mat to_gray_bytes(const cv::Mat& image) {
  cv::Mat gray = to_gray(image);
  if (gray.depth() == CV_8U) return gray.isSubmatrix() ? gray.clone() : gray;
  gray.convertTo(gray, CV_32F);
  return ContrastStretch(gray).to_bytes(gray);
}

/// The size at which a camera's images are tracked. All pixels below the image pipeline are of this size.
class WorkingSize {
 public:
  explicit WorkingSize(const Camera& camera) : full_(camera.width_px, camera.height_px), camera_(camera) {
    const double excess = static_cast<double>(camera.width_px) * camera.height_px / kPixels;
    if (excess <= kMaxExcess) return;
    // A whole factor is the fastest and the most even, so it is taken if it comes near.
    const double exact = std::sqrt(excess);
    const double whole = std::round(exact);
    const double factor = std::abs(std::log(excess / (whole * whole))) < std::log(kMaxExcess) ? whole : exact;
    if (std::min(camera.width_px, camera.height_px) < factor * kMinSidePx) return;
    camera_.width_px = static_cast<int>(camera.width_px / factor);
    camera_.height_px = static_cast<int>(camera.height_px / factor);
    scale_ << static_cast<double>(full_.width) / camera_.width_px,
        static_cast<double>(full_.height) / camera_.height_px;
    camera_.fx /= scale_.x();
    camera_.fy /= scale_.y();
    camera_.cx = (camera.cx + 0.5) / scale_.x() - 0.5;
    camera_.cy = (camera.cy + 0.5) / scale_.y() - 0.5;
  }

  static constexpr int kMinSidePx = 64;  ///< Holds a few patches.

  cv::Size full_size() const { return full_; }
  bool is_reduced() const { return camera_.width_px != full_.width; }

  /// The camera that would take the reduced images.
  const Camera& camera() const { return camera_; }

  /// The result may share the image's memory.
  cv::Mat reduce(cv::Mat image) const {
    const cv::Size size(camera_.width_px, camera_.height_px);
    while (image.size() != size) {
      // Interpolation skips no pixel up to a factor of two, and is several times faster than averaging areas.
      const bool halve = image.cols > 2 * size.width + 1;
      cv::Mat smaller;
      cv::resize(image, smaller, halve ? image.size() / 2 : size, 0, 0, cv::INTER_LINEAR);
      image = smaller;
    }
    return image;
  }

  Eigen::Vector2d to_full(const Eigen::Vector2d& pixel) const {
    return is_reduced() ? Eigen::Vector2d((pixel.array() + 0.5) * scale_ - 0.5) : pixel;
  }

 private:
  static constexpr double kPixels = 400e3;    // About wide VGA, where a patch of 16 pixels spans a usual corner.
  static constexpr double kMaxExcess = 1.35;  // A smaller saving does not pay for the resampling.

  cv::Size full_;
  Camera camera_;
  Eigen::Array2d scale_ = Eigen::Array2d::Ones();
};

}  // namespace rise::vision::detail
