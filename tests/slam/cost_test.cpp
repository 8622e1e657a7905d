#include <algorithm>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "slam/laps.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

/// The flops of the dearest step of each lap.
std::vector<double> worst_steps(const SchemeOptions& options, const LapSettings& settings, int lap_count) {
  Driver<float> driver(options, false);
  Laps<float> laps(driver, settings);
  std::vector<double> worst;
  for (int lap = 0; lap < lap_count; ++lap) {
    worst.push_back(0);
    for (int step = 0; step < settings.steps_per_lap; ++step) {
      const double before = driver.scheme.frontend_flops();
      laps.step();
      worst.back() = std::max(worst.back(), driver.scheme.frontend_flops() - before);
    }
  }
  return worst;
}

/// A linear problem as its stored rows.
struct StoredProblem : NonlinearProblem<float> {
  void linearize(const Factor<float>&, RowStore<float>& rows) const override {
    for (const LinearRows& group : groups) store_rows(group, rows);
  }
  bool needs_another_pass(const Factor<float>&, const Factor<float>&, int) const override { return false; }

  std::vector<LinearRows> groups;
};

}  // namespace

TEST_CASE("the work of a step stays bounded over ten laps", "[scheme]") {
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const double gflops = GENERATE(take(kAllVariants ? 2 : 1, values({0.02, 25.0})));
  const bool keep_recent = GENERATE(true, false);
  const std::vector<double> worst =
      worst_steps(options_for(policy, gflops), {kAllVariants ? 48 : 24, 4, keep_recent, true}, 10);
  CAPTURE(policy, gflops, keep_recent, worst);
  CHECK(*std::max_element(worst.begin() + 3, worst.end()) <= 1.1 * std::max(worst[1], worst[2]));
}

TEST_CASE("the work of a step does not depend on the length of a lap", "[scheme]") {
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const bool keep_recent = GENERATE(true, false);
  SchemeOptions options = options_for(policy, kEarlyGflops);
  options.backend_interval_s = 4;
  const std::vector<double> short_laps = worst_steps(options, {48, 4, keep_recent, true}, 3);
  const std::vector<double> long_laps = worst_steps(options, {kAllVariants ? 384 : 96, 4, keep_recent, true}, 3);
  CAPTURE(policy, keep_recent, short_laps, long_laps);
  for (std::size_t lap = 0; lap < 3; ++lap) CHECK(long_laps[lap] <= 1.1 * short_laps[lap]);
}

TEST_CASE("relinearizing removes the fill that runs accumulate", "[scheme]") {
  constexpr Key kLap = 300;
  SchemeOptions options;
  options.backend_interval_s = 3;
  Driver<float> driver(options, false);
  const auto problem = std::make_shared<StoredProblem>();
  const auto measure = [&](const std::vector<Key>& keys) {
    problem->groups.push_back(driver.rows_on(keys));
    driver.update({problem->groups.back()});
  };
  for (Key pose = 0; pose < 3 * kLap; ++pose) {
    const Nanoseconds now_ns = static_cast<Nanoseconds>(pose) * kStepNs;
    driver.take_feedback(now_ns);
    if (pose == kLap) driver.begin_relocalization({pose - 1});
    driver.add(pose, 2);
    measure(pose == 0 ? std::vector<Key>{pose} : std::vector<Key>{pose, pose - 1});
    if (pose >= kLap) measure({pose, pose % kLap});
    if (pose >= 3 && driver.scheme.in_window(pose - 3)) driver.retire({pose - 3});
    driver.run_backend(now_ns);
  }
  driver.settle();
  const Eigen::VectorXd mean = driver.mean(driver.scheme);
  const std::size_t accumulated = driver.scheme.nonzeros();
  driver.scheme.relinearize(0, problem);
  driver.scheme.finish();
  CAPTURE(accumulated, driver.scheme.nonzeros());
  CHECK(2 * driver.scheme.nonzeros() < accumulated);
  CHECK(difference(driver.mean(driver.scheme), mean) < kSchemeTolerance<float>);
}

TEST_CASE("only the exact correction of a long retired state costs a back substitution, and only once", "[scheme]") {
  Driver<double> driver({}, false);
  Laps<double>(driver, {1000, 3, true, false}).run(401);
  const TwoModeScheme<double>& scheme = driver.scheme;
  scheme.delta(scheme.window().front());
  const double before = scheme.frontend_flops();
  scheme.last_delta(0);
  CHECK(scheme.frontend_flops() == before);
  scheme.delta(0);
  const double after = scheme.frontend_flops();
  CHECK(after - before > static_cast<double>(scheme.nonzeros()));
  scheme.delta(0);
  scheme.delta(200);
  CHECK(scheme.frontend_flops() == after);
}

TEST_CASE("back substitution in the window is counted once", "[scheme]") {
  const auto total_flops = [](bool solve_first) {
    TwoModeScheme<double> scheme;
    scheme.add(0, 8);
    Measurement<double> z(Eigen::VectorXd::Ones(8).eval());
    z.add(0, Eigen::MatrixXd::Identity(8, 8).eval());
    scheme.update(z);
    if (solve_first) scheme.delta(0);  // Otherwise the update does it.
    scheme.update(z);
    return scheme.frontend_flops();
  };
  CHECK(total_flops(true) == total_flops(false));
}

TEST_CASE("in the steady state only the growth of the map allocates", "[scheme]") {
  if (!allocations_are_seen()) return;
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  Driver<float> driver(options_for(policy, kEarlyGflops), false);
  std::size_t allocations = 0;
  driver.around_call = [&allocations](const std::function<void()>& call) { allocations += count_allocations(call); };
  Laps<float> laps(driver, {48, 4, true, true});
  laps.run(12 * 48);
  CHECK(std::exchange(allocations, 0) > 100);
  laps.run(10 * 48);  // With twenty transitions, and the runs that follow them.
  CHECK(allocations <= 5);
}

TEST_CASE("a long exploration allocates by doubling", "[scheme]") {
  if (!allocations_are_seen()) return;
  Driver<float> driver({}, false);
  Laps<float> laps(driver, {4000, 4, true, true});
  laps.run(1000);
  std::size_t allocations = 0;
  driver.around_call = [&allocations](const std::function<void()>& call) { allocations += count_allocations(call); };
  laps.run(1000);
  CHECK(allocations <= 16);
}

}  // namespace rise::test
