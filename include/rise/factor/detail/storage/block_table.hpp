#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/block_row.hpp"
#include "rise/factor/detail/storage/checks.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/detail/storage/row_pool.hpp"
#include "rise/factor/key.hpp"
#include "rise/factor/partition.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// Orders the blocks: smaller is higher in R. Ranks have gaps, so blocks come and go in O(1).
using Rank = std::int64_t;
inline constexpr Rank kLastRank = std::numeric_limits<Rank>::max() / 2;

/// The storage of a factor: its blocks, their order, their rows and their lazily solved corrections.
///
/// An *external* block has no row here and a correction that its owner sets. It stands for a state of x2 whose row is
/// kept elsewhere, and ranks below all others. Copies of a table share rows until one of them writes.
template <typename Scalar>
class BlockTable {
 public:
  enum class Place { kTop, kBottom, kExternal };

  std::size_t block_count() const { return block_count_; }
  std::size_t constrained_count() const { return constrained_count_; }
  std::size_t external_count() const { return slots_.size() - block_count_; }
  std::size_t scalar_count() const { return scalar_count_; }
  std::size_t nonzeros() const { return nonzeros_; }
  std::size_t slot_count() const { return blocks_.size(); }

  Slot find(Key key) const { return slots_.find(key); }

  Slot slot_of(Key key) const {
    const Slot slot = find(key);
    if (slot == kNoSlot) throw_unknown(key);
    return slot;
  }

  Slot top() const { return top_; }
  Slot bottom() const { return bottom_; }
  Slot above(Slot slot) const { return at(slot).above; }
  Slot below(Slot slot) const { return at(slot).below; }
  Key key(Slot slot) const { return at(slot).key; }
  int dimension(Slot slot) const { return at(slot).dimension; }
  Rank rank(Slot slot) const { return at(slot).rank; }
  Rank birth(Slot slot) const { return at(slot).birth; }              ///< Grows with each insertion.
  bool was_put_on_top(Slot slot) const { return at(slot).rank < 0; }  ///< When it was last placed.
  bool is_external(Slot slot) const { return at(slot).rank > kLastRank; }
  bool is_constrained(Slot slot) const { return at(slot).row && at(slot).row->width > 0; }
  const BlockRow<Scalar>& row(Slot slot) const { return *at(slot).row; }  ///< Of a constrained block.

  /// No row above this rank has a column of the block.
  Rank highest_referrer(Slot slot) const { return at(slot).highest_referrer; }

  /// How often the block's row has been written, and so rounded.
  double writes(Slot slot) const { return at(slot).writes; }

  /// What RoundingProbes has handed down to the block from rows that have left. It is empty until one does.
  std::vector<double>& inherited_rounding(Slot slot) { return at(slot).inherited_rounding; }
  const std::vector<double>& inherited_rounding(Slot slot) const { return at(slot).inherited_rounding; }

  /// The rank at which x1 ends.
  Rank last_rank(const Partition& partition) const {
    if (const std::optional<Key> last = partition.last_key()) return std::min(kLastRank, rank(slot_of(*last)));
    const std::size_t count = partition.count().value_or(block_count_);
    if (count >= block_count_) return kLastRank;
    Slot first_of_x2 = top_;
    for (std::size_t index = 0; index < count; ++index) first_of_x2 = below(first_of_x2);
    return rank(first_of_x2) - 1;
  }

  /// Adds an unconstrained block with a zero correction.
  Slot insert(Key key, int dimension, Place place) {
    require_new_state(key, dimension, slots_.contains(key));
    slots_.reserve(slots_.size() + 1);
    if (first_free_ == kNoSlot) add_free_slots();
    const Slot slot = first_free_;
    Block& block = at(slot);
    block.delta.assign(static_cast<std::size_t>(dimension), 0.0);
    first_free_ = block.below;
    slots_.set(key, slot);
    block.key = key;
    block.dimension = dimension;
    block.highest_referrer = kLastRank;
    block.writes = 0;
    block.inherited_rounding.clear();
    link(slot, place);
    block.birth = ranks_given_;
    return slot;
  }

