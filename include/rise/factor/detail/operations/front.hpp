#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/update_summary.hpp"
#include "rise/linalg/detail/dense/mixed_dot.hpp"
#include "rise/linalg/detail/dense/row_matrix.hpp"
#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// The columns of a dense front: some blocks side by side, then the right-hand side.
///
/// Stored rows have an absolute right-hand side in double. In a front it is relative to the last solved corrections,
/// so that a float kernel rounds only the small remainder.
class FrontColumns {
 public:
  /// Starts an empty set of columns.
  void reset(std::size_t slot_count) {
    for (const Slot slot : slots_) offset_of_[static_cast<std::size_t>(slot)] = kAbsent;
    slots_.clear();
    width_ = 0;
    if (offset_of_.size() < slot_count) offset_of_.resize(slot_count, kAbsent);
    reserve_for(slots_, slot_count);
    reserve_for(starts_, slot_count + 1);
  }

  bool contains(Slot slot) const { return offset(slot) != kAbsent; }

  /// Returns whether the block is new.
  template <typename Scalar>
  bool add(const BlockTable<Scalar>& table, Slot slot) {
    if (contains(slot)) return false;
    slots_.push_back(slot);
    offset_of_[static_cast<std::size_t>(slot)] = width_;
    width_ += table.dimension(slot);
    return true;
  }

  /// Keeps the first `leading` blocks where they are and puts the others in the factor's order.
  template <typename Scalar>
  void arrange(const BlockTable<Scalar>& table, std::size_t leading) {
    std::sort(slots_.begin() + static_cast<std::ptrdiff_t>(leading), slots_.end(),
              [&table](Slot a, Slot b) { return table.rank(a) < table.rank(b); });
    reserve_with_headroom(reference_, static_cast<std::size_t>(width_));
    reference_.resize(static_cast<std::size_t>(width_));
    starts_.clear();
    int next = 0;
    for (const Slot slot : slots_) {
      offset_of_[static_cast<std::size_t>(slot)] = next;
      starts_.push_back(next);
      std::copy_n(table.last_delta(slot), table.dimension(slot), reference_.begin() + next);
      next += table.dimension(slot);
    }
    starts_.push_back(next);
  }

  const std::vector<Slot>& slots() const { return slots_; }
  Span<Slot> slots_from(std::size_t index) const { return Span<Slot>(slots_.data() + index, slots_.size() - index); }
  int width() const { return width_; }
  int offset(Slot slot) const { return offset_of_[static_cast<std::size_t>(slot)]; }

  /// Where the block at `index` of slots() starts; one past the last gives width().
  int start(std::size_t index) const { return starts_[index]; }

  /// The product of a front's row, which is zero before `first_column`, with the reference corrections.
  template <typename Scalar>
  double reference_product(const Scalar* row, int first_column) const {
    return dot(row + first_column, reference_.data() + first_column, width_ - first_column);
  }

  /// Copies a stored block row into zeroed rows of a front.
  template <typename Scalar>
  void gather(const BlockTable<Scalar>& table, Slot slot, RowMatrix<Scalar>& front, int first_row) const {
    const BlockRow<Scalar>& row = table.row(slot);
    const int rows = table.dimension(slot);
    int first_column = width_;
    int source = 0;
    for (std::size_t index = 0; index < row.columns.size();) {
      // Blocks that are neighbours on both sides go in one copy.
      const int target = offset(row.columns[index]);
      int length = 0;
      for (; index < row.columns.size() && offset(row.columns[index]) == target + length; ++index) {
        length += table.dimension(row.columns[index]);
      }
      for (int line = 0; line < rows; ++line) {
        std::copy_n(row.row(line) + source, length, front.row(first_row + line) + target);
      }
      source += length;
      first_column = std::min(first_column, target);
    }
    for (int line = 0; line < rows; ++line) {
      Scalar* target = front.row(first_row + line);
      const double rhs = row.rhs[static_cast<std::size_t>(line)];
      target[width_] = static_cast<Scalar>(rhs - reference_product(target, first_column));
    }
  }

 private:
  static constexpr int kAbsent = -1;

  std::vector<Slot> slots_;
  std::vector<int> offset_of_;
  std::vector<int> starts_;
  std::vector<double> reference_;
  int width_ = 0;
};

/// Tells which blocks of some rows of a front hold anything but zeros. The kernels keep structural zeros exact.
template <typename Scalar>
class NonzeroBlocks {
 public:
  void look_at(const RowMatrix<Scalar>& front, int first_row, int end_row) {
    front_ = &front;
    first_row_ = first_row;
    end_row_ = end_row;
    is_summed_ = false;
  }

