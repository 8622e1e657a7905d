#pragma once

/// @file
/// The measurements that involve no point: the priors, the IMU and standing still. Their rotation columns are taken at
/// the FEJ points, for the reason given in observation_model.hpp.

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/measurement.hpp"
#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/detail/input/clipping.hpp"
#include "rise/vi/detail/models/observation_model.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/detail/update/map_records.hpp"
#include "rise/vi/initial_state.hpp"

namespace rise::detail {

/// An IMU state in the factor.
struct ImuNode {
  ImuKeys keys;
  ImuState nominal;
  ImuState estimate;
  Eigen::Vector3d p_world_fej = nominal.p_world_imu;
  Eigen::Vector3d v_world_fej = nominal.v_world_imu;
  Eigen::Quaterniond q_world_fej = nominal.q_world_imu;
};

inline ImuNode keyframe_node(const MapRecords& records, std::size_t index, const double* pose_delta,
                             const double* motion_delta) {
  const KeyframeRecord& keyframe = records.keyframes[index];
  return {keyframe_keys(index), keyframe.nominal, corrected(keyframe.nominal, pose_delta, motion_delta),
          keyframe.p_world_fej()};
}

template <typename Scalar>
void add_state_jacobian(Measurement<Scalar>& z, const ImuKeys& keys, const Preintegration::Matrix& H) {
  z.add(keys.pose, H.leftCols<kPoseSize>()).add(keys.motion, H.rightCols<kMotionSize>());
}

/// The priors of the first state and of the rig, with their means at the nominal values.
template <typename Scalar>
void add_priors(Measurement<Scalar>& z, const ImuKeys& keys, const StateCovariance& covariance, const Rig& rig,
                const RigVector& rig_sigmas) {
  const Preintegration::Matrix whitening = Cholesky<StateIndex::kSize>(covariance).whitening();
  z.add_rows(Preintegration::Vector::Zero());
  add_state_jacobian(z, keys, whitening);
  if (!rig.is_state()) return;
  z.add_rows(RigVector::Zero(rig.size())).add(rig.key(), Eigen::MatrixXd(rig_sigmas.cwiseInverse().asDiagonal()));
}

/// `pose_delta` is the correction at which the residual is taken.
template <typename Scalar>
void add_anchor_rows(Measurement<Scalar>& z, const FrameAnchor& anchor, const double* pose_delta) {
  Eigen::Matrix<double, 4, kPoseSize> H = Eigen::Matrix<double, 4, kPoseSize>::Zero();
  H(0, 0) = H(1, 1) = H(2, 2) = H(3, kYawAxis) = 1 / kFrameSigma;
  const Eigen::Vector4d present(pose_delta[0], pose_delta[1], pose_delta[2], pose_delta[kYawAxis]);
  z.add_rows((anchor.delta - present) / kFrameSigma).add(pose_key(anchor.keyframe), H);
}

/// The IMU's mean readings without their noise: they follow the measured ones with some backlash.
///
/// An error of scale acts as an offset in proportion to the readings. If those had their noise in them, a smaller scale
/// would always fit better, for it shrinks the noise, and in steady motion nothing would hold against that.
class SteadyReadings {
 public:
  const Preintegration::Readings& follow(const Preintegration& motion, const ImuNoise& noise, double duration_s) {
    constexpr double kBacklashSigmas = 3;
    Preintegration::Readings play;
    play << Eigen::Vector3d::Constant(noise.gyro_density), Eigen::Vector3d::Constant(noise.accel_density);
    play *= kBacklashSigmas / std::sqrt(duration_s);
    const Preintegration::Readings& measured = motion.mean_readings();
    held_ = held_.value_or(measured).cwiseMax(measured - play).cwiseMin(measured + play);
    return *held_;
  }

