#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

#include <atomic>
#include <cmath>

#include "linalg/sparse_problem.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using detail::SparseQrSummary;

// Factors the problem, and checks that R is triangular in the order of delivery and has the same normal equations.
template <typename Scalar>
SparseQrSummary checked_factorization(const SparseProblem<Scalar>& problem, const std::vector<int>& order) {
  SparseQrSummary summary;
  const SparseProblem<Scalar> R = problem.factor(order, summary);
  REQUIRE(summary.deficient_block == -1);
  REQUIRE(R.patterns.size() == problem.dimensions.size());
  std::vector<int> ranks(problem.dimensions.size(), -1);
  for (int rank = 0; rank < problem.block_count(); ++rank) {
    ranks[R.patterns[rank][0]] = rank;
  }
  bool is_triangular = std::count(ranks.begin(), ranks.end(), -1) == 0;
  std::size_t nonzeros = 0;
  for (int rank = 0; rank < problem.block_count(); ++rank) {
    const std::vector<int>& blocks = R.patterns[rank];
    const int dimension = R.values[rank].rows();
    is_triangular = is_triangular && is_eliminated(stacked(R.values[rank]), dimension) &&
                    R.values[rank].cols() == problem.width(blocks) &&
                    std::is_sorted(blocks.begin(), blocks.end(), [&](int a, int b) { return ranks[a] < ranks[b]; });
    nonzeros += dimension * problem.width(blocks) - dimension * (dimension - 1) / 2;
  }
  REQUIRE(is_triangular);
  REQUIRE(summary.nonzeros == nonzeros);
  REQUIRE(relative_difference(R.gradient(), problem.gradient()) < 100 * kEpsilon<Scalar>);
  return summary;
}

template <typename Scalar>
SparseProblem<Scalar> dense_triangle(std::mt19937& random, int blocks) {
  SparseProblem<Scalar> problem;
  problem.dimensions.assign(blocks, 3);
  for (int block = 0; block < blocks; ++block) {
    problem.add_factor_row(random, index_range(block, blocks));
  }
  return problem;
}

}  // namespace

TEMPLATE_TEST_CASE("sparse_block_qr keeps the normal equations of random problems", "[linalg]", float, double) {
  std::mt19937 random(21);
  for (int trial = 0; trial < 60; ++trial) {
    INFO("trial " << trial);
    SparseProblem<TestType> problem;
    const int blocks = uniform_int(random, 1, trial % 6 == 0 ? 60 : 20);
    for (int block = 0; block < blocks; ++block) {
      problem.dimensions.push_back(uniform_int(random, 1, trial % 20 == 1 ? 40 : 9));
    }
    for (int block = 0; block < blocks; ++block) {
      std::vector<int> pattern = random_subset(random, block + 1, blocks, uniform_int(random, 0, 2));
      pattern.insert(pattern.begin(), block);
      problem.add_factor_row(random, pattern);
    }
    for (int group = uniform_int(random, 0, blocks); group > 0; --group) {
      const std::vector<int> pattern = random_subset(random, 0, blocks, uniform_int(random, 0, 4));
      const int rows = uniform_int(random, 0, uniform_int(random, 0, 15) == 0 ? 300 : 8);
      const int width = problem.width(pattern);
      problem.add(pattern,
                  random_rows<TestType>(random, random_staircase(random, rows, 0, width * (group % 2)), width));
    }
    const std::vector<int> order = trial % 4 == 0 ? random_subset(random, 0, blocks, blocks) : problem.order();
    const std::size_t nonzeros = checked_factorization(problem, order).nonzeros;
    REQUIRE(nonzeros <= reference_fill(problem.dimensions, problem.patterns, order) * 1.02);
  }
}

TEST_CASE("Rows that already are a factor pass through with no work and no fill", "[linalg]") {
  std::mt19937 random(22);
  SparseProblem<double> problem;
  problem.dimensions.assign(30, 4);
  for (int block = 0; block < 30; ++block) {
    problem.add_factor_row(random,
                           block < 23 ? std::vector<int>{block, block + 2, block + 7} : std::vector<int>{block});
  }
  const SparseQrSummary summary = checked_factorization(problem, index_range(0, 30));
  CHECK(summary.flops == 0);
  CHECK(summary.nonzeros == 30 * 10 + 23 * 32);
}

TEST_CASE("Fronts that store zeros do not deliver them", "[linalg]") {
  std::mt19937 random(23);
  SparseProblem<double> problem;
  problem.dimensions.assign(40, 2);
  for (int block = 0; block + 1 < 40; ++block) {
    problem.add_dense(random, {block + 1, block}, 5);
  }
  CHECK(checked_factorization(problem, index_range(0, 40)).nonzeros == 40 * 3 + 39 * 4);
}

TEMPLATE_TEST_CASE("m rows on a triangle cost at most 2 m n^2 in a fill-reducing order", "[linalg]", float, double) {
  std::mt19937 random(24);
  for (const int rows : {10, 140}) {
    SparseProblem<TestType> problem = dense_triangle<TestType>(random, 130);
    problem.dimensions.push_back(3);
    std::vector<int> seen = random_subset(random, 0, 130, 60);
    seen.push_back(130);
    problem.add_dense(random, seen, rows);
    CHECK(checked_factorization(problem, problem.order({130})).flops < 2.0 * (rows + 3) * 393 * 393);
  }
}

