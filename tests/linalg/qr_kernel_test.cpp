#include "rise/linalg/detail/dense/qr_kernel.hpp"

#include <array>
#include <cmath>
#include <cstdint>
#include <limits>

#include "linalg/dense_reference.hpp"
#include "support/catch.hpp"

namespace rise::test {

using detail::KernelWorkspace;
using detail::RowMatrix;

TEMPLATE_TEST_CASE("RowMatrix is aligned, zero after reset, and reuses its memory", "[linalg]", float, double) {
  RowMatrix<TestType> matrix(9, 1024);
  CHECK(matrix.stride() * sizeof(TestType) % 4096 != 0);
  matrix.map().setOnes();
  const TestType* const memory = matrix.row(0);
  matrix.reset(40, 37);
  CHECK(matrix.row(0) == memory);
  CHECK(reinterpret_cast<std::uintptr_t>(matrix.row(3)) % 64 == 0);
  CHECK(stacked(matrix).norm() == 0);
  CHECK(has_zero_padding(matrix));

  matrix(2, 5) = 7;
  RowMatrix<TestType> copy = matrix;
  matrix(2, 5) = 8;
  CHECK(copy.map()(2, 5) == 7);
  copy = std::move(matrix);
  CHECK(copy.row(0) == memory);
}

TEMPLATE_TEST_CASE("eliminate_rows equals a dense Householder QR", "[linalg]", float, double) {
  std::mt19937 random(1);
  KernelWorkspace<TestType> workspace;
  std::vector<std::array<int, 3>> shapes = {{0, 5, 3}, {5, 5, 0}, {1, 1, 1}, {6, 300, 200}, {70, 1100, 127}};
  for (int trial = 0; trial < 70; ++trial) {
    const int pivots = uniform_int(random, 1, 50);
    shapes.push_back({pivots, pivots + uniform_int(random, 0, 40), uniform_int(random, 1, trial % 10 == 0 ? 300 : 30)});
  }
  bool staircase = true;
  for (const auto& [pivots, columns, row_count] : shapes) {
    staircase = !staircase;
    INFO(pivots << " x " << columns << ", " << row_count << " rows");
    const std::vector<int> first = random_staircase(random, row_count, 0, staircase ? columns : 0);
    RowMatrix<TestType> triangle = random_triangle<TestType>(random, pivots, columns);
    RowMatrix<TestType> rows = random_rows<TestType>(random, first, columns);
    const Eigen::MatrixXd before = stacked(triangle, rows);
    eliminate_rows(triangle, rows, staircase ? first.data() : nullptr, workspace);
    const Eigen::MatrixXd after = stacked(triangle, rows);
    REQUIRE(is_eliminated(after, pivots));
    REQUIRE((has_zero_padding(triangle) && has_zero_padding(rows)));
    REQUIRE(information_difference(after, before) < 20 * kEpsilon<TestType>);
    if (columns > 100) {
      continue;  // Eigen's QR would take seconds in a debug build.
    }
    REQUIRE(relative_difference(stacked(triangle), reference_triangle(before).topRows(pivots)) <
            20 * kEpsilon<TestType>);
  }
}

TEMPLATE_TEST_CASE("eliminate_rows takes empty pivots and zero columns", "[linalg]", float, double) {
  std::mt19937 random(2);
  KernelWorkspace<TestType> workspace;
  for (int trial = 0; trial < 100; ++trial) {
    const int pivots = uniform_int(random, 1, 40);
    const int columns = pivots + uniform_int(random, 0, 30);
    RowMatrix<TestType> triangle = random_triangle<TestType>(random, pivots, columns);
    RowMatrix<TestType> rows = random_rows<TestType>(random, std::vector<int>(uniform_int(random, 1, 30)), columns);
    for (int i = 0; i < pivots; ++i) {
      const int kind = uniform_int(random, 0, 5);
      if (kind <= 1) {
        triangle.map().row(i).setZero();
      } else if (kind == 2) {
        triangle.map().col(i).setZero();
        rows.map().col(i).setZero();
      } else if (kind == 3) {
        triangle(i, i) = 0;
      }
    }
    const Eigen::MatrixXd before = stacked(triangle, rows);
    eliminate_rows(triangle, rows, nullptr, workspace);
    REQUIRE(is_eliminated(stacked(triangle, rows), pivots));
    REQUIRE(information_difference(stacked(triangle, rows), before) < 20 * kEpsilon<TestType>);
  }
}

TEMPLATE_TEST_CASE("Rows that fill empty pivots leave no rounding behind", "[linalg]", float, double) {
  std::mt19937 random(3);
  KernelWorkspace<TestType> workspace;
  RowMatrix<TestType> triangle(20, 45);
  RowMatrix<TestType> rows = random_rows<TestType>(random, std::vector<int>(15), 45);
  eliminate_rows(triangle, rows, nullptr, workspace);
  CHECK(triangle(14, 14) > 0);
  CHECK(stacked(triangle).bottomRows(5).norm() == 0);
  CHECK(stacked(rows).norm() == 0);
}

TEMPLATE_TEST_CASE("A row of the triangle does not take on the pattern of later rows", "[linalg]", float, double) {
  std::mt19937 random(4);
  KernelWorkspace<TestType> workspace;
  const int pivots = 21;
  for (const TestType row_scale : {TestType(1), TestType(1e4)}) {
    RowMatrix<TestType> triangle = random_triangle<TestType>(random, pivots, 2 * pivots);
    RowMatrix<TestType> rows = random_rows<TestType>(random, std::vector<int>(9), 2 * pivots);
    rows.map() *= row_scale;
    triangle.map().rightCols(pivots).setIdentity();
    rows.map().rightCols(pivots).setZero();
    eliminate_rows(triangle, rows, nullptr, workspace);
    for (int i = 0; i < pivots; ++i) {
      CHECK(stacked(triangle).row(i).tail(pivots - 1 - i).norm() == 0);
    }
  }
}

TEST_CASE("A weak prior survives rows that are a million times stiffer, in float", "[linalg]") {
  std::mt19937 random(5);
  KernelWorkspace<float> workspace;
  for (const bool triangle_is_stiff : {false, true}) {
    RowMatrix<float> triangle = random_triangle<float>(random, 30, 31);
    RowMatrix<float> rows = random_rows<float>(random, std::vector<int>(20), 31);
    (triangle_is_stiff ? triangle : rows).map().topRows(15) *= 1e6F;
    const Eigen::MatrixXd expected = reference_triangle(stacked(triangle, rows));
    eliminate_rows(triangle, rows, nullptr, workspace);
    for (int i = 0; i < 30; ++i) {
      CHECK(relative_difference(stacked(triangle).row(i), expected.row(i)) < 1e-4);
    }
  }
}

TEST_CASE("eliminate_rows does not hide a NaN", "[linalg]") {
  std::mt19937 random(6);
  KernelWorkspace<double> workspace;
  RowMatrix<double> triangle = random_triangle<double>(random, 4, 4);
  RowMatrix<double> rows(2, 4);
  rows(1, 2) = std::numeric_limits<double>::quiet_NaN();
  eliminate_rows(triangle, rows, nullptr, workspace);
  CHECK(std::isnan(triangle(2, 2)));
}

TEST_CASE("The staircase costs nothing", "[linalg]") {
  std::mt19937 random(7);
  KernelWorkspace<double> workspace;
  for (const int first_column : {0, 100}) {
    const std::vector<int> first(60, first_column);
    RowMatrix<double> triangle = random_triangle<double>(random, 200, 200);
    RowMatrix<double> rows = random_rows<double>(random, first, 200);
    const double expected = 2.0 * 60 * (200 - first_column) * (200 - first_column);
    CHECK(std::abs(eliminate_rows(triangle, rows, first.data(), workspace) / expected - 1) < 0.05);
  }
}

TEMPLATE_TEST_CASE("triangularize is an orthogonal reduction to a triangle", "[linalg]", float, double) {
  std::mt19937 random(8);
  KernelWorkspace<TestType> workspace;
  for (int trial = 0; trial < 70; ++trial) {
    const int row_count = trial == 0 ? 400 : uniform_int(random, 0, 60);
    const int columns = trial == 0 ? 350 : uniform_int(random, 1, 60);
    const int pivots = trial == 0 ? 333 : uniform_int(random, 0, columns);
    INFO(row_count << " x " << columns << ", " << pivots << " pivots");
    const std::vector<int> first = random_staircase(random, row_count, 0, trial % 2 == 1 ? columns : 0);
    RowMatrix<TestType> rows = random_rows<TestType>(random, first, columns);
    const Eigen::MatrixXd before = stacked(rows);
    triangularize(rows, pivots, trial % 2 == 1 ? first.data() : nullptr, workspace);
    REQUIRE(is_eliminated(stacked(rows), pivots));
    REQUIRE(has_zero_padding(rows));
    REQUIRE(information_difference(stacked(rows), before) < 20 * kEpsilon<TestType>);
  }
}

}  // namespace rise::test
