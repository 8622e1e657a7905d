// The factor, its orders, and the linear estimators. Measurements are taken by value, as another thread may change
// them.

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "policies.hpp"
#include "rise/estimators/kalman_filter.hpp"
#include "rise/estimators/known_map_estimator.hpp"
#include "rise/estimators/optimal_estimator.hpp"
#include "rise/estimators/rise_estimator.hpp"
#include "sparse.hpp"

// NOLINTBEGIN(performance-unnecessary-value-param)
namespace rise::python {
namespace {

struct FactorObject : Owner {
  explicit FactorObject(Factor<double> factor = {}) : value(std::make_unique<Factor<double>>(std::move(factor))) {}
  const Factor<double>& factor() const { return *value; }

  std::unique_ptr<Factor<double>> value;
};

struct DroppedRows : Owner {
  RowStore<double> rows;
};

struct EstimatorObject : Owner {
  const Factor<double>& factor() const { return value->factor(); }

  std::shared_ptr<Estimator<double>> value;
  std::function<UpdateSummary(const Measurement<double>&, const Partition&)> update;
};

Factor<double> copy_of(const FactorObject* start) {
  return start == nullptr ? Factor<double>() : start->with_gil([start] { return start->factor(); });
}

template <typename Kind>
struct EstimatorOfKind : EstimatorObject {
  explicit EstimatorOfKind(const FactorObject* start) { adopt(std::make_shared<Kind>(copy_of(start))); }

  EstimatorOfKind(const JPolicy& j_policy, const GainPolicy& gain_policy, const FactorObject* start) {
    if (!j_policy && !gain_policy) throw InputError("a SchmidtEstimator needs a j_policy or a gain_policy");
    adopt(std::make_shared<Kind>(make_policy(*this, j_policy, gain_policy), copy_of(start)));
  }

  Kind& get() { return static_cast<Kind&>(*value); }

