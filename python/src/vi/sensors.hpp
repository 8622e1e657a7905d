#pragma once

// Sensor data from arrays.

#include <Eigen/Core>
#include <exception>
#include <vector>

#include "bindings.hpp"
#include "rise/nonlinear/imu_types.hpp"

namespace rise::python {

/// One whole number or a flat array of them. Floats are refused, as they cannot hold a stamp.
template <typename Integer>
struct Integers {
  std::vector<Integer> values;
};

using Stamps = Integers<Nanoseconds>;
using Vectors = Eigen::Matrix<double, Eigen::Dynamic, 3>;

std::vector<ImuSample> imu_samples(const Stamps& times_ns, const Vectors& gyro_rad_s, const Vectors& accel_m_s2);

}  // namespace rise::python

template <typename Integer>
struct nanobind::detail::type_caster<rise::python::Integers<Integer>> {
  NB_TYPE_CASTER(rise::python::Integers<Integer>,
                 const_name("int | collections.abc.Sequence[int] | numpy.typing.NDArray[numpy.integer]"))

  bool from_python(handle source, std::uint32_t /*flags*/, cleanup_list* /*cleanup*/) noexcept {
    try {
      if (PySequence_Check(source.ptr()) == 0) return try_cast(source, value.values.emplace_back());
      return try_cast(hasattr(source, "tolist") ? source.attr("tolist")() : borrow(source), value.values);
    } catch (const std::exception&) {
      return false;
    }
  }
};
