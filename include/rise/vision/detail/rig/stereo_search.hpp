#pragma once

/// @file
/// Finds a patch of one camera's image in another's, without rectifying either. The patch is warped by the two lenses
/// and the rotation between them, and normalized, so the cameras may differ in model, roll, scale and exposure.

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vision/detail/rig/stereo_geometry.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/detail/tracking/pyramid.hpp"
#include "rise/vision/detail/tracking/track.hpp"

namespace rise::vision::detail {

struct StereoMatch {
  BearingPair bearings;
  Eigen::Vector2d pixel;
  std::size_t level = 0;  ///< Of the pyramid in which it was found.
  /// What the surface's slant adds to the warp of a distant patch.
  Eigen::Matrix2f slant = Eigen::Matrix2f::Identity();
  float correlation = 0;
};

/// One pair of simultaneous images. It lives no longer than its arguments.
class StereoSearch {
 public:
  StereoSearch(const StereoGeometry& geometry, const Pyramid& from, const Pyramid& to)
      : geometry_(geometry), from_(from), to_(to) {}

  /// Whether the other camera has either end of a track's arc in view.
  bool may_see(const Track& track) const {
    const std::optional<Eigen::Vector3d> bearing = geometry_.from().unproject(track.pixel);
    return bearing && first_in_view(geometry_.arc(*bearing));
  }

  /// Aligns a track's present patch near where it is expected.
  /// @param offset From the bearing of the point at infinity to the expected one.
  std::optional<StereoMatch> refind(const Track& track, const Eigen::Vector3d& offset,
                                    const Eigen::Matrix2f& slant) const {
    const std::optional<Eigen::Vector3d> bearing = geometry_.from().unproject(track.pixel);
    if (!bearing) return std::nullopt;
    const Eigen::Vector3d expected = (geometry_.R_to_from() * *bearing + offset).normalized();
    const std::optional<Transfer> transfer = transfer_at(track, *bearing, expected);
    if (!transfer) return std::nullopt;
    const ReferencePatch patch(from_, transfer->from_level, track.pixel.cast<float>());
    std::optional<StereoMatch> match = align(patch, *bearing, *transfer, slant);
    const double reach_px = kMaxShiftPx * level_scale(transfer->to_level);
    if (match && (match->correlation < kMinCorrelation || (match->pixel - transfer->pixel).norm() > reach_px))
      match.reset();
    return match;
  }

  /// Searches the whole of a track's arc, and `band_rad` to either side. Gives nothing unless one place fits clearly
  /// best.
  std::optional<StereoMatch> find(const Track& track, double band_rad) const {
    const std::optional<Eigen::Vector3d> bearing = geometry_.from().unproject(track.pixel);
    if (!bearing) return std::nullopt;
    const EpipolarArc arc = geometry_.arc(*bearing);
    const std::optional<Eigen::Vector3d> visible = first_in_view(arc);
    const std::optional<Transfer> rough = visible ? transfer_at(track, *bearing, *visible) : std::nullopt;
    if (!rough) return std::nullopt;
    const std::vector<Peak> peaks = strongest(scan(track, arc, *rough, band_rad));
    if (peaks.empty()) return std::nullopt;
    const ReferencePatch patch(from_, rough->from_level, track.pixel.cast<float>());
    std::vector<StereoMatch> matches;
    for (const Peak& peak : peaks) {
      const std::optional<Transfer> transfer = transfer_at(track, *bearing, peak.bearing, rough);
      const std::optional<StereoMatch> match =
          transfer ? align(patch, *bearing, *transfer, Eigen::Matrix2f::Identity()) : std::nullopt;
      if (match) matches.push_back(*match);
    }
    return clearly_best(matches);
  }

