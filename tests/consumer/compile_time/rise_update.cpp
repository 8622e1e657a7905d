// A least-squares solution by one RISE update.

#include <rise/rise.hpp>

Eigen::VectorXd solve(const Eigen::MatrixXd& H, const Eigen::VectorXd& residual) {
  rise::RiseEstimator<double> estimator;
  estimator.append(1, static_cast<int>(H.cols()));
  rise::Measurement<double> measurement(residual);
  measurement.add(1, H);
  estimator.update(measurement, rise::Partition::first(1));
  return estimator.delta(1);
}
