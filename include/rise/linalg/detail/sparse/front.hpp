#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <numeric>
#include <utility>
#include <vector>

#include "rise/linalg/detail/dense/qr_kernel.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// Rows of a sparse least-squares problem that share one pattern. It owns nothing.
template <typename Scalar>
struct SparseRows {
  Span<int> blocks;  ///< In any order, each once.
  int rows = 0;
  const Scalar* values = nullptr;  ///< Row-major, with the blocks' columns side by side.
  int stride = 0;
  const Scalar* rhs = nullptr;  ///< One for each row.
};

/// Dense rows in echelon form on some of the blocks, with the right-hand side as the last column.
template <typename Scalar>
struct Front {
  std::vector<int> blocks;        ///< In elimination order.
  std::vector<int> lead_columns;  ///< Increasing, one for each row. Entries well before a row's lead are undefined.
  RowMatrix<Scalar> matrix;
  int used_blocks = 0;                          ///< Leading blocks whose rows have gone into R ...
  int used_rows = 0;                            ///< ... and their rows, which is also their columns.
  std::vector<std::vector<Scalar>> spare_rows;  ///< Once set aside, in place of the matrix, each from its lead on.
};

/// What a front is made from: a group of the problem's rows, or the unused part of an earlier front.
template <typename Scalar>
struct FrontInput {
  const SparseRows<Scalar>* group = nullptr;
  Front<Scalar> front;

  Span<int> blocks() const {
    return group != nullptr
               ? group->blocks
               : Span<int>(front.blocks.data() + front.used_blocks, front.blocks.size() - front.used_blocks);
  }
  int rows() const {
    return group != nullptr ? group->rows : static_cast<int>(front.lead_columns.size()) - front.used_rows;
  }
  /// The zeros at the start of a row that row() leaves out.
  int omitted(int index) const {
    return group != nullptr ? 0 : front.lead_columns[front.used_rows + index] - front.used_rows;
  }
  const Scalar* row(int index) const {
    if (group != nullptr) {
      return group->values + static_cast<std::ptrdiff_t>(index) * group->stride;
    }
    const int i = front.used_rows + index;
    return front.spare_rows.empty() ? front.matrix.row(i) + front.lead_columns[i] : front.spare_rows[index].data();
  }
  Scalar rhs(int index) const {
    if (group != nullptr) {
      return group->rhs[index];
    }
    return front.spare_rows.empty() ? front.matrix(front.used_rows + index, front.matrix.cols() - 1)
                                    : front.spare_rows[index].back();
  }
  void release(int index) {
    if (!front.spare_rows.empty()) {
      front.spare_rows[index] = std::vector<Scalar>();
    }
  }
};

/// Assembles and factors fronts. A row that starts in column f and ends up leading column s of w costs
/// 2 (w - f)^2 - 2 (w - s)^2 flops, so rows that already form a triangle are free. A front holds little more than w
/// rows; any others stream through it.
template <typename Scalar>
class FrontFactorizer {
 public:
  /// A row of an input, and the first column of the front in which it is not zero.
  struct Row {
    int first_column;
    int input;
    int index;
  };

  FrontFactorizer(Span<int> block_dimensions, const std::atomic<bool>* cancel)
      : dimensions_(block_dimensions), offsets_(block_dimensions.size()), cancel_(cancel) {
    for (const int dimension : block_dimensions) {
      zero_margin_ = std::max(zero_margin_, dimension);
    }
  }

  bool cancelled() const { return cancel_ != nullptr && cancel_->load(std::memory_order_relaxed); }
  double flops() const { return flops_; }

  /// The first column of a block in the front that was last laid out.
  int offset(int block) const { return offsets_[block]; }
  int width() const { return width_; }
  /// Its nonzero rows, input by input.
  const std::vector<Row>& rows() const { return rows_; }

