#pragma once

/// @file
/// Baselines in covariance form, with the members of the square-root estimators. They keep the dense covariance of all
/// states, so their memory is quadratic: use them to check and to compare, not on a large map.

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/partition.hpp"
#include "rise/factor/update_summary.hpp"

namespace rise {

/// The most scalars that a filter in covariance form takes. Their covariance fills 2 GiB in double.
inline constexpr int kMaxFilterDimension = 16384;

/// The Schmidt-Kalman filter: the Kalman gain with its rows of x2 set to zero. An update costs O(n) for a small x1.
///
/// As in the other estimators a new state needs no prior: the first measurement of it must determine it. A call that
/// throws leaves the filter as it was.
template <typename Scalar>
class SchmidtKalmanFilter {
 public:
  using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;               ///< Of corrections.
  using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;  ///< Of covariances.

  SchmidtKalmanFilter() = default;
  virtual ~SchmidtKalmanFilter() = default;
  SchmidtKalmanFilter(const SchmidtKalmanFilter&) = default;
  SchmidtKalmanFilter(SchmidtKalmanFilter&& other) noexcept { swap(other); }
  SchmidtKalmanFilter& operator=(const SchmidtKalmanFilter& other) { return *this = SchmidtKalmanFilter(other); }
  SchmidtKalmanFilter& operator=(SchmidtKalmanFilter&& other) noexcept {
    SchmidtKalmanFilter(std::move(other)).swap(*this);
    return *this;
  }

  /// Adds a state at the end of the order, which matters only to partitions.
  void append(Key key, int dimension) { insert(key, dimension, order_.size()); }

  /// Adds a state at the start of the order.
  void prepend(Key key, int dimension) { insert(key, dimension, 0); }

  /// Corrects x1. The summary's fill-in is zero, as the covariance is dense from the start.
  virtual UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) {
    const std::vector<Key> x1(order_.begin(), order_.begin() + static_cast<std::ptrdiff_t>(count_of(partition)));
    detail::ColumnLayout layout;
    const std::vector<Key> new_states = lay_out(z, x1, layout);
    detail::RowMatrix<double> rows = detail::stack_rows(z, layout);
    detail::isolate_leading_blocks<Scalar>(rows, layout, new_states.size());
    if (z.rows() == 0) return {};
    const Matrix stacked = rows.map().template cast<Scalar>();
    const std::vector<int> fresh = indices(new_states);
    const std::vector<int> old = indices(keys_of(layout, new_states.size()));
    const std::vector<int> corrected = indices(x1);
    const auto fresh_count = static_cast<Eigen::Index>(fresh.size());
    const auto old_count = static_cast<Eigen::Index>(old.size());
    const Eigen::Index row_count = stacked.rows() - fresh_count;

    // The first rows define the new states, as x_new = G x_old + T^-1 (r + noise). The others are the measurement.
    Matrix T_inverse = Matrix::Identity(fresh_count, fresh_count);
    const Matrix T = stacked.topLeftCorner(fresh_count, fresh_count);
    if (fresh_count > 0) T.template triangularView<Eigen::Upper>().solveInPlace(T_inverse);
    const Matrix G = -product(T_inverse, stacked.block(0, fresh_count, fresh_count, old_count));
    const Matrix H = stacked.block(fresh_count, fresh_count, row_count, old_count);

    Matrix P_old = columns(old);
    const Matrix P_new_old = product(G, rows_of(P_old, old));
    Matrix P_new = product(P_old, G.transpose());
    set_rows(P_new, fresh, product(P_new_old, G.transpose()) + product(T_inverse, T_inverse.transpose()));
    set_rows(P_old, fresh, P_new_old);

    // With S = L L^T and W = L^-1 H P, the gain is W1^T L^-1, and the covariance loses W^T W but for its part of x2.
    // A fair baseline works in Scalar and with blocked solvers, so this is Eigen's Cholesky and not the library's.
    Matrix W = product(H, P_old.transpose());
    const Eigen::LLT<Matrix> S(
        Matrix(product(H, rows_of(W.transpose(), old)) + Matrix::Identity(row_count, row_count)));
    Matrix innovation = stacked.bottomRightCorner(row_count, 1);
    if (row_count > 0) {
      S.matrixL().solveInPlace(W);
      S.matrixL().solveInPlace(innovation);
    }
    const Matrix W_transposed = W.transpose();
    const Matrix W1_transposed = rows_of(W_transposed, corrected);
    const Matrix first_estimate = product(T_inverse, stacked.topRightCorner(fresh_count, 1));
    const Matrix correction = product(W1_transposed, innovation);
    const Matrix loss = product(W_transposed, W1_transposed.transpose());
    if (S.info() != Eigen::Success || !loss.allFinite() || !correction.allFinite() || !P_new.allFinite() ||
        !S.matrixLLT().allFinite()) {
      throw InputError("the covariance overflowed or is no longer positive definite; rescale the states or use double");
    }

    write_columns(fresh, first_estimate, P_new, new_states);
    subtract_columns(corrected, correction, loss, x1.size() == order_.size());
    UpdateSummary summary;
    summary.rows_touched = corrected.size();
    summary.flops =
        1.0 * size_ * static_cast<double>(2 * stacked.rows() * old_count + row_count * (row_count + 2 * loss.cols()));
    return summary;
  }

