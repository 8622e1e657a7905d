#pragma once

#include <Eigen/Core>
#include <deque>
#include <memory>
#include <type_traits>
#include <utility>

#include "rise/factor/row_store.hpp"
#include "rise/geometry/manifold.hpp"
#include "rise/nonlinear/detail/differentiation.hpp"

namespace rise::detail {

/// A variable at some correction of its nominal value. The nominal value is the first guess and never changes, so rows
/// that the frontend and the backend made at different points refer to the same corrections.
class LinearizationPoint {
 public:
  explicit LinearizationPoint(BlockColumn state) : state_(state) {}
  virtual ~LinearizationPoint() = default;

  const BlockColumn& state() const { return state_; }

  virtual std::unique_ptr<LinearizationPoint> clone() const = 0;
  virtual const double* delta() const = 0;
  virtual void move_to(const double* delta) = 0;

  /// The derivative of the error by the correction, column by column.
  virtual const double* correction_jacobian() const = 0;

 private:
  BlockColumn state_;
};

/// By the variables' order of arrival. A deque never stalls a step to grow.
using Points = std::deque<std::unique_ptr<LinearizationPoint>>;

template <typename T, typename = void>
inline constexpr bool kHasOwnCorrection = false;
template <typename T>
inline constexpr bool kHasOwnCorrection<T, std::void_t<decltype(&Manifold<T>::correct)>> = true;

template <typename T>
class TypedPoint final : public LinearizationPoint {
 public:
  static constexpr int kDimension = Manifold<T>::kDimension;
  using Square = Eigen::Matrix<double, kDimension, kDimension>;

  TypedPoint(Key key, const T& nominal) : LinearizationPoint({key, kDimension}), nominal_(nominal), value_(nominal) {}

  const T& value() const { return value_; }

  std::unique_ptr<LinearizationPoint> clone() const override { return std::make_unique<TypedPoint>(*this); }
  const double* delta() const override { return delta_.data(); }

  void move_to(const double* delta) override {
    const TangentOf<T> next = Eigen::Map<const TangentOf<T>>(delta);
    if (next == delta_) return;
    value_ = corrected(next);
    delta_ = next;
    has_jacobian_ = false;
  }

  const double* correction_jacobian() const override {
    if (has_jacobian_) return jacobian_.data();
    if constexpr (kHasOwnCorrection<T>) {
      jacobian_ = Manifold<T>::correction_jacobian(value_, delta_);
    } else {
      jacobian_ = central_differences<kDimension, kDimension>([this](const TangentOf<T>& change) -> TangentOf<T> {
        return Manifold<T>::minus(corrected(delta_ + change), value_);
      });
    }
    has_jacobian_ = true;
    return jacobian_.data();
  }

 private:
  T corrected(const TangentOf<T>& delta) const {
    if constexpr (kHasOwnCorrection<T>) {
      return Manifold<T>::correct(nominal_, delta);
    } else {
      return Manifold<T>::plus(nominal_, delta);
    }
  }

  T nominal_;
  T value_;
  TangentOf<T> delta_ = TangentOf<T>::Zero();
  mutable Square jacobian_ = Square::Identity();
  mutable bool has_jacobian_ = false;
};

}  // namespace rise::detail
