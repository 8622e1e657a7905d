#pragma once

/// @file
/// Estimates TrackNoise from the images alone.
///
/// An error of the poses, the IMU or the calibration moves all pixels together, and track noise moves each by itself.
/// So the poses and the rig are first fitted freely to a sample of the window's tracks, and only what is left counts.
/// No error of the model can then pass for noise. The drift's rate follows by restricted maximum likelihood on a grid,
/// with each track at a scale of its own; those scales give the variance and its tails.

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/models/track_model.hpp"

namespace rise::detail {

class TrackNoiseEstimator {
 public:
  static constexpr std::size_t kMostViews = 10;
  static constexpr std::size_t kMostTracks = 32;
  static constexpr std::size_t kShortestTrack = 4;

  TrackNoiseEstimator() {
    observations_.reserve(kMostTracks * kMostViews);
    samples_.reserve(kMostTracks);
    scratch_.reserve(kMostTracks);
  }

  const TrackNoise& noise() const { return noise_; }

  /// Adds a track to the next estimate(). Its observations are by one camera, from the kMostViews keyframes from
  /// `first_keyframe` on.
  void add(const Rig& rig, Span<TrackObservation> observations) {
    const std::optional<Triangulation> point = triangulate(rig, observations);
    if (!point || !rows_.linearize(rig, observations, point->p_world, noise_)) return;
    samples_.push_back(
        {observations_.size(), observations.size(), point->p_world, rows_.cost() / rows_.constraint_count()});
    observations_.insert(observations_.end(), observations.begin(), observations.end());
  }

  /// Takes in the added tracks, unless they are too few to tell. Returns whether it did.
  bool estimate(const Rig& rig, std::size_t first_keyframe) {
    first_keyframe_ = first_keyframe;
    const bool is_telling = drop_wrong_tracks() && fit_common_error(rig) && weigh_rates(rig);
    if (is_telling) conclude();
    observations_.clear();
    samples_.clear();
    return is_telling;
  }

 private:
  static constexpr int kRigColumn = kPoseSize * static_cast<int>(kMostViews);
  static constexpr int kUnknowns = kRigColumn + RigIndex::kVisualSize;
  /// The walk's variance in a second, over the white variance.
  static constexpr std::array<double, 7> kRatesPerS = {0, 0.3, 1, 3, 10, 30, 100};
  static constexpr std::size_t kUsualRate = 4;  ///< Its place in kRatesPerS, for a patch tracker.
  static constexpr double kFading = 0.7;        ///< Of the evidence, at each estimate.
  static constexpr std::size_t kFewestTracks = 8;
  /// A smaller variance is that of noise-free data, and no sign of anything.
  static constexpr double kRoundingVariance = 1e-3;

  struct Sample {
    std::size_t first;
    std::size_t count;
    Eigen::Vector3d p_world;
    double mean_square;                                ///< Of its rows before the common fit.
    std::array<double, kRatesPerS.size()> costs = {};  ///< After it.

    double degrees() const { return 2 * static_cast<double>(count) - kPointSize; }
  };

  /// What has been seen so far, under one rate. The last two are sums with the weights of `weight_`.
  struct Evidence {
    double deviance = 0;       ///< -2 log likelihood.
    double log_variance = 0;   ///< The median over the tracks.
    double excess_spread = 0;  ///< The variance of the tracks' log variances, less what chance gives.
  };

  Span<TrackObservation> observations_of(const Sample& sample) const {
    return Span<TrackObservation>(&observations_[sample.first], sample.count);
  }
  int column_of(const TrackObservation& observation) const {
    return kPoseSize * static_cast<int>(index_of(observation.view->key) - first_keyframe_);
  }

  /// A track with a wrong pixel fits far worse than a poor one.
  bool drop_wrong_tracks() {
    constexpr double kWorstRatio = 100;  // To the lower quartile, which holds with over half of the tracks wrong.
    if (samples_.size() < kFewestTracks) return false;
    scratch_.clear();
    for (const Sample& sample : samples_) scratch_.push_back(sample.mean_square);
    const double limit = kWorstRatio * quantile_in_place(scratch_, 0.25);
    const auto is_wrong = [limit](const Sample& sample) { return sample.mean_square > limit; };
    samples_.erase(std::remove_if(samples_.begin(), samples_.end(), is_wrong), samples_.end());
    return samples_.size() >= kFewestTracks;
  }

