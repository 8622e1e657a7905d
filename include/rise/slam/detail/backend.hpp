#pragma once

#include <Eigen/Core>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/factor.hpp"
#include "rise/slam/detail/forgetting.hpp"
#include "rise/slam/detail/informative_rows.hpp"
#include "rise/slam/detail/section.hpp"
#include "rise/slam/scheme_options.hpp"

namespace rise::detail {

template <typename Scalar>
using Sections = std::vector<std::unique_ptr<Section<Scalar>>>;

/// The same states with their corrections, and no rows.
template <typename Scalar>
Factor<Scalar> corrections_of(const Factor<Scalar>& factor) {
  const BlockTable<Scalar>& source = Access::table(factor);
  Factor<Scalar> corrections;
  BlockTable<Scalar>& table = Access::table(corrections);
  for (Slot slot = source.top(); slot != kNoSlot; slot = source.below(slot)) {
    const Slot added = table.insert(source.key(slot), source.dimension(slot), BlockTable<Scalar>::Place::kBottom);
    table.set_external_delta(added, source.delta(slot));
  }
  return corrections;
}

/// Work on the finished map that belongs on the backend's thread.
template <typename Scalar>
class MapReview {
 public:
  virtual ~MapReview() = default;

  /// The last step of every run. It either throws and changes nothing, or its changes become part of the result.
  virtual void review(BlockTable<Scalar>& map) = 0;
};

/// Rows that belong on top of a map and are costly to make. Nothing refers to their states until a run has added them.
template <typename Scalar>
class MapAnnex {
 public:
  virtual ~MapAnnex() = default;

  /// On either thread.
  virtual void add_to(BlockTable<Scalar>& map) const = 0;

  /// On the frontend's thread.
  virtual Eigen::VectorXd correction(Key key) const = 0;
};

/// One run of the backend: minimize C_B (paper, equations 22 and 27), the map's cost with all that has been left to it
/// since.
template <typename Scalar>
struct BackendJob {
  const Factor<Scalar>* map = nullptr;
  std::shared_ptr<const MapSamples<Scalar>> map_samples;  ///< Null if no one has needed them yet.
  const MapAnnex<Scalar>* annex = nullptr;
  Sections<Scalar> sections;     ///< Rows to put on top of the map, the oldest first.
  RowStore<Scalar> dropped;      ///< By RISE.
  std::size_t dropped_rows = 0;  ///< Also those for which there was no room.
  RowStore<Scalar> deferred;
  double negligible_information = 0;
  std::vector<Key> in_use;       ///< States that the next run will touch again, to be ordered last.
  std::vector<Key> expendable;   ///< See forgetting.hpp.
  std::optional<Key> reference;  ///< See MapSamples.
  std::uint64_t number = 0;
  std::shared_ptr<const NonlinearProblem<Scalar>> problem;
  MapReview<Scalar>* review = nullptr;

  std::unique_ptr<const Factor<Scalar>> result;  ///< With all its corrections solved, so that reading never writes.
  std::shared_ptr<const MapSamples<Scalar>> result_samples;
  std::vector<ForgottenState> forgotten;
  double kept_share = 1;  ///< Of the dropped rows.
  std::exception_ptr failure;
  double work = 0;  ///< In flops, with passes over memory counted at their equivalent.
  /// If all dropped rows are kept, without the relinearization: a pause in proportion would let them pile up.
  double budgeted_work = 0;

  /// If rows may be left out at all, those of a long pause are, so that they do not fill the memory.
  bool has_room() const { return negligible_information == 0 || dropped_rows < kMostWaitingRows; }

  void clear_new_rows() noexcept {
    dropped.clear();
    dropped_rows = 0;
    deferred.clear();
  }

