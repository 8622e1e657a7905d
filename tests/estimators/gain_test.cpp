#include <stdexcept>

#include "estimators/covariance_form.hpp"
#include "rise/rise.hpp"

namespace rise::test {
namespace {

template <typename Scalar>
void measure_x1_only(RandomUpdate<Scalar>& problem) {
  problem.z.clear();
  add_random_rows(problem.z, problem.prior, {problem.keys.front()}, 2, problem.random);
  problem.linearize();
}

TEMPLATE_TEST_CASE("any Kalman gain gives its Joseph form", "[estimators]", float, double) {
  const unsigned seed = GENERATE(range(0U, 40U));
  RandomUpdate<TestType> problem(seed);
  if (seed % 4 == 0) measure_x1_only(problem);
  if (seed % 8 < 2) problem.x1_blocks = problem.keys.size(), problem.n1 = problem.P.rows();
  MatrixXd K = MatrixXd::Zero(problem.H.cols(), problem.H.rows());
  if (seed % 5 > 0) K.topRows(problem.n1) = problem.random.matrix(problem.n1, K.cols()) / 4;
  const auto policy = [&](const GainStep<TestType>& step) -> MatrixXd {
    std::vector<Key> seen;
    for (const auto* part : {&step.x1(), &step.x2()}) {
      for (const BlockColumn& state : *part) seen.push_back(state.key);
    }
    const MatrixXd rows = dense_rows(step.measurement(), problem.prior, seen);
    CHECK(difference(step.H1(), rows.leftCols(problem.n1)) < 1e-6);
    CHECK(difference(step.H2(), rows.middleCols(problem.n1, rows.cols() - problem.n1 - 1)) < 1e-6);
    CHECK(difference(step.r(), problem.r) == 0);
    CHECK(difference(step.prior_covariance(), covariance_of(problem.prior, seen)) < kTolerance<TestType>);
    CHECK(difference(step.exact_gain(), problem.kalman_gain().topRows(problem.n1)) < kTolerance<TestType>);
    CHECK(difference(step.rise_gain(), problem.rise_gain().topRows(problem.n1)) < kTolerance<TestType>);
    return K.topRows(problem.n1);
  };
  SchmidtEstimator<TestType> estimator(UpdatePolicy<TestType>::from_gain(policy), problem.prior);
  const UpdateSummary summary = estimator.update(problem.z, problem.partition());
  problem.check(estimator.factor(), K);
  problem.check_x2_untouched(estimator.factor());
  CHECK(estimator.factor().keys() == problem.keys);
  CHECK(problem.prior.nonzeros() + static_cast<std::size_t>(summary.fill_in) == estimator.factor().nonzeros());
}

TEST_CASE("shares scale the exact gain, or blend it with RISE's, state by state", "[estimators]") {
  const RandomUpdate<double> problem(GENERATE(range(0U, 15U)));
  const auto share_of = [&](Key key) -> VectorXd {
    return Random(static_cast<unsigned>(key)).matrix(problem.prior.dimension(key), 1).cwiseAbs();
  };
  MatrixXd shares = MatrixXd::Zero(problem.P.rows(), problem.P.rows());
  Eigen::Index next = 0;
  for (const Key key : problem.keys) {
    for (const double share : share_of(key)) shares(next, next) = share, ++next;
  }
  SchmidtEstimator<double> partial(
      UpdatePolicy<double>::from_gain([&](const GainStep<double>& step) { return step.partial_gain(share_of); }),
      problem.prior);
  partial.update(problem.z, problem.partition());
  problem.check(partial.factor(), product(shares, problem.schmidt_gain()));

  SchmidtEstimator<double> blend([&](const SchmidtStep<double>& step) { return step.blended_gain(share_of); },
                                 problem.prior);
  blend.update(problem.z, problem.partition());
  problem.check(blend.factor(), problem.rise_gain() + product(shares, problem.schmidt_gain() - problem.rise_gain()));
}

TEST_CASE("a gain policy can leave an update to RISE, and one that fails is undone", "[estimators]") {
  RandomUpdate<double> problem(4);
  problem.prior.prepend(99, 2);
  add_defining_rows(problem.z, problem.prior, 99, {problem.keys.back()}, problem.random);
  const Partition partition = Partition::first(problem.x1_blocks + 1);
  const Snapshot<double> before(problem.prior);
  std::function<MatrixXd(const GainStep<double>&)> policy;
  SchmidtEstimator<double> estimator(
      UpdatePolicy<double>::from_gain([&](const GainStep<double>& step) { return policy(step); }), problem.prior);
  const auto fails = [&](const std::string& cause) {
    CHECK_THROWS_WITH(estimator.update(problem.z, partition), ContainsSubstring(cause));
    CHECK(Snapshot<double>(estimator.factor()) == before);
  };
  policy = [](const GainStep<double>&) -> MatrixXd { throw std::logic_error("my own"); };
  fails("my own");
  policy = [](const GainStep<double>&) { return MatrixXd(MatrixXd::Zero(1, 70)); };
  fails("a K of 1 x 70");
  policy = [](const GainStep<double>& step) { return step.partial_gain([](Key) { return NAN; }); };
  fails("NaN");
  policy = [](const GainStep<double>& step) { return step.partial_gain([](Key) { return VectorXd(9); }); };
  fails("9 shares");

  policy = [](const GainStep<double>&) { return MatrixXd(); };
  estimator.update(problem.z, partition);
  RiseEstimator<double> rise(problem.prior);
  rise.update(problem.z, partition);
  CHECK(difference(dense_factor(estimator.factor()), dense_factor(rise.factor())) < 1e-12);
  CHECK(difference(estimator.delta(99), rise.delta(99)) < 1e-12);
}

TEST_CASE("an estimator stays itself behind a reference to its base", "[estimators]") {
  const RandomUpdate<double> problem(4);
  KnownMapEstimator<double> direct(problem.prior);
  KnownMapEstimator<double> referred(problem.prior);
  direct.update(problem.z, problem.partition());
  static_cast<SchmidtEstimator<double>&>(referred).update(problem.z, problem.partition());
  CHECK(Snapshot<double>(referred.factor()) == Snapshot<double>(direct.factor()));

  KalmanFilter<double> filter;
  filter.append(0, 1);
  filter.update(Measurement<double>(MatrixXd{{0}}).add(0, MatrixXd{{1}}));
  static_cast<SchmidtKalmanFilter<double>&>(filter).update(Measurement<double>(MatrixXd{{1}}).add(0, MatrixXd{{1}}),
                                                           Partition::first(0));
  CHECK(filter.delta(0)(0) == Approx(0.5));
}

}  // namespace
}  // namespace rise::test
