#pragma once

// How a run ends on Ctrl-C, on SIGTERM, and when its terminal closes.

#include <atomic>
#include <csignal>
#include <ctime>

namespace command {

inline std::atomic<bool> interrupted{false};
inline std::atomic<std::time_t> first_ctrl_c{0};

/// After Ctrl-C, ends the program by that signal, as only then does a shell's loop stop. Otherwise returns `status`.
inline int pass_on_interrupt(int status) {
  if (first_ctrl_c == 0) return status;
  std::signal(SIGINT, SIG_DFL);
  std::raise(SIGINT);
  return status;
}

/// The first signal ends the run in good order; a later Ctrl-C ends the program at once.
inline void catch_interrupts() {
  const auto end_in_good_order = [](int) { interrupted = true; };
  std::signal(SIGTERM, end_in_good_order);
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) std::signal(SIGHUP, end_in_good_order);  // nohup has it ignored.
  std::signal(SIGINT, [](int) {
    interrupted = true;
    if (first_ctrl_c == 0) first_ctrl_c = std::time(nullptr);
    // Tools such as timeout send one signal twice, so the second counts only after a second.
    if (std::time(nullptr) > first_ctrl_c + 1) pass_on_interrupt(0);
  });
}

}  // namespace command
