#pragma once

/// @file
/// Finds the tracks again in the next image.

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/vi/camera.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/detail/tracking/track.hpp"
#include "rise/vision/detail/tracking/tracking_mask.hpp"
#include "rise/vision/detail/view.hpp"

namespace rise::vision::detail {

/// The step from one image to the next. It lives no longer than its arguments.
class TrackMover {
 public:
  TrackMover(const Camera& camera, const TrackingMask& mask, const Pyramid& from, const Pyramid& to, double step_s)
      : camera_(camera), mask_(mask), from_(from), to_(to), step_s_(step_s) {}

  /// Looks for a track where a rotation and its own parallax take it. Without a reference patch it is only
  /// predicted.
  void move(Track& track, const Eigen::Matrix3d& R_new_old) const {
    track.end();
    Eigen::Matrix<double, 2, 3> J_old;
    Eigen::Matrix<double, 2, 3> J_new;
    const std::optional<Eigen::Vector2d> rotated = camera_.project(R_new_old * track.bearing, &J_new);
    if (!rotated || !camera_.project(track.bearing, &J_old)) return;
    const Eigen::Vector2d predicted = *rotated + std::min(step_s_, kSteadyParallaxS) * track.parallax_px_s;
    if (!camera_.contains(predicted)) return;
    track.predicted_pixel = predicted;
    const Eigen::Matrix2d stretch = J_new * R_new_old * J_old.transpose() * (J_old * J_old.transpose()).inverse();
    track.predicted_warp = stretch.cast<float>() * track.warp;
    search(track, predicted);
  }

  /// Looks again for the lost tracks, supposing that their predictions erred as those of the nearest found ones did.
  /// That bridges a wrong gyro, a late image, and a change of speed over missing images.
  void retry_from_neighbours(std::vector<Track>& tracks) const {
    std::vector<std::pair<double, const Track*>> guides;
    for (const Track& track : tracks) {
      if (track.found && track.predicted_pixel) guides.emplace_back(0, &track);
    }
    if (guides.size() < kGuides) return;
    for (Track& track : tracks) {
      if (track.found || !track.predicted_pixel || !track.reference) continue;
      for (auto& [distance, guide] : guides)
        distance = (*guide->predicted_pixel - *track.predicted_pixel).squaredNorm();
      std::partial_sort(guides.begin(), guides.begin() + kGuides, guides.end());
      Eigen::Vector2d surprise_px;
      for (int axis = 0; axis < 2; ++axis) {
        std::vector<double> values;
        for (std::size_t i = 0; i < kGuides; ++i) {
          values.push_back(guides[i].second->pixel[axis] - (*guides[i].second->predicted_pixel)[axis]);
        }
        surprise_px[axis] = rise::detail::median_of(std::move(values));
      }
      if (surprise_px.norm() > kMinSurprisePx) search(track, *track.predicted_pixel + surprise_px);
    }
  }

  /// Matches the lost tracks by descriptor to the free corners around their predictions.
  void match_descriptors(std::vector<Track>& tracks, const View& view) const {
    const double radius_px = camera_.fx * std::min(kMaxSearchRad, kMinSearchRad + kSearchRadS * step_s_);
    std::vector<bool> taken(view.points.size(), false);
    for (Track& track : tracks) {
      if (track.found || !track.predicted_pixel) continue;
      Nearest nearest;
      for (std::size_t index = 0; index < view.points.size(); ++index) {
        const ViewPoint& point = view.points[index];
        if ((point.pixel - *track.predicted_pixel).squaredNorm() > radius_px * radius_px) continue;
        nearest.offer(index, hamming_distance(point.descriptors[kStoredScale], track.descriptor));
      }
      if (!nearest.is_distinct(kMaxMatchBits, kMatchRatio) || view.points[nearest.index].track || taken[nearest.index])
        continue;
      settle(track, view.points[nearest.index].pixel, kMaxCornerErrorPx);
      taken[nearest.index] = track.found;
    }
  }

 private:
  static constexpr double kSteadyParallaxS = 0.22;  // For about this long a hand or a drone keeps its velocity.
  static constexpr double kMinStepS = 0.02;         // Over less, a parallax would be mostly noise.
  static constexpr std::size_t kGuides = 3;         // The fewest whose median ignores a wrong one.
  static constexpr double kMinSurprisePx = 2;       // From nearer, the first search would have found the track.

  // The radius of the search by descriptor grows with the step, as a prediction's error does.
  static constexpr double kMinSearchRad = 0.02;
  static constexpr double kSearchRadS = 0.6;
  static constexpr double kMaxSearchRad = 0.25;
  static constexpr int kMaxMatchBits = 64;        // A quarter of the bits; unrelated descriptors differ in half.
  static constexpr double kMaxCornerErrorPx = 2;  // How far two views may place one corner apart.
  static constexpr double kMatchRatio = 0.8;      // Lowe's.

  static constexpr double kMaxJumpPx = 0.75;  // At the track's level, between KLT's result and the reference patch's.
  static constexpr float kMinCorrelation = 0.8F;     // With the reference. Below it, the point is hidden or mistaken.
  static constexpr float kRenewCorrelation = 0.85F;  // A reference that is less alike is replaced while it holds,
  static constexpr float kRenewStrain = 1.2F;        // and so is one that is warped more: by a third, on both axes.

  void search(Track& track, const Eigen::Vector2d& guess) const {
    if (!track.reference) return;
    const std::optional<Eigen::Vector2f> moved =
        track_patch(from_, track.pixel.cast<float>(), to_, guess.cast<float>(), track.level);
    if (moved) settle(track, moved->cast<double>(), kMaxJumpPx);
  }

  /// Takes a track to about `pixel`, if its reference patch agrees to within `tolerance_px` of its level.
  void settle(Track& track, Eigen::Vector2d pixel, double tolerance_px) const {
    std::optional<ReferencePatch::Alignment> aligned;
    if (track.reference) {
      aligned = track.reference->align(to_, {pixel.cast<float>(), track.predicted_warp});
      if (!aligned || aligned->correlation < kMinCorrelation ||
          !((aligned->pixel.cast<double>() - pixel).norm() < tolerance_px * level_scale(track.level))) {
        return;
      }
      pixel = aligned->pixel.cast<double>();
    }
    const std::optional<Eigen::Vector3d> bearing =
        mask_.allows(pixel, track.level) ? camera_.unproject(pixel) : std::nullopt;
    if (!bearing) return track.end();
    track.parallax_px_s += (pixel - *track.predicted_pixel) / std::max(step_s_, kMinStepS);
    track.previous_pixel = track.pixel;
    track.pixel = pixel;
    track.bearing = *bearing;
    track.found = true;
    if (!aligned) return;
    track.warp = aligned->warp;
    const float strain = (track.warp.transpose() * track.warp - Eigen::Matrix2f::Identity()).norm();
    if (aligned->correlation < kRenewCorrelation || strain > kRenewStrain) {
      *track.reference = ReferencePatch(to_, track.level, aligned->pixel);
      track.warp.setIdentity();
      if (track.reference->is_edge()) track.end();
    }
  }

  const Camera& camera_;
  const TrackingMask& mask_;
  const Pyramid& from_;
  const Pyramid& to_;
  double step_s_;
};

}  // namespace rise::vision::detail
