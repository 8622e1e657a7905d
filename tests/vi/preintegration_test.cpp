#include "rise/nonlinear/detail/preintegration.hpp"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "rise/sim.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "vi/differences.hpp"

namespace rise::test {
namespace {

/// The circle, three times as fast as usual.
sim::Recording brisk_flight(double imu_rate_hz, double camera_rate_hz, bool noise, double duration_s) {
  sim::SimulatorOptions options;
  options.imu_rate_hz = imu_rate_hz;
  options.camera_rate_hz = camera_rate_hz;
  options.noise = noise;
  options.points_per_frame = 0;
  options.gyro_bias_rad_s = {0.02, -0.05, 0.08};
  options.accel_bias_m_s2 = {0.1, 0.2, -0.1};
  const sim::Path circle = sim::circle_laps(duration_s / 10 + 0.01);
  const auto pose_at = [&circle](double time_s) -> StampedPose { return circle.at(to_nanoseconds(3 * time_s)); };
  return sim::simulate(sim::Path::from_function(duration_s, pose_at), options);
}

detail::Preintegration integrate(const sim::Recording& recording, const ImuState& from, std::size_t frame) {
  return {from, recording.truth[frame].time_ns, recording.imu, recording.calibration.imu_noise, 9.81};
}

/// The squared whitened residuals at the truth, over every `stride` frames.
std::vector<double> costs_at_truth(const sim::Recording& recording, std::size_t stride) {
  std::vector<double> costs;
  for (std::size_t frame = stride; frame < recording.truth.size(); frame += stride) {
    const ImuState& from = recording.truth[frame - stride];
    costs.push_back(integrate(recording, from, frame).linearize(from, recording.truth[frame]).residual.squaredNorm());
  }
  return costs;
}

double mean_of(const std::vector<double>& values) {
  double sum = 0;
  for (const double value : values) sum += value;
  return sum / static_cast<double>(values.size());
}

}  // namespace

TEST_CASE("Integration is of second order, and far below the noise at 200 Hz") {
  const auto drift_m = [](double imu_rate_hz) {
    const sim::Recording recording = brisk_flight(imu_rate_hz, 20, false, 3);
    ImuState state = recording.truth.front();
    for (std::size_t frame = 1; frame < recording.truth.size(); ++frame) {
      state = integrate(recording, state, frame).predict(state);
    }
    const ImuState direct = detail::propagate(recording.truth.front(), state.time_ns, recording.imu, 9.81);
    CHECK(state_error(state, direct).norm() < 1e-9);
    return (state.p_world_imu - recording.truth.back().p_world_imu).norm();
  };
  CHECK_THAT(drift_m(100) / drift_m(200), WithinAbs(4, 0.3));
  CHECK(mean_of(costs_at_truth(brisk_flight(200, 20, false, 3), 1)) < 0.15);  // Noise gives 15.
}

TEST_CASE("The Jacobians of the IMU's measurement are its derivatives, with yaw and position in their null space") {
  const sim::Recording recording = brisk_flight(200, 20, true, 1);
  const detail::Preintegration link = integrate(recording, recording.truth[0], 6);
  const double size = GENERATE(0.0, 0.3);
  const ImuState from = with_error(recording.truth[0], size * Eigen::VectorXd::LinSpaced(15, -1, 0.5));
  const ImuState to = with_error(recording.truth[6], size * Eigen::VectorXd::LinSpaced(15, 2, -1));
  const detail::Preintegration::Linearization linear = link.linearize(from, to);
  const Eigen::MatrixXd numeric = central_differences(30, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd {
    return -link.linearize(with_error(from, error.head(15)), with_error(to, error.tail(15))).residual;
  });
  CHECK((numeric.leftCols(15) - linear.H_from).cwiseAbs().maxCoeff() < 1e-3);
  CHECK((numeric.rightCols(15) - linear.H_to).cwiseAbs().maxCoeff() < 1e-3);
  CHECK(link.linearize(from, link.predict(from)).residual.norm() < 1e-9);

  const auto yaw_and_position = [](const ImuState& state) {
    const Eigen::Vector3d up = Eigen::Vector3d::UnitZ();
    Eigen::Matrix<double, 15, 4> basis = Eigen::Matrix<double, 15, 4>::Identity();
    basis.col(3).head<9>() << up.cross(state.p_world_imu), up, up.cross(state.v_world_imu);
    return basis;
  };
  CHECK((linear.H_from.lazyProduct(yaw_and_position(from)) + linear.H_to.lazyProduct(yaw_and_position(to))).norm() <
        1e-9);
}

TEST_CASE("A change of the biases is followed to first order") {
  const sim::Recording recording = brisk_flight(200, 20, false, 1);
  Eigen::VectorXd change = Eigen::VectorXd::Zero(15);
  change.tail(6) << 1e-3, -2e-3, 1e-3, 0.01, 0.02, -0.01;
  const ImuState from = with_error(recording.truth[0], change);
  const detail::Preintegration stale = integrate(recording, recording.truth[0], 10);
  const ImuState fresh = integrate(recording, from, 10).predict(from);
  const double effect = state_error(stale.predict(recording.truth[0]), fresh).head(9).norm();
  CHECK(state_error(stale.predict(from), fresh).norm() < 2e-3 * effect);
}

TEST_CASE("The covariance is that of the errors, by Monte Carlo") {
  SECTION("over ten samples") {
    CHECK_THAT(mean_of(costs_at_truth(brisk_flight(200, 20, true, 60), 1)),
               WithinAbs(14.5, 0.8));  // The two end samples count by half.
  }
  SECTION("over two seconds, where the walk of the biases dominates") {
    CHECK_THAT(mean_of(costs_at_truth(brisk_flight(200, 2, true, 300), 4)), WithinAbs(15, 1.4));
  }
  SECTION("at 49 Hz under a camera at 30 Hz") {
    const sim::Recording recording = brisk_flight(49, 30, true, 60);
    CHECK(mean_of(costs_at_truth(recording, 1)) < 16);
    CHECK_THAT(mean_of(costs_at_truth(recording, 15)), WithinAbs(15, 3));
  }
}

TEST_CASE("The covariance has full rank inside one sample period, and even over no time") {
  const sim::Recording recording = brisk_flight(49, 30, true, 1);
  ImuState from = recording.truth[3];
  from.time_ns = recording.imu[5].time_ns + 1'000'000;
  const detail::Preintegration link(from, from.time_ns + GENERATE(0, 1'000, 5'000'000), recording.imu, ImuNoise(),
                                    9.81);
  const Eigen::MatrixXd H = link.linearize(from, link.predict(from)).H_to;
  CHECK(H.allFinite());
  CHECK(Eigen::LLT<Eigen::MatrixXd>(H.transpose() * H).info() == Eigen::Success);
  CHECK(H.cwiseAbs().maxCoeff() < 1e13);
}

TEST_CASE("Over a gap in the samples the noise covers the unknown motion") {
  sim::Recording recording = brisk_flight(200, 20, true, 20);
  const auto is_in_gap = [](const ImuSample& sample) { return sample.time_ns % 1'000'000'000 > 800'000'000; };
  recording.imu.erase(std::remove_if(recording.imu.begin(), recording.imu.end(), is_in_gap), recording.imu.end());
  for (const std::size_t stride : {1, 10}) {
    const std::vector<double> costs = costs_at_truth(recording, stride);
    CHECK(*std::max_element(costs.begin(), costs.end()) < 45);
  }
}

TEST_CASE("Samples are held beyond both ends, and integration allocates nothing") {
  const std::vector<ImuSample> samples = {{500'000'000, {0, 0, 1}, {0, 0, 10.81}}};
  ImuState end;
  CHECK(count_allocations([&] {
          const detail::Preintegration link({}, 1'000'000'000, samples, ImuNoise(), 9.81);
          end = link.predict({});
          link.linearize({}, end);
        }) == 0);
  CHECK((end.p_world_imu - Eigen::Vector3d(0, 0, 0.5)).norm() < 1e-12);
  CHECK((detail::rotation_log(end.q_world_imu) - Eigen::Vector3d(0, 0, 1)).norm() < 1e-12);
  CHECK_THROWS_AS(detail::Preintegration({}, 1, {}, ImuNoise(), 9.81), InputError);
  CHECK_THROWS_AS(detail::Preintegration({}, -1, samples, ImuNoise(), 9.81), InputError);
}

}  // namespace rise::test
