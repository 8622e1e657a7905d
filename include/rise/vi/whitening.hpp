#pragma once

#include <Eigen/Core>
#include <cmath>

namespace rise::detail {

/// The lower-triangular W with `W^T W = covariance^-1`, for a positive definite covariance. It allocates nothing, and
/// compiles in a fraction of the time of Eigen's blocked decomposition and solver.
template <int Size>
Eigen::Matrix<double, Size, Size> whitening_of(Eigen::Matrix<double, Size, Size> covariance) {
  // Gaussian elimination of the covariance, applied to the identity as well.
  Eigen::Matrix<double, Size, Size, Eigen::RowMajor> whitening = Eigen::Matrix<double, Size, Size>::Identity();
  for (int pivot = 0; pivot < Size; ++pivot) {
    const double variance = covariance(pivot, pivot);
    for (int later = pivot + 1; later < Size; ++later) {
      const double slope = covariance(later, pivot) / variance;
      for (int row = later; row < Size; ++row) covariance(row, later) -= slope * covariance(row, pivot);
      for (int column = 0; column <= pivot; ++column) whitening(later, column) -= slope * whitening(pivot, column);
    }
    const double scale = 1 / std::sqrt(variance);
    for (int column = 0; column <= pivot; ++column) whitening(pivot, column) *= scale;
  }
  return whitening;
}

}  // namespace rise::detail
