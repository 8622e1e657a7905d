#pragma once

// Gives the same calls, on a seeded linear problem, to a scheme and to its dense model.

#include <Eigen/Core>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <random>
#include <type_traits>
#include <vector>

#include "rise/slam/two_mode_scheme.hpp"
#include "slam/information_model.hpp"

namespace rise::test {

// An unoptimized build is tens of times slower, so it runs fewer variants of each test.
#ifdef __OPTIMIZE__
inline constexpr bool kAllVariants = true;
#else
inline constexpr bool kAllVariants = false;
#endif

template <typename Scalar>
inline constexpr double kSchemeTolerance = std::is_same_v<Scalar, float> ? 2e-4 : 1e-9;

/// The largest difference, relative to the largest expected entry or to one. NaN if there is any.
template <typename Dense>
double difference(const Dense& found, const Dense& expected) {
  if (found.size() != expected.size()) return std::numeric_limits<double>::infinity();
  double largest = 0;
  double scale = 1;
  const double* other = expected.data();
  for (const double *value = found.data(), *end = value + found.size(); value != end; ++value, ++other) {
    const double error = std::abs(*value - *other);
    if (std::isnan(error)) return error;
    largest = std::max(largest, error);
    scale = std::max(scale, std::abs(*other));
  }
  return largest / scale;
}

inline double difference(const Gaussian& found, const Gaussian& expected) {
  return difference(found.mean, expected.mean) + difference(found.covariance, expected.covariance);
}

template <typename Scalar>
void store_rows(const LinearRows& rows, RowStore<Scalar>& store) {
  const typename RowStore<Scalar>::Blank blank =
      store.add(rows.columns.size(), static_cast<int>(rows.H.rows()), static_cast<int>(rows.H.cols()));
  std::copy(rows.columns.begin(), rows.columns.end(), blank.columns);
  Scalar* value = blank.values;
  for (Eigen::Index row = 0; row < rows.H.rows(); ++row) {
    for (Eigen::Index column = 0; column < rows.H.cols(); ++column) *value++ = static_cast<Scalar>(rows.H(row, column));
    blank.rhs[row] = rows.z(row);
  }
}

template <typename Scalar>
class Driver {
 public:
  using Call = std::function<void()>;

  Driver(const SchemeOptions& options, bool with_model, unsigned seed = 1)
      : scheme(options), policy_(options.backend), random_(seed) {
    if (with_model) model.emplace();
  }

  /// Starts in a map, given with the model of the run that made it.
  Driver(const Factor<Scalar>& map, const InformationModel& map_model) : scheme(map, {}), model(map_model), random_(2) {
    for (const Key key : map.keys()) dimensions[key] = map.dimension(key);
  }

  /// Uniform in -1 to 1, and exact in float.
  double draw() { return static_cast<double>(random_() % 2049) / 1024 - 1; }

  /// Rows that determine the first state given the others.
  LinearRows rows_on(const std::vector<Key>& keys) {
    LinearRows rows;
    int width = 0;
    for (const Key key : keys) {
      rows.columns.push_back({key, dimensions.at(key)});
      width += dimensions.at(key);
    }
    const int count = rows.columns.front().dimension;
    rows.H.resize(count, width);
    rows.z.resize(count);
    for (int row = 0; row < count; ++row) {
      for (int column = 0; column < width; ++column) rows.H(row, column) = draw() / 4;
      // A difference of the first two states, as in odometry, so that errors add up along a path.
      rows.H(row, row) += 2;
      if (keys.size() > 1 && row < rows.columns[1].dimension) rows.H(row, count + row) -= 2;
      rows.z(row) = measured_value ? measured_value() : 3 * draw();
    }
    return rows;
  }

  void add(Key key, int dimension, bool on_top = false) {
    around_call([&] { on_top ? scheme.add_on_top(key, dimension) : scheme.add(key, dimension); });
    dimensions[key] = dimension;
    if (model) model->add(key, dimension);
  }

