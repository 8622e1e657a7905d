#include "rise/linalg/detail/sparse/ordering.hpp"

#include "linalg/sparse_problem.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using Patterns = std::vector<std::vector<int>>;

std::vector<int> checked_order(const std::vector<int>& dimensions, const Patterns& patterns, Span<int> last = {}) {
  std::vector<int> order = detail::fill_reducing_order(dimensions, {patterns.begin(), patterns.end()}, last);
  std::vector<int> sorted = order;
  std::sort(sorted.begin(), sorted.end());
  REQUIRE(sorted == index_range(0, static_cast<int>(dimensions.size())));
  REQUIRE(std::equal(last.begin(), last.end(), order.end() - last.size()));
  return order;
}

// Exact weighted minimum degree on explicit sets.
std::vector<int> reference_minimum_degree(const std::vector<int>& dimensions, const Patterns& patterns) {
  std::vector<std::set<int>> neighbours(dimensions.size());
  for (const std::vector<int>& pattern : patterns) {
    for (const int block : pattern) {
      neighbours[block].insert(pattern.begin(), pattern.end());
    }
  }
  const auto degree = [&](int block) {
    return std::accumulate(neighbours[block].begin(), neighbours[block].end(), 0,
                           [&](int sum, int other) { return other == block ? sum : sum + dimensions[other]; });
  };
  std::vector<int> order = index_range(0, static_cast<int>(dimensions.size()));
  for (auto next = order.begin(); next != order.end(); ++next) {
    std::iter_swap(next, std::min_element(next, order.end(), [&](int a, int b) { return degree(a) < degree(b); }));
    neighbours[*next].erase(*next);
    for (const int other : neighbours[*next]) {
      neighbours[other].insert(neighbours[*next].begin(), neighbours[*next].end());
      neighbours[other].erase(*next);
    }
  }
  return order;
}

}  // namespace

TEST_CASE("fill_reducing_order is as good as exact minimum degree", "[linalg]") {
  std::mt19937 random(31);
  double fill = 0;
  double reference = 0;
  for (int trial = 0; trial < 40; ++trial) {
    std::vector<int> dimensions(uniform_int(random, 0, 60));
    std::generate(dimensions.begin(), dimensions.end(), [&] { return uniform_int(random, 1, 9); });
    const auto blocks = static_cast<int>(dimensions.size());
    Patterns patterns(blocks);
    std::generate(patterns.begin(), patterns.end(),
                  [&] { return random_subset(random, 0, blocks, uniform_int(random, 0, 4)); });
    checked_order(dimensions, patterns, random_subset(random, 0, blocks, trial));
    fill += static_cast<double>(reference_fill(dimensions, patterns, checked_order(dimensions, patterns)));
    reference +=
        static_cast<double>(reference_fill(dimensions, patterns, reference_minimum_degree(dimensions, patterns)));
  }
  CHECK(fill < 1.03 * reference);
}

TEST_CASE("A tree is ordered without fill", "[linalg]") {
  std::mt19937 random(32);
  const std::vector<int> dimensions(3000, 1);
  Patterns edges;
  for (int block = 1; block < 3000; ++block) {
    edges.push_back({block, uniform_int(random, 0, block - 1)});
  }
  CHECK(reference_fill(dimensions, edges, checked_order(dimensions, edges)) == 3000 + 2999);
}

TEST_CASE("A hub comes after all blocks but the last", "[linalg]") {
  Patterns rows;
  for (int block = 1; block < 2000; ++block) {
    rows.push_back({0, block, block + 1});
  }
  CHECK(checked_order(std::vector<int>(2001, 2), rows, {7})[1999] == 0);
}

TEST_CASE("Blocks that are held back count as neighbours", "[linalg]") {
  const Patterns chain = {{0, 1}, {1, 2}, {2, 3}, {3, 4}};
  CHECK(checked_order({1, 1, 1, 1, 1}, chain, {0}) == std::vector<int>{4, 3, 2, 1, 0});
}

TEST_CASE("The nested rows of a triangle are one clique, in ascending order", "[linalg]") {
  std::mt19937 random(33);
  Patterns rows;
  for (const int block : random_subset(random, 0, 200, 200)) {
    rows.push_back(index_range(block, 200));
  }
  CHECK(detail::maximal_patterns({rows.begin(), rows.end()}, 200).size() == 1);
  CHECK(checked_order(std::vector<int>(200, 3), rows) == index_range(0, 200));
}

}  // namespace rise::test