  /// Removes a block that no remaining row refers to.
  void erase(Slot slot) noexcept {
    is_sliding_ = true;
    erase_for_good(slot);
  }

  /// The same, for a table that is not a sliding window and so should not start to pool the memory of its rows.
  void erase_for_good(Slot slot) noexcept {
    clear_row(slot);
    unlink(slot);
    slots_.erase(key(slot));
    at(slot).rank = 0;
    at(slot).below = first_free_;
    first_free_ = slot;
  }

  /// Gives each block the key `renamed(key)`. No two may get the same.
  template <typename Renamed>
  void rename(Renamed renamed) {
    KeyMap slots;
    for (Slot slot = top_; slot != kNoSlot; slot = below(slot)) slots.set(renamed(key(slot)), slot);
    for (Slot slot = top_; slot != kNoSlot; slot = below(slot)) at(slot).key = renamed(key(slot));
    slots_ = std::move(slots);
  }

  /// Moves a block. The caller keeps R triangular.
  void move(Slot slot, Place place) noexcept {
    if (place == Place::kExternal) {
      is_sliding_ = true;
      clear_row(slot);
    }
    unlink(slot);
    link(slot, place);
  }

  /// Makes room, so that write_row() with these sizes cannot throw. The row's content stays.
  void reserve_row(Slot slot, std::size_t column_count, int width) {
    std::shared_ptr<BlockRow<Scalar>>& row = at(slot).row;
    const auto rows = static_cast<std::size_t>(dimension(slot));
    const std::size_t value_count = rows * static_cast<std::size_t>(width);
    if (!is_sole_owner(row) || (is_sliding_ && row->values.capacity() < value_count)) {
      std::shared_ptr<BlockRow<Scalar>> own =
          is_sliding_ ? spare_rows_.take(std::max(value_count, row ? row->values.size() : 0))
                      : std::make_shared<BlockRow<Scalar>>();
      if (row) *own = *row;
      release(std::exchange(row, std::move(own)));
    }
    reserve_for(row->columns, column_count);
    reserve_for(row->values, value_count);
    reserve_for(row->rhs, rows);
    reserve_scratch(width);
  }

  /// Gives a reserved row its pattern; the caller fills in the values and the right-hand side.
  BlockRow<Scalar>& write_row(Slot slot, Span<Slot> columns, int width) noexcept {
    BlockRow<Scalar>& row = *at(slot).row;
    const auto rows = static_cast<std::size_t>(dimension(slot));
    nonzeros_ -= row_nonzeros(dimension(slot), row.width);
    constrained_count_ += row.width == 0 ? 1 : 0;
    row.columns.assign(columns.begin(), columns.end());
    row.values.resize(rows * static_cast<std::size_t>(width));
    row.rhs.resize(rows);
    row.width = width;
    ++at(slot).writes;
    nonzeros_ += row_nonzeros(dimension(slot), width);
    note_moved_row(slot);
    return row;
  }

  /// Makes room to solve a row of this width, so that adopt_row() and delta() cannot throw.
  void reserve_scratch(int width) {
    if (scratch_.size() < static_cast<std::size_t>(width)) scratch_.resize(static_cast<std::size_t>(width) * 2);
  }

  /// Replaces a row by one that was built elsewhere.
  void adopt_row(Slot slot, std::shared_ptr<BlockRow<Scalar>> row) noexcept {
    clear_row(slot);
    at(slot).row = std::move(row);
    if (is_constrained(slot)) {
      nonzeros_ += row_nonzeros(dimension(slot), at(slot).row->width);
      ++constrained_count_;
      ++at(slot).writes;
    }
    note_moved_row(slot);
  }

  /// Keeps highest_referrer() true after a row has moved up.
  void note_moved_row(Slot slot) noexcept {
    if (!is_constrained(slot)) return;
    const Rank own_rank = rank(slot);
    for (const Slot column : row(slot).columns) {
      at(column).highest_referrer = std::min(at(column).highest_referrer, own_rank);
    }
  }

  /// The corrections of this block and of all above it must be solved for again.
  void invalidate_through(Slot slot) noexcept {
    if (slot != kNoSlot && !is_stale(slot)) lowest_stale_ = slot;
  }

