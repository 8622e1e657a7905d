#include <rise/rise.hpp>

int main() {
  rise::RiseEstimator<double> estimator;
  const rise::Key point = 7, pose = 8;
  const Eigen::Matrix3d I = Eigen::Matrix3d::Identity();
  estimator.append(point, 3);
  estimator.update(rise::Measurement<double>(Eigen::Vector3d::Zero()).add(point, 10 * I));  // a prior
  estimator.prepend(pose, 3);
  rise::Measurement<double> z(Eigen::Vector3d(1, 2, 3));  // whitened: |H (x - x_hat) - r|^2
  estimator.update(z.add(pose, I).add(point, -I), rise::Partition::first(1));  // corrects the pose alone ...
  const Eigen::MatrixXd P = estimator.covariance({pose, point});  // ... and still counts the point's uncertainty
}
