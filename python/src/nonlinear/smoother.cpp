// The smoother, with its noise models.

#include "rise/nonlinear/smoother.hpp"

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "policies.hpp"
#include "residuals.hpp"

namespace rise::python {
namespace {

using detail::SmootherAccess;

/// Set by Ctrl-C within a residual. The solver takes one failure for a bad trial step, so all that follow fail too.
thread_local bool is_interrupted = false;

/// The library turns what a residual throws into text. `raised` keeps the Python exception for the caller.
template <typename Work>
void in_python_from_residual(nb::object* raised, const Work& work) {
  const InPython in_python;
  try {
    work();
  } catch (const nb::python_error& error) {
    is_interrupted = !error.matches(PyExc_Exception) && !in_python.is_backend();
    *raised = nb::borrow(error.value());
    throw Error(nb::repr(error.value()).c_str());
  }
}

class RunTimeResidual final : public detail::Residual {
 public:
  struct Function {
    Evaluator evaluate;
    bool is_python;
    nb::object* raised;
  };

  RunTimeResidual(ResidualId id, int rows, int width, Function function, const Noise& noise,
                  std::vector<std::size_t> variables)
      : Residual(id, rows, width, noise.loss()),
        function_(std::move(function)),
        whitening_(noise.whitening<Eigen::Dynamic>(rows)),
        variables_(std::move(variables)) {}

  Span<std::size_t> variables() const override { return variables_; }

 private:
  void evaluate(const detail::Points& points, double* residual, double* jacobian) const override {
    Values values;
    for (const std::size_t index : variables_)
      values.push_back(&static_cast<const ValuePoint&>(*points[index]).value());
    Eigen::MatrixXd by_errors;
    const Eigen::VectorXd raw = call(values, jacobian == nullptr ? nullptr : &by_errors);
    if (raw.size() != rows()) throw InputError("the number of its rows depends on the values");
    Eigen::Map<Eigen::VectorXd>(residual, rows()) = whitening_.lazyProduct(raw);
    if (jacobian == nullptr) return;
    const Eigen::MatrixXd whitened = whitening_.lazyProduct(by_errors);
    Eigen::Index column = 0;
    for (const std::size_t index : variables_) {
      const int size = points[index]->state().dimension;
      const Eigen::Map<const Eigen::MatrixXd> by_correction(points[index]->correction_jacobian(), size, size);
      Eigen::Map<Eigen::MatrixXd>(jacobian + column * rows(), rows(), size) =
          whitened.middleCols(column, size).lazyProduct(by_correction);
      column += size;
    }
  }

  /// Now and then a ready residual looks for Ctrl-C, which a long finish() would otherwise hold up.
  Eigen::VectorXd call(const Values& values, Eigen::MatrixXd* jacobian) const {
    constexpr unsigned kCallsBetweenChecks = 8192;
    thread_local unsigned calls = 0;
    if (is_interrupted) throw Error("interrupted");
    Eigen::VectorXd raw;
    if (function_.is_python) {
      in_python_from_residual(function_.raised, [&] { raw = function_.evaluate(values, jacobian); });
      return raw;
    }
    if (++calls % kCallsBetweenChecks == 0 && is_python_thread())
      in_python_from_residual(function_.raised, check_signals);
    return function_.evaluate(values, jacobian);
  }

  Function function_;
  Eigen::MatrixXd whitening_;
  std::vector<std::size_t> variables_;
};

class SmootherObject : public Owner {
 public:
  SmootherObject(const std::string& estimator, int window_steps, double relinearize_growth, bool realtime,
                 int backend_delay_steps, const JPolicy& j_policy, const GainPolicy& gain_policy)
      : raised_(keep(nb::none())),
        smoother_(std::make_unique<Smoother<double>>(
            SmootherOptions<double>{estimator_named(estimator), make_policy(*this, j_policy, gain_policy), window_steps,
                                    relinearize_growth, realtime, backend_delay_steps})) {}

  /// The backend may need the GIL to end.
  ~SmootherObject() {
    const nb::gil_scoped_release released;
    smoother_.reset();
  }

