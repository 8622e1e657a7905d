// usage: fault_sweep [RUNS [FIRST_SEED]]
// Flies short simulated runs with random faults. It fails if one is confidently wrong, or a clean one is declared lost.

#include <cstdint>
#include <cstdio>
#include <exception>
#include <string>

#include "../tests/support/random_faults.hpp"

int main(int argc, char** argv) try {
  const std::uint64_t runs = argc > 1 ? std::stoul(argv[1]) : 200;
  const std::uint64_t first_seed = argc > 2 ? std::stoul(argv[2]) : 0;
  int stopped = 0;
  int wrong = 0;
  int false_alarms = 0;
  for (std::uint64_t seed = first_seed; seed < first_seed + runs; ++seed) {
    const rise::test::FaultyRun run = rise::test::FaultyFlight(seed).fly();
    stopped += run.failure.empty() ? 0 : 1;
    wrong += run.is_confidently_wrong() ? 1 : 0;
    false_alarms += run.is_false_alarm() ? 1 : 0;
    const char* verdict = run.is_confidently_wrong() ? "WRONG" : run.is_false_alarm() ? "ALARM" : "ok";
    std::printf("%4s %-5s NEES %7.1f, %zu restarts | %s | %s\n", std::to_string(seed).c_str(), verdict, run.nees,
                run.restarts, run.faults.c_str(), run.failure.c_str());
  }
  std::printf("%d stopped with a cause, %d confidently wrong, %d false alarms\n", stopped, wrong, false_alarms);
  return wrong + false_alarms == 0 ? 0 : 1;
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "fault_sweep: %s\n", error.what()));
  return 1;
}
