#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <vector>

namespace rise::vision::detail {

/// The pixels of the image that one pixel of a level spans.
inline float level_scale(std::size_t level) { return static_cast<float>(1U << level); }

/// An image at successively halved sizes, in float, with a margin so that a patch may overhang the edge.
class Pyramid {
 public:
  /// Takes a gray image of 8 or 16 bits, and reuses the memory of the one before.
  void assign(const cv::Mat& image) {
    std::size_t count = 1;
    while (count < kMaxLevels && (std::min(image.cols, image.rows) >> count) >= kMinSidePx) ++count;
    levels_.resize(count);
    images_.resize(count);
    cv::Size size = image.size();
    for (std::size_t level = 0; level < count; ++level, size = (size + cv::Size(1, 1)) / 2) {
      levels_[level].create(size + cv::Size(2 * kMargin, 2 * kMargin), CV_32F);
      images_[level] = levels_[level](cv::Rect(cv::Point(kMargin, kMargin), size));
      if (level == 0) {
        image.convertTo(images_[0], CV_32F);
      } else {
        cv::pyrDown(images_[level - 1], images_[level], size);
      }
      cv::copyMakeBorder(images_[level], levels_[level], kMargin, kMargin, kMargin, kMargin,
                         cv::BORDER_REPLICATE | cv::BORDER_ISOLATED);
    }
  }

  std::size_t size() const { return levels_.size(); }

  /// Without the margin.
  const cv::Mat& image(std::size_t level) const { return images_[level]; }

  /// Whether all within `reach` of a pixel can be interpolated. False for NaN.
  bool covers(std::size_t level, const Eigen::Vector2f& pixel, float reach) const {
    const float slack = static_cast<float>(kMargin - 2) - reach;
    return pixel.x() > -slack && pixel.y() > -slack && pixel.x() < static_cast<float>(images_[level].cols) + slack &&
           pixel.y() < static_cast<float>(images_[level].rows) + slack;
  }

  /// The square around a covered pixel, indexed (x, y).
  template <int Size>
  Eigen::Array<float, Size, Size> square(std::size_t level, const Eigen::Vector2f& center) const {
    const Eigen::Vector2f corner = center.array() + (kMargin - 0.5F * (Size - 1));
    const int x = static_cast<int>(corner.x());
    const int y = static_cast<int>(corner.y());
    const float right = corner.x() - static_cast<float>(x);
    const float down = corner.y() - static_cast<float>(y);
    using Row = Eigen::Array<float, Size, 1>;
    const auto row = [&](int index) -> Row {
      const float* first = levels_[level].ptr<float>(y + index) + x;
      return (1 - right) * Eigen::Map<const Row>(first) + right * Eigen::Map<const Row>(first + 1);
    };
    Eigen::Array<float, Size, Size> patch;
    Row above = row(0);
    for (int index = 0; index < Size; ++index) {
      const Row below = row(index + 1);
      patch.col(index) = above + down * (below - above);
      above = below;
    }
    return patch;
  }

  /// The same, with offsets from the center multiplied by `warp`.
  template <int Size>
  Eigen::Array<float, Size, Size> warped_square(std::size_t level, const Eigen::Vector2f& center,
                                                const Eigen::Matrix2f& warp) const {
    const Eigen::Vector2f corner = (center - 0.5F * (Size - 1) * (warp.col(0) + warp.col(1))).array() + kMargin;
    const auto* const image = levels_[level].ptr<float>();
    const std::ptrdiff_t stride = levels_[level].cols;
    Eigen::Array<float, Size, Size> patch;
    float* out = patch.data();
    for (int j = 0; j < Size; ++j) {
      float u = corner.x() + static_cast<float>(j) * warp(0, 1);
      float v = corner.y() + static_cast<float>(j) * warp(1, 1);
      for (int i = 0; i < Size; ++i, u += warp(0, 0), v += warp(1, 0)) {
        const int x = static_cast<int>(u);
        const int y = static_cast<int>(v);
        const float right = u - static_cast<float>(x);
        const float* const at = image + y * stride + x;
        const float above = at[0] + right * (at[1] - at[0]);
        const float below = at[stride] + right * (at[stride + 1] - at[stride]);
        *out++ = above + (v - static_cast<float>(y)) * (below - above);
      }
    }
    return patch;
  }

 private:
  static constexpr int kMargin = 24;            // In pixels: a patch at twice its size.
  static constexpr std::size_t kMaxLevels = 4;  // A patch is then found about 30 pixels from its prediction.
  static constexpr int kMinSidePx = 28;         // Two patches.

  std::vector<cv::Mat> levels_;
  std::vector<cv::Mat> images_;  // The insides of the levels.
};

}  // namespace rise::vision::detail
