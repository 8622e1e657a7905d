#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <map>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/linalg/detail/dense/row_compression.hpp"
#include "rise/linalg/detail/sparse/elimination_plan.hpp"
#include "rise/linalg/detail/sparse/front.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// One block's rows of R, with a positive diagonal. It is valid only during the call that receives it.
template <typename Scalar>
struct FactoredRow {
  int block = 0;
  Span<int> blocks;                ///< The block itself, then the others in elimination order.
  const Scalar* values = nullptr;  ///< Row-major, with the blocks' columns side by side.
  int stride = 0;
  int width = 0;
  const Scalar* rhs = nullptr;
  int rhs_stride = 0;
};

struct SparseQrSummary {
  double flops = 0;
  std::size_t nonzeros = 0;  ///< Of the rows delivered, on and above the diagonal.
  int deficient_block = -1;  ///< The block that the rows do not determine, at which the factorization stopped.
  bool cancelled = false;
};

/// The work of sparse_block_qr(): walks the fronts in order, and hands what each leaves over to its parent.
template <typename Scalar>
class MultifrontalQr {
 public:
  using Sink = std::function<void(const FactoredRow<Scalar>&)>;

  MultifrontalQr(Span<int> block_dimensions, const std::vector<SparseRows<Scalar>>& groups, Span<int> order,
                 const std::atomic<bool>* cancel)
      : dimensions_(block_dimensions),
        groups_(groups),
        tree_(plan_elimination(block_dimensions, patterns_of(groups), order)),
        factorizer_(block_dimensions, cancel),
        compressor_(block_dimensions, factorizer_),
        first_columns_(block_dimensions.size() + 1) {
    for (std::size_t block = 0; block < block_dimensions.size(); ++block) {
      first_columns_[block + 1] = first_columns_[block] + block_dimensions[block];
    }
    squared_column_norms_.resize(first_columns_.back());
    for (int first = 0; first < tree_.size(); first = front_starts_.back()) {
      front_starts_.push_back(front_end(tree_, first));
    }
  }

  SparseQrSummary run(const Sink& sink) {
    for (int index = 0; index + 1 < static_cast<int>(front_starts_.size()) && !must_stop(); ++index) {
      const int end = front_starts_[index + 1];
      Front<Scalar> front = factor_front(index);
      for (int rank = front_starts_[index]; rank < end && !must_stop(); ++rank) {
        deliver(rank, front, sink);
      }
      if (const int parent = tree_.parent(end - 1); parent >= 0 && !must_stop()) {
        pass_on(std::move(front), parent);
      }
    }
    summary_.flops = factorizer_.flops();
    return summary_;
  }

 private:
  // A pivot below this share of its column's norm is rounding. Float has no margin to spare: stiff inertial rows
  // leave true pivots within a few dozen epsilons.
  static constexpr double kSmallestPivot =
      (std::is_same_v<Scalar, float> ? 2 : 1024) * static_cast<double>(std::numeric_limits<Scalar>::epsilon());

  static constexpr double kFewEntries = 1 << 19;

  // What earlier fronts have left for a later one.
  struct Waiting {
    std::vector<FrontInput<Scalar>> inputs;
    double new_entries = 0;  // since they were last reduced
  };

  static std::vector<RowPattern> patterns_of(const std::vector<SparseRows<Scalar>>& groups) {
    std::vector<RowPattern> patterns;
    patterns.reserve(groups.size());
    for (const SparseRows<Scalar>& group : groups) {
      patterns.push_back({group.blocks, group.rows});
    }
    return patterns;
  }

  bool must_stop() {
    summary_.cancelled = summary_.cancelled || factorizer_.cancelled();
    return summary_.cancelled || summary_.deficient_block >= 0;
  }

