// Cost, fill-in and memory of the estimators against the size of the map, and RISE's error against its window.
//
//     estimator_benchmark [--plots=FOLDER] [Google Benchmark's options]
//
// The problem is sim::LinearWorld, where a step adds a pose of 6 and, on the first lap, a landmark of 3. An iteration
// is one step: making its measurement, the update, and reading the newest pose.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <iostream>
#include <map>
#include <sstream>
#include <string>
#include <type_traits>
#include <vector>

#include "../examples/shared/trusted_map_policy.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/report/svg_figure.hpp"
#include "rise/rise.hpp"
#include "rise/sim/linear_world.hpp"

namespace {

using rise::sim::LinearWorld;
using rise::sim::NewStates;
using Optimal = rise::OptimalEstimator<double>;
using Ise = rise::InverseSchmidtEstimator<double>;
using Rise = rise::RiseEstimator<double>;
using SchmidtKalman = rise::SchmidtKalmanFilter<double>;

/// The optimal estimator with a fill-reducing reordering in each update.
struct Reordering : Optimal {
  using Optimal::Optimal;
};

/// The tutorial's policy.
struct TrustedMap : rise::SchmidtEstimator<double> {
  explicit TrustedMap(const rise::Factor<double>& factor) : SchmidtEstimator(TrustedMapPolicy(), factor) {}
};

constexpr int kTimedSteps = 40;
constexpr std::size_t kWindowBlocks = 20;

LinearWorld world_with_lap(int steps) {
  rise::sim::LinearWorldOptions options;
  options.steps_per_lap = steps;
  return LinearWorld(options);
}

/// The optimal estimators work in chronological order, the others in reverse order on a window.
template <typename Estimator>
rise::UpdateSummary take_step(LinearWorld& world, Estimator& estimator, std::size_t window = kWindowBlocks) {
  const NewStates place = std::is_base_of_v<Optimal, Estimator> ? NewStates::kAtBottom : NewStates::kOnTop;
  const rise::Measurement<double> z = world.step(estimator, place);
  rise::UpdateSummary summary;
  if constexpr (std::is_same_v<Estimator, Reordering>) {
    summary = estimator.refactor(z, {world.newest_pose()});
  } else {
    summary = estimator.update(z, rise::Partition::first(window));
  }
  benchmark::DoNotOptimize(estimator.delta(world.newest_pose()));
  return summary;
}

/// Takes the steps up to `steps` optimally, and hands the factor over in the order that the estimator needs.
template <typename Estimator>
Estimator after_mapping(LinearWorld& world, int steps) {
  if constexpr (std::is_same_v<Estimator, SchmidtKalman>) {
    SchmidtKalman filter;  // Its cost does not depend on how the covariance came about.
    while (world.steps() < steps) take_step(world, filter);
    return filter;
  } else {
    Optimal mapper;
    while (world.steps() < steps) take_step(world, mapper);
    if (!std::is_base_of_v<Optimal, Estimator>) mapper.reorder(rise::reverse_chronological_order(mapper.factor()));
    mapper.delta(mapper.factor().keys().front());  // Pays for the back substitution that has been put off.
    return Estimator(mapper.factor());
  }
}

const rise::Factor<double>& storage(const rise::Estimator<double>& estimator) { return estimator.factor(); }
const SchmidtKalman& storage(const SchmidtKalman& filter) { return filter; }

template <typename Estimator>
void time_steps(benchmark::State& state, LinearWorld& world, Estimator& estimator) {
  rise::UpdateSummary total;
  while (state.KeepRunning()) total += take_step(world, estimator);
  state.counters["x"] = static_cast<double>(state.range(0));
  state.counters["flops"] = total.flops / kTimedSteps;
  state.counters["fill_in"] = static_cast<double>(total.fill_in) / kTimedSteps;
  state.counters["nonzeros"] = static_cast<double>(storage(estimator).nonzeros());
  state.counters["megabytes"] = 1e-6 * static_cast<double>(storage(estimator).bytes());
}

/// The last steps of an exploration that the estimator has made by itself.
template <typename Estimator>
void exploration(benchmark::State& state) {
  const int steps = static_cast<int>(state.range(0)) / 2;
  LinearWorld world = world_with_lap(steps);
  Estimator estimator;
  while (world.steps() < steps - kTimedSteps) take_step(world, estimator);
  time_steps(state, world, estimator);
}

/// The first steps of the second lap, each of which sights landmarks from the start of the first.
template <typename Estimator>
void loop_closure(benchmark::State& state) {
  const int steps = static_cast<int>(state.range(0)) / 2;
  LinearWorld world = world_with_lap(steps);
  Estimator estimator = after_mapping<Estimator>(world, steps - 1);
  take_step(world, estimator);  // A copied factor grows its tables at its first update.
  time_steps(state, world, estimator);
}

/// The position's RMSE over the second lap, after an optimal first closure. The covariance gives it without sampling.
template <typename Estimator>
void window(benchmark::State& state) {
  constexpr int kLap = 200;
  LinearWorld world = world_with_lap(kLap);
  Estimator estimator = after_mapping<Estimator>(world, kLap + 10);
  double variance = 0;
  double flops = 0;
  while (state.KeepRunning()) {
    flops += take_step(world, estimator, static_cast<std::size_t>(state.range(0))).flops;
    state.PauseTiming();
    variance += estimator.covariance({world.newest_pose()}).diagonal().head(3).sum();
    state.ResumeTiming();
  }
  state.counters["x"] = static_cast<double>(state.range(0));
  state.counters["flops"] = flops / static_cast<double>(state.iterations());
  state.counters["rmse_cm"] = 100 * std::sqrt(variance / static_cast<double>(state.iterations()));
}

void add(const std::string& name, void (*run)(benchmark::State&), const std::vector<int>& arguments, int steps) {
  for (const int argument : arguments) {
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library owns it
    benchmark::RegisterBenchmark(name.c_str(), run)->Arg(argument)->Iterations(steps)->Unit(benchmark::kMicrosecond);
  }
}

void add_all() {
  const std::vector<int> small{125, 250, 500, 1000};
  const std::vector<int> large{125, 250, 500, 1000, 3000, 10000, 30000, 100000};
  const std::vector<int> windows{1, 2, 4, 8, 16, 32, 64};
  add("exploration/optimal", exploration<Optimal>, large, kTimedSteps);
  add("exploration/rise", exploration<Rise>, large, kTimedSteps);
  add("exploration/ise", exploration<Ise>, small, kTimedSteps);
  add("exploration/schmidt_kalman", exploration<SchmidtKalman>, small, kTimedSteps);
  add("loop_closure/optimal", loop_closure<Optimal>, {large.begin(), large.end() - 2}, kTimedSteps);
  add("loop_closure/reordering", loop_closure<Reordering>, large, kTimedSteps);
  add("loop_closure/rise", loop_closure<Rise>, large, kTimedSteps);
  add("loop_closure/ise", loop_closure<Ise>, large, kTimedSteps);
  add("loop_closure/schmidt_kalman", loop_closure<SchmidtKalman>, small, kTimedSteps);
  add("window/optimal", window<Reordering>, {1, 64}, 190);
  add("window/rise", window<Rise>, windows, 190);
  add("window/policy", window<TrustedMap>, {1}, 190);
  add("window/ise", window<Ise>, {1, 64}, 190);
}

/// Prints as usual, and keeps the results for the plots.
class Recorder : public benchmark::ConsoleReporter {
 public:
  using Panel = rise::io::detail::Panel;

