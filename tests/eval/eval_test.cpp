#include "rise/eval.hpp"

#include <Eigen/Geometry>
#include <cmath>
#include <limits>
#include <vector>

#include "rise/sim/random.hpp"
#include "support/catch.hpp"

namespace {

using rise::StampedPose;
using rise::detail::rotation_exp;
using rise::eval::Alignment;
using Trajectory = std::vector<StampedPose>;

Trajectory random_walk(int count) {
  rise::sim::Random random(1);
  Trajectory poses;
  StampedPose pose{1'400'000'000'000'000'000};
  for (int i = 0; i < count; ++i) {
    pose.time_ns += 50'000'000;
    pose.p_world_imu += 0.3 * random.normal_vector<3>();
    pose.q_world_imu *= rotation_exp(0.2 * random.normal_vector<3>());
    poses.push_back(pose);
  }
  return poses;
}

Trajectory moved(Trajectory poses, const Eigen::Vector3d& rotation_rad, double noise_m = 0) {
  rise::sim::Random random(2);
  for (StampedPose& pose : poses) {
    pose.q_world_imu = rotation_exp(rotation_rad) * pose.q_world_imu;
    pose.p_world_imu =
        rotation_exp(rotation_rad) * pose.p_world_imu + Eigen::Vector3d(4, -5, 6) + noise_m * random.normal_vector<3>();
  }
  return poses;
}

}  // namespace

