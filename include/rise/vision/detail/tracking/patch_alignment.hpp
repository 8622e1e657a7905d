#pragma once

/// @file
/// Inverse-compositional Lucas-Kanade alignment (Baker and Matthews, 2004). Patches are normalized to zero mean and
/// unit length, so a change of exposure does not move them.

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <optional>
#include <vector>

#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise::vision::detail {

/// An image at successively halved sizes, in float, with a margin so that a patch may overhang the edge.
class Pyramid {
 public:
  static constexpr int kMargin = 24;

  /// Reuses the memory of the image before.
  void assign(const cv::Mat& image) {
    std::size_t count = 1;
    while (count < 4 && (std::min(image.cols, image.rows) >> count) >= 28) ++count;
    bytes_.resize(count);
    padded_bytes_.resize(count);
    levels_.resize(count);
    for (std::size_t level = 0; level < count; ++level) {
      if (level == 0) {
        image.copyTo(bytes_[0]);
      } else {
        cv::pyrDown(bytes_[level - 1], bytes_[level]);
      }
      cv::copyMakeBorder(bytes_[level], padded_bytes_[level], kMargin, kMargin, kMargin, kMargin, cv::BORDER_REPLICATE);
      padded_bytes_[level].convertTo(levels_[level], CV_32F);
    }
  }

  std::size_t size() const { return levels_.size(); }

