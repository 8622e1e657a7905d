#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/operations/refactoring.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/update_summary.hpp"
#include "rise/linalg/detail/dense/givens.hpp"

namespace rise::detail {

/// Moves blocks to the top of R without changing the distribution. There, dropping their rows marginalizes them.
///
/// Only their own rows and those that have their columns change. A Givens sweep from the bottom up moves those
/// columns into new top rows and leaves the others triangular. The object is only working memory.
template <typename Scalar>
class Reordering {
 public:
  enum class Then { kKeep, kRemove };

  UpdateSummary run(BlockTable<Scalar>& table, Span<Key> keys, Then then) {
    const double solve_flops = table.solve_flops();
    const std::size_t nonzeros = table.nonzeros();
    UpdateSummary summary;
    find_rows(table, keys, then);
    staged_.clear();
    const bool hands_down = then == Then::kRemove && RoundingProbes::kIsInherited<Scalar>;
    if (hands_down) prepare_to_hand_down(table);
    bool swept = false;
    if (!rows_.empty()) {
      table.delta(rows_.front());  // Solved corrections stay valid in any order.
      if (is_too_large_for_one_front(table)) {
        summary = Refactoring<Scalar>(table, rows_).with_first(Span<Slot>(columns_.slots().data(), moved_count_));
      } else {
        summary.flops = sweep(table, then);
        swept = true;
      }
    }
    if (hands_down) hand_down(table, swept);

    const bool stale =
        std::any_of(requested_.begin(), requested_.end(), [&](Slot slot) { return table.is_stale(slot); });
    for (auto slot = requested_.rbegin(); slot != requested_.rend(); ++slot) {
      table.move(*slot, BlockTable<Scalar>::Place::kTop);
    }
    if (stale) table.invalidate_through(requested_.back());
    staged_.commit(table, summary);
    for (const Slot slot : requested_) {
      if (then == Then::kRemove) {
        table.erase(slot);
      } else {
        table.note_moved_row(slot);
      }
    }
    summary.flops += table.solve_flops() - solve_flops;
    summary.fill_in = static_cast<std::ptrdiff_t>(table.nonzeros()) - static_cast<std::ptrdiff_t>(nonzeros);
    return summary;
  }

 private:
  /// Lists the rows that change, from the top down, and their columns with the moved blocks first.
  void find_rows(const BlockTable<Scalar>& table, Span<Key> keys, Then then) {
    requested_.clear();
    rows_.clear();
    columns_.reset(table.slot_count());
    for (const Key key : keys) {
      requested_.push_back(table.slot_of(key));
      if (!columns_.add(table, requested_.back())) throw_listed_twice(key);
    }

    // Blocks that lead R already need no work; to be removed, they may lead it in any order.
    Slot first_other = table.top();
    for (std::size_t index = 0; index < requested_.size(); ++index, first_other = table.below(first_other)) {
      if (then == Then::kRemove ? !columns_.contains(first_other) : first_other != requested_[index]) break;
    }
    const Rank first_rank = first_other == kNoSlot ? kLastRank : table.rank(first_other);
    find_free_blocks(table, first_rank);
    columns_.reset(table.slot_count());
    Slot lowest = kNoSlot;
    Rank highest = kLastRank;
    for (const Slot slot : requested_) {
      if (table.rank(slot) < first_rank || !table.is_constrained(slot) || free_.contains(slot)) continue;
      columns_.add(table, slot);
      if (lowest == kNoSlot || table.rank(slot) > table.rank(lowest)) lowest = slot;
      highest = std::min(highest, std::max(first_rank, table.highest_referrer(slot)));
    }
    moved_count_ = columns_.slots().size();

    const auto is_moved = [this](Slot column) { return columns_.contains(column); };
    for (Slot slot = lowest; slot != kNoSlot && table.rank(slot) >= highest; slot = table.above(slot)) {
      if (!table.is_constrained(slot) || free_.contains(slot)) continue;
      const std::vector<Slot>& pattern = table.row(slot).columns;
      if (std::any_of(pattern.rbegin(), pattern.rend(), is_moved)) rows_.push_back(slot);
    }
    std::reverse(rows_.begin(), rows_.end());
    row_count_ = 0;
    for (const Slot slot : rows_) {
      row_count_ += table.dimension(slot);
      for (const Slot column : table.row(slot).columns) columns_.add(table, column);
    }
  }

