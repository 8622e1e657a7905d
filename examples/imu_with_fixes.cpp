// An IMU with a position fix each second, as from a satellite receiver, on rise::Smoother. The heading starts 20
// degrees off and the biases unknown.

#include <cmath>
#include <cstdio>
#include <vector>

#include "rise/nonlinear.hpp"
#include "rise/sim/random.hpp"

namespace {

using Eigen::Vector3d;

/// A figure of eight, on which the body yaws to and fro.
struct Truth {
  explicit Truth(double time_s) {
    const Eigen::Array3d size_m(40, 20, 2), rate(0.15, 0.3, 0.4), phase = rate * time_s;
    pose = {rise::Rotation3::exp({0, 0, std::sin(0.2 * time_s)}), size_m * phase.sin()};
    velocity = size_m * rate * phase.cos();
    force_m_s2 = pose.rotation().inverse() * (Vector3d(0, 0, 9.81) - Vector3d(size_m * rate * rate * phase.sin()));
    turn_rad_s = {0, 0, 0.2 * std::cos(0.2 * time_s)};
  }

  rise::Pose3 pose;
  Vector3d velocity, force_m_s2, turn_rad_s;
};

struct State {
  explicit State(rise::Key second) : pose(3 * second), velocity(3 * second + 1), bias(3 * second + 2) {}

  rise::Variable<rise::Pose3> pose;
  rise::Variable<Vector3d> velocity;
  rise::Variable<rise::ImuBias> bias;
};

}  // namespace

int main() try {
  constexpr int kSeconds = 120, kRateHz = 100;
  constexpr double kFixSigmaM = 0.5;
  const Vector3d antenna_m(0.5, 0, 1);
  const rise::ImuNoise noise{2e-4, 2e-6, 2e-3, 1e-5};
  const rise::ImuBias true_bias(0.002, -0.001, 0.003, 0.05, -0.08, 0.03);
  rise::sim::Random random(1);
  std::vector<rise::ImuSample> samples;
  for (int index = 0; index <= kSeconds * kRateHz; ++index) {
    const double time_s = static_cast<double>(index) / kRateHz, root_hz = std::sqrt(kRateHz);
    const Truth truth(time_s);
    samples.push_back(
        {rise::to_nanoseconds(time_s),
         truth.turn_rad_s + true_bias.head<3>() + noise.gyro_density * root_hz * random.normal_vector<3>(),
         truth.force_m_s2 + true_bias.tail<3>() + noise.accel_density * root_hz * random.normal_vector<3>()});
  }

  using rise::Noise;
  using rise::residuals::prior;
  rise::Smoother<double> smoother;
  State last(0);
  const rise::Pose3 start(rise::Rotation3::exp({0, 0, 0.35}), Vector3d::Zero());
  const rise::ImuBias no_bias = rise::ImuBias::Zero();
  smoother.add_residual(prior(start), Noise::sigmas(Eigen::VectorXd{{1, 1, 1, 0.05, 0.05, 0.5}}),
                        smoother.add(last.pose, start));
  smoother.add_residual(prior(Truth(0).velocity), Noise::sigma(1), smoother.add(last.velocity, Truth(0).velocity));
  smoother.add_residual(prior(no_bias), Noise::sigmas(Eigen::VectorXd{{0.01, 0.01, 0.01, 0.1, 0.1, 0.1}}),
                        smoother.add(last.bias, no_bias));

  std::puts("second  error (m)  sigma (m)  heading's error (deg)  sigma (deg)");
  for (int second = 1; second <= kSeconds; ++second) {
    const State next(second);
    const rise::ImuBias bias = smoother.estimate(last.bias);
    const rise::Span<rise::ImuSample> interval(&samples[(second - 1) * kRateHz], kRateHz + 1);
    const rise::residuals::PreintegratedImu imu(interval, interval.front().time_ns, interval.back().time_ns, bias,
                                                noise);
    const auto [pose, velocity] = imu.predict(smoother.estimate(last.pose), smoother.estimate(last.velocity), bias);
    smoother.add_residual(imu, Noise::unit(), last.pose, last.velocity, last.bias, smoother.add(next.pose, pose),
                          smoother.add(next.velocity, velocity), smoother.add(next.bias, bias));
    const Vector3d fix_m = Truth(second).pose * antenna_m + kFixSigmaM * random.normal_vector<3>();
    smoother.add_residual(rise::residuals::position_fix(fix_m, antenna_m), Noise::sigma(kFixSigmaM), next.pose);
    smoother.step();
    last = next;

    if (second % 20 != 0) continue;
    const rise::Pose3::Tangent error =
        rise::Manifold<rise::Pose3>::minus(Truth(second).pose, smoother.estimate(last.pose));
    const rise::Pose3::Tangent sigmas = smoother.covariance({last.pose}).diagonal().cwiseSqrt();
    constexpr double kDegreesPerRad = 57.29578;
    std::printf("%6d %10.2f %10.2f %22.2f %12.2f\n", second, error.head<3>().norm(), sigmas.head<3>().norm(),
                kDegreesPerRad * std::abs(error(5)), kDegreesPerRad * sigmas(5));
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "imu_with_fixes: %s\n", error.what());
  return 1;
}