  /// Whether all within `reach` of a pixel can be interpolated. False for NaN.
  bool covers(std::size_t level, const Eigen::Vector2f& pixel, float reach) const {
    const float slack = static_cast<float>(kMargin - 2) - reach;
    return pixel.x() > -slack && pixel.y() > -slack && pixel.x() < static_cast<float>(bytes_[level].cols) + slack &&
           pixel.y() < static_cast<float>(bytes_[level].rows) + slack;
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

  /// The same at full size, with offsets from the center multiplied by `warp`.
  template <int Size>
  Eigen::Array<float, Size, Size> warped_square(const Eigen::Vector2f& center, const Eigen::Matrix2f& warp) const {
    const Eigen::Vector2f corner = (center - 0.5F * (Size - 1) * (warp.col(0) + warp.col(1))).array() + kMargin;
    const auto* const image = levels_[0].ptr<float>();
    const std::ptrdiff_t stride = levels_[0].cols;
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
  std::vector<cv::Mat> bytes_;
  std::vector<cv::Mat> padded_bytes_;
  std::vector<cv::Mat> levels_;
};

/// Gives a patch zero mean and unit length, and returns the factor that it took.
template <typename Patch>
float normalize_patch(Patch& patch) {
  patch -= patch.mean();
  const float factor = 1 / std::sqrt(patch.square().sum() + 1e-3F);
  patch *= factor;
  return factor;
}

/// A normalized patch and its gradients.
template <int Size>
struct PatchTemplate {
  using Patch = Eigen::Array<float, Size, Size>;
  // Otherwise Eigen splits its loops by the address, and the rounding of a sum changes from run to run.
  static_assert(sizeof(Patch) % 64 == 0, "a patch must fill whole vectors");

  PatchTemplate(const Pyramid& pyramid, std::size_t level, const Eigen::Vector2f& center) {
    const Eigen::Array<float, Size + 2, Size + 2> wide = pyramid.square<Size + 2>(level, center);
    values = wide.template block<Size, Size>(1, 1);
    const float half_factor = 0.5F * normalize_patch(values);
    by_x = half_factor * (wide.template block<Size, Size>(2, 1) - wide.template block<Size, Size>(0, 1));
    by_y = half_factor * (wide.template block<Size, Size>(1, 2) - wide.template block<Size, Size>(1, 0));
  }

  /// A derivative of the patch without the part that normalization removes.
  Patch normalized(const Patch& derivative) const {
    return derivative - derivative.mean() - values * (values * derivative).sum();
  }

  Patch values;
  Patch by_x;
  Patch by_y;
};

/// Where the patch at `from_pixel` has moved to, searching from `guess`, coarse to fine.
inline std::optional<Eigen::Vector2f> follow_patch(const Pyramid& from, const Eigen::Vector2f& from_pixel,
                                                   const Pyramid& to, Eigen::Vector2f guess) {
  constexpr int kSize = 12;
  using Patch = PatchTemplate<kSize>::Patch;
  for (std::size_t level = from.size(); level-- > 0;) {
    const auto scale = static_cast<float>(1U << level);
    if (!from.covers(level, from_pixel / scale, 0.5F * kSize + 1)) return std::nullopt;
    const PatchTemplate<kSize> reference(from, level, from_pixel / scale);
    const Patch by_x = reference.normalized(reference.by_x);
    const Patch by_y = reference.normalized(reference.by_y);
    const float mixed = (by_x * by_y).sum();
    Eigen::Matrix2f hessian;
    hessian << by_x.square().sum() + 1e-3F, mixed, mixed, by_y.square().sum() + 1e-3F;
    const Eigen::Matrix2f inverse = hessian.inverse();
    Eigen::Vector2f pixel = guess / scale;
    float correlation = 0;
    for (int iteration = 0; iteration < 10 && to.covers(level, pixel, 0.5F * kSize); ++iteration) {
      Patch seen = to.square<kSize>(level, pixel);
      normalize_patch(seen);
      correlation = (seen * reference.values).sum();
      const Eigen::Vector2f step = inverse * Eigen::Vector2f((by_x * seen).sum(), (by_y * seen).sum());
      pixel -= step;
      if (step.squaredNorm() < (level == 0 ? 4e-4F : 1e-2F)) break;
    }
    // A coarse patch spans many depths and may match nothing. The finer levels then start from the guess.
    if (correlation > 0.7F) {
      guess = pixel * scale;
    } else if (level == 0) {
      return std::nullopt;
    }
  }
  return guess;
}

/// A point's patch as it first looked. Aligning each image to it, and not to the image before, keeps errors from adding
/// up along a track; an affine warp absorbs the change of viewpoint.
class AnchorPatch {
 public:
  struct Alignment {
    Eigen::Vector2f pixel;
    Eigen::Matrix2f warp = Eigen::Matrix2f::Identity();  ///< From offsets in the anchor to offsets in the image.
    float correlation = 1;
  };

  /// `pixel` lies in the image.
  AnchorPatch(const Pyramid& pyramid, const Eigen::Vector2f& pixel) {
    const PatchTemplate<kSize> reference(pyramid, 0, pixel);
    Patch x;
    for (int i = 0; i < kSize; ++i) x.row(i).setConstant(static_cast<float>(i) - 0.5F * (kSize - 1));
    const Patch y = x.transpose();
    values_ = reference.values;
    derivatives_ = {reference.by_x,     reference.by_y,     reference.by_x * x,
                    reference.by_y * x, reference.by_x * y, reference.by_y * y};
    Eigen::Matrix<float, 6, 6> hessian;
    for (int i = 0; i < 6; ++i) {
      derivative(i) = reference.normalized(derivative(i));
      for (int j = 0; j <= i; ++j) hessian(i, j) = hessian(j, i) = (derivative(i) * derivative(j)).sum();
      hessian(i, i) += i < 2 ? 1e-4F : kWarpStiffness;
    }
    solver_ = Solver(hessian.cast<double>());
    const Eigen::Matrix2f shift = hessian.topLeftCorner<2, 2>();
    is_edge_ = shift.determinant() < kMinRoundness * shift.trace() * shift.trace();
  }

  /// Whether the patch could slide along an edge unnoticed.
  bool is_edge() const { return is_edge_; }

  std::optional<Alignment> align(const Pyramid& pyramid, Alignment alignment) const {
    Vector6f total = Vector6f::Zero();
    for (int iteration = 0; iteration < 8; ++iteration) {
      if (!pyramid.covers(0, alignment.pixel, 0.5F * kSize * alignment.warp.cwiseAbs().rowwise().sum().maxCoeff()) ||
          !alignment.warp.allFinite()) {
        return std::nullopt;
      }
      Patch seen = pyramid.warped_square<kSize>(alignment.pixel, alignment.warp);
      normalize_patch(seen);
      alignment.correlation = (seen * values_).sum();
      Vector6f gradient;
      for (int i = 0; i < 6; ++i) gradient[i] = (derivatives_[static_cast<std::size_t>(i)] * seen).sum();
      // A lone corner looks the same at any scale, so the warp is held near its prediction.
      gradient.tail<4>() -= kWarpStiffness * total.tail<4>();
      const Vector6f step = solver_.solve(gradient.cast<double>()).cast<float>();
      total += step;
      alignment.warp *= (Eigen::Matrix2f::Identity() + Eigen::Map<const Eigen::Matrix2f>(step.data() + 2)).inverse();
      alignment.pixel -= alignment.warp * step.head<2>();
      if (step.head<2>().squaredNorm() < 9e-4F && step.tail<4>().squaredNorm() < 1e-4F) break;
    }
    return alignment;
  }

 private:
  static constexpr int kSize = 16;
  static constexpr float kWarpStiffness = 0.5F;
  static constexpr float kMinRoundness = 0.1F;  // Determinant over squared trace: 0.25 for a dot, 0 for an edge.

  using Patch = PatchTemplate<kSize>::Patch;
  using Vector6f = Eigen::Matrix<float, 6, 1>;
  using Solver = rise::detail::Cholesky<6>;

  Patch& derivative(int index) { return derivatives_[static_cast<std::size_t>(index)]; }

  Patch values_;
  std::array<Patch, 6> derivatives_;  // By the shift, then by the warp's entries, column by column.
  Solver solver_{Solver::Matrix::Identity()};
  bool is_edge_ = false;
};

}  // namespace rise::vision::detail
