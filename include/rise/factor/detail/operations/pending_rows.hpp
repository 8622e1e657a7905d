#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/row_store.hpp"

namespace rise::detail {

/// The slot of a measurement's term, once its dimension is checked.
template <typename Scalar>
Slot checked_slot(const BlockTable<Scalar>& table, Key key, int columns) {
  const Slot slot = table.slot_of(key);
  require_dimension(key, columns, table.dimension(slot));
  return slot;
}

/// The groups of rows that an elimination has still to place, queued by their highest block. They are views of the
/// measurement, or of what earlier fronts left over.
template <typename Scalar>
class PendingRows {
 public:
  /// One block of a group.
  struct Part {
    Slot slot;
    const Scalar* values;
    int stride;
  };

  /// Checks and queues a measurement. Returns whether it touches a state that has no row yet.
  bool load(const BlockTable<Scalar>& table, const Measurement<Scalar>& z, Rank last_rank) {
    parts_.clear();
    groups_.clear();
    queue_.clear();
    bool touches_new_state = false;
    for (std::size_t group = 0; group < z.group_count(); ++group) {
      const std::size_t first_part = parts_.size();
      for (const auto& term : z.terms(group)) {
        const Slot slot = checked_slot(table, term.key, term.columns);
        if (!table.is_constrained(slot) && !table.is_external(slot)) {
          if (table.rank(slot) > last_rank) throw_unconstrained_in_x2(term.key);
          touches_new_state = true;
        }
        table.delta(slot);  // The residual refers to the estimate, so that is the front's reference.
        parts_.push_back({slot, z.jacobian(group, term).data(), term.columns});
      }
      require_jacobian(z, group);
      enqueue(table,
              {first_part, parts_.size(), static_cast<int>(z.residual(group).size()), z.residual(group).data(), 1});
    }
    return touches_new_state;
  }

  /// Forgets the columns of old states and notes the norms of the others. Returns how many states remain.
  std::size_t keep_new_states_only(const BlockTable<Scalar>& table) {
    queue_.clear();
    new_states_.clear();
    norms_.clear();
    norm_offsets_.clear();
    const std::size_t count = groups_.size();
    for (std::size_t index = 0; index < count; ++index) {
      Group group = groups_[index];
      std::size_t end = group.first_part;
      for (const Part& part : parts(static_cast<int>(index))) {
        if (table.is_constrained(part.slot) || table.is_external(part.slot)) continue;
        add_to_norms(part, group.rows, table.dimension(part.slot));
        parts_[end++] = part;
      }
      group.end_part = end;
      enqueue(table, group);
    }
    return new_states_.size();
  }

  bool has_group_on_one_state() const {
    for (const std::pair<Rank, int>& entry : queue_) {
      if (parts(entry.second).size() == 1) return true;
    }
    return false;
  }

  double column_norm(Slot slot, int axis) const {
    const int index = norm_offsets_.find(static_cast<Key>(slot)) + axis;
    return std::sqrt(norms_[static_cast<std::size_t>(index)]);
  }

  void mark_determined(Slot slot) noexcept { norm_offsets_.erase(static_cast<Key>(slot)); }

  Slot first_undetermined() const {
    return *std::find_if(new_states_.begin(), new_states_.end(),
                         [this](Slot slot) { return norm_offsets_.contains(static_cast<Key>(slot)); });
  }

  Rank next_rank() const { return queue_.empty() ? std::numeric_limits<Rank>::max() : queue_.front().first; }
  Slot next_slot() const { return group(queue_.front().second).highest; }

  int take_next() {
    std::pop_heap(queue_.begin(), queue_.end(), std::greater<>());
    const int index = queue_.back().second;
    queue_.pop_back();
    return index;
  }

  Span<Part> parts(int index) const {
    return Span<Part>(parts_.data() + group(index).first_part, group(index).end_part - group(index).first_part);
  }

