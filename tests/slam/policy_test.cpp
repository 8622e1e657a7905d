#include <vector>

#include "rise/estimators/schmidt_estimator.hpp"
#include "slam/driver.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

/// A chain of 12 states, of which the last three are the window.
void start_relocalizing(Driver<double>& driver) {
  for (Key key = 0; key < 12; ++key) {
    driver.add(key, 2);
    driver.update({key == 0 ? driver.rows_on({0}) : driver.rows_on({key, key - 1})});
    if (key >= 3) driver.retire({key - 3});
  }
  driver.begin_relocalization({11, 10, 9});
}

TEST_CASE("a policy does in a scheme what it does in an estimator", "[scheme]") {
  using Policy = UpdatePolicy<double>;
  const Policy policy = GENERATE(Policy::exact(), Policy::from_gain([](const GainStep<double>& step) {
                                   return step.partial_gain([](Key key) { return key % 2 == 0 ? 0.3 : 1; });
                                 }));
  Driver<double> driver({}, false);
  start_relocalizing(driver);
  driver.scheme.set_policy(policy);
  for (Key key = 12; key < 24; ++key) {
    if (key == 20) driver.begin_exploration();
    driver.add(key, 2);
    SchmidtEstimator<double> estimator(policy, driver.scheme.factor());
    const Measurement<double> z = driver.measurement({driver.rows_on({key, key - 1}), driver.rows_on({key, key % 9})});
    estimator.update(z, Partition::through(driver.scheme.window().back()));
    driver.scheme.update(z);
    const std::vector<Key> window = driver.scheme.window();
    REQUIRE(difference(driver.scheme.covariance(window), estimator.covariance(window)) < 1e-10);
    REQUIRE(difference(driver.scheme.correction(key), estimator.delta(key)) < 1e-10);
    if (key < 20) driver.retire({key - 3});

    // The rows that the policy has used must not come back through the backend.
    const Gaussian before = driver.gaussian();
    if (key % 3 == 0) driver.scheme.finish();
    REQUIRE(difference(driver.gaussian(), before) < 1e-10);
  }
}

TEST_CASE("the backend loses nothing of the updates that a policy leaves to RISE", "[scheme]") {
  using Policy = UpdatePolicy<double>;
  const Policy policy = GENERATE(Policy::from_j([](const SchmidtStep<double>& step) { return step.zero_gain(); }),
                                 Policy::from_gain([](const GainStep<double>&) { return Eigen::MatrixXd(); }));
  Driver<double> driver({}, true);
  driver.scheme.set_policy(policy);
  start_relocalizing(driver);
  driver.update({driver.rows_on({11, 0}), driver.rows_on({10, 2})});
  CHECK(difference(driver.gaussian(), driver.model->batch()) > 1e-2);
  driver.settle();
  CHECK(difference(driver.gaussian(), driver.model->batch()) < 1e-9);
}

TEST_CASE("a kept correction outlives the feedback", "[scheme]") {
  Driver<double> driver({}, false);
  start_relocalizing(driver);
  driver.scheme.finish();
  const auto kept = driver.scheme.correction(0);
  const double value = kept(0);
  for (int run = 0; run < 2; ++run) {
    driver.update({driver.rows_on({11, 0})});
    driver.scheme.finish();
  }
  CHECK(kept(0) == value);
  CHECK(driver.scheme.delta(0)(0) != value);
}

}  // namespace
}  // namespace rise::test
