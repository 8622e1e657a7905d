#pragma once

/// @file
/// One explanation of a few seconds of motion, grown from a guess of the gyroscope's bias: first velocity, gravity and
/// scale with the rotations held, then a visual-inertial bundle adjustment.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/linalg/span.hpp"
#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/detail/start/start_settings.hpp"
#include "rise/vi/detail/start/start_structure.hpp"
#include "rise/vi/initial_state.hpp"

namespace rise::detail {

enum class MotionOutcome { kSolved, kTooFewTracks, kTooLittleParallax, kTooLittleAcceleration, kMisfit, kAmbiguous };

struct MotionResult {
  MotionOutcome outcome = MotionOutcome::kTooFewTracks;
  InitialState start{};  ///< At the first frame, if solved. The last one is at the origin.
  StateCovariance loose_covariance = StateCovariance::Zero();  ///< Little more than the priors of the biases.
  double scale_sigma = 0;                                      ///< As a share of the scale.
  double tilt_sigma_rad = 0;
  double misfit = 0;  ///< About 1 if the tracks are as good as the options say, and more with noise and outliers.
};

/// With fewer spare coordinates than this, a fit says little about whether it is right.
inline constexpr int kLeastStartRedundancy = 60;

class MotionHypothesis {
 public:
  /// `imu` covers `frames`, and `settings` and the samples outlive the object.
  MotionHypothesis(const std::vector<const BearingFrame*>& frames, Span<ImuSample> imu, const StartSettings& settings,
                   StartStructure structure, const Eigen::Vector3d& gyro_bias_rad_s)
      : imu_(imu),
        settings_(settings),
        structure_(std::move(structure)),
        matched_inverse_distance_(structure_.matched_inverse_distance()),
        states_(1) {
    // What the IMU alone gives from zero velocity, with its mean reading taken for gravity.
    states_[0].time_ns = frames.front()->time_ns;
    states_[0].gyro_bias_rad_s = gyro_bias_rad_s;
    states_[0].q_world_imu = level_rotation(propagate(states_[0], frames.back()->time_ns, imu, 0).v_world_imu);
    for (std::size_t frame = 1; frame < frames.size(); ++frame) {
      states_.push_back(propagate(states_.back(), frames[frame]->time_ns, imu, settings.gravity_m_s2));
    }
  }

  MotionOutcome solve() {
    if (const MotionOutcome outcome = fit_scale(); outcome != MotionOutcome::kSolved) return outcome;
    // A start has seconds of data and no second chance, so it counts more of the vibration than tracking does.
    constexpr double kVibrationShare = 0.6;
    ImuNoiseModel noise_model = settings_.imu_noise;
    noise_model.observe(imu_);
    const ImuNoise noise = noise_model.noise(kVibrationShare);
    for (std::size_t frame = 1; frame < states_.size(); ++frame) {
      links_.emplace_back(states_[frame - 1], states_[frame].time_ns, imu_, noise, settings_.gravity_m_s2);
    }
    return adjust(8);
  }

  /// Once solved.
  double cost() const { return cost_; }
  const ImuState& last_state() const { return states_.back(); }

  /// Once solved: drops the outliers, adjusts again, and gives the first state.
  MotionResult conclude() {
    const StartStructure::Fit first_fit = structure_.assess(camera_poses(states_));
    if (first_fit.inlier_share < kLeastInlierShare || first_fit.behind_share > kMostBehindShare) {
      return {MotionOutcome::kMisfit};
    }
    structure_.drop_outliers(camera_poses(states_));
    if (structure_.redundancy() < kLeastStartRedundancy) return {MotionOutcome::kTooFewTracks};
    if (const MotionOutcome outcome = adjust(4); outcome != MotionOutcome::kSolved) return {outcome};
    const StartStructure::Fit fit = structure_.assess(camera_poses(states_));
    const ImuState& last = states_.back();
    if (!is_converged_ || last.gyro_bias_rad_s.norm() > 3 * kGyroBiasSigmaRadS ||
        last.accel_bias_m_s2.norm() > 5 * kAccelBiasSigmaMS2) {
      return {MotionOutcome::kMisfit};
    }
    if (fit.parallax_sigmas < kLeastParallaxSigmas) return {MotionOutcome::kTooLittleParallax};
    MotionResult result = marginal(std::max(1.0, fit.error_sigmas));
    result.misfit = first_fit.error_sigmas / first_fit.inlier_share;
    return result;
  }