  /// Takes the groups that reach x2 and, in x1, only old states which many rows share, if they have far more rows than
  /// those states have axes. Returns whether it did.
  bool take_bundle(const BlockTable<Scalar>& table, Rank last_rank, std::vector<int>& taken) {
    const auto in_x1 = [&](const Part& part) { return table.rank(part.slot) <= last_rank; };
    reserve_for(rows_on_, table.slot_count());
    rows_on_.resize(table.slot_count());
    for (const Part& part : parts_) rows_on_[part.slot] = 0;
    for (const std::pair<Rank, int>& entry : queue_) {
      for (const Part& part : parts(entry.second)) rows_on_[part.slot] += group(entry.second).rows;
    }
    const auto is_rare = [&](const Part& part) {
      return in_x1(part) && (rows_on_[part.slot] <= 2 * table.dimension(part.slot) || !table.is_constrained(part.slot));
    };
    const auto is_outside = [&](const std::pair<Rank, int>& entry) {
      if (entry.first > last_rank) return true;
      bool reaches_x2 = false;
      for (const Part& part : parts(entry.second)) {
        if (is_rare(part)) return true;
        reaches_x2 = reaches_x2 || !in_x1(part);
      }
      return !reaches_x2;
    };
    columns_.reset(table.slot_count());
    int rows = 0;
    for (const std::pair<Rank, int>& entry : queue_) {
      if (is_outside(entry)) continue;
      rows += group(entry.second).rows;
      for (const Part& part : parts(entry.second)) {
        if (in_x1(part)) columns_.add(table, part.slot);
      }
    }
    if (rows <= 2 * columns_.width()) return false;
    std::sort_heap(queue_.begin(), queue_.end(), std::greater<>());
    std::reverse(queue_.begin(), queue_.end());  // A sorted array is still a heap.
    taken.clear();
    std::size_t kept = 0;
    for (const std::pair<Rank, int>& entry : queue_) {
      if (is_outside(entry)) {
        queue_[kept++] = entry;
      } else {
        taken.push_back(entry.second);
      }
    }
    queue_.resize(kept);
    return true;
  }

  /// Stacks groups, taken in the queue's order, into a front, and gives the staircase of their first columns.
  void assemble(const BlockTable<Scalar>& table, const std::vector<int>& indices, const FrontColumns& columns,
                RowMatrix<Scalar>& front, std::vector<int>& first_columns) const {
    first_columns.clear();
    for (const int index : indices) {
      first_columns.insert(first_columns.end(), static_cast<std::size_t>(group(index).rows),
                           columns.offset(group(index).highest));
    }
    front.reset(static_cast<int>(first_columns.size()), columns.width() + 1);
    int next_row = 0;
    for (const int index : indices) {
      const Group& source = group(index);
      for (std::ptrdiff_t line = 0; line < source.rows; ++line) {
        Scalar* row = front.row(next_row++);
        for (const Part& part : parts(index)) {
          Scalar* target = row + columns.offset(part.slot);
          const Scalar* values = part.values + line * part.stride;
          for (int axis = table.dimension(part.slot) - 1; axis >= 0; --axis) target[axis] += values[axis];
        }
        row[columns.width()] = source.rhs[line * source.rhs_stride];
      }
    }
  }

  /// Queues rows of a front, on the blocks from `first_block` on in which they are not zero.
  void add_front_rows(const BlockTable<Scalar>& table, const FrontColumns& columns, std::size_t first_block,
                      const RowMatrix<Scalar>& front, int first_row, int end_row) {
    if (first_row >= end_row) return;
    const std::size_t first_part = parts_.size();
    const Scalar* values = front.row(first_row);
    nonzeros_.look_at(front, first_row, end_row);
    for (std::size_t block = first_block; block < columns.slots().size(); ++block) {
      if (nonzeros_.has_nonzero(columns.start(block), columns.start(block + 1))) {
        parts_.push_back({columns.slots()[block], values + columns.start(block), front.stride()});
      }
    }
    enqueue(table, {first_part, parts_.size(), end_row - first_row, values + columns.width(), front.stride()});
  }

