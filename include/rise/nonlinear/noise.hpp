#pragma once

#include <Eigen/Core>
#include <cmath>
#include <string>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise {

/// A function rho of a residual's whitened squared length s. All are s near zero. `scale` is in sigmas.
class Loss {
 public:
  /// `s`: least squares.
  Loss() = default;

  /// `2 k sqrt(s) - k^2` beyond the scale k. It is convex, and an outlier still pulls.
  static Loss huber(double scale) { return {Kind::kHuber, scale}; }

  /// `k^2 log(1 + s / k^2)`.
  static Loss cauchy(double scale) { return {Kind::kCauchy, scale}; }

  /// `s / (1 + s / k^2)`. It is bounded, so a gross outlier has no effect, and nor has a true loop with a gross drift.
  static Loss geman_mcclure(double scale) { return {Kind::kGemanMcClure, scale}; }

  double cost(double s) const {
    const double ratio = s / squared_scale_;
    if (kind_ == Kind::kHuber && ratio > 1) return squared_scale_ * (2 * std::sqrt(ratio) - 1);
    if (kind_ == Kind::kCauchy) return squared_scale_ * std::log1p(ratio);
    return kind_ == Kind::kGemanMcClure ? s / (1 + ratio) : s;
  }

  /// The derivative of cost(), by which the residual's information is multiplied.
  double weight(double s) const {
    const double ratio = s / squared_scale_;
    if (kind_ == Kind::kHuber && ratio > 1) return 1 / std::sqrt(ratio);
    if (kind_ == Kind::kCauchy) return 1 / (1 + ratio);
    return kind_ == Kind::kGemanMcClure ? 1 / ((1 + ratio) * (1 + ratio)) : 1;
  }

 private:
  enum class Kind { kSquared, kHuber, kCauchy, kGemanMcClure };

  Loss(Kind kind, double scale) : kind_(kind), squared_scale_(scale * scale) {
    detail::require_within("a loss's scale", scale, 1e-100, 1e100);
  }

  Kind kind_ = Kind::kSquared;
  double squared_scale_ = 1;
};

/// The Gaussian noise of a residual, and its loss: `Noise::sigmas(Eigen::Vector2d(0.6, 0.6)).with(Loss::huber(2))`.
class Noise {
 public:
  /// The same standard deviation for every row, however many there are.
  static Noise sigma(double value) {
    Noise noise;
    noise.weight_ = checked_weight(value);
    return noise;
  }

  /// For a residual that is whitened already.
  static Noise unit() { return {}; }

  /// A standard deviation for each row.
  static Noise sigmas(const Eigen::VectorXd& values) {
    if (values.size() == 0) throw InputError("there are no sigmas; give one for each row");
    Noise noise;
    noise.whitening_.setZero(values.size(), values.size());
    for (Eigen::Index row = 0; row < values.size(); ++row) noise.whitening_(row, row) = checked_weight(values(row));
    return noise;
  }

  static Noise covariance(const Eigen::MatrixXd& matrix) {
    Noise noise;
    noise.whitening_ = checked_root("a covariance", matrix).whitening();
    return noise;
  }

  static Noise information(const Eigen::MatrixXd& matrix) {
    Noise noise;
    noise.whitening_ = checked_root("an information matrix", matrix).L().transpose();
    return noise;
  }

  Noise with(const Loss& loss) const {
    Noise noise = *this;
    noise.loss_ = loss;
    return noise;
  }

  const Loss& loss() const { return loss_; }

  /// The W for which `W r` has unit covariance. If `Rows` is Eigen::Dynamic, give their number.
  template <int Rows>
  Eigen::Matrix<double, Rows, Rows> whitening(int rows = Rows) const {
    if (whitening_.size() == 0) return weight_ * Eigen::Matrix<double, Rows, Rows>::Identity(rows, rows);
    if (whitening_.rows() != rows) {
      throw InputError("the noise has " + std::to_string(whitening_.rows()) + " rows but its residual has " +
                       std::to_string(rows));
    }
    return Eigen::Map<const Eigen::Matrix<double, Rows, Rows>>(whitening_.data(), rows, rows);
  }

 private:
  Noise() = default;

  static double checked_weight(double value) {
    detail::require_that(value > 0 && std::isfinite(value + 1 / value), "a sigma", value, "positive and finite");
    return 1 / value;
  }

  static detail::Cholesky<> checked_root(const std::string& name, const Eigen::MatrixXd& matrix) {
    if (matrix.size() == 0 || matrix.rows() != matrix.cols()) throw InputError(name + " is not square");
    if (!matrix.allFinite()) throw InputError(name + " holds NaN or infinity");
    if (!matrix.isApprox(matrix.transpose(), 1e-4))
      throw InputError(name + " is not symmetric; give both its triangles");
    detail::Cholesky<> root(matrix);
    if (!root.is_positive_definite()) throw InputError(name + " is not positive definite");
    return root;
  }

  Eigen::MatrixXd whitening_;
  double weight_ = 1;
  Loss loss_;
};

}  // namespace rise
