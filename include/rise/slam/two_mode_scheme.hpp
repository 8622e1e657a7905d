#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <exception>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/estimators/rise_estimator.hpp"
#include "rise/slam/detail/backend.hpp"
#include "rise/slam/detail/backend_thread.hpp"
#include "rise/slam/detail/deferred_rows.hpp"
#include "rise/slam/detail/past_states.hpp"
#include "rise/slam/detail/window.hpp"
#include "rise/slam/mode.hpp"
#include "rise/slam/scheme_options.hpp"
#include "rise/time.hpp"

namespace rise {
namespace detail {
struct SchemeAccess;
}  // namespace detail

/// The paper's RISE-SLAM without its sensors: one least-squares problem, shared by a constant-cost frontend on the
/// caller's thread and a backend on its own.
///
/// The frontend updates a *window* of states. You add states to it, and retire or marginalize them to keep it small.
///
/// - In **exploration** the order is chronological, and an update is optimal for all states added since the mode
///   began: retired ones follow by lazy back substitution. A measurement cannot touch those any more.
/// - In **relocalization** the order is reverse, and a measurement may touch any state. RISE corrects the window and
///   leaves the rest to the backend, whose feedback then corrects the window too.
///
/// A step looks like this:
///
///     scheme.take_feedback(now);
///     scheme.add(pose, 6);
///     scheme.update(odometry);
///     if (loop && scheme.mode() == rise::Mode::kExploration) scheme.begin_relocalization(recent_newest_first);
///     if (loop) scheme.update(*loop);
///     scheme.retire({oldest_pose});
///     scheme.run_backend(now);
///
/// All calls come from one thread at a time, const ones too. One that throws leaves the distribution as it was.
template <typename Scalar>
class TwoModeScheme {
 public:
  /// A view of a correction, valid until the next call that is not const. To keep one, use correction().
  using Delta = Eigen::Map<const Eigen::VectorXd>;

  /// Starts in exploration.
  explicit TwoModeScheme(const SchemeOptions& options = {}) : options_(options) {
    options.validate();
    past_.waiting().negligible_information = past_.running().negligible_information = options.negligible_information;
  }

  /// Starts in relocalization, with an empty window, in a map all of whose states are constrained.
  TwoModeScheme(Factor<Scalar> map, const SchemeOptions& options) : TwoModeScheme(options) {
    const Table& table = detail::Access::table(map);
    for (detail::Slot slot = table.top(); table.constrained_count() < table.block_count(); slot = table.below(slot)) {
      if (!table.is_constrained(slot)) detail::throw_unconstrained(table.key(slot));
    }
    if (table.top() != detail::kNoSlot) table.delta(table.top());
    past_.set_map(std::make_unique<const Factor<Scalar>>(std::move(map)));
    past_.close(false);
  }

  Mode mode() const { return past_.open().top_down() ? Mode::kExploration : Mode::kRelocalization; }
  bool contains(Key key) const { return in_window(key) || past_.dimension(key) > 0; }
  bool in_window(Key key) const { return window_.rows().contains(key); }

  /// Whether a measurement may touch the state in this mode.
  bool can_measure(Key key) const { return contains(key) && !is_in_current_map(key); }

  /// Adds a state as the newest of the window: at its bottom in exploration, at its top in relocalization.
  void add(Key key, int dimension) {
    add_at(key, dimension, mode() == Mode::kExploration ? Table::Place::kBottom : Table::Place::kTop);
  }

  /// Adds a state at the top in either mode. That suits a landmark: making it conditional on poses changes no row.
  void add_on_top(Key key, int dimension) { add_at(key, dimension, Table::Place::kTop); }

  /// Replaces RISE in all later updates. The backend gets the dropped rows only of those that the policy leaves to
  /// RISE, since any other has used their noise. A step's exact gain costs a pass over the map.
  void set_policy(UpdatePolicy<Scalar> policy) { window_.set_policy(std::move(policy)); }

  /// RISE's update, or the policy's, with the window as x1. Past states that `z` touches are solved for first, as by
  /// delta().
  UpdateSummary update(const Measurement<Scalar>& z) {
    const auto checked_delta = [this](Key key, int columns) {
      require_measurable(key, columns);
      return past_.delta(key, window_.table());
    };
    const bool keep_dropped = (options_.backend == BackendPolicy::kContinuous || split_is_waiting_) && keeps_dropped_ &&
                              past_.waiting().has_room();
    const UpdateSummary summary = window_.update(z, checked_delta, keep_dropped ? &past_.waiting().dropped : nullptr);
    if (keeps_dropped_) past_.waiting().dropped_rows += summary.rows_dropped;
    return summary;
  }