  /// One Gauss-Newton step on the poses and the rig, with the points eliminated.
  bool fit_common_error(const Rig& rig) {
    constexpr double kLooseSigma = 0.1;  // In metres, radians and the rig's units: it only fixes what no image sees.
    scratch_.clear();
    for (const Sample& sample : samples_) scratch_.push_back(sample.mean_square);
    const double typical = median(scratch_) + kRoundingVariance;
    Eigen::Matrix<double, kUnknowns, kUnknowns> information =
        decltype(information)::Identity() / (kLooseSigma * kLooseSigma);
    information(kRigColumn + RigIndex::kClockDrift, kRigColumn + RigIndex::kClockDrift) =
        1e12;  // The poses stand in for it.
    Eigen::Matrix<double, kUnknowns, 1> gradient = decltype(gradient)::Zero();
    double degrees = 0;
    int first_column = kRigColumn;
    for (const Sample& sample : samples_) {
      const Span<TrackObservation> observations = observations_of(sample);
      rows_.linearize(rig, observations, sample.p_world, noise_);
      const double weight = 2 / (typical + std::max(typical, sample.mean_square));
      first_column = std::min(first_column, column_of(observations.front()));
      degrees += sample.degrees();
      for (int index = 0; index < rows_.constraint_count(); ++index) {
        Eigen::Matrix<double, kUnknowns, 1> row = decltype(row)::Zero();
        const double* source = rows_.constraint(index);
        for (const TrackObservation& observation : observations) {
          std::copy_n(std::exchange(source, source + kPoseSize), kPoseSize, &row[column_of(observation)]);
        }
        std::copy_n(source, RigIndex::kVisualSize, &row[kRigColumn]);
        gradient += weight * source[rig.visual_size()] * row;
        for (int column = column_of(observations.front()); column < kUnknowns; ++column) {
          subtract_scaled(&information(column, column), &row[column], -weight * row[column], kUnknowns - column);
        }
      }
    }
    unfitted_share_ = 1 - (kRigColumn - first_column - kPoseSize) / degrees;
    const Cholesky<kUnknowns> factor(information);
    common_error_ = factor.solve(gradient);
    return unfitted_share_ > 0.5 && factor.is_positive_definite();
  }

  bool weigh_rates(const Rig& rig) {
    std::array<double, kRatesPerS.size()> deviances{};
    for (Sample& sample : samples_) {
      const Span<TrackObservation> observations = observations_of(sample);
      std::array<Eigen::Matrix<double, 2, 4>, kMostViews> lines;  // By the point, then the residual.
      for (std::size_t index = 0; index < observations.size(); ++index) {
        const TrackObservation& observation = observations[index];
        const ObservationRows rows =
            linearize_observation(rig, observation, point_seen_from(*observations.back().view, sample.p_world)).value();
        lines[index] << rows.H_point,
            rows.residual - rows.H_pose * common_error_.segment<kPoseSize>(column_of(observation)) -
                rows.H_rig.leftCols<RigIndex::kVisualSize>() * common_error_.tail<RigIndex::kVisualSize>();
      }
      for (std::size_t rate = 0; rate < kRatesPerS.size(); ++rate) {
        DriftFilter filter({1, kRatesPerS[rate]}, observations.front().view->time_ns);
        Eigen::Matrix<double, 2, 4> drift = Eigen::Matrix<double, 2, 4>::Zero();
        Eigen::Matrix4d normal = Eigen::Matrix4d::Zero();
        double weights = 1;
        for (std::size_t index = 0; index < observations.size(); ++index) {
          filter.advance(observations[index].view->time_ns);
          const Eigen::Matrix<double, 2, 4> innovation = lines[index] - drift;
          drift += filter.gain() * innovation;
          normal += filter.weight() * filter.weight() * innovation.transpose() * innovation;
          weights *= filter.weight();
        }
        normal.diagonal().head<3>() *= 1 + 1e-12;  // The depth of a very far point.
        const Eigen::Matrix3d of_point = normal.topLeftCorner<3, 3>();
        const double cost = normal(3, 3) - normal.col(3).head<3>().dot(of_point.inverse() * normal.col(3).head<3>());
        sample.costs[rate] = std::max(cost, 1e-9);
        deviances[rate] +=
            sample.degrees() * std::log(sample.costs[rate]) + std::log(of_point.determinant()) - 4 * std::log(weights);
      }
    }
    const auto is_finite = [](double value) { return std::isfinite(value); };
    if (!std::all_of(deviances.begin(), deviances.end(), is_finite) ||
        std::exp(scales_under(0).log_variance) < kRoundingVariance) {
      return false;
    }
    const auto weight = static_cast<double>(samples_.size());
    weight_ = kFading * weight_ + weight;
    for (std::size_t rate = 0; rate < kRatesPerS.size(); ++rate) {
      const Evidence news = scales_under(rate);
      Evidence& sum = evidence_[rate];
      sum = {kFading * sum.deviance + deviances[rate], kFading * sum.log_variance + weight * news.log_variance,
             kFading * sum.excess_spread + weight * news.excess_spread};
    }
    return true;
  }

