#pragma once

#include <Eigen/Core>
#include <Eigen/QR>
#include <algorithm>
#include <limits>
#include <random>
#include <vector>

#include "rise/linalg/detail/dense/row_matrix.hpp"

namespace rise::test {

template <typename Scalar>
constexpr double kEpsilon = std::numeric_limits<Scalar>::epsilon();

inline int uniform_int(std::mt19937& random, int low, int high) {
  return std::uniform_int_distribution<int>(low, high)(random);
}

/// Sorted columns between `low` and `high`.
inline std::vector<int> random_staircase(std::mt19937& random, int rows, int low, int high) {
  std::vector<int> first_columns(rows);
  std::generate(first_columns.begin(), first_columns.end(), [&] { return uniform_int(random, low, high); });
  std::sort(first_columns.begin(), first_columns.end());
  return first_columns;
}

/// Row i is random from first_columns[i] on.
template <typename Scalar>
detail::RowMatrix<Scalar> random_rows(std::mt19937& random, const std::vector<int>& first_columns, int columns) {
  detail::RowMatrix<Scalar> matrix(static_cast<int>(first_columns.size()), columns);
  std::uniform_real_distribution<Scalar> entry(-1, 1);
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = first_columns[i]; j < columns; ++j) {
      matrix(i, j) = entry(random);
    }
  }
  return matrix;
}

/// Well conditioned, with a diagonal of both signs.
template <typename Scalar>
detail::RowMatrix<Scalar> random_triangle(std::mt19937& random, int rows, int columns) {
  std::vector<int> diagonal(rows);
  std::generate(diagonal.begin(), diagonal.end(), [next = 0]() mutable { return next++; });
  detail::RowMatrix<Scalar> triangle = random_rows<Scalar>(random, diagonal, columns);
  for (int i = 0; i < rows; ++i) {
    triangle(i, i) += triangle(i, i) < 0 ? Scalar(-4) : Scalar(4);
  }
  return triangle;
}

template <typename Scalar>
Eigen::MatrixXd stacked(const detail::RowMatrix<Scalar>& upper, const detail::RowMatrix<Scalar>& lower = {}) {
  const int rows = upper.rows() + lower.rows();
  const int columns = upper.cols();
  Eigen::MatrixXd stack(rows, columns);
  for (int i = 0; i < rows; ++i) {
    const Scalar* const source = i < upper.rows() ? upper.row(i) : lower.row(i - upper.rows());
    double* const target = stack.data() + i;
    for (int j = 0; j < columns; ++j) {
      target[j * rows] = source[j];
    }
  }
  return stack;
}

inline double relative_difference(const Eigen::MatrixXd& actual, const Eigen::MatrixXd& expected) {
  return (actual - expected).norm() / std::max(expected.norm(), 1e-300);
}

/// A vector with no structure. Two matrices that differ almost surely differ on it, and that is cheap to see.
inline Eigen::VectorXd probe(Eigen::Index size) {
  std::mt19937 random(7);
  Eigen::VectorXd x(size);
  std::generate_n(x.data(), size, [&] { return std::uniform_real_distribution<double>(-1, 1)(random); });
  return x;
}

/// A^T A x
inline Eigen::VectorXd information_times(const Eigen::MatrixXd& A, const Eigen::VectorXd& x) {
  const Eigen::VectorXd Ax = A * x;
  return A.transpose() * Ax;
}

/// Zero if the two are an orthogonal transformation apart. Wide ones are only probed, to keep debug builds quick.
inline double information_difference(const Eigen::MatrixXd& actual, const Eigen::MatrixXd& expected) {
  if (expected.cols() <= 56) {
    return relative_difference(actual.transpose() * actual, expected.transpose() * expected);
  }
  const Eigen::VectorXd x = probe(expected.cols());
  return relative_difference(information_times(actual, x), information_times(expected, x));
}

/// Row i is exactly zero before column min(i, pivots), and the diagonal is not negative.
inline bool is_eliminated(const Eigen::MatrixXd& matrix, int pivots) {
  for (int j = 0; j < pivots; ++j) {
    for (int i = j; i < matrix.rows(); ++i) {
      if (i == j ? !(matrix(i, j) >= 0) : matrix(i, j) != 0) {
        return false;
      }
    }
  }
  return true;
}

template <typename Scalar>
bool has_zero_padding(const detail::RowMatrix<Scalar>& matrix) {
  for (int i = 0; i < matrix.rows(); ++i) {
    if (std::any_of(matrix.row(i) + matrix.cols(), matrix.row(i) + matrix.stride(), [](Scalar x) { return x != 0; })) {
      return false;
    }
  }
  return true;
}

/// R of Eigen's Householder QR, with a diagonal that is not negative.
inline Eigen::MatrixXd reference_triangle(const Eigen::MatrixXd& matrix) {
  Eigen::MatrixXd triangle = Eigen::HouseholderQR<Eigen::MatrixXd>(matrix).matrixQR();
  for (int i = 0; i < triangle.rows(); ++i) {
    const double sign = i < triangle.cols() && triangle(i, i) < 0 ? -1 : 1;
    for (int j = 0; j < triangle.cols(); ++j) {
      triangle(i, j) = j < i ? 0 : sign * triangle(i, j);
    }
  }
  return triangle;
}

}  // namespace rise::test
