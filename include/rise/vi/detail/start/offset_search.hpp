#pragma once

/// @file
/// A rough time offset for a start in motion: the one at which the gyroscope best explains the camera's turns.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "rise/vi/detail/start/start_in_motion.hpp"

namespace rise::detail {

/// The search reaches this far from the declared offset, either way.
inline constexpr Nanoseconds kLargestOffsetErrorNs = 175'000'000;

/// Zero unless another offset fits clearly better: a smaller error is left to the estimator. `earlier_ns`, a result
/// from other frames, stands unless it fits clearly worse than zero.
inline Nanoseconds search_time_offset(std::vector<const BearingFrame*> frames, Span<ImuSample> imu,
                                      const StartSettings& settings, Nanoseconds earlier_ns) {
  constexpr int kSteps = 7;          // Either way. Over one step the loss of a hand-held rig is about a parabola.
  constexpr double kClearLead = 30;  // In chi-square.
  constexpr Nanoseconds kStepNs = kLargestOffsetErrorNs / kSteps;
  const auto is_uncovered = [&imu](const BearingFrame* frame) {
    return frame->time_ns - kLargestOffsetErrorNs < imu.front().time_ns ||
           frame->time_ns + kLargestOffsetErrorNs > imu.back().time_ns;
  };
  frames.erase(std::remove_if(frames.begin(), frames.end(), is_uncovered), frames.end());

  GyroFit fit(settings.bearing_sigma_rad);
  double least_mean_loss = 1;
  const auto cost_at = [&](Nanoseconds offset_ns) {
    const std::vector<FramePair> pairs = pair_frames(frames, imu, settings.T_imu_camera.linear(), offset_ns);
    if (pairs.size() < 2) return 0.0;
    double matches = 0;
    for (const FramePair& pair : pairs) matches += static_cast<double>(pair.matches.size());
    const double mean_loss = fit.fit(pairs).mean_loss;
    least_mean_loss = std::min(least_mean_loss, mean_loss);
    return matches * mean_loss;
  };
  std::array<double, 2 * kSteps + 1> costs{};
  for (std::size_t index = 0; index < costs.size(); ++index)
    costs[index] = cost_at((static_cast<int>(index) - kSteps) * kStepNs);
  const auto best = static_cast<std::size_t>(std::min_element(costs.begin() + 1, costs.end() - 1) - costs.begin());
  const double curvature = costs[best - 1] - 2 * costs[best] + costs[best + 1];
  const double between =
      curvature > 0 ? std::clamp((costs[best - 1] - costs[best + 1]) / (2 * curvature), -1.0, 1.0) : 0;
  const Nanoseconds offset_ns = to_nanoseconds((static_cast<double>(best) - kSteps + between) * to_seconds(kStepNs));
  // Tracks that are finer than declared show a smaller lead as clearly.
  const double lead = kClearLead * std::clamp(2 * least_mean_loss, 0.2, 1.0);
  if (cost_at(offset_ns) < costs[kSteps] - lead) return offset_ns;
  return earlier_ns != 0 && cost_at(earlier_ns) < costs[kSteps] + lead / 3 ? earlier_ns : 0;
}

}  // namespace rise::detail
