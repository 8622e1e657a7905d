#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/slam/detail/error_samples.hpp"

namespace rise::detail {

/// A stretch of block rows of R that have left the window and are not in the backend's map yet.
///
/// The rows never change, so the backend reads them without a copy or a lock. The cached corrections belong to the
/// frontend alone.
template <typename Scalar>
class Section {
 public:
  /// Empties it, for rows that leave the window by its top (exploration) or by its bottom (relocalization).
  void reset(bool top_down) noexcept {
    top_down_ = top_down;
    rows_.clear();
    index_.clear();
    cache_.clear();
    deltas_.clear();
    nonzeros_ = 0;
    column_count_ = 0;
    widest_row_ = 0;
  }

  /// Adds a copy of a block's row, and its correction as solved.
  void add(const BlockTable<Scalar>& table, Slot slot) {
    const auto dimension = static_cast<std::size_t>(table.dimension(slot));
    index_.reserve(size() + 1);
    reserve_for(cache_, size() + 1);
    reserve_for(deltas_, deltas_.size() + dimension);
    export_row(table, slot, rows_);
    index_.set(table.key(slot), static_cast<int>(cache_.size()));
    cache_.push_back({deltas_.size(), next_turn_, epoch_});
    next_turn_ = SampleNoise::turn_after(next_turn_, table.key(slot), table.dimension(slot));
    const double* delta = table.delta(slot);
    deltas_.insert(deltas_.end(), delta, delta + dimension);
    nonzeros_ += row_nonzeros(table.dimension(slot), table.row(slot).width);
    column_count_ += table.row(slot).columns.size();
    widest_row_ = std::max(widest_row_, static_cast<std::size_t>(table.row(slot).width));
  }

  /// Adds `count` rows from `first` on, in the section's direction: all or none.
  void add(const BlockTable<Scalar>& table, Slot first, std::size_t count) {
    const std::size_t size_before = size();
    try {
      for (Slot slot = first; count > 0; --count, slot = top_down_ ? table.below(slot) : table.above(slot))
        add(table, slot);
    } catch (...) {
      truncate(size_before);
      throw;
    }
  }

  /// Keeps the first `count` rows.
  void truncate(std::size_t count) noexcept {
    if (count >= size()) return;
    for (std::size_t index = count; index < size(); ++index) {
      index_.erase(rows_[index].columns.front().key);
      nonzeros_ -= row_nonzeros(rows_[index].rows, rows_[index].width);
      column_count_ -= rows_[index].columns.size();
    }
    deltas_.resize(cache_[count].offset);
    cache_.resize(count);
    rows_.truncate(count);
  }

  std::size_t size() const { return rows_.size(); }
  std::size_t nonzeros() const { return nonzeros_; }
  bool top_down() const { return top_down_; }
  std::size_t column_count() const { return column_count_; }  ///< Blocks, summed over the rows.
  std::size_t widest_row() const { return widest_row_; }      ///< An upper bound.

  /// The index of a state's row, or KeyMap::kAbsent.
  int find(Key key) const { return index_.find(key); }

  /// Rows are indexed in the order in which they left the window.
  const RowGroup<Scalar>& row(std::size_t index) const { return rows_[index]; }

  /// The row that is `depth` rows from the top in R.
  const RowGroup<Scalar>& row_from_top(std::size_t depth) const {
    return rows_[top_down_ ? depth : size() - 1 - depth];
  }

  std::size_t noise_turn(std::size_t index) const { return cache_[index].turn; }  ///< See SampleNoise.

  /// A row's correction as last solved for. It is exact if is_solved().
  const double* last_delta(std::size_t index) const { return deltas_.data() + cache_[index].offset; }
  bool is_solved(std::size_t index) const { return cache_[index].epoch == epoch_; }

  void set_solved(std::size_t index, const double* delta) const {
    std::copy_n(delta, rows_[index].rows, deltas_.data() + cache_[index].offset);
    cache_[index].epoch = epoch_;
  }

  /// A state below has been corrected, so no row is solved any more. O(1).
  void forget_corrections() noexcept { ++epoch_; }

  /// Puts all rows on top of a table that has the states below them.
  void import_into(BlockTable<Scalar>& table) const {
    std::vector<Slot> scratch;
    for (std::size_t depth = size(); depth > 0; --depth) import_row(table, row_from_top(depth - 1), scratch);
  }

 private:
  struct Cached {
    std::size_t offset;
    std::size_t turn;
    std::uint64_t epoch;  ///< In which it was solved.
  };

  RowStore<Scalar> rows_;
  KeyMap index_;
  mutable std::vector<Cached> cache_;
  mutable std::vector<double> deltas_;
  std::size_t nonzeros_ = 0;
  std::size_t column_count_ = 0;
  std::size_t widest_row_ = 0;
  std::size_t next_turn_ = 0;
  std::uint64_t epoch_ = 0;
  bool top_down_ = true;
};

/// Where a state's row is.
template <typename Scalar>
struct SectionRow {
  const Section<Scalar>* section = nullptr;  ///< Null if it is in no section.
  std::size_t index = 0;

  const RowGroup<Scalar>& row() const { return section->row(index); }
  const double* last_delta() const { return section->last_delta(index); }
  bool is_solved() const { return section->is_solved(index); }
};

}  // namespace rise::detail
