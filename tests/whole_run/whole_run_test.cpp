// Short runs from files to files, in this process. They are sized so that the sanitizers can afford them.

#include <filesystem>
#include <opencv2/core.hpp>

#include "rise/io.hpp"
#include "rise/io/image_source.hpp"
#include "rise/sim.hpp"
#include "rise/vision.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

/// It comes back to its start after 10 s.
sim::Path lap_and_a_bit() {
  sim::Circle circle;
  circle.radius_m = 1.5;
  circle.lap_s = 10;
  return sim::circle_laps(1.3, circle);
}

void check_closed_its_loop(const io::RunResult& run) {
  REQUIRE(run.failure.empty());
  CHECK(io::statistics_of(run).loops > 0);
  CHECK(io::statistics_of(run).backend_runs > 0);
  REQUIRE(run.accuracy);
  CHECK(run.accuracy->causal_rmse_m < 0.15);
}

TEST_CASE("A run on tracks starts by itself, closes a loop, and saves a map that a second run finds") {
  const Scratch scratch;
  sim::SimulatorOptions options;
  options.camera_rate_hz = 10;
  options.points_per_frame = 40;
  options.wrong_pixel_share = 0.01;
  io::write_sequence(scratch / "walk", sim::simulate(lap_and_a_bit(), options));
  const io::Sequence sequence = io::open_sequence(scratch / "walk");

  io::RunSettings settings;
  settings.out_folder = scratch / "out";
  settings.covariance = true;
  settings.save_map = scratch / "walk.map";
  check_closed_its_loop(io::run_sequence(sequence, settings));
  CHECK(std::filesystem::exists(scratch / "out/report.html"));

  settings.load_map = settings.save_map;
  const io::RunResult second = io::run_sequence(sequence, settings);
  REQUIRE(second.failure.empty());
  CHECK(second.frames.back().in_loaded_map);
}

// In real time nothing waits for the backend, so the caller's thread, the images' and the backend's all overlap.
TEST_CASE("A run on stereo images closes a loop in real time") {
  cv::setNumThreads(0);  // As rise_slam does.
  const Scratch scratch;
  const sim::Path path = lap_and_a_bit();
  sim::SimulatorOptions options;
  options.camera_rate_hz = 10;
  options.points_per_frame = 0;
  options.calibration = sim::stereo_calibration();
  for (Camera* camera : {&options.calibration.camera, &options.calibration.other_cameras[0].camera}) {
    camera->width_px /= 2;
    camera->height_px /= 2;
    for (double* length_px : {&camera->fx, &camera->fy, &camera->cx, &camera->cy}) *length_px /= 2;
  }
  sim::Recording recording = sim::simulate(path, options);
  recording.frames.clear();
  io::write_sequence(scratch / "room", recording);
  const sim::RoomRenderer renderer(options.calibration, sim::room_around(path));
  vision::write_rendered_images(scratch / "room/mav0/cam0", renderer, recording.truth, 0);
  vision::write_rendered_images(scratch / "room/mav0/cam1", renderer, recording.truth, 1);

  io::SequenceOptions input;
  input.cameras = {0, 1};
  io::RunSettings settings;
  settings.config.slam.realtime = true;
  settings.config.vision.tracks = 100;
  settings.open_images = io::open_image_source;
  settings.out_folder = scratch / "out";
  settings.covariance = true;
  settings.save_map = scratch / "room.map";
  check_closed_its_loop(io::run_sequence(io::open_sequence(scratch / "room", input), settings));
}

}  // namespace
}  // namespace rise::test
