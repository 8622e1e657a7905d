#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "rise/linalg/detail/dense/kernel_workspace.hpp"
#include "rise/linalg/detail/dense/row_matrix.hpp"
#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// The Givens rotations that fold rows, last first, into up to three consecutive rows of a triangle.
///
/// They run in a scaled form with two multiply-adds an entry and no square root. A row T of the triangle with diagonal
/// a is carried as u = a T, and a row X as x, with X = sqrt(weight) x. For d = a^2 and the entry e of x to be zeroed,
///
///     u' = u + weight e x      x' = x - (e / d) u      d' = d + weight e^2      weight' = weight d / d'
///
/// These are the two-term sums of the plain rotation times a constant, so they are as accurate. Where the weight would
/// become too small, as it does at an empty pivot, a plain rotation takes its place and resets the weight to one.
template <typename Scalar>
class RotationGroup {
 public:
  static constexpr int kPivots = 3;
  static constexpr int kWidestStrip = kVectorRegisters >= 32 ? 3 : 2;  ///< In vectors.
  static constexpr int kStripColumns = kWidestStrip * kLanes<Scalar>;

  RotationGroup(RowMatrix<Scalar>& triangle, RowMatrix<Scalar>& rows, KernelWorkspace<Scalar>& workspace)
      : triangle_(triangle), rows_(rows), records_{workspace.scratch(rows.rows() * kRecordSize), kRecordSize} {
    for (int i = 0; i < rows.rows(); ++i) {
      records_[i][kWeight] = 1;
    }
  }

  /// Finds the rotations for the pivots from `first_pivot` on, and zeroes their columns until finish().
  void start(int first_pivot) {
    first_pivot_ = first_pivot;
    count_ = std::min(kPivots, triangle_.rows() - first_pivot);
    is_last_ = first_pivot + count_ == triangle_.rows();
    for (int i = 0; i < rows_.rows(); ++i) {
      take_columns(rows_.row(i), records_[i] + kEntries);
      records_[i][kHasPlainRotation] = 0;
    }
    find_rotations<0>();
    find_rotations<1>();
    find_rotations<2>();
    if (is_last_) {
      for (int i = 0; i < rows_.rows(); ++i) {
        records_[i][kWeight] = std::sqrt(records_[i][kWeight]);
      }
    }
  }

  /// Rotates the first `row_count` rows in the columns [begin, end): whole vectors, and at most kStripColumns.
  template <int Vectors = kWidestStrip>
  void apply(int begin, int end, int row_count) const {
    if constexpr (Vectors > 1) {
      if (end - begin < Vectors * kLanes<Scalar>) {
        return apply<Vectors - 1>(begin, end, row_count);
      }
    }
    apply_to_strip<Vectors>(begin, row_count);
  }

  void finish() const {
    for (int p = 0; p < count_; ++p) {
      for (int q = p; q < count_; ++q) {
        triangle_(first_pivot_ + p, first_pivot_ + q) = diagonal_block_[p][q];
      }
    }
  }

 private:
  using Wide = Simd<Scalar>;
  using Vector = typename Wide::Vector;

  // Each row has a record of its rotations: u' = keep_pivot u + gather x, and x' = keep_row x - spill u. Both `keep`
  // are one, and are not stored, unless the row has a plain rotation.
  static constexpr int kGather = 0;
  static constexpr int kSpill = kGather + kPivots;
  static constexpr int kWeight = kSpill + kPivots;
  static constexpr int kHasPlainRotation = kWeight + 1;
  static constexpr int kEntries = kHasPlainRotation + 1;
  static constexpr int kKeepPivot = kEntries + kPivots;
  static constexpr int kKeepRow = kKeepPivot + kPivots;
  static constexpr int kRecordSize = kKeepRow + kPivots;

  static constexpr int kPrefetchRows = 8;
  static constexpr Scalar kSmallestWeight = static_cast<Scalar>(1e-8);

  void take_columns(Scalar* row, Scalar* entries) const {
    RISE_UNROLL
    for (int q = 0; q < kPivots; ++q) {
      entries[q] = q < count_ ? std::exchange(row[first_pivot_ + q], Scalar(0)) : Scalar(0);
    }
  }

