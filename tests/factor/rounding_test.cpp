// In float a variance is right within a factor of 2, or check_rounding() says that it may not be.

#include <algorithm>
#include <cmath>
#include <vector>

#include "factor/dense_model.hpp"
#include "rise/slam/two_mode_scheme.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

template <typename Scalar>
Measurement<Scalar> scalar_edge(Key from, Key to, double sigma) {
  const MatrixXd weight = MatrixXd::Constant(1, 1, static_cast<float>(1 / sigma));
  Measurement<Scalar> z(MatrixXd(MatrixXd::Zero(1, 1)));
  z.add(to, weight);
  return from == to ? z : z.add(from, MatrixXd(-weight));
}

enum class Shape { kLoops, kSparseLoops, kSlidingWindow, kRepeatedEdges, kShuffled };

/// Only the prior tells where the chain is, so every variance is at least the prior's and hardly more.
template <typename Scalar>
Factor<Scalar> weakly_anchored_chain(Shape shape, double prior_sigma, double edge_sigma, unsigned seed) {
  Random random(seed);
  Factor<Scalar> factor;
  const auto some_sigma = [&] { return edge_sigma * (seed == 0 ? 1 : 1 + random.matrix(1, 1)(0) / 2); };
  const int length = shape == Shape::kSlidingWindow ? 1000 : shape == Shape::kRepeatedEdges ? 4 : 100;
  for (Key key = 0; key < static_cast<Key>(length); ++key) {
    factor.append(key, 1);
    factor.eliminate(key == 0 ? scalar_edge<Scalar>(0, 0, prior_sigma)
                              : scalar_edge<Scalar>(key - 1, key, some_sigma()));
    if (shape != Shape::kSlidingWindow || key < 3) continue;
    factor.eliminate(scalar_edge<Scalar>(key - 3, key, some_sigma()));
    factor.marginalize({key - 3});
  }
  for (int loop = 0; shape != Shape::kSlidingWindow && loop < (shape == Shape::kRepeatedEdges ? 1000 : 50); ++loop) {
    const int from = random.integer(0, length - 2);
    const Measurement<Scalar> z = scalar_edge<Scalar>(from, random.integer(from + 1, length - 1), some_sigma());
    shape == Shape::kSparseLoops ? factor.refactor(z) : factor.eliminate(z);
    if (shape == Shape::kShuffled) factor.reorder(random.some_of(factor.keys(), 3));
  }
  if (shape == Shape::kShuffled) factor.marginalize(random.some_of(factor.keys(), 99));
  return factor;
}

TEST_CASE("a chain whose prior float has rounded away says so", "[factor]") {
  const Factor<double> in_double = weakly_anchored_chain<double>(Shape::kLoops, 1000, 0.001, 0);
  CHECK_THAT(in_double.covariance({99})(0), WithinRel(1e6, 1e-6));
  CHECK(in_double.check_rounding().passed);
  const Factor<float> in_float = weakly_anchored_chain<float>(Shape::kLoops, 1000, 0.001, 0);
  CHECK_FALSE(in_float.check_rounding().passed);
  CHECK(in_float.check_rounding().weakest == 99);
  CHECK(Factor<float>().check_rounding().passed);
}

TEST_CASE("from a condition number of 1 to 1e8, a variance in float is right or reported", "[factor]") {
  const Shape shape =
      GENERATE(Shape::kLoops, Shape::kSparseLoops, Shape::kSlidingWindow, Shape::kRepeatedEdges, Shape::kShuffled);
  int wrong = 0;
  for (unsigned seed = 0; seed <= 48; ++seed) {
    const double ratio = std::pow(10.0, seed / 6.0);
    CAPTURE(static_cast<int>(shape), ratio);
    const Factor<double> exact = weakly_anchored_chain<double>(shape, 0.001 * ratio, 0.001, seed);
    CHECK(exact.check_rounding().passed);
    try {
      const Factor<float> rounded = weakly_anchored_chain<float>(shape, 0.001 * ratio, 0.001, seed);
      const VectorXd shares =
          covariance_of(rounded, exact.keys()).diagonal().cwiseQuotient(exact.covariance(exact.keys()).diagonal());
      const bool is_right = shares.minCoeff() > 0.5 && shares.maxCoeff() < 2;
      const RoundingCheck check = rounded.check_rounding();
      CAPTURE(shares.minCoeff(), shares.maxCoeff(), check.share);
      if (!is_right) CHECK_FALSE(check.passed);
      if (ratio <= 1e3) CHECK(check.passed);
      wrong += is_right ? 0 : 1;
    } catch (const UnconstrainedError&) {
      CHECK(ratio > 1e4);
      ++wrong;
    }
  }
  CHECK(wrong > 0);
}