 private:
  using CameraPoses = std::vector<StartStructure::CameraPose>;
  static constexpr int kSize = StateIndex::kSize;
  static constexpr double kMostBehindShare = 0.1;
  static constexpr double kLeastParallaxSigmas = 8;
  static constexpr double kLeastInlierShare = 0.7;
  static constexpr StartStructure::TrackingLoss kFinalLoss{3, 0, 100};

  Eigen::Index count() const { return static_cast<Eigen::Index>(states_.size()); }
  double elapsed_s(std::size_t frame) const { return to_seconds(states_[frame].time_ns - states_[0].time_ns); }

  CameraPoses camera_poses(const std::vector<ImuState>& states) const {
    CameraPoses poses;
    for (const ImuState& state : states) {
      const Eigen::Matrix3d R_world_imu = state.q_world_imu.toRotationMatrix();
      const Eigen::Vector3d lever_arm = R_world_imu * settings_.T_imu_camera.translation();
      poses.push_back({R_world_imu * settings_.T_imu_camera.linear(), state.p_world_imu + lever_arm, lever_arm});
    }
    return poses;
  }

  /// In units of the scene's distance the camera is at `v t + a t^2 / 2 + s c(t)`, where c is its path in states_, v
  /// the velocity, a the error of gravity and s the inverse of the distance. That is linear in x = (v, a, s), and
  /// starting with all points at distance 1 needs no guess of the scale. If matches have given s, it is held.
  MotionOutcome fit_scale() {
    constexpr Eigen::Index kInverseScale = 6;
    const double first_guess = matched_inverse_distance_.value_or(0);
    CameraPoses poses = camera_poses(states_);
    Eigen::MatrixXd poses_by_x = Eigen::MatrixXd::Zero(6 * count(), 7);
    for (std::size_t frame = 0; frame < states_.size(); ++frame) {
      const double time_s = elapsed_s(frame);
      for (Eigen::Index axis = 0; axis < 3; ++axis) {
        const Eigen::Index row = 6 * static_cast<Eigen::Index>(frame) + axis;
        poses_by_x(row, axis) = time_s;
        poses_by_x(row, 3 + axis) = time_s * time_s / 2;
        poses_by_x(row, kInverseScale) = poses[frame].p_world_camera[axis];
      }
      poses[frame].p_world_camera *= first_guess;
    }
    Eigen::VectorXd x = first_guess * Eigen::VectorXd::Unit(7, kInverseScale);
    structure_.set_metre(first_guess);
    double inverse_scale_sigma = 0;
    // The points are let go, and the outliers shut out, step by step.
    for (const auto& [outlier_sigmas, spread] :
         {std::pair(100.0, 0.01), {30, 0.1}, {15, 0.5}, {8, 0.5}, {5, 0.5}, {5, 0.5}}) {
      const StartStructure::TrackingLoss loss{outlier_sigmas, 1, spread};
      structure_.fit_points(poses, loss);
      NormalEquations equations = structure_.reduce(poses, loss).in_terms_of(poses_by_x);
      const double unit = std::max(x[kInverseScale], 0.05);
      for (Eigen::Index axis = 0; axis < 3; ++axis) {
        equations.add_prior(axis, x[axis], 100);
        equations.add_prior(3 + axis, x[3 + axis], unit * (axis == 2 ? 0.1 : 1));
      }
      equations.add_prior(kInverseScale, x[kInverseScale] - first_guess, matched_inverse_distance_ ? 1e-6 : 100);
      const Cholesky<> factor(equations.information);
      if (!factor.is_positive_definite()) return MotionOutcome::kMisfit;
      x -= factor.solve(equations.gradient);
      inverse_scale_sigma = std::sqrt(factor.inverse_column(kInverseScale)[kInverseScale]);
      Eigen::VectorXd positions = Eigen::VectorXd::Zero(6 * count());
      for (Eigen::Index column = 0; column < x.size(); ++column) positions += x[column] * poses_by_x.col(column);
      for (std::size_t frame = 0; frame < states_.size(); ++frame) {
        poses[frame].p_world_camera = positions.segment<3>(6 * static_cast<Eigen::Index>(frame));
      }
    }
    if (!std::isfinite(structure_.fit_points(poses, {5, 1, 0.5}))) return MotionOutcome::kMisfit;
    const StartStructure::Fit fit = structure_.assess(poses);
    if (fit.inlier_share < kLeastInlierShare / 2) return MotionOutcome::kMisfit;
    if (fit.parallax_sigmas < kLeastParallaxSigmas) return MotionOutcome::kTooLittleParallax;
    if (x[kInverseScale] < 2 * inverse_scale_sigma) return MotionOutcome::kTooLittleAcceleration;
    structure_.scale(1 / x[kInverseScale]);
    structure_.set_metre(1);
    set_motion(x.head<3>() / x[kInverseScale], x.segment<3>(3) / x[kInverseScale]);
    return MotionOutcome::kSolved;
  }

