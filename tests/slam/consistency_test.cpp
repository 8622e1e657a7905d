#include <random>
#include <vector>

#include "slam/laps.hpp"
#include "support/catch.hpp"

namespace rise::test {

TEMPLATE_TEST_CASE("on laps the scheme follows the dense model at every step", "[scheme]", float, double) {
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  FeedbackCounts seen;
  for (int variant = 0; variant < 12; variant += kAllVariants ? 1 : 5) {
    CAPTURE(policy, variant);
    const double gflops = variant < 4 ? kEarlyGflops : (variant < 8 ? kLateGflops : kVeryLateGflops);
    Driver<TestType> driver(options_for(policy, gflops), true);
    Laps<TestType> laps(driver, {8, 2, variant % 2 == 0, variant / 2 % 2 == 0});
    for (int step = 0; step < 36; ++step) {
      CAPTURE(step);
      laps.step();
      const Gaussian expected = driver.model->frontend();
      REQUIRE(difference(driver.gaussian(), expected) < kSchemeTolerance<TestType>);
      if (step % 5 != variant % 5) continue;
      const Factor<TestType> factor = driver.scheme.factor();
      REQUIRE(difference(driver.gaussian_of(factor), expected) < kSchemeTolerance<TestType>);
      REQUIRE(factor.nonzeros() == driver.scheme.nonzeros());
    }
    seen.in_exploration += laps.feedbacks.in_exploration;
    seen.in_relocalization += laps.feedbacks.in_relocalization;
    seen.after_two_transitions += laps.feedbacks.after_two_transitions;

    driver.settle();
    CHECK(difference(driver.gaussian(), driver.model->frontend()) < kSchemeTolerance<TestType>);
    const double from_batch = difference(driver.gaussian(), driver.model->batch());
    if (policy == BackendPolicy::kContinuous) CHECK(from_batch < kSchemeTolerance<TestType>);
    if (policy == BackendPolicy::kOnce && variant == 2) CHECK(from_batch > 0.01);
  }
  CHECK(seen.in_exploration > 0);
  CHECK(seen.in_relocalization > 0);
  if (kAllVariants) CHECK(seen.after_two_transitions > 0);
}

// With the truth at zero the estimate is the error, and it is linear in the noises. So runs on unit noise vectors give
// the columns of a square root of the true covariance, with no model at all.
TEMPLATE_TEST_CASE("the covariance is that of the true error at every step", "[scheme]", float, double) {
  constexpr std::size_t kSteps = kAllVariants ? 26 : 14;
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const int variant = GENERATE(range(0, kAllVariants ? 3 : 1));
  CAPTURE(policy, variant);
  const double gflops = variant == 0 ? kEarlyGflops : (variant == 1 ? kLateGflops : kVeryLateGflops);

  std::vector<Eigen::MatrixXd> claimed;
  std::vector<Eigen::MatrixXd> actual;
  for (int unit = 0, noise_count = 1; unit < noise_count; ++unit) {
    Driver<TestType> driver(options_for(policy, gflops), false);
    noise_count = 0;
    driver.measured_value = [&] { return noise_count++ == unit ? 1.0 : 0.0; };
    Laps<TestType> laps(driver, {8, 2, variant != 1, variant == 1});
    for (std::size_t step = 0; step < kSteps; ++step) {
      laps.step();
      const Eigen::VectorXd error = driver.mean(driver.scheme);
      if (unit == 0) {
        claimed.push_back(driver.scheme.covariance(driver.keys()));
        actual.emplace_back(Eigen::MatrixXd::Zero(error.size(), error.size()));
      }
      double* sum = actual[step].data();
      const double* end = error.data() + error.size();
      for (const double* a = error.data(); a != end; ++a) {
        for (const double* b = error.data(); b != end; ++b) *sum++ += *a * *b;
      }
    }
    if (unit == 0) REQUIRE(laps.feedbacks.in_exploration + laps.feedbacks.in_relocalization > 0);
  }
  for (std::size_t step = 0; step < kSteps; ++step) {
    CAPTURE(step);
    REQUIRE(difference(claimed[step], actual[step]) < kSchemeTolerance<TestType>);
  }
}

TEMPLATE_TEST_CASE("split, backend and feedback equal the optimal update", "[scheme]", float, double) {
  using Path = Laps<TestType>;
  const BackendPolicy policy = GENERATE(BackendPolicy::kOnce, BackendPolicy::kContinuous);
  const int transitions_before_feedback = GENERATE(0, 1, 2);
  const bool keep_recent = GENERATE(true, false);
  CAPTURE(policy, transitions_before_feedback, keep_recent);
  Driver<TestType> driver(options_for(policy, kEarlyGflops), true);
  Path(driver, {40, 3, true, false}).run(21);

  driver.begin_relocalization(keep_recent ? std::vector<Key>{20, 18, 16} : std::vector<Key>{});
  driver.update({driver.rows_on({20, Path::landmark(0)}), driver.rows_on({18, Path::landmark(2)})});
  REQUIRE(driver.run_backend(0));
  // Odometry alone drops nothing, so the run has all that the frontend lacks.
  for (Key pose = 21; pose < 27; ++pose) {
    if (pose == 23 && transitions_before_feedback > 0) driver.begin_exploration();
    if (pose == 25 && transitions_before_feedback > 1) driver.begin_relocalization({24});
    driver.add(pose, 2);
    driver.update({driver.rows_on({pose, pose - 1})});
    if (pose > 22 && driver.scheme.in_window(pose - 2)) driver.retire({pose - 2});
  }
  CHECK(difference(driver.gaussian(), driver.model->batch()) > 0.01);
  REQUIRE(driver.take_feedback(kStepNs));
  for (const Key key : driver.scheme.window()) CHECK(driver.scheme.last_delta(key) == driver.scheme.delta(key));
  CHECK(difference(driver.gaussian(), driver.model->batch()) < kSchemeTolerance<TestType>);
}

namespace {

/// Makes valid calls at random, in orders and on states that no system would choose.
template <typename Scalar>
class RandomCaller {
 public:
  RandomCaller(Driver<Scalar>& driver, unsigned seed) : driver_(driver), random_(seed) {}

