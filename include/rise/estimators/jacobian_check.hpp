#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <string>

#include "rise/error.hpp"

namespace rise {

/// What check_jacobian() found.
struct JacobianCheck {
  bool passed = true;       ///< Whether `worst_error` is within the tolerance.
  double worst_error = 0;   ///< Of one entry: absolute below 1, relative above. Infinite for NaN.
  Eigen::Index row = 0;     ///< Of that entry.
  Eigen::Index column = 0;  ///< Of that entry.
  Eigen::MatrixXd numeric;  ///< The Jacobian by finite differences.
};

/// Holds a Jacobian against central differences of the fourth order.
///
/// `function` takes a small correction of the state, applies it as your system applies delta(), and returns the
/// predicted measurement. So it works on any manifold, and tests the error convention along with the derivative:
///
///     const auto predict = [&](const Eigen::VectorXd& dx) -> Eigen::VectorXd { return project(retract(x, dx)); };
///     REQUIRE(rise::check_jacobian(predict, H).passed);
inline JacobianCheck check_jacobian(const std::function<Eigen::VectorXd(const Eigen::VectorXd&)>& function,
                                    const Eigen::MatrixXd& jacobian, double tolerance = 1e-6, double step = 1e-4) {
  if (!function || jacobian.size() == 0) throw InputError("check_jacobian() needs a function and a Jacobian");
  if (!(step > 0 && tolerance > 0)) throw InputError("check_jacobian() needs a positive step and tolerance");
  JacobianCheck check;
  check.numeric.resize(jacobian.rows(), jacobian.cols());
  std::fill_n(check.numeric.data(), check.numeric.size(), 0.0);
  Eigen::VectorXd delta(jacobian.cols());
  for (Eigen::Index column = 0; column < jacobian.cols(); ++column) {
    for (const int multiple : {-2, 2, -1, 1}) {
      std::fill_n(delta.data(), delta.size(), 0.0);
      delta(column) = multiple * step;
      const Eigen::VectorXd value = function(delta);
      if (value.size() != jacobian.rows()) {
        throw InputError("the function returns " + std::to_string(value.size()) + " values but its Jacobian has " +
                         std::to_string(jacobian.rows()) + " rows");
      }
      const double weight = (std::abs(multiple) == 1 ? 8.0 : -0.5) * multiple / (12 * step);
      for (Eigen::Index row = 0; row < value.size(); ++row) check.numeric(row, column) += weight * value(row);
    }
    for (Eigen::Index row = 0; row < jacobian.rows(); ++row) {
      const double numeric = check.numeric(row, column);
      const double error = std::abs(jacobian(row, column) - numeric) / std::max(1.0, std::abs(numeric));
      if (error <= check.worst_error) continue;
      check.worst_error = std::isnan(error) ? std::numeric_limits<double>::infinity() : error;
      check.row = row;
      check.column = column;
    }
  }
  check.passed = check.worst_error <= tolerance;
  return check;
}

}  // namespace rise