 private:
  static constexpr int kScanSize = 8;  // In pixels of the next coarser level: as large as a reference patch.
  static constexpr float kMinScanCorrelation = 0.6F;  // Half a pixel from its place, a right patch still has more.
  static constexpr float kMaxScanShortfall = 0.2F;    // Likewise, from the best peak to one that may be the right one.
  static constexpr std::size_t kMaxPeaks = 4;         // Aligned for each track, which bounds the time.
  static constexpr float kMinCorrelation = 0.8F;      // As from image to image.
  static constexpr float kMinNewCorrelation = 0.87F;  // The best of a hundred places must be more alike.
  static constexpr float kMinRivalMisfit = 2;         // A rival's squared difference, over that of the best.
  static constexpr double kMaxShiftPx = 3;  // At its level. From further, an alignment may take another point.
  static constexpr float kMaxSlant = 0.7F;  // The norm of its difference from the identity.

  /// How a patch carries over to one place in the other image.
  struct Transfer {
    Eigen::Vector2d pixel;
    Eigen::Matrix2f warp;  // From offsets at one level to offsets at the other.
    std::size_t from_level;
    std::size_t to_level;
  };

  struct Peak {
    float correlation;
    Eigen::Vector2f pixel;  // At the scanned level.
    Eigen::Vector3d bearing;
  };

  std::optional<Eigen::Vector3d> first_in_view(const EpipolarArc& arc) const {
    for (const double parallax_rad : {0.0, 0.5 * arc.length_rad, arc.length_rad}) {
      const std::optional<Eigen::Vector2d> pixel = geometry_.to().project(arc.at(parallax_rad));
      if (pixel && geometry_.to().contains(*pixel)) return arc.at(parallax_rad);
    }
    return std::nullopt;
  }

  /// The finer camera is taken at the level that matches the coarser one, unless `like` sets the levels.
  std::optional<Transfer> transfer_at(const Track& track, const Eigen::Vector3d& bearing_from,
                                      const Eigen::Vector3d& bearing_to,
                                      const std::optional<Transfer>& like = std::nullopt) const {
    Eigen::Matrix<double, 2, 3> J_from;
    Eigen::Matrix<double, 2, 3> J_to;
    const std::optional<Eigen::Vector2d> pixel = geometry_.to().project(bearing_to, &J_to);
    if (!pixel || !geometry_.to().contains(*pixel) || !geometry_.from().project(bearing_from, &J_from))
      return std::nullopt;
    // Small offsets from one bearing are turned to lie around the other.
    const Eigen::Vector3d distant = geometry_.R_to_from() * bearing_from;
    const Eigen::Matrix3d turn =
        Eigen::Matrix3d::Identity() - (distant + bearing_to) * bearing_to.transpose() / (1 + distant.dot(bearing_to));
    const Eigen::Matrix2d warp =
        J_to * turn * geometry_.R_to_from() * J_from.transpose() * (J_from * J_from.transpose()).inverse();
    const double octaves = std::round(0.5 * std::log2(std::abs(warp.determinant())));
    if (!(std::abs(octaves) < static_cast<double>(to_.size()))) return std::nullopt;
    const int level = std::max(static_cast<int>(track.level), -static_cast<int>(octaves));
    const std::size_t from_level = like ? like->from_level : static_cast<std::size_t>(level);
    const std::size_t to_level = like ? like->to_level : static_cast<std::size_t>(level + static_cast<int>(octaves));
    if (from_level >= from_.size() || to_level >= to_.size()) return std::nullopt;
    return Transfer{*pixel, warp.cast<float>() * (level_scale(from_level) / level_scale(to_level)), from_level,
                    to_level};
  }

  std::optional<StereoMatch> align(const ReferencePatch& patch, const Eigen::Vector3d& bearing_from,
                                   const Transfer& transfer, const Eigen::Matrix2f& slant) const {
    const std::optional<ReferencePatch::Alignment> aligned =
        patch.align(to_, transfer.to_level, {transfer.pixel.cast<float>(), transfer.warp * slant});
    if (!aligned) return std::nullopt;
    const Eigen::Vector2d pixel = aligned->pixel.cast<double>();
    const std::optional<Eigen::Vector3d> bearing = geometry_.to().unproject(pixel);
    const Eigen::Matrix2f found_slant = transfer.warp.inverse() * aligned->warp;
    if (!bearing || !((found_slant - Eigen::Matrix2f::Identity()).norm() < kMaxSlant)) return std::nullopt;
    return StereoMatch{{bearing_from, *bearing}, pixel, transfer.to_level, found_slant, aligned->correlation};
  }