  /// A block that no row refers to moves up with its row as it is. Finds those that come first in a long request.
  void find_free_blocks(const BlockTable<Scalar>& table, Rank first_rank) {
    constexpr std::ptrdiff_t kWorthTheSearch = 16;
    free_.reset(table.slot_count());
    const auto first =
        std::find_if(requested_.begin(), requested_.end(), [&](Slot slot) { return table.rank(slot) >= first_rank; });
    if (requested_.end() - first < kWorthTheSearch) return;
    Slot lowest = *first;
    Rank highest = kLastRank;
    for (auto slot = first; slot != requested_.end(); ++slot) {
      if (table.rank(*slot) > table.rank(lowest)) lowest = *slot;
      highest = std::min(highest, std::max(first_rank, table.highest_referrer(*slot)));
    }
    columns_.reset(table.slot_count());
    for (Slot slot = lowest; slot != kNoSlot && table.rank(slot) >= highest; slot = table.above(slot)) {
      if (!table.is_constrained(slot)) continue;
      for (const Slot column : table.row(slot).columns) {
        if (column != slot) columns_.add(table, column);
      }
    }
    for (auto slot = first; slot != requested_.end() && !columns_.contains(*slot); ++slot) free_.add(table, *slot);
  }

  /// Lists the removed blocks whose rows go as they are, from the top down.
  void prepare_to_hand_down(BlockTable<Scalar>& table) {
    const Span<Slot> moved(columns_.slots().data(), moved_count_);
    const int moved_width = moved.empty() ? 0 : columns_.offset(moved.back()) + table.dimension(moved.back());
    unmoved_.clear();
    for (const Slot slot : requested_) {
      if (!table.is_constrained(slot) || (columns_.contains(slot) && columns_.offset(slot) < moved_width)) continue;
      unmoved_.push_back(slot);
      probes_.prepare_to_hand_down(table, table.row(slot).columns);
    }
    std::sort(unmoved_.begin(), unmoved_.end(), [&table](Slot a, Slot b) { return table.rank(a) < table.rank(b); });
    probes_.prepare_to_hand_down(table, columns_.slots());
  }

  void hand_down(BlockTable<Scalar>& table, bool swept) noexcept {
    for (const Slot slot : unmoved_) probes_.hand_down(table, slot);
    for (std::size_t index = 0; index < moved_count_; ++index) {
      if (swept) {
        const int first = columns_.start(index);
        probes_.hand_down(table, columns_.slots_from(index), triangle_.row(first) + first, triangle_.stride());
      } else {
        probes_.hand_down(table, columns_.slots()[index]);
      }
    }
  }

  bool is_too_large_for_one_front(const BlockTable<Scalar>& table) const {
    constexpr double kLargestSparseFront = 1 << 16;
    double stored = 0;
    for (const Slot slot : rows_) stored += static_cast<double>(table.row(slot).values.size());
    const double dense = static_cast<double>(row_count_) * columns_.width();
    return table.external_count() == 0 && dense > kLargestSparseFront && dense > 16 * stored;
  }

  double sweep(BlockTable<Scalar>& table, Then then) {
    columns_.arrange(table, moved_count_);
    const std::vector<Slot>& blocks = columns_.slots();
    const int moved_width = columns_.start(moved_count_);
    triangle_.reset(moved_width, columns_.width() + 1);
    front_.reset(row_count_, columns_.width() + 1);
    first_columns_.clear();
    own_blocks_.clear();
    std::size_t block = moved_count_;
    for (const Slot slot : rows_) {
      while (block < blocks.size() && table.rank(blocks[block]) < table.rank(slot)) ++block;
      const bool stays = columns_.offset(slot) >= moved_width;
      if (stays) own_blocks_.emplace_back(block, static_cast<int>(first_columns_.size()));
      columns_.gather(table, slot, front_, static_cast<int>(first_columns_.size()));
      for (int axis = 0; axis < table.dimension(slot); ++axis) {
        first_columns_.push_back(columns_.start(block) + (stays ? axis : 0));
      }
    }
    const double flops = rotate_rows_into(triangle_, front_, first_columns_.data(), kernel_);
    for (const auto& [index, first_row] : own_blocks_) staged_.stage(table, columns_, index, front_, first_row);
    for (std::size_t index = 0; then == Then::kKeep && index < moved_count_; ++index) {
      staged_.stage(table, columns_, index, triangle_, columns_.start(index));
    }
    return flops;
  }

  FrontColumns columns_;
  FrontColumns free_;
  StagedRows<Scalar> staged_;
  KernelWorkspace<Scalar> kernel_;
  RowMatrix<Scalar> triangle_;
  RowMatrix<Scalar> front_;
  std::vector<Slot> requested_;
  std::vector<Slot> rows_;
  std::vector<Slot> unmoved_;
  RoundingProbes probes_;
  std::vector<int> first_columns_;
  std::vector<std::pair<std::size_t, int>> own_blocks_;  ///< Of the rows that stay: index in the columns, first row.
  std::size_t moved_count_ = 0;
  int row_count_ = 0;
};

}  // namespace rise::detail
