// The image pipeline on rigs of several cameras.

#include <algorithm>
#include <cstddef>
#include <map>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <set>
#include <utility>
#include <vector>

#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

constexpr double kDegree = EIGEN_PI / 180;

/// What one camera sees in a frame.
std::map<TrackId, Observation> seen_by(const Frame& frame, std::size_t camera) {
  std::map<TrackId, Observation> seen;
  for (const Observation& observation : frame.observations) {
    if (observation.camera == camera && !seen.emplace(observation.id, observation).second) FAIL("an id comes twice");
  }
  return seen;
}

std::size_t shared_ids(const std::map<TrackId, Observation>& first, const std::map<TrackId, Observation>& second) {
  std::size_t count = 0;
  for (const auto& [id, observation] : first) count += second.count(id);
  return count;
}

std::size_t fewest_matches(const RenderedRun& run, std::size_t first = 0, std::size_t second = 1) {
  std::size_t fewest = run.recording.frames.at(0).observations.size();
  for (const Frame& frame : run.recording.frames) {
    fewest = std::min(fewest, shared_ids(seen_by(frame, first), seen_by(frame, second)));
  }
  return fewest;
}

/// How far each match is from the point that the first camera sees in the same frame, whatever its track has drifted.
std::vector<double> match_errors_px(const RenderedRun& run) {
  std::vector<double> errors;
  for (const Frame& frame : run.recording.frames) {
    const std::map<TrackId, Observation> first = seen_by(frame, 0);
    for (const auto& [id, second] : seen_by(frame, 1)) {
      if (first.count(id) != 0) errors.push_back(run.error_px(frame, second, run.point_of(frame, first.at(id))));
    }
  }
  return errors;
}

void check_matches(const RenderedRun& run, std::size_t fewest) {
  const std::vector<double> errors = match_errors_px(run);
  CHECK(fewest_matches(run) >= fewest);
  CHECK(quantile(errors, 0.5) < 0.1);
  CHECK(quantile(errors, 0.995) < 1);
}

const RenderedRun& rendered_pair() {
  static const RenderedRun run(small_laps(0.15), {}, small_rig());
  return run;
}

/// The second camera is turned about the vertical.
Calibration diverging_rig(double angle_rad) {
  Calibration rig = small_rig();
  rig.other_cameras[0].T_imu_camera.rotate(Eigen::AngleAxisd(angle_rad, Eigen::Vector3d::UnitY()));
  return rig;
}

TEST_CASE("a stereo pair shares its ids, with matches that do not drift apart") {
  RenderedRun run = rendered_pair();
  run.track();
  check_matches(run, 70);
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
  const std::vector<Frame> frames = run.recording.frames;
  run.track();
  CHECK(identical(run.recording.frames, frames));
}

TEST_CASE("cameras are matched across lens models, roll, focal lengths and exposure") {
  Calibration rig = small_rig();
  MountedCamera& second = rig.other_cameras[0];
  std::size_t fewest = 45;
  SECTION("a fisheye on its side") {
    second.camera = small_calibration(Distortion::kEquidistant).camera;
    second.T_imu_camera.rotate(Eigen::AngleAxisd(100 * kDegree, Eigen::Vector3d::UnitZ()));
  }
  SECTION("half the focal length") {
    second.camera = small_calibration(Distortion::kEquidistant).camera;
    second.camera.fx = second.camera.fy = 120;
  }
  SECTION("twice the focal length") {
    rig.camera = small_calibration(Distortion::kEquidistant).camera;
    rig.camera.fx = rig.camera.fy = 120;
    fewest = 25;
  }
  SECTION("one above the other") { second.T_imu_camera = rig.T_imu_camera * Eigen::Translation3d(0, -0.2, 0); }
  RenderedRun run(small_laps(0.05), {}, rig);
  for (cv::Mat& image : run.other_images[0]) image.convertTo(image, -1, 0.5, 30);
  run.track();
  const std::vector<double> errors = match_errors_px(run);
  CHECK(fewest_matches(run) >= fewest);
  CHECK(quantile(errors, 0.5) < 0.2);
  CHECK(quantile(errors, 0.99) < 1.5);
}

