#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <memory>
#include <utility>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/factor/factor.hpp"
#include "rise/slam/detail/backend.hpp"
#include "rise/slam/detail/past_samples.hpp"
#include "rise/slam/detail/section.hpp"

namespace rise::detail {

/// All of R outside the window. From the top down, the whole factor is
///
///     open section (in exploration)   the current map, conditional on the window
///     window
///     open section (in relocalization)
///     waiting sections                closed, for the backend's next run
///     running sections                with the backend, and read here as they were until its feedback
///     map                             the backend's last result
///
/// Corrections of states in sections are solved only when someone asks, and only along their dependencies.
template <typename Scalar>
class PastStates {
 public:
  /// The section that retired rows go to. It starts top-down.
  Section<Scalar>& open() { return *open_; }
  const Section<Scalar>& open() const { return *open_; }

  /// The job that collects rows for the next run, and the one that runs or ran last.
  BackendJob<Scalar>& waiting() { return *waiting_; }
  const BackendJob<Scalar>& waiting() const { return *waiting_; }
  BackendJob<Scalar>& running() { return *running_; }

  /// Starts from a map whose corrections are all solved.
  void set_map(std::unique_ptr<const Factor<Scalar>> map) noexcept { map_ = std::move(map); }

  void complete_map(std::shared_ptr<const MapSamples<Scalar>> samples,
                    std::shared_ptr<const MapAnnex<Scalar>> annex) noexcept {
    samples_.begin_map(std::move(samples));
    annex_ = std::move(annex);
  }

  /// Until a run has succeeded.
  const MapAnnex<Scalar>* annex() const { return annex_.get(); }

  /// Afterwards close() and begin_run() cannot throw.
  void prepare_to_close() {
    if (spare_.empty()) spare_.push_back(std::make_unique<Section<Scalar>>());
    reserve_for(waiting_->sections, waiting_->sections.size() + 1);
  }

  /// Leaves the open section to the backend and opens another.
  void close(bool next_top_down) noexcept {
    if (open_->size() > 0) {
      waiting_->sections.push_back(std::exchange(open_, std::move(spare_.back())));
      spare_.pop_back();
    }
    open_->reset(next_top_down);
  }

  BackendJob<Scalar>& begin_run() noexcept {
    std::swap(waiting_, running_);
    running_->map = map_.get();
    running_->map_samples = samples_.of_map();
    running_->annex = annex_.get();
    running_->number = ++run_count_;
    return *running_;
  }

  /// Afterwards end_run() and abandon_run() cannot throw, nor then delta() for a state below the window.
  void prepare_for_feedback() {
    reserve_for(spare_, spare_.size() + running_->sections.size());
    reserve_for(waiting_->sections, waiting_->sections.size() + running_->sections.size());
    std::size_t column_count = 0;
    const auto make_room = [&](const Section<Scalar>& section) {
      column_count += section.column_count();
      reserve_for(deltas_, section.widest_row());
    };
    if (!open_->top_down()) make_room(*open_);
    for (const auto& section : waiting_->sections) make_room(*section);
    reserve_for(unsolved_, column_count + 1);  // A row stacks its columns at most once.
  }

  /// Swaps the finished job's result in, in O(1). What it replaces goes to `garbage`.
  void end_run(BackendGarbage<Scalar>& garbage) noexcept {
    constexpr std::size_t kLargestSectionKept = 500'000;  // In nonzeros.
    garbage.map = std::exchange(map_, std::move(running_->result));
    garbage.samples = samples_.begin_map(std::move(running_->result_samples));
    running_->map_samples.reset();
    garbage.annex = std::move(annex_);
    garbage.problem = std::move(running_->problem);
    Sections<Scalar>& sections = running_->sections;
    while (!sections.empty() && sections.back()->nonzeros() <= kLargestSectionKept) {
      spare_.push_back(std::move(sections.back()));
      sections.pop_back();
    }
    if (!sections.empty()) garbage.sections.swap(sections);
    running_->clear_new_rows();
    open_->forget_corrections();
    for (const auto& section : waiting_->sections) section->forget_corrections();
  }

