#pragma once

#include <chrono>
#include <ctime>
#include <utility>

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

/// Shares the thread's CPU time out among the stages of a frame.
class StageClock {
 public:
  void start() { last_ms_ = thread_cpu_ms(); }

  /// Adds the time since the last call.
  void charge(double& stage_ms) {
    const double start_ms = std::exchange(last_ms_, thread_cpu_ms());
    stage_ms += last_ms_ - start_ms;
  }

 private:
  double last_ms_ = 0;
};

}  // namespace rise::detail
