#pragma once

/// @file
/// How well two cameras' pixels of a point agree, from their distance to the epipolar line.
///
/// An error of the calibration moves all matches together, so one camera's own axes are first fitted freely, and only
/// what is left counts as noise.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/models/track_model.hpp"

namespace rise::detail {

class MatchNoiseEstimator {
 public:
  /// Of the two pixels on average, in units of the declared variance.
  struct Variances {
    double as_calibrated;
    double after_fit;
  };

  MatchNoiseEstimator() {
    lines_.reserve(kMostMatches);
    squares_.reserve(kMostMatches);
  }

  /// Adds two observations from one view to the next estimate(). The second is always by the same camera.
  void add(const Rig& rig, Span<TrackObservation> observations) {
    const std::optional<Triangulation> point =
        lines_.size() < kMostMatches ? triangulate(rig, observations) : std::nullopt;
    if (!point || !rows_.linearize(rig, observations, point->p_world, {})) return;
    const double* const by_rig = rows_.constraint(0) + kPoseSize;
    const int first_axis = RigIndex::kVisualSize + RigIndex::own_axes_before(observations[1].camera);
    lines_.push_back({Eigen::Map<const Vector>(by_rig + first_axis), by_rig[rig.visual_size()]});
  }

  /// Of the added matches, which it then forgets. Nothing if they are too few to tell.
  std::optional<Variances> estimate() {
    constexpr std::size_t kFewestMatches = 15;
    constexpr double kLooseSigma = 0.02;
    constexpr double kFittedAxes = 6;  // About as many as an epipolar line depends on.
    std::optional<Variances> result;
    if (lines_.size() >= kFewestMatches) {
      Vector error = Vector::Zero();
      const double as_calibrated = variance_at(error);
      for (int iteration = 0; iteration < 4; ++iteration) {
        const double variance = variance_at(error) + 1e-6;
        Cholesky<RigIndex::kCameraSize>::Matrix information =
            decltype(information)::Identity() * variance / (kLooseSigma * kLooseSigma);
        Vector gradient = Vector::Zero();
        for (const Line& line : lines_) {
          const double weight = cauchy_weight(line.square_at(error) / variance, 3);
          information += weight * line.by_axes.lazyProduct(line.by_axes.transpose());
          gradient += weight * line.residual * line.by_axes;
        }
        error = Cholesky<RigIndex::kCameraSize>(information).solve(gradient);
      }
      result = {as_calibrated, variance_at(error) / (1 - kFittedAxes / static_cast<double>(lines_.size()))};
    }
    lines_.clear();
    return result;
  }

 private:
  using Vector = Eigen::Matrix<double, RigIndex::kCameraSize, 1>;

  struct Line {
    Vector by_axes;
    double residual;

    double square_at(const Vector& error) const { return std::pow(residual - by_axes.dot(error), 2); }
  };

  static constexpr std::size_t kMostMatches = 100;

  double variance_at(const Vector& error) {
    constexpr double kMedianOfSquare = 0.455;
    squares_.clear();
    for (const Line& line : lines_) squares_.push_back(line.square_at(error));
    return median(squares_) / kMedianOfSquare;
  }

  TrackRows rows_;
  std::vector<Line> lines_;
  std::vector<double> squares_;
};

}  // namespace rise::detail
