#pragma once

/// @file
/// The error of a track's pixels.
///
/// A detector errs anew in each image. A tracker that follows a patch, as Lucas-Kanade does, is far more precise from
/// one image to the next, but its errors add up; taken for white, they read as parallax and the scale runs away. So the
/// error is white noise on top of a random walk, the *drift*. Some patches slip ten times as fast as others, so each
/// track also has a scale of its own, which makes its errors Student's t. A detector is the case without either.

#include <cmath>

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

  bool drifts() const { return walk_variance_per_s > 0; }
  bool has_heavy_tails() const { return tail_degrees < kGaussian; }

  /// A track with a larger cost is wrong, and not just poor. The factor follows the 99% point of its scale.
  double gate(int rows) const {
    constexpr double kTailWidening = 12;
    return chi_square_gate(rows) * (1 + kTailWidening / tail_degrees);
  }

  /// What a track's rows are multiplied by. A drift is never quite a random walk: it keeps its direction for a while,
  /// and neighbouring patches slip together. On real tracks about six measurements are so worth one.
  double weight(const TrackFit& fit) const {
    constexpr double kDriftRedundancy = 6;
    const double variance_ratio = has_heavy_tails() ? (tail_degrees + fit.cost) / (tail_degrees + fit.rows) : 1;
    return 1 / std::sqrt(variance_ratio * (drifts() ? kDriftRedundancy : 1));
  }
};

/// A Kalman filter on a track's drift. Its innovations are the whitened errors.
class DriftFilter {
 public:
  /// The drift is zero at `start_ns`.
  DriftFilter(const TrackNoise& noise, Nanoseconds start_ns) : noise_(noise), time_ns_(start_ns) {}

  /// Moves on to the next pixel. With `innovation = error - drift`, the whitened error is `weight() innovation`, and
  /// the estimate of the drift grows by `gain() innovation`.
  void advance(Nanoseconds time_ns) {
    variance_ = (1 - gain_) * variance_ + noise_.walk_variance_per_s * to_seconds(time_ns - time_ns_);
    time_ns_ = time_ns;
    gain_ = variance_ / (variance_ + noise_.white_variance);
  }

  double gain() const { return gain_; }
  double weight() const { return 1 / std::sqrt(variance_ + noise_.white_variance); }

 private:
  TrackNoise noise_;
  Nanoseconds time_ns_;
  double variance_ = 0;
  double gain_ = 0;
};

}  // namespace rise::detail
