#pragma once

#include <Eigen/Core>
#include <string>

#include "rise/error.hpp"
#include "rise/estimators/chi_square.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise {

/// The end of one Monte Carlo run.
struct Trial {
  Eigen::VectorXd error;       ///< Of the estimate, against the truth.
  Eigen::MatrixXd covariance;  ///< What the estimator claims for that error.
};

/// What check_consistency() found. A consistent estimator's mean NEES is near the dimension.
struct ConsistencyCheck {
  bool passed = false;     ///< Whether the mean is within both bounds.
  double mean_nees = 0;    ///< The mean of `error^T covariance^-1 error`.
  double lower_bound = 0;  ///< Below it, the estimator is too cautious.
  double upper_bound = 0;  ///< Above it, the estimator is overconfident.
  double dimension = 0;    ///< Of an error, on average.
};

/// Calls `run(seed)`, which returns a Trial, for the seeds 0 to `runs - 1`, and holds the mean NEES against the
/// two-sided chi-square interval that has this probability. The runs must draw independent noise from their seeds.
template <typename Run>
ConsistencyCheck check_consistency(int runs, Run&& run, double confidence = 0.999) {
  if (runs < 1) throw InputError("there are " + std::to_string(runs) + " runs; give at least one");
  if (!(confidence > 0 && confidence < 1)) {
    throw InputError("the confidence is " + std::to_string(confidence) + "; it must be between 0 and 1");
  }
  ConsistencyCheck check;
  double degrees_of_freedom = 0;
  for (unsigned seed = 0; seed < static_cast<unsigned>(runs); ++seed) {
    const Trial trial = run(seed);
    const std::string name = "run " + std::to_string(seed);
    const Eigen::Index size = trial.error.size();
    if (size == 0 || trial.covariance.rows() != size || trial.covariance.cols() != size) {
      throw InputError(name + " has an error of size " + std::to_string(size) + " and a covariance of " +
                       std::to_string(trial.covariance.rows()) + " x " + std::to_string(trial.covariance.cols()));
    }
    if (!trial.error.allFinite() || !trial.covariance.allFinite()) throw InputError(name + " gave NaN or infinity");
    const detail::Cholesky<> cholesky(trial.covariance);
    if (!cholesky.is_positive_definite()) throw InputError(name + " gave a covariance that is not positive definite");
    Eigen::MatrixXd whitened = trial.error;
    cholesky.whiten_in_place(whitened);
    check.mean_nees += whitened.squaredNorm() / runs;
    degrees_of_freedom += static_cast<double>(size);
  }
  check.dimension = degrees_of_freedom / runs;
  check.lower_bound = chi_square_quantile((1 - confidence) / 2, degrees_of_freedom) / runs;
  check.upper_bound = chi_square_quantile((1 + confidence) / 2, degrees_of_freedom) / runs;
  check.passed = check.lower_bound <= check.mean_nees && check.mean_nees <= check.upper_bound;
  return check;
}

}  // namespace rise
