#pragma once

// Replaces the global operator new, so that a test can count this thread's allocations or make one of them fail.
// Eigen's dynamic matrices call malloc and are not seen. The definitions are weak, so any number of files may include
// it.

#include <cstddef>
#include <cstdlib>
#include <new>

#include "support/catch.hpp"

namespace rise::test {

inline thread_local std::size_t allocation_count = 0;
inline thread_local std::size_t failing_allocation = 0;  // The value of the count that fails, or zero.

/// How often `call` allocates on this thread.
template <typename Call>
std::size_t count_allocations(Call&& call) {
  const std::size_t before = allocation_count;
  call();
  return allocation_count - before;
}

/// False, with a warning, where a sanitizer's operator new has taken the place of the counting one.
inline bool allocations_are_seen() {
  const bool seen = count_allocations([] { ::operator delete(::operator new(1)); }) == 1;
  if (!seen) WARN("skipped: this build cannot count allocations");
  return seen;
}

/// Runs `call` with its allocation number `index`, from zero, failing. Returns whether it threw std::bad_alloc.
template <typename Call>
bool fails_at_allocation(std::size_t index, Call&& call) {
  struct Disarm {
    ~Disarm() { failing_allocation = 0; }
  } const disarm;
  failing_allocation = allocation_count + index + 1;
  try {
    call();
  } catch (const std::bad_alloc&) {
    return true;
  }
  return false;
}

inline void* allocate(std::size_t size, std::size_t alignment) noexcept {
  void* memory = nullptr;
  if (++allocation_count == failing_allocation) return nullptr;
  return posix_memalign(&memory, alignment < sizeof(void*) ? sizeof(void*) : alignment, size) == 0 ? memory : nullptr;
}

inline void* allocate_or_throw(std::size_t size, std::size_t alignment) {
  void* memory = allocate(size, alignment);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

inline constexpr std::size_t kAlignment = alignof(std::max_align_t);

}  // namespace rise::test

// NOLINTBEGIN
// clang-format off
#define RISE_REPLACE [[gnu::weak, gnu::noinline]]
RISE_REPLACE void* operator new(std::size_t size) { return rise::test::allocate_or_throw(size, rise::test::kAlignment); }
RISE_REPLACE void* operator new[](std::size_t size) { return ::operator new(size); }
RISE_REPLACE void* operator new(std::size_t size, const std::nothrow_t&) noexcept { return rise::test::allocate(size, rise::test::kAlignment); }
RISE_REPLACE void* operator new(std::size_t size, std::align_val_t alignment) { return rise::test::allocate_or_throw(size, static_cast<std::size_t>(alignment)); }
RISE_REPLACE void operator delete(void* memory) noexcept { std::free(memory); }
RISE_REPLACE void operator delete[](void* memory) noexcept { std::free(memory); }
RISE_REPLACE void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }
RISE_REPLACE void operator delete[](void* memory, std::size_t) noexcept { std::free(memory); }
RISE_REPLACE void operator delete(void* memory, std::align_val_t) noexcept { std::free(memory); }
RISE_REPLACE void operator delete(void* memory, std::size_t, std::align_val_t) noexcept { std::free(memory); }
#undef RISE_REPLACE
// clang-format on
// NOLINTEND