TEST_CASE("interpolation is linear, takes the short way round and stops at the ends") {
  std::vector<rise::ImuState> truth(2);
  truth[1].time_ns = 1'000'000'000;
  truth[1].p_world_imu = {4, 0, 8};
  truth[1].q_world_imu.coeffs() = -rotation_exp({0, 0, 2}).coeffs();
  const StampedPose pose = rise::eval::interpolate(truth, 250'000'000).value();
  CHECK(pose.p_world_imu.isApprox(Eigen::Vector3d(1, 0, 2)));
  CHECK(pose.q_world_imu.angularDistance(rotation_exp({0, 0, 0.5})) < 1e-12);
  CHECK(rise::eval::interpolate(truth, -50'000).value().p_world_imu == truth[0].p_world_imu);
  CHECK(rise::eval::interpolate(truth, 1'000'050'000).value().p_world_imu == truth[1].p_world_imu);
  CHECK_FALSE(rise::eval::interpolate(truth, -200'000));
  CHECK_FALSE(rise::eval::interpolate(truth, 1'000'200'000));
  CHECK_FALSE(rise::eval::interpolate(Trajectory(), 0));
}

TEST_CASE("each alignment removes what it may, and no more") {
  const Trajectory truth = random_walk(100);
  const Trajectory turned = moved(truth, {0, 0, GENERATE(0.0, 1e-5, -2.0, rise::detail::kPi)});
  const Trajectory tilted = moved(truth, {0.3, -0.2, 1});
  CHECK(rise::eval::rmse(turned, truth, Alignment::kNone).position_m > 1);
  CHECK(rise::eval::rmse(turned, truth, Alignment::kPositionYaw).position_m < 1e-12);
  CHECK(rise::eval::rmse(turned, truth, Alignment::kPositionYaw).rotation_rad < 1e-12);
  CHECK(rise::eval::rmse(tilted, truth, Alignment::kPositionYaw).position_m > 0.1);
  CHECK(rise::eval::rmse(tilted, truth).position_m < 1e-12);
  CHECK(rise::eval::rmse(tilted, truth).rotation_rad < 1e-12);
}

TEST_CASE("the rigid alignment agrees with Eigen's umeyama, also for a mirrored or scaled estimate") {
  const Trajectory truth = random_walk(50);
  Trajectory estimate = moved(truth, {1, 2, -0.5}, 0.1);
  const double stretch = GENERATE(1.0, -1.0, 1.5);
  Eigen::Matrix3Xd from(3, 50);
  Eigen::Matrix3Xd to(3, 50);
  for (int i = 0; i < 50; ++i) {
    from.col(i) = estimate[i].p_world_imu *= stretch;
    to.col(i) = truth[i].p_world_imu;
  }
  CHECK(rise::eval::align(rise::eval::pair_with_truth(estimate, truth))
            .matrix()
            .isApprox(Eigen::umeyama(from, to, false)));
}

TEST_CASE("no other yaw beats the position-yaw alignment") {
  const Trajectory truth = random_walk(50);
  const auto pairs = rise::eval::pair_with_truth(moved(truth, {0.2, 0.1, 2}, 0.2), truth);
  const Eigen::Isometry3d T_best = rise::eval::align(pairs, Alignment::kPositionYaw);
  Eigen::Vector3d center = Eigen::Vector3d::Zero();
  for (const StampedPose& pose : truth) center += pose.p_world_imu / 50;
  for (const double yaw_rad : {-1e-3, 1e-3, 3.0}) {
    const Eigen::Isometry3d T_other =
        Eigen::Translation3d(center) * rotation_exp({0, 0, yaw_rad}) * Eigen::Translation3d(-center) * T_best;
    CHECK(rise::eval::rmse(pairs, T_other).position_m > rise::eval::rmse(pairs, T_best).position_m);
  }
}

TEST_CASE("RMSE counts only the poses that the truth covers") {
  const Trajectory truth = {{0}, {1'000'000'000}};
  const Trajectory estimate = {{0, rotation_exp({0.2, 0, 0}), {3, 0, 0}},
                               {500'000'000, Eigen::Quaterniond::Identity(), {0, 4, 0}},
                               {2'000'000'000, Eigen::Quaterniond::Identity(), {99, 0, 0}}};
  const rise::eval::Rmse error = rise::eval::rmse(estimate, truth, Alignment::kNone);
  CHECK(error.position_m == Approx(std::sqrt(12.5)));
  CHECK(error.rotation_rad == Approx(std::sqrt(0.02)));
  CHECK(error.worst_position_m == Approx(4));
}

TEST_CASE("a long gap in the truth covers nothing") {
  std::vector<StampedPose> estimate;
  std::vector<StampedPose> truth;
  for (int step = 0; step <= 100; ++step) {
    estimate.push_back(
        {rise::to_nanoseconds(0.1 * step), Eigen::Quaterniond::Identity(), {0.01 * step * step, 0.1 * step, 0}});
    if (step <= 20 || step >= 80) truth.push_back(estimate.back());
  }
  CHECK(rise::eval::pair_with_truth(estimate, truth).size() == truth.size());
  CHECK(rise::eval::rmse(estimate, truth).position_m < 1e-9);
  CHECK(rise::eval::pair_with_truth(estimate, truth, rise::to_nanoseconds(10)).size() == estimate.size());
}

TEST_CASE("NEES averages 3 for errors drawn about the world's axes, and grows with overconfidence") {
  const Trajectory truth = random_walk(5000);
  Eigen::Matrix3d root;
  root << 0.01, 0, 0, 0.02, 0.003, 0, -0.01, 0.05, 0.1;
  rise::PoseCovariance covariance = rise::PoseCovariance::Zero();
  covariance.topLeftCorner<3, 3>() = root * root.transpose();
  covariance.bottomRightCorner<3, 3>() = root * root.transpose() / 4;

  rise::sim::Random random(3);
  Trajectory estimate = truth;
  for (StampedPose& pose : estimate) {
    pose.p_world_imu -= root * random.normal_vector<3>();
    pose.q_world_imu = rotation_exp(root * random.normal_vector<3>()) * pose.q_world_imu;
  }
  const rise::eval::Nees mean = rise::eval::mean_nees(estimate, truth, std::vector(truth.size(), covariance));
  CHECK(mean.position == Approx(3).epsilon(0.04));
  CHECK(mean.rotation == Approx(12).epsilon(0.04));
}

TEST_CASE("what cannot be scored is refused with the cause") {
  Trajectory truth = random_walk(5);
  Trajectory estimate = truth;
  CHECK_THROWS_WITH(rise::eval::rmse(Trajectory(3), truth), ContainsSubstring("clocks"));
  CHECK_THROWS_WITH(rise::eval::mean_nees(estimate, truth, {}), ContainsSubstring("0 covariances for 5"));
  CHECK_THROWS_WITH(rise::eval::nees(estimate[0], truth[0], rise::PoseCovariance::Zero()),
                    ContainsSubstring("positive definite"));
  estimate[2].p_world_imu.y() = std::numeric_limits<double>::infinity();
  CHECK_THROWS_WITH(rise::eval::rmse(estimate, truth), ContainsSubstring("not finite"));
  truth[3].time_ns = 0;
  CHECK_THROWS_WITH(rise::eval::rmse(estimate, truth), ContainsSubstring("back in time"));
}
