#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"

namespace rise::detail {

/// Hands out uninitialized arrays that never move, from chunks that rewind() keeps for the next use.
template <typename T>
class Arena {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  struct Mark {
    std::size_t chunk = 0;
    std::size_t used = 0;
  };

  Arena() = default;
  ~Arena() = default;
  Arena(const Arena&) = delete;
  Arena(Arena&& other) noexcept
      : chunks_(std::move(other.chunks_)),
        mark_(std::exchange(other.mark_, {})),
        capacity_(std::exchange(other.capacity_, 0)) {}
  Arena& operator=(Arena other) noexcept {
    chunks_.swap(other.chunks_);
    std::swap(mark_, other.mark_);
    std::swap(capacity_, other.capacity_);
    return *this;
  }

  T* allocate(std::size_t count) {
    Mark next = mark_;
    while (next.chunk < chunks_.size() && next.used + count > chunks_[next.chunk].size) next = {next.chunk + 1, 0};
    if (next.chunk == chunks_.size()) {
      const std::size_t size = std::max(count, std::clamp(capacity_, kSmallestChunk, kLargestChunk));
      reserve_for(chunks_, chunks_.size() + 1);
      chunks_.push_back({Storage(static_cast<T*>(::operator new(size * sizeof(T)))), size});
      capacity_ += size;
    }
    mark_ = {next.chunk, next.used + count};
    return chunks_[next.chunk].data.get() + next.used;
  }

  Mark mark() const { return mark_; }
  void rewind(Mark mark) noexcept { mark_ = mark; }
  std::size_t bytes() const { return capacity_ * sizeof(T); }

 private:
  // Raw memory: constructors would touch every page of a new chunk within one frame.
  struct Release {
    void operator()(T* memory) const noexcept { ::operator delete(memory); }
  };
  using Storage = std::unique_ptr<T, Release>;
  struct Chunk {
    Storage data;
    std::size_t size;
  };

  static constexpr std::size_t kSmallestChunk = 1024;
  static constexpr std::size_t kLargestChunk = (std::size_t{1} << 20U) / sizeof(T);

  std::vector<Chunk> chunks_;
  Mark mark_;
  std::size_t capacity_ = 0;
};

}  // namespace rise::detail
