#pragma once

/// @file
/// The state of a moving rig, from a few seconds of frames.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vi/detail/start/gyro_fit.hpp"
#include "rise/vi/detail/start/motion_hypothesis.hpp"
#include "rise/vi/detail/start/start_settings.hpp"
#include "rise/vi/detail/start/start_structure.hpp"

namespace rise::detail {

/// Each frame with the next but one, for parallax, or else with the next.
inline std::vector<FramePair> pair_frames(const std::vector<const BearingFrame*>& frames, Span<ImuSample> imu,
                                          const Eigen::Matrix3d& R_imu_camera, Nanoseconds offset_ns = 0) {
  std::vector<FramePair> pairs;
  for (std::size_t first = 0; first + 2 < frames.size(); ++first) {
    for (const std::size_t second : {first + 2, first + 1}) {
      const BearingFrame& before = *frames[first];
      const BearingFrame& after = *frames[second];
      FramePair pair;
      match_bearings(before, after, FramePair::kMostMatches, pair.matches);
      if (pair.matches.size() < FramePair::kFewestMatches) continue;
      pair.duration_s = to_seconds(after.time_ns - before.time_ns);
      pair.turn_rad =
          R_imu_camera.transpose() * measured_turn(imu, before.time_ns + offset_ns, after.time_ns + offset_ns);
      pairs.push_back(std::move(pair));
      break;
    }
  }
  return pairs;
}

/// One attempt, of bounded cost: a hypothesis for each gyroscope bias that the frames allow, and the best of them if it
/// is clearly the best. `imu` covers `frames`. `with_matches`, the scale is that of the cameras' baselines.
inline MotionResult start_in_motion(const std::vector<const BearingFrame*>& frames, Span<ImuSample> imu,
                                    const StartSettings& settings, bool with_matches = false) {
  constexpr double kClearLead = 30;  // In chi-square.
  constexpr double kSameBiasRadS = 0.02;
  const Eigen::Matrix3d R_imu_camera = settings.T_imu_camera.linear();
  const StartStructure structure(frames, settings.bearing_sigma_rad, with_matches);
  if (with_matches && !structure.matched_inverse_distance()) return {MotionOutcome::kTooLittleParallax};
  const std::vector<FramePair> pairs = pair_frames(frames, imu, R_imu_camera);
  if (structure.redundancy() < kLeastStartRedundancy || pairs.size() < 2) return {MotionOutcome::kTooFewTracks};

  std::vector<MotionHypothesis> solved;
  for (const Eigen::Vector3d& bias_rad_s : GyroFit(settings.bearing_sigma_rad).candidates(pairs)) {
    MotionHypothesis hypothesis(frames, imu, settings, structure, R_imu_camera * bias_rad_s);
    const MotionOutcome outcome = hypothesis.solve();
    if (outcome == MotionOutcome::kSolved) {
      solved.push_back(std::move(hypothesis));
    } else if (solved.empty() && outcome != MotionOutcome::kMisfit) {
      return {outcome};  // The likeliest bias leaves the motion open, so a less likely one must not close it.
    }
  }
  if (solved.empty()) return {MotionOutcome::kMisfit};
  const auto is_cheaper = [](const MotionHypothesis& first, const MotionHypothesis& second) {
    return first.cost() < second.cost();
  };
  MotionHypothesis& best = *std::min_element(solved.begin(), solved.end(), is_cheaper);
  const auto is_rival = [&](const MotionHypothesis& other) {
    return other.cost() < best.cost() + kClearLead &&
           (other.last_state().gyro_bias_rad_s - best.last_state().gyro_bias_rad_s).norm() > kSameBiasRadS;
  };
  if (std::any_of(solved.begin(), solved.end(), is_rival)) return {MotionOutcome::kAmbiguous};
  return best.conclude();
}

}  // namespace rise::detail
