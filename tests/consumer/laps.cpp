// Runs the visual-inertial system on the simulated laps.

#include <iostream>
#include <rise/eval.hpp>
#include <rise/sim.hpp>
#include <rise/version.hpp>
#include <rise/vi.hpp>
#include <vector>

int main() {
  const rise::sim::Recording recording = rise::sim::simulate(rise::sim::circle_laps(2));
  std::vector<rise::StampedPose> trajectory;
  bool relocalized = false;

  rise::VisualInertialSlam<float> slam(recording.calibration);
  slam.start_from(rise::known_start(recording.truth.front()));
  slam.on_frame([&](const rise::FrameSummary& frame) {
    trajectory.push_back(frame.state);
    relocalized = relocalized || frame.mode == rise::Mode::kRelocalization;
  });
  rise::sim::play(recording, slam);
  slam.finish();

  const double error_m = rise::eval::rmse(trajectory, recording.truth).position_m;
  std::cout << "rise " << rise::kVersion << ": " << trajectory.size() << " poses, RMSE " << error_m << " m\n";
  return trajectory.size() == recording.frames.size() && relocalized && error_m < 0.1 ? 0 : 1;
}
