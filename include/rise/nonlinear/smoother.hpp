#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <limits>
#include <memory>
#include <utility>
#include <vector>

#include "rise/nonlinear/detail/direct_engine.hpp"
#include "rise/nonlinear/detail/graph.hpp"
#include "rise/nonlinear/detail/two_mode_engine.hpp"
#include "rise/nonlinear/noise.hpp"
#include "rise/nonlinear/smoother_options.hpp"
#include "rise/nonlinear/variable.hpp"

namespace rise {
namespace detail {

/// For variables and residuals whose types are known only at run time, as in Python.
struct SmootherAccess {
  template <typename AnySmoother>
  static Graph& graph(AnySmoother& smoother) {
    return smoother.graph_;
  }
  template <typename AnySmoother>
  static const LinearizationPoint& estimate(const AnySmoother& smoother, Key key) {
    return smoother.refreshed(smoother.graph_.index_of(key));
  }
};

}  // namespace detail

/// Incremental nonlinear least squares. You add variables and residuals and call step(); it keeps the estimates, the
/// linearization points, the window, the modes and the backend.
///
///     rise::Smoother<double> smoother;
///     const rise::Variable<rise::Pose2> pose = smoother.add(1, smoother.estimate(previous) * odometry);
///     smoother.add_residual(rise::residuals::between(odometry), odometry_noise, previous, pose);
///     smoother.add_residual([z](const auto& x, const auto& point) { return (x.inverse() * point - z).eval(); },
///                           rise::Noise::sigma(0.6).with(rise::Loss::huber(2)), pose, tree);
///     smoother.step();
///
/// Scalar is that of the factor; values are always in double. All calls come from one thread at a time, const ones too.
template <typename Scalar = double>
class Smoother {
 public:
  using Options = SmootherOptions<Scalar>;

  explicit Smoother(Options options = {})
      : options_(std::move(options)),
        graph_(options_.window_steps),
        schedule_(options_.estimator == SmootherEstimator::kInverseSchmidt ? std::numeric_limits<double>::infinity()
                                                                           : options_.relinearize_growth) {
    options_.validate();
    if (options_.estimator == SmootherEstimator::kRise) {
      engine_ = std::make_unique<detail::TwoModeEngine<Scalar>>(graph_, schedule_, options_);
    } else {
      engine_ = std::make_unique<detail::DirectEngine<Scalar>>(graph_, schedule_,
                                                               options_.estimator == SmootherEstimator::kOptimal);
    }
  }

  ~Smoother() = default;
  Smoother(const Smoother&) = delete;
  Smoother& operator=(const Smoother&) = delete;

  /// Adds a variable of any type that has a Manifold. The residuals of the next step must determine it.
  template <typename T>
  Variable<T> add(Key key, const T& guess, Lifetime lifetime = Lifetime::kTransient) {
    if (!detail::TangentOf<T>(Manifold<T>::minus(guess, guess)).allFinite()) {
      throw InputError("the first guess of " + detail::describe(key) + " holds NaN or infinity");
    }
    graph_.add(std::make_unique<detail::TypedPoint<T>>(key, guess), lifetime);
    return Variable<T>(key);
  }

  /// Adds the cost `loss(|function(values...)|^2)`, whitened by the noise. The function returns a number or a vector of
  /// fixed size, and its form decides where its Jacobians come from:
  ///
  /// - `(const auto& a, const auto& b)`: exactly, by Dual numbers;
  /// - `(const A& a, const B& b)`: by central differences;
  /// - `(const A& a, const B& b, Matrix<double, rows, dim_a>* by_a, Matrix<double, rows, dim_b>* by_b)`: from you, by
  ///   the errors of Manifold::plus(). The pointers are all null or all set. check_residual() tests them.
  ///
  /// The backend's thread calls it too, so it must own its data or share only what no one changes.
  template <typename Function, typename... T>
  ResidualId add_residual(Function function, const Noise& noise, Variable<T>... variables) {
    static_assert(sizeof...(T) > 0, "a residual needs a variable");
    using Residual = detail::TypedResidual<Function, T...>;
    const ResidualId id = graph_.next_id();
    graph_.add(std::make_shared<const Residual>(id, std::move(function), noise,
                                                typename Residual::Indices{index_of(variables)...}));
    return id;
  }

  /// Takes a residual back. If a step has used it, its effect ends with the next relinearization, which is then due. A
  /// variable that has lost its last residual by the next step goes too, and its key stays taken.
  void remove_residual(ResidualId id) {
    graph_.remove(id);
    if (static_cast<std::size_t>(id) < graph_.first_pending_residual()) schedule_.insist();
  }