  /// After a failed job its sections wait again. Its other rows, a likely cause, are lost, which is consistent.
  void abandon_run() noexcept {
    Sections<Scalar>& sections = running_->sections;
    waiting_->sections.insert(waiting_->sections.begin(), std::make_move_iterator(sections.begin()),
                              std::make_move_iterator(sections.end()));
    sections.clear();
    running_->clear_new_rows();
    running_->problem.reset();
  }

  /// Zero for an unknown key.
  int dimension(Key key) const {
    const Place place = find(key);
    if (place.section != nullptr) return place.row().rows;
    return map_->contains(key) ? map_->dimension(key) : 0;
  }

  /// The correction as last solved for, in O(1).
  const double* last_delta(Key key) const {
    const Place place = find(key);
    return place.section != nullptr ? place.last_delta() : map_delta(key);
  }

  /// The exact correction. Above the window, this back substitution is the paper's equation 14.
  const double* delta(Key key, const BlockTable<Scalar>& window) const {
    const Place wanted = find(key);
    if (wanted.section == nullptr) return map_delta(key);
    unsolved_.assign(1, wanted);
    while (!unsolved_.empty()) {
      if (unsolved_.back().is_solved() || try_to_solve(unsolved_.back(), window)) unsolved_.pop_back();
    }
    return wanted.last_delta();
  }

  /// Finishes a solve with the rows down to the window's, and with samples for the states below it.
  void feed_live(CovarianceSolve& solve, const BlockTable<Scalar>& window) const {
    const auto is_above = [this](const BlockColumn& state) {
      return open_->top_down() && open_->find(state.key) != KeyMap::kAbsent;
    };
    feed_down_to_window(solve, window, std::none_of(solve.reached().begin(), solve.reached().end(), is_above));
    if (solve.done()) return;
    Eigen::Map<Eigen::MatrixXd> covariance = solve.covariance();
    sampled_.assign(static_cast<std::size_t>(covariance.rows()), WideLine::Zero());
    for (const BlockColumn& state : solve.reached()) {
      const Slot slot = window.find(state.key);
      if (slot != kNoSlot ? !window.is_external(slot) : is_above(state)) continue;
      const SampleLine<Scalar>* lines = samples_.of(state.key, map_table(), [this](Key key) { return find(key); });
      for (int axis = 0; axis < state.dimension; ++axis) {
        const double* weight = solve.lines(state.key) + axis * solve.stride();
        const WideLine line = lines[axis].template cast<double>();
        for (WideLine& sum : sampled_) sum += *weight++ * line;
      }
    }
    for (Eigen::Index a = 0; a < covariance.rows(); ++a) {
      for (Eigen::Index b = 0; b < covariance.rows(); ++b) covariance(a, b) += (sampled_[a] * sampled_[b]).sum();
    }
  }

  /// Flops of all back substitution so far.
  double solve_flops() const { return solve_flops_; }

  /// Feeds all rows, the window's included, from the top down.
  void feed(CovarianceSolve& solve, const BlockTable<Scalar>& window, bool from_window) const {
    feed_down_to_window(solve, window, from_window);
    if (!open_->top_down()) feed_section(solve, *open_);
    for (const BackendJob<Scalar>* job : {waiting_.get(), running_.get()}) {
      std::for_each(job->sections.rbegin(), job->sections.rend(),
                    [&solve](const auto& section) { feed_section(solve, *section); });
    }
    solve.feed(map_table(), map_table().top());
  }

  /// The factor of all that the window is conditional on. It shares the map's rows.
  Factor<Scalar> factor_below_window() const {
    Factor<Scalar> below = *map_;
    BlockTable<Scalar>& table = Access::table(below);
    if (annex_) annex_->add_to(table);
    for (const BackendJob<Scalar>* job : {running_.get(), waiting_.get()}) {
      for (const auto& section : job->sections) section->import_into(table);
    }
    if (!open_->top_down()) open_->import_into(table);
    return below;
  }

