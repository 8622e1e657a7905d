#include "rise/detail/quantile.hpp"

#include <vector>

#include "support/catch.hpp"

namespace rise::detail {

TEST_CASE("A quantile is a value of the sample, from the smallest at 0 to the largest at 1") {
  const std::vector<int> values = {40, 10, 30, 20};
  CHECK(quantile_of(values, 0) == 10);
  CHECK(quantile_of(values, 0.499) == 20);
  CHECK(median_of(values) == 30);
  CHECK(quantile_of(values, 1) == 40);
  CHECK(median_of(std::vector<double>()) == 0);
}

}  // namespace rise::detail