  /// Finds where the rows of the inputs lie in a front on these blocks.
  void lay_out(const std::vector<int>& blocks, const std::vector<FrontInput<Scalar>>& inputs) {
    width_ = 0;
    for (const int block : blocks) {
      offsets_[block] = width_;
      width_ += dimensions_[block];
    }
    runs_.clear();
    first_runs_.assign(1, 0);
    rows_.clear();
    for (int input = 0; input < static_cast<int>(inputs.size()); ++input) {
      add_runs(inputs[input].blocks());
      for (int index = 0, count = inputs[input].rows(); index < count; ++index) {
        const int column = first_nonzero(runs_of(input), inputs[input].row(index), inputs[input].omitted(index));
        if (column < width_) {
          rows_.push_back({column, input, index});
        }
      }
    }
  }

  /// Uses up the inputs, which were last laid out, for the echelon form of `front`. The residual is dropped.
  void factor(std::vector<FrontInput<Scalar>>& inputs, Front<Scalar>& front) {
    sort_rows();
    choose_resident_rows(front.lead_columns);
    if (is_large(resident_.size(), width_ + 1)) {
      front.matrix = std::move(large_matrix_);
    }
    load(inputs, resident_, front.matrix);

    // Where no row is left for a column, the rows so far are finished, and a new staircase starts further right.
    const std::vector<int>& leads = front.lead_columns;
    const auto lead_count = static_cast<int>(leads.size());
    StaircaseQr<Scalar> pass;
    pass.columns = width_ + 1;
    pass.cancel = cancel_;
    for (int first = 0, end = 1; first < lead_count && !cancelled(); first = end++) {
      while (end < lead_count && leads[end] == leads[end - 1] + 1) {
        ++end;
      }
      pass.triangle = pass.rows = rows_of(front.matrix, first);
      pass.row_count = (end == lead_count ? front.matrix.rows() : end) - first;
      pass.first_columns = first_columns_.data() + first;
      pass.begin = leads[first];
      pass.end = leads[end - 1] + 1;
      flops_ += pass.run(workspace_);
    }

    // Rows can only be left over from the last staircase, and only if it reaches the last column.
    const auto surplus_count = static_cast<int>(surplus_.size());
    const int step = rows_per_pass(surplus_count);
    for (int first = 0; first < surplus_count && !cancelled(); first += step) {
      pass.row_count = std::min(step, surplus_count - first);
      load(inputs, Span<Row>(surplus_.data() + first, pass.row_count), streamed_);
      pass.begin = surplus_[first].first_column;
      pass.triangle = rows_of(front.matrix, lead_count - (width_ - pass.begin));
      pass.rows = rows_of(streamed_);
      pass.first_columns = first_columns_.data();
      flops_ += pass.run(workspace_);
    }
  }

  /// Readies a front to wait for its parent. A large one waits as single rows, which take half the memory at most and
  /// are freed in pieces that the allocator can use for rows of R. Its matrix serves the next large front.
  void set_aside(Front<Scalar>& front) {
    if (!is_large(front.matrix.rows(), front.matrix.cols())) {
      return;
    }
    const auto lead_count = static_cast<int>(front.lead_columns.size());
    front.spare_rows.reserve(lead_count - front.used_rows);
    for (int i = front.used_rows; i < lead_count && !cancelled(); ++i) {
      const Scalar* const row = front.matrix.row(i);
      front.spare_rows.emplace_back(row + front.lead_columns[i], row + front.matrix.cols());
    }
    large_matrix_ = std::move(front.matrix);
  }

 private:
  static bool is_large(std::size_t rows, std::size_t columns) { return rows * columns >= std::size_t{1} << 17; }

  // Columns that are consecutive both in an input and in the front.
  struct Run {
    int source;
    int target;
    int length;
  };

  Span<Run> runs_of(int input) const {
    return Span<Run>(runs_.data() + first_runs_[input], first_runs_[input + 1] - first_runs_[input]);
  }

  void add_runs(Span<int> blocks) {
    const std::size_t first = runs_.size();
    int source = 0;
    for (const int block : blocks) {
      if (runs_.size() > first && runs_.back().target + runs_.back().length == offsets_[block]) {
        runs_.back().length += dimensions_[block];
      } else {
        runs_.push_back({source, offsets_[block], dimensions_[block]});
      }
      source += dimensions_[block];
    }
    std::sort(runs_.data() + first, runs_.data() + runs_.size(),
              [](const Run& a, const Run& b) { return a.target < b.target; });
    first_runs_.push_back(runs_.size());
  }

