// A Schmidt-type estimator of one's own, beside RISE and ISE.

#include <cmath>
#include <cstdio>

#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"
#include "shared/trusted_map_policy.hpp"

template <typename Estimator>
void drive_second_lap(const char* name, Estimator estimator, rise::sim::LinearWorld world) {
  constexpr int kSteps = 90;
  rise::UpdateSummary work;
  double variance = 0;
  for (int step = 0; step < kSteps; ++step) {
    work += estimator.update(world.step(estimator, rise::sim::NewStates::kOnTop), rise::Partition::first(1));
    variance += estimator.covariance({world.newest_pose()}).diagonal().head(3).sum();
  }
  std::printf("%-7s %9.1f %15.0f %9td\n", name, 100 * std::sqrt(variance / kSteps), work.flops / kSteps, work.fill_in);
}

int main() try {
  // All three start from the same optimal map of the first lap, in reverse order.
  rise::sim::LinearWorldOptions options;
  options.steps_per_lap = 100;
  rise::sim::LinearWorld world(options);
  rise::OptimalEstimator<double> mapper;
  while (world.steps() < 110) mapper.update(world.step(mapper, rise::sim::NewStates::kAtBottom));
  mapper.reorder(rise::reverse_chronological_order(mapper.factor()));

  std::puts("        RMSE (cm)  flops / update   fill-in");
  drive_second_lap("RISE", rise::RiseEstimator<double>(mapper.factor()), world);
  drive_second_lap("custom", rise::SchmidtEstimator<double>(TrustedMapPolicy(), mapper.factor()), world);
  drive_second_lap("ISE", rise::InverseSchmidtEstimator<double>(mapper.factor()), world);
} catch (const std::exception& error) {
  std::fprintf(stderr, "custom_schmidt: %s\n", error.what());
  return 1;
}
