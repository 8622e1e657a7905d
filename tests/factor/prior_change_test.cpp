#include "rise/factor/detail/operations/prior_change.hpp"

#include <Eigen/Core>
#include <cstdint>

#include "rise/estimators/optimal_estimator.hpp"
#include "rise/sim/random.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

/// Three states of size 2 under random rows, with a prior of the given precisions on the middle one.
Factor<double> factor_with_prior(const Eigen::Vector2d& precisions, std::uint64_t seed) {
  sim::Random random(seed);
  OptimalEstimator<double> estimator;
  Measurement<double> z;
  for (Key key = 0; key < 3; ++key) estimator.append(key, 2);
  for (int group = 0; group < 5; ++group) {
    z.add_rows(random.normal_vector<2>());
    for (Key key = 0; key < 3; ++key) z.add(key, Eigen::Matrix2d(random.normal_vector<4>().data()));
  }
  z.add_rows(Eigen::Vector2d::Zero()).add(1, Eigen::Matrix2d(precisions.cwiseSqrt().asDiagonal()));
  estimator.update(z);
  return estimator.factor();
}

}  // namespace

TEST_CASE("a changed prior gives the factor that it would have given from the start") {
  const Eigen::Vector2d before(400, 0.5);
  const Eigen::Vector2d after(0.25, 900);
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    Factor<double> changed = factor_with_prior(before, seed);
    const Factor<double> expected = factor_with_prior(after, seed);
    detail::BlockTable<double>& table = detail::Access::table(changed);
    CHECK_FALSE(detail::PriorChange().apply(table, table.find(1), {-1e4, 0.0}));
    REQUIRE(detail::PriorChange().apply(table, table.find(1), {after.x() - before.x(), after.y() - before.y()}));
    CHECK(changed.covariance({0, 1, 2}).isApprox(expected.covariance({0, 1, 2}), 1e-10));
    for (Key key = 0; key < 3; ++key) CHECK((changed.delta(key) - expected.delta(key)).norm() < 1e-10);
  }
}

}  // namespace rise::test