  int first_nonzero(Span<Run> runs, const Scalar* row, int omitted) const {
    for (const Run& run : runs) {
      for (int i = std::max(0, omitted - run.source); i < run.length; ++i) {
        if (row[run.source + i - omitted] != 0) {
          return run.target + i;
        }
      }
    }
    return width_;
  }

  void sort_rows() {
    counts_.assign(width_ + 1, 0);
    for (const Row& row : rows_) {
      ++counts_[row.first_column + 1];
    }
    std::partial_sum(counts_.begin(), counts_.end(), counts_.begin());
    resident_.resize(rows_.size());
    for (const Row& row : rows_) {
      resident_[counts_[row.first_column]++] = row;
    }
  }

  // Each column is given the latest row that has started, which picks out a triangle if the inputs contain one.
  void choose_resident_rows(std::vector<int>& lead_columns) {
    lead_columns.clear();
    lead_columns.reserve(std::min<std::size_t>(width_, resident_.size()));
    waiting_.clear();
    for (int column = 0, started = 0; column < width_; ++column) {
      for (; started < counts_[column]; ++started) {
        waiting_.push_back(started);
      }
      if (!waiting_.empty()) {
        waiting_.pop_back();
        lead_columns.push_back(column);
      }
    }
    surplus_.clear();
    if (waiting_.size() <= kRowsPerPass) {
      return;  // not worth a pass of their own
    }
    for (const int position : waiting_) {
      surplus_.push_back(resident_[position]);
      resident_[position].input = -1;
    }
    resident_.erase(std::remove_if(resident_.begin(), resident_.end(), [](const Row& row) { return row.input < 0; }),
                    resident_.end());
  }

  // The zeros far to the left of the staircase are never read, so they are not written, nor are their pages mapped.
  void load(std::vector<FrontInput<Scalar>>& inputs, Span<Row> rows, RowMatrix<Scalar>& matrix) {
    matrix.reshape(static_cast<int>(rows.size()), width_ + 1);
    first_columns_.resize(rows.size());
    for (int i = 0; i < matrix.rows() && !cancelled(); ++i) {
      const auto [first_column, input, index] = rows[i];
      const Scalar* const source = inputs[input].row(index);
      const int omitted = inputs[input].omitted(index);
      Scalar* const target = matrix.row(i);
      std::fill(target + std::max(0, first_column - zero_margin_), target + matrix.stride(), Scalar(0));
      const Span<Run> runs = runs_of(input);
      for (std::size_t r = runs.size(); r > 0 && runs[r - 1].target + runs[r - 1].length > first_column; --r) {
        const Run& run = runs[r - 1];
        const int skipped = std::max(0, first_column - run.target);
        std::copy_n(source + (run.source + skipped - omitted), run.length - skipped, target + run.target + skipped);
      }
      target[width_] = inputs[input].rhs(index);
      inputs[input].release(index);
      first_columns_[i] = first_column;
    }
  }

  Span<int> dimensions_;
  std::vector<int> offsets_;
  const std::atomic<bool>* cancel_;
  int zero_margin_ = kPanelWidth + kLanes<Scalar>;  // covers a panel, its vector, and a diagonal block
  double flops_ = 0;

  int width_ = 0;  // without the right-hand side
  std::vector<Run> runs_;
  std::vector<std::size_t> first_runs_;
  std::vector<Row> rows_;
  std::vector<Row> resident_;  // the rows that are stored in the front, by first column
  std::vector<Row> surplus_;   // the rows that stream through it
  std::vector<int> counts_;    // of rows that start in or before each column
  std::vector<int> waiting_;
  std::vector<int> first_columns_;
  RowMatrix<Scalar> streamed_;
  RowMatrix<Scalar> large_matrix_;
  KernelWorkspace<Scalar> workspace_;
};

}  // namespace rise::detail
