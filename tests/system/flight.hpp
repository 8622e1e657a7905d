#pragma once

// The whole system on a simulated recording, scored against its truth.

#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/eval.hpp"
#include "rise/sim.hpp"
#include "rise/vi/system.hpp"
#include "support/catch.hpp"
#include "vi/differences.hpp"

namespace rise::test {

enum class Begin { kFromTruth, kByItself };

class Flight {
 public:
  Flight(const sim::Recording& recording, Begin begin, const SlamOptions& options = {})
      : slam(recording.calibration, options), recording_(recording) {
    if (begin == Begin::kFromTruth) slam.start_from(known_start(recording.truth.front()));
    slam.on_frame([this](const FrameSummary& summary) {
      if (poses.size() % kCovarianceStride == kCovarianceStride - 1) {
        sampled_poses_.push_back(summary.state);
        covariances_.push_back(slam.pose_covariance());
      }
      poses.push_back(summary.state);
      loops += summary.loop_closed ? 1 : 0;
    });
    sim::play(recording, slam);
    slam.finish();
  }

  /// To the end, within `most_error_m` and with a covariance that fits. Nothing is aligned but the first pose's yaw and
  /// position.
  void check_keeps_tracking(double most_error_m = 0.1) const {
    INFO(slam.status_reason());
    REQUIRE(slam.status() == TrackingStatus::kTracking);
    CHECK(poses.back().time_ns == recording_.truth.back().time_ns);
    std::vector<ImuState> truth = recording_.truth;
    const auto is_first = [this](const ImuState& state) { return state.time_ns == poses.front().time_ns; };
    const ImuState truth_at_start = *std::find_if(truth.begin(), truth.end(), is_first);
    for (ImuState& state : truth) state = in_frame_of(poses.front(), truth_at_start, state);
    CHECK(eval::rmse(poses, truth, eval::Alignment::kNone).position_m < most_error_m);
    // One run's errors are so correlated that its mean is about one draw of chi-square, whose 99% point is 11.3.
    const eval::Nees nees = eval::mean_nees(sampled_poses_, truth, covariances_);
    CHECK(nees.position < 11.3);
    CHECK(nees.rotation < 11.3);
  }

  VisualInertialSlam<float> slam;
  std::vector<ImuState> poses;
  int loops = 0;

 private:
  static constexpr std::size_t kCovarianceStride = 25;

  const sim::Recording& recording_;
  std::vector<ImuState> sampled_poses_;
  std::vector<PoseCovariance> covariances_;
};

/// A path along which the rig does not turn.
template <typename Function>
sim::Path level_path(double duration_s, const Function& position_at) {
  return sim::Path::from_function(duration_s, [&](double time_s) {
    return StampedPose{0, Eigen::Quaterniond::Identity(), position_at(time_s)};
  });
}

/// Whether a frame or a sample lies in a span of time.
inline auto during(double from_s, double duration_s) {
  return [=](const auto& stamped) {
    return to_seconds(stamped.time_ns) > from_s && to_seconds(stamped.time_ns) < from_s + duration_s;
  };
}

template <typename Stamped, typename Predicate>
void remove_where(std::vector<Stamped>& stream, const Predicate& predicate) {
  stream.erase(std::remove_if(stream.begin(), stream.end(), predicate), stream.end());
}

}  // namespace rise::test
