#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/operations/pending_rows.hpp"
#include "rise/factor/detail/operations/rounding_probes.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/factor/update_summary.hpp"
#include "rise/linalg/detail/dense/qr_kernel.hpp"

namespace rise::detail {

/// The QR factorization of `[R11; H1]`, applied to `[R12; H2]` and to the residual (paper, equations 7 to 9). With
/// x1 = x it is the optimal estimator's (equation 4).
///
/// It walks down R and visits only the rows that the measurement reaches. Runs of such rows form dense fronts; what is
/// left of the measurement after one front is the input of a later one, and what is left after x1 is dropped. So a
/// row picks up the patterns of rows above it and never those below, which keeps R12 bounded in reverse order.
///
/// The object is only working memory, kept so that updates do not allocate.
template <typename Scalar>
class Elimination {
 public:
  /// Eliminates `z` into the rows of rank up to `last_rank`. Rows left on x2 go to `dropped`, if given.
  UpdateSummary run(BlockTable<Scalar>& table, const Measurement<Scalar>& z, Rank last_rank,
                    RowStore<Scalar>* dropped) {
    const double solve_flops = table.solve_flops();
    const std::size_t nonzeros = table.nonzeros();
    summary_ = {};
    staged_.clear();
    fronts_used_ = 0;
    if (pending_.load(table, z, last_rank)) {
      require_full_rank(table, last_rank);
      pending_.load(table, z, last_rank);
    }
    if (last_rank < kLastRank || table.external_count() > 0) condense_map_rows(table, last_rank);

    Slot last_pivot = kNoSlot;
    while (pending_.next_rank() <= last_rank) {
      const RowMatrix<Scalar>& result = eliminate_front(table, last_rank);
      for (std::size_t index = 0; index < pivot_count_; ++index) {
        staged_.stage(table, columns_, index, result, columns_.start(index));
      }
      last_pivot = columns_.slots()[pivot_count_ - 1];
    }
    // RISE drops `[H2' | e]` and leaves R22 as it is (paper, equation 10).
    summary_.rows_dropped = pending_.drop_all(table, dropped);

    staged_.commit(table, summary_);
    // The correction `R11'^-1 r1` (paper, equation 11) is solved for when it is asked for.
    table.invalidate_through(last_pivot);
    summary_.flops += table.solve_flops() - solve_flops;
    summary_.fill_in = static_cast<std::ptrdiff_t>(table.nonzeros()) - static_cast<std::ptrdiff_t>(nonzeros);
    if (fronts_.size() > kFrontsKept) fronts_.resize(kFrontsKept);
    return summary_;
  }

 private:
  struct Front {
    RowMatrix<Scalar> triangle;
    RowMatrix<Scalar> rows;
  };

  static constexpr std::size_t kFrontsKept = 32;
  static constexpr int kFreeFrontWidth = 32;  ///< Below this a front's zeros cost less than another front.

  Front& new_front() {
    if (fronts_used_ == fronts_.size()) fronts_.push_back(std::make_unique<Front>());
    return *fronts_[fronts_used_++];
  }

  /// No old row has a column of a new state, so R stays regular exactly if H has full rank on the new states. That is
  /// tested on H alone: once mixed with old rows, a weak constraint cannot be told from rounding.
  void require_full_rank(const BlockTable<Scalar>& table, Rank last_rank) {
    std::size_t undetermined = pending_.keep_new_states_only(table);
    // Along a chain of new states rounding adds up, until the last pivot of a singular H looks sound. With a prior,
    // however weak, that is a matter of precision, which check_rounding() reports.
    const bool may_add_up = undetermined > 2 && !pending_.has_group_on_one_state();
    probes_.reset();
    while (pending_.next_rank() <= last_rank) {
      const RowMatrix<Scalar>& result = eliminate_front(table, last_rank);
      undetermined -= pivot_count_;
      for (std::size_t index = 0; index < pivot_count_; ++index) {
        const Slot slot = columns_.slots()[index];
        for (int axis = 0; axis < table.dimension(slot); ++axis) {
          const int diagonal = columns_.start(index) + axis;
          const double rounding = kSmallestPivotShare<Scalar> * pending_.column_norm(slot, axis);
          if (!std::isfinite(rounding)) throw_overflow(table.key(slot));
          if (std::abs(result(diagonal, diagonal)) <= rounding) throw_unconstrained(table.key(slot));
        }
        pending_.mark_determined(slot);
        if (!may_add_up) continue;
        const int first = columns_.start(index);
        probes_.feed(table, columns_.slots_from(index), result.row(first) + first, result.stride());
      }
    }
    if (undetermined > 0) throw_unconstrained(table.key(pending_.first_undetermined()));
    probes_.require_determined();
    fronts_used_ = 0;
  }