  Measurement<Scalar> measurement(const std::vector<LinearRows>& groups) {
    Measurement<Scalar> z;
    for (const LinearRows& rows : groups) {
      Eigen::VectorXd residual = rows.z;
      Eigen::Index column = 0;
      for (const BlockColumn& state : rows.columns) {
        const double* delta = nullptr;
        around_call([&] { delta = scheme.delta(state.key).data(); });
        for (int axis = 0; axis < state.dimension; ++axis) residual -= rows.H.col(column++) * delta[axis];
      }
      z.add_rows(residual);
      column = 0;
      for (const BlockColumn& state : rows.columns) {
        z.add(state.key, rows.H.middleCols(column, state.dimension));
        column += state.dimension;
      }
    }
    return z;
  }

  void update(const std::vector<LinearRows>& groups) {
    const Measurement<Scalar> z = measurement(groups);
    around_call([&] { scheme.update(z); });
    if (model) model->update(groups, policy_ == BackendPolicy::kContinuous || split_is_waiting_);
  }

  void defer(const std::vector<LinearRows>& groups) {
    RowStore<Scalar> store;
    for (const LinearRows& rows : groups) {
      for (const BlockColumn& state : rows.columns) around_call([&] { scheme.last_delta(state.key); });
      store_rows(rows, store);
      if (model) model->defer(rows);
    }
    around_call([&] { scheme.defer(store); });
  }

  void retire(const std::vector<Key>& keys) {
    around_call([&] { scheme.retire(keys); });
    follow_departure(keys);
  }

  void marginalize(const std::vector<Key>& keys) {
    around_call([&] { scheme.marginalize(keys); });
    follow_departure(keys);
  }

  void begin_relocalization(const std::vector<Key>& recent) {
    around_call([&] { scheme.begin_relocalization(recent); });
    split_is_waiting_ = true;
    if (!model) return;
    for (const auto& entry : dimensions) {
      if (std::find(recent.begin(), recent.end(), entry.first) == recent.end()) model->move_to_x2(entry.first);
    }
  }

  void begin_exploration(const std::vector<Key>& first = {}) {
    around_call([&] { scheme.begin_exploration(first); });
  }

  bool run_backend(Nanoseconds now_ns) {
    bool started = false;
    around_call([&] { started = scheme.run_backend(now_ns); });
    if (started) split_is_waiting_ = false;
    if (started && model) model->start_run();
    return started;
  }

  bool take_feedback(Nanoseconds now_ns) {
    bool taken = false;
    around_call([&] { taken = scheme.take_feedback(now_ns); });
    if (taken && model) model->feed_back();
    return taken;
  }

  void finish() {
    if (scheme.backend_busy() && model) model->feed_back();
    scheme.finish();
    split_is_waiting_ = false;
    if (!model) return;
    model->start_run();
    model->feed_back();
  }

  /// Retires everything, so that no deferred row waits for its states, and finishes.
  void settle() {
    if (scheme.mode() == Mode::kExploration) begin_relocalization({});
    retire(scheme.window());
    finish();
  }

  std::vector<Key> keys() const {
    std::vector<Key> all;
    for (const auto& entry : dimensions) all.push_back(entry.first);
    return all;
  }

  /// The corrections that a scheme or a factor gives, by ascending key.
  template <typename Source>
  Eigen::VectorXd mean(const Source& source) const {
    std::vector<double> values;
    for (const auto& [key, dimension] : dimensions) {
      for (int axis = 0; axis < dimension; ++axis) values.push_back(source.delta(key)(axis));
    }
    return Eigen::Map<const Eigen::VectorXd>(values.data(), static_cast<Eigen::Index>(values.size()));
  }

  Gaussian gaussian() const { return {mean(scheme), scheme.covariance(keys())}; }

  Gaussian gaussian_of(const Factor<Scalar>& factor) const {
    return {mean(factor), factor.covariance(keys()).template cast<double>()};
  }

  TwoModeScheme<Scalar> scheme;
  std::optional<InformationModel> model;
  std::map<Key, int> dimensions;
  std::function<double()> measured_value;  ///< Random if not set.
  std::function<void(const Call&)> around_call = [](const Call& call) { call(); };

 private:
  void follow_departure(const std::vector<Key>& keys) {
    for (const Key key : keys) {
      if (!scheme.contains(key)) {
        dimensions.erase(key);
        if (model) model->marginalize(key);
      } else if (model && scheme.mode() == Mode::kRelocalization) {
        model->move_to_x2(key);
      }
    }
  }

  BackendPolicy policy_ = SchemeOptions().backend;
  std::mt19937 random_;
  bool split_is_waiting_ = false;
};

}  // namespace rise::test
