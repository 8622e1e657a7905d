#include <cstddef>
#include <vector>

#include "rise/sim/random.hpp"
#include "rise/vision/detail/motion/attitude_filter.hpp"
#include "rise/vision/detail/motion/two_view.hpp"
#include "support/catch.hpp"

namespace rise::vision::detail {
namespace {

constexpr double kPixelRad = 1.0 / 450;

Eigen::Matrix3d turn(const Eigen::Vector3d& angle) { return rise::detail::rotation_exp(angle).toRotationMatrix(); }
double angle_between(const Eigen::Matrix3d& a, const Eigen::Matrix3d& b) {
  return Eigen::Quaterniond(a).angularDistance(Eigen::Quaterniond(b));
}

std::vector<BearingPair> seen_twice(const Eigen::Matrix3d& R_new_old, const Eigen::Vector3d& shift_m, double farthest_m,
                                    double noise_px, sim::Random& random) {
  std::vector<BearingPair> pairs;
  for (int i = 0; i < 100; ++i) {
    const Eigen::Vector3d ray = (0.35 * random.normal_vector<2>()).homogeneous();
    const Eigen::Vector3d p_new = R_new_old * ray * random.uniform(4, farthest_m) + shift_m;
    pairs.push_back(
        {ray.normalized(), (p_new.normalized() + noise_px * kPixelRad * random.normal_vector<3>()).normalized()});
  }
  return pairs;
}

TEST_CASE("two-view RANSAC parts inliers from outliers in motion, at rest, in pure rotation and before a plane") {
  const double speed = GENERATE(0.0, 0.3);
  const double rotation = GENERATE(0.0, 0.1);
  const double farthest_m = GENERATE(4.0, 12.0);
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    CAPTURE(speed, rotation, farthest_m, seed);
    sim::Random random(seed);
    const Eigen::Matrix3d R_new_old = turn(rotation * random.normal_vector<3>());
    std::vector<BearingPair> pairs =
        seen_twice(R_new_old, speed * random.normal_vector<3>().normalized(), farthest_m, 0.2, random);
    for (std::size_t i = 0; i < 20; ++i) {
      pairs[i].new_bearing = (pairs[i].new_bearing + 20 * kPixelRad * random.normal_vector<3>()).normalized();
    }
    const Eigen::Matrix3d R_gyro = turn({0.004, -0.005, 0.018}) * R_new_old;
    const TwoViewSolver solver({R_gyro, Eigen::Vector3d::UnitZ(), 0.02, 0.02}, kPixelRad);
    const RelativePose pose = solver.solve(pairs, 40);
    int kept_outliers = 0;
    int lost_inliers = 0;
    for (std::size_t i = 0; i < pairs.size(); ++i) {
      if (solver.is_inlier(pose, pairs[i]) == (i < 20)) ++(i < 20 ? kept_outliers : lost_inliers);
    }
    CHECK(kept_outliers <= 5);
    CHECK(lost_inliers <= 2);
  }
}

TEST_CASE("two-view RANSAC finds a wide baseline from gravity alone") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    sim::Random random(seed);
    const Eigen::Matrix3d R_new_old = turn({0.03, random.uniform(-0.7, 0.7), -0.04});
    std::vector<BearingPair> pairs = seen_twice(R_new_old, {1.5, 0.3, -0.8}, 12, 0.4, random);
    for (std::size_t i = 0; i < 30; ++i) pairs[i].new_bearing = pairs[99 - i].new_bearing;
    const TwoViewSolver solver({Eigen::Matrix3d::Identity(), -Eigen::Vector3d::UnitY(), 100, 0.06}, 2 * kPixelRad);
    const RelativePose pose = solver.solve(pairs, 200);
    CHECK(angle_between(pose.R_new_old, R_new_old) < 0.01);
    CHECK(pose.direction_new.dot(Eigen::Vector3d(1.5, 0.3, -0.8).normalized()) > 0.999);
  }
}

TEST_CASE("the twisted twin of a pose, which has the same epipolar planes, fits no point") {
  sim::Random random(3);
  const Eigen::Vector3d direction = Eigen::Vector3d::UnitY();
  for (const BearingPair& pair : seen_twice(Eigen::Matrix3d::Identity(), direction, 12, 0, random)) {
    REQUIRE(RelativePose{Eigen::Matrix3d::Identity(), direction}.squared_error(pair) < 1e-20);
    REQUIRE(RelativePose{Eigen::Matrix3d::Identity(), -direction}.squared_error(pair) > 1e-4);
    REQUIRE(RelativePose{turn(rise::detail::kPi * direction), direction}.squared_error(pair) > 1e-4);
    REQUIRE(RelativePose{turn(rise::detail::kPi * direction), -direction}.squared_error(pair) > 1e-4);
  }
}

TEST_CASE("refinement stops where finite differences of its robust cost vanish") {
  sim::Random random(4);
  const Eigen::Vector3d shift_m(1, 0.2, 0.1);
  const std::vector<BearingPair> pairs = seen_twice(Eigen::Matrix3d::Identity(), shift_m, 12, 2, random);
  const double threshold = 8 * kPixelRad;
  const TwoViewSolver solver({Eigen::Matrix3d::Identity(), Eigen::Vector3d::UnitZ(), 100, 100}, threshold);
  const auto slope = [&](const RelativePose& pose) {
    const auto cost = [&](const Eigen::Matrix<double, 6, 1>& step) {
      const RelativePose moved{turn(step.head<3>()) * pose.R_new_old,
                               (pose.direction_new + step.tail<3>()).normalized()};
      double sum = 0;
      for (const BearingPair& pair : pairs) sum += std::log1p(4 * moved.squared_error(pair) / (threshold * threshold));
      return sum;
    };
    double sum = 0;
    for (int i = 0; i < 6; ++i) {
      const Eigen::Matrix<double, 6, 1> step = 1e-6 * Eigen::Matrix<double, 6, 1>::Unit(i);
      sum += std::abs(cost(step) - cost(-step)) / 2e-6;
    }
    return sum;
  };
  RelativePose pose{turn({0.003, 0, -0.003}), shift_m.normalized()};
  const double before = slope(pose);
  for (int round = 0; round < 8; ++round) solver.refine(pose, pairs, pairs.size());
  CHECK(slope(pose) < 1e-5 * before);
}

TEST_CASE("the attitude filter learns the gyro's bias from seen rotations, and finds up") {
  AttitudeFilter filter(turn({0.3, -1, 0.5}), 0);
  Eigen::Quaterniond q_before = Eigen::Quaterniond::Identity();
  double last_drift_rad = 0;
  for (Nanoseconds step = 0; step <= 2000; ++step) {
    filter.add({step * 5000000, {0.02, -0.03, 0.07}, {0, 0, 9.81}});
    if (step == 0 || step % 50 != 0) continue;
    const Eigen::Quaterniond q_now = filter.q_start_camera(step * 5000000);
    last_drift_rad = q_now.angularDistance(q_before);
    filter.correct(step * 5000000, (step - 50) * 5000000, Eigen::Matrix3d::Identity());
    q_before = q_now;
  }
  CHECK(last_drift_rad < 1e-4);  // 0.02 with the bias.
  CHECK((turn({0.3, -1, 0.5}) * (q_before.conjugate() * filter.up_start())).z() > 0.9999);
}

}  // namespace
}  // namespace rise::vision::detail