  /// Puts these states first, in this order. Nothing is computed.
  UpdateSummary reorder(Span<Key> first) {
    std::vector<Key> order = all_but(first);
    order.insert(order.begin(), first.begin(), first.end());
    order_.swap(order);
    return {};
  }

  /// Removes states, with their rows and columns of the covariance.
  UpdateSummary marginalize(Span<Key> keys) {
    SchmidtKalmanFilter rest;
    rest.order_ = all_but(keys);
    for (const Key key : rest.order_) {
      Block& block = rest.blocks_[key] = at(key);
      block.offset = std::exchange(rest.size_, rest.size_ + block.dimension);
    }
    const std::vector<int> kept = indices(rest.order_);
    rest.covariance_ = rows_of(columns(kept), kept);
    for (const int index : kept) rest.deltas_.push_back(deltas_[static_cast<std::size_t>(index)]);
    *this = std::move(rest);
    return {};
  }

  /// The sum of all corrections since the state was added.
  Vector delta(Key key) const {
    return Eigen::Map<const Eigen::VectorXd>(deltas_.data() + at(key).offset, at(key).dimension).cast<Scalar>();
  }

  /// The joint marginal covariance, in the order asked for.
  Matrix covariance(Span<Key> keys) const {
    for (const Key key : keys) {
      if (!at(key).constrained) detail::throw_unconstrained(key);
    }
    const std::vector<int> wanted = indices(keys);
    return rows_of(columns(wanted), wanted);
  }

  /// The states in their order.
  const std::vector<Key>& keys() const { return order_; }

  /// Entries of the covariance on and above its diagonal.
  std::size_t nonzeros() const { return detail::row_nonzeros(size_, size_); }

  /// Memory held for the covariance, both triangles and some room to grow.
  std::size_t bytes() const { return static_cast<std::size_t>(covariance_.size()) * sizeof(Scalar); }

 protected:
  /// The number of blocks in x1.
  std::size_t count_of(const Partition& partition) const {
    if (!partition.last_key()) return std::min(order_.size(), partition.count().value_or(order_.size()));
    at(*partition.last_key());
    return static_cast<std::size_t>(std::find(order_.begin(), order_.end(), *partition.last_key()) - order_.begin()) +
           1;
  }

 private:
  struct Block {
    int offset = 0;
    int dimension = 0;
    bool constrained = false;
  };

  void swap(SchmidtKalmanFilter& other) noexcept {
    blocks_.swap(other.blocks_);
    order_.swap(other.order_);
    covariance_.swap(other.covariance_);
    deltas_.swap(other.deltas_);
    std::swap(size_, other.size_);
  }

  // One instantiation of Eigen's product serves all.
  static Matrix product(const Matrix& left, const Matrix& right) { return left * right; }

  static std::vector<Key> keys_of(const detail::ColumnLayout& layout, std::size_t first) {
    std::vector<Key> keys;
    for (; first < layout.columns().size(); ++first) keys.push_back(layout.columns()[first].key);
    return keys;
  }

  const Block& at(Key key) const {
    const auto found = blocks_.find(key);
    if (found == blocks_.end()) detail::throw_unknown(key);
    return found->second;
  }

  void insert(Key key, int dimension, std::size_t position) {
    detail::require_new_state(key, dimension, blocks_.count(key) > 0);
    const int size = size_ + dimension;
    if (size > kMaxFilterDimension) {
      throw InputError(detail::describe(key) + " takes the filter past its limit of " +
                       std::to_string(kMaxFilterDimension) + " scalars; use a square-root inverse estimator");
    }
    if (size > covariance_.rows()) {
      const int capacity = std::min(kMaxFilterDimension, size + size / 8);
      Matrix larger = Matrix::Zero(capacity, capacity);
      larger.topLeftCorner(size_, size_) = covariance_.topLeftCorner(size_, size_);
      covariance_.swap(larger);
    }
    deltas_.resize(static_cast<std::size_t>(size));
    detail::reserve_for(order_, order_.size() + 1);
    blocks_[key] = {size_, dimension, false};
    order_.insert(order_.begin() + static_cast<std::ptrdiff_t>(position), key);
    size_ = size;
  }

