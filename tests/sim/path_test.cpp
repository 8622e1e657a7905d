#include <cmath>
#include <limits>
#include <vector>

#include "rise/sim.hpp"
#include "support/catch.hpp"

namespace {

using rise::Nanoseconds;
using rise::StampedPose;
using rise::to_nanoseconds;
using rise::sim::Motion;
using rise::sim::Path;

// Unevenly spaced, with large turns and quaternions of either sign.
std::vector<StampedPose> random_poses(int count) {
  rise::sim::Random random(5);
  std::vector<StampedPose> poses;
  StampedPose pose{1'400'000'000'000'000'000};
  for (int i = 0; i < count; ++i) {
    pose.time_ns += to_nanoseconds(random.uniform(0.2, 1));
    pose.p_world_imu += random.normal_vector<3>();
    pose.q_world_imu *= rise::detail::rotation_exp(0.35 * random.normal_vector<3>());
    if (i % 3 == 0) pose.q_world_imu.coeffs() *= -1;
    poses.push_back(pose);
  }
  return poses;
}

}  // namespace

TEST_CASE("a path passes through its poses and is twice differentiable there") {
  const std::vector<StampedPose> poses = random_poses(GENERATE(2, 3, 4, 30));
  const Path path(poses);
  for (const StampedPose& pose : poses) {
    CHECK((path.at(pose.time_ns).p_world_imu - pose.p_world_imu).norm() < 1e-12);
    CHECK(path.at(pose.time_ns).q_world_imu.angularDistance(pose.q_world_imu) < 1e-12);
    if (pose.time_ns == path.start_ns() || pose.time_ns == path.end_ns()) continue;
    const Motion before = path.at(pose.time_ns - 1);
    const Motion after = path.at(pose.time_ns + 1);
    CHECK((after.v_world_imu - before.v_world_imu).norm() < 1e-6);
    CHECK((after.a_world_imu - before.a_world_imu).norm() < 1e-5);
    CHECK((after.rate_imu_rad_s - before.rate_imu_rad_s).norm() < 1e-6);
  }
}

TEST_CASE("a path's derivatives match finite differences") {
  constexpr Nanoseconds kStepNs = 10'000;
  const Path path(random_poses(30));
  const double span_s = rise::to_seconds(2 * kStepNs);
  for (Nanoseconds time_ns = path.start_ns() + kStepNs; time_ns < path.end_ns() - kStepNs; time_ns += 77'000'000) {
    const Motion before = path.at(time_ns - kStepNs);
    const Motion now = path.at(time_ns);
    const Motion after = path.at(time_ns + kStepNs);
    const Eigen::AngleAxisd turn(before.q_world_imu.conjugate() * after.q_world_imu);
    CHECK(((after.p_world_imu - before.p_world_imu) / span_s - now.v_world_imu).norm() < 1e-6);
    CHECK(((after.v_world_imu - before.v_world_imu) / span_s - now.a_world_imu).norm() < 1e-6);
    CHECK((turn.angle() * turn.axis() / span_s - now.rate_imu_rad_s).norm() < 1e-6);
  }
}

TEST_CASE("an undisturbed circle has the speed and acceleration of one, to its ends") {
  rise::sim::Circle circle;
  circle.disturbance = 0;
  const Path path = rise::sim::circle_laps(1.25, circle);
  const double rate_rad_s = 2 * rise::detail::kPi / circle.lap_s;
  CHECK(path.duration_s() == Approx(37.5));
  for (const double time_s : {0.0, 0.013, 17.777, 37.5}) {
    const Motion motion = path.at(to_nanoseconds(time_s));
    const Eigen::Vector3d a_imu = motion.q_world_imu.conjugate() * motion.a_world_imu;
    CHECK(motion.v_world_imu.norm() == Approx(circle.radius_m * rate_rad_s).epsilon(1e-4));
    CHECK((a_imu + circle.radius_m * rate_rad_s * rate_rad_s * Eigen::Vector3d::UnitX()).norm() < 1e-3);
    CHECK((motion.rate_imu_rad_s - rate_rad_s * Eigen::Vector3d::UnitZ()).norm() < 1e-5);
  }
}

TEST_CASE("a stop rests, turns on the spot and rejoins the path") {
  const Path laps = rise::sim::circle_laps(1);
  const Path path = rise::sim::with_stop(laps, {10, 8, 2, 1});
  CHECK(path.duration_s() == Approx(40));
  double turned_rad = 0;
  for (Nanoseconds time_ns = to_nanoseconds(11.1); time_ns < to_nanoseconds(18.9); time_ns += 10'000'000) {
    const Motion motion = path.at(time_ns);
    REQUIRE((motion.p_world_imu - laps.at(to_nanoseconds(10)).p_world_imu).norm() < 1e-8);
    turned_rad += 0.01 * (motion.q_world_imu * motion.rate_imu_rad_s).z();
  }
  CHECK(turned_rad == Approx(2 * rise::detail::kPi).epsilon(1e-3));
  for (const auto& [time_s, along_s] : {std::pair(5, 5), std::pair(25, 15)}) {
    const Motion motion = path.at(to_nanoseconds(time_s));
    CHECK((motion.p_world_imu - laps.at(to_nanoseconds(along_s)).p_world_imu).norm() < 1e-9);
    CHECK(motion.q_world_imu.angularDistance(laps.at(to_nanoseconds(along_s)).q_world_imu) < 1e-9);
  }
}

TEST_CASE("a stop at the start lifts off gently, and one at the end lands") {
  const Path lifted = rise::sim::with_stop(rise::sim::circle_laps(1), {0, 3, 6});
  CHECK(lifted.duration_s() == Approx(36));
  CHECK(lifted.at(to_nanoseconds(2.5)).a_world_imu.norm() < 1e-9);
  CHECK(lifted.at(to_nanoseconds(3.2)).a_world_imu.norm() < 0.01);
  CHECK(lifted.at(to_nanoseconds(9)).v_world_imu.norm() > 0.3);

  const Path landed = rise::sim::with_stop(lifted, {lifted.duration_s(), 2, 2});
  CHECK(landed.duration_s() == Approx(39));
  CHECK(landed.at(landed.end_ns()).v_world_imu.norm() < 1e-9);
}

TEST_CASE("a bad path is refused with the cause") {
  std::vector<StampedPose> poses = random_poses(4);
  CHECK_THROWS_WITH(Path(poses).at(poses[0].time_ns - 1), ContainsSubstring("outside the path"));
  CHECK_THROWS_WITH(rise::sim::circle_laps(0), ContainsSubstring("laps"));
  CHECK_THROWS_WITH(rise::sim::with_stop(Path(poses), {100}), ContainsSubstring("at_s"));
  poses[3].q_world_imu = poses[2].q_world_imu * rise::detail::rotation_exp({2, 0, 0});
  CHECK_THROWS_WITH(Path(poses), ContainsSubstring("90 degrees"));
  poses[3].q_world_imu.coeffs().setZero();
  CHECK_THROWS_WITH(Path(poses), ContainsSubstring("unit length"));
  poses[2].time_ns = poses[1].time_ns;
  CHECK_THROWS_WITH(Path(poses), ContainsSubstring("pose 2 of the path is not later"));
  poses[1].p_world_imu.x() = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(Path(poses), ContainsSubstring("not finite"));
  poses.resize(1);
  CHECK_THROWS_AS(Path(poses), rise::InputError);
}