  void run(const std::atomic<bool>& cancel) noexcept {
    work = budgeted_work = 0;
    kept_share = 1;
    forgotten.clear();
    try {
      auto next = std::make_unique<Factor<Scalar>>(*map);
      if (annex != nullptr) annex->add_to(Access::table(*next));
      for (const std::unique_ptr<Section<Scalar>>& section : sections) section->import_into(Access::table(*next));
      fold_in_news(Access::table(*next), cancel);
      if (dropped.bytes() > kLargestStoreKept) dropped = {};
      budgeted_work = work;
      for (int pass = 1; problem; ++pass) {
        if (cancel) return;
        const Factor<Scalar> before = corrections_of(*next);
        next.reset();  // Before the next rows are made, which lowers the peak of memory.
        next = relinearized(before, cancel);
        if (!problem->needs_another_pass(before, *next, pass)) break;
      }
      BlockTable<Scalar>& table = Access::table(*next);
      if (review != nullptr && table.top() != kNoSlot) review->review(table);
      work += forget(*next, expendable, forgotten);
      if (table.top() != kNoSlot) table.delta(table.top());
      if (negligible_information > 0) budgeted_work = work;
      result_samples = std::make_shared<const MapSamples<Scalar>>(table, reference, number);
      result = std::move(next);
    } catch (...) {
      failure = std::current_exception();
    }
  }

 private:
  static constexpr double kWorkPerNonzero = 40;
  static constexpr double kWorkPerBlock = 1e4;
  static constexpr std::size_t kMostWaitingRows = 8000;
  static constexpr std::size_t kLargestStoreKept = 4'000'000;  ///< In bytes, for reuse.

  /// A relinearization replaces all rows, so it can do without the dropped ones.
  void fold_in_news(BlockTable<Scalar>& table, const std::atomic<bool>& cancel) {
    std::vector<RowGroup<Scalar>> groups(deferred.begin(), deferred.end());
    RowStore<Scalar> combined;
    if (negligible_information == 0) {
      groups.insert(groups.end(), dropped.begin(), dropped.end());
    } else if (!problem && !dropped.empty()) {
      table.delta(table.top());
      MapSamples<Scalar> samples = map_samples ? *map_samples : MapSamples<Scalar>(Access::table(*map), {}, 0);
      samples.extend(table, ~number);
      const int kept =
          InformativeRows<Scalar>(table, samples, negligible_information).select(dropped, combined, groups);
      kept_share = kept / static_cast<double>(dropped_rows);
      for (const RowGroup<Scalar>& group : dropped) work += 4.0 * kSampleCount * group.rows * group.width;
    }
    fold_in(groups, table, cancel);
  }

  void fold_in(Span<RowGroup<Scalar>> groups, BlockTable<Scalar>& table, const std::atomic<bool>& cancel) {
    if (!groups.empty()) work += refactor_with_rows<Scalar>(table, groups, in_use, &cancel, expendable).flops;
    if (table.top() != kNoSlot) table.delta(table.top());
    auto entries = static_cast<double>(table.nonzeros());
    for (const RowGroup<Scalar>& group : groups) entries += static_cast<double>(group.rows) * group.width;
    work += kWorkPerNonzero * entries + kWorkPerBlock * static_cast<double>(table.block_count() + groups.size());
  }

  /// One Gauss-Newton pass: gives `estimate`, which has no rows, those of the measurements.
  std::unique_ptr<Factor<Scalar>> relinearized(const Factor<Scalar>& estimate, const std::atomic<bool>& cancel) {
    RowStore<Scalar> rows;
    problem->linearize(estimate, rows);
    for (const RowGroup<Scalar>& group : rows) require_well_formed(group);
    auto next = std::make_unique<Factor<Scalar>>(estimate);
    BlockTable<Scalar>& table = Access::table(*next);
    fold_in(groups_of(rows), table, cancel);
    for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
      if (!table.is_constrained(slot)) throw_unconstrained(table.key(slot));
    }
    return next;
  }
};

/// What is too large to free on the frame path.
template <typename Scalar>
struct BackendGarbage {
  std::unique_ptr<const Factor<Scalar>> map;
  std::shared_ptr<const MapSamples<Scalar>> samples;
  std::shared_ptr<const MapAnnex<Scalar>> annex;
  std::shared_ptr<const NonlinearProblem<Scalar>> problem;
  Sections<Scalar> sections;
};

}  // namespace rise::detail
