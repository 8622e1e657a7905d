#pragma once

/// @file
/// The gyroscope's bias from pairs of frames, with no knowledge of depth or speed.
///
/// If R is the camera's true turn between two frames, the normals `before x R after` of all matches are at right angles
/// to the direction t in which it moved. The gyroscope gives R but for its bias. Gauss-Newton finds the bias, and one t
/// for each pair, that make the normals most nearly so. What is left over tells whether camera and gyroscope agree.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/span.hpp"
#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/initial_state.hpp"

namespace rise::detail {

/// The rotation vector that the gyroscope measures from `start_ns` to `end_ns`, with its readings multiplied by
/// `scale`.
inline Eigen::Vector3d measured_turn(Span<ImuSample> samples, Nanoseconds start_ns, Nanoseconds end_ns,
                                     const Eigen::Vector3d& scale = Eigen::Vector3d::Ones()) {
  Eigen::Quaterniond turn = Eigen::Quaterniond::Identity();
  for (ImuSignal signal(samples, start_ns); signal.current().time_ns < end_ns;) {
    ImuSample first = signal.current();
    signal.advance(end_ns);
    ImuSample second = signal.current();
    first.gyro_rad_s.array() *= scale.array();
    second.gyro_rad_s.array() *= scale.array();
    turn *= turn_between(first, second, Eigen::Vector3d::Zero());
  }
  return rotation_log(turn);
}

/// Two frames a fraction of a second apart.
struct FramePair {
  static constexpr std::size_t kFewestMatches = 6;
  static constexpr std::size_t kMostMatches = 48;

  double duration_s = 0;
  Eigen::Vector3d turn_rad = Eigen::Vector3d::Zero();  ///< By the gyroscope, bias included, in the camera's frame.
  std::vector<BearingMatch> matches;
};

/// Keeps its buffers from one fit to the next.
class GyroFit {
 public:
  struct Result {
    Eigen::Vector3d bias_rad_s = Eigen::Vector3d::Zero();  ///< In the camera's frame.
    double error_sigmas = 0;  ///< The robust spread of the epipolar errors: 1 if only the pixels' noise is left.
    double mean_loss = 0;     ///< Of their squares, each cut off at 3 sigmas.
  };

  /// Fits of up to `pairs` pairs allocate nothing.
  explicit GyroFit(double bearing_sigma_rad, std::size_t pairs = 0) : sigma_rad_(bearing_sigma_rad) {
    directions_.reserve(pairs);
    rays_.reserve(FramePair::kMostMatches);
    scratch_.reserve(FramePair::kMostMatches);
    errors_.reserve(pairs * FramePair::kMostMatches);
  }

  /// There is a pair, and each has matches.
  Result fit(Span<FramePair> pairs, const Eigen::Vector3d& first_guess_rad_s = Eigen::Vector3d::Zero()) {
    constexpr int kIterations = 8;
    Result result{first_guess_rad_s};
    directions_.assign(pairs.size(), Eigen::Vector3d::Zero());
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      Eigen::Matrix3d information = Eigen::Matrix3d::Identity() / (kGyroBiasSigmaRadS * kGyroBiasSigmaRadS);
      Eigen::Vector3d gradient = information * result.bias_rad_s;
      errors_.clear();
      for (std::size_t index = 0; index < pairs.size(); ++index) {
        const FramePair& pair = pairs[index];
        turn_matches(pair, result.bias_rad_s);
        // The first direction comes from a poor bias, so it is sought afresh once that is better.
        if (iteration % 3 == 0) directions_[index] = rough_direction();
        refine_direction(directions_[index]);
        accumulate(directions_[index], pair.duration_s, information, gradient);
      }
      const Eigen::Vector3d step = information.inverse() * gradient;
      result.bias_rad_s -= step;
      if (step.dot(gradient) < 0.25) break;
    }
    result.error_sigmas = kSigmaPerMedian * median(errors_);
    for (const double error : errors_) {
      result.mean_loss += std::min(error * error, 9.0) / static_cast<double>(errors_.size());
    }
    return result;
  }

  /// A sideways motion looks much like a turn, and a flat scene has two exact solutions, so there may be several
  /// minima.
  /// @return The biases that fit about as well as the best, that one first.
  std::vector<Eigen::Vector3d> candidates(Span<FramePair> pairs) {
    constexpr double kDistinctRadS = 0.025;
    constexpr double kLargestLossRatio = 1.5;
    constexpr std::size_t kMostCandidates = 3;
    std::vector<Result> results;
    for (const Eigen::Vector3d& guess : {Eigen::Vector3d(0, 0, 0), {1, 1, 0}, {1, -1, 0}, {-1, 1, 0}, {-1, -1, 0}}) {
      results.push_back(fit(pairs, kGyroBiasSigmaRadS * guess));
    }
    std::sort(results.begin(), results.end(),
              [](const Result& first, const Result& second) { return first.mean_loss < second.mean_loss; });
    std::vector<Eigen::Vector3d> biases;
    for (const Result& result : results) {
      const auto is_same = [&result](const Eigen::Vector3d& bias) {
        return (bias - result.bias_rad_s).norm() < kDistinctRadS;
      };
      if (biases.size() == kMostCandidates || result.mean_loss > kLargestLossRatio * results.front().mean_loss) break;
      if (std::none_of(biases.begin(), biases.end(), is_same)) biases.push_back(result.bias_rad_s);
    }
    return biases;
  }

