#include <stdexcept>

#include "estimators/covariance_form.hpp"
#include "rise/rise.hpp"
#include "support/allocations.hpp"

namespace rise::test {
namespace {

TEMPLATE_TEST_CASE("ISE is the Schmidt-Kalman filter", "[estimators]", float, double) {
  const RandomUpdate<TestType> problem(GENERATE(range(0U, 60U)));
  InverseSchmidtEstimator<TestType> estimator(problem.prior);
  const UpdateSummary summary = estimator.update(problem.z, problem.partition());
  problem.check(estimator.factor(), problem.schmidt_gain());
  problem.check_x2_untouched(estimator.factor());
  CHECK(dense_factor(estimator.factor()).isUpperTriangular(0));
  CHECK(problem.prior.nonzeros() + static_cast<std::size_t>(summary.fill_in) == estimator.factor().nonzeros());
  CHECK(summary.rows_touched <= static_cast<std::size_t>(problem.n1));
}

TEMPLATE_TEST_CASE("a random J has the Joseph form of the gain that it implies", "[estimators]", float, double) {
  const unsigned seed = GENERATE(range(0U, 30U));
  const RandomUpdate<TestType> problem(seed);
  MatrixXd shift = MatrixXd::Zero(problem.P.rows(), 1);  // From RISE's estimate: -R11^-1 J e.
  const auto policy = [&](const SchmidtStep<TestType>& step) {
    MatrixXd J = Random(seed).matrix(step.R12().rows(), step.H2().rows());
    if (seed % 2 == 0) J.topRows(step.x1().front().dimension).setZero();
    const MatrixXd R11 = step.R11();
    shift.topRows(problem.n1) = -product(inverse(product(R11.transpose(), R11)), R11.transpose(), product(J, step.e()));
    return J;
  };
  SchmidtEstimator<TestType> estimator(policy, problem.prior);
  estimator.update(problem.z, problem.partition());
  CHECK(difference(deltas_of(estimator.factor(), problem.keys),
                   problem.mean + product(problem.rise_gain(), problem.r) + shift) < kTolerance<TestType>);

  // The update is linear in the residual, so unit residuals give the gain's columns.
  MatrixXd K(problem.H.cols(), problem.H.rows());
  for (Eigen::Index column = 0; column < K.cols(); ++column) {
    const VectorXd unit = VectorXd::Unit(K.cols(), column);
    Measurement<TestType> z;
    for (std::size_t group = 0; group < problem.z.group_count(); ++group) {
      z.add_rows(MatrixXd(unit.segment(z.rows(), problem.z.residual(group).size())));
      for (const auto& term : problem.z.terms(group)) z.add(term.key, problem.z.jacobian(group, term));
    }
    SchmidtEstimator<TestType> probe(policy, problem.prior);
    probe.update(z, problem.partition());
    K.col(column) = deltas_of(probe.factor(), problem.keys) - problem.mean;
  }
  problem.check(estimator.factor(), K);
  problem.check_x2_untouched(estimator.factor());
}

TEST_CASE("a policy that returns zero is RISE, and one can rebuild ISE from the step", "[estimators]") {
  const RandomUpdate<double> problem(GENERATE(range(0U, 10U)));
  SchmidtEstimator<double> zero([](const SchmidtStep<double>& step) { return step.zero_gain(); }, problem.prior);
  RiseEstimator<double> rise(problem.prior);
  CHECK(zero.update(problem.z, problem.partition()).fill_in == rise.update(problem.z, problem.partition()).fill_in);
  CHECK(Snapshot<double>(zero.factor()) == Snapshot<double>(rise.factor()));

  const auto by_hand = [](const SchmidtStep<double>& step) {
    CHECK_THROWS_WITH(step.x2_covariance_times(MatrixXd(1000, 1)), ContainsSubstring("1000 rows"));
    const MatrixXd W = step.x2_covariance_times(step.H2().transpose());
    return product(step.R12(), W, inverse(product(step.H2(), W) + MatrixXd::Identity(W.cols(), W.cols())));
  };
  SchmidtEstimator<double> exact(by_hand, problem.prior);
  exact.update(problem.z, problem.partition());
  problem.check(exact.factor(), problem.schmidt_gain());
}

TEST_CASE("RISE tends to ISE as x2 becomes certain", "[estimators]") {
  const RandomUpdate<double> problem(4);
  std::vector<double> gaps;
  for (const double weight : {1e1, 1e2, 1e3, 1e4}) {
    Factor<double> prior = problem.prior;
    for (std::size_t index = problem.x1_blocks; index < problem.keys.size(); ++index) {
      const int size = prior.dimension(problem.keys[index]);
      Measurement<double> z(MatrixXd(MatrixXd::Zero(size, 1)));
      prior.eliminate(z.add(problem.keys[index], MatrixXd(weight * MatrixXd::Identity(size, size))));
    }
    RiseEstimator<double> rise(prior);
    InverseSchmidtEstimator<double> exact(prior);
    rise.update(problem.z, problem.partition());
    exact.update(problem.z, problem.partition());
    gaps.push_back(difference(deltas_of(rise.factor(), problem.keys), deltas_of(exact.factor(), problem.keys)));
  }
  CHECK(gaps.front() > 1e-4);
  for (std::size_t index = 1; index < gaps.size(); ++index) CHECK(gaps[index] < gaps[index - 1] / 50);
}

TEST_CASE("an update whose policy fails is undone", "[estimators]") {
  RandomUpdate<double> problem(4);
  problem.prior.prepend(99, 2);
  add_defining_rows(problem.z, problem.prior, 99, {problem.keys.back()}, problem.random);
  const Partition partition = Partition::first(problem.x1_blocks + 1);
  const Snapshot<double> before(problem.prior);
  InverseSchmidtEstimator<double> undisturbed(problem.prior);
  undisturbed.update(problem.z, partition);
  const Snapshot<double> after(undisturbed.factor());

  SchmidtEstimator<double>::Policy policy;
  SchmidtEstimator<double> estimator([&](const SchmidtStep<double>& step) { return policy(step); }, problem.prior);
  const auto fails = [&](const std::string& cause) {
    CHECK_THROWS_WITH(estimator.update(problem.z, partition), ContainsSubstring(cause));
    CHECK(Snapshot<double>(estimator.factor()) == before);
  };
  policy = [&](const SchmidtStep<double>&) -> MatrixXd {
    estimator.delta(99);
    throw std::logic_error("my own");
  };
  fails("my own");
  policy = [](const SchmidtStep<double>&) { return MatrixXd(MatrixXd::Zero(1, 70)); };
  fails("a J of 1 x 70");
  policy = [](const SchmidtStep<double>& step) { return MatrixXd(step.zero_gain() * NAN); };
  fails("NaN");
  policy = [](const SchmidtStep<double>& step) { return MatrixXd(step.exact_gain() * 1e308); };
  fails("state");
  CHECK_THROWS_WITH(SchmidtEstimator<double>(policy = nullptr), ContainsSubstring("policy is empty"));

  if (!allocations_are_seen()) return;
  std::size_t index = 0;
  for (;; ++index) {
    InverseSchmidtEstimator<double> exact(problem.prior);
    if (!fails_at_allocation(index, [&] { exact.update(problem.z, partition); })) break;
    REQUIRE(Snapshot<double>(exact.factor()) == before);
    exact.update(problem.z, partition);
    REQUIRE(Snapshot<double>(exact.factor()) == after);
  }
  CHECK(index > 50);
}

}  // namespace
}  // namespace rise::test
