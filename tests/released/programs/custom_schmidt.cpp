// A Schmidt-type estimator of one's own, between RISE and ISE, and a comparison of the three.

#include <cmath>
#include <cstdio>

#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"

// The exact gain at every fifth update, and RISE in between. Any J gives a consistent estimator.
struct ExactNowAndThen {
  Eigen::MatrixXd operator()(const rise::SchmidtStep<double>& step) {
    return ++updates % 5 == 0 ? step.exact_gain() : step.zero_gain();
  }
  int updates = 0;
};

template <typename Estimator>
void drive_second_lap(const char* name, Estimator estimator, rise::sim::LinearWorld world) {
  constexpr int kSteps = 90;
  rise::UpdateSummary work;
  double variance = 0;
  for (int step = 0; step < kSteps; ++step) {
    work += estimator.update(world.step(estimator, rise::sim::NewStates::kOnTop), rise::Partition::first(2));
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
  drive_second_lap("custom", rise::SchmidtEstimator<double>(ExactNowAndThen(), mapper.factor()), world);
  drive_second_lap("ISE", rise::InverseSchmidtEstimator<double>(mapper.factor()), world);
} catch (const std::exception& error) {
  std::fprintf(stderr, "custom_schmidt: %s\n", error.what());
  return 1;
}
