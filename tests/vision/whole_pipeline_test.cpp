#include <Eigen/Core>
#include <vector>

#include "rise/eval/metrics.hpp"
#include "rise/vi/system.hpp"
#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

struct Outcome {
  double rmse_m = 0;
  int map_observations = 0;  // Of the landmarks of an earlier lap.
  int loops = 0;
};

Outcome estimate(const sim::Recording& recording, bool loops) {
  SlamOptions options;
  options.loops = loops;
  VisualInertialSlam<float> slam(recording.calibration, options);
  Outcome outcome;
  std::vector<ImuState> trajectory;
  slam.on_frame([&](const FrameSummary& summary) {
    trajectory.push_back(summary.state);
    outcome.map_observations += summary.map_sightings;
    outcome.loops += summary.loop_closed ? 1 : 0;
  });
  sim::play(recording, slam);
  slam.finish();
  REQUIRE(100 * trajectory.size() > 85 * recording.frames.size());
  outcome.rmse_m = eval::rmse(trajectory, recording.truth).position_m;
  return outcome;
}

TEST_CASE("from rendered images alone, loops close and beat odometry") {
  const sim::Recording& recording = tracked_laps().run.recording;
  const Outcome slam = estimate(recording, true);
  const Outcome odometry = estimate(recording, false);
  CAPTURE(slam.loops, slam.map_observations);
  CHECK(slam.map_observations > 1000);
  CHECK(slam.rmse_m < 0.05);
  CHECK(slam.rmse_m < 0.9 * odometry.rmse_m);
}

TEST_CASE("from stereo images, the scale is right at constant speed") {
  const sim::Path straight = sim::Path::from_function(5, [](double time_s) {
    return StampedPose{0, Eigen::Quaterniond::Identity(), Eigen::Vector3d(2, -2 + 0.6 * time_s, 1.5)};
  });
  RenderedRun run(straight, {}, small_rig());
  run.track();
  CHECK(estimate(run.recording, false).rmse_m < 0.02);
}

TEST_CASE("a room with repeated texture lets no false loop through") {
  const double repeat_m = GENERATE(1.0, 3.0, 10.0);  // From many tiles in view to one picture on every wall.
  CAPTURE(repeat_m);
  RenderedRun run(small_laps(1.3), {3, repeat_m, 2});
  run.track();
  int false_candidates = 0;
  for (const double error_px : run.candidate_errors_px(run.track_points())) false_candidates += error_px > 15 ? 1 : 0;
  CHECK(false_candidates == 0);
  CHECK(estimate(run.recording, true).rmse_m < 0.1);
}

}  // namespace
}  // namespace rise::test