 private:
  static constexpr double kSigmaPerMedian = 1.4826;

  struct Ray {
    Eigen::Vector3d before;
    Eigen::Vector3d after;  // Turned into the earlier camera's frame.
    Eigen::Vector3d normal;
    double weight;  // Of `direction . normal`.
  };

  /// The eigenvector of the smallest eigenvalue, by inverse iteration with the adjugate, which cannot be singular.
  static Eigen::Vector3d least_eigenvector(const Eigen::Matrix3d& symmetric) {
    Eigen::Matrix3d power;
    power << symmetric.col(1).cross(symmetric.col(2)), symmetric.col(2).cross(symmetric.col(0)),
        symmetric.col(0).cross(symmetric.col(1));
    for (int squaring = 0; squaring < 4; ++squaring) {
      if (!(power.trace() > 1e-200)) return Eigen::Vector3d::UnitZ();
      power /= power.trace();
      power = power * power;
    }
    Eigen::Index largest = 0;
    power.diagonal().maxCoeff(&largest);
    return power.col(largest).normalized();
  }

  void turn_matches(const FramePair& pair, const Eigen::Vector3d& bias_rad_s) {
    const Eigen::Matrix3d turn = rotation_exp(pair.turn_rad - pair.duration_s * bias_rad_s).toRotationMatrix();
    rays_.clear();
    for (const BearingMatch& match : pair.matches) {
      const Eigen::Vector3d after = turn * match.after;
      rays_.push_back({match.before, after, match.before.cross(after), 0});
    }
  }

  Eigen::Vector3d weighted_direction() const {
    Eigen::Matrix3d scatter = Eigen::Matrix3d::Zero();
    for (const Ray& ray : rays_) scatter += ray.weight * ray.normal * ray.normal.transpose();
    return least_eigenvector(scatter);
  }

  /// Wrong matches have long normals, so none may count for more than a typical one.
  Eigen::Vector3d rough_direction() {
    scratch_.clear();
    for (const Ray& ray : rays_) scratch_.push_back(ray.normal.squaredNorm());
    const double typical = median(scratch_) + sigma_rad_ * sigma_rad_;
    for (Ray& ray : rays_) ray.weight = 1 / std::pow(typical + ray.normal.squaredNorm() / 4, 2);
    return weighted_direction();
  }

  /// The variance of `direction . normal` under the noise of both bearings.
  double variance(const Ray& ray, const Eigen::Vector3d& direction) const {
    const double along = std::pow(direction.dot(ray.before), 2) + std::pow(direction.dot(ray.after), 2);
    return sigma_rad_ * sigma_rad_ * (2.01 - along);
  }

  double error_sigmas(const Ray& ray, const Eigen::Vector3d& direction) const {
    return std::abs(direction.dot(ray.normal)) / std::sqrt(variance(ray, direction));
  }

  void refine_direction(Eigen::Vector3d& direction) {
    scratch_.clear();
    for (const Ray& ray : rays_) scratch_.push_back(error_sigmas(ray, direction));
    const double scale = 2 * std::max(1.0, kSigmaPerMedian * median(scratch_));
    for (Ray& ray : rays_) {
      const double weight = 1 / variance(ray, direction);
      ray.weight = weight * cauchy_weight(weight * std::pow(direction.dot(ray.normal), 2), scale);
    }
    direction = weighted_direction();
  }

  /// Adds one pair's normal equations for the bias, with its direction eliminated.
  void accumulate(const Eigen::Vector3d& direction, double duration_s, Eigen::Matrix3d& information,
                  Eigen::Vector3d& gradient) {
    Eigen::Matrix3d cross_term = Eigen::Matrix3d::Zero();
    Eigen::Matrix3d scatter = Eigen::Matrix3d::Identity();
    for (const Ray& ray : rays_) {
      const double error = direction.dot(ray.normal);
      const Eigen::Vector3d by_bias = duration_s * direction.cross(ray.before).cross(ray.after);
      const Eigen::Vector3d by_direction = ray.normal - error * direction;
      information += ray.weight * by_bias * by_bias.transpose();
      gradient += ray.weight * error * by_bias;
      cross_term += ray.weight * by_bias * by_direction.transpose();
      scatter += ray.weight * by_direction * by_direction.transpose();
      errors_.push_back(error_sigmas(ray, direction));
    }
    // The direction is at its optimum, so it takes nothing from the gradient.
    information -= cross_term * scatter.inverse() * cross_term.transpose();
  }

  double sigma_rad_;
  std::vector<Eigen::Vector3d> directions_;
  std::vector<Ray> rays_;
  std::vector<double> scratch_;
  std::vector<double> errors_;
};

}  // namespace rise::detail