/// Planar poses on a wavy line, with errors in each pose's own frame, and a loop edge at every tenth.
template <typename Scalar>
Measurement<Scalar> graph_without_prior(Factor<Scalar>& factor, Random& random) {
  constexpr Key kPoses = 1000;
  const auto place = [](Key key) { return Eigen::Vector2d(0.5 * key, 5 * std::sin(0.05 * key)); };
  Measurement<Scalar> z;
  const auto add_edge = [&](Key from, Key to) {
    const Eigen::Vector2d lever = place(to) - place(from);
    const MatrixXd weight = 10 * random.regular(3);
    z.add_rows(random.matrix(3, 1)).add(to, weight);
    z.add(from, product(weight, MatrixXd{{-1, 0, lever.y()}, {0, -1, -lever.x()}, {0, 0, -1}}));
  };
  for (Key key = 0; key < kPoses; ++key) {
    factor.append(key, 3);
    if (key > 0) add_edge(key - 1, key);
    if (key > 0 && key % 10 == 0) add_edge(key - 7, key);
  }
  return z;
}

TEMPLATE_TEST_CASE("a large graph with no prior is refused, and with one accepted", "[factor]", float, double) {
  Random random(GENERATE(range(0U, 4U)));
  Factor<TestType> factor;
  Measurement<TestType> z = graph_without_prior(factor, random);
  CHECK_THROWS_AS(factor.eliminate(z), UnconstrainedError);
  CHECK_THROWS_AS(factor.refactor(z), UnconstrainedError);
  CHECK(factor.nonzeros() == 0);
  z.add_rows(MatrixXd(MatrixXd::Zero(3, 1))).add(0, MatrixXd(MatrixXd::Identity(3, 3)));
  CHECK_NOTHROW(Factor<TestType>(factor).eliminate(z));
  CHECK_NOTHROW(factor.refactor(z));
}

TEST_CASE("a long chain with no prior is refused, though its last pivot looks sound", "[factor]") {
  Random random(GENERATE(range(0U, 4U)));
  Factor<float> factor;
  Measurement<float> z;
  for (Key key = 0; key < 5000; ++key) {
    factor.append(key, 1);
    for (Key back = 1; back <= std::min<Key>(key, 3); ++back) {
      z.append(scalar_edge<float>(key - back, key, (1 + random.matrix(1, 1)(0) / 2) * (key < 4990 ? 0.01 : 0.1)));
    }
  }
  CHECK_THROWS_WITH(factor.eliminate(z), ContainsSubstring("unconstrained"));
}

TEST_CASE("a large graph whose prior is too weak for float is reported, and not refused", "[factor]") {
  Random random(0);
  Factor<float> factor;
  Measurement<float> z = graph_without_prior(factor, random);
  z.add_rows(MatrixXd(MatrixXd::Zero(3, 1))).add(0, MatrixXd(MatrixXd::Identity(3, 3) / 100));
  factor.refactor(z);
  CHECK(factor.check_rounding().share > detail::RoundingProbes::kUndeterminedShare);
}

TEST_CASE("a scheme remembers the rounding of the rows that it has retired or removed", "[factor]") {
  const double prior_sigma = GENERATE(0.1, 300.0);
  const bool removes = GENERATE(false, true);
  TwoModeScheme<float> scheme;
  for (Key key = 0; key < 300; ++key) {
    scheme.add(key, 1);
    scheme.update(key == 0 ? scalar_edge<float>(0, 0, prior_sigma) : scalar_edge<float>(key - 1, key, 0.001));
    if (key > 0) (removes && key % 10 != 1) ? scheme.marginalize({key - 1}) : scheme.retire({key - 1});
  }
  CHECK(scheme.check_rounding().passed == (prior_sigma < 1));
  scheme.begin_relocalization({});
  scheme.finish();
  CHECK(scheme.check_rounding().passed == (prior_sigma < 1));
}

}  // namespace
}  // namespace rise::test