 private:
  std::optional<Preintegration::Readings> held_;
};

/// `motion` integrates samples that are corrected by the rig's present estimate, and `readings` are its mean readings,
/// or better their steady part.
template <typename Scalar>
void add_imu_rows(Measurement<Scalar>& z, const Preintegration& motion, const ImuNode& from, const ImuNode& to,
                  const Rig& rig, const Preintegration::Readings& readings) {
  Preintegration::Linearization rows = motion.linearize(from.estimate, to.estimate);
  z.add_rows(rows.residual);
  // No row sees a shift that both FEJ points have in common.
  const Eigen::Vector3d common = to.estimate.p_world_imu - to.p_world_fej;
  for (const auto& [node, H] : {std::pair(&from, &rows.H_from), std::pair(&to, &rows.H_to)}) {
    const ImuState& estimate = node->estimate;
    // A tilt by w hides behind the accelerometer bias `R^T (w x g)`, so that has an FEJ point too.
    const Eigen::Matrix3d turned = estimate.q_world_imu.toRotationMatrix() - node->q_world_fej.toRotationMatrix();
    const Eigen::Matrix3d bias_by_tilt = turned.transpose() * skew(motion.gravity());
    H->template middleCols<3>(StateIndex::kRotation) +=
        H->template middleCols<3>(StateIndex::kPosition)
            .lazyProduct(skew(node->p_world_fej + common - estimate.p_world_imu)) +
        H->template middleCols<3>(StateIndex::kVelocity).lazyProduct(skew(node->v_world_fej - estimate.v_world_imu)) +
        H->template middleCols<3>(StateIndex::kAccelBias).lazyProduct(bias_by_tilt);
    add_state_jacobian(z, node->keys, *H);
  }
  if (!rig.is_state()) return;
  const Eigen::Matrix<double, StateIndex::kSize, 6> by_scale =
      rows.H_offset * readings.asDiagonal() + rows.by_scale_of_noise;
  const auto entry = [&by_scale](Eigen::Index row, Eigen::Index axis) {
    return axis < RigIndex::kGyroScale || axis >= RigIndex::kCommonSize ? 0
                                                                        : by_scale(row, axis - RigIndex::kGyroScale);
  };
  z.add(rig.key(), Eigen::MatrixXd::NullaryExpr(StateIndex::kSize, rig.size(), entry));
}

/// Makes IMU rows from the first `sample_count` logged samples.
class LoggedImu {
 public:
  LoggedImu(const MapRecords& records, std::size_t sample_count, const Rig& rig, double gravity_m_s2)
      : records_(records),
        sample_count_(sample_count),
        rig_(rig),
        correction_(rig.imu_intrinsics()),
        gravity_m_s2_(gravity_m_s2) {}

  /// `keyframe` is that of `from` or of `to`.
  template <typename Scalar>
  void add_rows(Measurement<Scalar>& z, std::size_t keyframe, const ImuNode& from, const ImuNode& to,
                const ImuNoise& noise, double position_slack_m) {
    const Nanoseconds end_ns = to.nominal.time_ns;
    records_.samples_between(keyframe, from.nominal.time_ns, end_ns, sample_count_, samples_);
    const ImuNoise raised = with_clipping(noise, samples_, to_seconds(end_ns - from.nominal.time_ns));
    correction_.apply(samples_, samples_);
    const Preintegration motion(from.estimate, end_ns, samples_, raised, gravity_m_s2_, position_slack_m);
    add_imu_rows(z, motion, from, to, rig_, motion.mean_readings());
  }