TEMPLATE_TEST_CASE("Similar groups are compressed before they reach a wide front", "[linalg]", float, double) {
  std::mt19937 random(25);
  SparseProblem<TestType> problem = dense_triangle<TestType>(random, 150);
  const std::vector<int> landmarks = random_subset(random, 0, 150, 40);
  for (int group = 0; group < 60; ++group) {
    std::vector<int> seen = random_subset(random, group % 2 * 20, group % 2 * 20 + 20, 16);
    std::transform(seen.begin(), seen.end(), seen.begin(), [&](int index) { return landmarks[index]; });
    problem.add_dense(random, seen, 25);
  }
  CHECK(checked_factorization(problem, problem.order()).flops < 0.1 * 2 * 1500 * 450 * 450);
}

TEST_CASE("A large front passes its spare rows on", "[linalg]") {
  std::mt19937 random(26);
  SparseProblem<double> problem = dense_triangle<double>(random, 140);
  problem.dimensions.push_back(90);
  problem.add_dense(random, index_range(0, 140), 7);
  problem.add_dense(random, {140, 139, 130}, 120);
  problem.dimensions.push_back(90);
  problem.add_dense(random, {141, 140, 130}, 120);
  checked_factorization(problem, index_range(0, 142));
}

TEST_CASE("Large fronts share their memory without seeing each other's values", "[linalg]") {
  std::mt19937 random(29);
  SparseProblem<float> problem;
  problem.dimensions = {170, 150, 160, 230, 7};
  problem.add_dense(random, {0, 3}, 420);
  problem.add_dense(random, {3, 4, 1}, 350);
  problem.add_dense(random, {2, 3}, 600);
  checked_factorization(problem, index_range(0, 5));
}

TEST_CASE("The children of a front are reduced while they wait", "[linalg]") {
  std::mt19937 random(30);
  SparseProblem<float> problem;
  problem.dimensions.assign(900, 1);
  problem.dimensions.insert(problem.dimensions.end(), {90, 70, 60});
  for (int leaf = 0; leaf < 900; ++leaf) {
    problem.add_dense(random, {leaf, 900, 901 + leaf % 2}, 6);
  }
  checked_factorization(problem, index_range(0, 903));
}

TEST_CASE("The side branches of a chain are not factored long before they are needed", "[linalg]") {
  std::mt19937 random(31);
  SparseProblem<float> problem;
  problem.dimensions.assign(30, 1);
  problem.dimensions.resize(61, 20);
  for (int leaf = 0; leaf < 30; ++leaf) {
    problem.add_dense(random, {leaf, 30 + leaf}, 3);
    problem.add_dense(random, {30 + leaf, 31 + leaf}, 30);
  }
  SparseQrSummary summary;
  int waiting = 0;
  for (const std::vector<int>& blocks : problem.factor(index_range(0, 61), summary).patterns) {
    waiting += blocks[0] < 30 ? 1 : -1;
    CHECK(waiting <= 3);
  }
  CHECK(waiting == -1);
}

TEMPLATE_TEST_CASE("sparse_block_qr names a block that is not determined", "[linalg]", float, double) {
  std::mt19937 random(27);
  SparseProblem<TestType> problem;
  problem.dimensions = {3, 2, 3};
  problem.add_dense(random, {0, 2}, 12);
  SECTION("no rows") {}
  SECTION("too few rows") { problem.add_dense(random, {1, 2}, 1); }
  SECTION("a zero column") { problem.add_dense(random, {1, 2}, 9).map().col(0).setZero(); }
  SECTION("a NaN") { problem.add_dense(random, {1, 2}, 9)(3, 1) = std::numeric_limits<TestType>::quiet_NaN(); }
  SECTION("dependent columns") {
    detail::RowMatrix<TestType>& rows = problem.add_dense(random, {1, 2}, 9);
    rows.map().col(1) = TestType(0.3) * rows.map().col(0);
  }
  SparseQrSummary summary;
  problem.factor({0, 1, 2}, summary);
  CHECK(summary.deficient_block == 1);
}

TEST_CASE("Weak pivots under stiff rows are accepted and accurate in float", "[linalg]") {
  SparseProblem<float> problem;
  problem.dimensions.assign(20, 1);
  problem.add({0}, {1, 1})(0, 0) = 0.5F;
  for (int block = 0; block + 1 < 20; ++block) {
    problem.add({block, block + 1}, {1, 2}).map() << 1e5F, -1e5F;
  }
  SparseQrSummary summary;
  const SparseProblem<float> R = problem.factor(index_range(0, 20), summary);
  REQUIRE(summary.deficient_block == -1);
  CHECK(std::abs(R.values.back()(0, 0) - 0.5F) < 1e-5F);
}

TEST_CASE("sparse_block_qr stops when it is cancelled", "[linalg]") {
  std::mt19937 random(28);
  SparseProblem<double> problem = dense_triangle<double>(random, 20);
  problem.add_dense(random, index_range(0, 20), 5);
  for (const int wanted : {0, 4}) {
    std::atomic<bool> cancel = wanted == 0;
    int delivered = 0;
    const SparseQrSummary summary = detail::sparse_block_qr(
        problem.dimensions, problem.rows(), index_range(0, 20),
        [&](const detail::FactoredRow<double>& /*row*/) { cancel = ++delivered == wanted; }, &cancel);
    CHECK(summary.cancelled);
    CHECK(summary.deficient_block == -1);
    CHECK(delivered == wanted);
    CHECK((summary.flops == 0) == (wanted == 0));
  }
}

}  // namespace rise::test
