#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Core>

#include "rise/estimators/schmidt_step.hpp"

/// A policy for a window of one pose, whose cost is constant. RISE's gain takes the previous pose as known. This one
/// takes only the map as known, and so has to remember the previous pose's covariance given the map.
struct TrustedMapPolicy {
  Eigen::MatrixXd operator()(const rise::SchmidtStep<double>& step) {
    using Eigen::MatrixXd;
    const Eigen::Index size = step.x1().front().dimension;
    const MatrixXd I = MatrixXd::Identity(size, size);
    const MatrixXd root = step.R11().triangularView<Eigen::Upper>().solve(I);
    MatrixXd J = step.zero_gain();
    MatrixXd noise = I;
    if (const Eigen::Index first = step.x2_offset(previous); first >= 0) {
      const MatrixXd R12 = step.R12().middleCols(first, size);
      const MatrixXd H2 = step.H2().middleCols(first, size);
      const MatrixXd S = H2 * P * H2.transpose() + MatrixXd::Identity(H2.rows(), H2.rows());
      const MatrixXd cross = H2 * P * R12.transpose();
      J = S.llt().solve(cross).transpose();
      noise += R12 * P * R12.transpose() - J * cross;
    }
    previous = step.x1().front().key;
    P = root * noise * root.transpose();
    return J;
  }

  rise::Key previous = ~rise::Key{0};
  Eigen::MatrixXd P;
};
