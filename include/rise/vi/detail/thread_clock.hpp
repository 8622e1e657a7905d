#pragma once

#include <chrono>
#include <ctime>

namespace rise::detail {

/// CPU time that the calling thread has used. Where the platform keeps none, the time of a steady clock.
inline double thread_cpu_ms() {
#ifdef CLOCK_THREAD_CPUTIME_ID
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return 1e3 * static_cast<double>(now.tv_sec) + 1e-6 * static_cast<double>(now.tv_nsec);
#else
  return std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now().time_since_epoch()).count();
#endif
}

}  // namespace rise::detail
