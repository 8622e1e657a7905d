#include "rise/linalg/detail/dense/givens.hpp"

#include <cmath>

#include "linalg/dense_reference.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

// Textbook rotations in the same order, on the triangle stacked on the rows.
Eigen::MatrixXd reference_rotations(Eigen::MatrixXd stack, int pivots) {
  for (auto i = static_cast<int>(stack.rows()) - 1; i >= pivots; --i) {
    for (int p = 0; p < pivots; ++p) {
      const double radius = std::hypot(stack(p, p), stack(i, p));
      const double cosine = radius == 0 ? 1 : stack(p, p) / radius;
      const double sine = radius == 0 ? 0 : stack(i, p) / radius;
      for (int j = p; j < stack.cols(); ++j) {
        const double upper = stack(p, j);
        stack(p, j) = cosine * upper + sine * stack(i, j);
        stack(i, j) = j == p ? 0 : cosine * stack(i, j) - sine * upper;
      }
    }
  }
  return stack;
}

template <typename Scalar>
struct RotationProblem {
  RotationProblem(std::mt19937& random, int pivots, int row_count, int extra_columns) : first_columns(row_count) {
    const int columns = pivots + row_count + extra_columns;
    triangle = random_triangle<Scalar>(random, pivots, columns);
    triangle.map().middleCols(pivots, row_count).setZero();
    for (int p = 0; p < pivots; ++p) {
      triangle(p, p) = std::abs(triangle(p, p));
    }
    rows = random_rows<Scalar>(random, first_columns, columns);
    for (int i = 0; i < row_count; ++i) {
      first_columns[i] = pivots + i;
      std::fill_n(rows.row(i) + pivots, i, Scalar(0));
    }
  }

  Eigen::MatrixXd stack() const { return stacked(triangle, rows); }

  void rotate() {
    detail::KernelWorkspace<Scalar> workspace;
    rotate_rows_into(triangle, rows, first_columns.data(), workspace);
  }

  std::vector<int> first_columns;
  detail::RowMatrix<Scalar> triangle;
  detail::RowMatrix<Scalar> rows;
};

}  // namespace

TEMPLATE_TEST_CASE("rotate_rows_into equals textbook rotations", "[linalg]", float, double) {
  std::mt19937 random(11);
  for (int trial = 0; trial < 100; ++trial) {
    const int pivots = uniform_int(random, 1, 35);
    RotationProblem<TestType> problem(random, pivots, uniform_int(random, 0, 90), uniform_int(random, 0, 40));
    const Eigen::MatrixXd expected = reference_rotations(problem.stack(), pivots);
    problem.rotate();
    REQUIRE(relative_difference(problem.stack(), expected) < 30 * kEpsilon<TestType>);
    REQUIRE(is_eliminated(problem.stack(), pivots));
    REQUIRE((has_zero_padding(problem.triangle) && has_zero_padding(problem.rows)));
    for (int i = 0; i < problem.rows.rows(); ++i) {
      REQUIRE(problem.rows.map().row(i).head(pivots + i).isZero(0));
    }
  }
}

TEMPLATE_TEST_CASE("Rows that meet empty pivots move in and leave exact zeros", "[linalg]", float, double) {
  std::mt19937 random(12);
  for (const int pivots : {1, 3, 7, 15, 20}) {
    RotationProblem<TestType> problem(random, pivots, 50, 9);
    problem.triangle.map().setZero();
    const Eigen::MatrixXd before = problem.stack();
    problem.rotate();
    CHECK(is_eliminated(problem.stack(), pivots));
    CHECK(problem.stack().bottomRows(pivots).norm() == 0);
    CHECK(information_difference(problem.stack(), before) < 30 * kEpsilon<TestType>);
    for (int i = 0; i < 50 - pivots; ++i) {
      CHECK(problem.rows(i, pivots + i) * before(pivots + i, pivots + i) > 0);
    }
  }
}

TEMPLATE_TEST_CASE("rotate_rows_into takes zeros, negative pivots and wild scales", "[linalg]", float, double) {
  std::mt19937 random(13);
  for (int trial = 0; trial < 200; ++trial) {
    const int pivots = uniform_int(random, 1, 20);
    RotationProblem<TestType> problem(random, pivots, uniform_int(random, 1, 30), 5);
    for (int p = 0; p < pivots; ++p) {
      problem.triangle(p, p) *= static_cast<TestType>(uniform_int(random, -1, 1));
      problem.triangle.map().row(p) *= static_cast<TestType>(std::pow(10.0, uniform_int(random, -25, 3)));
    }
    for (int i = 0; i < problem.rows.rows(); ++i) {
      problem.rows.map().row(i) *= static_cast<TestType>(std::pow(10.0, uniform_int(random, -6, 7)));
      std::fill_n(problem.rows.row(i), uniform_int(random, 0, pivots), TestType(0));
    }
    const Eigen::MatrixXd before = problem.stack();
    problem.rotate();
    REQUIRE(is_eliminated(problem.stack(), pivots));
    REQUIRE(information_difference(problem.stack(), before) < 30 * kEpsilon<TestType>);
  }
}

TEST_CASE("Rotations keep weak rows accurate beside stiff ones, in float", "[linalg]") {
  std::mt19937 random(14);
  RotationProblem<float> problem(random, 15, 60, 1);
  problem.rows.map().middleRows(20, 15) *= 1e6F;
  const Eigen::MatrixXd expected = reference_rotations(problem.stack(), 15);
  problem.rotate();
  for (int i = 0; i < expected.rows(); ++i) {
    CHECK(relative_difference(problem.stack().row(i), expected.row(i)) < 1e-3);
  }
}

}  // namespace rise::test
