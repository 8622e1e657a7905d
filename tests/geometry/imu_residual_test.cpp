#include <cmath>
#include <vector>

#include "rise/nonlinear/preintegrated_imu.hpp"
#include "rise/nonlinear/residual_check.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

TEST_CASE("the IMU's residual vanishes on a circle, and has the right Jacobians off it", "[residuals]") {
  // At 2 m/s and 0.5 rad/s the centripetal force is 1 m/s^2.
  const ImuBias bias(0.01, 0.02, -0.01, 0.1, -0.2, 0.3);
  std::vector<ImuSample> samples;
  for (int index = 0; index <= 200; ++index) {
    samples.push_back({to_nanoseconds(0.005 * index), Eigen::Vector3d(0, 0, 0.5) + bias.head<3>(),
                       Eigen::Vector3d(0, 1, 9.81) + bias.tail<3>()});
  }
  const ImuNoise noise{0.01, 0.01, 0.1, 0.1};
  const residuals::PreintegratedImu imu(samples, 0, samples.back().time_ns, bias, noise);
  const Pose3 start = Pose3::exp({1, 2, 3, 0, 0, 1});
  const Pose3 end = start * Pose3::exp({2, 0, 0, 0, 0, 0.5});
  const Eigen::Vector3d forward(2, 0, 0);
  const auto [pose, velocity] = imu.predict(start, start.rotation() * forward, bias);
  CHECK(Manifold<Pose3>::minus(pose, end).norm() < 1e-5);
  CHECK((velocity - end.rotation() * forward).norm() < 1e-5);
  CHECK(imu(start, start.rotation() * forward, bias, pose, velocity, bias, {}, {}, {}, {}, {}, {}).norm() < 1e-9);
  CHECK(check_residual(imu, start, forward, ImuBias(2 * bias), end * Pose3::exp(bias), velocity, bias).passed);

  const auto refuses = [&](const std::string& cause, Nanoseconds start_ns, Nanoseconds end_ns,
                           const ImuNoise& figures) {
    CHECK_THROWS_WITH(residuals::PreintegratedImu(samples, start_ns, end_ns, bias, figures), ContainsSubstring(cause));
  };
  refuses("length in seconds", 9, 3, noise);
  refuses("on one clock", to_nanoseconds(50), to_nanoseconds(51), noise);
  refuses("noise figure is 0", 0, 9, {0});
  samples[7].time_ns = 0;
  refuses("IMU sample 7", 0, 9, noise);
}

}  // namespace
}  // namespace rise::test
