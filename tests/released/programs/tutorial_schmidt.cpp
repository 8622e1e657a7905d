#include <iostream>
#include <rise/rise.hpp>
#include <rise/sim/linear_world.hpp>

Eigen::MatrixXd newest_only(const rise::SchmidtStep<double>& step) {
  Eigen::MatrixXd J = step.exact_gain();
  J.bottomRows(J.rows() - step.x1().front().dimension).setZero();
  return J;
}

rise::Trial run(unsigned seed) {
  rise::sim::LinearWorldOptions options;
  options.steps_per_lap = 20;
  options.seed = seed;
  rise::sim::LinearWorld world(options);
  rise::SchmidtEstimator<double> estimator(newest_only);
  while (world.steps() < 30) {
    estimator.update(world.step(estimator, rise::sim::NewStates::kOnTop), rise::Partition::first(6));
  }
  return {world.error(estimator, world.newest_pose()), estimator.covariance({world.newest_pose()})};
}

int main() {
  const rise::ConsistencyCheck check = rise::check_consistency(200, run);
  std::cout << "NEES " << check.mean_nees << ", bounds " << check.lower_bound << " to " << check.upper_bound << '\n';
  return check.passed ? 0 : 1;
}