  std::vector<int> indices(Span<Key> keys) const {
    std::vector<int> result;
    for (const Key key : keys) {
      const Block& block = at(key);
      for (int axis = 0; axis < block.dimension; ++axis) result.push_back(block.offset + axis);
    }
    return result;
  }

  std::vector<Key> all_but(Span<Key> keys) const {
    for (const Key key : keys) at(key);
    const detail::KeyMap listed = detail::require_distinct(keys);
    std::vector<Key> others;
    for (const Key key : order_) {
      if (!listed.contains(key)) others.push_back(key);
    }
    return others;
  }

  /// Checks the measurement's states and lays them out with the new ones first. Returns those.
  std::vector<Key> lay_out(const Measurement<Scalar>& z, const std::vector<Key>& x1,
                           detail::ColumnLayout& layout) const {
    detail::ColumnLayout measured;
    measured.add_all(z);
    std::vector<Key> new_states;
    for (const BlockColumn& column : measured.columns()) {
      detail::require_dimension(column.key, column.dimension, at(column.key).dimension);
      if (at(column.key).constrained) continue;
      if (std::find(x1.begin(), x1.end(), column.key) == x1.end()) detail::throw_unconstrained_in_x2(column.key);
      layout.add(column);
      new_states.push_back(column.key);
    }
    layout.add_all(z);
    return new_states;
  }

  Matrix columns(const std::vector<int>& wanted) const {
    Matrix result(size_, static_cast<Eigen::Index>(wanted.size()));
    Eigen::Index next = 0;
    for (const int column : wanted) result.col(next++) = covariance_.col(column).head(size_);
    return result;
  }

  static Matrix rows_of(const Matrix& matrix, const std::vector<int>& wanted) {
    Matrix result(static_cast<Eigen::Index>(wanted.size()), matrix.cols());
    Eigen::Index next = 0;
    if (result.size() == 0) return result;
    for (const int row : wanted) result.row(next++) = matrix.row(row);
    return result;
  }

  static void set_rows(Matrix& matrix, const std::vector<int>& targets, const Matrix& values) {
    if (values.size() == 0) return;
    Eigen::Index next = 0;
    for (const int row : targets) matrix.row(row) = values.row(next++);
  }

  void write_columns(const std::vector<int>& targets, const Matrix& deltas, const Matrix& values,
                     const std::vector<Key>& states) noexcept {
    for (Eigen::Index index = 0; index < values.cols(); ++index) {
      const int target = targets[static_cast<std::size_t>(index)];
      deltas_[static_cast<std::size_t>(target)] = deltas(index, 0);
      covariance_.col(target).head(size_) = values.col(index);
    }
    mirror(targets);
    for (const Key key : states) blocks_.find(key)->second.constrained = true;
  }

  void subtract_columns(const std::vector<int>& targets, const Matrix& correction, const Matrix& loss,
                        bool all_columns) noexcept {
    for (Eigen::Index index = 0; index < loss.cols(); ++index) {
      const int target = targets[static_cast<std::size_t>(index)];
      deltas_[static_cast<std::size_t>(target)] += correction(index, 0);
      covariance_.col(target).head(size_) -= loss.col(index);
    }
    if (!all_columns) mirror(targets);
  }

  /// Copies these columns to their rows.
  void mirror(const std::vector<int>& targets) noexcept {
    for (int column = 0; column < size_; ++column) {
      for (const int target : targets) covariance_(target, column) = covariance_(column, target);
    }
  }

  std::map<Key, Block> blocks_;
  std::vector<Key> order_;
  Matrix covariance_;  ///< In the top left corner. The rest, and the lines of unconstrained states, are zero.
  std::vector<double> deltas_;
  int size_ = 0;
};

/// The Kalman filter, which gives the optimal estimator's result. An update costs O(n^2).
template <typename Scalar>
class KalmanFilter : public SchmidtKalmanFilter<Scalar> {
 public:
  /// Corrects all states. The partition is checked and otherwise ignored.
  UpdateSummary update(const Measurement<Scalar>& z, const Partition& partition = Partition::all()) override {
    this->count_of(partition);
    return SchmidtKalmanFilter<Scalar>::update(z);
  }
};

}  // namespace rise
