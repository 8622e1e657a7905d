// usage: system_benchmark [--no-loops] [--double] [--stereo] SEQUENCE...
// What a frame of the whole system costs, by stage, mode and transition, in units of a reference matrix product.

#include <sys/resource.h>

#include <Eigen/Core>
#include <algorithm>
#include <cstdio>
#include <exception>
#include <functional>
#include <string>
#include <vector>

#include "rise/io/run.hpp"
#include "rise/vi/detail/thread_clock.hpp"

namespace {

using Frames = std::vector<rise::FrameSummary>;

/// The unit of time: a product of two 256 x 256 double matrices in Eigen, at its fastest.
double unit_ms() {
  const Eigen::MatrixXd factor = Eigen::MatrixXd::Constant(256, 256, 0.5);
  Eigen::MatrixXd product = factor;
  double fastest_ms = 1e9;
  for (int repeat = 0; repeat < 200; ++repeat) {
    const double start_ms = rise::detail::thread_cpu_ms();
    product.noalias() = factor * factor;
    fastest_ms = std::min(fastest_ms, rise::detail::thread_cpu_ms() - start_ms);
  }
  return product(0, 0) == 64 ? fastest_ms : 0;
}

void print_row(const char* name, const Frames& frames, double unit, const std::function<bool(std::size_t)>& belongs) {
  std::vector<double> costs;
  std::vector<double> stages(rise::io::detail::kStages.size(), 0.0);
  for (std::size_t index = 0; index < frames.size(); ++index) {
    if (!belongs(index)) continue;
    costs.push_back(frames[index].frontend_ms / unit);
    for (std::size_t stage = 0; stage < stages.size(); ++stage) {
      stages[stage] += frames[index].stages.*rise::io::detail::kStages[stage].time_ms / unit;
    }
  }
  if (costs.empty()) return;
  std::sort(costs.begin(), costs.end());
  const auto count = static_cast<double>(costs.size());
  double sum = 0;
  for (const double cost : costs) sum += cost;
  std::printf("| %s | %zu | %.2f | %.2f | %.2f |", name, costs.size(), sum / count, costs[costs.size() * 99 / 100],
              costs.back());
  for (const double stage : stages) std::printf(" %.2f |", stage / count);
  std::puts("");
}

void print_table(const Frames& frames, double unit) {
  std::printf("| frames | count | mean | 99%% | worst |");
  for (const auto& stage : rise::io::detail::kStages) std::printf(" %s |", stage.name);
  std::puts("\n| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
  const auto exploring = [&](std::size_t i) { return frames[i].mode == rise::Mode::kExploration; };
  const auto switched = [&](std::size_t i) { return i > 0 && frames[i].mode != frames[i - 1].mode; };
  const auto seconds = [&](std::size_t i) {
    return rise::to_seconds(frames[i].state.time_ns - frames[0].state.time_ns);
  };
  const auto last_mode = [&](std::size_t i) { return frames[i].mode == frames.back().mode; };
  const double end_s = seconds(frames.size() - 1);
  print_row("all", frames, unit, [](std::size_t) { return true; });
  print_row("exploration, keyframe", frames, unit, [&](std::size_t i) { return exploring(i) && frames[i].keyframe; });
  print_row("exploration, other", frames, unit, [&](std::size_t i) { return exploring(i) && !frames[i].keyframe; });
  print_row("relocalization, keyframe", frames, unit,
            [&](std::size_t i) { return !exploring(i) && frames[i].keyframe; });
  print_row("relocalization, other", frames, unit, [&](std::size_t i) { return !exploring(i) && !frames[i].keyframe; });
  print_row("to relocalization", frames, unit, [&](std::size_t i) { return switched(i) && !exploring(i); });
  print_row("to exploration", frames, unit, [&](std::size_t i) { return switched(i) && exploring(i); });
  print_row("with feedback", frames, unit, [&](std::size_t i) { return frames[i].feedback; });
  if (end_s < 180) return;
  print_row("first two minutes, in the last mode", frames, unit,
            [&](std::size_t i) { return last_mode(i) && seconds(i) < 120; });
  print_row("last minute", frames, unit, [&](std::size_t i) { return last_mode(i) && seconds(i) > end_s - 60; });
}

void report(const rise::io::RunResult& run, double unit) {
  std::printf("\n%s, in units of %.3f ms\n\n", run.sequence_name.c_str(), unit);
  print_table(run.frames, unit);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  std::printf("\n%.1f times real time; peak memory so far %ld MB; millions of nonzeros after each quarter:",
              run.sensor_time_s / run.wall_time_s, usage.ru_maxrss / 1024);
  for (std::size_t quarter = 1; quarter <= 4; ++quarter) {
    const std::size_t frame = (run.frames.size() - 1) * quarter / 4;
    std::printf(" %.1f", 1e-6 * static_cast<double>(run.frames[frame].nonzeros));
  }
  if (run.accuracy) std::printf("; RMSE %.2f cm", 100 * run.accuracy->causal_rmse_m);
  std::puts("");
}

}  // namespace

int main(int argc, char** argv) try {
  rise::io::RunSettings settings;
  settings.start_from_truth = true;
  settings.report = false;
  rise::io::SequenceOptions input;
  bool in_double = false;
  if (argc < 2)
    std::puts("usage: system_benchmark [--no-loops] [--double] [--stereo] SEQUENCE...  (rise_simulate writes one)");
  for (const std::string& argument : std::vector<std::string>(argv + 1, argv + argc)) {
    if (argument == "--no-loops") {
      settings.config.slam.loops = false;
    } else if (argument == "--double") {
      in_double = true;
    } else if (argument == "--stereo") {
      input.cameras = {0, 1};
    } else {
      const rise::io::Sequence sequence = rise::io::open_sequence(argument, input);
      const double unit_before_ms = unit_ms();
      const rise::io::RunResult run = in_double ? rise::io::run_sequence<double>(sequence, settings)
                                                : rise::io::run_sequence<float>(sequence, settings);
      if (!run.failure.empty()) throw rise::Error(run.failure);
      report(run, std::min(unit_before_ms, unit_ms()));
    }
  }
  return 0;
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "system_benchmark: %s\n", error.what()));
  return 1;
}
