// The paper's Monte Carlo experiment: two laps of a circle, by four estimators.

#include <CLI/CLI.hpp>
#include <cstdio>
#include <string>
#include <vector>

#include "rise/eval/consistency.hpp"
#include "rise/io/consistency_plot.hpp"
#include "rise/io/detail/own_files.hpp"
#include "shared/command.hpp"

int main(int argc, char** argv) {
  rise::eval::ConsistencyOptions options;
  std::string precision = "float";
  std::string plot = "consistency.svg";
  double baseline_m = 0;
  CLI::App app("Flies two simulated laps many times, and compares the errors with the reported covariance.",
               "consistency");
  app.add_option("--runs", options.runs, "Flights for each estimator")->capture_default_str();
  app.add_option("--threads", options.threads, "Flights at a time")->capture_default_str();
  app.add_option("--precision", precision, "The factor's scalar")->check(CLI::IsMember({"float", "double"}));
  app.add_option("--baseline", baseline_m, "Add a second camera, this far to the right")->type_name("METRES");
  app.add_option("--plot", plot, "Where to write NEES and RMSE over time")->capture_default_str();

  return command::run(app, argc, argv, [&] {
    const std::string old_plot = rise::io::detail::start_of_file(plot);
    if (!old_plot.empty() && old_plot.find(".c0{stroke:#333}") == std::string::npos) {
      rise::io::detail::refuse_to_replace(plot);
    }
    if (baseline_m != 0) options.simulator.calibration = rise::sim::stereo_calibration(baseline_m);
    const double lap_s = rise::sim::Circle().lap_s;
    const rise::sim::Path path = rise::sim::circle_laps(2);
    std::vector<rise::io::ConsistencyCurve> curves;
    const auto fly = [&](const std::string& name, rise::BackendPolicy backend, bool optimal, bool map_is_known) {
      options.slam.backend = backend;
      options.slam.map_is_known = map_is_known;
      options.optimal = optimal;
      curves.push_back({name, precision == "float" ? rise::eval::consistency<float>(path, options)
                                                   : rise::eval::consistency<double>(path, options)});
      for (int lap = 1; lap <= 2; ++lap) {
        const rise::eval::ConsistencySample mean = mean_between(curves.back().samples, (lap - 1) * lap_s, lap * lap_s);
        std::printf("| %s | %d | %.1f | %.1f | %.2f |\n", name.c_str(), lap, mean.position_nees, mean.rotation_nees,
                    100 * mean.position_rmse_m);
      }
    };
    std::puts(
        "| estimator | lap | position NEES | rotation NEES | position RMSE, cm |\n| --- | --- | --- | --- | --- |");
    fly("optimal", rise::BackendPolicy::kContinuous, true, false);
    fly("RISE, continuous", rise::BackendPolicy::kContinuous, false, false);
    fly("RISE, once", rise::BackendPolicy::kOnce, false, false);
    fly("map is known", rise::BackendPolicy::kOnce, false, true);
    rise::io::write_consistency_plot(plot, curves);
    return command::kSuccess;
  });
}
