#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/operations/pending_rows.hpp"
#include "rise/factor/detail/operations/rounding_probes.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/factor/update_summary.hpp"
#include "rise/linalg/detail/sparse/ordering.hpp"
#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

namespace rise::detail {

/// Factors again, by sparse QR, the part of R that some blocks reach, together with new rows.
///
/// That part is closed: its rows have no columns outside it. So it is the factor of its own marginal, and the other
/// rows, which are conditionals on it, stay as they are whatever order it takes.
template <typename Scalar>
class Refactoring {
 public:
  Refactoring(BlockTable<Scalar>& table, Span<Slot> seeds) : table_(table), index_of_(table.slot_count(), -1) {
    const auto reach = [this](Slot slot) {
      if (index_of(slot) >= 0) return;
      index_of(slot) = 0;
      slots_.push_back(slot);
    };
    for (const Slot slot : seeds) reach(slot);
    for (std::size_t next = 0; next < slots_.size(); ++next) {  // NOLINT(modernize-loop-convert): it grows
      if (!table.is_constrained(slots_[next])) continue;
      for (const Slot column : table.row(slots_[next]).columns) reach(column);
    }
    std::sort(slots_.begin(), slots_.end(), [&table](Slot a, Slot b) { return table.rank(a) < table.rank(b); });
    if (!slots_.empty()) table.delta(slots_.front());
  }

  /// Puts these blocks first, in this order, and keeps the order of the others.
  UpdateSummary with_first(Span<Slot> first) {
    put_first(first);
    add_old_rows();
    std::vector<int> order(slots_.size());
    std::iota(order.begin(), order.end(), 0);
    const UpdateSummary summary = factor(order, nullptr);
    for (auto& [slot, row] : new_rows_) table_.adopt_row(slot, std::move(row));
    return summary;
  }

  /// Adds rows, and takes a fill-reducing order with `last` at the bottom, in the order that they have. The rows'
  /// columns and the constrained blocks of `last` must be among the seeds. So must those of `first`, which are
  /// eliminated before all others. Those of `early` go first only where that causes no fill.
  UpdateSummary with_rows(Span<RowGroup<Scalar>> groups, Span<Key> last, const std::atomic<bool>* cancel,
                          Span<Key> first = {}, Span<Key> early = {}) {
    const std::size_t nonzeros = table_.nonzeros();
    std::vector<Slot> last_slots;
    for (const Key key : last) last_slots.push_back(table_.slot_of(key));
    std::sort(last_slots.begin(), last_slots.end(), [this](Slot a, Slot b) { return table_.rank(a) < table_.rank(b); });
    last_slots.erase(std::unique(last_slots.begin(), last_slots.end()), last_slots.end());
    // The sparse QR orders a supernode by number, so the last blocks get the highest numbers.
    std::vector<Slot> reached_last;
    std::copy_if(last_slots.begin(), last_slots.end(), std::back_inserter(reached_last),
                 [this](Slot slot) { return index_of(slot) >= 0; });
    std::copy(reached_last.begin(), reached_last.end(), remove_blocks(reached_last));
    std::vector<Slot> first_slots;
    for (const Key key : early) {
      if (index_of(table_.slot_of(key)) >= 0) first_slots.push_back(table_.slot_of(key));
    }
    put_first(first_slots);
    first_slots.clear();
    for (const Key key : first) first_slots.push_back(table_.slot_of(key));
    put_first(first_slots);
    add_old_rows();
    for (const RowGroup<Scalar>& group : groups) {
      if (group.rows == 0) continue;
      int* pattern = patterns_.allocate(group.columns.size());
      for (std::size_t index = 0; index < group.columns.size(); ++index) {
        pattern[index] = index_of(table_.slot_of(group.columns[index].key));
      }
      add_rows(Span<int>(pattern, group.columns.size()), group.rows, group.width, group.values, group.rhs);
    }
    std::vector<int> last_blocks(reached_last.size());
    std::iota(last_blocks.begin(), last_blocks.end(), static_cast<int>(slots_.size() - reached_last.size()));
    UpdateSummary summary = factor(order_between(static_cast<int>(first.size()), last_blocks), cancel);
    // With a prior, however weak, rounding is a matter of precision and not of rank: check_rounding() reports it, and
    // a running system goes on. If there are old rows, the last of them is such a prior.
    const auto is_prior = [](const SparseRows<Scalar>& rows) { return rows.blocks.size() == 1; };
    if (std::none_of(input_.begin(), input_.end(), is_prior)) {
      RoundingProbes probes;
      for (const auto& [slot, row] : new_rows_) probes.feed(table_, row->columns, row->values.data(), row->width);
      probes.require_determined();
    }

    for (const auto& entry : new_rows_) table_.move(entry.first, BlockTable<Scalar>::Place::kBottom);
    for (const Slot slot : last_slots) table_.move(slot, BlockTable<Scalar>::Place::kBottom);
    for (auto& [slot, row] : new_rows_) table_.adopt_row(slot, std::move(row));
    if (!new_rows_.empty()) table_.invalidate_through(table_.bottom());
    summary.fill_in = static_cast<std::ptrdiff_t>(table_.nonzeros()) - static_cast<std::ptrdiff_t>(nonzeros);
    return summary;
  }

