// Writes a simulated sequence that rise_slam reads.

#include <cstddef>
#include <filesystem>
#include <iostream>
#include <string>
#include <vector>

#include "rise/io/calibration_file.hpp"
#include "rise/io/sequence_writer.hpp"
#include "rise/io/trajectory_file.hpp"
#include "rise/sim/paths.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/sim/simulator.hpp"
#include "shared/command.hpp"
#ifdef RISE_HAVE_VISION
#include "rise/vision/image_files.hpp"
#endif

namespace {

constexpr const char* kFooter = R"(Examples:
  rise_simulate laps                               the paper's two laps of a circle
  rise_simulate laps --laps 5 --rest 2 --seed 7    five, from rest
  rise_simulate room --images                      a textured room in place of tracks
  rise_simulate pair --baseline 0.11               a stereo camera, for rise_slam --cameras 0,1
  rise_simulate walk --path poses.txt --camera camchain-imucam.yaml --imu imu.yaml)";

void write_with_images([[maybe_unused]] const std::filesystem::path& folder,
                       [[maybe_unused]] rise::sim::Recording recording,
                       [[maybe_unused]] const rise::sim::RoomRenderer& renderer) {
#ifdef RISE_HAVE_VISION
  recording.frames.clear();
  recording.landmarks.clear();
  rise::io::write_sequence(folder, recording);

  for (std::size_t camera = 0; camera < recording.calibration.camera_count(); ++camera) {
    rise::vision::write_rendered_images(rise::io::detail::camera_folder(folder, camera), renderer, recording.truth,
                                        camera);
  }
#else
  throw rise::InputError("--images needs OpenCV: install it and build again");
#endif
}

}  // namespace

int main(int argc, char** argv) {
  std::string out;
  std::string path_file;
  std::string camera_file;
  std::string imu_file;
  std::vector<int> cameras = {0};
  double baseline_m = 0;
  double laps = 2;
  double rest_s = 0;
  bool images = false;
  rise::sim::Circle circle;
  rise::sim::SimulatorOptions options;

  CLI::App app("Simulates cameras and an IMU, and writes a sequence with ground truth.", "rise_simulate");
  app.footer(kFooter);
  app.add_option("OUT", out, "The sequence's folder")->type_name("")->required();
  CLI::Option* path =
      app.add_option("--path", path_file, "Follow these smooth IMU poses, in TUM format")->type_name("FILE");
  CLI::Option* camera = app.add_option("--camera", camera_file, "Camera calibration to simulate")->type_name("FILE");
  app.add_option("--imu", imu_file, "IMU calibration to simulate")->type_name("FILE")->needs(camera);
  camera->needs("--imu");
  command::add_cameras_option(app, cameras, "The cameras of that calibration, such as 0,1")->needs(camera);
  app.add_option("--baseline", baseline_m, "Add a second camera, this far to the right")
      ->type_name("METRES")
      ->excludes(camera);
  app.add_flag("--images", images, "Render images in place of tracks");
  app.option_defaults()->always_capture_default();
  app.add_option("--laps", laps, "Laps of a circle")->excludes(path);
  app.add_option("--lap-time", circle.lap_s, "Seconds a lap")->excludes(path);
  app.add_option("--rest", rest_s, "Seconds at rest before the start");
  app.add_option("--seed", options.seed, "Of the scene and the noise");
  app.add_option("--camera-rate", options.camera_rate_hz, "Frames a second");
  app.add_option("--imu-rate", options.imu_rate_hz, "Samples a second");
  app.add_option("--points", options.points_per_frame, "Points in a frame");
  app.add_option("--pixel-sigma", options.pixel_sigma_px, "Noise of a pixel");
  app.add_option("--wrong-pixels", options.wrong_pixel_share, "Share of pixels that are wrong, 0 to 1");

  return command::run(app, argc, argv, [&] {
    std::vector<std::string> warnings;
    if (!camera_file.empty())
      options.calibration = rise::io::read_calibration(camera_file, imu_file, cameras, &warnings);
    if (baseline_m != 0) options.calibration = rise::sim::stereo_calibration(baseline_m);
    for (const std::string& warning : warnings) std::cerr << "warning: " << warning << '\n';
    rise::sim::Path route = path_file.empty() ? rise::sim::circle_laps(laps, circle)
                                              : rise::sim::Path(rise::io::read_trajectory(path_file));
    if (rest_s != 0) route = rise::sim::with_stop(route, {0, rest_s});
    const rise::sim::Recording recording = rise::sim::simulate(route, options);
    if (images) {
      write_with_images(out, recording, {options.calibration, rise::sim::room_around(route), {options.seed}});
    } else {
      rise::io::write_sequence(out, recording);
    }
    std::cout << out << ": " << route.duration_s() << " s, " << recording.frames.size() << " frames, "
              << recording.imu.size() << " IMU samples\n";
    return command::kSuccess;
  });
}
