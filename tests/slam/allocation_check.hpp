#pragma once

#include <new>

#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace rise::test {

/// False, with a warning, where a sanitizer's operator new has taken the place of the counting one.
inline bool allocations_are_seen() {
  const bool seen = count_allocations([] { ::operator delete(::operator new(1)); }) == 1;
  if (!seen) WARN("skipped: this build cannot count allocations");
  return seen;
}

}  // namespace rise::test
