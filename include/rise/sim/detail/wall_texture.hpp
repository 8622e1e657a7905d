#pragma once

/// @file
/// The picture on one face of a rendered room.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "rise/sim/random.hpp"

namespace rise::sim::detail {

/// Overlapping rectangles of many sizes (the dead-leaves model), which have corners at any distance. The picture wraps
/// around at its edges, and is kept at successively halved sizes against aliasing.
class WallTexture {
 public:
  WallTexture(const Eigen::Array2d& size_m, Random random) {
    Level level;
    const auto texels = [](double length_m) {
      int count = 16;
      while (count < kMaxTexels && count * kTexelM < length_m) count *= 2;
      return count;
    };
    level.width = texels(size_m.x());
    level.height = texels(size_m.y());
    level.texels.assign(static_cast<std::size_t>(level.width) * static_cast<std::size_t>(level.height), 128);
    texels_per_m_ = (Eigen::Array2d(level.width, level.height) / size_m).cast<float>();

    const double smallest_m = 3 * std::max(kTexelM, 1.0 / texels_per_m_.minCoeff());
    for (double covered_m2 = 0; covered_m2 < 3 * size_m.prod();) {
      // A density of 1 / size^3 looks the same at every scale.
      const double half_size_m = smallest_m / std::sqrt(random.uniform(0.01, 1));
      covered_m2 += paint_leaf(level, half_size_m, size_m, random);
    }
    levels_.push_back(std::move(level));
    while (std::min(levels_.back().width, levels_.back().height) > 1) levels_.push_back(halved(levels_.back()));
  }

  /// The mean gray level over about `footprint_m` around a point whose coordinates are not negative.
  float sample(float x_m, float y_m, float footprint_m) const {
    constexpr float kTexelsPerFootprint = 1.5F;  // Interpolation blurs as well.
    const float texels = footprint_m * texels_per_m_.maxCoeff() / kTexelsPerFootprint;
    const float depth = std::min(std::log2(std::max(1.0F, texels)), static_cast<float>(levels_.size() - 1));
    const auto fine = static_cast<std::size_t>(depth);
    const float blend = depth - static_cast<float>(fine);
    const float gray = interpolate(fine, x_m, y_m);
    return blend > 0 ? gray + blend * (interpolate(fine + 1, x_m, y_m) - gray) : gray;
  }

 private:
  static constexpr double kTexelM = 0.015;  // At most, unless the face needs more than kMaxTexels.
  static constexpr int kMaxTexels = 4096;

  struct Level {
    int width = 0;  // A power of two, as is the height.
    int height = 0;
    std::vector<std::uint8_t> texels;

    std::size_t index(int x, int y) const {
      return (static_cast<std::size_t>(y) & static_cast<std::size_t>(height - 1)) * static_cast<std::size_t>(width) +
             (static_cast<std::size_t>(x) & static_cast<std::size_t>(width - 1));
    }
    float at(int x, int y) const { return texels[index(x, y)]; }
  };

  /// Returns the leaf's area.
  double paint_leaf(Level& level, double half_length_m, const Eigen::Array2d& size_m, Random& random) const {
    const double half_width_m = half_length_m * random.uniform(0.4, 1);
    const double angle_rad = random.uniform(0, 3.2);
    const double cosine = std::cos(angle_rad);
    const double sine = std::sin(angle_rad);
    const auto gray = static_cast<std::uint8_t>(random.uniform(20, 235));
    const auto center_x = static_cast<int>(random.uniform(0, level.width));
    const auto center_y = static_cast<int>(random.uniform(0, level.height));
    const Eigen::Array2d texel_m = size_m / Eigen::Array2d(level.width, level.height);
    const Eigen::Array2i reach = (std::hypot(half_length_m, half_width_m) / texel_m).cast<int>();
    for (int j = -reach.y(); j <= reach.y(); ++j) {
      for (int i = -reach.x(); i <= reach.x(); ++i) {
        const double x_m = i * texel_m.x();
        const double y_m = j * texel_m.y();
        if (std::abs(cosine * x_m + sine * y_m) < half_length_m && std::abs(cosine * y_m - sine * x_m) < half_width_m) {
          level.texels[level.index(center_x + i, center_y + j)] = gray;
        }
      }
    }
    return 4 * half_length_m * half_width_m;
  }

  static Level halved(const Level& fine) {
    Level coarse{fine.width / 2, fine.height / 2, {}};
    coarse.texels.reserve(fine.texels.size() / 4);
    for (int y = 0; y < fine.height; y += 2) {
      for (int x = 0; x < fine.width; x += 2) {
        const float sum = fine.at(x, y) + fine.at(x + 1, y) + fine.at(x, y + 1) + fine.at(x + 1, y + 1);
        coarse.texels.push_back(static_cast<std::uint8_t>((sum + 2) / 4));
      }
    }
    return coarse;
  }

  float interpolate(std::size_t depth, float x_m, float y_m) const {
    const Level& level = levels_[depth];
    const float scale = 1 / static_cast<float>(1U << depth);
    // Texel i is centered on i + 0.5. Counting from the one before keeps the coordinates positive.
    const float u = x_m * texels_per_m_.x() * scale + 0.5F;
    const float v = y_m * texels_per_m_.y() * scale + 0.5F;
    const auto x = static_cast<int>(u);
    const auto y = static_cast<int>(v);
    const float right = u - static_cast<float>(x);
    const float above = (1 - right) * level.at(x - 1, y - 1) + right * level.at(x, y - 1);
    const float below = (1 - right) * level.at(x - 1, y) + right * level.at(x, y);
    return above + (v - static_cast<float>(y)) * (below - above);
  }

  Eigen::Array2f texels_per_m_;
  std::vector<Level> levels_;
};

}  // namespace rise::sim::detail
