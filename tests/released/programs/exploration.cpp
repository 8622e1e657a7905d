// RISE in its exploration configuration: chronological order and x1 = x.
//
// Each update is optimal for the whole map, yet touches only the last few rows of R. Corrections of old states wait
// in the right-hand side until someone asks for them.

#include <cmath>
#include <cstdio>

#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"

int main() try {
  rise::sim::LinearWorldOptions options;
  options.steps_per_lap = 1000;
  rise::sim::LinearWorld world(options);
  rise::RiseEstimator<double> estimator;

  std::puts(" step  rows of R  rows touched   flops  nonzeros  error (cm)  RMSE by covariance (cm)");
  while (world.steps() < options.steps_per_lap) {
    // The step append()s a pose and a landmark, and measures them against the states just before.
    const rise::Measurement<double> z = world.step(estimator, rise::sim::NewStates::kAtBottom);
    const rise::UpdateSummary work = estimator.update(z);

    if (world.steps() % 100 != 0) continue;
    const rise::Key pose = world.newest_pose();
    std::printf("%5d %10zu %13zu %7.0f %9zu %11.1f %24.1f\n", world.steps(), estimator.factor().dimension(),
                work.rows_touched, work.flops, estimator.factor().nonzeros(),
                100 * world.error(estimator, pose).head(3).norm(),
                100 * std::sqrt(estimator.covariance({pose}).diagonal().head(3).sum()));
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "exploration: %s\n", error.what());
  return 1;
}
