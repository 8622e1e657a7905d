#pragma once

// The smoother's variables, with their types known only at run time.

#include <Eigen/Core>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "bindings.hpp"
#include "rise/geometry/pose2.hpp"
#include "rise/geometry/pose3.hpp"
#include "rise/nonlinear/detail/point.hpp"

namespace rise::python {

/// A number or a vector of any size, which goes back to Python as what it was.
struct Numbers {
  Eigen::VectorXd vector;
  bool is_scalar = false;
};

using Value = std::variant<Numbers, Rotation3, Pose2, Pose3>;
using Values = std::vector<const Value*>;

template <typename T>
inline constexpr bool kIsNumbers = std::is_same_v<std::decay_t<T>, Numbers>;

inline Value value_from_python(nb::handle object) {
  if (nb::isinstance<Pose2>(object)) return nb::cast<Pose2>(object);
  if (nb::isinstance<Pose3>(object)) return nb::cast<Pose3>(object);
  if (nb::isinstance<Rotation3>(object)) return nb::cast<Rotation3>(object);
  Numbers numbers{returned_array<Eigen::VectorXd>(object, "a value that is no Pose2, Pose3 or Rotation3"), false};
  numbers.is_scalar = numbers.vector.size() == 1 && !PySequence_Check(object.ptr());
  return numbers;
}

inline nb::object value_to_python(const Value& value) {
  return std::visit(
      [](const auto& held) -> nb::object {
        if constexpr (kIsNumbers<decltype(held)>) {
          return held.is_scalar ? nb::cast(held.vector(0)) : nb::cast(held.vector);
        } else {
          return nb::cast(held, nb::rv_policy::copy);
        }
      },
      value);
}

inline std::string type_text(const Value& value) {
  if (const auto* numbers = std::get_if<Numbers>(&value)) return "vector of " + std::to_string(numbers->vector.size());
  return nb::cast<std::string>(value_to_python(value).type().attr("__name__"));
}

/// Calls `on_numbers(Numbers)`, or `on_group(group, Manifold)`.
template <typename Result, typename OnNumbers, typename OnGroup>
Result visit_value(const Value& value, const OnNumbers& on_numbers, const OnGroup& on_group) {
  return std::visit(
      [&](const auto& held) -> Result {
        if constexpr (kIsNumbers<decltype(held)>) {
          return on_numbers(held);
        } else {
          return on_group(held, Manifold<std::decay_t<decltype(held)>>());
        }
      },
      value);
}

inline int dimension_of(const Value& value) {
  return visit_value<int>(
      value, [](const Numbers& numbers) { return static_cast<int>(numbers.vector.size()); },
      [](const auto& /*group*/, auto manifold) { return decltype(manifold)::kDimension; });
}

inline bool is_finite(const Value& value) {
  return visit_value<bool>(
      value, [](const Numbers& numbers) { return numbers.vector.allFinite(); },
      [](const auto& group, auto manifold) { return manifold.minus(group, group).allFinite(); });
}

inline Value moved_by(const Value& value, const Eigen::VectorXd& error) {
  return visit_value<Value>(
      value,
      [&error](const Numbers& numbers) {
        return Numbers{numbers.vector + error, numbers.is_scalar};
      },
      [&error](const auto& group, auto manifold) {
        return manifold.plus(group, Eigen::Matrix<double, decltype(manifold)::kDimension, 1>(error));
      });
}

class ValuePoint final : public detail::LinearizationPoint {
 public:
  ValuePoint(Key key, const Value& nominal)
      : LinearizationPoint({key, dimension_of(nominal)}),
        nominal_(nominal),
        value_(nominal),
        delta_(Eigen::VectorXd::Zero(state().dimension)) {}

  const Value& value() const { return value_; }

  std::unique_ptr<LinearizationPoint> clone() const override { return std::make_unique<ValuePoint>(*this); }
  const double* delta() const override { return delta_.data(); }

  void move_to(const double* delta) override {
    const Eigen::Map<const Eigen::VectorXd> next(delta, delta_.size());
    if (next == delta_) return;
    delta_ = next;
    value_ = visit_value<Value>(
        nominal_, [this](const Numbers& /*numbers*/) { return moved_by(nominal_, delta_); },
        [this](const auto& group, auto manifold) { return manifold.correct(group, delta_); });
    has_jacobian_ = false;
  }

  const double* correction_jacobian() const override {
    if (!std::exchange(has_jacobian_, true)) {
      jacobian_ = visit_value<Eigen::MatrixXd>(
          value_,
          [this](const Numbers& /*numbers*/) { return Eigen::MatrixXd::Identity(delta_.size(), delta_.size()); },
          [this](const auto& group, auto manifold) { return manifold.correction_jacobian(group, delta_); });
    }
    return jacobian_.data();
  }

 private:
  Value nominal_;
  Value value_;
  Eigen::VectorXd delta_;
  mutable Eigen::MatrixXd jacobian_;
  mutable bool has_jacobian_ = false;
};

}  // namespace rise::python