  /// Takes back all that was added since the last step.
  void discard_pending() { graph_.discard_pending(); }

  /// Updates with all that was added since the last step. Returns whether a relinearization has landed.
  /// @throws UnconstrainedError naming a variable, or ResidualError. If what was added is at fault, it is still pending
  /// and nothing has changed: add what is missing, remove the residual or discard it all, and call again. The same
  /// errors may come from a relinearization. Then the update has been made, and the estimate goes on without that run.
  bool step() {
    update();
    return engine_->end_step();
  }

  /// Takes a step and then relinearizes until it converges, on the caller's thread. You may go on afterwards.
  void finish() {
    update();
    engine_->finish();
  }

  /// Asks for a relinearization as soon as the budget of `relinearize_growth` allows.
  void hasten_relinearization() { schedule_.hasten(); }

  bool contains(Key key) const { return graph_.contains(key); }

  /// The first guess, until a step has taken the variable.
  template <typename T>
  T estimate(Variable<T> variable) const {
    return static_cast<const detail::TypedPoint<T>&>(refreshed(index_of(variable))).value();
  }

  /// The joint covariance of the errors that Manifold::plus() defines, in the order asked for.
  Eigen::MatrixXd covariance(Span<Key> keys) const {
    Eigen::Index size = 0;
    for (const Key key : keys) {
      if (graph_.index_of(key) >= graph_.first_pending_variable()) {
        throw UnconstrainedError(detail::describe(key) + " has no covariance yet; call step() first");
      }
      size += graph_.points()[graph_.index_of(key)]->state().dimension;
    }
    Eigen::MatrixXd to_errors = Eigen::MatrixXd::Zero(size, size);
    size = 0;
    for (const Key key : keys) {
      const detail::LinearizationPoint& point = refreshed(graph_.index_of(key));
      const int dimension = point.state().dimension;
      to_errors.block(size, size, dimension, dimension) =
          Eigen::Map<const Eigen::MatrixXd>(point.correction_jacobian(), dimension, dimension);
      size += dimension;
    }
    return detail::multiply(detail::multiply(to_errors, engine_->covariance(keys)), to_errors.transpose());
  }

  /// A residual's whitened squared length at the estimate, before its loss. A large one marks an outlier.
  double chi_square(ResidualId id) const {
    const detail::Residual& residual = graph_.residual(id);
    for (const std::size_t variable : residual.variables()) refreshed(variable);
    return residual.squared_error(graph_.points(), scratch_);
  }

  /// The sum of that over all residuals.
  double chi_square() const {
    double sum = 0;
    for (std::size_t index = 0; index < graph_.residuals().size(); ++index) {
      if (graph_.residuals()[index]) sum += chi_square(ResidualId{index});
    }
    return sum;
  }

  /// Stored entries of R.
  std::size_t nonzeros() const { return engine_->nonzeros(); }

  /// How much of the information is rounding. Ask it before you trust a covariance in float.
  RoundingCheck check_rounding() const { return engine_->check_rounding(); }

 private:
  friend struct detail::SmootherAccess;

  template <typename T>
  std::size_t index_of(Variable<T> variable) const {
    const std::size_t index = graph_.index_of(variable.key);
    if (dynamic_cast<const detail::TypedPoint<T>*>(graph_.points()[index].get()) == nullptr) {
      throw InputError(detail::describe(variable.key) + " was added with another type");
    }
    return index;
  }

  const detail::LinearizationPoint& refreshed(std::size_t index) const {
    detail::LinearizationPoint& point = *graph_.points()[index];
    if (index < graph_.first_pending_variable()) point.move_to(engine_->delta(point.state().key));
    return point;
  }

  void update() {
    const double cost = graph_.linearize_pending([this](std::size_t index) { refreshed(index); }, step_);
    const std::size_t count = step_.rows.size();
    double rows = 0;
    for (const RowGroup<Scalar>& group : step_.rows) rows += group.rows;
    if (count > 0) engine_->update(step_);
    graph_.commit();
    schedule_.note_residuals(count);
    // Far more than noise explains: the estimate has moved far from where earlier rows were linearized, or should.
    if (cost > 25 + 3 * rows) schedule_.hasten();
  }

  Options options_;
  detail::Graph graph_;
  detail::Schedule schedule_;
  detail::Step<Scalar> step_;
  mutable std::vector<double> scratch_;
  std::unique_ptr<detail::SmootherEngine<Scalar>> engine_;
};

}  // namespace rise
