#pragma once

/// @file
/// A linear Gaussian SLAM problem for prototyping and measuring estimators. It needs only the sensor-free layers.
///
/// @code
/// rise::sim::LinearWorld world;
/// rise::RiseEstimator<double> estimator;
/// while (world.steps() < 500) {
///   const rise::Measurement<double> z = world.step(estimator, rise::sim::NewStates::kOnTop);
///   estimator.update(z, rise::Partition::first(20));
/// }
/// @endcode

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <type_traits>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/sim/random.hpp"

namespace rise::sim {

/// The size and the noises of a LinearWorld.
struct LinearWorldOptions {
  int steps_per_lap = 200;             ///< Also the number of landmarks.
  int sightings_per_step = 4;          ///< Observations. Also the number of steps that a landmark stays in view.
  double step_s = 0.1;                 ///< The body moves at 1 m/s.
  double acceleration_density = 0.02;  ///< Of the accelerometer's noise, in m/s^2/sqrt(Hz).
  double sighting_sigma_m = 0.05;      ///< Of each axis of an observation.
  std::uint64_t seed = 0;              ///< Of all noise.

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    using rise::detail::require_that;
    const auto is_positive = [](double value) { return value > 0 && std::isfinite(value); };
    require_that(sightings_per_step >= 1, "sightings_per_step", sightings_per_step, "at least 1");
    require_that(steps_per_lap > sightings_per_step, "steps_per_lap", steps_per_lap, "above sightings_per_step");
    require_that(is_positive(step_s), "step_s", step_s, "positive");
    require_that(is_positive(acceleration_density), "acceleration_density", acceleration_density, "positive");
    require_that(is_positive(sighting_sigma_m), "sighting_sigma_m", sighting_sigma_m, "positive");
  }
};

/// Where a step puts its new states.
enum class NewStates {
  kAtBottom,  ///< Chronological order.
  kOnTop,     ///< Reverse order.
};

/// A body drives laps of a circle. Its *poses* are position and velocity, tied together by an accelerometer; its
/// attitude is known. At each step it measures where the last few landmarks lie relative to it. Each step of the first
/// lap brings one new landmark, and each step of a later lap closes a loop.
///
/// All nominal values are zero, so an estimator's delta() is its estimate. As nothing is linearized, a consistent
/// estimator's covariance is exactly that of its error.
class LinearWorld {
 public:
  /// Starts before the first step.
  explicit LinearWorld(const LinearWorldOptions& options = {}) : options_(options), random_(options.seed) {
    options.validate();
  }

  /// The number of steps taken.
  int steps() const { return steps_; }

  /// The key of a step's pose, a block of 6.
  static Key pose(int step) { return 2 * static_cast<Key>(step); }

  /// The key of the landmark that comes into view at a step, a block of 3.
  Key landmark(int step) const { return 2 * static_cast<Key>(step % options_.steps_per_lap) + 1; }

  /// The pose of the last step.
  Key newest_pose() const { return pose(steps_ - 1); }

  /// Adds the next step's states to any estimator, and returns its whitened measurements for you to update with.
  template <typename AnyEstimator>
  Measurement<typename AnyEstimator::Vector::Scalar> step(AnyEstimator& estimator, NewStates place) {
    const auto add = [&](Key key, int dimension) {
      place == NewStates::kOnTop ? estimator.prepend(key, dimension) : estimator.append(key, dimension);
    };
    if (steps_ < options_.steps_per_lap) add(landmark(steps_), 3);
    add(pose(steps_), 6);

    Measurement<typename AnyEstimator::Vector::Scalar> z;
    const auto measure = [&](Key key, const auto& H, Key other, const auto& H_other) {
      constexpr int kRows = std::decay_t<decltype(H)>::RowsAtCompileTime;
      const Eigen::Matrix<double, kRows, 1> expected = H * error(estimator, key) + H_other * error(estimator, other);
      z.add_rows(random_.normal_vector<kRows>() - expected).add(key, H).add(other, H_other);
    };
    if (steps_ == 0) {
      measure(pose(0), Matrix6(Matrix6::Identity() / kStartSigma), pose(0), Matrix6(Matrix6::Zero()));
    } else {
      Matrix6 transition = Matrix6::Identity();
      transition.topRightCorner<3, 3>().diagonal().setConstant(options_.step_s);
      measure(pose(steps_), motion_weight(), pose(steps_ - 1), Matrix6(-motion_weight() * transition));
    }
    const Eigen::Matrix3d H_landmark = Eigen::Matrix3d::Identity() / options_.sighting_sigma_m;
    const Eigen::Matrix<double, 3, 6> H_pose = -Eigen::Matrix<double, 3, 6>::Identity() / options_.sighting_sigma_m;
    for (int seen = std::max(0, steps_ + 1 - options_.sightings_per_step); seen <= steps_; ++seen) {
      measure(landmark(seen), H_landmark, pose(steps_), H_pose);
    }
    ++steps_;
    return z;
  }

  /// The true value of a pose or a landmark.
  Eigen::VectorXd truth(Key key) const {
    constexpr double kFullTurn = 6.283185307179586;
    const Key step = key / 2;
    const double radius = options_.steps_per_lap * options_.step_s / kFullTurn;
    const double angle = kFullTurn * static_cast<double>(step) / options_.steps_per_lap;
    const double cosine = std::cos(angle);
    const double sine = std::sin(angle);
    if (key % 2 == 1) return Eigen::Vector3d((radius + 2) * sine, radius - (radius + 2) * cosine, 1);
    return Eigen::Matrix<double, 6, 1>(radius * sine, radius * (1 - cosine), 0, cosine, sine, 0);
  }

  /// An estimate less the truth.
  template <typename AnyEstimator>
  Eigen::VectorXd error(const AnyEstimator& estimator, Key key) const {
    return estimator.delta(key).template cast<double>() - truth(key);
  }

 private:
  using Matrix6 = Eigen::Matrix<double, 6, 6>;

  static constexpr double kStartSigma = 1e-3;

  /// Whitens the noise that white acceleration leaves in position and velocity over one step.
  Matrix6 motion_weight() const {
    const double velocity_weight = 1 / (options_.acceleration_density * std::sqrt(options_.step_s));
    const double position_weight = velocity_weight * std::sqrt(12.0) / options_.step_s;
    Matrix6 weight = Matrix6::Zero();
    weight.topLeftCorner<3, 3>().diagonal().setConstant(position_weight);
    weight.topRightCorner<3, 3>().diagonal().setConstant(-position_weight * options_.step_s / 2);
    weight.bottomRightCorner<3, 3>().diagonal().setConstant(velocity_weight);
    return weight;
  }

  LinearWorldOptions options_;
  Random random_;
  int steps_ = 0;
};

}  // namespace rise::sim