  /// The whole factor.
  Factor<Scalar> factor(const BlockTable<Scalar>& window) const {
    Factor<Scalar> whole = factor_below_window();
    BlockTable<Scalar>& table = Access::table(whole);
    import_table(table, window);
    if (open_->top_down()) open_->import_into(table);
    return whole;
  }

  std::size_t nonzeros() const {
    std::size_t total = open_->nonzeros() + map_->nonzeros();
    for (const BackendJob<Scalar>* job : {waiting_.get(), running_.get()}) {
      for (const auto& section : job->sections) total += section->nonzeros();
    }
    return total;
  }

 private:
  using Place = SectionRow<Scalar>;
  using WideLine = Deferred<SampleLine<double>, Scalar>;

  const BlockTable<Scalar>& map_table() const { return Access::table(*map_); }
  const double* map_delta(Key key) const { return map_table().last_delta(map_table().slot_of(key)); }

  static void feed_section(CovarianceSolve& solve, const Section<Scalar>& section) {
    for (std::size_t depth = 0; depth < section.size() && !solve.done(); ++depth) {
      solve.feed(section.row_from_top(depth));
    }
  }

  Place find(Key key) const {
    int index = open_->find(key);
    if (index != KeyMap::kAbsent) return {open_.get(), static_cast<std::size_t>(index)};
    for (const BackendJob<Scalar>* job : {waiting_.get(), running_.get()}) {
      for (auto section = job->sections.rbegin(); section != job->sections.rend(); ++section) {
        index = (*section)->find(key);
        if (index != KeyMap::kAbsent) return {section->get(), static_cast<std::size_t>(index)};
      }
    }
    return {};
  }

  /// Solves a row if the states that it depends on are solved. Otherwise stacks those.
  bool try_to_solve(Place place, const BlockTable<Scalar>& window) const {
    const RowGroup<Scalar>& row = place.row();
    const std::size_t stacked = unsolved_.size();
    deltas_.resize(static_cast<std::size_t>(row.width));
    double* next = deltas_.data() + row.rows;
    for (std::size_t index = 1; index < row.columns.size(); ++index) {
      const BlockColumn& column = row.columns[index];
      const double* delta = nullptr;
      if (const Slot slot = window.find(column.key); slot != kNoSlot && !window.is_external(slot)) {
        delta = window.delta(slot);
      } else if (const Place other = find(column.key); other.section != nullptr) {
        if (!other.is_solved()) unsolved_.push_back(other);
        delta = other.last_delta();
      } else {
        delta = map_delta(column.key);
      }
      next = std::copy_n(delta, column.dimension, next);
    }
    if (unsolved_.size() > stacked) return false;
    back_substitute(row.values, row.rhs, row.rows, row.width, deltas_.data());
    place.section->set_solved(place.index, deltas_.data());
    solve_flops_ += 2.0 * row.rows * row.width;
    return true;
  }

  /// Feeds the rows of the window and, unless `from_window`, those above it.
  void feed_down_to_window(CovarianceSolve& solve, const BlockTable<Scalar>& window, bool from_window) const {
    if (open_->top_down() && !from_window) feed_section(solve, *open_);
    solve.feed(window, window.top());
  }

  std::unique_ptr<Section<Scalar>> open_ = std::make_unique<Section<Scalar>>();
  std::unique_ptr<BackendJob<Scalar>> waiting_ = std::make_unique<BackendJob<Scalar>>();
  std::unique_ptr<BackendJob<Scalar>> running_ = std::make_unique<BackendJob<Scalar>>();
  std::unique_ptr<const Factor<Scalar>> map_ = std::make_unique<Factor<Scalar>>();
  Sections<Scalar> spare_;
  std::uint64_t run_count_ = 0;
  std::shared_ptr<const MapAnnex<Scalar>> annex_;
  mutable PastSamples<Scalar> samples_;
  mutable std::vector<WideLine> sampled_;
  mutable std::vector<Place> unsolved_;
  mutable std::vector<double> deltas_;
  mutable double solve_flops_ = 0;
};

}  // namespace rise::detail
