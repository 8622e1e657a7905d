#pragma once

// Eigen's matrices to and from NumPy, always as copies. Unlike nanobind's own conversion, this one takes lists and
// numbers too, and says what is wrong with a shape.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <Eigen/Core>
#include <cstddef>
#include <exception>
#include <string>
#include <vector>

#include "rise/error.hpp"

namespace rise::python {

namespace nb = nanobind;

template <typename Integer>
using IntegerArray = nb::ndarray<nb::numpy, Integer, nb::ndim<1>>;

template <typename Integer>
auto integer_array(std::vector<Integer> values) {
  values.reserve(1);  // An empty array needs an address too.
  return IntegerArray<Integer>(values.data(), {values.size()}).cast(nb::rv_policy::copy);
}

inline std::string shape_text(Eigen::Index rows, Eigen::Index columns) {
  const auto side = [](Eigen::Index size) { return size == Eigen::Dynamic ? "n" : std::to_string(size); };
  return '(' + side(rows) + (columns == 1 ? ",)" : ", " + side(columns) + ')');
}

/// A number is 1 x 1, and a flat array is a column for a vector and a row for a matrix. False if it is not numbers.
inline bool read_array(nb::handle source, bool is_vector, Eigen::MatrixXd& matrix) noexcept {
  if (source.is_none() || nb::isinstance<nb::str>(source)) return false;
  try {
    nb::ndarray<const double, nb::device::cpu> array;
    if (!nb::try_cast(source, array, false)) {
      const nb::object converted = nb::module_::import_("numpy").attr("ascontiguousarray")(source, "float64");
      if (!nb::try_cast(converted, array, false)) return false;
    }
    if (array.ndim() > 2) return false;
    const bool is_flat = array.ndim() < 2;
    matrix.resize(is_flat ? 1 : static_cast<Eigen::Index>(array.shape(0)),
                  static_cast<Eigen::Index>(is_flat ? array.size() : array.shape(1)));
    const std::ptrdiff_t row_stride = is_flat ? 0 : array.stride(0);
    const std::ptrdiff_t column_stride = array.ndim() == 0 ? 0 : array.stride(array.ndim() - 1);
    for (Eigen::Index column = 0; column < matrix.cols(); ++column) {
      for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
        matrix(row, column) = array.data()[row * row_stride + column * column_stride];
      }
    }
    if (is_vector && matrix.rows() == 1) matrix.resize(matrix.cols(), 1);
    if (!is_vector && is_flat && matrix.size() == 0) matrix.resize(0, 0);
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

/// `values` are by columns. A copy of a member is read-only, since a write to it would be lost in silence.
inline nb::handle write_array(const double* values, Eigen::Index rows, Eigen::Index columns, bool is_vector,
                              bool is_member) noexcept {
  try {
    const double none = 0;
    const std::size_t shape[] = {static_cast<std::size_t>(rows), static_cast<std::size_t>(columns)};
    using View = nb::ndarray<nb::numpy, const double, nb::f_contig>;
    nb::object array =
        View(values == nullptr ? &none : values, is_vector ? 1 : 2, shape).cast(nb::rv_policy::reference);
    array = array.attr("copy")();
    if (is_member) array.attr("setflags")(false);
    return array.release();
  } catch (nb::python_error& error) {
    error.restore();
  } catch (const std::exception&) {
    PyErr_NoMemory();
  }
  return {};
}

/// What a Python function has returned. `what` names it in the message.
template <typename Matrix>
Matrix returned_array(nb::handle result, const std::string& what) {
  Eigen::MatrixXd matrix;
  if (!read_array(result, Matrix::ColsAtCompileTime == 1, matrix) ||
      (Matrix::ColsAtCompileTime == 1 && matrix.cols() != 1)) {
    throw InputError(what + " is of type " + nb::inst_name(result).c_str() + ", and not " +
                     (Matrix::ColsAtCompileTime == 1 ? "a number or a vector" : "a matrix") + " of numbers");
  }
  return matrix;
}

}  // namespace rise::python

// NOLINTBEGIN(readability-identifier-naming): nanobind's names.
template <int Rows, int Columns>
struct nanobind::detail::type_caster<Eigen::Matrix<double, Rows, Columns>> {
  using Value = Eigen::Matrix<double, Rows, Columns>;
  template <typename>
  using Cast = Value;
  static constexpr auto Name = io_name("numpy.typing.ArrayLike", "numpy.typing.NDArray[numpy.float64]");

  bool from_python(handle source, std::uint32_t /*flags*/, cleanup_list* /*cleanup*/) noexcept {
    if (!rise::python::read_array(source, Columns == 1, matrix)) return false;
    if (Rows == Eigen::Dynamic && Columns != Eigen::Dynamic && matrix.size() == 0) matrix.resize(0, Columns);
    return true;
  }

  static handle from_cpp(const Value& value, rv_policy policy, cleanup_list* /*cleanup*/) noexcept {
    return rise::python::write_array(value.data(), value.rows(), value.cols(), Columns == 1,
                                     policy == rv_policy::reference_internal);
  }

  template <typename>
  bool can_cast() const noexcept {
    return (Rows == Eigen::Dynamic || Rows == matrix.rows()) && (Columns == Eigen::Dynamic || Columns == matrix.cols());
  }

  explicit operator Value() const {
    if (can_cast<Value>()) return matrix;
    throw rise::InputError("an array has the shape " + rise::python::shape_text(matrix.rows(), matrix.cols()) +
                           ", where " + rise::python::shape_text(Rows, Columns) + " is needed");
  }

  Eigen::MatrixXd matrix;
};
// NOLINTEND(readability-identifier-naming)
