#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace rise::detail {

/// A priority queue of block indices whose scores can change. Among equal scores, the one set last comes first.
class BlockQueue {
 public:
  explicit BlockQueue(std::size_t block_count) : positions_(block_count, kAbsent) { heap_.reserve(block_count); }

  bool empty() const { return heap_.empty(); }

  /// Inserts the block or changes its score.
  void set(int block, double score) {
    if (positions_[block] == kAbsent) {
      positions_[block] = static_cast<int>(heap_.size());
      heap_.emplace_back();
    }
    settle({score, ++clock_, block}, positions_[block]);
  }

  /// Removes a block that is in the queue.
  void erase(int block) {
    const int position = std::exchange(positions_[block], kAbsent);
    const Entry last = heap_.back();
    heap_.pop_back();
    if (last.block != block) {
      settle(last, position);
    }
  }

  /// Removes and returns the block with the lowest score.
  int pop() {
    const int block = heap_.front().block;
    erase(block);
    return block;
  }

 private:
  static constexpr int kAbsent = -1;

  struct Entry {
    double score = 0;
    std::uint32_t time = 0;
    int block = 0;

    bool precedes(const Entry& other) const {
      return score < other.score || (score == other.score && time > other.time);
    }
  };

  void place(const Entry& entry, int position) {
    heap_[position] = entry;
    positions_[entry.block] = position;
  }

  // Moves the hole at `position` up or down the binary heap to where the entry belongs.
  void settle(const Entry& entry, int position) {
    for (; position > 0 && entry.precedes(heap_[(position - 1) / 2]); position = (position - 1) / 2) {
      place(heap_[(position - 1) / 2], position);
    }
    const auto size = static_cast<int>(heap_.size());
    for (int child = 2 * position + 1; child < size; child = 2 * position + 1) {
      if (child + 1 < size && heap_[child + 1].precedes(heap_[child])) {
        ++child;
      }
      if (!heap_[child].precedes(entry)) {
        break;
      }
      place(heap_[child], position);
      position = child;
    }
    place(entry, position);
  }

  std::vector<Entry> heap_;
  std::vector<int> positions_;
  std::uint32_t clock_ = 0;
};

}  // namespace rise::detail