 private:
  const MapRecords& records_;
  std::size_t sample_count_;
  const Rig& rig_;
  ImuCorrection correction_;
  double gravity_m_s2_;
  std::vector<ImuSample> samples_;
};

/// The prior of a gap's placement, whose correction is `placement`.
template <typename Scalar>
void add_placement_rows(Measurement<Scalar>& z, const Gap& gap, const Eigen::Vector4d& placement) {
  Eigen::Vector4d weights = Eigen::Vector4d::Constant(1 / gap.position_sigma_m);
  weights[3] = 1 / gap.yaw_sigma_rad;
  z.add_rows(-weights.cwiseProduct(placement)).add(gap.placement_key(), Eigen::Matrix4d(weights.asDiagonal()));
}

/// The gap's step, turn and change of biases.
template <typename Scalar>
void add_gap_rows(Measurement<Scalar>& z, const Gap& gap, const ImuNode& first, const ImuNode& last,
                  const Eigen::Vector4d& placement) {
  constexpr double kTieWeight = 1e3;  // In 1/m and 1/rad.
  using Vector = Preintegration::Vector;
  using Matrix = Preintegration::Matrix;
  constexpr int kP = StateIndex::kPosition;
  constexpr int kR = StateIndex::kRotation;
  const ImuState& from = first.estimate;
  const ImuState& to = last.estimate;
  const Eigen::Quaterniond yaw_error =
      rotation_exp({0, 0, placement[3]}) * yaw_part(from.q_world_imu * gap.q_first_last * to.q_world_imu.conjugate());
  const Eigen::Vector3d step_m = from.q_world_imu * gap.step_m + placement.head<3>();
  Vector residual;
  residual << from.p_world_imu + step_m - to.p_world_imu, rotation_log(yaw_error), Eigen::Vector3d::Zero(),
      from.gyro_bias_rad_s - to.gyro_bias_rad_s, from.accel_bias_m_s2 - to.accel_bias_m_s2;
  Vector weights;
  weights << Eigen::Vector3d::Constant(kTieWeight), 0, 0, kTieWeight, Eigen::Vector3d::Zero(),
      Eigen::Vector3d::Constant(1 / gap.gyro_bias_sigma_rad_s),
      Eigen::Vector3d::Constant(1 / gap.accel_bias_sigma_m_s2);
  const Matrix H_last = weights.asDiagonal();
  Matrix H_first = -H_last;
  H_first.block<3, 3>(kP, kR) = kTieWeight * skew(last.p_world_fej - first.p_world_fej);
  Eigen::Matrix<double, StateIndex::kSize, kPlacementSize> H_placement;
  H_placement << -H_last.leftCols<3>(), -H_last.col(kYawAxis);
  z.add_rows(weights.cwiseProduct(residual)).add(gap.placement_key(), H_placement);
  add_state_jacobian(z, first.keys, H_first);
  add_state_jacobian(z, last.keys, H_last);
}

/// The new start's tilt, velocity and biases. It is compared in its own heading, and position and yaw get no weight.
template <typename Scalar>
void add_new_start_rows(Measurement<Scalar>& z, const Gap& gap, const ImuNode& last) {
  using Vector = Preintegration::Vector;
  using Matrix = Preintegration::Matrix;
  constexpr int kP = StateIndex::kPosition;
  constexpr int kR = StateIndex::kRotation;
  constexpr int kV = StateIndex::kVelocity;
  const ImuState& to = last.estimate;
  const ImuState& start = last.nominal;
  const Eigen::Quaterniond turn_back = yaw_part(start.q_world_imu * to.q_world_imu.conjugate());
  Vector residual;
  residual << Eigen::Vector3d::Zero(), rotation_log(start.q_world_imu * (turn_back * to.q_world_imu).conjugate()),
      start.v_world_imu - turn_back * to.v_world_imu, start.gyro_bias_rad_s - to.gyro_bias_rad_s,
      start.accel_bias_m_s2 - to.accel_bias_m_s2;
  Matrix H = Matrix::Identity();
  H.block<3, 3>(kR, kR) = H.block<3, 3>(kV, kV) = turn_back.toRotationMatrix();
  H.block<3, 1>(kV, kYawAxis) = -(turn_back * yaw_derivative(last.v_world_fej));
  StateCovariance covariance = gap.start_covariance;
  for (const int axis : {kP, kP + 1, kP + 2, kYawAxis}) {
    H.row(axis).setZero();
    residual[axis] = 0;
    covariance.row(axis).setZero();
    covariance.col(axis).setZero();
    covariance(axis, axis) = 1;
  }
  const Matrix whitening = Cholesky<StateIndex::kSize>(covariance).whitening();
  z.add_rows(Vector(whitening.lazyProduct(residual)));
  add_state_jacobian(z, last.keys, whitening.lazyProduct(H));
}

/// The zero-velocity update: the camera's turn and step between two views are those of `rest`.
template <typename Scalar>
void add_rest_rows(Measurement<Scalar>& z, const RestInterval& rest, const View& first, const View& last) {
  const Eigen::Matrix3d& R_first_world = first.R_camera_world;
  const Eigen::Quaterniond q_first_last(R_first_world * last.R_camera_world.transpose());
  Eigen::Matrix<double, 6, 1> residual;
  residual << rotation_log(rest.q_first_last * q_first_last.conjugate()),
      rest.step_m - R_first_world * (last.p_world_camera - first.p_world_camera);

  const Eigen::Vector3d lever_arm = last.p_world_camera - last.p_world_imu;
  Eigen::Matrix<double, 6, kPoseSize> H_last;
  H_last << Eigen::Matrix3d::Zero(), R_first_world, R_first_world, -R_first_world * skew(lever_arm);
  Eigen::Matrix<double, 6, kPoseSize> H_first = -H_last;
  H_first.bottomRightCorner<3, 3>() = R_first_world * skew(lever_arm + last.p_world_fej - first.p_world_fej);
  residual = rest.whitening * residual;
  H_first = rest.whitening * H_first;
  H_last = rest.whitening * H_last;
  const int rows = rest.with_step ? 6 : 3;
  z.add_rows(residual.head(rows)).add(first.key, H_first.topRows(rows)).add(last.key, H_last.topRows(rows));
}

}  // namespace rise::detail
