// What cameras, their drivers and their surroundings do to images.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <memory>
#include <opencv2/core.hpp>
#include <opencv2/imgcodecs.hpp>
#include <opencv2/imgproc.hpp>
#include <string>
#include <vector>

#include "rise/vision/image_files.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

/// A copy of three seconds of flight, to be spoilt.
RenderedRun short_run() {
  static const RenderedRun clean(small_laps(0.22));
  RenderedRun run = clean;
  for (cv::Mat& image : run.images) image = image.clone();
  return run;
}

void add_noise(cv::Mat& image, double gain, double noise_gray, cv::RNG& random) {
  cv::Mat noise(image.size(), CV_32F);
  random.fill(noise, cv::RNG::NORMAL, 8, noise_gray);
  cv::addWeighted(image, gain, noise, 1, 0, image, CV_8U);
}

/// Of the frames from `first` on.
std::size_t observations_in(const RenderedRun& run, const cv::Rect2d& region, std::size_t first = 0) {
  std::size_t count = 0;
  for (std::size_t i = first; i < run.recording.frames.size(); ++i) {
    for (const Observation& seen : run.recording.frames[i].observations) {
      count += region.contains({seen.pixel.x(), seen.pixel.y()}) ? 1 : 0;
    }
  }
  return count;
}

std::size_t dropped_images(const RenderedRun& run) {
  const std::vector<Frame>& frames = run.recording.frames;
  std::size_t count = 0;
  for (std::size_t i = 1; i < frames.size(); ++i) count += frames[i].time_ns == frames[i - 1].time_ns ? 1 : 0;
  return count;
}

TEST_CASE("tracks hold in a twentieth of the light") {
  RenderedRun run = short_run();
  cv::RNG random(1);
  for (cv::Mat& image : run.images) add_noise(image, 0.05, 1.5, random);
  run.track();
  CHECK(run.fewest_continued_tracks() >= 40);
  CHECK(run.mean_track_length() > 10);
  CHECK(quantile(run.track_errors_px(), 0.9) < 1.5);
}

TEST_CASE("a covered lens starts no tracks on its noise") {
  RenderedRun run = short_run();
  cv::RNG random(1);
  for (cv::Mat& image : run.images) add_noise(image, 0, 3, random);
  run.track();
  CHECK(run.track_errors_px().size() < run.images.size());
}

TEST_CASE("tracks hold in blurred images") {
  RenderedRun run = short_run();
  cv::RNG random(1);
  for (cv::Mat& image : run.images) {
    cv::GaussianBlur(image, image, {0, 0}, 5, 4);
    add_noise(image, 0.8, 2, random);
  }
  run.track();
  CHECK(run.fewest_continued_tracks() >= 40);
  CHECK(quantile(run.track_errors_px(), 0.5) < 1);
}

TEST_CASE("images of any bit depth, thermal counts and colour are tracked as well as 8-bit gray") {
  const std::string kind = GENERATE("16 bits", "12 bits", "thermal", "BGR", "BGRA of 16 bits");
  CAPTURE(kind);
  RenderedRun run = short_run();
  for (cv::Mat& image : run.images) {
    if (kind == "16 bits" || kind == "BGRA of 16 bits") image.convertTo(image, CV_16U, 257);
    if (kind == "12 bits") image.convertTo(image, CV_16U, 16);
    if (kind == "thermal") {
      image.convertTo(image, CV_16U, 1, 7800);
      image.at<std::uint16_t>(0, 0) = 65535;  // A hot pixel.
    }
    if (kind == "BGR") cv::cvtColor(image, image, cv::COLOR_GRAY2BGR);
    if (kind == "BGRA of 16 bits") cv::cvtColor(image, image, cv::COLOR_GRAY2BGRA);
  }
  run.track();
  CHECK(run.fewest_continued_tracks() >= 70);
  CHECK(quantile(run.track_errors_px(), 0.5) < 0.2);
}

