#include "residuals.hpp"

#include <cstddef>
#include <new>
#include <optional>
#include <tuple>
#include <utility>

#include "rise/nonlinear/preintegrated_imu.hpp"
#include "rise/nonlinear/residuals.hpp"
#include "sensors.hpp"

namespace rise::python {
namespace {

using Eigen::Vector2d;
using Eigen::Vector3d;
using Form = ReadyResidual::Form;

template <typename T>
bool holds(const Value& value) {
  if constexpr (detail::kIsVector<T>) {
    return std::holds_alternative<Numbers>(value) && dimension_of(value) == T::RowsAtCompileTime;
  } else {
    return std::holds_alternative<T>(value);
  }
}

template <typename T>
T held(const Value& value) {
  if constexpr (detail::kIsVector<T>) {
    return std::get<Numbers>(value).vector;
  } else {
    return std::get<T>(value);
  }
}

int width_of(const Values& values) {
  int width = 0;
  for (const Value* value : values) width += dimension_of(*value);
  return width;
}

template <typename... T, typename Function, std::size_t... Index>
Form typed_form(const Function& function, std::index_sequence<Index...> /*indices*/) {
  using Calls = detail::Differentiator<Function, T...>;
  return {[](const Values& values) { return values.size() == sizeof...(T) && (holds<T>(*values[Index]) && ...); },
          [function](const Values& values, Eigen::MatrixXd* jacobian) -> Eigen::VectorXd {
            if (jacobian == nullptr) return Calls::value(function, held<T>(*values[Index])...);
            detail::JacobiansOf<Function, T...> blocks;
            Eigen::VectorXd residual = Calls::linearize(function, blocks, held<T>(*values[Index])...);
            jacobian->resize(residual.size(), Calls::kWidth);
            double* next = jacobian->data();
            ((next = std::copy_n(std::get<Index>(blocks).data(), std::get<Index>(blocks).size(), next)), ...);
            return residual;
          }};
}

template <typename... T, typename Function>
Form form(const Function& function) {
  return typed_form<T...>(function, std::index_sequence_for<T...>());
}

/// The last of `count` vectors, less the first if there are two, less `offset`.
Form difference_form(const Eigen::VectorXd& offset, std::size_t count) {
  const Eigen::Index size = offset.size();
  const auto fits = [size](const Value* value) {
    return std::holds_alternative<Numbers>(*value) && dimension_of(*value) == size;
  };
  return {[count, fits](const Values& values) {
            return values.size() == count && fits(values.front()) && fits(values.back());
          },
          [offset, size](const Values& values, Eigen::MatrixXd* jacobian) {
            Eigen::VectorXd residual = std::get<Numbers>(*values.back()).vector;
            if (values.size() == 2) residual -= std::get<Numbers>(*values.front()).vector;
            if (jacobian != nullptr) {
              jacobian->setZero(size, width_of(values));
              for (Eigen::Index row = 0; row < size; ++row) {
                (*jacobian)(row, row) = -1;
                (*jacobian)(row, jacobian->cols() - size + row) = 1;
              }
            }
            return residual -= offset;
          }};
}

ReadyResidual prior_residual(nb::handle mean) {
  const Value value = value_from_python(mean);
  return {"this prior takes a " + type_text(value),
          {visit_value<Form>(
              value, [](const Numbers& numbers) { return difference_form(numbers.vector, 1); },
              [](auto group, auto /*manifold*/) { return form<decltype(group)>(residuals::prior(group)); })}};
}

ReadyResidual between_residual(nb::handle measured) {
  const Value value = value_from_python(measured);
  return {"this between takes two of " + type_text(value),
          {visit_value<Form>(
              value, [](const Numbers& numbers) { return difference_form(numbers.vector, 2); },
              [](auto group, auto /*manifold*/) {
                return form<decltype(group), decltype(group)>(residuals::between(group));
              })}};
}

bool is_planar(const Eigen::VectorXd& position) {
  if (position.size() == 2 || position.size() == 3) return position.size() == 2;
  throw InputError("a position has " + std::to_string(position.size()) + " numbers, not 2 or 3");
}

ReadyResidual relative_position_residual(const Eigen::VectorXd& p_body_point_m) {
  if (is_planar(p_body_point_m)) {
    return {"this relative_position takes a Pose2 and a vector of 2",
            {form<Pose2, Vector2d>(residuals::relative_position<2>(p_body_point_m))}};
  }
  return {"this relative_position takes a Pose3 and a vector of 3",
          {form<Pose3, Vector3d>(residuals::relative_position<3>(p_body_point_m))}};
}

ReadyResidual range_residual(double range_m) {
  const auto range = residuals::range(range_m);
  return {"range takes two poses or points, both in the plane or both in space",
          {form<Pose2, Pose2>(range), form<Pose2, Vector2d>(range), form<Vector2d, Pose2>(range),
           form<Vector2d, Vector2d>(range), form<Pose3, Pose3>(range), form<Pose3, Vector3d>(range),
           form<Vector3d, Pose3>(range), form<Vector3d, Vector3d>(range)}};
}

ReadyResidual bearing_residual(const Eigen::VectorXd& bearing) {
  if (bearing.size() == 1) {
    return {"this bearing takes a Pose2 and a vector of 2", {form<Pose2, Vector2d>(residuals::bearing(bearing(0)))}};
  }
  if (bearing.size() != 3) throw InputError("a bearing is an angle in the plane, or a direction of 3 numbers");
  return {"this bearing takes a Pose3 and a vector of 3",
          {form<Pose3, Vector3d>(residuals::bearing(Vector3d(bearing)))}};
}

ReadyResidual position_fix_residual(const Eigen::VectorXd& p_world_m, const std::optional<Eigen::VectorXd>& p_body_m) {
  const Eigen::VectorXd lever_m = p_body_m ? *p_body_m : Eigen::VectorXd::Zero(p_world_m.size());
  if (is_planar(p_world_m) != is_planar(lever_m)) throw InputError("a fix and its antenna differ in size");
  if (is_planar(p_world_m)) {
    return {"this position_fix takes a Pose2", {form<Pose2>(residuals::position_fix<2>(p_world_m, lever_m))}};
  }
  return {"this position_fix takes a Pose3", {form<Pose3>(residuals::position_fix<3>(p_world_m, lever_m))}};
}

struct ImuResidual : ReadyResidual {
  explicit ImuResidual(const residuals::PreintegratedImu& integrated)
      : ReadyResidual{"PreintegratedImu takes a Pose3, a velocity of 3 and a bias of 6, at the start and at the end",
                      {form<Pose3, Vector3d, ImuBias, Pose3, Vector3d, ImuBias>(integrated)}},
        sum(integrated) {}