  std::vector<int> blocks_of_front(int index) const {
    const int last_rank = front_starts_[index + 1] - 1;
    std::vector<int> blocks;
    blocks.reserve(last_rank - front_starts_[index] + tree_.pattern(last_rank).size());
    for (int rank = front_starts_[index]; rank < last_rank; ++rank) {
      blocks.push_back(tree_.block(rank));
    }
    for (const int rank : tree_.pattern(last_rank)) {
      blocks.push_back(tree_.block(rank));
    }
    return blocks;
  }

  Front<Scalar> factor_front(int index) {
    if (const auto waiting = waiting_.find(index); waiting != waiting_.end()) {
      inputs_ = std::move(waiting->second.inputs);
      waiting_.erase(waiting);
    }
    const IndexLists& starting = tree_.groups_by_first_rank();
    for (int rank = front_starts_[index]; rank < front_starts_[index + 1]; ++rank) {
      for (int group = starting.first(rank); group >= 0 && !must_stop(); group = starting.next(group)) {
        inputs_.emplace_back().group = &groups_[group];
        add_to_column_norms(groups_[group]);
      }
    }
    Front<Scalar> front;
    front.blocks = blocks_of_front(index);
    factorizer_.lay_out(front.blocks, inputs_);
    compressor_.compress(front.blocks, inputs_);
    factorizer_.factor(inputs_, front);
    inputs_.clear();
    return front;
  }

  // A front can have thousands of children. Whenever they outgrow it, they are reduced among themselves.
  void pass_on(Front<Scalar> child, int parent_rank) {
    const auto next_start = std::upper_bound(front_starts_.begin(), front_starts_.end(), parent_rank);
    const auto index = static_cast<int>(next_start - front_starts_.begin()) - 1;
    Waiting& waiting = waiting_[index];
    waiting.new_entries += static_cast<double>(child.matrix.rows() - child.used_rows) * child.matrix.cols();
    factorizer_.set_aside(child);
    waiting.inputs.emplace_back().front = std::move(child);
    const double least_width = tree_.width(front_starts_[index]);
    if (waiting.inputs.size() < 3 || waiting.new_entries < std::max(kFewEntries, least_width * least_width)) {
      return;
    }
    waiting.new_entries = 0;
    Front<Scalar> merged;
    merged.blocks = blocks_of_front(index);
    factorizer_.lay_out(merged.blocks, waiting.inputs);
    compressor_.compress(merged.blocks, waiting.inputs);
    if (factorizer_.rows().size() > 2 * static_cast<std::size_t>(factorizer_.width())) {
      factorizer_.factor(waiting.inputs, merged);
      factorizer_.set_aside(merged);
      waiting.inputs.clear();
      waiting.inputs.emplace_back().front = std::move(merged);
    }
  }

  void add_to_column_norms(const SparseRows<Scalar>& group) {
    std::size_t width = 0;
    for (const int block : group.blocks) {
      width += dimensions_[block];
    }
    group_norms_.assign(width, 0);
    for (std::ptrdiff_t i = 0; i < group.rows; ++i) {
      const Scalar* const row = group.values + i * group.stride;
      for (std::size_t column = 0; column < width; ++column) {
        group_norms_[column] += row[column] * row[column];
      }
    }
    const Scalar* norm = group_norms_.data();
    for (const int block : group.blocks) {
      for (int column = first_columns_[block]; column < first_columns_[block + 1]; ++column) {
        squared_column_norms_[column] += *norm++;
      }
    }
  }

  // Checks the pivots of the front's next block, and makes them positive.
  bool accept_pivots(int block, Front<Scalar>& front) const {
    for (int i = 0; i < dimensions_[block]; ++i) {
      const int column = front.used_rows + i;
      if (column >= static_cast<int>(front.lead_columns.size()) || front.lead_columns[column] != column) {
        return false;
      }
      Scalar* const row = front.matrix.row(column);
      const double norm = std::sqrt(static_cast<double>(squared_column_norms_[first_columns_[block] + i]));
      if (!(std::abs(row[column]) > kSmallestPivot * norm)) {
        return false;
      }
      make_lead_nonnegative(row + column, row + front.matrix.cols());
    }
    return true;
  }

