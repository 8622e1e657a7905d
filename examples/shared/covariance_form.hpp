#pragma once

// A textbook filter on a dense covariance, which shares no code with the library. The examples are held against it.

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <map>
#include <vector>

#include "rise/factor/measurement.hpp"

class CovarianceForm {
 public:
  using Matrix = Eigen::MatrixXd;

  /// Starts with one state.
  CovarianceForm(rise::Key key, const Matrix& covariance) : P_(covariance), delta_(Matrix::Zero(P_.rows(), 1)) {
    rows_[key] = {0, P_.rows()};
  }

  void propagate(rise::Key key, const Matrix& F, const Matrix& Q) {
    const Matrix S = selector(key);
    const Matrix others = identity() - times(S.transpose(), S);
    P_ = sandwich(others + sandwich(S.transpose(), F), P_) + sandwich(S.transpose(), Q);
    delta_ = times(others, delta_);
  }

  void clone(rise::Key source, rise::Key key, const Matrix& C) {
    Matrix A = Matrix::Identity(P_.rows() + C.rows(), P_.rows());
    delta_ = times(A, delta_);
    A.bottomRows(C.rows()) = times(C, selector(source));
    rows_[key] = {P_.rows(), C.rows()};
    P_ = sandwich(A, P_);
  }

  /// The Kalman update, of which each axis keeps only its share. With `G = 1 - shares`, as Brink writes it,
  /// `x_i = G_i x_i^- + (1 - G_i) x_i^+` and `P_ij = G_i G_j P_ij^- + (1 - G_i G_j) P_ij^+`.
  /// A state without shares is a Schmidt filter's nuisance state.
  void update(const rise::Measurement<double>& z, const std::map<rise::Key, Eigen::VectorXd>& shares) {
    Matrix H = Matrix::Zero(z.rows(), P_.rows());
    for (const auto& term : z.terms(0)) H += times(z.jacobian(0, term), selector(term.key));
    const Matrix S = sandwich(H, P_) + Matrix::Identity(z.rows(), z.rows());
    const Matrix K = S.llt().solve(times(H, P_)).transpose();
    Matrix G = Matrix::Ones(P_.rows(), 1);
    for (const auto& [key, share] : shares) G -= times(selector(key).transpose(), share);
    delta_.array() += (1 - G.array()) * times(K, z.residual(0)).array();
    P_.array() -= (1 - times(G, G.transpose()).array()) * sandwich(K, S).array();
  }

  /// The largest difference from an estimator, in sigmas, over these states' corrections and joint covariance.
  template <typename Estimator>
  double difference(const Estimator& estimator, const std::vector<rise::Key>& keys) const {
    double largest = 0;
    for (const rise::Key key : keys) {
      const Matrix sigmas = sandwich(selector(key), P_).diagonal().cwiseSqrt();
      const Matrix gap = estimator.delta(key) - times(selector(key), delta_);
      largest = std::max(largest, gap.cwiseQuotient(sigmas).norm());
    }
    Matrix S(0, P_.rows());
    for (const rise::Key key : keys) {
      S.conservativeResize(S.rows() + rows_.at(key).count, Eigen::NoChange);
      S.bottomRows(rows_.at(key).count) = selector(key);
    }
    const Matrix P = sandwich(S, P_);
    const Matrix sigmas = P.diagonal().cwiseSqrt();
    const Matrix gap = (estimator.covariance(keys) - P).cwiseQuotient(times(sigmas, sigmas.transpose()));
    return std::max(largest, gap.cwiseAbs().maxCoeff());
  }

 private:
  struct Rows {
    Eigen::Index first;
    Eigen::Index count;
  };

  static Matrix times(const Matrix& left, const Matrix& right) { return left * right; }
  static Matrix sandwich(const Matrix& outer, const Matrix& inner) {
    return times(times(outer, inner), outer.transpose());
  }
  Matrix identity() const { return Matrix::Identity(P_.rows(), P_.rows()); }
  Matrix selector(rise::Key key) const { return identity().middleRows(rows_.at(key).first, rows_.at(key).count); }

  std::map<rise::Key, Rows> rows_;
  Matrix P_;
  Matrix delta_;
};
