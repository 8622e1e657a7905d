#pragma once

/// @file
/// The IMU samples between two states, summed into one measurement of their relative motion.
///
/// With R, v and p those of the first state, g gravity and t the duration, the second state is
///
///     R dR,    v + g t + R dv,    p + v t + g t^2 / 2 + R dp.
///
/// The increments dp, dR and dv depend on the samples and the biases alone. Their errors are kept in the first state's
/// IMU frame, in the order of StateIndex, with `dR_true = exp(error) dR`.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>

#include "rise/error.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/linalg/span.hpp"
#include "rise/nonlinear/imu_types.hpp"

namespace rise::detail {

/// Reads sorted samples as a signal: linear between them, and constant before the first and after the last.
class ImuSignal {
 public:
  /// `samples` is not empty.
  ImuSignal(Span<ImuSample> samples, Nanoseconds start_ns)
      : samples_(samples),
        next_(std::upper_bound(samples.begin(), samples.end(), start_ns,
                               [](Nanoseconds time_ns, const ImuSample& sample) { return time_ns < sample.time_ns; })),
        current_(interpolate(start_ns)) {}

  const ImuSample& current() const { return current_; }

  /// Moves on to the next sample or to `end_ns`, whichever comes first, and through a gap in short steps.
  /// @return The time between the samples around the step. Outside the samples, twice the time to the nearest.
  double advance(Nanoseconds end_ns) {
    constexpr Nanoseconds kLongestStepNs = 25'000'000;
    const Nanoseconds start_ns = current_.time_ns;
    end_ns = std::min(end_ns, start_ns + kLongestStepNs);
    if (next_ == samples_.end()) {
      current_.time_ns = end_ns;
      return 2 * to_seconds(end_ns - samples_.back().time_ns);
    }
    const double spacing_s = next_ == samples_.begin() ? 2 * to_seconds(next_->time_ns - start_ns)
                                                       : to_seconds(next_->time_ns - (next_ - 1)->time_ns);
    current_ = next_->time_ns <= end_ns ? *next_++ : interpolate(end_ns);
    return spacing_s;
  }

 private:
  ImuSample interpolate(Nanoseconds time_ns) const {
    ImuSample sample = next_ == samples_.begin() ? *next_ : *(next_ - 1);
    if (next_ != samples_.begin() && next_ != samples_.end()) {
      const double fraction = to_seconds(time_ns - sample.time_ns) / to_seconds(next_->time_ns - sample.time_ns);
      sample.gyro_rad_s += fraction * (next_->gyro_rad_s - sample.gyro_rad_s);
      sample.accel_m_s2 += fraction * (next_->accel_m_s2 - sample.accel_m_s2);
    }
    sample.time_ns = time_ns;
    return sample;
  }

