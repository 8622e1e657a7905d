// The yardstick: a QR factorization with Eigen alone.

#include <Eigen/QR>

Eigen::MatrixXd factorize(const Eigen::MatrixXd& H) { return Eigen::HouseholderQR<Eigen::MatrixXd>(H).matrixQR(); }
