#pragma once

/// @file
/// The error of a track's pixels.
///
/// A detector errs anew in each image. A tracker that follows a patch, as Lucas-Kanade does, is far more precise from
/// one image to the next, but its errors add up; taken for white, they read as parallax and the scale runs away. So the
/// error is white noise on top of a random walk, the *drift*. Some patches slip ten times as fast as others, so each
/// track also has a scale of its own, which makes its errors Student's t. A detector is the case without either.
///
/// The drift moves the point that is meant, so all cameras share it. Finding the same patch in another camera is a
/// *match*, which may have more white noise.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "rise/time.hpp"
#include "rise/vi/detail/models/chi_square_gate.hpp"

namespace rise::detail {

/// The recent evidence on one track's scale: the sum of squares of some of its whitened rows.
struct TrackFit {
  double cost = 0;
  double rows = 0;

  void add(double new_cost, int new_rows) {
    constexpr double kMemoryRows = 8;  // A patch that held well can start to slip.
    const double fading = std::exp(-new_rows / kMemoryRows);
    cost = fading * cost + new_cost;
    rows = fading * rows + new_rows;
  }
};

/// Variances are in units of the declared one.
struct TrackNoise {
  static constexpr double kGaussian = 1e6;

  double white_variance = 1;
  double walk_variance_per_s = 0;
  double tail_degrees = kGaussian;  ///< Of Student's t: how many rows of evidence the common scale is worth.
  double tracks_in_view = 100;
  double match_variance = 0;  ///< What a match has beyond the white variance.

  double white_variance_of(bool is_match) const { return is_match ? white_variance + match_variance : white_variance; }

  /// Two pixels of a still point are never further apart, in declared sigmas.
  double largest_jitter() const { return 8 * std::sqrt(std::max(1.0, white_variance)); }

  bool drifts() const { return walk_variance_per_s > 0; }
  bool has_heavy_tails() const { return tail_degrees < kGaussian; }

  /// A track with a larger cost is wrong, and not just poor. The factor follows the 99% point of its scale.
  double gate(int rows) const {
    constexpr double kTailWidening = 12;
    return chi_square_gate(rows) * (1 + kTailWidening / tail_degrees);
  }

  /// What a track's rows are multiplied by. A drift is never quite a random walk: it keeps its direction for a while,
  /// which makes two measurements worth one, and neighbouring patches slip together, the more so the closer they stand.
  double weight(const TrackFit& fit) const {
    constexpr double kRedundancyInTime = 2;
    constexpr double kRedundancyPerTrack = 0.04;
    constexpr double kMostRedundancy = 6;
    const double redundancy =
        drifts() ? std::min(kMostRedundancy, kRedundancyInTime + kRedundancyPerTrack * tracks_in_view) : 1;
    const double variance_ratio = has_heavy_tails() ? (tail_degrees + fit.cost) / (tail_degrees + fit.rows) : 1;
    return 1 / std::sqrt(variance_ratio * redundancy);
  }
};

/// A Kalman filter on a track's drift. Its innovations are the whitened errors.
class DriftFilter {
 public:
  /// The drift is zero at `start_ns`.
  DriftFilter(const TrackNoise& noise, Nanoseconds start_ns) : noise_(noise), time_ns_(start_ns) {}

  /// Moves on to the next pixel, whose point is at `ray` from the camera; without one nothing slips. With `innovation =
  /// error - drift`, the whitened error is `weight() innovation`, and the estimate of the drift grows by `gain()
  /// innovation`.
  void advance(Nanoseconds time_ns, const Eigen::Vector3d& ray = Eigen::Vector3d::UnitZ(), bool is_match = false) {
    const double squared_warp = (ray - std::exchange(ray_, ray).value_or(ray)).squaredNorm() / ray.squaredNorm();
    variance_ = (1 - gain_) * variance_ + noise_.walk_variance_per_s * to_seconds(time_ns - time_ns_) +
                (noise_.drifts() ? kSlipPerWarp * kSlipPerWarp * squared_warp : 0);
    time_ns_ = time_ns;
    white_variance_ = noise_.white_variance_of(is_match);
    gain_ = variance_ / (variance_ + white_variance_);
  }

  double gain() const { return gain_; }
  double weight() const { return 1 / std::sqrt(variance_ + white_variance_); }

 private:
  /// A patch also slips as it changes shape, by its corner's distance from its centre times the change. Much of that is
  /// along the track's own way, where a depth absorbs it and no residual shows it, so it cannot be estimated.
  /// In declared sigmas, for a ray that changes by its whole length.
  static constexpr double kSlipPerWarp = 3;

  TrackNoise noise_;
  Nanoseconds time_ns_;
  double variance_ = 0;
  double white_variance_ = 0;
  double gain_ = 0;
  std::optional<Eigen::Vector3d> ray_;
};

}  // namespace rise::detail
