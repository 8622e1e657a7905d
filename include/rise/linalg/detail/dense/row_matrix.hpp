#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <utility>

#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// The kernels' dense storage: row-major, with every row on a cache line and padded with zeros to the next one, so
/// that they work on whole vectors only. Whoever writes through row() must leave the padding zero. One more line
/// follows the last row, so that a vector which starts anywhere in a row can be loaded and stored back.
template <typename Scalar>
class RowMatrix {
 public:
  using Dense = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  using Map = Eigen::Map<Dense, Eigen::Unaligned, Eigen::OuterStride<>>;
  using ConstMap = Eigen::Map<const Dense, Eigen::Unaligned, Eigen::OuterStride<>>;

  RowMatrix() = default;
  RowMatrix(int rows, int cols) { reset(rows, cols); }
  RowMatrix(const RowMatrix& other) { *this = other; }
  RowMatrix(RowMatrix&& other) noexcept { swap(other); }
  ~RowMatrix() = default;

  RowMatrix& operator=(const RowMatrix& other) {
    if (this != &other) {
      reshape(other.rows_, other.cols_);
      std::copy_n(other.values_.get(), size(), values_.get());
    }
    return *this;
  }

  RowMatrix& operator=(RowMatrix&& other) noexcept {
    RowMatrix(std::move(other)).swap(*this);
    return *this;
  }

  /// Becomes a zero matrix of this size. Allocates only if it has never been as large.
  void reset(int rows, int cols) {
    reshape(rows, cols);
    std::fill_n(values_.get(), size(), Scalar(0));
  }

  /// As reset(), for a caller that writes every entry and the padding before it reads them.
  void reshape(int rows, int cols) {
    const int stride = stride_for(cols);
    const std::size_t needed = static_cast<std::size_t>(rows) * static_cast<std::size_t>(stride);
    if (needed > capacity_) {
      const std::size_t capacity = needed + std::min(needed / 2, kMaxSlackBytes / sizeof(Scalar));
      values_.reset(
          static_cast<Scalar*>(::operator new (capacity * sizeof(Scalar), std::align_val_t{kCacheLineBytes})));
      capacity_ = capacity;
    }
    rows_ = rows;
    cols_ = cols;
    stride_ = stride;
  }

  int rows() const { return rows_; }
  int cols() const { return cols_; }
  int stride() const { return stride_; }

  Scalar* row(int index) { return values_.get() + static_cast<std::ptrdiff_t>(index) * stride_; }
  const Scalar* row(int index) const { return values_.get() + static_cast<std::ptrdiff_t>(index) * stride_; }
  Scalar& operator()(int row_index, int column) { return row(row_index)[column]; }
  const Scalar& operator()(int row_index, int column) const { return row(row_index)[column]; }

  Map map() { return Map(values_.get(), rows_, cols_, Eigen::OuterStride<>(stride_)); }
  ConstMap map() const { return ConstMap(values_.get(), rows_, cols_, Eigen::OuterStride<>(stride_)); }

  void swap(RowMatrix& other) noexcept {
    std::swap(values_, other.values_);
    std::swap(capacity_, other.capacity_);
    std::swap(rows_, other.rows_);
    std::swap(cols_, other.cols_);
    std::swap(stride_, other.stride_);
  }
  friend void swap(RowMatrix& left, RowMatrix& right) noexcept { left.swap(right); }

 private:
  static constexpr std::size_t kMaxSlackBytes = std::size_t{1} << 20;

  struct AlignedDelete {
    void operator()(Scalar* values) const { ::operator delete (values, std::align_val_t{kCacheLineBytes}); }
  };

  // The kernels walk down columns, and a stride with a large power of two in it would use few of the cache's sets.
  static int stride_for(int cols) {
    const int lines = (cols + kPerCacheLine<Scalar> - 1) / kPerCacheLine<Scalar>;
    return kPerCacheLine<Scalar> * (lines >= 8 && lines % 4 == 0 ? lines + 1 : lines);
  }

  std::size_t size() const { return static_cast<std::size_t>(rows_) * static_cast<std::size_t>(stride_); }

  std::unique_ptr<Scalar, AlignedDelete> values_;
  std::size_t capacity_ = 0;
  int rows_ = 0;
  int cols_ = 0;
  int stride_ = 0;
};

template <typename Scalar>
StridedRows<Scalar> rows_of(RowMatrix<Scalar>& matrix, int first_row = 0) {
  return {matrix.row(first_row), matrix.stride()};
}

/// Negates a row if its first entry is negative.
template <typename Scalar>
void make_lead_nonnegative(Scalar* lead, Scalar* end) {
  if (*lead < 0) {
    std::transform(lead, end, lead, [](Scalar entry) { return -entry; });
  }
}

template <typename Scalar>
void make_diagonal_nonnegative(RowMatrix<Scalar>& triangle, int count) {
  for (int i = 0; i < count; ++i) {
    make_lead_nonnegative(triangle.row(i) + i, triangle.row(i) + triangle.cols());
  }
}

}  // namespace rise::detail