  bool is_stale(Slot slot) const { return lowest_stale_ != kNoSlot && rank(lowest_stale_) >= rank(slot); }

  /// The block's correction. Back substitution is done here, and only as far up as the block. It gives
  /// the updated estimates of the paper's equations 3 and 11, and in exploration those of equations 13 and 14.
  const double* delta(Slot slot) const noexcept {
    for (; is_stale(slot); lowest_stale_ = above(lowest_stale_)) {
      if (is_constrained(lowest_stale_)) solve(lowest_stale_);
    }
    return at(slot).delta.data();
  }

  /// The correction as last solved for.
  const double* last_delta(Slot slot) const { return at(slot).delta.data(); }

  void set_external_delta(Slot slot, const double* delta) noexcept {
    std::copy_n(delta, dimension(slot), at(slot).delta.begin());
    if (at(slot).highest_referrer != kLastRank) invalidate_through(bottom_);
  }

  /// Changes the right-hand sides so that `delta_of(slot)` is the solution. No copy may share the rows.
  template <typename DeltaOf>
  void set_solution(DeltaOf delta_of) {
    for (Slot slot = bottom_; slot != kNoSlot; slot = above(slot)) {
      std::copy_n(delta_of(slot), dimension(slot), at(slot).delta.begin());
      BlockRow<Scalar>& block_row = *at(slot).row;
      gather_deltas(block_row);
      for (int line = 0; line < dimension(slot); ++line) {
        block_row.rhs[static_cast<std::size_t>(line)] = dot(block_row.row(line), scratch_.data(), block_row.width);
      }
    }
    lowest_stale_ = kNoSlot;
  }

  /// Some blocks' rows and corrections. It shares the rows, so writing to one makes a copy.
  struct Checkpoint {
    std::vector<std::pair<Slot, std::shared_ptr<BlockRow<Scalar>>>> rows;
    std::vector<double> deltas;
    Slot lowest_stale = kNoSlot;
  };

  Checkpoint checkpoint(Span<Slot> slots) const {
    Checkpoint saved{{}, {}, lowest_stale_};
    for (const Slot slot : slots) {
      saved.rows.emplace_back(slot, at(slot).row);
      saved.deltas.insert(saved.deltas.end(), at(slot).delta.begin(), at(slot).delta.end());
    }
    return saved;
  }

  std::size_t rows_written_since(const Checkpoint& saved) const {
    std::size_t count = 0;
    for (const auto& [slot, row] : saved.rows) count += row == at(slot).row ? 0 : at(slot).delta.size();
    return count;
  }

  /// Undoes all since the checkpoint, if only its rows were written and no block came, went or moved.
  void restore(Checkpoint& saved) noexcept {
    const double* delta = saved.deltas.data();
    for (auto& [slot, row] : saved.rows) {
      adopt_row(slot, std::move(row));
      for (double& value : at(slot).delta) value = *delta++;
    }
    lowest_stale_ = saved.lowest_stale;
  }

  /// Flops of all back substitution so far.
  double solve_flops() const { return solve_flops_; }

  std::size_t bytes() const {
    std::size_t total = slots_.bytes() + spare_rows_.bytes() + blocks_.capacity() * sizeof(Block);
    for (const Block& block : blocks_) {
      total += (block.delta.capacity() + block.inherited_rounding.capacity()) * sizeof(double);
      if (block.row) total += block.row->bytes();
    }
    return total;
  }

 private:
  struct Block {
    Key key = 0;
    int dimension = 0;
    Slot above = kNoSlot;
    Slot below = kNoSlot;  ///< In a free slot, the next free one.
    Rank rank = 0;
    Rank birth = 0;
    Rank highest_referrer = kLastRank;
    std::shared_ptr<BlockRow<Scalar>> row;
    mutable std::vector<double> delta;
    double writes = 0;
    std::vector<double> inherited_rounding;
  };

  Block& at(Slot slot) { return blocks_[static_cast<std::size_t>(slot)]; }
  const Block& at(Slot slot) const { return blocks_[static_cast<std::size_t>(slot)]; }

