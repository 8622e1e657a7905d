#pragma once

// The factor as a SciPy matrix.

#include <Eigen/SparseCore>
#include <vector>

#include "bindings.hpp"

namespace rise::python {

/// SciPy is imported only here, so that the command starts without it.
template <typename Scalar>
nb::object to_scipy(const Eigen::SparseMatrix<Scalar>& matrix) {
  const auto copy_of = [](const int* first, Eigen::Index count) {
    return integer_array(std::vector<int>(first, first + count));
  };
  const Eigen::VectorXd values = matrix.coeffs().template cast<double>();
  return nb::module_::import_("scipy.sparse")
      .attr("csc_array")(nb::make_tuple(values, copy_of(matrix.innerIndexPtr(), matrix.nonZeros()),
                                        copy_of(matrix.outerIndexPtr(), matrix.cols() + 1)),
                         "shape"_a = nb::make_tuple(matrix.rows(), matrix.cols()));
}

}  // namespace rise::python
