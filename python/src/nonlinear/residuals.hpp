#pragma once

// A residual as a function of values whose types are known only at run time.

#include <functional>
#include <string>
#include <vector>

#include "values.hpp"

namespace rise::python {

/// Returns the residual and, unless `jacobian` is null, sets its Jacobian by the errors of all values, side by side.
using Evaluator = std::function<Eigen::VectorXd(const Values& values, Eigen::MatrixXd* jacobian)>;

/// One of the library's residuals, in a form for each set of types that it takes.
struct ReadyResidual {
  struct Form {
    std::function<bool(const Values&)> takes;
    Evaluator evaluate;
  };

  /// @throws InputError if there is none.
  const Evaluator& form_for(const Values& values) const;

  std::string usage;
  std::vector<Form> forms;
};

/// A Python function, differentiated by central differences unless `jacobians` is one too. Call it with the GIL.
Evaluator python_evaluator(const nb::object* function, const nb::object* jacobians);

}  // namespace rise::python
