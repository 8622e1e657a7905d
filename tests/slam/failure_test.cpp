#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "slam/laps.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

template <typename Expected = InputError>
void check_refused(const Driver<double>& driver, const std::string& cause, const std::function<void()>& call) {
  CAPTURE(cause);
  const TwoModeScheme<double>& scheme = driver.scheme;
  const Gaussian before = driver.gaussian();
  const std::vector<Key> window = scheme.window();
  const std::size_t nonzeros = scheme.nonzeros();
  const Mode mode = scheme.mode();
  CHECK_THROWS_AS(call(), Expected);
  CHECK_THROWS_WITH(call(), ContainsSubstring(cause));
  CHECK(difference(driver.gaussian(), before) == 0);
  CHECK(scheme.window() == window);
  CHECK(scheme.nonzeros() == nonzeros);
  CHECK(scheme.mode() == mode);
}

Measurement<double> ones_on(const std::vector<BlockColumn>& columns) {
  Measurement<double> z(Eigen::VectorXd::Ones(1).eval());
  for (const BlockColumn& column : columns) z.add(column.key, Eigen::MatrixXd::Ones(1, column.dimension).eval());
  return z;
}

}  // namespace

TEST_CASE("bad input is named and changes nothing", "[scheme]") {
  const Mode mode = GENERATE(Mode::kExploration, Mode::kRelocalization);
  Driver<double> driver({}, true);
  TwoModeScheme<double>& scheme = driver.scheme;
  Laps<double>(driver, {}).run(11);  // Poses 6, 8 and 10 are in the window, and 0, 2 and 4 are retired.
  if (mode == Mode::kRelocalization) driver.begin_relocalization({10, 8, 6});
  const auto change_mode = [&](Span<Key> keys) {
    mode == Mode::kExploration ? scheme.begin_relocalization(keys) : scheme.begin_exploration(keys);
  };

  check_refused(driver, "state 10 exists", [&] { scheme.add(10, 2); });
  check_refused(driver, "state 0 exists", [&] { scheme.add_on_top(0, 2); });
  check_refused(driver, "state 77 has dimension 0", [&] { scheme.add(77, 0); });
  check_refused(driver, "state 77 is unknown; add it", [&] { scheme.delta(77); });
  check_refused(driver, "state 77 is unknown; add it", [&] { scheme.last_delta(77); });
  check_refused(driver, "state 77 is unknown", [&] { scheme.covariance({10, 77}); });
  check_refused(driver, "state 77 is unknown", [&] { scheme.update(ones_on({{10, 2}, {77, 2}})); });
  check_refused(driver, "state 77 is unknown", [&] { scheme.squared_distance(ones_on({{77, 2}}), 0); });
  check_refused(driver, "no group 1", [&] { scheme.squared_distance(ones_on({{10, 2}}), 1); });
  check_refused(driver, "state 10 has 3 columns", [&] { scheme.update(ones_on({{10, 3}})); });
  check_refused(driver, "state 0 has 3 columns", [&] { scheme.update(ones_on({{0, 3}})); });
  check_refused(driver, "state 8 is listed twice", [&] { scheme.retire({8, 6, 8}); });
  check_refused(driver, "state 8 is listed twice", [&] { scheme.marginalize({8, 8}); });
  check_refused(driver, "state 8 is listed twice", [&] { change_mode({8, 10, 8}); });
  check_refused(driver, "state 0 is not in the window", [&] { scheme.retire({6, 0}); });
  check_refused(driver, "state 77 is not in the window", [&] { scheme.marginalize({77}); });
  check_refused(driver, "state 0 is not in the window", [&] { change_mode({0}); });

  scheme.add(50, 2);
  check_refused<UnconstrainedError>(driver, "state 50", [&] { scheme.retire({8, 50}); });
  check_refused<UnconstrainedError>(driver, "state 50", [&] { scheme.covariance({50}); });
  check_refused<UnconstrainedError>(driver, "state 50", [&] { scheme.update(ones_on({{50, 2}})); });
  if (mode == Mode::kExploration) check_refused<UnconstrainedError>(driver, "state 50", [&] { change_mode({10, 6}); });
  CHECK(scheme.factor().contains(50));
  scheme.marginalize({50});
  CHECK_FALSE(scheme.contains(50));

  if (mode == Mode::kExploration) {
    CHECK_FALSE(scheme.can_measure(0));
    check_refused(driver, "state 0 was retired", [&] { scheme.update(ones_on({{10, 2}, {0, 2}})); });
    check_refused(driver, "relocalization mode only", [&] { scheme.defer({}); });
    check_refused(driver, "relocalization mode only", [&] { scheme.begin_exploration(); });
    check_refused(driver, "relocalization mode only", [&] { scheme.relinearize(0, nullptr); });
  } else {
    check_refused(driver, "exploration mode only", [&] { scheme.begin_relocalization({}); });
    check_refused(driver, "an empty window", [&] { scheme.relinearize(0, nullptr); });
    driver.settle();
    check_refused(driver, "no problem", [&] { scheme.relinearize(0, nullptr); });
  }
  driver.settle();
  CHECK(difference(driver.gaussian(), driver.model->batch()) < kSchemeTolerance<double>);
}

