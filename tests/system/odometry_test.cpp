#include <algorithm>

#include "system/flight.hpp"

namespace rise::test {

TEST_CASE("The odometry pose takes no part in the jump of a loop closure") {
  sim::SimulatorOptions simulator;
  simulator.points_per_frame = 40;
  sim::Recording recording = sim::simulate(sim::circle_laps(1.2), simulator);
  for (Frame& frame : recording.frames) {
    if (during(10, 4)(frame)) frame.observations.clear();  // So that there is drift to correct.
  }
  VisualInertialSlam<float> slam(recording.calibration);
  slam.start_from(known_start(recording.truth.front()));
  ImuState previous = recording.truth.front();
  Eigen::Vector3d previous_odometry_m = previous.p_world_imu;
  double largest_jump_m = 0;
  double largest_odometry_jump_m = 0;
  slam.on_frame([&](const FrameSummary& summary) {
    const ImuState now = slam.latest_state();
    const Eigen::Vector3d odometry_m = slam.odometry_pose().p_world_imu;
    const Eigen::Vector3d step_m =
        to_seconds(now.time_ns - previous.time_ns) / 2 * (now.v_world_imu + previous.v_world_imu);
    if (to_seconds(summary.state.time_ns) > 20) {
      largest_jump_m = std::max(largest_jump_m, (now.p_world_imu - previous.p_world_imu - step_m).norm());
      largest_odometry_jump_m = std::max(largest_odometry_jump_m, (odometry_m - previous_odometry_m - step_m).norm());
    }
    previous = now;
    previous_odometry_m = odometry_m;
  });
  sim::play(recording, slam);
  CHECK(largest_jump_m > 0.025);
  CHECK(largest_odometry_jump_m < 0.02);
  // Nor is the correction let in later.
  CHECK((slam.odometry_pose().p_world_imu - slam.latest_state().p_world_imu).norm() > 0.02);
}

}  // namespace rise::test
