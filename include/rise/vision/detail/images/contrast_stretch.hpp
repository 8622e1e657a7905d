#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <opencv2/core.hpp>
#include <vector>

namespace rise::vision::detail {

/// The linear map that takes an image's gray levels to 0 to 255.
class ContrastStretch {
 public:
  ContrastStretch() = default;

  /// @param image Of type CV_32FC1.
  explicit ContrastStretch(const cv::Mat& image) {
    const int step_px = std::max(1, static_cast<int>(std::sqrt(static_cast<double>(image.total()) / kSamples)));
    std::vector<float> samples;
    for (int y = 0; y < image.rows; y += step_px) {
      for (int x = 0; x < image.cols; x += step_px) samples.push_back(image.at<float>(y, x));
    }
    const auto clipped = static_cast<std::ptrdiff_t>(kClippedShare * static_cast<double>(samples.size()));
    std::nth_element(samples.begin(), samples.begin() + clipped, samples.end());
    darkest_ = *(samples.begin() + clipped);
    std::nth_element(samples.begin(), samples.end() - 1 - clipped, samples.end());
    gain_ = 255 / std::max(kMinSpan, *(samples.end() - 1 - clipped) - darkest_);
  }

  double gain() const { return gain_; }

  cv::Mat to_bytes(const cv::Mat& image) const {
    cv::Mat bytes;
    image.convertTo(bytes, CV_8U, gain_, -gain_ * darkest_);
    return bytes;
  }

 private:
  static constexpr double kSamples = 4000;        // Enough to find the clipped share.
  static constexpr double kClippedShare = 0.002;  // At each end, so that dead and hot pixels do not set the range.
  static constexpr double kMinSpan = 8;           // In gray levels. A blank image is not stretched without bound.

  double darkest_ = 0;
  double gain_ = 1;
};

}  // namespace rise::vision::detail