  Span<ImuSample> samples_;
  const ImuSample* next_;  // The first sample after current_.
  ImuSample current_;
};

/// The turn between two samples under a rate that changes linearly, with the coning term.
inline Eigen::Quaterniond turn_between(const ImuSample& first, const ImuSample& second,
                                       const Eigen::Vector3d& gyro_bias_rad_s) {
  const double step_s = to_seconds(second.time_ns - first.time_ns);
  const Eigen::Vector3d before = step_s * (first.gyro_rad_s - gyro_bias_rad_s);
  const Eigen::Vector3d after = step_s * (second.gyro_rad_s - gyro_bias_rad_s);
  return rotation_exp((before + after) / 2 + before.cross(after) / 12);
}

/// The state at `end_ns` by the rule of Preintegration, at a fraction of its cost since no errors are carried along.
inline ImuState propagate(ImuState state, Nanoseconds end_ns, Span<ImuSample> samples, double gravity_m_s2) {
  const Eigen::Vector3d gravity(0, 0, -gravity_m_s2);
  for (ImuSignal signal(samples, state.time_ns); state.time_ns < end_ns; state.time_ns = signal.current().time_ns) {
    const ImuSample first = signal.current();
    signal.advance(end_ns);
    const ImuSample& second = signal.current();
    const double step_s = to_seconds(second.time_ns - first.time_ns);
    const Eigen::Vector3d before = state.q_world_imu * (first.accel_m_s2 - state.accel_bias_m_s2) + gravity;
    state.q_world_imu *= turn_between(first, second, state.gyro_bias_rad_s);
    const Eigen::Vector3d after = state.q_world_imu * (second.accel_m_s2 - state.accel_bias_m_s2) + gravity;
    state.p_world_imu += step_s * (state.v_world_imu + step_s / 6 * (2 * before + after));
    state.v_world_imu += step_s / 2 * (before + after);
  }
  state.q_world_imu.normalize();
  return state;
}

/// The same, to a time that may also lie before that of `state`.
inline ImuState carry_to(const ImuState& state, Nanoseconds time_ns, Span<ImuSample> samples, double gravity_m_s2) {
  if (time_ns >= state.time_ns) return propagate(state, time_ns, samples, gravity_m_s2);
  ImuState earlier = state;
  earlier.time_ns = time_ns;
  earlier.q_world_imu.setIdentity();
  earlier.p_world_imu = earlier.v_world_imu = Eigen::Vector3d::Zero();
  const ImuState increments = propagate(earlier, state.time_ns, samples, 0);
  const double duration_s = to_seconds(state.time_ns - time_ns);
  const Eigen::Vector3d fall_m_s(0, 0, -gravity_m_s2 * duration_s);
  earlier.q_world_imu = state.q_world_imu * increments.q_world_imu.conjugate();
  earlier.v_world_imu = state.v_world_imu - fall_m_s - earlier.q_world_imu * increments.v_world_imu;
  earlier.p_world_imu = state.p_world_imu - duration_s * (earlier.v_world_imu + fall_m_s / 2) -
                        earlier.q_world_imu * increments.p_world_imu;
  return earlier;
}

/// The measurement between two states. It allocates nothing.
class Preintegration {
 public:
  using Matrix = Eigen::Matrix<double, StateIndex::kSize, StateIndex::kSize>;
  using Vector = Eigen::Matrix<double, StateIndex::kSize, 1>;

  using Readings = Eigen::Matrix<double, 6, 1>;  ///< The gyroscope's, then the accelerometer's.

  /// Whitened: the cost is `|H_from e_from + H_to e_to - residual|^2`, with errors as in StateIndex.
  struct Linearization {
    Matrix H_from;
    Matrix H_to;
    /// By an offset of the gyroscope's and the accelerometer's readings over this interval alone.
    Eigen::Matrix<double, StateIndex::kSize, 6> H_offset;
    /// The noise belongs to the raw readings, so a relative error of their scale also scales the mismatch.
    Eigen::Matrix<double, StateIndex::kSize, 6> by_scale_of_noise;
    Vector residual;
  };

  /// How far the path between two known poses may stray from the integrated one, on each axis.
  struct Stray {
    double rotation_variance = 0;
    double position_variance = 0;
  };

  Preintegration() = default;

