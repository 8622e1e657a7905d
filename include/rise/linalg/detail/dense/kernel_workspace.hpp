#pragma once

#include "rise/linalg/detail/dense/row_matrix.hpp"

namespace rise::detail {

/// Scratch memory that the dense kernels reuse from call to call. One thread uses it at a time.
template <typename Scalar>
class KernelWorkspace {
 public:
  /// At least `size` scalars on a cache line, with no particular values, until the next call.
  Scalar* scratch(int size) {
    buffer_.reshape(1, size);
    return buffer_.row(0);
  }

 private:
  RowMatrix<Scalar> buffer_;
};

}  // namespace rise::detail