 private:
  int& index_of(Slot slot) { return index_of_[static_cast<std::size_t>(slot)]; }
  Slot slot_at(int index) const { return slots_[static_cast<std::size_t>(index)]; }

  /// Packs the other blocks at the start of the list, and returns where they end.
  std::vector<Slot>::iterator remove_blocks(Span<Slot> blocks) {
    for (const Slot slot : blocks) index_of(slot) = -1;
    const auto end = std::remove_if(slots_.begin(), slots_.end(), [this](Slot slot) { return index_of(slot) < 0; });
    for (const Slot slot : blocks) index_of(slot) = 0;
    return end;
  }

  void put_first(Span<Slot> first) {
    if (first.empty()) return;
    std::copy_backward(slots_.begin(), remove_blocks(first), slots_.end());
    std::copy(first.begin(), first.end(), slots_.begin());
  }

  /// A fill-reducing order after the first blocks, whose elimination ties all their neighbours together.
  std::vector<int> order_between(int first_count, Span<int> last) const {
    const auto is_first = [first_count](int block) { return block < first_count; };
    std::vector<Span<int>> patterns;
    std::vector<int> neighbours;
    patterns.reserve(input_.size() + 1);
    for (const SparseRows<Scalar>& rows : input_) {
      if (std::any_of(rows.blocks.begin(), rows.blocks.end(), is_first)) {
        neighbours.insert(neighbours.end(), rows.blocks.begin(), rows.blocks.end());
      } else {
        patterns.push_back(rows.blocks);
      }
    }
    std::sort(neighbours.begin(), neighbours.end());
    neighbours.erase(std::unique(neighbours.begin(), neighbours.end()), neighbours.end());
    if (!neighbours.empty()) patterns.emplace_back(neighbours);
    std::vector<int> order = fill_reducing_order(dimensions_, patterns, last);
    // From the back, so that the others close up towards the end.
    std::iota(order.begin(), std::remove_if(order.rbegin(), order.rend(), is_first).base(), 0);
    return order;
  }

  void add_old_rows() {
    for (const Slot slot : slots_) {
      index_of(slot) = static_cast<int>(dimensions_.size());
      dimensions_.push_back(table_.dimension(slot));
    }
    for (const Slot slot : slots_) {
      if (!table_.is_constrained(slot)) continue;
      const BlockRow<Scalar>& row = table_.row(slot);
      int* pattern = patterns_.allocate(row.columns.size());
      std::transform(row.columns.begin(), row.columns.end(), pattern, [this](Slot column) { return index_of(column); });
      // At the solved corrections a row of R has no residual.
      add_rows(Span<int>(pattern, row.columns.size()), table_.dimension(slot), row.width, row.values.data(), nullptr);
    }
  }

  void add_rows(Span<int> pattern, int rows, int width, const Scalar* values, const double* absolute_rhs) {
    Scalar* rhs = rhs_.allocate(static_cast<std::size_t>(rows));
    std::fill_n(rhs, rows, Scalar{0});
    if (absolute_rhs != nullptr) {
      gather_reference(pattern);
      for (std::ptrdiff_t line = 0; line < rows; ++line) {
        rhs[line] = static_cast<Scalar>(absolute_rhs[line] - dot(values + line * width, reference_.data(), width));
      }
    }
    input_.push_back({pattern, rows, values, width, rhs});
  }

