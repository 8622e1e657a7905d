#include "slam_program.hpp"

#include <cstddef>
#include <iostream>
#include <string>
#include <vector>

#include "command.hpp"
#include "interrupts.hpp"
#include "memory.hpp"
#include "rise/io/summary.hpp"
#include "slam_command.hpp"

namespace command {
namespace {

constexpr const char* kFolderExamples = R"(Examples:
  rise_slam MH_01_easy --out out                   a EuRoC folder, as downloaded
  rise_slam MH_01_easy --out out --cameras 0,1     the same in stereo
  rise_simulate laps && rise_slam laps --out out   no data at hand
  rise_slam walk --out out --camera camchain-imucam.yaml --imu imu.yaml
  rise_slam monday --out a --save-map hall.map
  rise_slam tuesday --out b --load-map hall.map
  rise_slam --print-options > options.yaml         edit it, then pass it with --config
)";

constexpr const char* kBagExamples = R"(Examples:
  rise-slam walk.bag --out out --camera camchain-imucam.yaml --imu imu.yaml
  rise-slam walk.mcap --out out --camera cam.yaml --imu imu.yaml --image-topic /left/image_raw
  rise-slam walk.bag --out out --camera camchain-imucam.yaml --imu imu.yaml --cameras 0,1
  rise-slam MH_01_easy --out out                   a EuRoC folder, as downloaded
  rise-slam --print-options > options.yaml         edit it, then pass it with --config
)";

constexpr const char* kStatuses = R"(
Exit status: 0 if the trajectory is usable, 2 if the input or the options were
refused, 1 for anything else, such as lost tracking.)";

rise::io::Sequence open_recording(const std::filesystem::path& path, rise::io::SequenceOptions input, Topics topics,
                                  const BagReader* bags) {
  if (bags == nullptr || !bags->is_bag(path)) {
    if (topics.images.empty() && topics.imu.empty()) return rise::io::open_sequence(path, input);
    throw rise::InputError(path.string() + " is no bag, so it has no topics: leave out --image-topic and --imu-topic");
  }
  const std::size_t topic_count = topics.images.size();
  if (input.cameras.empty() && input.camera_index == 0) {
    for (std::size_t camera = 0; camera < topic_count; ++camera) input.cameras.push_back(static_cast<int>(camera));
  }
  const std::vector<int> cameras = rise::io::detail::camera_numbers(input);
  if (topic_count != 0 && topic_count != cameras.size()) {
    throw rise::InputError("the number of image topics is " + std::to_string(topic_count) + ", and that of cameras " +
                           std::to_string(cameras.size()) + ": give one --image-topic for each of --cameras");
  }
  for (const int camera : cameras) {
    topics.calibrated_images.push_back(
        input.camera_file.empty() ? "" : rise::io::detail::camera_topic(input.camera_file, camera));
  }
  if (!input.imu_file.empty()) topics.calibrated_imu = rise::io::detail::imu_topic(input.imu_file);
  return rise::io::open_stream(rise::io::sequence_name(path), bags->open(path, topics), input);
}

}  // namespace

int slam_program(int argc, char** argv, const BagReader* bags) {
  const std::string recording_name = bags == nullptr ? "SEQUENCE" : "RECORDING";
  std::string recording;
  Topics topics;
  rise::io::SequenceOptions input;
  rise::io::RunSettings settings;
  SlamFlags flags;
  bool no_loops = false;
  bool no_report = false;
  bool print_options = false;

  CLI::App app("Estimates a trajectory and a map from one or more cameras and an IMU.",
               bags == nullptr ? "rise_slam" : "rise-slam");
  app.footer(std::string(bags == nullptr ? kFolderExamples : kBagExamples) + kStatuses);
  app.add_option(recording_name, recording,
                 bags == nullptr ? "A folder in the EuRoC layout, with images or tracks"
                                 : "A ROS 1 bag, a ROS 2 bag, an MCAP file, or a folder in the EuRoC layout")
      ->type_name("");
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
  if (bags != nullptr) {
    app.add_option("--image-topic", topics.images, "A camera's topic; repeated for several cameras")
        ->type_name("NAME")
        ->allow_extra_args(false)
        ->group("Input");
    app.add_option("--imu-topic", topics.imu, "The IMU's topic, if the bag has several")
        ->type_name("NAME")
        ->group("Input");
  }
  app.add_option("--camera-index", input.camera_index, "Use camN and not cam0")->type_name("N")->group("Input");
  add_cameras_option(app, input.cameras, "Use these cameras together, such as 0,1")
      ->excludes("--camera-index")
      ->group("Input");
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
      return kSuccess;
    }
    if (recording.empty()) throw CLI::RequiredError(recording_name);
    if (settings.out_folder.empty()) throw CLI::RequiredError("--out");

    const rise::io::Sequence sequence = open_recording(recording, input, topics, bags);
    catch_interrupts();
    if (!sequence.has_images) return_large_blocks_at_once();  // An image would get fresh pages every time.
    const rise::io::RunResult run = flags.run(sequence, settings);
    std::cout << rise::io::summary_text(run) << "  written to  "
              << (settings.report ? settings.out_folder / "report.html" : settings.out_folder).string() << std::endl;
    if (!run.failure.empty()) throw rise::Error(run.failure);
    for (const std::string& warning : run.warnings) std::cerr << "warning: " << warning << '\n';
    return kSuccess;
  });
}

}  // namespace command
