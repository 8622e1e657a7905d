#include "policies.hpp"

#include <functional>
#include <type_traits>
#include <utility>
#include <vector>

namespace rise::python {
namespace {

using ShareOf = nb::typed<nb::callable, nb::object(Key)>;

template <typename Step>
Eigen::MatrixXd call_policy(const nb::object& function, const Step& step) {
  struct Expiry {
    ~Expiry() { nb::inst_ptr<StepView<Step>>(view)->step = nullptr; }
    nb::object view;
  };
  const InPython in_python;
  const Expiry expiry{nb::cast(StepView<Step>{&step})};
  const nb::object gain = function(expiry.view);
  if (gain.is_none() && std::is_same_v<Step, GainStep<double>>) return {};
  return returned_array<Eigen::MatrixXd>(gain, "the result of the policy");
}

std::vector<std::pair<Key, int>> keys_and_dimensions(const std::vector<BlockColumn>& states) {
  std::vector<std::pair<Key, int>> pairs;
  pairs.reserve(states.size());
  for (const BlockColumn& state : states) pairs.emplace_back(state.key, state.dimension);
  return pairs;
}

/// A single share stands for all of a state's axes.
std::function<Eigen::VectorXd(Key)> shares_by_axis(const ShareOf& share_of, const std::vector<BlockColumn>& states) {
  return [&share_of, &states](Key key) -> Eigen::VectorXd {
    Eigen::VectorXd shares = returned_array<Eigen::VectorXd>(share_of(key), "a share");
    for (const BlockColumn& state : states) {
      if (state.key == key && shares.size() == 1) return Eigen::VectorXd::Constant(state.dimension, shares(0));
    }
    return shares;
  };
}

template <typename Step, typename Result>
auto through_view(Result (Step::*member)() const) {
  return [member](const StepView<Step>& view) -> std::decay_t<Result> { return (view.get().*member)(); };
}

template <typename Step>
nb::class_<StepView<Step>> bind_step(nb::module_& module, const char* name, const char* description) {
  using View = StepView<Step>;
  return nb::class_<View>(module, name, description)
      .def_prop_ro(
          "x1", [](const View& view) { return keys_and_dimensions(view.get().x1()); },
          "The key and the dimension of each state of x1, from the top down.")
      .def_prop_ro(
          "x2", [](const View& view) { return keys_and_dimensions(view.get().x2()); },
          "The same for the states of x2 that these rows touch: the columns of H2.")
      .def_prop_ro("H2", through_view(&Step::H2))
      .def_prop_ro("measurement", through_view(&Step::measurement), "As it was given.")
      .def("zero_gain", through_view(&Step::zero_gain), "Zeros, of the shape that the policy returns.")
      .def("exact_gain", through_view(&Step::exact_gain), "That of the Schmidt-Kalman filter, by solves through R22.");
}

}  // namespace

UpdatePolicy<double> make_policy(Owner& owner, const JPolicy& j_policy, const GainPolicy& gain_policy) {
  if (j_policy && gain_policy) throw InputError("an update has one policy; give j_policy or gain_policy");
  if (!j_policy && !gain_policy) return {};
  const nb::object* function = j_policy ? owner.keep(*j_policy) : owner.keep(*gain_policy);
  const auto call = [function](const auto& step) { return call_policy(*function, step); };
  return j_policy ? UpdatePolicy<double>::from_j(call) : UpdatePolicy<double>::from_gain(call);
}

void bind_policies(nb::module_& module) {
  using JStep = SchmidtStep<double>;
  bind_step<JStep>(module, "SchmidtStep",
                   "What a `j_policy` sees: the rows `[R11 R12 | r1]` and `[0 H2 | e]` that the QR has left.")
      .def_prop_ro("R11", through_view(&JStep::R11))
      .def_prop_ro("R12", through_view(&JStep::R12))
      .def_prop_ro("e", through_view(&JStep::e), "A J that depends on it makes the covariance inexact.")
      .def(
          "x2_offset",
          [](const StepView<JStep>& view, Key key) {
            const Eigen::Index offset = view.get().x2_offset(key);
            return offset < 0 ? std::nullopt : std::optional(offset);
          },
          "key"_a, "A state's first column in R12 and H2, or None if they have none.")
      .def(
          "x2_covariance_times",
          [](const StepView<JStep>& view, const Eigen::MatrixXd& M) { return view.get().x2_covariance_times(M); },
          "M"_a, "`P22 M`, by two solves through R22 for each column.")
      .def(
          "blended_gain",
          [](const StepView<JStep>& view, const ShareOf& share_of) {
            return view.get().blended_gain(shares_by_axis(share_of, view.get().x1()));
          },
          "share_of"_a, "The J that takes each state from RISE's correction to the exact one by `share_of(key)`.");

  using KStep = GainStep<double>;
  bind_step<KStep>(module, "GainStep",
                   "What a `gain_policy` sees: the prior, and the measurement `r = H1 e1 + H2 e2 + n`.")
      .def_prop_ro("H1", through_view(&KStep::H1))
      .def_prop_ro("r", through_view(&KStep::r), "A gain that depends on it makes the covariance inexact.")
      .def("prior_covariance", through_view(&KStep::prior_covariance), "Of x1 and then x2, jointly.")
      .def("rise_gain", through_view(&KStep::rise_gain), "To get RISE at RISE's cost, return None instead.")
      .def(
          "partial_gain",
          [](const StepView<KStep>& view, const ShareOf& share_of) {
            return view.get().partial_gain(shares_by_axis(share_of, view.get().x1()));
          },
          "share_of"_a, "The exact gain with each state's rows times `share_of(key)`: a number, or one for each axis.");
}

}  // namespace rise::python
