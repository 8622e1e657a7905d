#include <atomic>
#include <chrono>
#include <future>
#include <memory>
#include <stdexcept>
#include <thread>
#include <vector>

#include "slam/laps.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

/// A unit prior on every state, behind a hook that runs on the backend's thread.
class HookedProblem : public NonlinearProblem<double> {
 public:
  explicit HookedProblem(std::function<void(RowStore<double>&)> hook, bool endless = false)
      : hook_(std::move(hook)), endless_(endless) {}

  void linearize(const Factor<double>& estimate, RowStore<double>& rows) const override {
    for (const Key key : estimate.keys()) {
      const int size = estimate.dimension(key);
      store_rows({{{key, size}}, Eigen::MatrixXd::Identity(size, size), Eigen::VectorXd::Ones(size)}, rows);
    }
    hook_(rows);
  }

  bool needs_another_pass(const Factor<double>&, const Factor<double>&, int) const override { return endless_; }

 private:
  std::function<void(RowStore<double>&)> hook_;
  bool endless_;
};

/// Poses from `first` up to `end`, in a window of one, each of which sees the first landmark.
template <typename Scalar>
void walk(Driver<Scalar>& driver, Key first, Key end) {
  for (Key pose = first; pose < end; ++pose) {
    driver.add(pose, 2);
    driver.update({driver.rows_on({pose, pose - 1}), driver.rows_on({pose, Laps<Scalar>::landmark(0)})});
    if (driver.scheme.in_window(pose - 1)) driver.retire({pose - 1});
  }
}

/// Points near a circle with priors on the first two, and the distances between neighbours up to three apart.
template <typename Scalar>
class RangeProblem : public NonlinearProblem<Scalar> {
 public:
  static constexpr Key kPoints = 10;

  /// Linearized at the given corrections, two for each point.
  static std::vector<LinearRows> rows_at(const Eigen::VectorXd& deltas) {
    const auto delta = [&deltas](Key key) -> Eigen::Vector2d { return deltas.segment<2>(2 * Eigen::Index(key)); };
    std::vector<LinearRows> groups;
    for (Key a = 0; a < kPoints; ++a) {
      if (a < 2) groups.push_back({{{a, 2}}, 4 * Eigen::MatrixXd::Identity(2, 2), 4 * (truth(a) - guess(a))});
      for (Key apart = 1; apart <= 3; ++apart) {
        const Key b = (a + apart) % kPoints;
        const Eigen::Vector2d offset = guess(a) + delta(a) - guess(b) - delta(b);
        const Eigen::Vector2d direction = offset.normalized();
        const double range = (truth(a) - truth(b)).norm() + 0.02 * std::sin(static_cast<double>(7 * a + b));
        LinearRows rows{{{a, 2}, {b, 2}}, Eigen::MatrixXd(1, 4), Eigen::VectorXd(1)};
        for (int axis = 0; axis < 2; ++axis) {
          rows.H(0, axis) = direction(axis);
          rows.H(0, 2 + axis) = -direction(axis);
        }
        rows.z(0) = range - offset.norm() + direction.dot(delta(a) - delta(b));
        groups.push_back(rows);
      }
    }
    return groups;
  }

  void linearize(const Factor<Scalar>& estimate, RowStore<Scalar>& rows) const override {
    for (const LinearRows& group : rows_at(deltas_of(estimate))) store_rows(group, rows);
  }

  bool needs_another_pass(const Factor<Scalar>& before, const Factor<Scalar>& after, int pass) const override {
    return pass < 20 && difference(deltas_of(before), deltas_of(after)) > kSchemeTolerance<Scalar> / 100;
  }

 private:
  static Eigen::Vector2d truth(Key key) {
    const double angle = 0.6 * static_cast<double>(key);
    return {4 * std::cos(angle), 4 * std::sin(angle)};
  }

  static Eigen::Vector2d guess(Key key) { return truth(key) + 0.12 * truth(5 * key + 1); }

  static Eigen::VectorXd deltas_of(const Factor<Scalar>& factor) {
    Eigen::VectorXd deltas(2 * kPoints);
    for (Eigen::Index index = 0; index < deltas.size(); ++index) {
      deltas(index) = factor.delta(Key(index / 2))(index % 2);
    }
    return deltas;
  }
};

}  // namespace

TEMPLATE_TEST_CASE("a repeatable run repeats bit for bit, however the threads are paced", "[scheme]", float, double) {
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const auto history = [policy](int pause_us) {
    Driver<TestType> driver(options_for(policy, 2e-3), false);
    Laps<TestType> laps(driver, {12, 3, true, true});
    std::vector<double> values;
    for (int step = 0; step < 60; ++step) {
      laps.step();
      std::this_thread::sleep_for(std::chrono::microseconds(pause_us));
      const Eigen::VectorXd mean = driver.mean(driver.scheme);
      values.insert(values.end(), mean.data(), mean.data() + mean.size());
      values.push_back(driver.scheme.frontend_flops());
    }
    CHECK(laps.feedbacks.in_relocalization > 3);
    return values;
  };
  CHECK((history(0) == history(500)));
}