  template <int Pivot>
  void find_rotations() {
    Scalar carried[kPivots] = {};
    if (Pivot < count_) {
      take_columns(triangle_.row(first_pivot_ + Pivot), carried);
    }
    const bool starts_empty = carried[Pivot] * carried[Pivot] <= kNegligibleSquare<Scalar>;
    const Scalar scale = starts_empty ? Scalar(1) : carried[Pivot];
    Scalar square = starts_empty ? Scalar(0) : scale * scale;
    Scalar inverse_square = 1 / (scale * scale);
    RISE_UNROLL
    for (Scalar& entry : carried) {
      entry *= scale;
    }
    const StridedRows<Scalar> records = records_;
    for (int i = rows_.rows() - 1; i >= 0; --i) {
      Scalar* const record = records[i];
      const Scalar entry = record[kEntries + Pivot];
      const Scalar weight = record[kWeight];
      Scalar gather = weight * entry;
      Scalar spill = entry * inverse_square;
      Scalar keep_pivot = 1;
      Scalar keep_row = 1;
      const Scalar next_square = square + gather * entry;
      if (next_square <= kNegligibleSquare<Scalar>) {
        record[kGather + Pivot] = 0;
        record[kSpill + Pivot] = 0;
        continue;
      }
      const Scalar next_inverse_square = 1 / next_square;
      const Scalar next_weight = weight * (square * next_inverse_square);
      if (next_weight >= kSmallestWeight) {
        record[kWeight] = entry == 0 ? weight : next_weight;
      } else {
        // X' = cosine X - sine T. An empty pivot has u = T.
        keep_pivot = square > 0 ? Scalar(1) : Scalar(0);
        keep_row = std::sqrt(weight) * std::sqrt(square) * std::sqrt(next_inverse_square);
        spill = std::sqrt(weight) * entry * std::sqrt(next_inverse_square) * std::sqrt(inverse_square);
        record_plain_rotation(record, Pivot, keep_pivot, keep_row);
      }
      record[kGather + Pivot] = gather;
      record[kSpill + Pivot] = spill;
      RISE_UNROLL
      for (int q = Pivot + 1; q < kPivots; ++q) {
        const Scalar later = record[kEntries + q];
        record[kEntries + q] = keep_row * later - spill * carried[q];
        carried[q] = keep_pivot * carried[q] + gather * later;
      }
      square = next_square;
      inverse_square = next_inverse_square;
    }
    const Scalar diagonal = std::sqrt(square);
    scale_in_[Pivot] = scale;
    scale_out_[Pivot] = square == 0 ? Scalar(1) : 1 / diagonal;
    RISE_UNROLL
    for (int q = Pivot; q < kPivots; ++q) {
      diagonal_block_[Pivot][q] = q == Pivot ? diagonal : carried[q] * scale_out_[Pivot];
    }
  }

  static void record_plain_rotation(Scalar* record, int pivot, Scalar keep_pivot, Scalar keep_row) {
    if (record[kHasPlainRotation] == 0) {
      record[kHasPlainRotation] = 1;
      std::fill_n(record + kKeepPivot, 2 * kPivots, Scalar(1));
    }
    record[kKeepPivot + pivot] = keep_pivot;
    record[kKeepRow + pivot] = keep_row;
    record[kWeight] = 1;
  }

