#pragma once

#include <cstddef>
#include <optional>

#include "rise/factor/key.hpp"

namespace rise {

/// Splits the state into x1, the leading blocks that an update corrects, and x2, the rest (paper, equation 5).
class Partition {
 public:
  /// x1 = x.
  static Partition all() { return {}; }

  /// x1 is the first `count` blocks, or all of them if there are fewer.
  static Partition first(std::size_t count) {
    Partition partition;
    partition.count_ = count;
    return partition;
  }

  /// x1 runs from the top down to and including `last`.
  static Partition through(Key last) {
    Partition partition;
    partition.last_key_ = last;
    return partition;
  }

  std::optional<std::size_t> count() const { return count_; }
  std::optional<Key> last_key() const { return last_key_; }

 private:
  std::optional<std::size_t> count_;
  std::optional<Key> last_key_;
};

}  // namespace rise
