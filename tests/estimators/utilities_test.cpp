#include <sstream>

#include "estimators/covariance_form.hpp"
#include "rise/rise.hpp"

namespace rise::test {
namespace {

TEST_CASE("partitions by keys and by age move their states to the top", "[utilities]") {
  const RandomUpdate<double> problem(4);
  RiseEstimator<double> estimator(problem.prior);
  const Key newest = problem.keys.size() - 1;
  const auto leads = [&](const std::vector<Key>& keys) {
    return std::is_permutation(keys.begin(), keys.end(), estimator.factor().keys().begin());
  };
  CHECK(estimator.select({1, 0}).count() == 2U);
  CHECK(leads({0, 1}));
  const Snapshot<double> selected(estimator.factor());
  estimator.select({0, 1});
  CHECK_THROWS_WITH(estimator.select({2, 2}), ContainsSubstring("listed twice"));
  CHECK(Snapshot<double>(estimator.factor()) == selected);
  CHECK(estimator.select_recent(2).count() == 2U);
  CHECK(leads({newest, newest - 1}));
  CHECK(estimator.select_recent(1000).count() == problem.keys.size());
  CHECK(difference(estimator.covariance(problem.keys), problem.P) < 1e-9);

  const std::vector<Key> chronological = chronological_order(estimator.factor());
  CHECK(std::is_sorted(chronological.begin(), chronological.end()));
  CHECK(reverse_chronological_order(estimator.factor()).front() == newest);
}

TEST_CASE("orders convert to and from Eigen's permutations", "[utilities]") {
  RandomUpdate<double> problem(GENERATE(range(0U, 5U)));
  const std::vector<Key> first = problem.random.some_of(problem.keys, 4);
  const Permutation permutation = to_permutation(problem.prior, first);
  Factor<double> factor = problem.prior;
  factor.reorder(first);
  CHECK(difference(permutation * problem.mean, deltas_of(factor, factor.keys())) < 1e-12);
  CHECK(to_order(problem.prior, permutation) == factor.keys());
}

TEST_CASE("a permutation must keep the blocks whole", "[utilities]") {
  Factor<double> factor;
  factor.append(5, 2);
  factor.append(6, 1);
  factor.append(7, 1);
  const auto order = [&](const std::vector<int>& indices) {
    Permutation permutation(static_cast<Eigen::Index>(indices.size()));
    std::copy(indices.begin(), indices.end(), permutation.indices().data());
    return to_order(factor, permutation);
  };
  CHECK(order({1, 2, 0}) == std::vector<Key>{7, 5, 6});
  CHECK_THROWS_WITH(order({0, 2, 1, 3}), ContainsSubstring("splits state 5"));
  CHECK_THROWS_WITH(order({0, 0, 1}), ContainsSubstring("twice"));
  CHECK_THROWS_WITH(order({0, -1, 1}), ContainsSubstring("out of range"));
  CHECK_THROWS_WITH(order({0, 1}), ContainsSubstring("size 2"));
}

TEST_CASE("the fill-reducing order puts the hub of a star at the end", "[utilities]") {
  const MatrixXd one = MatrixXd::Ones(1, 1);
  Measurement<double> z(one);
  z.add(0, one);
  for (Key leaf = 1; leaf < 30; ++leaf) z.add_rows(one).add(0, one).add(leaf, one);
  const std::vector<Key> order = fill_reducing_order(z, {7});
  CHECK(order.back() == 7);
  OptimalEstimator<double> estimator;
  for (const Key key : order) estimator.append(key, 1);
  estimator.update(z);
  CHECK(estimator.factor().nonzeros() == 59);
  CHECK_THROWS_WITH(fill_reducing_order(z, {99}), ContainsSubstring("state 99"));
}

TEMPLATE_TEST_CASE("measurements are whitened, joined and projected", "[utilities]", float, double) {
  RandomUpdate<TestType> problem(4);
  const MatrixXd rows = dense_rows(problem.z, problem.prior, problem.keys);
  const Eigen::Index count = rows.rows();
  const auto check_cost = [&](const Measurement<TestType>& z, const MatrixXd& weight) {
    const MatrixXd whitened = dense_rows(z, problem.prior, problem.keys);
    CHECK(difference(product(whitened.transpose(), whitened), product(rows.transpose(), weight, rows)) <
          kTolerance<TestType>);
  };
  const MatrixXd identity = MatrixXd::Identity(count, count);
  const MatrixXd root = problem.random.regular(static_cast<int>(count));
  const MatrixXd covariance = product(root, root.transpose());
  const VectorXd sigmas = root.diagonal();
  check_cost(with_covariance(problem.z, covariance), inverse(covariance));
  check_cost(with_sigmas(problem.z, sigmas), inverse(sigmas.cwiseAbs2().asDiagonal()));
  check_cost(with_sigma(problem.z, 0.5), 4 * identity);
  Measurement<TestType> twice = problem.z;
  check_cost(twice.append(twice), 2 * identity);

  const Key key = problem.z.terms(0).front().key;
  MatrixXd H_key(count, problem.prior.dimension(key));
  Eigen::Index offset = 0;
  for (std::size_t index = 0; problem.keys[index] != key; ++index) {
    offset += problem.prior.dimension(problem.keys[index]);
  }
  H_key = rows.middleCols(offset, H_key.cols());
  const Measurement<TestType> projected = project_out(problem.z, key);
  CHECK(projected.rows() == count - H_key.cols());
  check_cost(projected, identity - product(H_key, inverse(product(H_key.transpose(), H_key)), H_key.transpose()));

  const MatrixXd S = product(problem.H, problem.P, problem.H.transpose()) + identity;
  CHECK_THAT(RiseEstimator<TestType>(problem.prior).squared_mahalanobis(problem.z),
             WithinRel(product(problem.r.transpose(), inverse(S), problem.r)(0, 0), kTolerance<TestType>));
}

TEST_CASE("a prior gives its mean and covariance, and bad noise is refused", "[utilities]") {
  const MatrixXd mean = Random(1).matrix(3, 1);
  const MatrixXd root = Random(2).regular(3);
  const MatrixXd covariance = product(root, root.transpose());
  OptimalEstimator<double> estimator;
  estimator.append(1, 3);
  const Measurement<double> z = prior(1, mean, covariance);
  estimator.update(z);
  CHECK(difference(estimator.delta(1), mean) < 1e-12);
  CHECK(difference(estimator.covariance({1}), covariance) < 1e-12);

  CHECK_THROWS_WITH(prior(1, mean, MatrixXd(-covariance)), ContainsSubstring("not positive definite"));
  CHECK_THROWS_WITH(prior(1, mean, root), ContainsSubstring("not symmetric"));
  CHECK_THROWS_WITH(prior(1, mean, MatrixXd(covariance * NAN)), ContainsSubstring("NaN"));
  CHECK_THROWS_WITH(prior(1, mean, mean), ContainsSubstring("3 x 1"));
  CHECK_THROWS_WITH(with_sigma(z, 0), ContainsSubstring("positive"));
  CHECK_THROWS_WITH(with_sigmas(z, VectorXd(2)), ContainsSubstring("2 x 1 sigmas for 3 rows"));
  CHECK_THROWS_WITH(project_out(z, 2), ContainsSubstring("no Jacobian of state 2"));
  CHECK_THROWS_AS(project_out(Measurement<double>(mean).add(1, MatrixXd(0 * root)), 1), UnconstrainedError);
  CHECK_THROWS_WITH(estimator.squared_mahalanobis(prior(2, mean, covariance)), ContainsSubstring("2 is unknown"));
  CHECK(project_out(z, 1).rows() == 0);
}

TEST_CASE("a factor exports to Matrix Market and to a picture", "[utilities]") {
  const RandomUpdate<double> problem(4);
  std::stringstream file;
  file << std::hex << std::fixed;
  write_matrix_market(file, problem.prior);
  std::string line;
  std::getline(file >> std::dec, line);
  CHECK(line == "%%MatrixMarket matrix coordinate real general");
  while (file.peek() == '%') std::getline(file, line);
  Eigen::Index row = 0;
  Eigen::Index column = 0;
  std::size_t count = 0;
  file >> row >> column >> count;
  CHECK(count == problem.prior.nonzeros());
  MatrixXd R = MatrixXd::Zero(row, column);
  for (double value = 0; file >> row >> column >> value;) R(row - 1, column - 1) = value;
  CHECK(difference(R, problem.R) == 0);
  CHECK_THROWS_WITH(write_matrix_market(file, problem.prior), ContainsSubstring("could not be written"));

  CHECK(sparsity(problem.prior).sum() == static_cast<double>(count));
  CHECK(sparsity(problem.prior, 1)(0, 0) == Approx(static_cast<double>(count) / static_cast<double>(R.size())));
  CHECK_THROWS_WITH(sparsity(problem.prior, 0), ContainsSubstring("0 cells"));
  Factor<double> triangle;
  triangle.append(1, 2);
  triangle.eliminate(Measurement<double>(MatrixXd(Random(1).matrix(2, 1))).add(1, Random(1).regular(2)));
  std::ostringstream picture;
  write_sparsity_svg(picture, triangle);
  CHECK_THAT(picture.str(), ContainsSubstring("M0 0.5h2M1 1.5h1'"));
}

TEST_CASE("the Jacobian checker finds the wrong entry", "[utilities]") {
  const auto function = [](const VectorXd& d) -> VectorXd {
    return Eigen::Vector2d(std::sin(1 + d(0)), 3 * d(0) + d(1));
  };
  MatrixXd jacobian(2, 2);
  jacobian << std::cos(1), 0, 3, 1;
  CHECK(check_jacobian(function, jacobian, 1e-10).passed);
  jacobian(1, 0) = GENERATE(3.001, NAN);
  const JacobianCheck check = check_jacobian(function, jacobian);
  CHECK((!check.passed && check.row == 1 && check.column == 0));
  CHECK_THROWS_WITH(check_jacobian(function, MatrixXd::Zero(3, 2)), ContainsSubstring("returns 2 values"));
}

TEST_CASE("chi-square quantiles match closed forms and tables", "[utilities]") {
  for (const double p : {1e-6, 0.3, 0.999}) CHECK_THAT(chi_square_quantile(p, 2), WithinRel(-2 * std::log1p(-p), 1e-7));
  CHECK_THAT(chi_square_quantile(std::erf(3 / std::sqrt(2.0)), 1), WithinRel(9.0, 1e-7));
  CHECK_THAT(chi_square_quantile(0.95, 3), WithinAbs(7.815, 1e-3));
  CHECK_THAT(chi_square_quantile(0.025, 100), WithinAbs(74.222, 1e-3));
  CHECK_THAT(chi_square_quantile(0.5, 1e6), WithinAbs(1e6 - 2.0 / 3, 1e-2));
  CHECK_THROWS_AS(chi_square_quantile(1, 3), InputError);
  CHECK_THROWS_AS(chi_square_quantile(0.5, 0), InputError);
}

}  // namespace
}  // namespace rise::test
