// Makes one update.

#include <rise/rise.hpp>

int main() {
  rise::RiseEstimator<double> estimator;
  estimator.append(1, 2);
  rise::Measurement<double> measurement(Eigen::Vector2d(2, 4));
  measurement.add(1, 2 * Eigen::Matrix2d::Identity());
  estimator.update(measurement);
  return estimator.delta(1).isApprox(Eigen::Vector2d(1, 2)) ? 0 : 1;
}
