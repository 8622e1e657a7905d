#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/factor/key.hpp"

namespace rise::detail {

/// A hash table from keys to non-negative indices. Unlike std::unordered_map it allocates only when it grows, so keys
/// can come and go on the frame path.
class KeyMap {
 public:
  static constexpr int kAbsent = -1;

  KeyMap() = default;
  ~KeyMap() = default;
  KeyMap(const KeyMap&) = default;
  KeyMap(KeyMap&& other) noexcept : cells_(std::move(other.cells_)), size_(std::exchange(other.size_, 0)) {}
  KeyMap& operator=(KeyMap other) noexcept {
    cells_.swap(other.cells_);
    std::swap(size_, other.size_);
    return *this;
  }

  std::size_t size() const { return size_; }

  int find(Key key) const { return cells_.empty() ? kAbsent : cells_[probe(key)].index; }

  bool contains(Key key) const { return find(key) != kAbsent; }

  /// Afterwards set() cannot throw while the table holds at most `count` keys.
  void reserve(std::size_t count) {
    if (2 * count <= cells_.size()) return;
    std::size_t capacity = std::max<std::size_t>(16, cells_.size());
    while (capacity < 2 * count) capacity *= 2;
    std::vector<Cell> old(capacity);
    old.swap(cells_);
    for (const Cell& cell : old) {
      if (cell.index != kAbsent) cells_[probe(cell.key)] = cell;
    }
  }

  void set(Key key, int index) {
    if (!contains(key)) {
      reserve(size_ + 1);
      ++size_;
    }
    cells_[probe(key)] = {key, index};
  }

  void erase(Key key) noexcept {
    if (!contains(key)) return;
    // Close the hole by shifting back the entries whose probe passed over it.
    std::size_t hole = probe(key);
    for (std::size_t next = (hole + 1) & mask(); cells_[next].index != kAbsent; next = (next + 1) & mask()) {
      if (((next - home(cells_[next].key)) & mask()) >= ((next - hole) & mask())) {
        cells_[hole] = cells_[next];
        hole = next;
      }
    }
    cells_[hole] = Cell();
    --size_;
  }

  void clear() noexcept {
    if (size_ > 0) std::fill(cells_.begin(), cells_.end(), Cell());
    size_ = 0;
  }

  std::size_t bytes() const { return cells_.capacity() * sizeof(Cell); }

 private:
  struct Cell {
    Key key = 0;
    int index = kAbsent;
  };

  std::size_t mask() const { return cells_.size() - 1; }

  std::size_t home(Key key) const {
    constexpr Key kGoldenRatio = 0x9E3779B97F4A7C15U;
    return static_cast<std::size_t>(((key ^ (key >> 32U)) * kGoldenRatio) >> 32U) & mask();
  }

  std::size_t probe(Key key) const {
    std::size_t cell = home(key);
    while (cells_[cell].index != kAbsent && cells_[cell].key != key) cell = (cell + 1) & mask();
    return cell;
  }

  std::vector<Cell> cells_;
  std::size_t size_ = 0;
};

}  // namespace rise::detail
