#pragma once

/// @file
/// A residual's value and Jacobians, from the user's function in whichever of its three forms it has.

#include <Eigen/Core>
#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>

#include "rise/geometry/manifold.hpp"
#include "rise/nonlinear/dual.hpp"

namespace rise::detail {

template <typename T>
using TangentOf = Eigen::Matrix<double, Manifold<T>::kDimension, 1>;

template <typename T, typename = void>
inline constexpr bool kTakesDuals = false;
template <typename T>
inline constexpr bool kTakesDuals<T, std::enable_if_t<Manifold<T>::kTakesDuals>> = true;

/// A residual may return a number or a vector.
template <typename Result>
auto as_vector(const Result& result) {
  if constexpr (std::is_base_of_v<Eigen::EigenBase<Result>, Result>) {
    static_assert(std::is_same_v<Result, typename Result::PlainObject>,
                  "a residual returned an Eigen expression, which refers to its temporaries; end it with .eval()");
    static_assert(Result::ColsAtCompileTime == 1 && Result::RowsAtCompileTime > 0,
                  "a residual returns a number, or a column vector of fixed size");
    return result;
  } else {
    return Eigen::Matrix<Result, 1, 1>(result);
  }
}

/// The derivative of `function(error)` at zero. Fourth order allows a step that is large beside the rounding of
/// coordinates far from the origin. Sizes that are Eigen::Dynamic are given as arguments.
template <int Rows, int Columns, typename Function>
Eigen::Matrix<double, Rows, Columns> central_differences(const Function& function, int rows = Rows,
                                                         int columns = Columns) {
  constexpr double kStep = 1e-4;
  Eigen::Matrix<double, Rows, Columns> jacobian = Eigen::Matrix<double, Rows, Columns>::Zero(rows, columns);
  for (int column = 0; column < columns; ++column) {
    for (const auto& [multiple, weight] : {std::pair(-2, 1), std::pair(2, -1), std::pair(-1, -8), std::pair(1, 8)}) {
      jacobian.col(column) +=
          weight * function((multiple * kStep * Eigen::Matrix<double, Columns, 1>::Unit(columns, column)).eval());
    }
  }
  return jacobian / (12 * kStep);
}

/// For a function of variables of the types T. The Jacobians are by the errors that Manifold::plus() defines.
template <typename Function, typename... T>
class Differentiator {
  template <typename>
  using Null = std::nullptr_t;

 public:
  static constexpr bool kHasOwnJacobians = std::is_invocable_v<const Function&, const T&..., Null<T>...>;
  static_assert(
      kHasOwnJacobians || std::is_invocable_v<const Function&, const T&...>,
      "a residual is a const function of its variables' values, and optionally of a pointer to each Jacobian");

  static auto value(const Function& function, const T&... values) {
    if constexpr (kHasOwnJacobians) {
      return as_vector(function(values..., Null<T>()...));
    } else {
      return as_vector(function(values...));
    }
  }

  static constexpr int kWidth = (Manifold<T>::kDimension + ...);

  /// Returns the value, and sets each `Matrix<double, rows, dimension>` of the tuple.
  template <typename Jacobians>
  static auto linearize(const Function& function, Jacobians& jacobians, const T&... values) {
    return linearize_each(function, jacobians, std::index_sequence_for<T...>(), values...);
  }

 private:
  using Number = Dual<kWidth>;

  template <typename U>
  using WithDuals = decltype(Manifold<U>::plus(std::declval<U>(), Eigen::Matrix<Number, Manifold<U>::kDimension, 1>()));

  static constexpr bool takes_duals() {
    if constexpr ((kTakesDuals<T> && ...)) {
      return std::is_invocable_v<const Function&, const WithDuals<T>&...>;
    } else {
      return false;
    }
  }

  static constexpr int first_column(std::size_t index) {
    constexpr int kDimensions[] = {Manifold<T>::kDimension...};
    int column = 0;
    while (index > 0) column += kDimensions[--index];
    return column;
  }

  template <typename U>
  static auto seeded(const U& value, int first) {
    Eigen::Matrix<Number, Manifold<U>::kDimension, 1> error;
    for (int axis = 0; axis < Manifold<U>::kDimension; ++axis) error(axis).derivatives[first + axis] = 1;
    return Manifold<U>::plus(value, error);
  }

  template <typename Result, typename Jacobian>
  static void copy_derivatives(const Result& result, int first, Jacobian& jacobian) {
    for (int row = 0; row < jacobian.rows(); ++row) {
      for (int axis = 0; axis < jacobian.cols(); ++axis) jacobian(row, axis) = result(row).derivatives[first + axis];
    }
  }

  template <std::size_t Index, typename Jacobian>
  static void differences_by(const Function& function, Jacobian& jacobian, const T&... values) {
    using U = std::tuple_element_t<Index, std::tuple<T...>>;
    jacobian =
        central_differences<Jacobian::RowsAtCompileTime, Jacobian::ColsAtCompileTime>([&](const TangentOf<U>& error) {
          std::tuple<const T*...> arguments(&values...);
          const U moved = Manifold<U>::plus(*std::get<Index>(arguments), error);
          std::get<Index>(arguments) = &moved;
          return std::apply([&function](const T*... at) { return value(function, *at...); }, arguments);
        });
  }

  template <typename Jacobians, std::size_t... Index>
  static auto linearize_each(const Function& function, Jacobians& jacobians, std::index_sequence<Index...> /*indices*/,
                             const T&... values) {
    if constexpr (kHasOwnJacobians) {
      (std::get<Index>(jacobians).setZero(), ...);
      return as_vector(function(values..., &std::get<Index>(jacobians)...));
    } else if constexpr (takes_duals()) {
      const auto duals = as_vector(function(seeded(values, first_column(Index))...));
      const auto& result = duals.template cast<Number>();
      (copy_derivatives(result, first_column(Index), std::get<Index>(jacobians)), ...);
      return result.unaryExpr([](const Number& entry) { return entry.value; }).eval();
    } else {
      (differences_by<Index>(function, std::get<Index>(jacobians), values...), ...);
      return value(function, values...);
    }
  }
};

/// The rows of a residual.
template <typename Function, typename... T>
inline constexpr int kRowsOf =
    decltype(Differentiator<Function, T...>::value(std::declval<Function>(), std::declval<T>()...))::RowsAtCompileTime;

template <typename Function, typename... T>
using JacobiansOf = std::tuple<Eigen::Matrix<double, kRowsOf<Function, T...>, Manifold<T>::kDimension>...>;

}  // namespace rise::detail