  void adopt(std::shared_ptr<Kind> made) {
    value = std::move(made);
    update = [this](const Measurement<double>& z, const Partition& partition) { return get().update(z, partition); };
  }
};

struct FilterObject : Owner {
  std::unique_ptr<SchmidtKalmanFilter<double>> value = std::make_unique<SchmidtKalmanFilter<double>>();
};

struct OptimalFilterObject : FilterObject {
  OptimalFilterObject() { value = std::make_unique<KalmanFilter<double>>(); }
};

nb::arg_v whole_state() { return "partition"_a.sig("Partition.all()") = Partition::all(); }

/// What factors, estimators and filters all have.
template <typename Object>
nb::class_<Object> bind_states(nb::module_& module, const char* name, const char* description) {
  return nb::class_<Object>(module, name, description)
      .def(
          "append", [](Object& self, Key key, int size) { self.with_gil([&] { self.value->append(key, size); }); },
          "key"_a, "dimension"_a, "Adds an unconstrained state at the bottom.")
      .def(
          "prepend", [](Object& self, Key key, int size) { self.with_gil([&] { self.value->prepend(key, size); }); },
          "key"_a, "dimension"_a, "Adds an unconstrained state at the top.")
      .def(
          "reorder",
          [](Object& self, const Keys& first) { return self.without_gil([&] { return self.value->reorder(first); }); },
          "first"_a, "Puts these states first, in this order, and keeps the distribution.")
      .def(
          "marginalize",
          [](Object& self, const Keys& keys) {
            return self.without_gil([&] { return self.value->marginalize(keys); });
          },
          "keys"_a, "Removes states and keeps the distribution of the others.")
      .def(
          "delta", [](const Object& self, Key key) { return self.with_gil([&] { return self.value->delta(key); }); },
          "key"_a, "The sum of all corrections since the state was added. Add it to your nominal value.")
      .def(
          "covariance",
          [](const Object& self, const Keys& keys) {
            return self.without_gil([&] { return self.value->covariance(keys); });
          },
          "keys"_a, "The joint marginal covariance, in the order asked for.");
}

/// And what those in square-root form have.
template <typename Object>
nb::class_<Object> bind_square_root(nb::module_& module, const char* name, const char* description) {
  return bind_states<Object>(module, name, description)
      .def(
          "squared_mahalanobis",
          [](const Object& self, Measurement<double> z) {
            return self.without_gil([&] { return self.value->squared_mahalanobis(z); });
          },
          "z"_a, "`r^T (H P H^T + I)^-1 r`, to hold against chi_square_quantile().")
      .def("__contains__",
           [](const Object& self, Key key) { return self.with_gil([&] { return self.factor().contains(key); }); })
      .def(
          "keys", [](const Object& self) { return self.with_gil([&] { return self.factor().keys(); }); },
          "The states, from the top of R down.")
      .def(
          "dimension",
          [](const Object& self, Key key) { return self.with_gil([&] { return self.factor().dimension(key); }); },
          "key"_a)
      .def(
          "nonzeros", [](const Object& self) { return self.with_gil([&] { return self.factor().nonzeros(); }); },
          "Stored entries of R. A block that is not all zero counts whole.")
      .def(
          "matrix",
          [](const Object& self) { return to_scipy(self.without_gil([&] { return self.factor().matrix(); })); },
          nb::sig("def matrix(self) -> scipy.sparse.csc_array"), "R, with rows and columns in the order of keys().")
      .def(
          "chronological_order",
          [](const Object& self) { return self.with_gil([&] { return chronological_order(self.factor()); }); },
          "The states in the order in which they were added.")
      .def(
          "to_permutation",
          [](const Object& self, const Keys& first) {
            const Eigen::VectorXi places =
                self.with_gil([&] { return to_permutation(self.factor(), first); }).indices();
            return integer_array(std::vector<int>(places.data(), places.data() + places.size()));
          },
          "first"_a, "Where `reorder(first)` would put each scalar: `x_after[places] = x_before`.")
      .def(
          "to_order",
          [](const Object& self, const std::vector<int>& places) {
            Permutation permutation(static_cast<Eigen::Index>(places.size()));
            std::copy(places.begin(), places.end(), permutation.indices().data());
            return self.with_gil([&] { return to_order(self.factor(), permutation); });
          },
          "places"_a, nb::sig("def to_order(self, places: numpy.typing.ArrayLike) -> list[int]"),
          "The order, for reorder(), in which each block or scalar has its given place.");
}

template <typename Update>
UpdateSummary with_dropped_rows(const Owner& owner, DroppedRows* dropped, const Update& update) {
  std::optional<Owner::Turn> turn;
  if (dropped != nullptr) turn.emplace(*dropped);
  return owner.without_gil([&] { return update(dropped == nullptr ? nullptr : &dropped->rows); });
}

void bind_factor(nb::module_& module) {
  nb::class_<DroppedRows>(module, "DroppedRows", "Collects the rows `[H2 | e]` that RISE drops.")
      .def(nb::init<>())
      .def("__len__", [](const DroppedRows& self) { return self.with_gil([&] { return self.rows.size(); }); });

  bind_square_root<FactorObject>(
      module, "Factor", "A Gaussian as the cost `|R (x - x_hat)|^2`, with R block-sparse and upper triangular.")
      .def(nb::init<>())
      .def(
          "eliminate",
          [](FactorObject& self, Measurement<double> z, const Partition& partition, DroppedRows* dropped) {
            return with_dropped_rows(self, dropped,
                                     [&](RowStore<double>* rows) { return self.value->eliminate(z, partition, rows); });
          },
          "z"_a, whole_state(), "dropped"_a = nb::none(), "RISE's update, and with x1 = x the optimal one.")
      .def(
          "refactor",
          [](FactorObject& self, Measurement<double> z, const Keys& last) {
            return self.without_gil([&] { return self.value->refactor(z, last); });
          },
          "z"_a, "last"_a = nb::tuple(),
          "The optimal update by sparse QR, in a fill-reducing order that ends with `last`.");
}

void bind_estimator_base(nb::module_& module) {
  using Object = EstimatorObject;
  bind_square_root<Object>(module, "Estimator", "What all square-root inverse estimators share.")
      .def(
          "update",
          [](Object& self, Measurement<double> z, const Partition& partition) {
            return self.without_gil([&] { return self.update(z, partition); });
          },
          "z"_a, whole_state(), "Corrects x1. If it raises, nothing has changed.")
      .def(
          "propagate",
          [](Object& self, const Keys& keys, const Eigen::MatrixXd& F, const Eigen::MatrixXd& Q) {
            return self.without_gil([&] { return self.value->propagate(keys, F, Q); });
          },
          "keys"_a, "F"_a, "Q"_a, "The error of these states becomes `F e + w`, and their corrections start from zero.")
      .def(
          "clone",
          [](Object& self, Key source, Key key, const std::optional<Eigen::MatrixXd>& C) {
            self.with_gil([&] { C ? self.value->clone(source, key, *C) : self.value->clone(source, key); });
          },
          "source"_a, "key"_a, "C"_a = nb::none(), "Adds a state whose error is exactly C times that of `source`.")
      .def(
          "select",
          [](Object& self, const Keys& keys) { return self.without_gil([&] { return self.value->select(keys); }); },
          "keys"_a, "Moves these states to the top, and returns the partition that makes them x1.")
      .def(
          "select_recent",
          [](Object& self, std::size_t count) {
            return self.without_gil([&] { return self.value->select_recent(count); });
          },
          "count"_a, "select() for the states that were added last.")
      .def(
          "factor", [](const Object& self) { return new FactorObject(self.with_gil([&] { return self.factor(); })); },
          nb::rv_policy::take_ownership, "A copy of the factor, from which another estimator can start.");
}

template <typename Kind>
nb::class_<EstimatorOfKind<Kind>, EstimatorObject> bind_kind(nb::module_& module, const char* name, const char* text) {
  return nb::class_<EstimatorOfKind<Kind>, EstimatorObject>(module, name, text)
      .def(nb::init<const FactorObject*>(), "factor"_a = nb::none());
}

void bind_kinds(nb::module_& module) {
  using Optimal = EstimatorOfKind<OptimalEstimator<double>>;
  bind_kind<OptimalEstimator<double>>(module, "OptimalEstimator", "Least squares: every update corrects every state.")
      .def(
          "refactor",
          [](Optimal& self, Measurement<double> z, const Keys& last) {
            return self.without_gil([&] { return self.get().refactor(z, last); });
          },
          "z"_a, "last"_a = nb::tuple(),
          "The same update by sparse QR, in a fill-reducing order that ends with `last`.");

  using Rise = EstimatorOfKind<RiseEstimator<double>>;
  bind_kind<RiseEstimator<double>>(module, "RiseEstimator", "RISE: corrects x1 at a cost that does not depend on x2.")
      .def(
          "update",
          [](Rise& self, Measurement<double> z, const Partition& partition, DroppedRows* dropped) {
            return with_dropped_rows(self, dropped, [&](RowStore<double>* rows) {
              return rows == nullptr ? self.get().update(z, partition) : self.get().update(z, partition, *rows);
            });
          },
          "z"_a, whole_state(), "dropped"_a = nb::none(), "Corrects x1, and adds the rows that it drops to `dropped`.")
      .def(
          "recover",
          [](Rise& self, DroppedRows& dropped, const Keys& last) {
            return with_dropped_rows(self, &dropped,
                                     [&](RowStore<double>* rows) { return self.get().recover(*rows, last); });
          },
          "dropped"_a, "last"_a = nb::tuple(), "Folds dropped rows back in. With all of them, the result is optimal.");

  bind_kind<InverseSchmidtEstimator<double>>(module, "InverseSchmidtEstimator",
                                             "ISE: the Schmidt-Kalman filter in square-root inverse form.");
  bind_kind<KnownMapEstimator<double>>(module, "KnownMapEstimator", "A baseline that takes x2 as known. Inconsistent.");

  using Schmidt = EstimatorOfKind<SchmidtEstimator<double>>;
  nb::class_<Schmidt, EstimatorObject>(module, "SchmidtEstimator",
                                       "A Schmidt-type update of your own: a function that returns the J of the "
                                       "square-root form, or one that returns the Kalman gain of x1.",
                                       Owner::collector_slots<Schmidt>())
      .def(nb::init<const JPolicy&, const GainPolicy&, const FactorObject*>(), "j_policy"_a = nb::none(), nb::kw_only(),
           "gain_policy"_a = nb::none(), "factor"_a = nb::none());

  bind_states<FilterObject>(module, "SchmidtKalmanFilter", "ISE in dense covariance form, as an independent check.")
      .def(nb::init<>())
      .def(
          "update",
          [](FilterObject& self, Measurement<double> z, const Partition& partition) {
            return self.without_gil([&] { return self.value->update(z, partition); });
          },
          "z"_a, whole_state());
  nb::class_<OptimalFilterObject, FilterObject>(module, "KalmanFilter", "The optimal estimator in that form.")
      .def(nb::init<>());
}

}  // namespace

void bind_estimators(nb::module_& module) {
  bind_factor(module);
  bind_estimator_base(module);
  bind_kinds(module);
}

}  // namespace rise::python
// NOLINTEND(performance-unnecessary-value-param)