  static bool is_sole_owner(const std::shared_ptr<BlockRow<Scalar>>& row) noexcept {
    if (row.use_count() != 1) return false;
    // use_count() is a relaxed load. Releasing a copy acquires, which orders us after a former owner's last read.
    std::shared_ptr<BlockRow<Scalar>>(row).reset();
    return true;
  }

  void link(Slot slot, Place place) noexcept {
    Block& block = at(slot);
    block.above = place == Place::kBottom ? bottom_ : kNoSlot;
    block.below = place == Place::kTop ? top_ : kNoSlot;
    ++ranks_given_;
    if (place == Place::kExternal) {
      block.rank = kLastRank + ranks_given_;
      return;
    }
    block.rank = place == Place::kTop ? -ranks_given_ : ranks_given_;
    (block.above == kNoSlot ? top_ : at(block.above).below) = slot;
    (block.below == kNoSlot ? bottom_ : at(block.below).above) = slot;
    ++block_count_;
    scalar_count_ += static_cast<std::size_t>(block.dimension);
  }

  void unlink(Slot slot) noexcept {
    if (is_external(slot)) return;
    const Block& block = at(slot);
    if (lowest_stale_ == slot) lowest_stale_ = block.above;
    (block.above == kNoSlot ? top_ : at(block.above).below) = block.below;
    (block.below == kNoSlot ? bottom_ : at(block.below).above) = block.above;
    --block_count_;
    scalar_count_ -= static_cast<std::size_t>(block.dimension);
  }

  void clear_row(Slot slot) noexcept {
    std::shared_ptr<BlockRow<Scalar>>& row = at(slot).row;
    if (!row) return;
    nonzeros_ -= row_nonzeros(dimension(slot), row->width);
    constrained_count_ -= row->width > 0 ? 1 : 0;
    release(std::move(row));
  }

  void release(std::shared_ptr<BlockRow<Scalar>> row) noexcept {
    if (is_sliding_ && is_sole_owner(row)) spare_rows_.give(std::move(row));
  }

  /// They are used in rising order.
  [[gnu::cold]] void add_free_slots() {
    const std::size_t first = blocks_.size();
    const std::size_t end = first + (is_sliding_ ? pool_growth(first) : 1);
    reserve_for(blocks_, end);
    for (std::size_t index = first; index < end; ++index) {
      Block block;
      block.delta.reserve(is_sliding_ ? kUsualDimension : 0);
      block.inherited_rounding.reserve(is_sliding_ && std::is_same_v<Scalar, float> ? 8 * kUsualDimension : 0);
      (index == first ? first_free_ : blocks_.back().below) = static_cast<Slot>(index);
      blocks_.push_back(std::move(block));
    }
  }

  void gather_deltas(const BlockRow<Scalar>& block_row) const noexcept {
    double* next = scratch_.data();
    for (const Slot column : block_row.columns) {
      for (const double value : at(column).delta) *next++ = value;
    }
  }

  void solve(Slot slot) const noexcept {
    const BlockRow<Scalar>& block_row = row(slot);
    gather_deltas(block_row);
    back_substitute(block_row.values.data(), block_row.rhs.data(), dimension(slot), block_row.width, scratch_.data());
    std::copy_n(scratch_.begin(), dimension(slot), at(slot).delta.begin());
    solve_flops_ += 2.0 * dimension(slot) * block_row.width;
  }

  std::vector<Block> blocks_;
  KeyMap slots_;
  RowPool<Scalar> spare_rows_;
  bool is_sliding_ = false;  ///< A block has left, so more will: memory is then kept for reuse, and not fitted.
  Slot top_ = kNoSlot;
  Slot bottom_ = kNoSlot;
  Slot first_free_ = kNoSlot;
  Rank ranks_given_ = 0;
  std::size_t block_count_ = 0;
  std::size_t constrained_count_ = 0;
  std::size_t scalar_count_ = 0;
  std::size_t nonzeros_ = 0;
  mutable Slot lowest_stale_ = kNoSlot;
  mutable std::vector<double> scratch_;
  mutable double solve_flops_ = 0;
};

}  // namespace rise::detail