  void call() {
    const bool explores = driver_.scheme.mode() == Mode::kExploration;
    const std::vector<Key> some = pick(driver_.scheme.window(), below(4));
    const std::vector<Key> touched = pick(measurable(), 1 + below(3));
    now_ns_ += kStepNs;
    switch (below(16)) {
      case 0:
      case 1:
      case 2:
      case 3:
        return add_state(touched);
      case 4:
      case 5:
        if (!touched.empty()) driver_.update({driver_.rows_on(touched), driver_.rows_on(pick(measurable(), 2))});
        return;
      case 6:
        if (!explores && !touched.empty()) driver_.defer({driver_.rows_on(touched)});
        return;
      case 7:
      case 8:
        return driver_.retire(pick(some, 1 + below(2)));
      case 9:
        return driver_.marginalize(pick(some, 1 + below(2)));
      case 10:
        return explores ? driver_.begin_relocalization(some) : driver_.begin_exploration(some);
      case 11:
      case 12:
        driver_.run_backend(now_ns_);
        return;
      case 13:
        if (below(4) == 0) driver_.finish();
        return;
      default:
        driver_.take_feedback(now_ns_);
    }
  }

  std::size_t below(std::size_t bound) { return random_() % bound; }

 private:
  std::vector<Key> pick(std::vector<Key> keys, std::size_t count) {
    for (std::size_t size = keys.size(); size > 1; --size) std::swap(keys[size - 1], keys[below(size)]);
    keys.resize(std::min(count, keys.size()));
    return keys;
  }

  std::vector<Key> measurable() const {
    std::vector<Key> keys;
    for (const Key key : driver_.keys()) {
      if (driver_.scheme.can_measure(key)) keys.push_back(key);
    }
    return keys;
  }

  void add_state(std::vector<Key> touched) {
    Key key = below(64);  // Keys of marginalized states come up again.
    while (driver_.scheme.contains(key)) ++key;
    const int dimension = 1 + static_cast<int>(below(3));
    driver_.add(key, dimension, below(3) == 0);
    touched.insert(touched.begin(), key);
    driver_.update({driver_.rows_on(touched)});
  }

  Driver<Scalar>& driver_;
  std::mt19937 random_;
  Nanoseconds now_ns_ = 0;
};

}  // namespace

TEMPLATE_TEST_CASE("random sequences of calls follow the dense model", "[scheme]", float, double) {
  for (unsigned seed = 0; seed < (kAllVariants ? 60U : 12U); ++seed) {
    const BackendPolicy policy = seed % 2 == 0 ? BackendPolicy::kContinuous : BackendPolicy::kOnce;
    SchemeOptions options = options_for(policy, seed % 3 == 0 ? kEarlyGflops : kVeryLateGflops);
    options.realtime = seed % 5 == 0;
    Driver<TestType> driver(options, true, seed);
    RandomCaller<TestType> caller(driver, seed);
    for (int call = 0; call < 100; ++call) {
      CAPTURE(seed, call);
      caller.call();
      if (caller.below(6) > 0) continue;  // A check solves for every state, which would hide stale caches.
      const Gaussian found = caller.below(3) == 0 ? driver.gaussian_of(driver.scheme.factor()) : driver.gaussian();
      REQUIRE(difference(found, driver.model->frontend()) < kSchemeTolerance<TestType>);
    }
    CAPTURE(seed);
    driver.settle();
    const Gaussian expected = policy == BackendPolicy::kOnce ? driver.model->frontend() : driver.model->batch();
    REQUIRE(difference(driver.gaussian(), expected) < kSchemeTolerance<TestType>);
  }
}

}  // namespace rise::test