  /// Ask from left to right. One entry settles most blocks; the first that it does not costs a pass along the rows.
  bool has_nonzero(int first_column, int end_column) {
    if ((*front_)(first_row_, first_column) != 0) return true;
    if (!is_summed_) sum_magnitudes(first_column);
    return std::any_of(sums_.row(0) + first_column, sums_.row(0) + end_column, [](Scalar sum) { return sum != 0; });
  }

 private:
  void sum_magnitudes(int first_column) {
    using Wide = Simd<Scalar>;
    sums_.reset(1, front_->cols());
    Scalar* const sums = sums_.row(0);
    const int end = front_->cols();
    for (int line = first_row_; line < end_row_; ++line) {
      const Scalar* const row = front_->row(line);
      for (int column = round_down_to_vector<Scalar>(first_column); column < end; column += kLanes<Scalar>) {
        const typename Wide::Vector entries = Wide::load(row + column);
        Wide::store(sums + column, Wide::load(sums + column) + (entries < 0 ? -entries : entries));
      }
    }
    is_summed_ = true;
  }

  const RowMatrix<Scalar>* front_ = nullptr;
  int first_row_ = 0;
  int end_row_ = 0;
  bool is_summed_ = false;
  RowMatrix<Scalar> sums_;
};

/// New rows that wait in their fronts until all of a call's work has succeeded.
template <typename Scalar>
class StagedRows {
 public:
  void clear() noexcept {
    rows_.clear();
    columns_.clear();
    runs_.clear();
    rhs_.clear();
  }

  /// Stages the new row of the block at `index` of the columns, and makes room for it in the table.
  void stage(BlockTable<Scalar>& table, const FrontColumns& columns, std::size_t index, const RowMatrix<Scalar>& front,
             int first_row) {
    const Slot slot = columns.slots()[index];
    const int end_row = first_row + table.dimension(slot);
    Row row{slot, front.row(first_row), front.stride(), 0, columns_.size(), 0, runs_.size(), 0};
    nonzeros_.look_at(front, first_row, end_row);
    int previous_end = -1;
    for (std::size_t block = index; block < columns.slots().size(); ++block) {
      const int start = columns.start(block);
      const int end = columns.start(block + 1);
      if (!nonzeros_.has_nonzero(start, end)) continue;
      columns_.push_back(columns.slots()[block]);
      if (start != previous_end) runs_.push_back({start, 0});
      runs_.back().length += end - start;
      row.width += end - start;
      previous_end = end;
    }
    row.end_column = columns_.size();
    row.end_run = runs_.size();
    for (int line = first_row, diagonal = columns.start(index); line < end_row; ++line, ++diagonal) {
      rhs_.push_back(front(line, columns.width()) + columns.reference_product(front.row(line), diagonal));
      if (!std::isfinite(rhs_.back())) throw_overflow(table.key(slot));
      if (front(line, diagonal) == 0) throw_unconstrained(table.key(slot));
    }
    table.reserve_row(slot, row.end_column - row.first_column, row.width);
    rows_.push_back(row);
  }

  /// Writes all staged rows, and adds that work to the summary.
  void commit(BlockTable<Scalar>& table, UpdateSummary& summary) noexcept {
    const double* rhs = rhs_.data();
    for (const Row& row : rows_) {
      const Span<Slot> pattern(columns_.data() + row.first_column, row.end_column - row.first_column);
      BlockRow<Scalar>& target = table.write_row(row.slot, pattern, row.width);
      Scalar* next = target.values.data();
      const Scalar* source = row.values;
      for (double& target_rhs : target.rhs) {
        for (std::size_t run = row.first_run; run < row.end_run; ++run) {
          next = std::copy_n(source + runs_[run].start, runs_[run].length, next);
        }
        source += row.stride;
        target_rhs = *rhs++;
      }
      summary.rows_touched += target.rhs.size();
      summary.flops += 4.0 * static_cast<double>(target.values.size());  // To the relative right-hand side and back.
    }
  }

 private:
  struct Run {
    int start;
    int length;
  };
  struct Row {
    Slot slot;
    const Scalar* values;
    int stride;
    int width;
    std::size_t first_column, end_column, first_run, end_run;
  };

  NonzeroBlocks<Scalar> nonzeros_;
  std::vector<Row> rows_;
  std::vector<Slot> columns_;
  std::vector<Run> runs_;
  std::vector<double> rhs_;
};

}  // namespace rise::detail