  residuals::PreintegratedImu sum;
};

/// Each call gets arrays of its own, since it may write to them.
nb::object call_with(const nb::object& function, const Values& values) {
  nb::list arguments;
  for (const Value* value : values) arguments.append(value_to_python(*value));
  return function(*arguments);
}

Eigen::VectorXd residual_at(const nb::object& function, const Values& values) {
  return returned_array<Eigen::VectorXd>(call_with(function, values), "the result of a residual");
}

Eigen::MatrixXd differences_of(const nb::object& function, const Values& values, std::size_t index, Eigen::Index rows) {
  const auto at_error = [&](const Eigen::VectorXd& error) {
    const Value moved = moved_by(*values[index], error);
    Values nearby = values;
    nearby[index] = &moved;
    Eigen::VectorXd residual = residual_at(function, nearby);
    if (residual.size() != rows) throw InputError("the number of its rows depends on the values");
    return residual;
  };
  return detail::central_differences<Eigen::Dynamic, Eigen::Dynamic>(at_error, static_cast<int>(rows),
                                                                     dimension_of(*values[index]));
}

void bind_ready_functions(nb::module_& module) {
  module.def("prior", &prior_residual, "mean"_a, "On one variable of any type: its error from `mean`.");
  module.def("between", &between_residual, "measured"_a,
             "On a and b: the error of `a^-1 b`, or for vectors of `b - a`.");
  module.def("relative_position", &relative_position_residual, "p_body_point_m"_a,
             "On a pose and a point: where the point is in the pose's frame.");
  module.def("range", &range_residual, "range_m"_a, "On two poses or points: their distance.");
  module.def("bearing", &bearing_residual, "bearing"_a,
             "On a pose and a point: an angle in radians for a Pose2, or a direction in its frame for a Pose3.");
  module.def(
      "range_bearing",
      [](double range_m, double bearing_rad) -> ReadyResidual {
        return {"range_bearing takes a Pose2 and a vector of 2",
                {form<Pose2, Vector2d>(residuals::range_bearing(range_m, bearing_rad))}};
      },
      "range_m"_a, "bearing_rad"_a, "On a Pose2 and a point: the range, then the bearing.");
  module.def("position_fix", &position_fix_residual, "p_world_antenna_m"_a, "p_body_antenna_m"_a = nb::none(),
             "On a pose: the position in the world of an antenna that is fixed to it.");
  module.def(
      "reprojection",
      [](const Vector2d& pixel, const Vector2d& focal_px, const Vector2d& centre_px, const Pose3& T) -> ReadyResidual {
        return {"reprojection takes a Pose3 and a vector of 3",
                {form<Pose3, Vector3d>(residuals::reprojection(pixel, {focal_px, centre_px, T}))}};
      },
      "pixel"_a, "focal_px"_a, "centre_px"_a, "T_body_camera"_a.sig("Pose3()") = Pose3(),
      "On a body's Pose3 and a point: the undistorted pixel of a camera that looks along z.");
}

}  // namespace

const Evaluator& ReadyResidual::form_for(const Values& values) const {
  for (const Form& candidate : forms) {
    if (candidate.takes(values)) return candidate.evaluate;
  }
  std::string given;
  for (const Value* value : values) given += (given.empty() ? "" : ", ") + type_text(*value);
  throw InputError(usage + ", but got: " + (given.empty() ? "nothing" : given));
}

Evaluator python_evaluator(const nb::object* function, const nb::object* jacobians) {
  return [function, jacobians](const Values& values, Eigen::MatrixXd* jacobian) {
    Eigen::VectorXd residual = residual_at(*function, values);
    if (jacobian == nullptr) return residual;
    const nb::list given = jacobians->is_none() ? nb::list() : nb::list(call_with(*jacobians, values));
    if (!jacobians->is_none() && given.size() != values.size()) {
      throw InputError("it has " + std::to_string(given.size()) + " Jacobians for " + std::to_string(values.size()) +
                       " variables");
    }
    jacobian->resize(residual.size(), width_of(values));
    double* next = jacobian->data();
    for (std::size_t index = 0; index < values.size(); ++index) {
      const Eigen::MatrixXd block = jacobians->is_none() ? differences_of(*function, values, index, residual.size())
                                                         : returned_array<Eigen::MatrixXd>(given[index], "a Jacobian");
      if (block.rows() != residual.size() || block.cols() != dimension_of(*values[index])) {
        throw InputError("Jacobian " + std::to_string(index) + " has the shape " +
                         shape_text(block.rows(), block.cols()) + ", not " +
                         shape_text(residual.size(), dimension_of(*values[index])));
      }
      next = std::copy_n(block.data(), block.size(), next);
    }
    return residual;
  };
}

void bind_residuals(nb::module_& module) {
  nb::class_<ReadyResidual>(module, "Residual",
                            "A ready function for Smoother.add_residual(): prediction less measurement.")
      .def(
          "__call__",
          [](const ReadyResidual& self, const nb::args& arguments) {
            std::vector<Value> kept;
            kept.reserve(arguments.size());
            Values values;
            for (const nb::handle argument : arguments)
              values.push_back(&kept.emplace_back(value_from_python(argument)));
            return self.form_for(values)(values, nullptr);
          },
          nb::sig("def __call__(self, *values: object) -> numpy.typing.NDArray[numpy.float64]"));
  bind_ready_functions(module);

  nb::class_<ImuResidual, ReadyResidual>(
      module, "PreintegratedImu",
      "The IMU samples between two times, on the pose, the velocity and the bias (gyroscope first) at the start, and "
      "the same at the end. It is whitened already, so give it Noise.unit().")
      .def(
          "__init__",
          [](ImuResidual* self, const Stamps& times_ns, const Vectors& gyro, const Vectors& accel, Nanoseconds start_ns,
             Nanoseconds end_ns, const ImuBias& bias, const ImuNoise& noise, double gravity_m_s2) {
            new (self) ImuResidual({imu_samples(times_ns, gyro, accel), start_ns, end_ns, bias, noise, gravity_m_s2});
          },
          "times_ns"_a, "gyro_rad_s"_a, "accel_m_s2"_a, "start_ns"_a, "end_ns"_a, "bias"_a, "noise"_a,
          "gravity_m_s2"_a = 9.81)
      .def(
          "predict",
          [](const ImuResidual& self, const Pose3& pose, const Vector3d& velocity, const ImuBias& bias) {
            const residuals::PreintegratedImu::Prediction end = self.sum.predict(pose, velocity, bias);
            return std::pair(end.T_world_imu, end.v_world_imu);
          },
          "T_world_imu"_a, "v_world_imu"_a, "bias"_a, "A first guess of the pose and the velocity at the end.");
}

}  // namespace rise::python