  /// Leaves rows to the backend alone, which runs on them once all their states have been retired. They change no
  /// estimate before its feedback, so a loop closure with a large error cannot bend the window. Relocalization only.
  void defer(const RowStore<Scalar>& rows) {
    require_mode(Mode::kRelocalization, "defer()");
    for (const RowGroup<Scalar>& group : rows) {
      for (const BlockColumn& column : group.columns) require_measurable(column.key, column.dimension);
      detail::require_well_formed(group);
    }
    deferred_.add(rows);
    for (const RowGroup<Scalar>& group : rows) {
      for (const BlockColumn& column : group.columns) {
        if (in_window(column.key)) window_.pin(column.key);
      }
    }
  }

  /// Takes states out of the window and keeps them in the map. It is cheapest for the oldest.
  UpdateSummary retire(Span<Key> keys) {
    window_.require_distinct(keys);
    if (keys.empty()) return {};
    const UpdateSummary summary = window_.retire(keys);
    reference_ = keys.back();
    return summary;
  }

  /// Removes states of the window for good. All are retired instead if a deferred row refers to one, or a row that was
  /// retired more than a window ago: rewriting such rows would fill them in without bound.
  UpdateSummary marginalize(Span<Key> keys) {
    window_.require_distinct(keys);
    return window_.can_marginalize(keys) ? window_.marginalize(keys) : retire(keys);
  }

  /// The transition of section V-A. `recent`, newest first, stays in the window; all else is retired, and a backend
  /// run is due. Its cost depends on how long those states have been in the window, and not on the map.
  UpdateSummary begin_relocalization(Span<Key> recent) {
    require_mode(Mode::kExploration, "begin_relocalization()");
    window_.require_distinct(recent);
    past_.prepare_to_close();
    const RoundingCheck rounding = window_.rows().check_rounding();
    const UpdateSummary summary = window_.split(recent);
    if (rounding.share > explored_rounding_.share) explored_rounding_ = rounding;
    past_.close(false);
    split_is_waiting_ = true;
    return summary;
  }

  /// The transition of section IV-B, equation 17. `first` goes to the top in this order; by default the window is
  /// reversed. The past states that the window refers to stay as its cross term for the whole exploration, so wait
  /// until they are few.
  UpdateSummary begin_exploration(Span<Key> first = {}) {
    require_mode(Mode::kRelocalization, "begin_exploration()");
    window_.require_distinct(first);
    past_.prepare_to_close();
    window_.rows().list(keys_);
    std::reverse(keys_.begin(), keys_.end());
    const UpdateSummary summary = window_.reorder(first.empty() ? Span<Key>(keys_) : first);
    past_.close(true);
    return summary;
  }

  /// Starts a backend run if none is under way and one is due: after a transition to relocalization, for deferred
  /// rows, or within the budget of the continuous policy. Returns whether it did.
  bool run_backend(Nanoseconds now_ns) {
    release_deferred();
    if (backend_busy() || !is_run_due(now_ns >= next_run_ns_)) return false;
    start(now_ns, nullptr);
    return true;
  }

  /// Starts a run that also relinearizes. The window must be empty, so that the backend has the whole problem, and the
  /// backend idle.
  void relinearize(Nanoseconds now_ns, std::shared_ptr<const NonlinearProblem<Scalar>> problem) {
    require_mode(Mode::kRelocalization, "relinearize()");
    if (backend_busy() || window_.table().block_count() > 0) {
      throw InputError("relinearize() needs an idle backend and an empty window; take the feedback and retire all");
    }
    if (!problem) throw InputError("relinearize() was given no problem");
    release_deferred();
    start(now_ns, std::move(problem));
  }

  /// Takes the backend's result if it is due, which corrects every state at once. Returns whether it did.
  /// An exception of the backend is thrown here, once; the frontend can go on without that run's information.
  bool take_feedback(Nanoseconds now_ns) {
    if (!backend_busy() || (options_.realtime && !backend_.has_finished())) return false;
    if (!options_.realtime) {
      if (now_ns <= run_start_ns_) return false;
      backend_.wait();
      if (to_seconds(now_ns - run_start_ns_) < duration_s(past_.running().work)) return false;
    }
    end_run();
    return true;
  }