  /// Copies all that is still queued to `store`, if given, and returns the number of rows.
  std::size_t drop_all(const BlockTable<Scalar>& table, RowStore<Scalar>* store) {
    std::size_t rows = 0;
    const std::size_t size_before = store != nullptr ? store->size() : 0;
    try {
      for (const std::pair<Rank, int>& entry : queue_) {
        rows += static_cast<std::size_t>(group(entry.second).rows);
        if (store != nullptr) copy_to(table, entry.second, *store);
      }
    } catch (...) {
      store->truncate(size_before);
      throw;
    }
    return rows;
  }

 private:
  struct Group {
    std::size_t first_part;
    std::size_t end_part;
    int rows;
    const Scalar* rhs;
    int rhs_stride;
    Slot highest = kNoSlot;
  };

  const Group& group(int index) const { return groups_[static_cast<std::size_t>(index)]; }

  void enqueue(const BlockTable<Scalar>& table, Group entry) {
    if (entry.first_part == entry.end_part || entry.rows == 0) return;
    entry.highest = parts_[entry.first_part].slot;
    for (std::size_t part = entry.first_part; part < entry.end_part; ++part) {
      if (table.rank(parts_[part].slot) < table.rank(entry.highest)) entry.highest = parts_[part].slot;
    }
    groups_.push_back(entry);
    queue_.emplace_back(table.rank(entry.highest), static_cast<int>(groups_.size()) - 1);
    std::push_heap(queue_.begin(), queue_.end(), std::greater<>());
  }

  void add_to_norms(const Part& part, int rows, int dimension) {
    const auto id = static_cast<Key>(part.slot);
    if (!norm_offsets_.contains(id)) {
      norm_offsets_.set(id, static_cast<int>(norms_.size()));
      norms_.resize(norms_.size() + static_cast<std::size_t>(dimension), 0.0);
      new_states_.push_back(part.slot);
    }
    double* norms = norms_.data() + norm_offsets_.find(id);
    for (std::ptrdiff_t line = 0; line < rows; ++line) {
      for (int axis = 0; axis < dimension; ++axis) {
        const double value = part.values[line * part.stride + axis];
        norms[axis] += value * value;
      }
    }
  }

  void copy_to(const BlockTable<Scalar>& table, int index, RowStore<Scalar>& store) {
    // A measurement may give a key twice; a stored group has each once.
    columns_.reset(table.slot_count());
    for (const Part& part : parts(index)) columns_.add(table, part.slot);
    columns_.arrange(table, columns_.slots().size());
    const Group& source = group(index);
    const int width = columns_.width();
    const typename RowStore<Scalar>::Blank blank = store.add(columns_.slots().size(), source.rows, width);
    BlockColumn* column = blank.columns;
    for (const Slot slot : columns_.slots()) *column++ = {table.key(slot), table.dimension(slot)};
    const Span<Part> blocks = parts(index);
    const bool contiguous =
        blocks.size() == columns_.slots().size() && std::all_of(blocks.begin(), blocks.end(), [&](const Part& part) {
          return part.stride == blocks.front().stride &&
                 part.values == blocks.front().values + columns_.offset(part.slot);
        });
    for (std::ptrdiff_t line = 0; line < source.rows; ++line) {
      Scalar* row = blank.values + line * width;
      if (contiguous) {
        std::copy_n(blocks.front().values + line * blocks.front().stride, width, row);
      } else {
        std::fill_n(row, width, Scalar{0});
        for (const Part& part : blocks) {
          Scalar* target = row + columns_.offset(part.slot);
          const Scalar* values = part.values + line * part.stride;
          for (int axis = table.dimension(part.slot) - 1; axis >= 0; --axis) target[axis] += values[axis];
        }
      }
      blank.rhs[line] = source.rhs[line * source.rhs_stride] + columns_.reference_product(row, 0);
    }
  }

  std::vector<Part> parts_;
  std::vector<Group> groups_;
  std::vector<std::pair<Rank, int>> queue_;
  FrontColumns columns_;
  NonzeroBlocks<Scalar> nonzeros_;
  std::vector<int> rows_on_;  ///< By slot.
  std::vector<Slot> new_states_;
  KeyMap norm_offsets_;  ///< By slot.
  std::vector<double> norms_;
};

}  // namespace rise::detail