  /// Gives states_ a first velocity, and levels them for an error in gravity.
  void set_motion(const Eigen::Vector3d& velocity, const Eigen::Vector3d& gravity_error) {
    const Eigen::Quaterniond level = level_rotation(Eigen::Vector3d(0, 0, settings_.gravity_m_s2) - gravity_error);
    for (std::size_t frame = 0; frame < states_.size(); ++frame) {
      const double time_s = elapsed_s(frame);
      ImuState& state = states_[frame];
      state.p_world_imu = level * (state.p_world_imu + time_s * (velocity + time_s / 2 * gravity_error));
      state.v_world_imu = level * (state.v_world_imu + velocity + time_s * gravity_error);
      state.q_world_imu = level * state.q_world_imu;
    }
  }

  /// Fits the points to `states`.
  /// @return The cost.
  double fit_points(const std::vector<ImuState>& states) {
    double sum = structure_.fit_points(camera_poses(states), kFinalLoss) +
                 (states[0].gyro_bias_rad_s / kGyroBiasSigmaRadS).squaredNorm() +
                 (states[0].accel_bias_m_s2 / kAccelBiasSigmaMS2).squaredNorm();
    for (std::size_t link = 0; link < links_.size(); ++link) {
      sum += links_[link].linearize(states[link], states[link + 1]).residual.squaredNorm();
    }
    return sum;
  }

  NormalEquations linearize() {
    NormalEquations equations(kSize * count());
    const NormalEquations visual = structure_.reduce(camera_poses(states_), kFinalLoss);
    for (Eigen::Index row = 0; row < count(); ++row) {
      equations.gradient.segment<6>(kSize * row) = visual.gradient.segment<6>(6 * row);
      for (Eigen::Index column = 0; column < count(); ++column) {
        equations.information.block<6, 6>(kSize * row, kSize * column) =
            visual.information.block<6, 6>(6 * row, 6 * column);
      }
    }
    for (std::size_t link = 0; link < links_.size(); ++link) {
      const Preintegration::Linearization inertial = links_[link].linearize(states_[link], states_[link + 1]);
      const Eigen::Index first = kSize * static_cast<Eigen::Index>(link);
      const auto H = [&inertial](int column) {
        return (column < kSize ? inertial.H_from : inertial.H_to).col(column % kSize);
      };
      for (int row = 0; row < 2 * kSize; ++row) {
        equations.gradient[first + row] -= H(row).dot(inertial.residual);
        for (int column = 0; column < 2 * kSize; ++column) {
          equations.information(first + row, first + column) += H(row).dot(H(column));
        }
      }
    }
    const Eigen::Index last = kSize * (count() - 1);
    for (Eigen::Index axis = 0; axis < 3; ++axis) {
      equations.add_prior(StateIndex::kGyroBias + axis, states_[0].gyro_bias_rad_s[axis], kGyroBiasSigmaRadS);
      equations.add_prior(StateIndex::kAccelBias + axis, states_[0].accel_bias_m_s2[axis], kAccelBiasSigmaMS2);
      equations.add_prior(last + StateIndex::kPosition + axis, 0, kFrameSigma);
    }
    equations.add_prior(last + StateIndex::kRotation + 2, 0, kFrameSigma);
    return equations;
  }

  std::vector<ImuState> moved_by(const Eigen::VectorXd& step) const {
    std::vector<ImuState> states = states_;
    Eigen::Index first = 0;
    for (ImuState& state : states) {
      state.p_world_imu += step.segment<3>(first + StateIndex::kPosition);
      state.q_world_imu =
          (rotation_exp(step.segment<3>(first + StateIndex::kRotation)) * state.q_world_imu).normalized();
      state.v_world_imu += step.segment<3>(first + StateIndex::kVelocity);
      state.gyro_bias_rad_s += step.segment<3>(first + StateIndex::kGyroBias);
      state.accel_bias_m_s2 += step.segment<3>(first + StateIndex::kAccelBias);
      first += kSize;
    }
    return states;
  }

  /// The gradient of the logarithm of the path's size, if the scene's size goes with it.
  Eigen::VectorXd scale_gradient() const {
    if (matched_inverse_distance_) return Eigen::VectorXd::Zero(kSize * count());
    Eigen::Vector3d centre = Eigen::Vector3d::Zero();
    for (const ImuState& state : states_) centre += state.p_world_imu / static_cast<double>(count());
    Eigen::VectorXd gradient = Eigen::VectorXd::Zero(kSize * count());
    for (std::size_t frame = 0; frame < states_.size(); ++frame) {
      gradient.segment<3>(kSize * static_cast<Eigen::Index>(frame)) = states_[frame].p_world_imu - centre;
    }
    return gradient / gradient.squaredNorm();
  }

