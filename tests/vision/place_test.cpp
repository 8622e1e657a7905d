#include <cstddef>
#include <map>
#include <set>
#include <vector>

#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

/// Sideways along one wall, always facing it, so that the gyro cannot tell its parts apart.
sim::Path along_wall(double from_y_m, double to_y_m, double duration_s) {
  return sim::Path::from_function(duration_s, [=](double time_s) {
    const Eigen::Vector3d position_m(3.8, from_y_m + (to_y_m - from_y_m) * time_s / duration_s, 1.6);
    return StampedPose{0, Eigen::Quaterniond::Identity(), position_m};
  });
}

TEST_CASE("later laps recognize the points of the first, truly and throughout") {
  const RenderedRun& run = tracked_laps().run;
  const std::vector<double> errors = run.candidate_errors_px(run.track_points());
  CHECK(quantile(errors, 0.5) < 1);
  CHECK(quantile(errors, 0.99) < 4);

  std::map<TrackId, TrackId> recognized;
  for (const Frame& frame : run.recording.frames) {
    const double time_s = to_seconds(frame.time_ns);
    if (time_s < 10) REQUIRE(candidate_count(frame) == 0);
    if (time_s > 15) REQUIRE(candidate_count(frame) >= 30);
    std::set<TrackId> points;
    for (const Observation& seen : frame.observations) {
      if (seen.same_as) recognized.emplace(seen.id, *seen.same_as);
      const bool kept = recognized.count(seen.id) == 0 || seen.same_as == recognized[seen.id];
      const bool oldest = !seen.same_as || (*seen.same_as < seen.id && recognized.count(*seen.same_as) == 0);
      const bool unique = points.insert(seen.same_as.value_or(seen.id)).second;
      if (!(kept && oldest && unique)) FAIL("track " << seen.id << ": " << kept << oldest << unique);
    }
  }
}

TEST_CASE("a place map that is loaded and exported is unchanged") {
  const vision::PlaceMap& places = tracked_laps().places;
  REQUIRE(places.keyframes.size() > 20);
  CHECK(identical(vision::ImagePipeline(small_calibration(), small_options(), places).places(), places));
}

TEST_CASE("a later run finds itself in a loaded map, from another distance and through another lens") {
  const TrackedLaps& first = tracked_laps();
  RenderedRun later(small_laps(0.3, 1.2), {}, small_calibration(Distortion::kEquidistant));
  const vision::PlaceMap extended = later.track(small_options(), first.places);
  CHECK(later.track_points().begin()->first > first.run.track_points().rbegin()->first);
  CHECK(candidate_count(later.recording.frames[20]) >= 20);
  CHECK(quantile(later.candidate_errors_px(first.run.track_points()), 0.98) < 4);
  CHECK(extended.keyframes.size() >= first.places.keyframes.size());

  const std::vector<Frame> frames = later.recording.frames;
  later.track(small_options(), first.places);
  CHECK(identical(later.recording.frames, frames));
}

TEST_CASE("a camera that looks straight down finds a place at any heading") {
  Calibration calibration = small_calibration();
  calibration.T_imu_camera.linear() = Eigen::Vector3d(1, -1, -1).asDiagonal();
  RenderedRun first(along_wall(0, 1, 2), {}, calibration);
  const vision::PlaceMap places = first.track();
  calibration.T_imu_camera.rotate(Eigen::AngleAxisd(2, Eigen::Vector3d::UnitZ()));
  RenderedRun later(along_wall(0.8, 0.2, 1.5), {}, calibration);
  later.track(small_options(), places);
  CHECK(candidate_count(later.recording.frames.back()) >= 20);
  CHECK(quantile(later.candidate_errors_px(first.track_points()), 0.95) < 4);
}

TEST_CASE("another room is not found in a loaded map") {
  RenderedRun elsewhere(small_laps(0.5), {2, 0, 2});
  elsewhere.track(small_options(), tracked_laps().places);
  for (const Frame& frame : elsewhere.recording.frames) REQUIRE(candidate_count(frame) == 0);
}

TEST_CASE("a place that the map holds twice is refused") {
  const sim::RenderOptions tiles{4, 2.5, 2};  // Wider than the view from 1.2 m.
  RenderedRun later(along_wall(2, 3, 2), tiles);
  const auto candidates_in_map_of = [&](const sim::Path& path) {
    vision::VisionOptions options = small_options();
    options.min_loop_age_s = 100;
    later.track(small_options(), RenderedRun(path, tiles).track(options));
    return candidate_count(later.recording.frames.back());
  };
  CHECK(candidates_in_map_of(along_wall(2, 3, 2)) > 20);
  CHECK(candidates_in_map_of(along_wall(-1, 3, 7)) == 0);
}

}  // namespace
}  // namespace rise::test
