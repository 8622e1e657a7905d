#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <string>

#include "rise/detail/message.hpp"
#include "rise/geometry/pose3.hpp"
#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/nonlinear/imu_types.hpp"

namespace rise {

/// The gyroscope's bias in rad/s, then the accelerometer's in m/s^2.
using ImuBias = Eigen::Matrix<double, 6, 1>;

namespace residuals {

/// The IMU samples between two times, as one residual on the pose, the velocity in the world and the bias at the start,
/// and the same at the end. It includes the walk of the bias and is whitened already, so give it Noise::unit().
class PreintegratedImu {
 public:
  template <int Columns>
  using Jacobian = Eigen::Matrix<double, StateIndex::kSize, Columns>;

  struct Prediction {
    Pose3 T_world_imu;
    Eigen::Vector3d v_world_imu;
  };

  /// The samples are sorted and may reach beyond the interval. `bias` is the estimate at the start; later corrections
  /// to it enter to first order.
  PreintegratedImu(Span<ImuSample> samples, Nanoseconds start_ns, Nanoseconds end_ns, const ImuBias& bias,
                   const ImuNoise& noise, double gravity_m_s2 = 9.81) {
    for (std::size_t index = 0; index < samples.size(); ++index) {
      if (samples[index].gyro_rad_s.allFinite() && samples[index].accel_m_s2.allFinite() &&
          (index == 0 || samples[index].time_ns > samples[index - 1].time_ns)) {
        continue;
      }
      throw InputError("IMU sample " + std::to_string(index) + " holds NaN or infinity, or is not later than the last");
    }
    if (!samples.empty() && (samples.back().time_ns < start_ns || samples.front().time_ns > end_ns)) {
      throw InputError("no IMU sample is near the interval from " + detail::format_time(start_ns) + " to " +
                       detail::format_time(end_ns) + "; give both on one clock");
    }
    for (const double density :
         {noise.gyro_density, noise.gyro_random_walk, noise.accel_density, noise.accel_random_walk}) {
      detail::require_within("an IMU's noise figure", density, 1e-15, 1e6);
    }
    detail::require_within("gravity_m_s2", gravity_m_s2, 0, 1e3);
    detail::require_within("an IMU interval's length in seconds",
                           1e-9 * (static_cast<double>(end_ns) - static_cast<double>(start_ns)), 0, 3600);
    if (!bias.allFinite()) throw InputError("an IMU's bias holds NaN or infinity");
    ImuState start = state_of({}, Eigen::Vector3d::Zero(), bias);
    start.time_ns = start_ns;
    sum_ = detail::Preintegration(start, end_ns, samples, noise, gravity_m_s2);
  }

  /// A first guess of the end, from the start.
  Prediction predict(const Pose3& T_world_imu, const Eigen::Vector3d& v_world_imu, const ImuBias& bias) const {
    const ImuState end = sum_.predict(state_of(T_world_imu, v_world_imu, bias));
    return {{Rotation3(end.q_world_imu), end.p_world_imu}, end.v_world_imu};
  }

  Jacobian<1> operator()(const Pose3& pose, const Eigen::Vector3d& velocity, const ImuBias& bias, const Pose3& end_pose,
                         const Eigen::Vector3d& end_velocity, const ImuBias& end_bias, Jacobian<6>* by_pose,
                         Jacobian<3>* by_velocity, Jacobian<6>* by_bias, Jacobian<6>* by_end_pose,
                         Jacobian<3>* by_end_velocity, Jacobian<6>* by_end_bias) const {
    const detail::Preintegration::Linearization rows =
        sum_.linearize(state_of(pose, velocity, bias), state_of(end_pose, end_velocity, end_bias));
    if (by_pose != nullptr) {
      split(rows.H_from, *by_pose, *by_velocity, *by_bias);
      split(rows.H_to, *by_end_pose, *by_end_velocity, *by_end_bias);
    }
    return -rows.residual;
  }

 private:
  static ImuState state_of(const Pose3& pose, const Eigen::Vector3d& velocity, const ImuBias& bias) {
    return {{0, pose.rotation().quaternion(), pose.translation()}, velocity, bias.head<3>(), bias.tail<3>()};
  }

  static void split(const Jacobian<StateIndex::kSize>& H, Jacobian<6>& by_pose, Jacobian<3>& by_velocity,
                    Jacobian<6>& by_bias) {
    by_pose = H.middleCols<6>(StateIndex::kPosition);
    by_velocity = H.middleCols<3>(StateIndex::kVelocity);
    by_bias = H.middleCols<6>(StateIndex::kGyroBias);
  }

  detail::Preintegration sum_;
};

}  // namespace residuals
}  // namespace rise
