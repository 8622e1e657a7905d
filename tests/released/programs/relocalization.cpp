// RISE in its relocalization configuration: reverse order, and x1 = a window of recent poses.
//
// Each update closes a loop at constant cost and leaves the map alone, while the covariance accounts for the map's
// error. The rows that RISE drops are kept, and folded in at the end: the job of the backend in rise::TwoModeScheme.

#include <cmath>
#include <cstdio>

#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"

int main() try {
  constexpr int kLap = rise::sim::LinearWorldOptions().steps_per_lap;
  constexpr std::size_t kWindowPoses = 30;
  rise::sim::LinearWorld world;
  rise::RiseEstimator<double> estimator;
  const auto print = [&](const char* phase, const rise::UpdateSummary& work) {
    const rise::Key pose = world.newest_pose();
    std::printf("%-14s %5d %13zu %9.0f %11.1f %24.1f\n", phase, world.steps(), work.rows_touched, work.flops,
                100 * world.error(estimator, pose).head(3).norm(),
                100 * std::sqrt(estimator.covariance({pose}).diagonal().head(3).sum()));
  };
  std::puts("phase           step  rows touched     flops  error (cm)  RMSE by covariance (cm)");

  // Map the first lap and close its loop optimally, which reaches through the whole map. Then turn the order round.
  while (world.steps() < kLap + 5) {
    const rise::UpdateSummary work = estimator.update(world.step(estimator, rise::sim::NewStates::kAtBottom));
    if (world.steps() == kLap) print("exploration", work);
    if (world.steps() == kLap + 5) print("first closure", work);
  }
  estimator.reorder(rise::reverse_chronological_order(estimator.factor()));

  rise::RowStore<double> dropped;
  for (std::size_t poses = 6; world.steps() < 2 * kLap; ++poses) {
    const rise::Measurement<double> z = world.step(estimator, rise::sim::NewStates::kOnTop);
    const rise::Partition window = rise::Partition::first(std::min(poses, kWindowPoses));
    const rise::UpdateSummary work = estimator.update(z, window, dropped);
    if (world.steps() % 40 == 0) print("relocalization", work);
  }
  print("recovered", estimator.recover(dropped));
} catch (const std::exception& error) {
  std::fprintf(stderr, "relocalization: %s\n", error.what());
  return 1;
}