TEST_CASE("in realtime nothing waits for the backend", "[scheme]") {
  SchemeOptions options;
  options.realtime = true;
  Driver<double> driver(options, true);
  Laps<double>(driver, {}).run(9);
  driver.settle();

  // The backend is held until the frontend is through, so a call that waited for it would run into the time limit.
  std::promise<void> release;
  const std::shared_future<void> released = release.get_future();
  const auto timed_out = std::make_shared<std::atomic<bool>>(false);
  driver.scheme.relinearize(0, std::make_shared<HookedProblem>([released, timed_out](RowStore<double>&) {
                              *timed_out = released.wait_for(std::chrono::seconds(60)) != std::future_status::ready;
                            }));
  for (Key pose = 9; pose < 20; ++pose) {
    const auto now_ns = static_cast<Nanoseconds>(pose) * 100 * kStepNs;
    CHECK_FALSE(driver.take_feedback(now_ns));
    if (pose == 13) driver.begin_exploration();
    if (pose == 16) driver.begin_relocalization({15});
    walk(driver, pose, pose + 1);
    CHECK_FALSE(driver.run_backend(now_ns));
  }
  CHECK(difference(driver.gaussian(), driver.model->frontend()) < kSchemeTolerance<double>);
  release.set_value();
  while (!driver.scheme.take_feedback(0)) std::this_thread::yield();
  CHECK_FALSE(*timed_out);
  CHECK(driver.scheme.delta(0)(0) == Approx(1));
}

TEST_CASE("free-running threads converge on the batch solution", "[scheme]") {
  SchemeOptions options = options_for(BackendPolicy::kContinuous, kEarlyGflops);
  options.realtime = true;
  options.backend_interval_s = 0;
  Driver<double> driver(options, true);
  Laps<double> laps(driver, {8, 2, true, true});
  for (int step = 0; step < 48; ++step) {
    laps.step();
    const Gaussian from_copy = driver.gaussian_of(driver.scheme.factor());  // Shares rows with a running backend.
    REQUIRE(difference(from_copy, driver.gaussian()) < kSchemeTolerance<double>);
  }
  driver.settle();
  CHECK(difference(driver.gaussian(), driver.model->batch()) < kSchemeTolerance<double>);
}

TEST_CASE("the continuous policy keeps to its budget, and uses it", "[scheme]") {
  constexpr Nanoseconds kTickNs = 1'000'000;
  SchemeOptions options;
  options.backend_gflops = GENERATE(0.01, 25.0);
  options.backend_duty = GENERATE(0.1, 0.5);
  Driver<double> driver(options, false);
  Laps<double>(driver, {}).run(9);
  driver.begin_relocalization({8});

  // A run's duration shows as the delay of its feedback, to one tick.
  int runs = 0;
  Nanoseconds start_ns = 0;
  double duration_s = 0;
  Key pose = 9;
  for (Nanoseconds now_ns = 0; now_ns < 60 * kStepNs; now_ns += kTickNs) {
    if (driver.take_feedback(now_ns)) duration_s = to_seconds(now_ns - start_ns);
    if (now_ns % kStepNs == 0) {
      walk(driver, pose, pose + 1);
      ++pose;
    }
    if (!driver.run_backend(now_ns)) continue;
    if (runs++ > 0) {
      const double pause_s = to_seconds(now_ns - start_ns);
      const auto budgeted_s = [&](double run_s) {
        return std::max(options.backend_interval_s, run_s / options.backend_duty);
      };
      CHECK(pause_s >= budgeted_s(duration_s - to_seconds(kTickNs)) - 1e-9);
      CHECK(pause_s <= budgeted_s(duration_s) + to_seconds(kTickNs));
    }
    start_ns = now_ns;
  }
  CHECK(runs > 5);
}

TEST_CASE("the paper's policy runs once for each relocalization", "[scheme]") {
  Driver<double> driver(options_for(BackendPolicy::kOnce, kEarlyGflops), false);
  Laps<double> laps(driver, {});
  laps.run(5 * 12);
  CHECK(laps.feedbacks.in_relocalization == 4);
  CHECK(laps.feedbacks.in_exploration == 0);
}

