#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <vector>

#include "rise/vi/detail/models/observation_model.hpp"
#include "rise/vi/detail/models/robust.hpp"

namespace rise::detail {

/// The correction of a pose that most of its observations ask for, by least squares with a Cauchy loss of falling
/// scale.
class PoseConsensus {
 public:
  void clear() { observations_.clear(); }

  /// `rows` last until solve() has returned.
  void add(const ObservationRows& rows) { observations_.push_back(&rows); }

  void solve() {
    constexpr double kLooseSigma = 0.1;  // In metres and radians.
    correction_.setZero();
    for (const double scale : {4.0, 2.0, 2.0}) {
      costs_.clear();
      for (const ObservationRows* rows : observations_) costs_.push_back(residual_of(*rows).squaredNorm());
      const double typical = std::sqrt(std::max(1.0, median(costs_)));
      Matrix information = Matrix::Identity() / (kLooseSigma * kLooseSigma);
      Vector gradient = Vector::Zero();
      for (const ObservationRows* rows : observations_) {
        const double weight = cauchy_weight(residual_of(*rows).squaredNorm(), scale * typical);
        information += weight * rows->H_pose.transpose().lazyProduct(rows->H_pose);
        gradient += weight * rows->H_pose.transpose().lazyProduct(rows->residual);
      }
      correction_ = Cholesky<kPoseSize>(information).solve(gradient);
    }
  }

  /// At the corrected pose.
  Eigen::Vector2d residual_of(const ObservationRows& rows) const { return rows.residual - rows.H_pose * correction_; }

 private:
  using Matrix = Eigen::Matrix<double, kPoseSize, kPoseSize>;
  using Vector = Eigen::Matrix<double, kPoseSize, 1>;

  std::vector<const ObservationRows*> observations_;
  std::vector<double> costs_;
  Vector correction_ = Vector::Zero();
};

}  // namespace rise::detail
