#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <tuple>
#include <utility>

#include "rise/estimators/jacobian_check.hpp"
#include "rise/nonlinear/detail/differentiation.hpp"

namespace rise {

/// Holds the Jacobians that a Smoother would use for a residual against finite differences, at these values. The
/// result's columns are those of all the variables, side by side.
template <typename Function, typename... T>
JacobianCheck check_residual(const Function& function, const T&... values) {
  using Differentiator = detail::Differentiator<Function, T...>;
  detail::JacobiansOf<Function, T...> blocks;
  Eigen::MatrixXd jacobian(Differentiator::linearize(function, blocks, values...).rows(), Differentiator::kWidth);
  double* next = jacobian.data();
  std::apply([&next](const auto&... block) { ((next = std::copy_n(block.data(), block.size(), next)), ...); }, blocks);
  const auto at_error = [&](const Eigen::VectorXd& error) -> Eigen::VectorXd {
    const double* part = error.data();
    // The elements of a braced list are evaluated in order.
    const std::tuple<T...> moved{Manifold<T>::plus(
        values, detail::TangentOf<T>(
                    Eigen::Map<const detail::TangentOf<T>>(std::exchange(part, part + Manifold<T>::kDimension))))...};
    return std::apply([&function](const T&... at) { return Differentiator::value(function, at...); }, moved);
  };
  return check_jacobian(at_error, jacobian);
}

}  // namespace rise