  template <int Vectors>
  [[gnu::noinline]] void apply_to_strip(int column, int row_count) const {
    constexpr int kStep = kLanes<Scalar>;
    Vector carried[kPivots][Vectors] = {};
    RISE_UNROLL
    for (int p = 0; p < kPivots; ++p) {
      if (p < count_) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          carried[p][j] = scale_in_[p] * Wide::load(triangle_.row(first_pivot_ + p) + column + j * kStep);
        }
      }
    }
    const StridedRows<Scalar> rows{rows_.row(0) + column, rows_.stride()};
    const StridedRows<Scalar> records = records_;
    const bool is_last = is_last_;
    for (int i = row_count - 1; i >= 0; --i) {
      const Scalar* const record = records[i];
      const Scalar* const upcoming = rows[std::max(i - kPrefetchRows, 0)];
      RISE_UNROLL
      for (int at = 0; at < Vectors * kStep; at += kPerCacheLine<Scalar>) {
        __builtin_prefetch(upcoming + at);
      }
      Vector entries[Vectors];
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        entries[j] = Wide::load(rows[i] + j * kStep);
      }
      if (__builtin_expect(record[kHasPlainRotation] > 0, 0)) {
        rotate<true>(record, carried, entries);
      } else {
        rotate<false>(record, carried, entries);
      }
      if (is_last) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          entries[j] *= record[kWeight];
        }
      }
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        Wide::store(rows[i] + j * kStep, entries[j]);
      }
    }
    RISE_UNROLL
    for (int p = 0; p < kPivots; ++p) {
      if (p < count_) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          Wide::store(triangle_.row(first_pivot_ + p) + column + j * kStep, scale_out_[p] * carried[p][j]);
        }
      }
    }
  }

  template <bool Plain, int Vectors>
  [[gnu::always_inline]] static void rotate(const Scalar* record, Vector (&carried)[kPivots][Vectors],
                                            Vector (&entries)[Vectors]) {
    RISE_UNROLL
    for (int p = 0; p < kPivots; ++p) {
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        const Vector u = carried[p][j];
        const Vector x = entries[j];
        carried[p][j] = record[kGather + p] * x + (Plain ? record[kKeepPivot + p] * u : u);
        entries[j] = (Plain ? record[kKeepRow + p] * x : x) - record[kSpill + p] * u;
      }
    }
  }

  RowMatrix<Scalar>& triangle_;
  RowMatrix<Scalar>& rows_;
  StridedRows<Scalar> records_;
  std::array<Scalar, kPivots> scale_in_{};
  std::array<Scalar, kPivots> scale_out_{};
  std::array<std::array<Scalar, kPivots>, kPivots> diagonal_block_{};
  int first_pivot_ = 0;
  int count_ = 0;
  bool is_last_ = false;
};

/// Zeroes the first k columns of `rows` (m x w) by rotating them, last row first, into the upper-trapezoidal `triangle`
/// (k x w). Unlike a reflector, this keeps triangular rows triangular, so it moves k columns to the front of a factor
/// in O(k m w). The diagonal ends up not negative. A row that meets an empty pivot moves in and leaves exact zeros.
///
/// `first_columns` is null, or has each row's first nonzero column after the first k, in non-decreasing order. The
/// triangle must be zero from column k up to the last of these. Returns the flops.
template <typename Scalar>
double rotate_rows_into(RowMatrix<Scalar>& triangle, RowMatrix<Scalar>& rows, const int* first_columns,
                        KernelWorkspace<Scalar>& workspace) {
  using Group = RotationGroup<Scalar>;
  const int pivots = triangle.rows();
  const int row_count = rows.rows();
  if (row_count == 0) {
    make_diagonal_nonnegative(triangle, pivots);
    return 0;
  }
  const int head_end = round_up_to_vector<Scalar>(pivots);
  const int padded_columns = round_up_to_vector<Scalar>(triangle.cols());
  Group group(triangle, rows, workspace);
  for (int pivot = 0; pivot < pivots; pivot += Group::kPivots) {
    group.start(pivot);
    const int head_begin = round_down_to_vector<Scalar>(std::min(pivot + Group::kPivots, pivots));
    for (int begin = head_begin; begin < head_end; begin += Group::kStripColumns) {
      group.apply(begin, std::min(begin + Group::kStripColumns, head_end), row_count);
    }
    // From the right, so that the narrow strip is the one with the fewest rows.
    int started_rows = row_count;
    for (int end = padded_columns; end > head_end; end -= Group::kStripColumns) {
      while (first_columns != nullptr && started_rows > 0 && first_columns[started_rows - 1] >= end) {
        --started_rows;
      }
      group.apply(std::max(end - Group::kStripColumns, head_end), end, started_rows);
    }
    group.finish();
  }
  double entries = 0.5 * pivots * row_count;
  for (int i = 0; i < row_count; ++i) {
    entries += std::max(0, triangle.cols() - (first_columns == nullptr ? pivots : first_columns[i]));
  }
  return 4.0 * pivots * entries;
}

}  // namespace rise::detail
