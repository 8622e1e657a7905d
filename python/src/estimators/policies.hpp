#pragma once

// Schmidt-type updates that are written in Python.

#include <optional>

#include "owner.hpp"
#include "rise/estimators/update_policy.hpp"

namespace rise::python {

/// A step lasts as long as the policy's call, but Python may keep its object for longer.
template <typename Step>
struct StepView {
  const Step& get() const {
    if (step == nullptr) throw Error("a step lasts only as long as the call of its policy; keep its matrices instead");
    return *step;
  }

  const Step* step = nullptr;
};

using JPolicy = std::optional<nb::typed<nb::callable, nb::object(StepView<SchmidtStep<double>>)>>;
using GainPolicy = std::optional<nb::typed<nb::callable, nb::object(StepView<GainStep<double>>)>>;

/// RISE if neither is given. `owner` keeps the function.
UpdatePolicy<double> make_policy(Owner& owner, const JPolicy& j_policy, const GainPolicy& gain_policy);

}  // namespace rise::python