  Evidence scales_under(std::size_t rate) {
    constexpr double kSigmasPerQuartileRange = 0.7413;
    double by_chance = 0;
    scratch_.clear();
    for (const Sample& sample : samples_) {
      scratch_.push_back(std::log(sample.costs[rate] / (unfitted_share_ * chi_square_at(sample.degrees(), 0))));
      by_chance += 2 / (sample.degrees() - 1) / static_cast<double>(samples_.size());
    }
    const double spread =
        kSigmasPerQuartileRange * (quantile_in_place(scratch_, 0.75) - quantile_in_place(scratch_, 0.25));
    return {0, median(scratch_), spread * spread - by_chance};
  }

  /// Each part stays as declared unless chance cannot explain the difference.
  void conclude() {
    constexpr double kDevianceOfDrift = 25;
    constexpr double kLeastExcessSpread = 0.3;
    constexpr double kLeastLogVariance = 0.35;
    constexpr double kFewestTailDegrees = 2.5;
    const double kLeastVariance = 0.01;  // A tenth of the declared sigma, where the camera's model ends.
    constexpr double kStepS = 0.2;       // Over which that holds for the drift.
    std::size_t rate = 0;
    for (std::size_t other = 1; other < kRatesPerS.size(); ++other) {
      if (evidence_[other].deviance < evidence_[rate].deviance) rate = other;
    }
    // No detector is twice as fine as declared, but a patch tracker is, before its drift has had time to show.
    const bool is_fine = evidence_[0].log_variance / weight_ < std::log(0.25);
    if (!is_fine && evidence_[rate].deviance > evidence_[0].deviance - kDevianceOfDrift) rate = 0;
    if (is_fine && rate < kUsualRate && evidence_[rate].deviance > evidence_[kUsualRate].deviance - kDevianceOfDrift)
      rate = kUsualRate;
    const double log_variance = evidence_[rate].log_variance / weight_;
    const double excess_spread = evidence_[rate].excess_spread / weight_;
    const double variance = rate == 0 && std::abs(log_variance) < kLeastLogVariance
                                ? 1
                                : std::max(std::exp(log_variance), kLeastVariance / (1 + kStepS * kRatesPerS[rate]));
    // The logarithm of a scale with n degrees of freedom has a variance of about 2 / (n - 1).
    noise_ = {variance, variance * kRatesPerS[rate],
              excess_spread < kLeastExcessSpread ? TrackNoise::kGaussian
                                                 : std::max(kFewestTailDegrees, 1 + 2 / excess_spread)};
  }

  TrackNoise noise_;
  std::array<Evidence, kRatesPerS.size()> evidence_{};
  double weight_ = 0;

  std::vector<TrackObservation> observations_;
  std::vector<Sample> samples_;
  std::vector<double> scratch_;
  TrackRows rows_;
  std::size_t first_keyframe_ = 0;
  Eigen::Matrix<double, kUnknowns, 1> common_error_ = Eigen::Matrix<double, kUnknowns, 1>::Zero();
  double unfitted_share_ = 1;  ///< Of the rows' degrees of freedom, after the common fit.
};

}  // namespace rise::detail