TEST_CASE("a floor just below the rig is matched, although it is sheared between the cameras") {
  const sim::Path crawl = sim::Path::from_function(1.5, [](double time_s) {
    return StampedPose{0, Eigen::Quaterniond::Identity(), Eigen::Vector3d(0.3 * time_s, 0, 0.25)};
  });
  RenderedRun run(crawl, {}, small_rig());
  run.track();
  std::vector<double> on_floor(2, 0);
  const Frame& last = run.recording.frames.back();
  const std::map<TrackId, Observation> second = seen_by(last, 1);
  for (const auto& [id, first] : seen_by(last, 0)) {
    if (run.point_of(last, first).z() < 1e-6 && first.pixel.x() > 80) ++on_floor[second.count(id)];
  }
  CAPTURE(on_floor);
  CHECK(on_floor[1] > 3 * on_floor[0]);
  CHECK(quantile(match_errors_px(run), 0.95) < 0.5);
}

TEST_CASE("a relative rotation that is two degrees off still gives the true matches") {
  RenderedRun run = rendered_pair();
  const Eigen::AngleAxisd error(GENERATE(-2, 2) * kDegree, Eigen::Vector3d::Unit(GENERATE(0, 1, 2)));
  run.recording.calibration.other_cameras[0].T_imu_camera.rotate(error);
  run.track();
  run.recording.calibration = small_rig();
  check_matches(run, 65);
}

TEST_CASE("a swapped pair gives the matches that show it") {
  // At this baseline, no point of the room could pass for a distant one.
  RenderedRun run(small_laps(0.05), {}, small_rig(0.4));
  std::swap(run.images, run.other_images[0]);
  run.track();
  for (Frame& frame : run.recording.frames) {
    for (Observation& observation : frame.observations) observation.camera = 1 - observation.camera;
  }
  check_matches(run, 55);
}

TEST_CASE("a wrong match is rare where texture repeats along the baseline") {
  RenderedRun run(small_laps(0.1), {3, 0.4, 2}, small_rig());
  run.track();
  const std::vector<double> errors = match_errors_px(run);
  CHECK((errors.empty() || quantile(errors, 0.97) < 1));
}

TEST_CASE("a patch that is alike but off its epipolar curve is no match") {
  RenderedRun run = rendered_pair();
  const cv::Rect window(130, 70, 110, 100);
  for (std::size_t i = 0; i < run.images.size(); ++i) {
    // It slides off slowly, so that the search for a known match follows it.
    const cv::Matx23d shift(1, 0, 0, 0, 1, 0.2 * static_cast<double>(i));
    cv::Mat& image = run.other_images[0][i];
    cv::Mat shifted;
    cv::warpAffine(image, shifted, shift, image.size());
    image = image.clone();
    shifted(window).copyTo(image(window));
  }
  run.track();
  CHECK(quantile(match_errors_px(run), 0.995) < 2);
}

TEST_CASE("each camera tracks what no other sees, and a point keeps its id from one to the other") {
  const double angle_deg = GENERATE(-55, 55, 180);
  RenderedRun run(small_laps(0.25), {}, diverging_rig(angle_deg * kDegree));
  run.track();
  CAPTURE(angle_deg);
  for (const Frame& frame : run.recording.frames) {
    const std::size_t shared = shared_ids(seen_by(frame, 0), seen_by(frame, 1));
    for (const std::size_t camera : {0, 1}) REQUIRE(seen_by(frame, camera).size() - shared >= 35);
    REQUIRE((angle_deg == 180 ? shared == 0 : shared >= 12));
  }
  CHECK(quantile(run.track_errors_px(), 0.99) < 2);
  if (angle_deg == 180) return;

  std::set<TrackId> alone[2];
  for (const Frame& frame : run.recording.frames) {
    for (const std::size_t camera : {0, 1}) {
      const std::map<TrackId, Observation> other = seen_by(frame, 1 - camera);
      for (const auto& [id, observation] : seen_by(frame, camera)) {
        if (other.count(id) == 0) alone[camera].insert(id);
      }
    }
  }
  CHECK(std::count_if(alone[0].begin(), alone[0].end(), [&](TrackId id) { return alone[1].count(id) != 0; }) >= 20);
}

TEST_CASE("tracks go on in one camera while the other is missing, dark or frozen, and are shared again after it") {
  RenderedRun run = rendered_pair();
  const std::size_t failing = GENERATE(0, 1);
  const std::size_t length = GENERATE(1, 15);
  std::vector<cv::Mat>& images = failing == 0 ? run.images : run.other_images[0];
  const cv::Mat stand_in =
      std::vector<cv::Mat>{cv::Mat(), cv::Mat::zeros(240, 376, CV_8UC1), images[9]}.at(GENERATE(0, 1, 2));
  for (std::size_t i = 10; i < 10 + length; ++i) images[i] = stand_in;
  run.track();
  CAPTURE(failing, length, stand_in.empty());
  const std::vector<Frame>& frames = run.recording.frames;
  for (std::size_t i = 1; i < frames.size(); ++i) {
    CAPTURE(i);
    REQUIRE(shared_ids(seen_by(frames[i - 1], 1 - failing), seen_by(frames[i], 1 - failing)) >= 65);
    if (i >= 10 && i < 10 + length) REQUIRE(seen_by(frames[i], failing).empty());
    if (i >= 15 + length) REQUIRE(shared_ids(seen_by(frames[i], 0), seen_by(frames[i], 1)) >= 65);
  }
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
}

