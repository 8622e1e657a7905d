#pragma once

/// @file
/// Checks one camera's images and its mask against its calibration, and brings them to the working size.

#include <opencv2/core.hpp>
#include <string>
#include <utility>

#include "rise/error.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vision/detail/images/working_image.hpp"

namespace rise::vision::detail {

class CameraInput {
 public:
  /// @param label Empty, or words such as " of camera 1" for messages.
  /// @throws InputError if the images are too small to track.
  CameraInput(const MountedCamera& mounted, std::string label)
      : full_(mounted), size_(mounted.camera), label_(std::move(label)) {
    const cv::Size size = size_.full_size();
    if (size.width < WorkingSize::kMinSidePx || size.height < WorkingSize::kMinSidePx) {
      throw InputError("the images" + label_ + " are too small to track, at " + to_text(size) +
                       " pixels; each side needs " + std::to_string(WorkingSize::kMinSidePx));
    }
  }

  const WorkingSize& size() const { return size_; }
  const Camera& full_camera() const { return full_.camera; }
  MountedCamera at_working_size() const { return {size_.camera(), full_.T_imu_camera, full_.readout_time_s}; }

  /// @throws InputError if the image is of the wrong type or not of the calibration's size.
  cv::Mat working_image(Nanoseconds time_ns, const cv::Mat& image) const {
    check(image, "the image" + label_ + " at " + std::to_string(time_ns) + " ns");
    return size_.reduce(to_gray(image));
  }

  /// The pixels at the working size that a black pixel of the mask has a share in.
  cv::Mat forbidden_by(const cv::Mat& mask) const {
    if (mask.empty()) return {};
    check(mask, "the mask" + label_);
    cv::Mat black;
    cv::inRange(mask, cv::Scalar::all(0), cv::Scalar(0, 0, 0, 65535), black);  // Whatever its alpha.
    if (cv::countNonZero(black) == black.rows * black.cols) {
      throw InputError("the mask" + label_ +
                       " is all black, so nothing could be tracked; make the pixels to track white");
    }
    return size_.reduce(black);
  }

 private:
  static std::string to_text(cv::Size size) { return std::to_string(size.width) + " x " + std::to_string(size.height); }

  void check(const cv::Mat& image, const std::string& name) const {
    if (image.empty()) throw InputError(name + " is empty; check that its file could be read");
    if (!has_image_type(image)) {
      throw InputError(name + " has type " + cv::typeToString(image.type()) +
                       "; convert it to gray, BGR or BGRA of 8 or 16 unsigned bits");
    }
    if (image.size() != size_.full_size()) {
      throw InputError(name + " has a size of " + to_text(image.size()) + " pixels, but the calibration is for " +
                       to_text(size_.full_size()) + "; use the calibration of this camera and resolution");
    }
  }

  MountedCamera full_;
  WorkingSize size_;
  std::string label_;
};

}  // namespace rise::vision::detail
