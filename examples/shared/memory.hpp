#pragma once

#include <cstdlib>
#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace command {

/// Left alone, glibc soon takes blocks of megabytes from its heap too, and the holes that the backend's matrices leave
/// there add a fifth to the peak of memory.
inline void return_large_blocks_at_once() {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 512 * 1024);  // NOLINT(concurrency-mt-unsafe): before any thread starts
#endif
}

}  // namespace command
