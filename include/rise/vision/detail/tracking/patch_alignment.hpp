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
#include <optional>

#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vision/detail/tracking/pyramid.hpp"

namespace rise::vision::detail {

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
    factor = normalize_patch(values);
    const float half_factor = 0.5F * factor;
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
  float factor = 1;  ///< From gray levels to the values.
};

/// Pyramidal KLT: where the patch at `from_pixel` has moved to. It starts at `guess` and ends at the level `finest`.
inline std::optional<Eigen::Vector2f> track_patch(const Pyramid& from, const Eigen::Vector2f& from_pixel,
                                                  const Pyramid& to, Eigen::Vector2f guess, std::size_t finest) {
  constexpr int kSize = 12;  // In pixels. It has only a shift to find, so it may be smaller than a reference.
  constexpr float kMinCorrelation = 0.7F;  // Unrelated patches seldom reach it.
  using Patch = PatchTemplate<kSize>::Patch;
  for (std::size_t level = from.size(); level-- > finest;) {
    const float scale = level_scale(level);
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
      if (step.squaredNorm() < (level == finest ? 4e-4F : 1e-2F)) break;
    }
    // A coarse patch spans many depths and may match nothing. The finer levels then start from the guess.
    if (correlation > kMinCorrelation) {
      guess = pixel * scale;
    } else if (level == finest) {
      return std::nullopt;
    }
  }
  return guess;
}

/// A point's patch as it first looked. Aligning each image to it, and not to the image before, keeps errors from adding
/// up along a track; an affine warp absorbs the change of viewpoint.
class ReferencePatch {
 public:
  struct Alignment {
    Eigen::Vector2f pixel;
    Eigen::Matrix2f warp = Eigen::Matrix2f::Identity();  ///< From offsets in the reference to offsets in the image.
    float correlation = 1;
  };

  /// `pixel` lies in the image. It is of level 0, as in an Alignment.
  ReferencePatch(const Pyramid& pyramid, std::size_t level, const Eigen::Vector2f& pixel) : level_(level) {
    const PatchTemplate<kSize> reference(pyramid, level, pixel / level_scale(level));
    Patch x;
    for (int i = 0; i < kSize; ++i) x.row(i).setConstant(static_cast<float>(i) - 0.5F * (kSize - 1));
    const Patch y = x.transpose();
    weights_ = (-(x.square() + y.square()) / (4 * kWindowSigmaPx * kWindowSigmaPx)).exp();
    weights_ *= kSize / std::sqrt(weights_.square().sum());
    values_ = weighted(reference.values);
    const float factor = 1 / std::sqrt(values_.square().sum() + 1e-6F);
    values_ *= factor;
    derivatives_ = {reference.by_x,     reference.by_y,     reference.by_x * x,
                    reference.by_y * x, reference.by_x * y, reference.by_y * y};
    Eigen::Matrix<float, 6, 6> hessian;
    for (int i = 0; i < 6; ++i) {
      derivative(i) = factor * weighted(derivative(i));
      derivative(i) -= values_ * (values_ * derivative(i)).sum();
      for (int j = 0; j <= i; ++j) hessian(i, j) = hessian(j, i) = (derivative(i) * derivative(j)).sum();
      hessian(i, i) += i < 2 ? 1e-4F : kWarpStiffness;
    }
    solver_ = Solver(hessian.cast<double>());
    const Eigen::Matrix2f shift = hessian.topLeftCorner<2, 2>();
    const float weakest = 0.5F * shift.trace() - std::hypot(0.5F * (shift(0, 0) - shift(1, 1)), shift(0, 1));
    weakest_gradient_ = std::sqrt(std::max(weakest, 0.0F)) / (kSize * factor * reference.factor);
    is_edge_ = shift.determinant() < kMinRoundness * shift.trace() * shift.trace();
  }

  /// Whether the patch could slide along an edge unnoticed.
  bool is_edge() const { return is_edge_; }

  /// The root mean square of the gradient in the direction in which it is least, in gray levels a pixel of its level.
  float weakest_gradient() const { return weakest_gradient_; }

  std::optional<Alignment> align(const Pyramid& pyramid, const Alignment& start) const {
    return align(pyramid, level_, start);
  }

  /// The same at another level, as in the image of a camera with another focal length.
  std::optional<Alignment> align(const Pyramid& pyramid, std::size_t level, Alignment alignment) const {
    Vector6f total = Vector6f::Zero();
    alignment.pixel /= level_scale(level);
    for (int iteration = 0; iteration < 8; ++iteration) {
      if (!pyramid.covers(level, alignment.pixel,
                          0.5F * kSize * alignment.warp.cwiseAbs().rowwise().sum().maxCoeff()) ||
          !alignment.warp.allFinite()) {
        return std::nullopt;
      }
      Patch seen = weighted(pyramid.warped_square<kSize>(level, alignment.pixel, alignment.warp));
      seen /= std::sqrt(seen.square().sum() + 1e-3F);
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
    alignment.pixel *= level_scale(level);
    return alignment;
  }

 private:
  static constexpr int kSize = 16;  // In pixels of its level.
  // Of the weights. The rim of a patch is the likeliest to lie at another depth, and would drag the point along.
  static constexpr float kWindowSigmaPx = 3.3F;
  static constexpr float kWarpStiffness = 0.5F;  // Information on a warp's entry: about a tenth of a textured patch's.
  static constexpr float kMinRoundness = 0.1F;   // Determinant over squared trace: 0.25 for a dot, 0 for an edge.

  using Patch = PatchTemplate<kSize>::Patch;
  using Vector6f = Eigen::Matrix<float, 6, 1>;
  using Solver = rise::detail::Cholesky<6>;

  Patch& derivative(int index) { return derivatives_[static_cast<std::size_t>(index)]; }

  /// Without its weighted mean.
  Patch weighted(const Patch& patch) const { return weights_ * (patch - (weights_.square() * patch).mean()); }

  Patch weights_;  // Their squares have a mean of 1.
  Patch values_;
  std::array<Patch, 6> derivatives_;  // By the shift, then by the warp's entries, column by column.
  Solver solver_{Solver::Matrix::Identity()};
  std::size_t level_;
  float weakest_gradient_ = 0;
  bool is_edge_ = false;
};

}  // namespace rise::vision::detail