  /// Waits until the backend has done all that its policy asks of it, and takes the result. Deferred rows on states
  /// that the frontend still updates go on waiting.
  void finish() {
    wait_for_feedback();
    release_deferred();
    if (is_run_due(true)) start(run_start_ns_, nullptr);
    wait_for_feedback();
  }

  /// Whether a run has started whose feedback has not been taken.
  bool backend_busy() const { return running_; }

  /// The sum of all corrections of a state. For one that was retired in the last exploration, and until the feedback
  /// that follows it, this costs a back substitution from there to the present.
  Delta delta(Key key) const {
    const detail::Slot slot = window_.table().find(key);
    if (slot != detail::kNoSlot) return {window_.table().delta(slot), window_.table().dimension(slot)};
    const int size = dimension(key);
    return {past_.delta(key, window_.table()), size};
  }

  /// delta() as a value, which stays valid whatever the scheme does next.
  Eigen::VectorXd correction(Key key) const { return delta(key); }

  /// The correction as last solved for, in O(1): exact in the window and in the backend's map.
  Delta last_delta(Key key) const {
    if (window_.table().find(key) != detail::kNoSlot) return delta(key);
    const int size = dimension(key);
    return {past_.last_delta(key), size};
  }

  /// The joint covariance of the errors of delta(). Except in the first exploration it costs a solve through the map.
  Eigen::MatrixXd covariance(Span<Key> keys) const {
    detail::CovarianceSolve solve = solve_for(keys);
    past_.feed(solve, window_.table(), std::all_of(keys.begin(), keys.end(), [this](Key k) { return in_window(k); }));
    return solve.covariance();
  }

  /// An estimate of covariance() whose cost does not grow with the map. The window's share is exact, and that of the
  /// states below it comes from 32 samples of their errors. A state retired in this exploration costs as for delta().
  Eigen::MatrixXd live_covariance(Span<Key> keys) const {
    detail::CovarianceSolve solve = solve_for(keys);
    past_.feed_live(solve, window_.table());
    return solve.covariance();
  }

  /// The squared Mahalanobis distance of one group of `z`, with past states taken as known: a gate at constant cost.
  double squared_distance(const Measurement<Scalar>& z, std::size_t group) const {
    for (const auto& term : z.terms(group)) detail::require_dimension(term.key, term.columns, dimension(term.key));
    return detail::squared_mahalanobis(window_.table(), z, group, gate_);
  }

  /// The worst of the checks of the window, of the whole factor, and of the explorations since the last relinearize().
  /// It costs as much as factor().
  RoundingCheck check_rounding() const {
    return std::max({window_.rows().check_rounding(), factor().check_rounding(), explored_rounding_},
                    [](const RoundingCheck& a, const RoundingCheck& b) { return a.share < b.share; });
  }

  /// The window's states, from the top of R down.
  std::vector<Key> window() const {
    std::vector<Key> keys;
    window_.rows().list(keys);
    return keys;
  }

  /// A copy of the whole factor.
  Factor<Scalar> factor() const { return past_.factor(window_.table()); }

  std::size_t nonzeros() const { return window_.table().nonzeros() + past_.nonzeros(); }

  /// The counted work of the frontend so far: updates, transitions, gates, feedback and back substitution.
  double frontend_flops() const { return window_.rows().flops() + past_.solve_flops() + gate_.flops(); }

 private:
  friend struct detail::SchemeAccess;
  using Table = detail::BlockTable<Scalar>;

  int dimension(Key key) const {
    const detail::Slot slot = window_.table().find(key);
    const int found = slot != detail::kNoSlot ? window_.table().dimension(slot) : past_.dimension(key);
    if (found == 0) throw InputError(detail::describe(key) + " is unknown; add it first");
    return found;
  }

  detail::CovarianceSolve solve_for(Span<Key> keys) const {
    std::vector<BlockColumn> states;
    for (const Key key : keys) states.push_back({key, dimension(key)});
    detail::CovarianceSolve solve;
    solve.reset(states);
    return solve;
  }