  /// Takes as much of `step` as lowers the cost, if any does.
  bool descend(Eigen::VectorXd step) {
    constexpr double kLargestGrowth = 1;
    constexpr double kLargestShrinking = 0.5;
    const Eigen::VectorXd by_scale = scale_gradient();
    const double growth = by_scale.dot(step);
    step /= std::max({1.0, growth / kLargestGrowth, -growth / kLargestShrinking});
    const StartStructure before = structure_;
    for (int attempt = 0; attempt < 3; ++attempt, step /= 3) {
      std::vector<ImuState> states = moved_by(step);
      structure_.scale(1 + by_scale.dot(step));
      if (const double cost = fit_points(states); cost < cost_) {
        states_ = std::move(states);
        cost_ = cost;
        return true;
      }
      structure_ = before;
    }
    return false;
  }

  /// Gauss-Newton on all states.
  MotionOutcome adjust(int most_iterations) {
    cost_ = fit_points(states_);
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
      const NormalEquations equations = linearize();
      factor_.emplace(equations.information);
      if (!factor_->is_positive_definite()) return MotionOutcome::kTooLittleAcceleration;
      const Eigen::VectorXd step = -factor_->solve(equations.gradient);
      const double promised_fall = -step.dot(equations.gradient);
      is_converged_ = promised_fall < 5;
      if (!descend(step) || promised_fall < 1) break;
    }
    return std::isfinite(cost_) ? MotionOutcome::kSolved : MotionOutcome::kMisfit;
  }

  /// `inflation` multiplies the sigmas.
  MotionResult marginal(double inflation) const {
    // The estimator runs through the same data again, first held to this solution, and then under a prior so wide that
    // only a twenty-fifth of the data counts twice. Both are factors on the sigmas.
    constexpr double kTightening = 0.3;
    constexpr double kWidening = 5;
    constexpr double kLooseYawRad = 0.1;
    MotionResult result{MotionOutcome::kSolved, {states_.front()}};
    ImuState& first = result.start.state;
    first.p_world_imu -= states_.back().p_world_imu;
    const Eigen::VectorXd by_scale = scale_gradient();
    result.scale_sigma = inflation * std::sqrt(by_scale.dot(factor_->solve(by_scale)));
    StateCovariance& covariance = result.start.covariance;
    for (int column = 0; column < kSize; ++column)
      covariance.col(column) = factor_->inverse_column(column).head<kSize>();
    result.tilt_sigma_rad = std::sqrt(covariance.diagonal().segment<2>(StateIndex::kRotation).maxCoeff());

    // The biases' priors are not data, so they are taken out before the rest is widened.
    StateCovariance priors = StateCovariance::Zero();
    priors.diagonal().segment<3>(StateIndex::kGyroBias).setConstant(1 / (kGyroBiasSigmaRadS * kGyroBiasSigmaRadS));
    priors.diagonal().segment<3>(StateIndex::kAccelBias).setConstant(1 / (kAccelBiasSigmaMS2 * kAccelBiasSigmaMS2));
    // Position and yaw are left free, for the estimator to fix at the first pose that it reports.
    Eigen::Matrix<double, kSize, 1> yaw = Eigen::Matrix<double, kSize, 1>::Unit(kYawAxis);
    yaw.segment<3>(StateIndex::kVelocity) = yaw_derivative(first.v_world_imu);
    StateCovariance free_frame = kLooseYawRad * kLooseYawRad * yaw.lazyProduct(yaw.transpose());
    free_frame.diagonal().head<3>().array() += std::pow(0.1 + first.p_world_imu.norm() / kWidening, 2);
    const StateCovariance data = Cholesky<kSize>(covariance + free_frame).inverse() - priors;
    covariance = Cholesky<kSize>(data / (kTightening * kTightening) + priors).inverse() + free_frame;
    result.loose_covariance = Cholesky<kSize>(data / std::pow(kWidening * inflation, 2) + priors).inverse();
    return result;
  }

  Span<ImuSample> imu_;
  const StartSettings& settings_;
  StartStructure structure_;
  std::optional<double> matched_inverse_distance_;  ///< If several cameras give the scale.
  std::vector<ImuState> states_;
  std::vector<Preintegration> links_;
  double cost_ = 0;
  bool is_converged_ = false;
  std::optional<Cholesky<>> factor_;
};

}  // namespace rise::detail
