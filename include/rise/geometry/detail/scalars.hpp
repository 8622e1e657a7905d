#pragma once

#include <Eigen/Core>
#include <type_traits>
#include <utility>

namespace rise::detail {

/// The scalar of a product: double, unless a factor carries derivatives.
template <typename A, typename B>
using Product = decltype(std::declval<A>() * std::declval<B>());

template <typename Scalar>
inline constexpr bool kIsPlainNumber = std::is_same_v<Scalar, double>;

/// `a x b`, for scalars that may differ.
template <typename A, typename B>
Eigen::Matrix<Product<typename A::Scalar, typename B::Scalar>, 3, 1> cross(const A& a, const B& b) {
  return {a(1) * b(2) - a(2) * b(1), a(2) * b(0) - a(0) * b(2), a(0) * b(1) - a(1) * b(0)};
}

}  // namespace rise::detail
