#pragma once

#include <cstddef>
#include <initializer_list>
#include <type_traits>
#include <utility>

namespace rise {

/// A read-only view of consecutive elements. As a parameter it takes a vector, an array or a braced list, without
/// allocating. It owns nothing, so do not keep one that was made from a temporary.
template <typename T>
class Span {
 public:
  constexpr Span() = default;
  constexpr explicit Span(const T* first, std::size_t count) : data_(first), size_(count) {}
  constexpr Span(std::initializer_list<T> list) : Span(list.begin(), list.size()) {}
  /// The elements must be T itself: those of a derived type lie further apart.
  template <typename Container,
            typename Element = std::remove_pointer_t<decltype(std::declval<const Container&>().data())>,
            typename = std::enable_if_t<std::is_same_v<const Element, const T>>>
  constexpr Span(const Container& container) : Span(container.data(), static_cast<std::size_t>(container.size())) {}

  constexpr const T* data() const { return data_; }
  constexpr std::size_t size() const { return size_; }
  constexpr bool empty() const { return size_ == 0; }
  constexpr const T* begin() const { return data_; }
  constexpr const T* end() const { return data_ + size_; }
  constexpr const T& front() const { return data_[0]; }
  constexpr const T& back() const { return data_[size_ - 1]; }
  constexpr const T& operator[](std::size_t index) const { return data_[index]; }

 private:
  const T* data_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace rise
