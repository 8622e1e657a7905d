#include "rise/rise.hpp"

#include "estimators/covariance_form.hpp"

namespace rise::test {
namespace {

TEMPLATE_TEST_CASE("the optimal estimator is the Kalman filter", "[estimators]", float, double) {
  const RandomUpdate<TestType> problem(GENERATE(range(0U, 40U)));
  OptimalEstimator<TestType> estimator(problem.prior);
  CHECK(estimator.update(problem.z, problem.partition()).rows_dropped == 0);
  problem.check(estimator.factor(), problem.kalman_gain());

  OptimalEstimator<TestType> reordering(problem.prior);
  reordering.refactor(problem.z);
  problem.check(reordering.factor(), problem.kalman_gain());
}

TEMPLATE_TEST_CASE("RISE has the Joseph form of its gain", "[estimators]", float, double) {
  const RandomUpdate<TestType> problem(GENERATE(range(0U, 40U)));
  RiseEstimator<TestType> estimator(problem.prior);
  RowStore<TestType> dropped;
  estimator.update(problem.z, problem.partition(), dropped);
  problem.check(estimator.factor(), problem.rise_gain());
  problem.check_x2_untouched(estimator.factor());

  estimator.recover(dropped);
  problem.check(estimator.factor(), problem.kalman_gain());
}

TEMPLATE_TEST_CASE("RISE with x1 = x is optimal", "[estimators]", float, double) {
  const RandomUpdate<TestType> problem(GENERATE(range(0U, 10U)));
  RiseEstimator<TestType> estimator(problem.prior);
  estimator.update(problem.z);
  problem.check(estimator.factor(), problem.kalman_gain());
}

TEMPLATE_TEST_CASE("the estimators have the same members", "[estimators]", rise::RiseEstimator<double>,
                   rise::OptimalEstimator<double>) {
  Random random(1);
  const Eigen::VectorXd r = random.matrix(9, 1);
  const Eigen::MatrixXd H = random.regular(9);
  const auto H_pose = H.leftCols<6>();
  const auto H_point = 2 * H.rightCols(3) * Eigen::Matrix3d::Identity();

  TestType estimator;
  const rise::Key point = 7, pose = 8;  // NOLINT(readability-isolate-declaration)
  estimator.append(point, 3);
  estimator.prepend(pose, 6);

  rise::Measurement<double> z(r);
  z.add(pose, H_pose).add(point, H_point);

  estimator.update(z);
  MatrixXd A = H;
  A.rightCols(3) *= 2;
  const MatrixXd expected = inverse(product(A.transpose(), A));
  CHECK(difference(estimator.covariance({pose, point}), expected) < 1e-12);
  CHECK(difference(estimator.delta(pose), product(expected, A.transpose(), r).topRows(6)) < 1e-12);
  estimator.update(z, rise::Partition::first(1));

  const Eigen::VectorXd dx = estimator.delta(pose);
  const Eigen::MatrixXd P = estimator.covariance({pose, point});
  estimator.reorder({point, pose});
  const Eigen::SparseMatrix<double> R = estimator.factor().matrix();

  CHECK(estimator.factor().keys() == std::vector<Key>{point, pose});
  CHECK(R.nonZeros() == 45);
  CHECK(difference(estimator.delta(pose), dx) < 1e-12);
  CHECK(difference(estimator.covariance({pose, point}), P) < 1e-12);
}

}  // namespace
}  // namespace rise::test