  /// Integrates sorted `samples` from `from.time_ns` to `end_ns`, with the biases of `from`. `position_slack_m` is
  /// more noise on the step in position.
  Preintegration(const ImuState& from, Nanoseconds end_ns, Span<ImuSample> samples, const ImuNoise& noise,
                 double gravity_m_s2, double position_slack_m = 0)
      : end_ns_(end_ns),
        duration_s_(to_seconds(end_ns - from.time_ns)),
        gravity_(0, 0, -gravity_m_s2),
        gyro_bias_(from.gyro_bias_rad_s),
        accel_bias_(from.accel_bias_m_s2) {
    if (samples.empty() || end_ns < from.time_ns) {
      throw InputError("IMU integration needs at least one sample, and an end that is not before its start");
    }
    Matrix covariance = Matrix::Zero();
    for (ImuSignal signal(samples, from.time_ns); signal.current().time_ns < end_ns;) {
      const ImuSample first = signal.current();
      const double spacing_s = signal.advance(end_ns);
      const Transition transition = integrate(first, signal.current());
      transition.apply_to_rows_of(by_biases_);
      // Half of the biases' walk comes before the step and half after it, which is right to second order.
      add_bias_walk(noise, transition.step_s / 2, covariance);
      transition.apply_to_rows_of(covariance);
      covariance.transposeInPlace();
      transition.apply_to_rows_of(covariance);
      add_bias_walk(noise, transition.step_s / 2, covariance);
      add_white_noise(
          unseen_motion(first.gyro_rad_s - signal.current().gyro_rad_s, transition.step_s, spacing_s,
                        kAngularAccelerationRadS2) +
              noise.gyro_density * noise.gyro_density,
          unseen_motion(first.accel_m_s2 - signal.current().accel_m_s2, transition.step_s, spacing_s, kJerkMS3) +
              noise.accel_density * noise.accel_density,
          transition.step_s, covariance);
    }
    if (end_ns == from.time_ns) {  // Keeps the weights finite.
      add_bias_walk(noise, 1e-6, covariance);
      add_white_noise(noise.gyro_density * noise.gyro_density, noise.accel_density * noise.accel_density, 1e-6,
                      covariance);
    }
    // Held at both ends, a random walk has a quarter of its variance in the middle, and its integral a sixteenth.
    midway_ = {covariance.diagonal().segment<3>(kR).mean() / 4, covariance.diagonal().segment<3>(kP).mean() / 16};
    covariance.diagonal().segment<3>(kP).array() += position_slack_m * position_slack_m;
    increments_.rotation.normalize();
    whitening_ = Cholesky<StateIndex::kSize>(covariance).whitening();
  }

  const Readings& mean_readings() const { return mean_readings_; }
  const Stray& midway() const { return midway_; }
  const Eigen::Vector3d& gravity() const { return gravity_; }

  /// The state at the end. First-order in the difference between the biases of `from` and those integrated with.
  ImuState predict(const ImuState& from) const {
    const Increments increments = corrected(bias_correction(from));
    ImuState to = from;
    to.time_ns = end_ns_;
    to.p_world_imu +=
        duration_s_ * (from.v_world_imu + duration_s_ / 2 * gravity_) + from.q_world_imu * increments.position;
    to.v_world_imu += duration_s_ * gravity_ + from.q_world_imu * increments.velocity;
    to.q_world_imu = (from.q_world_imu * increments.rotation).normalized();
    return to;
  }

