#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

namespace rise::detail {

/// A list whose elements never move. So growing it never stalls a frame, and another thread can read the elements
/// that it was told of while this one appends.
template <typename T>
class AppendOnly {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  AppendOnly() = default;
  AppendOnly(const AppendOnly&) = delete;
  AppendOnly& operator=(const AppendOnly&) = delete;

  ~AppendOnly() {
    for (std::size_t chunk = 0; chunk < chunks_.size() && chunks_[chunk] != nullptr; ++chunk) {
      std::allocator<T>().deallocate(chunks_[chunk], kFirstChunk << chunk);
    }
  }

  std::size_t size() const { return size_; }

  void push_back(const T& element) {
    const auto [chunk, offset] = locate(size_);
    if (chunks_[chunk] == nullptr) chunks_[chunk] = std::allocator<T>().allocate(kFirstChunk << chunk);
    new (chunks_[chunk] + offset) T(element);
    ++size_;
  }

  T& operator[](std::size_t index) {
    const auto [chunk, offset] = locate(index);
    return chunks_[chunk][offset];
  }

  const T& operator[](std::size_t index) const {
    const auto [chunk, offset] = locate(index);
    return chunks_[chunk][offset];
  }

 private:
  static constexpr std::size_t kFirstChunk = 1024;  ///< Each further chunk is twice the last.

  static std::pair<std::size_t, std::size_t> locate(std::size_t index) {
    std::size_t chunk = 0;
    for (; index >= kFirstChunk << chunk; ++chunk) index -= kFirstChunk << chunk;
    return {chunk, index};
  }

  std::array<T*, 32> chunks_{};
  std::size_t size_ = 0;
};

/// The same in chunks of one size, which can be given back.
template <typename T>
class ReleasableLog {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  ReleasableLog() = default;
  ReleasableLog(const ReleasableLog&) = delete;
  ReleasableLog& operator=(const ReleasableLog&) = delete;
  ~ReleasableLog() { release(0, chunks_.size() * kChunk); }

  std::size_t size() const { return size_; }
  bool holds(std::size_t index) const { return chunks_[index / kChunk] != nullptr; }
  const T& operator[](std::size_t index) const { return chunks_[index / kChunk][index % kChunk]; }

  void push_back(const T& element) {
    if (size_ == chunks_.size() * kChunk) chunks_.push_back(nullptr);
    T*& chunk = chunks_[size_ / kChunk];
    if (chunk == nullptr) chunk = std::allocator<T>().allocate(kChunk);
    new (chunk + size_ % kChunk) T(element);
    ++size_;
  }

  /// Frees the chunks that lie wholly in a range. No other thread may be reading.
  void release(std::size_t first, std::size_t end) {
    for (std::size_t chunk = (first + kChunk - 1) / kChunk; chunk < end / kChunk; ++chunk) {
      if (chunks_[chunk] != nullptr) std::allocator<T>().deallocate(std::exchange(chunks_[chunk], nullptr), kChunk);
    }
  }

 private:
  static constexpr std::size_t kChunk = 8192;

  AppendOnly<T*> chunks_;
  std::size_t size_ = 0;
};

}  // namespace rise::detail