TEMPLATE_TEST_CASE("relinearizing reaches the Gauss-Newton solution", "[scheme]", float, double) {
  using Problem = RangeProblem<TestType>;
  const Eigen::VectorXd zero = Eigen::VectorXd::Zero(2 * Problem::kPoints);
  Gaussian expected{zero, {}};
  InformationModel converged;
  for (int pass = 0; pass < 30; ++pass) {
    converged = InformationModel();
    for (Key key = 0; key < Problem::kPoints; ++key) converged.add(key, 2);
    converged.update(Problem::rows_at(expected.mean), false);
    expected = converged.batch();
  }

  Driver<TestType> driver({}, false);
  for (Key key = 0; key < Problem::kPoints; ++key) driver.add(key, 2);
  driver.update(Problem::rows_at(zero));
  CHECK(difference(driver.gaussian(), expected) > 0.01);
  driver.begin_relocalization({});
  driver.scheme.relinearize(0, std::make_shared<Problem>());

  // A state added meanwhile follows the feedback.
  driver.add(100, 2);
  const LinearRows link = driver.rows_on({100, 5});
  driver.update({link});
  converged.add(100, 2);
  converged.update({link}, false);
  REQUIRE(driver.take_feedback(kStepNs));
  CHECK(difference(driver.gaussian(), converged.batch()) < kSchemeTolerance<TestType>);
}

TEMPLATE_TEST_CASE("a scheme starts in a given map, and extends it", "[scheme]", float, double) {
  Driver<TestType> first({}, true);
  Laps<TestType>(first, {}).run(21);
  first.settle();
  const Factor<TestType> map = first.scheme.factor();
  const Gaussian map_before = first.gaussian_of(map);

  Driver<TestType> second(map, *first.model);
  CHECK(second.scheme.mode() == Mode::kRelocalization);
  CHECK(second.scheme.window().empty());
  CHECK(difference(second.gaussian(), map_before) < kSchemeTolerance<TestType>);
  second.add(100, 2);
  second.update({second.rows_on({100, Laps<TestType>::landmark(2)})});
  walk(second, 101, 105);
  second.begin_exploration();
  walk(second, 105, 108);
  CHECK(difference(second.gaussian(), second.model->frontend()) < kSchemeTolerance<TestType>);
  second.settle();
  CHECK(difference(second.gaussian(), second.model->batch()) < kSchemeTolerance<TestType>);
  CHECK(difference(first.gaussian_of(map), map_before) == 0);
}

TEST_CASE("an exception in the backend reaches the caller once, and the frontend goes on", "[scheme]") {
  const int fault = GENERATE(0, 1, 2, 3);
  const bool by_finish = GENERATE(false, true);
  CAPTURE(fault, by_finish);
  Driver<double> driver({}, true);
  Laps<double>(driver, {}).run(9);
  driver.begin_relocalization({});
  driver.scheme.relinearize(0, std::make_shared<HookedProblem>([fault](RowStore<double>& rows) {
                              const Eigen::MatrixXd H = Eigen::MatrixXd::Ones(1, 4);
                              if (fault == 0) throw std::logic_error("a fault of the problem");
                              if (fault == 1) rows.clear();
                              if (fault == 2) store_rows({{{0, 2}, {0, 2}}, H, Eigen::VectorXd::Ones(1)}, rows);
                              if (fault == 3) store_rows({{{0, 2}, {77, 2}}, H, Eigen::VectorXd::Ones(1)}, rows);
                            }));
  walk(driver, 9, 12);
  driver.begin_exploration();
  const std::vector<std::string> causes{"a fault of the problem", "unconstrained", "state 0 twice", "state 77"};
  CHECK_THROWS_WITH(by_finish ? driver.scheme.finish() : void(driver.scheme.take_feedback(kStepNs)),
                    ContainsSubstring(causes[static_cast<std::size_t>(fault)]));
  CHECK_FALSE(driver.scheme.backend_busy());
  CHECK_FALSE(driver.take_feedback(2 * kStepNs));
  CHECK(difference(driver.gaussian(), driver.model->frontend()) < kSchemeTolerance<double>);
  walk(driver, 12, 15);
  driver.settle();
  CHECK(difference(driver.gaussian(), driver.model->batch()) < kSchemeTolerance<double>);
}

TEST_CASE("destroying the scheme cancels a run that would never end", "[scheme]") {
  const int steps = GENERATE(0, 40);
  const int passes_awaited = GENERATE(0, 3);
  const auto passes = std::make_shared<std::atomic<int>>(0);
  {
    Driver<double> driver({}, false);
    Laps<double>(driver, {}).run(steps);
    driver.settle();
    driver.scheme.relinearize(0, std::make_shared<HookedProblem>([passes](RowStore<double>&) { ++*passes; }, true));
    while (*passes < passes_awaited) std::this_thread::yield();
    CHECK(driver.scheme.backend_busy());
  }
  CHECK(passes.use_count() == 1);
}

}  // namespace rise::test
