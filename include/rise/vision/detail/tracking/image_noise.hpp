#pragma once

/// @file
/// How noisy the images are. The thresholds for corners follow from it, whatever the sensor, its bit depth and the
/// light.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <opencv2/core.hpp>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/detail/tracking/pyramid.hpp"
#include "rise/vision/detail/tracking/track.hpp"

namespace rise::vision::detail {

/// Noise is what differs between a point's patches in two successive images. One image cannot tell it from fine
/// texture, and serves only while there are no tracks.
class ImageNoise {
 public:
  /// The standard deviation of a pixel at a level of the pyramid, in gray levels.
  double gray(std::size_t level) const { return gray_ * std::pow(kSharePerLevel, static_cast<double>(level)); }

  /// @param tracks Those that are found have just moved from one pyramid to the other.
  void measure(const Pyramid& from, const Pyramid& to, const std::vector<Track>& tracks) {
    std::vector<double> variances;
    for (const Track& track : tracks) {
      if (!track.found || track.is_new_in_camera) continue;
      Patch before = from.square<kSize>(0, track.previous_pixel.cast<float>());
      Patch now = to.square<kSize>(0, track.pixel.cast<float>());
      normalize_patch(before);
      const float factor = normalize_patch(now);
      variances.push_back((now - before).square().mean() / (2 * factor * factor));
    }
    if (variances.size() < kMinPatches) variances = spatial_variances(to.image(0));
    gray_ = std::max(kRoundingGray, std::sqrt(rise::detail::quantile_of(variances, kQuietShare)));
  }

 private:
  static constexpr int kSize = 12;  // Of a patch, in pixels.
  static constexpr std::size_t kMinPatches = 8;
  static constexpr double kQuietShare = 0.25;    // Of the patches. In the others, texture adds to the difference.
  static constexpr double kRoundingGray = 0.29;  // The noise of whole numbers: 1 / sqrt(12).
  // Halving leaves 0.27 of white noise, and more of noise that demosaicing or compression has smoothed.
  static constexpr double kSharePerLevel = 0.45;

  using Patch = Eigen::Array<float, kSize, kSize>;

  /// By Immerkaer's operator (1996), with its taps two pixels apart, as compression removes the finest noise.
  static std::vector<double> spatial_variances(const cv::Mat& image) {
    using Wide = Eigen::Array<float, kSize + 4, kSize + 4>;
    const Eigen::OuterStride<> stride(static_cast<Eigen::Index>(image.step1()));
    std::vector<double> variances;
    for (int y = 0; y + kSize + 4 <= image.rows; y += 2 * kSize) {
      for (int x = 0; x + kSize + 4 <= image.cols; x += 2 * kSize) {
        const Wide wide = Eigen::Map<const Wide, 0, Eigen::OuterStride<>>(image.ptr<float>(y) + x, stride);
        const Eigen::Array<float, kSize + 4, kSize> down =
            wide.leftCols<kSize>() - 2 * wide.middleCols<kSize>(2) + wide.rightCols<kSize>();
        const Patch both = down.topRows<kSize>() - 2 * down.middleRows<kSize>(2) + down.bottomRows<kSize>();
        variances.push_back(both.square().mean() / 36);
      }
    }
    return variances;
  }

  double gray_ = kRoundingGray;
};

}  // namespace rise::vision::detail