TEST_CASE("a file of 12 bits is read over its whole range, and a JPEG file with a trailer is read") {
  const Scratch scratch;
  cv::Mat_<std::uint16_t> ramp(64, 64);
  for (int i = 0; i < 4096; ++i) ramp(i) = static_cast<std::uint16_t>(i);
  cv::imwrite((scratch / "ramp.png").string(), ramp);
  const cv::Mat image = vision::read_image(scratch / "ramp.png");
  REQUIRE(image.type() == CV_8UC1);
  cv::Mat expected;
  ramp.convertTo(expected, CV_8U, 255.0 / 4095);
  CHECK(cv::norm(image, expected, cv::NORM_INF) <= 1);

  cv::imwrite((scratch / "ramp.jpg").string(), expected);
  std::ofstream(scratch / "ramp.jpg", std::ios::binary | std::ios::app) << "maker \xff\xda data";
  CHECK(vision::read_image(scratch / "ramp.jpg").cols == 64);
}

/// The same flight through a camera with more pixels.
RenderedRun enlarged_run(double zoom) {
  RenderedRun run = short_run();
  run.images.resize(24);
  Camera& camera = run.recording.calibration.camera;
  camera.width_px = cvRound(zoom * camera.width_px);
  camera.height_px = cvRound(zoom * camera.height_px);
  camera.fx *= zoom;
  camera.fy *= zoom;
  camera.cx = zoom * (camera.cx + 0.5) - 0.5;
  camera.cy = zoom * (camera.cy + 0.5) - 0.5;
  for (cv::Mat& image : run.images)
    cv::resize(image, image, {camera.width_px, camera.height_px}, 0, 0, cv::INTER_CUBIC);
  return run;
}

TEST_CASE("large images are tracked at a working size, and reported in their own pixels") {
  const double zoom = GENERATE(3.0, 4.5, 6.5);
  CAPTURE(zoom);
  RenderedRun run = enlarged_run(zoom);
  const vision::detail::WorkingSize size(run.recording.calibration.camera);
  CHECK(size.camera().width_px * size.camera().height_px < 550000);
  const Eigen::Vector3d p_camera(0.4, -0.3, 1);
  CHECK((size.to_full(*size.camera().project(p_camera)) - *run.recording.calibration.camera.project(p_camera)).norm() <
        1e-9);
  run.track();
  CHECK(run.fewest_continued_tracks() >= 70);
  CHECK(quantile(run.track_errors_px(), 0.5) < 0.25 * zoom);
}

TEST_CASE("a map that was described at the full size of large images is still recognized") {
  RenderedRun run = enlarged_run(4.5);
  vision::detail::CameraAttitude attitude(run.recording.calibration);
  attitude.add(run.recording.imu.front());
  vision::detail::FeatureTracker tracker(run.recording.calibration.camera, attitude, {}, std::make_shared<TrackId>(0),
                                         {});
  tracker.set_image(run.images.front());
  const vision::detail::View view = tracker.update(run.recording.truth.front().time_ns).value();
  vision::PlaceMap places{300, {{0, view.up_camera.cast<float>(), {}}}};
  for (TrackId id = 0; id < places.next_track_id; ++id) {
    const vision::detail::ViewPoint& point = view.points.at(id);
    places.keyframes[0].features.push_back(
        {id, point.bearing.cast<float>(), point.descriptors[vision::detail::kStoredScale]});
  }
  run.track(small_options(), places);
  CHECK(candidate_count(run.recording.frames.back()) >= 10);
}

TEST_CASE("an image that is delivered again is dropped, in motion and at rest") {
  const bool at_rest = GENERATE(false, true);
  RenderedRun run = at_rest ? RenderedRun(sim::with_stop(small_laps(0.01), {0, 3, 0.1, 0})) : short_run();
  run.images.resize(43);
  run.track();
  CHECK(dropped_images(run) == 0);
  for (std::size_t i = 3; i < run.images.size(); ++i) run.images[i] = run.images[i - (i - 3) % 4];
  run.track();
  CHECK(dropped_images(run) == 30);
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
}