  Key add(Key key, nb::handle guess, bool persistent) {
    const Value value = value_from_python(guess);
    if (!is_finite(value)) throw InputError("the first guess of " + detail::describe(key) + " holds NaN or infinity");
    const Turn turn(*this);
    SmootherAccess::graph(*smoother_)
        .add(std::make_unique<ValuePoint>(key, value), persistent ? Lifetime::kPersistent : Lifetime::kTransient);
    return key;
  }

  std::size_t add_residual(const nb::callable& function, const Noise& noise, const Keys& keys,
                           const std::optional<nb::callable>& jacobians) {
    if (keys.empty()) throw InputError("a residual needs a variable; give the keys of those that it takes");
    const Turn turn(*this);
    detail::Graph& graph = SmootherAccess::graph(*smoother_);
    std::vector<std::size_t> indices;
    Values values;
    int width = 0;
    for (const Key key : keys) {
      indices.push_back(graph.index_of(key));
      values.push_back(&value_of(key));
      width += dimension_of(*values.back());
    }
    const bool is_python = !nb::isinstance<ReadyResidual>(function);
    if (!is_python && jacobians) throw InputError("a ready residual has Jacobians of its own; leave `jacobians` out");
    Evaluator evaluate = is_python
                             ? python_evaluator(keep(function), keep(jacobians ? nb::object(*jacobians) : nb::none()))
                             : nb::cast<const ReadyResidual&>(function).form_for(values);
    const auto rows = static_cast<int>(evaluate(values, nullptr).size());
    if (rows == 0) throw InputError("a residual has no rows");
    const ResidualId id = graph.next_id();
    graph.add(std::make_shared<const RunTimeResidual>(
        id, rows, width, RunTimeResidual::Function{std::move(evaluate), is_python, raised_}, noise,
        std::move(indices)));
    return static_cast<std::size_t>(id);
  }

  nb::any estimate(Key key) const {
    return nb::borrow<nb::any>(value_to_python(with_gil([&] { return value_of(key); })));
  }

  template <typename Work>
  auto briefly(const Work& work) {
    return with_gil([&] { return work(*smoother_); });
  }

  /// For calls that may evaluate residuals.
  template <typename Work>
  void at_length(const Work& work) {
    try {
      without_gil([&] { work(*smoother_); });
    } catch (const ResidualError& error) {
      if (!is_interrupted) {
        const nb::object exception =
            error_type("ResidualError")(message_text(error.what()), static_cast<std::size_t>(error.residual()));
        exception.attr("__cause__") = std::exchange(*raised_, nb::none());
        raise(exception);
      }
    }
    if (std::exchange(is_interrupted, false)) raise(std::exchange(*raised_, nb::none()));
  }

  bool step() {
    bool has_landed = false;
    at_length([&](Smoother<double>& smoother) { has_landed = smoother.step(); });
    return has_landed;
  }

  double chi_square(std::optional<std::size_t> id) {
    double sum = 0;
    at_length(
        [&](Smoother<double>& smoother) { sum = id ? smoother.chi_square(ResidualId{*id}) : smoother.chi_square(); });
    return sum;
  }

  Eigen::MatrixXd covariance(const Keys& keys) const {
    return without_gil([&] { return smoother_->covariance(keys); });
  }

 private:
  static SmootherEstimator estimator_named(const std::string& name) {
    if (name == "rise") return SmootherEstimator::kRise;
    if (name == "ise") return SmootherEstimator::kInverseSchmidt;
    if (name == "optimal") return SmootherEstimator::kOptimal;
    throw InputError("the estimator is '" + name + "'; choose 'optimal', 'ise' or 'rise'");
  }

  const Value& value_of(Key key) const {
    return static_cast<const ValuePoint&>(SmootherAccess::estimate(*smoother_, key)).value();
  }

  [[noreturn]] static void raise(const nb::object& exception) {
    PyErr_SetObject(exception.type().ptr(), exception.ptr());
    throw nb::python_error();
  }