  Recorder() : ConsoleReporter(OO_Tabular) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    ConsoleReporter::ReportRuns(runs);
    for (const Run& run : runs) {
      if (run.run_type != Run::RT_Iteration) continue;
      const auto keep = [&](const std::string& quantity, double value) {
        double& best =
            values_[run.run_name.function_name + '/' + quantity].emplace(run.counters.at("x"), value).first->second;
        best = std::min(best, value);
      };
      keep("time", run.GetAdjustedCPUTime());
      for (const auto& [name, counter] : run.counters) keep(name, counter);
    }
  }

  /// Draws the suites that have run.
  void write_plots(const std::filesystem::path& folder) const {
    const auto write = [&](const std::string& name, const std::vector<Panel>& panels) {
      if (panels.front().curves.empty()) return;
      rise::io::detail::write_file(folder / name, rise::io::detail::figure_svg(panels, panels.size()));
    };
    for (const std::string suite : {"exploration", "loop_closure"}) {
      write("cost_" + suite + ".svg", {panel(suite, "time", "Time per update, microseconds"),
                                       panel(suite, "nonzeros", "Nonzeros"), panel(suite, "megabytes", "Memory, MB")});
    }
    write("error_by_window.svg", {panel("window", "rmse_cm", "Position RMSE on the second lap, cm"),
                                  panel("window", "time", "Time per update, microseconds")});
    write("error_by_cost.svg",
          {error_against("flops", "Flops per update"), error_against("time", "Microseconds per update")});
  }

