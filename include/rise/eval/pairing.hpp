#pragma once

/// @file
/// The truth at the times of an estimate. `Pose` and `Truth` are StampedPose or derive from it, as ImuState does.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/vi/types.hpp"

namespace rise::eval {

/// Poses of the truth that are further apart than this leave it unknown between them.
inline constexpr Nanoseconds kLongestTruthGap = to_nanoseconds(1.5);

namespace detail {

/// How far beyond the truth's ends a stamp may lie, since stamps in files are rounded.
inline constexpr Nanoseconds kStampToleranceNs = 100'000;

inline void require_finite(const StampedPose& pose, const char* trajectory) {
  if (pose.p_world_imu.allFinite() && pose.q_world_imu.coeffs().allFinite()) return;
  throw InputError(std::string("the ") + trajectory + " at " + std::to_string(pose.time_ns) + " ns is not finite");
}

template <typename Pose>
bool is_in_gap(const std::vector<Pose>& poses, Nanoseconds time_ns, Nanoseconds longest_gap_ns) {
  const auto next =
      std::partition_point(poses.begin(), poses.end(), [time_ns](const Pose& pose) { return pose.time_ns <= time_ns; });
  if (next == poses.begin() || next == poses.end()) return false;
  const Nanoseconds previous_ns = (next - 1)->time_ns;
  return next->time_ns - previous_ns > longest_gap_ns &&
         std::min(time_ns - previous_ns, next->time_ns - time_ns) > kStampToleranceNs;
}

}  // namespace detail

/// The pose at `time_ns`, linear in position and in rotation angle; nothing if that is over 0.1 ms outside `poses`,
/// which must be in time order.
template <typename Pose>
std::optional<StampedPose> interpolate(const std::vector<Pose>& poses, Nanoseconds time_ns) {
  if (poses.empty() || time_ns < poses.front().time_ns - detail::kStampToleranceNs ||
      time_ns > poses.back().time_ns + detail::kStampToleranceNs) {
    return std::nullopt;
  }
  const auto next = std::upper_bound(poses.begin(), poses.end(), time_ns,
                                     [](Nanoseconds time, const Pose& pose) { return time < pose.time_ns; });
  const StampedPose& from = next == poses.begin() ? *next : *(next - 1);
  if (next == poses.begin() || next == poses.end()) return StampedPose{time_ns, from.q_world_imu, from.p_world_imu};
  const double share = to_seconds(time_ns - from.time_ns) / to_seconds(next->time_ns - from.time_ns);
  return StampedPose{time_ns, from.q_world_imu.slerp(share, next->q_world_imu).normalized(),
                     from.p_world_imu + share * (next->p_world_imu - from.p_world_imu)};
}

/// An estimated pose and the true one at its time.
struct PosePair {
  StampedPose estimate;   ///< In the estimator's world frame.
  StampedPose truth;      ///< In the truth's world frame.
  std::size_t index = 0;  ///< The estimate's place in its trajectory.
};

/// The poses of `estimate` that `truth` covers, each with its truth. There may be none. A longer gap covers nothing.
/// @throws InputError if `truth` is not in time order, or a pose is not finite.
template <typename Pose, typename Truth>
std::vector<PosePair> pair_with_truth(const std::vector<Pose>& estimate, const std::vector<Truth>& truth,
                                      Nanoseconds longest_gap_ns = kLongestTruthGap) {
  for (std::size_t i = 0; i < truth.size(); ++i) {
    detail::require_finite(truth[i], "truth");
    if (i > 0 && truth[i].time_ns < truth[i - 1].time_ns) {
      throw InputError("the truth goes back in time at " + std::to_string(truth[i].time_ns) + " ns; sort it");
    }
  }
  std::vector<PosePair> pairs;
  pairs.reserve(estimate.size());
  for (std::size_t i = 0; i < estimate.size(); ++i) {
    detail::require_finite(estimate[i], "estimate");
    if (detail::is_in_gap(truth, estimate[i].time_ns, longest_gap_ns)) continue;
    if (const auto true_pose = interpolate(truth, estimate[i].time_ns)) pairs.push_back({estimate[i], *true_pose, i});
  }
  return pairs;
}

namespace detail {

inline void require_overlap(const std::vector<PosePair>& pairs) {
  if (pairs.empty()) throw InputError("the estimate has no pose within the time of the truth; check their clocks");
}

}  // namespace detail
}  // namespace rise::eval