  void deliver(int rank, Front<Scalar>& front, const Sink& sink) {
    FactoredRow<Scalar> row;
    row.block = tree_.block(rank);
    if (!accept_pivots(row.block, front)) {
      summary_.deficient_block = row.block;
      return;
    }
    const int dimension = dimensions_[row.block];
    const int first = front.used_rows;
    row.width = tree_.width(rank);
    row.rhs = &front.matrix(first, factorizer_.width());
    row.rhs_stride = front.matrix.stride();
    if (first + row.width == factorizer_.width()) {
      row.blocks = Span<int>(front.blocks.data() + front.used_blocks, tree_.pattern(rank).size());
      row.values = &front.matrix(first, first);
      row.stride = front.matrix.stride();
    } else {
      pack(rank, front);
      row.blocks = packed_blocks_;
      row.values = packed_.row(0);
      row.stride = packed_.stride();
    }
    sink(row);
    summary_.nonzeros += static_cast<std::size_t>(dimension) * (2 * row.width - dimension + 1) / 2;
    front.used_rows += dimension;
    ++front.used_blocks;
  }

  // Copies a block's rows without the columns that only later blocks of the front have.
  void pack(int rank, const Front<Scalar>& front) {
    packed_blocks_.clear();
    for (const int other : tree_.pattern(rank)) {
      packed_blocks_.push_back(tree_.block(other));
    }
    packed_.reshape(tree_.dimension(rank), tree_.width(rank));
    int target = 0;
    for (std::size_t b = 0; b < packed_blocks_.size();) {
      const int source = factorizer_.offset(packed_blocks_[b]);
      int length = 0;
      for (; b < packed_blocks_.size() && factorizer_.offset(packed_blocks_[b]) == source + length; ++b) {
        length += dimensions_[packed_blocks_[b]];
      }
      for (int i = 0; i < packed_.rows(); ++i) {
        std::copy_n(front.matrix.row(front.used_rows + i) + source, length, packed_.row(i) + target);
      }
      target += length;
    }
  }

  Span<int> dimensions_;
  const std::vector<SparseRows<Scalar>>& groups_;
  RowMergeTree tree_;
  FrontFactorizer<Scalar> factorizer_;
  RowCompressor<Scalar> compressor_;
  std::vector<int> front_starts_ = {0};  // the first rank of each front, and then the number of ranks
  std::map<int, Waiting> waiting_;       // by front
  std::vector<FrontInput<Scalar>> inputs_;
  std::vector<int> first_columns_;  // of each block in squared_column_norms_
  std::vector<Scalar> squared_column_norms_;
  std::vector<Scalar> group_norms_;
  std::vector<int> packed_blocks_;
  RowMatrix<Scalar> packed_;
  SparseQrSummary summary_;
};

/// Multifrontal QR of a block-sparse least-squares problem: |A x - b|^2 = |R x - r|^2 + constant.
///
/// `order` has every block once. The sink gets each block's rows of R once, in an order that is equivalent to it: a
/// postorder of its elimination tree, with the blocks of each supernode in ascending index. So rows that are triangular
/// in ascending index stay so, and m new rows on such an n x n triangle cost at most 2 m n^2 flops. The same input
/// gives the same bits.
///
/// It stops early at a block that has too few rows or a pivot that is only rounding, and soon after `cancel` is set.
template <typename Scalar>
SparseQrSummary sparse_block_qr(Span<int> block_dimensions, const std::vector<SparseRows<Scalar>>& rows,
                                Span<int> order, const typename MultifrontalQr<Scalar>::Sink& sink,
                                const std::atomic<bool>* cancel = nullptr) {
  return MultifrontalQr<Scalar>(block_dimensions, rows, order, cancel).run(sink);
}

}  // namespace rise::detail
