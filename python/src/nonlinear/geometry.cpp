// Rotation3, Pose2 and Pose3.

#include <Eigen/Geometry>
#include <new>
#include <string>

#include "bindings.hpp"
#include "rise/geometry/pose2.hpp"
#include "rise/geometry/pose3.hpp"

namespace rise::python {
namespace {

template <typename Group, int PointSize>
nb::class_<Group> bind_group(nb::module_& module, const char* name, const char* description) {
  using Tangent = Eigen::Matrix<double, Manifold<Group>::kDimension, 1>;
  using Point = Eigen::Matrix<double, PointSize, 1>;
  return nb::class_<Group>(module, name, description)
      .def(nb::init<>(), "The identity.")
      .def_static("exp", &Group::exp, "tangent"_a)
      .def("log", &Group::log)
      .def("inverse", &Group::inverse)
      .def("adjoint", &Group::adjoint, "`T exp(d) = exp(adjoint() d) T`.")
      .def(
          "__mul__", [](const Group& a, const Group& b) -> Group { return a * b; }, nb::is_operator())
      .def(
          "__mul__", [](const Group& a, const Point& point) -> Point { return a * point; }, nb::is_operator())
      .def(
          "plus", [](const Group& x, const Tangent& error) -> Group { return Manifold<Group>::plus(x, error); },
          "error"_a, "Moved by an error, as Jacobians and covariances define it: in the fixed frame, position first.")
      .def(
          "minus", [](const Group& y, const Group& x) -> Tangent { return Manifold<Group>::minus(y, x); }, "other"_a,
          "The error for which `other.plus(error)` is this.");
}

template <typename Matrix>
nb::object as_list(const Matrix& vector) {
  return nb::cast(vector).attr("tolist")();
}

Rotation3 rotation_of_xyzw(const Eigen::Vector4d& xyzw) { return Rotation3(Eigen::Quaterniond(xyzw)); }

Eigen::Vector4d xyzw_of(const Rotation3& rotation) { return rotation.quaternion().coeffs(); }

Pose3 pose_of_matrix(const Eigen::Matrix4d& matrix) {
  if (!matrix.row(3).isApprox(Eigen::RowVector4d::UnitW())) throw InputError("a pose's last row is not 0, 0, 0, 1");
  return Pose3(Eigen::Isometry3d(matrix));
}

}  // namespace

void bind_geometry(nb::module_& module) {
  bind_group<Rotation3, 3>(module, "Rotation3", "SO(3). `R_a_b * p_b` gives `p_a`. A tangent is a rotation vector.")
      .def_static("from_quaternion_xyzw", &rotation_of_xyzw, "xyzw"_a, "Hamilton, in the order of SciPy and ROS.")
      .def_static(
          "from_matrix", [](const Eigen::Matrix3d& matrix) { return Rotation3(matrix); }, "matrix"_a)
      .def("quaternion_xyzw", &xyzw_of)
      .def("matrix", &Rotation3::matrix)
      .def("__getstate__", &xyzw_of)
      .def("__setstate__",
           [](Rotation3& self, const Eigen::Vector4d& xyzw) { new (&self) Rotation3(rotation_of_xyzw(xyzw)); })
      .def("__repr__", [](const Rotation3& self) { return nb::str("Rotation3.exp({})").format(as_list(self.log())); });

  bind_group<Pose2, 2>(module, "Pose2", "SE(2). `T_a_b * p_b` gives `p_a`. A tangent is a translation, then an angle.")
      .def(nb::init<double, double, double>(), "x"_a, "y"_a, "angle_rad"_a)
      .def_prop_ro("translation", &Pose2::translation)
      .def_prop_ro("angle_rad", &Pose2::angle_rad, "From -pi to pi.")
      .def("matrix", [](const Pose2& self) -> Eigen::Matrix3d { return self.isometry().matrix(); })
      .def("__getstate__",
           [](const Pose2& self) {
             return Eigen::Vector3d(self.translation().x(), self.translation().y(), self.angle_rad());
           })
      .def("__setstate__",
           [](Pose2& self, const Eigen::Vector3d& state) { new (&self) Pose2(state(0), state(1), state(2)); })
      .def("__repr__", [](const Pose2& self) {
        return nb::str("Pose2({}, {}, {})").format(self.translation().x(), self.translation().y(), self.angle_rad());
      });

  const auto matrix_of = [](const Pose3& self) -> Eigen::Matrix4d { return self.isometry().matrix(); };
  bind_group<Pose3, 3>(module, "Pose3",
                       "SE(3). `T_a_b * p_b` gives `p_a`. A tangent is a translation, then a rotation vector.")
      .def(nb::init<const Rotation3&, const Eigen::Vector3d&>(), "rotation"_a, "translation"_a)
      .def_static("from_matrix", &pose_of_matrix, "matrix"_a, "From a 4 x 4 matrix.")
      .def_prop_ro("rotation", &Pose3::rotation)
      .def_prop_ro("translation", &Pose3::translation)
      .def("matrix", matrix_of)
      .def("__getstate__", matrix_of)
      .def("__setstate__",
           [](Pose3& self, const Eigen::Matrix4d& matrix) { new (&self) Pose3(pose_of_matrix(matrix)); })
      .def("__repr__", [](const Pose3& self) {
        return nb::str("Pose3({!r}, {})").format(self.rotation(), as_list(self.translation()));
      });
}

}  // namespace rise::python
