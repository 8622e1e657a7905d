// The yardstick: a least-squares solution with Eigen alone.

#include <Eigen/QR>

Eigen::VectorXd solve(const Eigen::MatrixXd& H, const Eigen::VectorXd& residual) {
  return Eigen::HouseholderQR<Eigen::MatrixXd>(H).solve(residual);
}