 private:
  Panel panel(const std::string& suite, const std::string& quantity, const std::string& title) const {
    const std::vector<std::pair<std::string, rise::io::detail::Curve>> styles{
        {"rise", {"RISE", "c1", {}}},
        {"optimal", {"optimal", "c0", {}}},
        {"reordering", {"optimal, reordering", "c4 dashed", {}}},
        {"ise", {"ISE", "c3", {}}},
        {"policy", {"trusted-map policy", "c2", {}}},
        {"schmidt_kalman", {"Schmidt-Kalman", "c2 dashed", {}}}};
    Panel result{
        {{}, suite == "window" ? "poses in the window" : "state blocks in the map", true}, {{}, title, true}, {}};
    for (const auto& [name, style] : styles) {
      const auto found = values_.find(std::string(suite).append("/").append(name).append("/").append(quantity));
      if (found == values_.end()) continue;
      result.curves.push_back(style);
      for (const auto& [x, y] : found->second) result.curves.back().points.emplace_back(x, y);
    }
    return result;
  }

  /// Each curve runs through the sizes of the window. A single point is drawn as a dash.
  Panel error_against(const std::string& cost, const std::string& label) const {
    Panel result = panel("window", "rmse_cm", "Position RMSE on the second lap, cm");
    const Panel costs = panel("window", cost, label);
    result.x.label = label;
    for (std::size_t curve = 0; curve < result.curves.size(); ++curve) {
      rise::io::detail::Points& points = result.curves[curve].points;
      for (std::size_t index = 0; index < points.size(); ++index)
        points[index].x() = costs.curves[curve].points[index].y();
      if (points.size() > 1 && points.back().x() > 1.5 * points.front().x()) continue;
      const Eigen::Vector2d at = points.front();
      points = {{at.x() / 1.3, at.y()}, {at.x() * 1.3, at.y()}};
    }
    return result;
  }

  std::map<std::string, std::map<double, double>> values_;
};

/// R of one estimator after a lap and a half.
template <typename Estimator>
void write_sparsity(const std::filesystem::path& path) {
  LinearWorld world = world_with_lap(60);
  Estimator estimator = after_mapping<Estimator>(world, 60);
  while (world.steps() < 90) take_step(world, estimator, 5);
  std::ostringstream picture;
  rise::write_sparsity_svg(picture, estimator.factor(), 240);
  rise::io::detail::write_file(path, picture.str());
}

}  // namespace

int main(int argc, char** argv) try {
  benchmark::Initialize(&argc, argv);
  const std::string option = "--plots=";
  const std::string last = argv[argc - 1];
  const std::filesystem::path folder = last.rfind(option, 0) == 0 ? last.substr(option.size()) : "";
  if (benchmark::ReportUnrecognizedArguments(folder.empty() ? argc : argc - 1, argv)) return 2;
  if (!folder.empty()) rise::io::detail::create_folder(folder);

  add_all();
  Recorder recorder;
  benchmark::RunSpecifiedBenchmarks(&recorder);
  benchmark::Shutdown();
  if (folder.empty()) return 0;
  recorder.write_plots(folder);
  write_sparsity<Optimal>(folder / "sparsity_optimal.svg");
  write_sparsity<Ise>(folder / "sparsity_ise.svg");
  write_sparsity<Rise>(folder / "sparsity_rise.svg");
} catch (const std::exception& error) {
  std::cerr << "estimator_benchmark: " << error.what() << '\n';
  return 1;
}
