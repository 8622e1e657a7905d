#include "rise/linalg/detail/dense/cholesky.hpp"

#include <Eigen/Core>
#include <cmath>
#include <limits>

#include "support/catch.hpp"

namespace rise::detail {

TEST_CASE("The Cholesky factor gives back its matrix, solves with it and whitens it") {
  const int size = GENERATE(1, 2, 15, 41);
  Eigen::MatrixXd matrix(size, size);
  for (int row = 0; row < size; ++row) {
    for (int column = 0; column < size; ++column) matrix(row, column) = 1.0 / (1 + row + column) + (row == column);
  }
  const auto product = [](const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) -> Eigen::MatrixXd {
    return a.lazyProduct(b);
  };
  const Cholesky<> cholesky(matrix);
  REQUIRE(cholesky.is_positive_definite());
  CHECK(cholesky.L().isLowerTriangular(0));
  CHECK(product(cholesky.L(), cholesky.L().transpose()).isApprox(matrix, 1e-14));
  CHECK(product(cholesky.whitening(), cholesky.L()).isIdentity(1e-14));
  Eigen::MatrixXd whitened = matrix;
  cholesky.whiten_in_place(whitened);
  CHECK(whitened.isApprox(cholesky.L().transpose(), 1e-14));
  CHECK(cholesky.solve(matrix.col(size - 1)).isApprox(Eigen::VectorXd::Unit(size, size - 1), 1e-14));
  CHECK(product(matrix, cholesky.inverse_column(0)).isApprox(Eigen::MatrixXd::Identity(size, 1), 1e-14));

  matrix(size - 1, size - 1) = GENERATE(0.0, -1.0, std::numeric_limits<double>::infinity(), std::nan(""));
  CHECK_FALSE(Cholesky<>(matrix).is_positive_definite());
}

}  // namespace rise::detail