  /// The mismatch is expressed in the IMU frame of `from` and differentiated exactly, so a common shift or yaw of the
  /// two states is in the null space wherever they are.
  Linearization linearize(const ImuState& from, const ImuState& to) const {
    const Vector correction = bias_correction(from);
    const Increments increments = corrected(correction);
    const Eigen::Matrix3d R_imu_world = from.q_world_imu.conjugate().toRotationMatrix();
    const Eigen::Vector3d moved =
        to.p_world_imu - from.p_world_imu - duration_s_ * (from.v_world_imu + duration_s_ / 2 * gravity_);
    const Eigen::Vector3d gained = to.v_world_imu - from.v_world_imu - duration_s_ * gravity_;
    const Eigen::Vector3d turned =
        rotation_log(from.q_world_imu.conjugate() * to.q_world_imu * increments.rotation.conjugate());
    Vector mismatch;
    mismatch << R_imu_world * moved - increments.position, turned, R_imu_world * gained - increments.velocity,
        to.gyro_bias_rad_s - from.gyro_bias_rad_s, to.accel_bias_m_s2 - from.accel_bias_m_s2;

    const Eigen::Matrix3d by_turn = inverse_left_jacobian(turned);
    Linearization result;
    Matrix& H_to = result.H_to;
    H_to.middleCols<3>(kP) = whitening_.middleCols<3>(kP).lazyProduct(R_imu_world);
    H_to.middleCols<3>(kR) = whitening_.middleCols<3>(kR).lazyProduct(Eigen::Matrix3d(by_turn * R_imu_world));
    H_to.middleCols<3>(kV) = whitening_.middleCols<3>(kV).lazyProduct(R_imu_world);
    H_to.rightCols<6>() = whitening_.rightCols<6>();

    Eigen::Matrix<double, StateIndex::kSize, 6> by_biases = by_biases_.transpose();
    by_biases.middleRows<3>(kR) =
        by_turn.transpose() * left_jacobian(correction.segment<3>(kR)) * by_biases.middleRows<3>(kR);
    Matrix& H_from = result.H_from;
    H_from = -H_to;
    H_from.middleCols<3>(kR) +=
        H_to.middleCols<3>(kP).lazyProduct(skew(moved)) + H_to.middleCols<3>(kV).lazyProduct(skew(gained));
    H_from.middleCols<3>(kV) -= duration_s_ * H_to.middleCols<3>(kP);
    H_from.rightCols<6>() = -whitening_.lazyProduct(by_biases);
    result.by_scale_of_noise.setZero();
    for (int axis = 0; axis < 3; ++axis) {
      result.by_scale_of_noise.col(axis) = whitening_.col(kR + axis) * mismatch[kR + axis];
      result.by_scale_of_noise.col(3 + axis) =
          whitening_.col(kP + axis) * mismatch[kP + axis] + whitening_.col(kV + axis) * mismatch[kV + axis];
    }
    result.H_offset = H_from.rightCols<6>() + H_to.rightCols<6>();
    result.residual = -whitening_.lazyProduct(mismatch);
    return result;
  }

 private:
  static constexpr int kP = StateIndex::kPosition;
  static constexpr int kR = StateIndex::kRotation;
  static constexpr int kV = StateIndex::kVelocity;
  static constexpr int kGyro = StateIndex::kGyroBias;
  static constexpr int kAccel = StateIndex::kAccelBias;
  static constexpr double kAngularAccelerationRadS2 = 0.7;  // Of an agile rig, on average over a gap.
  static constexpr double kJerkMS3 = 5;

  struct Increments {
    Eigen::Vector3d position = Eigen::Vector3d::Zero();
    Eigen::Quaterniond rotation = Eigen::Quaterniond::Identity();
    Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  };

  /// How one step carries errors forward: the derivative of integrate(). Its members are transposed.
  struct Transition {
    double step_s;
    Eigen::Matrix3d force_by_rotation[2];  // At the start and at the end of the step.
    Eigen::Matrix3d imu_rotation[2];

    /// Each row of `errors` is an error vector, so that the work runs down contiguous columns.
    template <int Rows>
    void apply_to_rows_of(Eigen::Matrix<double, Rows, StateIndex::kSize>& errors) const {
      using Block = Eigen::Matrix<double, Rows, 3>;
      const auto force_error = [&](int end) -> Block {
        return errors.template middleCols<3>(kR).lazyProduct(force_by_rotation[end]) -
               errors.template middleCols<3>(kAccel).lazyProduct(imu_rotation[end]);
      };
      const Block before = force_error(0);
      const Eigen::Matrix3d by_gyro_bias = step_s / 2 * (imu_rotation[0] + imu_rotation[1]);
      errors.template middleCols<3>(kR) -= errors.template middleCols<3>(kGyro).lazyProduct(by_gyro_bias);
      const Block after = force_error(1);
      errors.template middleCols<3>(kP) +=
          step_s * (errors.template middleCols<3>(kV) + step_s / 6 * (2 * before + after));
      errors.template middleCols<3>(kV) += step_s / 2 * (before + after);
    }
  };