  /// Observations of a map touch a few poses in x1 and many states in x2. Only as many combinations of them as the
  /// poses have dimensions bear on x1, so those are found first and the rest never passes through the window.
  void condense_map_rows(const BlockTable<Scalar>& table, Rank last_rank) {
    if (!pending_.take_bundle(table, last_rank, taken_)) return;
    columns_.reset(table.slot_count());
    for (const int group : taken_) {
      for (const auto& part : pending_.parts(group)) columns_.add(table, part.slot);
    }
    columns_.arrange(table, 0);
    RowMatrix<Scalar>& rows = new_front().rows;
    pending_.assemble(table, taken_, columns_, rows, first_columns_);
    const std::vector<Slot>& slots = columns_.slots();
    const auto poses = static_cast<std::size_t>(
        std::count_if(slots.begin(), slots.end(), [&](Slot slot) { return table.rank(slot) <= last_rank; }));
    const int dimension = columns_.start(poses);
    summary_.flops += triangularize(rows, dimension, first_columns_.data(), kernel_);
    pending_.add_front_rows(table, columns_, 0, rows, 0, dimension);
    pending_.add_front_rows(table, columns_, poses, rows, dimension, rows.rows());
  }

  /// Chooses the next pivots and their columns. A front grows while it is at most half zeros, and its pivots are all
  /// new states or all old ones.
  void plan_front(const BlockTable<Scalar>& table, Rank last_rank) {
    columns_.reset(table.slot_count());
    unreached_.clear();
    taken_.clear();
    pivot_count_ = 0;
    const auto add_column = [&](Slot slot) {
      if (!columns_.add(table, slot)) return;
      unreached_.emplace_back(table.rank(slot), slot);
      std::push_heap(unreached_.begin(), unreached_.end(), std::greater<>());
    };
    const bool old_states = table.is_constrained(pending_.next_slot());
    int pivot_width = 0;
    int widest_row = 0;
    while (columns_.width() <= 2 * widest_row + kFreeFrontWidth || pivot_count_ == 0) {
      const bool from_columns = !unreached_.empty() && unreached_.front().first < pending_.next_rank();
      const Rank rank = from_columns ? unreached_.front().first : pending_.next_rank();
      if (rank > last_rank) break;
      const Slot pivot = from_columns ? unreached_.front().second : pending_.next_slot();
      if (table.is_constrained(pivot) != old_states) break;
      while (pending_.next_rank() == rank) {
        taken_.push_back(pending_.take_next());
        for (const auto& part : pending_.parts(taken_.back())) add_column(part.slot);
      }
      if (old_states) {
        for (const Slot column : table.row(pivot).columns) add_column(column);
      }
      std::pop_heap(unreached_.begin(), unreached_.end(), std::greater<>());
      unreached_.pop_back();
      widest_row = std::max(widest_row, columns_.width() - pivot_width);
      pivot_width += table.dimension(pivot);
      ++pivot_count_;
    }
    columns_.arrange(table, 0);
  }

  /// Returns the matrix whose first rows are the pivots' new rows. What is left joins the pending rows.
  const RowMatrix<Scalar>& eliminate_front(const BlockTable<Scalar>& table, Rank last_rank) {
    plan_front(table, last_rank);
    Front& front = new_front();
    pending_.assemble(table, taken_, columns_, front.rows, first_columns_);
    const int pivot_width = columns_.start(pivot_count_);
    const int row_count = front.rows.rows();

    if (!table.is_constrained(columns_.slots().front())) {
      // New states have no triangle: they use up rows of the measurement.
      for (std::size_t index = 0; index < pivot_count_; ++index) {
        if (columns_.start(index + 1) > row_count) {
          throw_unconstrained(table.key(columns_.slots()[index]));
        }
      }
      summary_.flops += triangularize(front.rows, pivot_width, first_columns_.data(), kernel_);
      pending_.add_front_rows(table, columns_, pivot_count_, front.rows, pivot_width, row_count);
      return front.rows;
    }

    front.triangle.reset(pivot_width, columns_.width() + 1);
    for (std::size_t index = 0; index < pivot_count_; ++index) {
      columns_.gather(table, columns_.slots()[index], front.triangle, columns_.start(index));
    }
    // This front's part of `Q1^T [R11 R12 | 0; H1 H2 | r]` (paper, equations 8 and 9).
    summary_.flops += eliminate_rows(front.triangle, front.rows, first_columns_.data(), kernel_);
    pending_.add_front_rows(table, columns_, pivot_count_, front.rows, 0, row_count);
    return front.triangle;
  }

  PendingRows<Scalar> pending_;
  FrontColumns columns_;
  StagedRows<Scalar> staged_;
  RoundingProbes probes_;
  KernelWorkspace<Scalar> kernel_;
  std::vector<std::unique_ptr<Front>> fronts_;
  std::size_t fronts_used_ = 0;
  std::vector<std::pair<Rank, Slot>> unreached_;  ///< A heap of the front's columns that are not pivots yet.
  std::vector<int> taken_;                        ///< The pending groups in the front.
  std::vector<int> first_columns_;
  std::size_t pivot_count_ = 0;
  UpdateSummary summary_;
};

}  // namespace rise::detail