TEST_CASE("three cameras share a point, also without the first") {
  Calibration rig = small_rig();
  rig.other_cameras.push_back(small_rig(-0.15).other_cameras[0]);
  RenderedRun run(small_laps(0.07), {}, rig);
  for (std::size_t i = 8; i < 14; ++i) run.images[i] = cv::Mat();
  run.track();
  CHECK(fewest_matches(run, 1, 2) >= 60);
  CHECK(quantile(run.track_errors_px(), 0.99) < 1.5);
}

TEST_CASE("each camera has its own mask, and tracks what the other's hides") {
  RenderedRun run = rendered_pair();
  run.mask = cv::Mat(240, 376, CV_8UC1, cv::Scalar(255));
  run.other_masks = {run.mask.clone()};
  run.mask.rowRange(0, 100).setTo(0);
  run.other_masks[0].rowRange(180, 240).setTo(0);
  run.track();
  for (const Frame& frame : run.recording.frames) {
    int above = 0;
    for (const Observation& seen : frame.observations) {
      REQUIRE((seen.camera == 0 ? seen.pixel.y() > 100 : seen.pixel.y() < 180));
      above += seen.pixel.y() < 90 ? 1 : 0;
    }
    REQUIRE(above >= 15);
  }
}

TEST_CASE("a camera that looks back finds the places that the one ahead has seen") {
  RenderedRun run(small_laps(0.8, 0.5), {}, diverging_rig(180 * kDegree));
  run.track();
  CHECK(quantile(run.candidate_errors_px(run.track_points()), 0.98) < 4);
  for (const std::size_t camera : {0, 1}) {
    int candidates = 0;
    for (const auto& [id, seen] : seen_by(run.recording.frames.back(), camera)) candidates += seen.same_as ? 1 : 0;
    CHECK(candidates >= 20);
  }
}

TEST_CASE("places that a stereo camera has seen serve a single one, and the reverse") {
  RenderedRun pair = rendered_pair();
  const vision::PlaceMap places = pair.track();
  RenderedRun single(small_laps(0.1, 1.7));
  single.track(small_options(), places);
  CHECK(candidate_count(single.recording.frames.back()) >= 20);
  CHECK(quantile(single.candidate_errors_px(pair.track_points()), 0.98) < 4);

  const bool first_is_dark = GENERATE(false, true);
  if (first_is_dark) pair.images.assign(pair.images.size(), cv::Mat::zeros(240, 376, CV_8UC1));
  pair.track(small_options(), tracked_laps().places);
  int candidates = 0;
  for (const auto& [id, seen] : seen_by(pair.recording.frames.back(), 1)) candidates += seen.same_as ? 1 : 0;
  CHECK(candidates >= 20);
  CHECK(quantile(pair.candidate_errors_px(tracked_laps().run.track_points()), 0.98) < 4);
}

TEST_CASE("a rig's bad images and masks are refused with their camera, and change nothing") {
  const RenderedRun& run = rendered_pair();
  const cv::Mat& left = run.images[0];
  const cv::Mat& right = run.other_images[0][0];
  CHECK_THROWS_WITH(vision::ImagePipeline(small_rig(), {}, {}, left), ContainsSubstring("1 masks for 2 cameras"));
  vision::ImagePipeline pipeline(small_rig(), small_options());
  CHECK_THROWS_WITH(pipeline.add_images(0, {left, right, left}), ContainsSubstring("3 images"));
  CHECK_THROWS_WITH(pipeline.add_images(0, {cv::Mat(), cv::Mat()}), ContainsSubstring("all images"));
  pipeline.add_images(0, {run.images[30], cv::Mat::zeros(20, 30, CV_8UC1)});
  CHECK_THROWS_WITH(pipeline.take(), ContainsSubstring("the image of camera 1 at 0 ns has a size of 30 x 20"));
  pipeline.add_images(1, {left, right});
  CHECK(pipeline.take().observations.front().id == 0);
  pipeline.add_image(50000000, run.images[1]);
  CHECK(pipeline.take().observations.back().camera == 0);
}

}  // namespace
}  // namespace rise::test
