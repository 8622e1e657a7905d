#pragma once

#include <Eigen/Core>
#include <cmath>
#include <optional>
#include <utility>

namespace rise::detail {

/// `L L^T` of a small, dense, symmetric matrix. It is written in plain loops because Eigen's blocked decomposition and
/// solvers take seconds to compile in every file that includes them, and are no faster at these sizes.
class Cholesky {
 public:
  /// Reads the lower triangle. Nothing unless the matrix is finite and positive definite.
  static std::optional<Cholesky> of(Eigen::MatrixXd matrix) {
    const Eigen::Index size = matrix.rows();
    for (Eigen::Index column = 0; column < size; ++column) {
      double* const entries = &matrix(0, column);
      for (Eigen::Index earlier = 0; earlier < column; ++earlier) {
        subtract(matrix(column, earlier), &matrix(0, earlier), column, size, entries);
      }
      if (!(entries[column] > 0) || !std::isfinite(entries[column])) return std::nullopt;
      const double scale = 1 / std::sqrt(entries[column]);
      for (Eigen::Index row = column; row < size; ++row) entries[row] *= scale;
    }
    return Cholesky(std::move(matrix));
  }

  Eigen::VectorXd solve(Eigen::VectorXd right_side) const {
    const Eigen::Index size = L_.rows();
    for (Eigen::Index column = 0; column < size; ++column) {
      right_side[column] /= L_(column, column);
      subtract(right_side[column], &L_(0, column), column + 1, size, right_side.data());
    }
    for (Eigen::Index column = size - 1; column >= 0; --column) {
      for (Eigen::Index row = column + 1; row < size; ++row) right_side[column] -= L_(row, column) * right_side[row];
      right_side[column] /= L_(column, column);
    }
    return right_side;
  }

  /// One column of the inverse.
  Eigen::VectorXd inverse_column(Eigen::Index column) const {
    Eigen::VectorXd unit = Eigen::VectorXd::Zero(L_.rows());
    unit[column] = 1;
    return solve(std::move(unit));
  }

 private:
  explicit Cholesky(Eigen::MatrixXd L) : L_(std::move(L)) {}

  static void subtract(double factor, const double* source, Eigen::Index begin, Eigen::Index end, double* target) {
    if (factor == 0) return;
    Eigen::Map<Eigen::VectorXd>(target + begin, end - begin) -=
        factor * Eigen::Map<const Eigen::VectorXd>(source + begin, end - begin);
  }

  Eigen::MatrixXd L_;
};

}  // namespace rise::detail
