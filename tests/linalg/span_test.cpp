#include "rise/linalg/span.hpp"

#include <array>
#include <numeric>
#include <stdexcept>
#include <type_traits>
#include <vector>

#include "support/catch.hpp"

namespace rise::test {

TEST_CASE("A Span views containers and braced lists of its own element type only", "[linalg]") {
  const auto sum = [](Span<int> values) { return std::accumulate(values.begin(), values.end(), 0); };
  CHECK(sum({}) == 0);
  CHECK(sum({4, 5}) == 9);
  CHECK(sum(std::vector<int>{1, 2, 3}) == 6);
  CHECK(sum(std::array<int, 1>{7}) == 7);
  STATIC_REQUIRE(!std::is_convertible_v<std::vector<std::runtime_error>, Span<std::exception>>);
}

}  // namespace rise::test
