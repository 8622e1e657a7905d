// What a caller can do with a system besides feeding it.

#include <utility>

#include "rise/estimators/update_policy.hpp"
#include "system/laps.hpp"

namespace rise::test {

TEST_CASE("a system and a path that were moved from can be used again") {
  sim::Path path = quick_laps(0.2);
  const sim::Path taken = std::move(path);  // NOLINT(performance-move-const-arg)
  // NOLINTNEXTLINE(bugprone-use-after-move)
  const sim::Recording recording = sim::simulate(path, few_points());
  Flown first(recording, {});
  const VisualInertialSlam<float> moved = std::move(first.slam);
  VisualInertialSlam<float>& again = first.slam;  // NOLINT(bugprone-use-after-move)
  CHECK(again.status() == TrackingStatus::kInitializing);
  again.start_from(known_start(recording.truth.front()));
  sim::play(recording, again);
  CHECK(again.state().p_world_imu == moved.state().p_world_imu);
  CHECK(moved.state().time_ns == taken.end_ns());
}

TEST_CASE("a user's policy takes RISE's place") {
  const sim::Recording recording = sim::simulate(quick_laps(1.1), few_points());
  SlamOptions options;
  options.backend = BackendPolicy::kOnce;
  const Flown rise(recording, options);
  VisualInertialSlam<float> slam(recording.calibration, options);
  int calls = 0;
  slam.set_policy(UpdatePolicy<float>::from_j([&calls](const SchmidtStep<float>& step) -> Eigen::MatrixXd {
    ++calls;
    return 0.5 * step.exact_gain();
  }));
  slam.start_from(known_start(recording.truth.front()));
  sim::play(recording, slam);
  CHECK(calls > 5);
  CHECK(slam.state().p_world_imu != rise.poses.back().p_world_imu);
  CHECK(eval::nees(slam.state(), recording.truth.back(), slam.pose_covariance()).position < 16.3);
}

}  // namespace rise::test
