#pragma once

#include <atomic>
#include <cstddef>
#include <deque>
#include <exception>
#include <memory>
#include <utility>

#include "rise/nonlinear/detail/engine.hpp"
#include "rise/nonlinear/detail/frontend.hpp"
#include "rise/nonlinear/smoother_options.hpp"
#include "rise/slam/detail/backend_thread.hpp"

namespace rise::detail {

/// RISE in front, and Gauss-Newton on a thread behind it.
///
/// A run solves all that came before its start and builds a whole new frontend from that. The steps taken meanwhile are
/// then applied to it again, a few at each step, and it takes over when it has caught up. So the feedback needs no
/// empty window, as TwoModeScheme::relinearize() does, and an exploration is optimal again after it.
template <typename Scalar>
class TwoModeEngine final : public SmootherEngine<Scalar> {
 public:
  TwoModeEngine(const Graph& graph, Schedule& schedule, const SmootherOptions<Scalar>& options)
      : graph_(graph), schedule_(schedule), options_(options), frontend_(new_frontend({}, {}, 0)) {}

  void update(Step<Scalar>& step) override {
    if (is_too_large_for_a_window(step)) return update_whole_factor(step);
    const Mode before = mode();
    if (is_running_) missed_.emplace_back();
    try {
      frontend_->update(step);
    } catch (...) {
      if (is_running_) missed_.pop_back();
      throw;
    }
    if (is_running_) std::swap(missed_.back(), step);
    if (mode() != before) schedule_.hasten();
  }

  bool end_step() override {
    const Mode before = mode();
    frontend_->end_step(graph_, graph_.steps());
    if (mode() != before) schedule_.hasten();
    const bool has_landed = is_running_ && take_feedback();
    if (!is_running_ && schedule_.is_due()) {
      prepare_run(kRoughly);
      backend_.prepare();
      backend_.submit(job_);
      is_running_ = true;
      calls_since_start_ = 0;
    }
    return has_landed;
  }

  void finish() override {
    abandon_run();
    prepare_run(kFully);
    job_.run(std::atomic<bool>(false));
    if (job_.failure) std::rethrow_exception(std::exchange(job_.failure, nullptr));
    job_.result->scheme().set_policy(options_.policy);
    frontend_ = std::move(job_.result);
  }

  const double* delta(Key key) const override { return frontend_->scheme().delta(key).data(); }
  Eigen::MatrixXd covariance(Span<Key> keys) const override { return frontend_->scheme().covariance(keys); }
  std::size_t nonzeros() const override { return frontend_->scheme().nonzeros(); }
  RoundingCheck check_rounding() const override { return frontend_->scheme().check_rounding(); }

 private:
  using FrontendPointer = std::unique_ptr<Frontend<Scalar>>;

  struct Job {
    void run(const std::atomic<bool>& cancel) noexcept {
      try {
        result = std::make_unique<Frontend<Scalar>>(solver.solve(window, convergence, &cancel), window, last_loop);
      } catch (...) {
        failure = std::current_exception();
      }
    }

    BatchSolver<Scalar> solver;
    WindowOrder window;
    Convergence convergence = kRoughly;
    StepNumber last_loop = 0;
    FrontendPointer result;
    std::exception_ptr failure;
  };

  Mode mode() const { return frontend_->scheme().mode(); }

  FrontendPointer new_frontend(Factor<Scalar> factor, const WindowOrder& window, StepNumber last_loop) const {
    FrontendPointer frontend = std::make_unique<Frontend<Scalar>>(std::move(factor), window, last_loop);
    frontend->scheme().set_policy(options_.policy);
    return frontend;
  }

  void prepare_run(Convergence convergence) {
    job_.solver.catch_up(
        graph_, [this](Key key) { return frontend_->scheme().last_delta(key).data(); }, false);
    job_.window = window_order(graph_, mode() == Mode::kRelocalization);
    job_.convergence = convergence;
    job_.last_loop = frontend_->last_loop();
    schedule_.note_run();
  }

  /// The solver keeps the point that the run has reached.
  void abandon_run() noexcept {
    if (!is_running_) return;
    backend_.wait();
    is_running_ = is_catching_up_ = false;
    job_.result.reset();
    job_.failure = nullptr;
    missed_.clear();
  }

  bool take_feedback() {
    constexpr int kStepsCaughtUpAtOnce = 4;
    if (options_.realtime ? !backend_.has_finished() : ++calls_since_start_ < options_.backend_delay_steps)
      return false;
    backend_.wait();
    try {
      if (job_.failure) std::rethrow_exception(job_.failure);
      if (!std::exchange(is_catching_up_, true)) job_.result->scheme().set_policy(options_.policy);
      for (int count = 0; count < kStepsCaughtUpAtOnce && !missed_.empty(); ++count, missed_.pop_front()) {
        job_.result->update(missed_.front());
        job_.result->end_step(graph_, missed_.front().number);
      }
    } catch (...) {
      abandon_run();
      throw;
    }
    if (!missed_.empty()) return false;
    is_running_ = is_catching_up_ = false;
    FrontendPointer old = std::exchange(frontend_, std::move(job_.result));
    backend_.discard(old);
    return true;
  }

  void update_whole_factor(const Step<Scalar>& step) {
    Factor<Scalar> whole = frontend_->scheme().factor();
    with_new_states(whole, step, true, [&] { whole.refactor(step.rows); });
    frontend_ = new_frontend(std::move(whole), {{}, true}, step.number);
    abandon_run();
    schedule_.insist();
  }

  const Graph& graph_;
  Schedule& schedule_;
  const SmootherOptions<Scalar>& options_;
  FrontendPointer frontend_;
  std::deque<Step<Scalar>> missed_;  ///< The steps since the run's start that its result has yet to take.
  bool is_running_ = false;
  bool is_catching_up_ = false;
  int calls_since_start_ = 0;
  Job job_;
  BackendThread<Job, FrontendPointer> backend_;  ///< Last, so that it stops before what it reads is destroyed.
};

}  // namespace rise::detail
