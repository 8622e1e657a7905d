#pragma once

#include <atomic>
#include <exception>
#include <memory>
#include <utility>
#include <vector>

#include "rise/factor/factor.hpp"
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

/// One run of the backend: minimize C_B (paper, equation 28), the map's cost with all that has been left to it since.
template <typename Scalar>
struct BackendJob {
  const Factor<Scalar>* map = nullptr;
  Sections<Scalar> sections;  ///< Rows to put on top of the map, the oldest first.
  RowStore<Scalar> dropped;   ///< Rows that RISE dropped, and deferred measurements.
  std::vector<Key> in_use;    ///< States that the next run will touch again, to be ordered last.
  std::shared_ptr<const NonlinearProblem<Scalar>> problem;
  MapReview<Scalar>* review = nullptr;

  std::unique_ptr<const Factor<Scalar>> result;  ///< With all its corrections solved, so that reading never writes.
  std::exception_ptr failure;
  double work = 0;  ///< In flops, with passes over memory counted at their equivalent.
  /// Without the relinearization. A pause in proportion to that would let dropped rows pile up for minutes.
  double budgeted_work = 0;

  void run(const std::atomic<bool>& cancel) noexcept {
    work = budgeted_work = 0;
    try {
      auto next = std::make_unique<Factor<Scalar>>(*map);
      BlockTable<Scalar>& table = Access::table(*next);
      for (const std::unique_ptr<Section<Scalar>>& section : sections) section->import_into(table);
      fold_in(dropped, table, cancel);
      budgeted_work = work;
      for (int pass = 1; problem; ++pass) {
        if (cancel) return;
        const Factor<Scalar> before = corrections_of(*next);
        next.reset();  // Before the next rows are made, which lowers the peak of memory.
        next = relinearized(before, cancel);
        if (!problem->needs_another_pass(before, *next, pass)) break;
      }
      if (BlockTable<Scalar>& finished = Access::table(*next); review != nullptr && finished.top() != kNoSlot) {
        review->review(finished);
        finished.delta(finished.top());
      }
      result = std::move(next);
    } catch (...) {
      failure = std::current_exception();
    }
  }

 private:
  static constexpr double kWorkPerNonzero = 40;
  static constexpr double kWorkPerBlock = 1e4;

  void fold_in(const RowStore<Scalar>& rows, BlockTable<Scalar>& table, const std::atomic<bool>& cancel) {
    if (!rows.empty()) work += refactor_with_rows<Scalar>(table, {&rows}, in_use, &cancel).flops;
    if (table.top() != kNoSlot) table.delta(table.top());
    auto entries = static_cast<double>(table.nonzeros());
    for (const RowGroup<Scalar>& group : rows) entries += static_cast<double>(group.rows) * group.width;
    work += kWorkPerNonzero * entries + kWorkPerBlock * static_cast<double>(table.block_count() + rows.size());
  }

  /// One Gauss-Newton pass: gives `estimate`, which has no rows, those of the measurements.
  std::unique_ptr<Factor<Scalar>> relinearized(const Factor<Scalar>& estimate, const std::atomic<bool>& cancel) {
    RowStore<Scalar> rows;
    problem->linearize(estimate, rows);
    for (const RowGroup<Scalar>& group : rows) require_well_formed(group);
    auto next = std::make_unique<Factor<Scalar>>(estimate);
    BlockTable<Scalar>& table = Access::table(*next);
    fold_in(rows, table, cancel);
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
  std::shared_ptr<const NonlinearProblem<Scalar>> problem;
  Sections<Scalar> sections;
};

}  // namespace rise::detail
