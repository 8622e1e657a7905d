#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// Tightens or loosens a state's prior after the fact. The result is the factor that the other prior would have given.
///
/// Loosening takes information out, which no orthogonal transformation does, so it is a Cholesky downdate by
/// hyperbolic rotations, in double. The rows that the state reaches become dense: it should be near the bottom.
/// The object is only working memory.
class PriorChange {
 public:
  /// Adds `sum_i changes[i] delta_i^2` to the cost, where delta is the state's whole correction. The table has no
  /// external block. False, with nothing changed, if that is more information than the factor has.
  template <typename Scalar>
  bool apply(BlockTable<Scalar>& table, Slot state, Span<double> changes) {
    find_reach(table, state);
    gather(table);
    for (std::size_t axis = 0; axis < changes.size(); ++axis) {
      if (changes[axis] != 0 && !rotate_in(static_cast<int>(axis), changes[axis])) return false;
    }
    scatter(table);
    return true;
  }

 private:
  static constexpr int kUnreached = -1;

  int& offset(Slot slot) { return offsets_[static_cast<std::size_t>(slot)]; }
  double* line(int index) { return dense_.data() + static_cast<std::ptrdiff_t>(index) * (size_ + 1); }

  template <typename Scalar>
  void find_reach(const BlockTable<Scalar>& table, Slot state) {
    offsets_.assign(table.slot_count(), kUnreached);
    reach_.clear();
    size_ = offset(state) = 0;
    for (Slot slot = state; slot != kNoSlot; slot = table.below(slot)) {
      if (offset(slot) == kUnreached) continue;
      for (const Slot column : table.row(slot).columns) offset(column) = 0;
      reach_.push_back(slot);
      offset(slot) = size_;
      size_ += table.dimension(slot);
    }
  }

  template <typename Scalar>
  void gather(const BlockTable<Scalar>& table) {
    dense_.assign(static_cast<std::size_t>(size_ + 1) * static_cast<std::size_t>(size_ + 1), 0.0);
    for (const Slot slot : reach_) {
      const BlockRow<Scalar>& row = table.row(slot);
      for (int axis = 0; axis < table.dimension(slot); ++axis) {
        double* const target = line(offset(slot) + axis);
        const Scalar* source = row.row(axis);
        for (const Slot column : row.columns) {
          std::copy_n(source, table.dimension(column), target + offset(column));
          source += table.dimension(column);
        }
        target[size_] = row.rhs[static_cast<std::size_t>(axis)];
      }
    }
  }

  /// One row `sqrt(|change|) delta_axis = 0`, which is kept in the spare last line.
  bool rotate_in(int axis, double change) {
    double* const extra = line(size_);
    std::fill_n(extra, size_ + 1, 0.0);
    extra[axis] = std::sqrt(std::abs(change));
    const double sign = change > 0 ? 1 : -1;
    for (int pivot = axis; pivot < size_; ++pivot) {
      double* const row = line(pivot);
      const double tangent = extra[pivot] / row[pivot];
      const double squared_growth = 1 + sign * tangent * tangent;
      if (!(squared_growth > 0)) return false;
      const double growth = std::sqrt(squared_growth);
      for (int column = pivot; column <= size_; ++column) {
        row[column] = (row[column] + sign * tangent * extra[column]) / growth;
        extra[column] = growth * extra[column] - tangent * row[column];
      }
    }
    return true;
  }

  template <typename Scalar>
  void scatter(BlockTable<Scalar>& table) {
    for (std::size_t index = 0; index < reach_.size(); ++index) {
      table.reserve_row(reach_[index], reach_.size() - index, size_ - offset(reach_[index]));
    }
    for (std::size_t index = 0; index < reach_.size(); ++index) {
      const int first = offset(reach_[index]);
      BlockRow<Scalar>& row =
          table.write_row(reach_[index], Span<Slot>(&reach_[index], reach_.size() - index), size_ - first);
      auto target = row.values.begin();
      for (std::size_t axis = 0; axis < row.rhs.size(); ++axis) {
        const double* const source = line(first + static_cast<int>(axis));
        target = std::transform(source + first, source + size_, target,
                                [](double value) { return static_cast<Scalar>(value); });
        row.rhs[axis] = source[size_];
      }
    }
    table.invalidate_through(reach_.back());
  }

  std::vector<int> offsets_;  ///< By slot.
  std::vector<Slot> reach_;
  std::vector<double> dense_;  ///< The reached rows, each followed by its right-hand side.
  int size_ = 0;
};

}  // namespace rise::detail