  nb::object* raised_;
  std::unique_ptr<Smoother<double>> smoother_;
};

void bind_noise(nb::module_& module) {
  nb::class_<Loss>(module, "Loss", "A robust function of a residual's whitened squared length. Scales are in sigmas.")
      .def_static("huber", &Loss::huber, "scale"_a)
      .def_static("cauchy", &Loss::cauchy, "scale"_a)
      .def_static("geman_mcclure", &Loss::geman_mcclure, "scale"_a);
  nb::class_<Noise>(module, "Noise", "The Gaussian noise of a residual, and its loss.")
      .def_static("unit", &Noise::unit, "For a residual that is whitened already.")
      .def_static("sigma", &Noise::sigma, "value"_a, "The same standard deviation for every row.")
      .def_static("sigmas", &Noise::sigmas, "values"_a, "A standard deviation for each row.")
      .def_static("covariance", &Noise::covariance, "matrix"_a)
      .def_static("information", &Noise::information, "matrix"_a)
      .def("with_loss", &Noise::with, "loss"_a);
}

}  // namespace

void bind_smoother(nb::module_& module) {
  bind_noise(module);
  using Object = SmootherObject;
  using Inner = Smoother<double>;
  const SmootherOptions<double> defaults;
  nb::class_<Object>(module, "Smoother",
                     "Incremental nonlinear least squares: add variables and residuals, then step().",
                     Owner::collector_slots<Object>())
      .def(nb::init<const std::string&, int, double, bool, int, const JPolicy&, const GainPolicy&>(),
           "estimator"_a = "rise", nb::kw_only(), "window_steps"_a = defaults.window_steps,
           "relinearize_growth"_a = defaults.relinearize_growth, "realtime"_a = defaults.realtime,
           "backend_delay_steps"_a = defaults.backend_delay_steps, "j_policy"_a = nb::none(),
           "gain_policy"_a = nb::none(), "`estimator` is 'optimal', 'ise' or 'rise'.")
      .def("add", &Object::add, "key"_a, "guess"_a, nb::kw_only(), "persistent"_a = false,
           "Adds a number, a vector, a Pose2, a Pose3 or a Rotation3, and returns the key. A persistent one, such as a "
           "bias, never leaves the window.")
      .def("add_residual", &Object::add_residual, "function"_a, "noise"_a, "keys"_a, nb::kw_only(),
           "jacobians"_a = nb::none(),
           "Adds the cost of `function(*values)` and returns its id. `jacobians(*values)` gives a matrix for each "
           "variable; without it they are central differences. The backend's thread calls both too.")
      .def(
          "remove_residual",
          [](Object& self, std::size_t id) {
            self.briefly([id](Inner& inner) { inner.remove_residual(ResidualId{id}); });
          },
          "residual"_a)
      .def(
          "discard_pending", [](Object& self) { self.briefly([](Inner& inner) { inner.discard_pending(); }); },
          "Takes back all that was added since the last step.")
      .def("step", &Object::step,
           "Updates with all that was added since the last step. Returns whether a relinearization has landed.")
      .def(
          "finish", [](Object& self) { self.at_length([](Inner& inner) { inner.finish(); }); },
          "Takes a step, and relinearizes until it converges. You may go on afterwards.")
      .def("hasten_relinearization",
           [](Object& self) { self.briefly([](Inner& inner) { inner.hasten_relinearization(); }); })
      .def("__contains__",
           [](Object& self, Key key) { return self.briefly([key](Inner& inner) { return inner.contains(key); }); })
      .def("estimate", &Object::estimate, "key"_a, "Of the type of its first guess.")
      .def("covariance", &Object::covariance, "keys"_a,
           "The joint covariance of the errors that `plus` defines, in the order asked for.")
      .def("chi_square", &Object::chi_square, "residual"_a = nb::none(),
           "The whitened squared length of one residual or of all, before any loss.")
      .def(
          "nonzeros", [](Object& self) { return self.briefly([](Inner& inner) { return inner.nonzeros(); }); },
          "Stored entries of R.");
}

}  // namespace rise::python
