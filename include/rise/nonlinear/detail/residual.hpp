#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <deque>
#include <exception>
#include <memory>
#include <new>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "rise/linalg/detail/dense/mixed_dot.hpp"
#include "rise/nonlinear/detail/point.hpp"
#include "rise/nonlinear/noise.hpp"
#include "rise/nonlinear/variable.hpp"

namespace rise::detail {

/// A term of the cost. It never changes, so both threads may evaluate it, each at its own points.
class Residual {
 public:
  Residual(ResidualId id, int rows, int width, const Loss& loss) : id_(id), rows_(rows), width_(width), loss_(loss) {}
  virtual ~Residual() = default;

  int rows() const { return rows_; }
  const Loss& loss() const { return loss_; }

  /// Indices into Points.
  virtual Span<std::size_t> variables() const = 0;

  /// The whitened squared length.
  /// @throws ResidualError
  double squared_error(const Points& points, std::vector<double>& scratch) const {
    return evaluate_checked(points, scratch, false);
  }

  /// Adds the rows `sqrt(weight) (r + J (delta - delta_0))`, and returns the cost at the points.
  /// @throws ResidualError
  template <typename Scalar>
  double linearize(const Points& points, std::vector<double>& scratch, RowStore<Scalar>& store) const {
    constexpr double kLeastWeight = 1e-12;  // An outlier still determines a variable that has nothing else.
    const double squared = evaluate_checked(points, scratch, true);
    const double scale = std::sqrt(std::max(kLeastWeight, loss_.weight(squared)));
    const typename RowStore<Scalar>::Blank blank = store.add(variables().size(), rows_, width_);
    for (int row = 0; row < rows_; ++row) blank.rhs[row] = -scale * scratch[static_cast<std::size_t>(row)];
    const double* jacobian = scratch.data() + rows_;
    BlockColumn* column = blank.columns;
    Scalar* values = blank.values;
    for (const std::size_t variable : variables()) {
      const LinearizationPoint& point = *points[variable];
      const double* const delta = point.delta();
      *column++ = point.state();
      for (int axis = 0; axis < point.state().dimension; ++axis, ++values) {
        for (std::ptrdiff_t row = 0; row < rows_; ++row) {
          values[row * width_] = static_cast<Scalar>(scale * *jacobian++);
          blank.rhs[row] += values[row * width_] * delta[axis];
        }
      }
    }
    if (!std::isfinite(Eigen::Map<const Eigen::VectorXd>(blank.rhs, rows_).sum())) {
      store.truncate(store.size() - 1);
      fail(points, "has a Jacobian that holds NaN or infinity");
    }
    return loss_.cost(squared);
  }

 protected:
  /// Writes the whitened residual and, unless it is null, its Jacobian by the corrections, column by column.
  virtual void evaluate(const Points& points, double* residual, double* jacobian) const = 0;

 private:
  double evaluate_checked(const Points& points, std::vector<double>& scratch, bool with_jacobian) const {
    scratch.resize(std::max(scratch.size(), static_cast<std::size_t>(rows_) * static_cast<std::size_t>(width_ + 1)));
    try {
      evaluate(points, scratch.data(), with_jacobian ? scratch.data() + rows_ : nullptr);
    } catch (const std::bad_alloc&) {
      throw;
    } catch (const std::exception& error) {
      fail(points, std::string("threw: ") + error.what());
    } catch (...) {
      fail(points, "threw");
    }
    const double squared = dot(scratch.data(), scratch.data(), rows_);
    if (!std::isfinite(squared)) fail(points, "is NaN or infinite");
    return squared;
  }

  [[noreturn]] void fail(const Points& points, const std::string& fault) const {
    std::string message = "residual " + std::to_string(static_cast<std::size_t>(id_)) + ", on";
    for (const std::size_t variable : variables()) message += ' ' + describe(points[variable]->state().key) + ',';
    throw ResidualError(id_, message + ' ' + fault + "; remove it with remove_residual()");
  }

  ResidualId id_;
  int rows_;
  int width_;
  Loss loss_;
};

/// By id. A removed one is null.
using Residuals = std::deque<std::shared_ptr<const Residual>>;

template <typename Function, typename... T>
class TypedResidual final : public Residual {
 public:
  using Indices = std::array<std::size_t, sizeof...(T)>;

  TypedResidual(ResidualId id, Function function, const Noise& noise, const Indices& variables)
      : Residual(id, kRows, Calls::kWidth, noise.loss()),
        function_(std::move(function)),
        whitening_(noise.whitening<kRows>()),
        variables_(variables) {}

  Span<std::size_t> variables() const override { return variables_; }

 private:
  using Calls = Differentiator<Function, T...>;
  static constexpr int kRows = kRowsOf<Function, T...>;

  void evaluate(const Points& points, double* residual, double* jacobian) const override {
    evaluate_at(points, Eigen::Map<Eigen::Matrix<double, kRows, 1>>(residual), jacobian,
                std::index_sequence_for<T...>());
  }

  template <std::size_t... Index>
  void evaluate_at(const Points& points, Eigen::Map<Eigen::Matrix<double, kRows, 1>> residual, double* jacobian,
                   std::index_sequence<Index...> /*indices*/) const {
    const std::tuple<const TypedPoint<T>&...> at(static_cast<const TypedPoint<T>&>(*points[variables_[Index]])...);
    if (jacobian == nullptr) {
      residual = whitening_.lazyProduct(Calls::value(function_, std::get<Index>(at).value()...));
      return;
    }
    JacobiansOf<Function, T...> blocks;
    residual = whitening_.lazyProduct(Calls::linearize(function_, blocks, std::get<Index>(at).value()...));
    ((jacobian = write_block(std::get<Index>(blocks), std::get<Index>(at), jacobian)), ...);
  }

  template <typename Block, typename U>
  double* write_block(const Block& by_error, const TypedPoint<U>& point, double* target) const {
    const Block whitened = whitening_.lazyProduct(by_error);
    Eigen::Map<Block> by_correction(target);
    by_correction = whitened.lazyProduct(Eigen::Map<const typename TypedPoint<U>::Square>(point.correction_jacobian()));
    return target + by_error.size();
  }

  Function function_;
  Eigen::Matrix<double, kRows, kRows> whitening_;
  Indices variables_;
};

/// Rows in the corrections as a measurement at the corrections that `delta_of(key)` points to.
template <typename Scalar, typename DeltaOf>
void add_as_measurement(const RowGroup<Scalar>& group, DeltaOf delta_of, std::vector<double>& scratch,
                        Measurement<Scalar>& z) {
  using Block = Eigen::Map<const typename Measurement<Scalar>::Jacobian, Eigen::Unaligned, Eigen::OuterStride<>>;
  scratch.assign(group.rhs, group.rhs + group.rows);
  int offset = 0;
  for (const BlockColumn& column : group.columns) {
    const double* const delta = delta_of(column.key);
    for (int row = 0; row < group.rows; ++row) {
      scratch[static_cast<std::size_t>(row)] -= dot(group.row(row) + offset, delta, column.dimension);
    }
    offset += column.dimension;
  }
  z.add_rows(Eigen::Map<const Eigen::VectorXd>(scratch.data(), group.rows));
  offset = 0;
  for (const BlockColumn& column : group.columns) {
    z.add(column.key, Block(group.values + offset, group.rows, column.dimension, Eigen::OuterStride<>(group.width)));
    offset += column.dimension;
  }
}

}  // namespace rise::detail