  /// The force is taken as linear in the fixed frame, where gravity is constant, and not in the turning one.
  Transition integrate(const ImuSample& first, const ImuSample& second) {
    const double step_s = to_seconds(second.time_ns - first.time_ns);
    mean_readings_.head<3>() += step_s / duration_s_ * (first.gyro_rad_s + second.gyro_rad_s) / 2;
    mean_readings_.tail<3>() += step_s / duration_s_ * (first.accel_m_s2 + second.accel_m_s2) / 2;
    const Eigen::Matrix3d R_before = increments_.rotation.toRotationMatrix();
    increments_.rotation *= turn_between(first, second, gyro_bias_);
    const Eigen::Matrix3d R_after = increments_.rotation.toRotationMatrix();
    const Eigen::Vector3d before = R_before * (first.accel_m_s2 - accel_bias_);
    const Eigen::Vector3d after = R_after * (second.accel_m_s2 - accel_bias_);
    increments_.position += step_s * (increments_.velocity + step_s / 6 * (2 * before + after));
    increments_.velocity += step_s / 2 * (before + after);
    return {step_s, {skew(before), skew(after)}, {R_before.transpose(), R_after.transpose()}};
  }

  static void add_bias_walk(const ImuNoise& noise, double step_s, Matrix& covariance) {
    covariance.diagonal().segment<3>(kGyro).array() += noise.gyro_random_walk * noise.gyro_random_walk * step_s;
    covariance.diagonal().segment<3>(kAccel).array() += noise.accel_random_walk * noise.accel_random_walk * step_s;
  }

  /// The squared noise density that stands for what a signal does between samples `spacing_s` apart.
  /// The trapezoid rule errs by `spacing^2 / 12` times the change of the signal's slope, which lasts a fraction of a
  /// second. In a gap the slope is unknown, and the signal strays by about what `agile_slope` changes it in that time.
  /// A constant error e over a time t has the effect of white noise of density e sqrt(t).
  static double unseen_motion(const Eigen::Vector3d& change, double step_s, double spacing_s, double agile_slope) {
    constexpr double kSlopeLastsS = 0.25;
    constexpr double kLongestRegularSpacingS = 0.025;
    const double regular_s = std::min(spacing_s, kLongestRegularSpacingS);
    const double rule_error = regular_s * regular_s / 12 * change.norm() / step_s;
    const double stray = agile_slope * std::min(spacing_s - regular_s, 1.0);
    return rule_error * rule_error / kSlopeLastsS + stray * stray * spacing_s;
  }

  /// Takes squared densities. The noise is integrated within the step, so that even one step has full rank.
  static void add_white_noise(double gyro, double accel, double step_s, Matrix& covariance) {
    for (int axis = 0; axis < 3; ++axis) {
      covariance(kR + axis, kR + axis) += gyro * step_s;
      covariance(kV + axis, kV + axis) += accel * step_s;
      covariance(kP + axis, kV + axis) += accel * step_s * step_s / 2;
      covariance(kV + axis, kP + axis) += accel * step_s * step_s / 2;
      covariance(kP + axis, kP + axis) += accel * step_s * step_s * step_s / 3;
    }
  }

  Vector bias_correction(const ImuState& from) const {
    Eigen::Matrix<double, 6, 1> change;
    change << from.gyro_bias_rad_s - gyro_bias_, from.accel_bias_m_s2 - accel_bias_;
    return by_biases_.transpose().lazyProduct(change);
  }

  Increments corrected(const Vector& correction) const {
    return {increments_.position + correction.segment<3>(kP),
            rotation_exp(correction.segment<3>(kR)) * increments_.rotation,
            increments_.velocity + correction.segment<3>(kV)};
  }

  Stray midway_;
  Nanoseconds end_ns_ = 0;
  double duration_s_ = 0;
  Eigen::Vector3d gravity_ = Eigen::Vector3d::Zero();
  Eigen::Vector3d gyro_bias_ = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_bias_ = Eigen::Vector3d::Zero();
  Readings mean_readings_ = Readings::Zero();
  Increments increments_;
  /// Row i is the derivative of the increments and the final biases by the i-th initial bias.
  Eigen::Matrix<double, 6, StateIndex::kSize> by_biases_ = Matrix::Identity().bottomRows<6>();
  Matrix whitening_ = Matrix::Identity();
};

}  // namespace rise::detail