  /// Whether the state was retired in this exploration, so that its row is above the window.
  bool is_in_current_map(Key key) const {
    return mode() == Mode::kExploration && past_.open().find(key) != detail::KeyMap::kAbsent;
  }

  void require_mode(Mode expected, const char* call) const {
    if (mode() != expected) throw InputError(std::string(call) + " is for " + to_string(expected) + " mode only");
  }

  void require_measurable(Key key, int columns) const {
    detail::require_dimension(key, columns, dimension(key));
    if (is_in_current_map(key)) {
      throw InputError(detail::describe(key) + " was retired in this exploration; call begin_relocalization() first");
    }
  }

  void add_at(Key key, int dimension, typename Table::Place place) {
    detail::require_new_state(key, dimension, contains(key));
    window_.add(key, dimension, place);
  }

  void release_deferred() {
    const auto is_past = [this](const BlockColumn& column) {
      return !in_window(column.key) && !is_in_current_map(column.key);
    };
    if (deferred_.release(is_past, past_.waiting().deferred)) deferred_are_waiting_ = true;
  }

  bool is_run_due(bool within_budget) const {
    const bool has_work = !past_.waiting().dropped.empty() || expendable_.are_worth_a_run();
    return split_is_waiting_ || deferred_are_waiting_ || (within_budget && has_work);
  }

  void start(Nanoseconds now_ns, std::shared_ptr<const NonlinearProblem<Scalar>> problem) {
    backend_.prepare();
    past_.prepare_to_close();
    std::vector<Key>& in_use = past_.waiting().in_use;
    in_use.clear();
    for (const detail::Slot slot : window_.rows().externals()) in_use.push_back(window_.table().key(slot));
    // In exploration the open section stays out of the run, but it refers only to what the window's table has.
    expendable_.hand_over(past_.waiting().expendable, [this](Key key) {
      return window_.table().find(key) == detail::kNoSlot && !is_in_current_map(key) && !deferred_.refers_to(key);
    });
    if (mode() == Mode::kRelocalization) past_.close(false);
    past_.waiting().problem = std::move(problem);
    past_.waiting().review = review_;
    past_.waiting().reference = reference_;
    backend_.submit(past_.begin_run());
    running_ = true;
    run_start_ns_ = now_ns;
    split_is_waiting_ = false;
    deferred_are_waiting_ = false;
  }

  double duration_s(double work) const { return work / (1e9 * options_.backend_gflops); }

  void wait_for_feedback() {
    if (!backend_busy()) return;
    backend_.wait();
    end_run();
  }

  void end_run() {
    past_.prepare_for_feedback();
    expendable_.prepare_for(past_.running().forgotten);
    const double pause_s =
        std::max(options_.backend_interval_s, duration_s(past_.running().budgeted_work) / options_.backend_duty);
    running_ = false;
    next_run_ns_ = run_start_ns_ + to_nanoseconds(std::min(pause_s, 1e6));
    if (past_.running().failure) {
      past_.abandon_run();
      std::rethrow_exception(std::exchange(past_.running().failure, nullptr));
    }
    if (past_.running().problem) explored_rounding_ = {};
    past_.end_run(garbage_);
    expendable_.note(past_.running().forgotten);
    backend_.discard(garbage_);
    window_.take_feedback();
  }

  SchemeOptions options_;
  detail::PastStates<Scalar> past_;
  detail::Window<Scalar> window_{past_};
  detail::DeferredRows<Scalar> deferred_;
  detail::MapReview<Scalar>* review_ = nullptr;
  std::vector<Key> keys_;
  std::optional<Key> reference_;  ///< The past state that is most like the present.
  detail::ExpendableStates expendable_;
  bool keeps_dropped_ = true;
  mutable detail::CovarianceSolve gate_;
  RoundingCheck explored_rounding_;  ///< The map knows nothing of how often its rows were rounded in the window.
  bool split_is_waiting_ = false;    ///< For a run to start; so are deferred rows below.
  bool deferred_are_waiting_ = false;
  bool running_ = false;
  Nanoseconds run_start_ns_ = 0;
  Nanoseconds next_run_ns_ = std::numeric_limits<Nanoseconds>::min();
  detail::BackendGarbage<Scalar> garbage_;
  /// Last, so that it stops before what it reads is destroyed.
  detail::BackendThread<detail::BackendJob<Scalar>, detail::BackendGarbage<Scalar>> backend_;
};

}  // namespace rise