  void gather_reference(Span<int> pattern) {
    reference_.clear();
    for (const int index : pattern) {
      const double* delta = table_.last_delta(slot_at(index));
      for (int axis = 0; axis < table_.dimension(slot_at(index)); ++axis) reference_.push_back(delta[axis]);
    }
  }

  void keep(const FactoredRow<Scalar>& factored) {
    const Slot slot = slot_at(factored.block);
    const int rows = table_.dimension(slot);
    const std::shared_ptr<BlockRow<Scalar>> row = std::make_shared<BlockRow<Scalar>>();
    row->width = factored.width;
    row->columns.reserve(factored.blocks.size());
    for (const int index : factored.blocks) row->columns.push_back(slot_at(index));
    row->values.reserve(static_cast<std::size_t>(rows) * static_cast<std::size_t>(factored.width));
    gather_reference(factored.blocks);
    for (std::ptrdiff_t line = 0; line < rows; ++line) {
      const Scalar* values = factored.values + line * factored.stride;
      row->values.insert(row->values.end(), values, values + factored.width);
      row->rhs.push_back(factored.rhs[line * factored.rhs_stride] + dot(values, reference_.data(), factored.width));
      if (!std::isfinite(row->rhs.back())) throw_overflow(table_.key(slot));
    }
    table_.reserve_scratch(factored.width);
    new_rows_.emplace_back(slot, row);
  }

  /// Whether a sum of squares of the input may have overflowed.
  bool has_huge_entry() const {
    const auto is_huge = [](Scalar value) { return !std::isfinite(1024 * value * value); };
    return std::any_of(input_.begin(), input_.end(), [&](const SparseRows<Scalar>& rows) {
      return std::any_of(rows.values, rows.values + static_cast<std::ptrdiff_t>(rows.rows) * rows.stride, is_huge);
    });
  }

  UpdateSummary factor(const std::vector<int>& order, const std::atomic<bool>* cancel) {
    const SparseQrSummary result = sparse_block_qr<Scalar>(
        dimensions_, input_, order, [this](const FactoredRow<Scalar>& row) { keep(row); }, cancel);
    if (result.cancelled) throw Error("the factorization was cancelled");
    if (result.deficient_block >= 0) {
      const Key key = table_.key(slot_at(result.deficient_block));
      if (has_huge_entry()) throw_overflow(key);
      throw_unconstrained(key);
    }
    UpdateSummary summary;
    summary.flops = result.flops;
    summary.rows_touched = std::accumulate(dimensions_.begin(), dimensions_.end(), std::size_t{0});
    return summary;
  }

  BlockTable<Scalar>& table_;
  std::vector<Slot> slots_;
  std::vector<int> index_of_;  ///< By slot: the block's number in the sparse problem, or -1.
  std::vector<int> dimensions_;
  std::vector<SparseRows<Scalar>> input_;
  Arena<int> patterns_;
  Arena<Scalar> rhs_;
  std::vector<double> reference_;
  std::vector<std::pair<Slot, std::shared_ptr<BlockRow<Scalar>>>> new_rows_;
};

template <typename Scalar>
Span<RowGroup<Scalar>> groups_of(const RowStore<Scalar>& rows) {
  return Span<RowGroup<Scalar>>(rows.begin(), rows.size());
}

/// The optimal update with stored rows (paper, equations 3 and 4). With RISE's dropped rows it takes the backend's cost
/// from equation 22 to equation 27. The blocks that the rows reach move to the bottom, in a fill-reducing order.
template <typename Scalar>
UpdateSummary refactor_with_rows(BlockTable<Scalar>& table, Span<RowGroup<Scalar>> groups, Span<Key> last,
                                 const std::atomic<bool>* cancel = nullptr, Span<Key> early = {}) {
  std::vector<Slot> seeds;
  for (const RowGroup<Scalar>& group : groups) {
    for (const BlockColumn& column : group.columns) seeds.push_back(checked_slot(table, column.key, column.dimension));
  }
  for (const Key key : last) {
    if (table.is_constrained(table.slot_of(key))) seeds.push_back(table.slot_of(key));
  }
  return Refactoring<Scalar>(table, seeds).with_rows(groups, last, cancel, {}, early);
}

}  // namespace rise::detail
