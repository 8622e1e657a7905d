#pragma once

#include <Eigen/Core>
#include <cmath>
#include <utility>

#include "rise/linalg/detail/dense/mixed_dot.hpp"

namespace rise::detail {

/// `L L^T` of a small, dense, symmetric matrix. It is written in plain loops because Eigen's blocked decomposition and
/// solvers take seconds to compile for each size, and are no faster at these sizes.
template <int Size = Eigen::Dynamic>
class Cholesky {
 public:
  using Matrix = Eigen::Matrix<double, Size, Size>;
  using Vector = Eigen::Matrix<double, Size, 1>;

  /// Reads the lower triangle.
  explicit Cholesky(Matrix matrix = Matrix()) : L_(std::move(matrix)) { factor(); }

  /// The same for another matrix, in the same memory.
  template <typename Derived>
  void compute(const Eigen::EigenBase<Derived>& matrix) {
    L_ = matrix;
    factor();
  }

  /// False also if the matrix was not finite. The other members then give NaN or infinity.
  bool is_positive_definite() const { return is_positive_definite_; }

  const Matrix& L() const { return L_; }

  Vector solve(Vector right_side) const {
    solve_in_place(right_side.data());
    return right_side;
  }

  void solve_in_place(double* right_side) const {
    substitute_forward(0, right_side);
    for (int column = size() - 1; column >= 0; --column) {
      for (int row = column + 1; row < size(); ++row) right_side[column] -= L_(row, column) * right_side[row];
      right_side[column] /= L_(column, column);
    }
  }

  /// `M <- L^-1 M`
  void whiten_in_place(Eigen::MatrixXd& M) const {
    for (Eigen::Index column = 0; column < M.cols(); ++column) substitute_forward(0, M.data() + column * M.rows());
  }

  /// One column of the inverse.
  Vector inverse_column(Eigen::Index column) const {
    Vector unit = Vector::Zero(size());
    unit[column] = 1;
    return solve(std::move(unit));
  }

  Matrix inverse() const {
    const Matrix root = whitening();
    return root.transpose().lazyProduct(root);
  }

  /// `L^-1`, which whitens a noise whose covariance the matrix is.
  Matrix whitening() const {
    Matrix inverse = Matrix::Identity(size(), size());
    for (int column = 0; column < size(); ++column) substitute_forward(column, &inverse(0, column));
    return inverse;
  }

 private:
  int size() const { return static_cast<int>(L_.rows()); }

  void factor() {
    is_positive_definite_ = true;
    for (int column = 0; column < size(); ++column) {
      double* const entries = &L_(0, column);
      for (int earlier = 0; earlier < column; ++earlier) subtract_column(earlier, L_(column, earlier), column, entries);
      is_positive_definite_ = is_positive_definite_ && entries[column] > 0 && std::isfinite(entries[column]);
      const double scale = 1 / std::sqrt(entries[column]);
      for (int row = 0; row < size(); ++row) entries[row] = row < column ? 0 : scale * entries[row];
    }
  }

  /// Solves with L, for a right side that is zero before `first`.
  void substitute_forward(int first, double* values) const {
    for (int column = first; column < size(); ++column) {
      values[column] /= L_(column, column);
      subtract_column(column, values[column], column + 1, values);
    }
  }

  void subtract_column(int column, double factor, int first_row, double* target) const {
    if (factor != 0) subtract_scaled(target + first_row, &L_(0, column) + first_row, factor, size() - first_row);
  }

  Matrix L_;
  bool is_positive_definite_ = true;
};

}  // namespace rise::detail
