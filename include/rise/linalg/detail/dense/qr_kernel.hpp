#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>

#include "rise/linalg/detail/dense/kernel_workspace.hpp"
#include "rise/linalg/detail/dense/reflector_panel.hpp"
#include "rise/linalg/detail/dense/row_matrix.hpp"
#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// Rows that are eliminated together. More would fall out of the first-level cache and its address translations.
inline constexpr int kRowsPerPass = 128;

/// One Householder pass over the columns [begin, end) of rows whose leading zeros form a staircase.
template <typename Scalar>
struct StaircaseQr {
  StridedRows<Scalar> triangle;        ///< Row i gets its diagonal in column begin + i.
  StridedRows<Scalar> rows;            ///< The rows to eliminate. If they are `triangle` itself, the QR is in place.
  int row_count = 0;                   ///< In place, at least end - begin.
  const int* first_columns = nullptr;  ///< Non-decreasing, one for each of `rows`. Null means no staircase.
  int begin = 0;
  int end = 0;
  int columns = 0;                            ///< The width of all rows.
  const std::atomic<bool>* cancel = nullptr;  ///< If it is set, run() returns early and leaves nothing of use.

  /// Returns the flops. A diagonal entry with nothing below it keeps its sign.
  double run(KernelWorkspace<Scalar>& workspace) const {
    const int padded_columns = round_up_to_vector<Scalar>(columns);
    const int storage_size = Reflectors<Scalar>::storage_size(row_count);
    Scalar* const storage = workspace.scratch(storage_size * (fits_in_cache(begin) ? 1 : kPanelsPerBlock));
    std::array<ReflectorPanel<Scalar>, kPanelsPerBlock> panels;
    const bool in_place = rows.first == triangle.first;
    double flops = 0;
    int started_rows = first_columns == nullptr ? row_count : 0;
    for (int column = begin; column < end && !cancelled();) {
      // Rows that do not fit in the cache are fetched once for a whole block of panels, a strip at a time.
      const bool blocked = !fits_in_cache(column);
      const int block_end = std::min(end, column + kPanelWidth * (blocked ? kPanelsPerBlock : 1));
      const int near_end = blocked ? round_up_to_vector<Scalar>(block_end) : padded_columns;
      int panel_count = 0;
      while (column < block_end) {
        const int count = std::min(kPanelWidth, block_end - column);
        while (started_rows < row_count && first_columns[started_rows] < column + count) {
          ++started_rows;
        }
        const int finished_rows = in_place ? column + count - begin : 0;
        ReflectorPanel<Scalar>& panel = panels[panel_count];
        const PanelRows<Scalar> panel_rows{triangle.from(column - begin), rows.from(finished_rows),
                                           std::max(0, started_rows - finished_rows), !in_place};
        panel.factor(panel_rows, column, count, storage + panel_count * storage_size);
        column += count;
        if (column < columns) {
          panel.reflectors().apply(round_down_to_vector<Scalar>(column), near_end);
        }
        panel.write_diagonal_block();
        flops += panel.flops(columns);
        ++panel_count;
      }
      constexpr int kStripColumns = kStripVectors * kLanes<Scalar>;
      for (int strip = near_end; strip < padded_columns && !cancelled(); strip += kStripColumns) {
        for (int p = 0; p < panel_count; ++p) {
          panels[p].reflectors().apply(strip, std::min(strip + kStripColumns, padded_columns));
        }
      }
    }
    return flops;
  }

 private:
  static constexpr int kPanelsPerBlock = 48 / kPanelWidth;
  static constexpr std::size_t kCacheBytes = std::size_t{512} << 10;

  bool cancelled() const { return cancel != nullptr && cancel->load(std::memory_order_relaxed); }

  bool fits_in_cache(int column) const {
    return static_cast<std::size_t>(row_count) * static_cast<std::size_t>(columns - column) * sizeof(Scalar) <=
           kCacheBytes;
  }
};

/// The size of the passes that take `row_count` rows in equal parts.
inline int rows_per_pass(int row_count) {
  const int passes = std::max(1, (row_count + kRowsPerPass - 1) / kRowsPerPass);
  return (row_count + passes - 1) / passes;
}

/// Eliminates the first n columns of `rows` (m x w) into the upper-trapezoidal `triangle` (n x w):
///
///     Q^T [R11 R12]  =  [R11' R12']
///         [H1  H2 ]     [0    H2' ]
///
/// The zeros are exact and the diagonal is not negative. A row of the triangle may be empty, and a column may be zero.
/// A row of the triangle never takes on the pattern of a later one. The squares of the entries must not overflow.
///
/// `first_columns` is null, or has the first column in which each row may be nonzero, in non-decreasing order. The
/// zeros before them cost nothing. Returns the flops.
template <typename Scalar>
double eliminate_rows(RowMatrix<Scalar>& triangle, RowMatrix<Scalar>& rows, const int* first_columns,
                      KernelWorkspace<Scalar>& workspace) {
  StaircaseQr<Scalar> pass;
  pass.columns = triangle.cols();
  pass.end = std::min(triangle.rows(), triangle.cols());
  double flops = 0;
  const int step = rows_per_pass(rows.rows());
  for (int first = 0; first < rows.rows(); first += step) {
    pass.first_columns = first_columns == nullptr ? nullptr : first_columns + first;
    pass.begin = first_columns == nullptr ? 0 : first_columns[first];
    if (pass.begin >= pass.end) {
      break;
    }
    pass.triangle = rows_of(triangle, pass.begin);
    pass.rows = rows_of(rows, first);
    pass.row_count = std::min(step, rows.rows() - first);
    flops += pass.run(workspace);
  }
  make_diagonal_nonnegative(triangle, pass.end);
  return flops;
}

/// QR in place of the first p = min(pivots, rows, columns) columns. Afterwards row i is exactly zero before column
/// min(i, p), and the diagonal is not negative. `first_columns` is as in eliminate_rows(). Returns the flops.
template <typename Scalar>
double triangularize(RowMatrix<Scalar>& rows, int pivots, const int* first_columns,
                     KernelWorkspace<Scalar>& workspace) {
  StaircaseQr<Scalar> pass;
  pass.triangle = rows_of(rows);
  pass.rows = pass.triangle;
  pass.row_count = rows.rows();
  pass.first_columns = first_columns;
  pass.end = std::min({pivots, rows.rows(), rows.cols()});
  pass.columns = rows.cols();
  const double flops = pass.run(workspace);
  make_diagonal_nonnegative(rows, pass.end);
  return flops;
}

}  // namespace rise::detail
