// Runs RISE-SLAM on a recording. docs/command.md is its manual.

#include <iostream>
#include <string>
#include <vector>

#include "rise/io/summary.hpp"
#include "shared/command.hpp"
#include "shared/slam_command.hpp"

namespace {

constexpr const char* kFooter = R"(Examples:
  rise_slam MH_01_easy --out out                   a EuRoC folder, as downloaded
  rise_simulate laps && rise_slam laps --out out   no data at hand
  rise_slam walk --out out --camera camchain-imucam.yaml --imu imu.yaml
  rise_slam monday --out a --save-map hall.map
  rise_slam tuesday --out b --load-map hall.map
  rise_slam --print-options > options.yaml         edit it, then pass it with --config

Exit status: 0 if the trajectory is usable, 2 if the input or the options were
refused, 1 for anything else, such as lost tracking or Ctrl-C.)";

}  // namespace

int main(int argc, char** argv) {
  std::string folder;
  rise::io::SequenceOptions input;
  rise::io::RunSettings settings;
  command::SlamFlags flags;
  bool no_loops = false;
  bool no_report = false;
  bool print_options = false;

  CLI::App app("Estimates a trajectory and a map from a camera and an IMU.", "rise_slam");
  app.footer(kFooter);
  app.add_option("SEQUENCE", folder, "A folder in the EuRoC layout, with images or tracks")->type_name("");
  app.add_flag("--print-options", print_options, "Print the options as commented YAML and exit");
  const auto add_path = [&app](const char* group, const char* name, const char* kind, std::filesystem::path& path,
                               const char* help) {
    app.add_option_function<std::string>(
           name, [&path](const std::string& text) { path = text; }, help)
        ->type_name(kind)
        ->group(group);
  };
  add_path("Input", "--camera", "FILE", input.camera_file, "Camera calibration: EuRoC sensor.yaml or Kalibr");
  add_path("Input", "--imu", "FILE", input.imu_file, "IMU calibration: EuRoC sensor.yaml or Kalibr");
  app.add_option("--camera-index", input.camera_index, "Use camN and not cam0")->type_name("N")->group("Input");
  app.add_flag("--tracks", input.prefer_tracks, "Use tracks.csv even if there are images")->group("Input");
  app.add_option_function<std::vector<std::string>>(
         "--mask",
         [&input](const std::vector<std::string>& files) { input.mask_files.assign(files.begin(), files.end()); },
         "An image whose black pixels are never tracked; one for each camera")
      ->type_name("FILE")
      ->allow_extra_args(false)
      ->group("Input");
  add_path("Input", "--load-map", "FILE", settings.load_map, "Start inside a saved map");
  add_path("Output", "--out", "DIR", settings.out_folder, "Folder for the results (required)");
  app.add_flag("--covariance", settings.covariance, "Also write covariance.csv")->group("Output");
  app.add_flag("--no-report", no_report, "Do not write report.html")->group("Output");
  add_path("Output", "--save-map", "FILE", settings.save_map, "Keep the map for later runs");
  app.add_flag("--no-loops", no_loops, "Close no loops: exploration only")->group("Estimator");
  flags.add_to(app);

  return command::run(app, argc, argv, [&] {
    settings.config = flags.config();
    if (no_loops) settings.config.slam.loops = false;
    settings.report = !no_report;
    if (print_options) {
      std::cout << rise::io::to_yaml(settings.config);
      return command::kSuccess;
    }
    if (folder.empty()) throw CLI::RequiredError("SEQUENCE");
    if (settings.out_folder.empty()) throw CLI::RequiredError("--out");

    command::catch_interrupts();
    const rise::io::RunResult run = flags.run(rise::io::open_sequence(folder, input), settings);
    std::cout << rise::io::summary_text(run) << "  written to  "
              << (settings.report ? settings.out_folder / "report.html" : settings.out_folder).string() << std::endl;
    if (!run.failure.empty()) throw rise::Error(run.failure);
    for (const std::string& warning : run.warnings) std::cerr << "warning: " << warning << '\n';
    return command::kSuccess;
  });
}
