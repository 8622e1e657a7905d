// What rests on the samples of the map's errors: the live covariance and the choice of informative rows.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/slam/detail/scheme_access.hpp"
#include "slam/laps.hpp"
#include "support/catch.hpp"

namespace rise::test {

TEMPLATE_TEST_CASE("the live covariance follows the exact one through loops", "[scheme]", float, double) {
  const int variant = GENERATE(0, 1, 2);
  CAPTURE(variant);
  const BackendPolicy policy = variant == 2 ? BackendPolicy::kOnce : BackendPolicy::kContinuous;
  Driver<TestType> driver(options_for(policy, variant == 0 ? kEarlyGflops : 4 * kLateGflops), false);
  Laps<TestType> laps(driver, {40, 3, variant == 0, variant != 0});
  std::vector<double> ratios;
  for (int step = 0; step < 160; ++step) {
    laps.step();
    const std::vector<Key> keys = {Laps<TestType>::pose(step), Laps<TestType>::landmark(0)};
    const Eigen::MatrixXd exact = driver.scheme.covariance(keys);
    const Eigen::MatrixXd live = driver.scheme.live_covariance(keys);
    if (step < 40) {
      REQUIRE(difference(live, exact) < 1e-9);
      continue;
    }
    // The pose, and the pose less the old landmark.
    const auto relative = [](const Eigen::MatrixXd& P) { return P(0, 0) + P(2, 2) - 2 * P(0, 2); };
    for (const double share : {live(0, 0) / exact(0, 0), live(1, 1) / exact(1, 1), relative(live) / relative(exact)}) {
      ratios.push_back(std::sqrt(share));
    }
  }
  const auto near = std::count_if(ratios.begin(), ratios.end(), [](double ratio) { return std::abs(ratio - 1) < 0.2; });
  CHECK(static_cast<double>(near) > 0.95 * static_cast<double>(ratios.size()));
  CHECK(*std::min_element(ratios.begin(), ratios.end()) > 0.6);
}

TEST_CASE("the samples of a map give its reference's covariance exactly", "[scheme]") {
  Driver<double> driver({}, false);
  Laps<double> laps(driver, {40, 3});
  laps.run(100);
  driver.settle();
  const Factor<double> map = driver.scheme.factor();
  const detail::BlockTable<double>& table = detail::Access::table(map);
  const Key reference = Laps<double>::pose(78);
  const auto error_with = [&](const std::optional<Key>& key) {
    const detail::MapSamples<double> samples(table, key, 1);
    const detail::SampleLine<double>* lines = samples.of(table.slot_of(reference));
    const Eigen::MatrixXd exact = map.covariance({reference});
    return std::abs(lines[0].square().sum() - exact(0, 0)) + std::abs((lines[0] * lines[1]).sum() - exact(0, 1));
  };
  CHECK(error_with(reference) < 1e-9);
  CHECK(error_with(std::nullopt) > 1e-4);
}

// With the truth at zero, runs on unit noise vectors give the columns of a square root of the true covariance.
TEST_CASE("condensed rows leave the covariance that of the true error", "[scheme]") {
  const auto final_variances = [](double negligible_information, bool by_noises) {
    SchemeOptions options = options_for(BackendPolicy::kContinuous, kVeryLateGflops);
    options.negligible_information = negligible_information;
    Eigen::VectorXd variances;
    for (int unit = 0, noise_count = 1; unit < noise_count; ++unit) {
      Driver<double> driver(options, false);
      noise_count = 0;
      driver.measured_value = [&] { return noise_count++ == unit ? 1.0 : 0.0; };
      Laps<double>(driver, {8, 2, true, false}).run(26);
      driver.settle();
      if (!by_noises) return Eigen::VectorXd(driver.scheme.covariance(driver.keys()).diagonal());
      const Eigen::VectorXd squares = driver.mean(driver.scheme).cwiseAbs2();
      variances = unit == 0 ? squares : Eigen::VectorXd(variances + squares);
    }
    return variances;
  };
  const double with_all = final_variances(0, false).sum();
  const double with_none = final_variances(1e6, false).sum();
  bool some_are_kept = false;
  for (const double negligible_information : {0.01, 0.03, 0.1}) {
    const Eigen::VectorXd claimed = final_variances(negligible_information, false);
    CHECK(difference(claimed, final_variances(negligible_information, true)) < 1e-9);
    some_are_kept = some_are_kept || (claimed.sum() > 1.001 * with_all && claimed.sum() < 0.999 * with_none);
  }
  CHECK(some_are_kept);
}

TEST_CASE("of many rows that tell little, the few combinations that tell much are kept", "[scheme]") {
  // Positions whose error is nearly all a common one, each measured weakly.
  constexpr Key kCount = 300;
  using One = Eigen::Matrix<double, 1, 1>;
  Factor<double> map;
  map.append(0, 1);
  map.eliminate(Measurement<double>(One(0.0)).add(0, One(1.0)));
  RowStore<double> dropped;
  for (Key key = 1; key <= kCount; ++key) {
    map.prepend(key, 1);
    map.eliminate(Measurement<double>(One(0.5)).add(key, One(100.0)).add(0, One(-100.0)));
    dropped.add(Measurement<double>(One(0.2 + 0.1 * std::sin(key))).add(key, One(0.2)));
  }
  const detail::BlockTable<double>& table = detail::Access::table(map);
  table.delta(table.top());
  const detail::MapSamples<double> samples(table, std::nullopt, 1);
  RowStore<double> combined;
  std::vector<RowGroup<double>> kept;
  CHECK(detail::InformativeRows<double>(table, samples, 0.03).select(dropped, combined, kept) == kCount);
  CHECK(combined.empty());

  // Now most rows are far weaker still, and a third carry it all.
  RowStore<double> uneven;
  for (Key key = 1; key <= kCount; ++key) {
    uneven.add(Measurement<double>(One(0.2 + 0.1 * std::sin(key))).add(key, One(key % 3 == 0 ? 0.5 : 0.01)));
  }
  kept.clear();
  CHECK(detail::InformativeRows<double>(table, samples, 0.03).select(uneven, combined, kept) == 1);
  Factor<double> with_all = map;
  with_all.refactor(uneven);
  map.refactor(combined);
  CHECK(map.covariance({0})(0, 0) >= with_all.covariance({0})(0, 0));
  CHECK(map.covariance({0})(0, 0) == Approx(with_all.covariance({0})(0, 0)).epsilon(0.01));
  CHECK(map.delta(0)[0] == Approx(with_all.delta(0)[0]).epsilon(0.01));
}

TEST_CASE("states that are let go leave the map, and the others' distribution as it was", "[scheme]") {
  const bool keeps_dropped = GENERATE(false, true);
  std::vector<Gaussian> results;
  for (const bool lets_go : {false, true}) {
    Driver<double> driver({}, false);
    detail::SchemeAccess::keep_dropped_rows(driver.scheme, keeps_dropped);
    Laps<double> laps(driver, {24, 2, true, false});
    laps.run(36);
    driver.retire(driver.scheme.window());
    for (const int step : {26, 28, 30}) {
      if (lets_go) detail::SchemeAccess::let_go(driver.scheme, Laps<double>::pose(step), Laps<double>::landmark(step));
      for (const Key key : {Laps<double>::pose(step), Laps<double>::landmark(step)}) driver.dimensions.erase(key);
    }
    driver.defer({driver.rows_on({Laps<double>::pose(0)})});
    driver.finish();
    if (!keeps_dropped) CHECK(driver.scheme.contains(Laps<double>::pose(28)) != lets_go);
    results.push_back(driver.gaussian());
  }
  CHECK(difference(results[1], results[0]) < 1e-9);
}

}  // namespace rise::test