TEST_CASE("malformed deferred rows are refused together with their good neighbours", "[scheme]") {
  Driver<double> driver({}, true);
  Laps<double>(driver, {}).run(11);
  driver.begin_relocalization({10, 8, 6});
  const auto check = [&](const std::string& cause, const std::vector<BlockColumn>& columns, int rows, int width,
                         double value = 1, double rhs = 1) {
    RowStore<double> store;
    store_rows(driver.rows_on({8, 0}), store);
    store_rows({columns, Eigen::MatrixXd::Constant(rows, width, value), Eigen::VectorXd::Constant(rows, rhs)}, store);
    check_refused(driver, cause, [&] { driver.scheme.defer(store); });
  };
  check("state 77 is unknown", {{77, 2}}, 1, 2);
  check("state 0 has 3 columns", {{0, 3}}, 1, 3);
  check("lists state 0 twice", {{0, 2}, {10, 2}, {0, 2}}, 1, 6);
  check("has width 3", {{0, 2}, {10, 2}}, 1, 3);
  check("no columns", {}, 1, 0);
  check("no rows", {{0, 2}}, 0, 2);
  check("NaN", {{0, 2}}, 1, 2, std::numeric_limits<double>::quiet_NaN());
  check("infinity", {{0, 2}}, 1, 2, 1, std::numeric_limits<double>::infinity());

  driver.marginalize({8});
  CHECK_FALSE(driver.scheme.contains(8));
  driver.defer({driver.rows_on({10, 0})});
  driver.marginalize({10});
  CHECK(driver.scheme.contains(10));
  driver.settle();
  CHECK(difference(driver.gaussian(), driver.model->batch()) < kSchemeTolerance<double>);
}

TEST_CASE("a chain is marginalized behind a retired state", "[scheme]") {
  constexpr Key kLast = 1000;
  TwoModeScheme<double> scheme;
  const Eigen::MatrixXd one{{1}};
  for (Key key = 0; key <= kLast; ++key) {
    scheme.add(key, 1);
    Measurement<double> z(one);
    scheme.update(key == 0 ? z.add(0, one) : z.add(key, one).add(key - 1, -one));
    if (key > 0) key == 1 ? scheme.retire({0}) : scheme.marginalize({key - 1});
  }
  CHECK(scheme.factor().keys() == std::vector<Key>{0, kLast});
  CHECK(difference(scheme.covariance({0, kLast}), Eigen::MatrixXd{{1, 1}, {1, kLast + 1}}) < 1e-10);
  CHECK(scheme.delta(0)(0) == Approx(1));
}

TEST_CASE("marginalizing between retired states keeps the fill-in bounded", "[scheme]") {
  Driver<double> driver({}, false);
  std::vector<double> nonzeros;
  for (Key key = 0; key < 2000; ++key) {
    driver.add(key, 1);
    driver.update({key < 3 ? driver.rows_on({key}) : driver.rows_on({key, key - 1, key - 3})});
    if (key >= 3) key % 4 == 0 ? driver.retire({key - 3}) : driver.marginalize({key - 3});
    nonzeros.push_back(static_cast<double>(driver.scheme.nonzeros()));
  }
  CHECK(driver.keys().size() < 700);
  CHECK(nonzeros[1999] < 2.1 * nonzeros[999]);
}

TEST_CASE("bad options and maps are named", "[scheme]") {
  const auto with = [](double SchemeOptions::*option, double value) {
    SchemeOptions options;
    options.*option = value;
    const TwoModeScheme<double> scheme(options);
  };
  CHECK_THROWS_WITH(with(&SchemeOptions::backend_gflops, 0), ContainsSubstring("backend_gflops"));
  CHECK_THROWS_WITH(with(&SchemeOptions::backend_duty, 2), ContainsSubstring("backend_duty"));
  CHECK_THROWS_WITH(with(&SchemeOptions::backend_interval_s, std::nan("")), ContainsSubstring("backend_interval_s"));
  Factor<double> map;
  map.append(5, 2);
  CHECK_THROWS_WITH(TwoModeScheme<double>(map, {}), ContainsSubstring("state 5 is left unconstrained"));
}

// Each run fails one allocation, later than in the run before, and then repeats the call that failed.
TEST_CASE("after bad_alloc at any allocation the distribution is unchanged and the scheme usable", "[scheme]") {
  if (!allocations_are_seen()) return;
  constexpr int kSteps = 18;
  const SchemeOptions options = options_for(BackendPolicy::kContinuous, 5e-4);
  const LapSettings settings{8, 2, true, true};

  std::vector<Gaussian> before_call;
  Driver<double> reference(options, false);
  const auto constrained_part = [](const Driver<double>& driver) {
    const Factor<double> factor = driver.scheme.factor();
    std::vector<Key> keys;
    for (const Key key : driver.keys()) {
      const auto& table = detail::Access::table(factor);
      if (table.is_constrained(table.slot_of(key))) keys.push_back(key);
    }
    return Gaussian{driver.mean(driver.scheme), driver.scheme.covariance(keys)};
  };
  reference.around_call = [&](const std::function<void()>& call) {
    before_call.push_back(constrained_part(reference));
    call();
  };
  Laps<double> reference_laps(reference, settings);
  reference_laps.run(kSteps);
  REQUIRE(reference_laps.feedbacks.in_exploration + reference_laps.feedbacks.in_relocalization > 1);
  reference.settle();
  const Gaussian expected = reference.gaussian();

  std::size_t failing = 0;
  for (bool failed = true; failed; failing += kAllVariants ? 1 : 11) {
    CAPTURE(failing);
    failed = false;
    std::size_t left = failing;
    std::size_t calls = 0;
    Driver<double> driver(options, false);
    driver.around_call = [&](const std::function<void()>& call) {
      if (failed) return call();
      const std::size_t before = allocation_count;
      failed = fails_at_allocation(left, call);
      left -= allocation_count - before;
      if (failed) {
        REQUIRE(difference(constrained_part(driver), before_call[calls]) < kSchemeTolerance<double>);
        call();
      }
      ++calls;
    };
    Laps<double>(driver, settings).run(kSteps);
    driver.settle();
    REQUIRE(difference(driver.gaussian(), expected) < kSchemeTolerance<double>);
  }
  CHECK(failing > 100);
}

}  // namespace rise::test
