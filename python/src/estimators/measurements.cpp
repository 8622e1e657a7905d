// Measurements and partitions, and what an update returns.

#include <cstddef>
#include <map>
#include <new>
#include <utility>

#include "bindings.hpp"
#include "rise/estimators/chi_square.hpp"
#include "rise/factor/measurement_tools.hpp"
#include "rise/factor/orders.hpp"

namespace rise::python {
namespace {

using Rows = Measurement<double>;
using Jacobians = std::map<Key, Eigen::MatrixXd>;

Rows group_of(const Eigen::VectorXd& residual, const Jacobians& jacobians) {
  Rows z(residual);
  for (const auto& [key, jacobian] : jacobians) z.add(key, jacobian);
  return z;
}

std::vector<std::pair<Eigen::VectorXd, Jacobians>> groups_of(const Rows& z) {
  std::vector<std::pair<Eigen::VectorXd, Jacobians>> groups(z.group_count());
  for (std::size_t group = 0; group < groups.size(); ++group) {
    groups[group].first = z.residual(group);
    for (const Rows::Term& term : z.terms(group)) groups[group].second[term.key] = z.jacobian(group, term);
  }
  return groups;
}

void bind_measurement(nb::module_& module) {
  nb::class_<Rows>(module, "Measurement",
                   "The whitened cost `|H (x - x_hat) - r|^2`: groups of rows, each with Jacobians on a few states.")
      .def(nb::init<>())
      .def(
          "__init__",
          [](Rows* self, const Eigen::VectorXd& residual, const Jacobians& jacobians) {
            new (self) Rows(group_of(residual, jacobians));
          },
          "residual"_a, "jacobians"_a, "One group of rows, with its Jacobian by each key.")
      .def(
          "add_rows",
          [](Rows& self, const Eigen::VectorXd& residual, const Jacobians& jacobians) {
            self.append(group_of(residual, jacobians));
          },
          "residual"_a, "jacobians"_a, "Adds a group. One update with many costs much less than an update for each.")
      .def(
          "append", [](Rows& self, const Rows& other) { self.append(other); }, "other"_a, "Adds all groups of another.")
      .def_prop_ro("rows", &Rows::rows)
      .def("groups", &groups_of, "The residual and the Jacobians of each group.")
      .def(
          "with_sigmas",
          [](const Rows& self, const Eigen::VectorXd& sigmas) {
            return sigmas.size() == 1 ? with_sigma(self, sigmas(0)) : with_sigmas(self, sigmas);
          },
          "sigmas"_a, "Whitened for independent noise: one standard deviation, or one for each row.")
      .def(
          "with_covariance",
          [](const Rows& self, const Eigen::MatrixXd& matrix) { return with_covariance(self, matrix); }, "covariance"_a,
          "Whitened for noise of this covariance, as one group.")
      .def("project_out", &project_out<double>, "key"_a,
           "Projected onto the left null space of one state's Jacobian, as the MSCKF does with a point.")
      .def_static(
          "prior",
          [](Key key, const Eigen::VectorXd& mean, const Eigen::MatrixXd& matrix) { return prior(key, mean, matrix); },
          "key"_a, "mean"_a, "covariance"_a, "A Gaussian prior. `mean` is the prior's mean less the estimate.")
      .def(
          "fill_reducing_order", [](const Rows& self, const Keys& last) { return fill_reducing_order(self, last); },
          "last"_a = nb::tuple(), "A minimum-degree order of its states, which ends with `last`.");
}

}  // namespace

void bind_measurements(nb::module_& module) {
  bind_measurement(module);

  nb::class_<Partition>(module, "Partition", "Splits the state into x1, the leading blocks that are corrected, and x2.")
      .def_static("all", &Partition::all, "x1 = x.")
      .def_static("first", &Partition::first, "count"_a, "x1 is the first `count` blocks, or all if there are fewer.")
      .def_static("through", &Partition::through, "last"_a, "x1 runs from the top down to and including `last`.");

  nb::class_<UpdateSummary>(module, "UpdateSummary", "The work that a call did.")
      .def_ro("rows_touched", &UpdateSummary::rows_touched, "Scalar rows of R that were rewritten.")
      .def_ro("rows_dropped", &UpdateSummary::rows_dropped, "Rows on x2 alone that were left over.")
      .def_ro("flops", &UpdateSummary::flops, "Counted, so the same on every run.")
      .def_ro("fill_in", &UpdateSummary::fill_in, "Change in the factor's nonzeros.")
      .def("__repr__", [](const UpdateSummary& self) {
        return nb::str("UpdateSummary(rows_touched={}, rows_dropped={}, flops={}, fill_in={})")
            .format(self.rows_touched, self.rows_dropped, self.flops, self.fill_in);
      });

  module.def("chi_square_quantile", &chi_square_quantile, "probability"_a, "degrees_of_freedom"_a,
             "The value that a chi-square variable stays below with this probability: a gate, or a bound on a NEES.");
}

}  // namespace rise::python
