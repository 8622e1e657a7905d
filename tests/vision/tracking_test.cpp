#include <cstddef>
#include <opencv2/core.hpp>
#include <set>
#include <vector>

#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

void check_tracks(const RenderedRun& run, double min_length) {
  const std::vector<double> errors = run.track_errors_px();
  CHECK(quantile(errors, 0.5) < 0.2);
  CHECK(quantile(errors, 0.99) < 1.5);
  CHECK(run.mean_track_length() > min_length);
}

TEST_CASE("tracks are long, well spread and true to a fraction of a pixel, through either lens") {
  Calibration calibration = small_calibration(GENERATE(Distortion::kRadialTangential, Distortion::kEquidistant));
  calibration.time_offset_ns = 15000000;
  RenderedRun run(small_laps(0.3), {}, calibration);
  run.track();
  check_tracks(run, 18);
  for (const Frame& frame : run.recording.frames) {
    std::set<int> cells;
    for (const Observation& seen : frame.observations) {
      cells.insert(static_cast<int>(seen.pixel.x() / 94) + 4 * static_cast<int>(seen.pixel.y() / 80));
    }
    REQUIRE(frame.observations.size() >= 75);
    REQUIRE(frame.observations.size() <= 100);
    REQUIRE(cells.size() >= 10);  // Of 12.
  }
}

TEST_CASE("descriptor matching alone gives true tracks, but shorter and coarser ones") {
  RenderedRun run(small_laps(0.15));
  run.track();
  const double length = run.mean_track_length();
  const double error_px = quantile(run.track_errors_px(), 0.5);
  vision::VisionOptions options = small_options();
  options.lucas_kanade = false;
  run.track(options);
  CHECK(quantile(run.track_errors_px(), 0.95) < 2);
  CHECK(run.mean_track_length() > 4);
  CHECK(run.mean_track_length() < length);
  CHECK(quantile(run.track_errors_px(), 0.5) > error_px);
}

TEST_CASE("tracks survive an exposure that jumps by half") {
  RenderedRun run(small_laps(0.3));
  for (std::size_t i = 0; i < run.images.size(); i += 3) run.images[i].convertTo(run.images[i], CV_8U, 0.5, 10);
  run.track();
  check_tracks(run, 18);
}

TEST_CASE("at rest no track is lost, none drifts, and the map does not grow") {
  RenderedRun run(sim::with_stop(small_laps(0.01), {0, 7, 0.1, 0}));
  run.images.resize(140);
  CHECK(run.track().keyframes.size() == 1);
  CHECK(shared_tracks(run.recording.frames.front(), run.recording.frames.back()) >= 98);
  CHECK(quantile(run.track_errors_px(), 0.99) < 0.2);
}

TEST_CASE("the gyro carries tracks through a turn on the spot of up to 5 rad/s") {
  RenderedRun run(sim::with_stop(small_laps(0.01), {0, 2.4, 0.1, 1}));
  run.track();
  check_tracks(run, 5);
  for (std::size_t i = 1; i < run.recording.frames.size(); ++i) {
    REQUIRE(shared_tracks(run.recording.frames[i - 1], run.recording.frames[i]) >= 50);
  }
}

TEST_CASE("tracks survive a gyro in degrees a second, so that the estimator can name the fault") {
  RenderedRun run(small_laps(0.15));
  for (ImuSample& sample : run.recording.imu) sample.gyro_rad_s *= 57.3;
  run.track();
  check_tracks(run, 10);
}

TEST_CASE("tracks bridge missing images, and start again after black ones") {
  RenderedRun run(small_laps(0.25));
  for (std::size_t i = 20; i < 28; ++i) run.images[i].release();
  for (std::size_t i = 48; i < 53; ++i) run.images[i].setTo(0);
  run.track();
  const std::vector<Frame>& frames = run.recording.frames;
  CHECK(shared_tracks(frames[19], frames[20]) >= 40);
  CHECK(frames[42].observations.empty());
  CHECK(frames[45].observations.size() >= 90);
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
}

TEST_CASE("tracks on a moving object end") {
  RenderedRun run(small_laps(0.15));
  const cv::Mat object = run.images.back()(cv::Rect(100, 80, 90, 70)).clone();
  for (std::size_t i = 0; i < run.images.size(); ++i) {
    object.copyTo(run.images[i](cv::Rect(140, 10 + 3 * static_cast<int>(i), 90, 70)));
  }
  run.track();
  CHECK(quantile(run.track_errors_px(), 0.99) < 3);
}

}  // namespace
}  // namespace rise::test
