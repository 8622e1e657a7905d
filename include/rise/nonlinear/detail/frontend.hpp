#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "rise/nonlinear/detail/engine.hpp"
#include "rise/slam/detail/scheme_access.hpp"
#include "rise/slam/two_mode_scheme.hpp"

namespace rise::detail {

/// A TwoModeScheme with the rules for its window and its modes. The scheme's own backend never runs.
template <typename Scalar>
class Frontend {
 public:
  /// Starts from a factor whose window is where `window` says.
  Frontend(Factor<Scalar> factor, const WindowOrder& window, StepNumber last_loop) : last_loop_(last_loop) {
    SchemeOptions options;
    options.backend = BackendPolicy::kOnce;
    if (!window.is_on_top) {
      scheme_ = std::make_unique<TwoModeScheme<Scalar>>(options);
      if (factor.block_count() > 0) SchemeAccess::adopt(*scheme_, factor, window.keys.size());
      return;
    }
    Step<Scalar> top;
    const BlockTable<Scalar>& table = Access::table(factor);
    for (auto key = window.keys.rbegin(); key != window.keys.rend(); ++key) {
      top.added.push_back({*key, factor.dimension(*key)});
      export_row(table, table.slot_of(*key), top.rows);
    }
    factor.marginalize(window.keys);
    scheme_ = std::make_unique<TwoModeScheme<Scalar>>(std::move(factor), options);
    add_and_update(top);
  }

  TwoModeScheme<Scalar>& scheme() { return *scheme_; }
  const TwoModeScheme<Scalar>& scheme() const { return *scheme_; }
  StepNumber last_loop() const { return last_loop_; }

  /// If it throws, the distribution is as it was.
  void update(const Step<Scalar>& step) {
    const auto is_out_of_reach = [this](const BlockColumn& column) {
      return scheme_->contains(column.key) && !scheme_->can_measure(column.key);
    };
    const auto needs_the_map = [&](const RowGroup<Scalar>& group) {
      return std::any_of(group.columns.begin(), group.columns.end(), is_out_of_reach);
    };
    const bool explores = scheme_->mode() == Mode::kExploration;
    if (step.closes_loop || (explores && std::any_of(step.rows.begin(), step.rows.end(), needs_the_map))) {
      if (explores) SchemeAccess::begin_relocalization_alone(*scheme_);
      last_loop_ = step.number;
    }
    add_and_update(step);
  }

  /// Retires what has fallen out of use, and explores again once the loops have ended.
  void end_step(const Graph& graph, StepNumber step) {
    const bool explores = scheme_->mode() == Mode::kExploration;
    const BlockTable<Scalar>& window = SchemeAccess::window(*scheme_);
    int room = kLargestWindow;
    leaving_.clear();
    // From the newest to the oldest.
    for (Slot slot = explores ? window.bottom() : window.top(); slot != kNoSlot;
         slot = explores ? window.above(slot) : window.below(slot)) {
      const Graph::Usage& usage = graph.usage(window.key(slot));
      const bool is_wanted = explores ? graph.is_in_use(usage, step) : graph.is_recent(usage, step);
      if (is_wanted) room -= window.dimension(slot);
      if (!is_wanted || (room < 0 && usage.lifetime == Lifetime::kTransient)) leaving_.push_back(window.key(slot));
    }
    if (explores) std::reverse(leaving_.begin(), leaving_.end());
    scheme_->retire(leaving_);
    if (!explores && step - last_loop_ > 2 * static_cast<StepNumber>(graph.window_steps()))
      scheme_->begin_exploration();
  }

 private:
  void add_and_update(const Step<Scalar>& step) {
    leaving_.clear();
    leaving_.reserve(step.added.size());
    try {
      for (const BlockColumn& state : step.added) {
        scheme_->add(state.key, state.dimension);
        leaving_.push_back(state.key);
      }
      z_.clear();
      for (const RowGroup<Scalar>& group : step.rows) {
        add_as_measurement(
            group, [this](Key key) { return scheme_->delta(key).data(); }, scratch_, z_);
      }
      scheme_->update(z_);
    } catch (...) {
      scheme_->marginalize(leaving_);
      throw;
    }
  }

  std::unique_ptr<TwoModeScheme<Scalar>> scheme_;
  StepNumber last_loop_;
  Measurement<Scalar> z_;
  std::vector<Key> leaving_;
  std::vector<double> scratch_;
};

}  // namespace rise::detail