  /// The places along an arc, a pixel of a coarser level apart, that look somewhat like the track.
  std::vector<Peak> scan(const Track& track, const EpipolarArc& arc, const Transfer& transfer, double band_rad) const {
    using Patch = Eigen::Array<float, kScanSize, kScanSize>;
    const std::size_t up = transfer.from_level + 1 < from_.size() && transfer.to_level + 1 < to_.size() ? 1 : 0;
    const Eigen::Vector2f center = track.pixel.cast<float>() / level_scale(transfer.from_level + up);
    const Eigen::Matrix2f unwarp = transfer.warp.inverse();
    const float reach_px = 0.5F * kScanSize * unwarp.cwiseAbs().rowwise().sum().maxCoeff();
    if (!from_.covers(transfer.from_level + up, center, reach_px)) return {};
    Patch wanted = from_.warped_square<kScanSize>(transfer.from_level + up, center, unwarp);
    normalize_patch(wanted);

    const std::size_t level = transfer.to_level + up;
    const double scale = level_scale(level);
    const double step_rad = scale / geometry_.to().fx;
    const int rows = static_cast<int>(std::round(band_rad / step_rad));
    const Eigen::Vector3d aside = step_rad * arc.normal();
    std::vector<Peak> peaks;
    for (int step = -static_cast<int>(StereoGeometry::kMaxRotationErrorRad / step_rad);
         step * step_rad < arc.length_rad + step_rad; ++step) {
      const Eigen::Vector3d bearing = arc.at(step * step_rad);
      Eigen::Matrix<double, 2, 3> jacobian;
      const std::optional<Eigen::Vector2d> on_arc = geometry_.to().project(bearing, &jacobian);
      if (!on_arc || !geometry_.to().contains(*on_arc)) continue;
      for (int row = -rows; row <= rows; ++row) {
        const Eigen::Vector2f pixel = ((*on_arc + row * (jacobian * aside)) / scale).cast<float>();
        if (!to_.covers(level, pixel, 0.5F * kScanSize)) continue;
        Patch seen = to_.square<kScanSize>(level, pixel);
        seen -= seen.mean();
        const float correlation = (seen * wanted).sum() / std::sqrt(seen.square().sum() + 1e-3F);
        if (correlation > kMinScanCorrelation)
          peaks.push_back({correlation, pixel, (bearing + row * aside).normalized()});
      }
    }
    return peaks;
  }

  /// The best few that are not the slope of a better one.
  static std::vector<Peak> strongest(std::vector<Peak> all) {
    constexpr float kSlopePx = 2.5F;
    std::stable_sort(all.begin(), all.end(),
                     [](const Peak& a, const Peak& b) { return a.correlation > b.correlation; });
    std::vector<Peak> peaks;
    for (const Peak& peak : all) {
      if (peaks.size() == kMaxPeaks || peak.correlation < all.front().correlation - kMaxScanShortfall) break;
      const auto is_near = [&peak](const Peak& other) { return (other.pixel - peak.pixel).norm() < kSlopePx; };
      if (std::none_of(peaks.begin(), peaks.end(), is_near)) peaks.push_back(peak);
    }
    return peaks;
  }

  static std::optional<StereoMatch> clearly_best(const std::vector<StereoMatch>& matches) {
    const auto best = std::max_element(matches.begin(), matches.end(), [](const StereoMatch& a, const StereoMatch& b) {
      return a.correlation < b.correlation;
    });
    if (best == matches.end() || best->correlation < kMinNewCorrelation) return std::nullopt;
    constexpr float kLeastMisfit = 0.01F;  // Interpolation leaves this much, so less tells nothing.
    for (const StereoMatch& rival : matches) {
      const bool is_elsewhere = (rival.pixel - best->pixel).norm() > level_scale(best->level);
      if (is_elsewhere && 1 - rival.correlation < kMinRivalMisfit * std::max(kLeastMisfit, 1 - best->correlation))
        return std::nullopt;
    }
    return *best;
  }

  const StereoGeometry& geometry_;
  const Pyramid& from_;
  const Pyramid& to_;
};

}  // namespace rise::vision::detail