TEST_CASE("noise-free images of a rig at rest are equal, and none is dropped") {
  const double stop_s = GENERATE(0.0, 1.0);
  RenderedRun run(sim::with_stop(small_laps(0.12), {stop_s, 1.5, 0.4, 0}), {1, 0, 0});
  REQUIRE(std::adjacent_find(run.images.begin(), run.images.end(), [](const cv::Mat& a, const cv::Mat& b) {
            return cv::norm(a, b) == 0;
          }) != run.images.end());
  run.track();
  CHECK(dropped_images(run) == 0);
}

TEST_CASE("a mask's black pixels are never tracked, at either size") {
  RenderedRun run = GENERATE(false, true) ? enlarged_run(4.5) : short_run();
  const cv::Size size = run.images.front().size();
  const cv::Rect black(size.width / 4, size.height / 3, size.width / 2, size.height / 2);
  run.mask = cv::Mat(size, CV_8UC1, cv::Scalar(1));
  run.mask(black).setTo(0);
  run.track();
  CHECK(observations_in(run, black) == 0);
  CHECK(run.fewest_continued_tracks() >= 60);

  run.mask.setTo(0);
  CHECK_THROWS_WITH(run.track(), ContainsSubstring("all black"));
  run.mask = cv::Mat(20, 30, CV_8UC1, cv::Scalar(255));
  CHECK_THROWS_WITH(run.track(), ContainsSubstring("the mask has a size of 30 x 20"));
}

TEST_CASE("the vehicle's own body is found without a mask") {
  RenderedRun run = short_run();
  const cv::Rect body(0, GENERATE(160, 200), 376, 240);
  const cv::Rect inside = body & cv::Rect(0, 0, 376, 240);
  const cv::Mat texture = run.images.back()(inside - inside.tl()).clone();
  cv::RNG random(1);
  for (cv::Mat& image : run.images) {
    cv::Mat noisy = texture.clone();
    add_noise(noisy, 1, 2, random);
    noisy.copyTo(image(inside));
  }
  run.track();
  CHECK(observations_in(run, body, 6) < run.images.size());
  CHECK(run.recording.frames.back().observations.size() >= 80);
}

TEST_CASE("an object that comes to fill the view is not taken for the scene") {
  RenderedRun run = short_run();
  const cv::Mat object = run.images.back().clone();
  const auto covered_rows = [](std::size_t frame) { return std::clamp(5 * (static_cast<int>(frame) - 8), 0, 240); };
  for (std::size_t i = 9; i < run.images.size(); ++i) {
    object.rowRange(240 - covered_rows(i), 240).copyTo(run.images[i].rowRange(0, covered_rows(i)));
  }
  run.images.resize(56);
  run.track();
  const std::vector<Frame>& frames = run.recording.frames;
  for (std::size_t i = 30; i < frames.size(); ++i) {
    Frame on_object;
    for (const Observation& seen : frames[i].observations) {
      if (seen.pixel.y() < covered_rows(i)) on_object.observations.push_back(seen);
    }
    REQUIRE(shared_tracks(on_object, frames[i - 2]) <= 3);
  }
  CHECK(shared_tracks(frames[39], frames[40]) >= 30);
}

TEST_CASE("a scene that was marked as it came out from behind an object is let go once it moves otherwise") {
  constexpr Nanoseconds kSecondNs = 1000000000;
  std::vector<vision::detail::Track> tracks(30);
  for (std::size_t i = 0; i < tracks.size(); ++i) {
    // The first ten failed against the scene before it was hidden. The others took the mark from their neighbours.
    tracks[i].start_ns = i < 10 ? 0 : 2 * kSecondNs;
    tracks[i].moving_ns = kSecondNs;
    const Eigen::Vector3d ray(0.03 * static_cast<double>(i) - 0.4, 0, 1);
    tracks[i].view_bearing = ray.normalized();
    tracks[i].bearing = (ray + Eigen::Vector3d(i < 20 ? -0.05 : 0, 0, 0)).normalized();
  }
  vision::detail::EpipolarGate(0.002).apply(tracks, {}, 3 * kSecondNs, 3 * kSecondNs - kSecondNs / 5);
  for (std::size_t i = 0; i < tracks.size(); ++i) CHECK(tracks[i].found == (i < 20));
}

}  // namespace
}  // namespace rise::test
