#pragma once

// The independent checks: each estimator's gain in covariance form, and the Joseph form that holds for any gain.

#include <vector>

#include "factor/dense_model.hpp"
#include "rise/estimators/estimator.hpp"
#include "support/catch.hpp"

namespace rise::test {

/// A random sparse prior and a measurement, in dense form too. x1 is the first `x1_blocks` blocks.
template <typename Scalar>
struct RandomUpdate {
  explicit RandomUpdate(unsigned seed) : random(seed) {
    fill_randomly(prior, random.integer(3, 20), 3, random);
    keys = prior.keys();
    x1_blocks = static_cast<std::size_t>(random.integer(1, static_cast<int>(keys.size()) - 1));
    for (std::size_t index = 0; index < x1_blocks; ++index) n1 += prior.dimension(keys[index]);
    for (int group = random.integer(1, 4); group > 0; --group) {
      add_random_rows(z, prior, random.some_of(keys, 4), random.integer(1, 6), random);
    }
    linearize();
  }

  void linearize() {
    const MatrixXd rows = dense_rows(z, prior, keys);
    H = rows.leftCols(rows.cols() - 1);
    r = rows.rightCols(1);
    R = dense_factor(prior);
    P = inverse(product(R.transpose(), R));
    mean = deltas_of(prior, keys);
  }

  static MatrixXd gain(const MatrixXd& covariance, const MatrixXd& jacobian) {
    const MatrixXd S = product(jacobian, covariance, jacobian.transpose());
    return product(covariance, jacobian.transpose(), inverse(S + MatrixXd::Identity(S.rows(), S.rows())));
  }

  MatrixXd kalman_gain() const { return gain(P, H); }

  MatrixXd schmidt_gain() const {
    MatrixXd K = kalman_gain();
    K.bottomRows(K.rows() - n1).setZero();
    return K;
  }

  MatrixXd rise_gain() const {
    const MatrixXd R11 = R.topLeftCorner(n1, n1);
    MatrixXd K = MatrixXd::Zero(H.cols(), H.rows());
    K.topRows(n1) = gain(inverse(product(R11.transpose(), R11)), H.leftCols(n1));
    return K;
  }

  /// The factor has the estimate and the error covariance of an update with the gain K.
  void check(const Factor<Scalar>& factor, const MatrixXd& K) const {
    const MatrixXd A = MatrixXd::Identity(P.rows(), P.rows()) - product(K, H);
    const MatrixXd joseph = product(A, P, A.transpose()) + product(K, K.transpose());
    CHECK(difference(deltas_of(factor, keys), mean + product(K, r)) < kTolerance<Scalar>);
    CHECK(difference(covariance_of(factor, keys), joseph) < kTolerance<Scalar>);
  }

  /// R22 and x2 are the same to the bit.
  void check_x2_untouched(const Factor<Scalar>& factor) const {
    const Eigen::Index n2 = R.rows() - n1;
    CHECK(difference(dense_factor(factor).bottomRows(n2), R.bottomRows(n2)) == 0);
    CHECK(difference(deltas_of(factor, keys).bottomRows(n2), mean.bottomRows(n2)) == 0);
  }

  Partition partition() const { return Partition::first(x1_blocks); }

  Random random;
  Factor<Scalar> prior;
  Measurement<Scalar> z;
  std::vector<Key> keys;
  std::size_t x1_blocks = 0;
  Eigen::Index n1 = 0;
  MatrixXd H, r, R, P, mean;
};

}  // namespace rise::test
