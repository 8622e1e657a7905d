#include "estimators/covariance_form.hpp"
#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"
#include "support/allocations.hpp"

namespace rise::test {
namespace {

/// Gives both the same random calls, with new states that have no prior, and compares all that they say.
template <typename Scalar, typename SquareRoot, typename Filter>
void check_same_results(SquareRoot estimator, Filter filter, unsigned seed) {
  Random random(seed);
  for (Key key = 0; key < 25; ++key) {
    const std::vector<Key> old = estimator.factor().keys();
    const int dimension = random.integer(1, 4);
    const bool on_top = !random.one_in(4);
    on_top ? estimator.prepend(key, dimension) : estimator.append(key, dimension);
    on_top ? filter.prepend(key, dimension) : filter.append(key, dimension);
    Measurement<Scalar> z;
    add_defining_rows(z, estimator.factor(), key, random.some_of(old, 2), random);
    for (int group = random.integer(0, 2); group > 0; --group) {
      add_random_rows(z, estimator.factor(), random.some_of(estimator.factor().keys(), 3), 2, random);
    }
    const Partition partition = on_top ? Partition::first(1 + key % 5) : Partition::through(key);
    estimator.update(z, partition);
    filter.update(z, partition);
    const std::vector<Key> some = random.some_of(old, 2);
    if (key % 4 == 1) estimator.reorder(some), filter.reorder(some);
    if (key % 8 == 7) estimator.marginalize(some), filter.marginalize(some);
  }
  const std::vector<Key> keys = estimator.factor().keys();
  REQUIRE(filter.keys() == keys);
  CHECK(difference(filter.covariance(keys).template cast<double>(), covariance_of(estimator.factor(), keys)) <
        kTolerance<Scalar>);
  for (const Key key : keys) {
    CHECK(difference(filter.delta(key).template cast<double>(), deltas_of(estimator.factor(), {key})) <
          kTolerance<Scalar>);
  }
}

TEMPLATE_TEST_CASE("the filters in covariance form agree with the square-root forms", "[estimators]", float, double) {
  const unsigned seed = GENERATE(range(0U, 20U));
  check_same_results<TestType>(OptimalEstimator<TestType>(), KalmanFilter<TestType>(), seed);
  check_same_results<TestType>(InverseSchmidtEstimator<TestType>(), SchmidtKalmanFilter<TestType>(), seed);
}

TEST_CASE("a filter refuses bad input and stays as it was", "[estimators]") {
  using Z = Measurement<double>;
  Random random(1);
  SchmidtKalmanFilter<double> filter;
  const MatrixXd r = random.matrix(2, 1);
  const MatrixXd H = random.regular(2);
  filter.append(1, 2);
  filter.update(Z(r).add(1, H));
  filter.append(2, 2);
  const MatrixXd covariance = filter.covariance({1});
  const MatrixXd delta = filter.delta(1);
  const auto check_unchanged = [&] {
    CHECK(filter.keys() == std::vector<Key>{1, 2});
    CHECK(difference(filter.covariance({1}), covariance) + difference(filter.delta(1), delta) == 0);
    CHECK_THROWS_AS(filter.covariance({2}), UnconstrainedError);
  };
  CHECK_THROWS_WITH(filter.append(1, 2), ContainsSubstring("state 1 exists"));
  CHECK_THROWS_WITH(filter.prepend(3, 0), ContainsSubstring("dimension 0"));
  CHECK_THROWS_WITH(filter.update(Z(r).add(3, H)), ContainsSubstring("state 3 is unknown"));
  CHECK_THROWS_WITH(filter.update(Z(r).add(1, r)), ContainsSubstring("has 1 columns"));
  CHECK_THROWS_WITH(filter.update(Z(r).add(2, H), Partition::first(1)), ContainsSubstring("state 2 is in x2"));
  CHECK_THROWS_WITH(filter.update(Z(r).add(2, MatrixXd(0 * H))), ContainsSubstring("state 2 is left unconstrained"));
  CHECK_THROWS_WITH(filter.update(Z(r).add(1, MatrixXd(1e200 * H))), ContainsSubstring("overflowed"));
  CHECK_THROWS_WITH(filter.marginalize({1, 1}), ContainsSubstring("listed twice"));
  check_unchanged();
  if (!allocations_are_seen()) return;
  Z z(r);
  z.add(2, H).add(1, H).add_rows(r).add(2, H);
  for (std::size_t index = 0; fails_at_allocation(index, [&] { filter.update(z); }); ++index) check_unchanged();
  CHECK(filter.covariance({2}).allFinite());
}

/// The newest pose after a second lap in a fixed map.
template <typename AnyEstimator>
Trial second_lap(unsigned seed) {
  sim::LinearWorldOptions options;
  options.steps_per_lap = 15;
  options.seed = seed;
  sim::LinearWorld world(options);
  OptimalEstimator<double> mapper;
  while (world.steps() < 15) mapper.update(world.step(mapper, sim::NewStates::kAtBottom));
  mapper.reorder(reverse_chronological_order(mapper.factor()));
  AnyEstimator estimator(mapper.factor());
  for (std::size_t poses = 1; poses <= 12; ++poses) {
    estimator.update(world.step(estimator, sim::NewStates::kOnTop), Partition::first(std::min<std::size_t>(poses, 8)));
  }
  return {world.error(estimator, world.newest_pose()), estimator.covariance({world.newest_pose()})};
}

TEST_CASE("all estimators are consistent but the one that takes the map as known", "[estimators]") {
  CHECK(check_consistency(100, second_lap<OptimalEstimator<double>>).passed);
  CHECK(check_consistency(100, second_lap<InverseSchmidtEstimator<double>>).passed);
  CHECK(check_consistency(100, second_lap<RiseEstimator<double>>).passed);
  const ConsistencyCheck known = check_consistency(100, second_lap<KnownMapEstimator<double>>);
  CHECK(!known.passed);
  CHECK(known.mean_nees > known.upper_bound);
}

TEST_CASE("the known-map update is the Kalman update without the Jacobians of x2", "[estimators]") {
  RandomUpdate<double> problem(GENERATE(range(0U, 10U)));
  KnownMapEstimator<double> estimator(problem.prior);
  estimator.update(problem.z, problem.partition());
  problem.H.rightCols(problem.H.cols() - problem.n1).setZero();
  problem.check(estimator.factor(), problem.schmidt_gain());
}

}  // namespace
}  // namespace rise::test
