#include "rise/linalg/detail/dense/mixed_dot.hpp"

#include <vector>

#include "support/catch.hpp"

namespace rise::test {

// The sums are integers that double holds exactly and float does not.
TEMPLATE_TEST_CASE("dot and subtract_scaled work in double at any length and alignment", "[linalg]", float, double) {
  std::vector<TestType> a(90);
  std::vector<double> b(90);
  for (int i = 0; i < 90; ++i) {
    a[i] = static_cast<TestType>(1000 - 37 * i);
    b[i] = 123456789.0 + i;
  }
  for (int size = 0; size < 80; ++size) {
    const int offset = size % 7;
    double expected_dot = 0;
    std::vector<double> expected = b;
    for (int i = 0; i < size; ++i) {
      expected_dot += static_cast<double>(a[offset + i]) * b[1 + i];
      expected[1 + i] -= 3 * static_cast<double>(a[offset + i]);
    }
    REQUIRE(detail::dot(a.data() + offset, b.data() + 1, size) == expected_dot);
    std::vector<double> y = b;
    detail::subtract_scaled(y.data() + 1, a.data() + offset, 3.0, size);
    REQUIRE(y == expected);
  }
}

}  // namespace rise::test
