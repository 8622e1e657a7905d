#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/calibration/imu_noise_model.hpp"
#include "rise/vi/detail/input/clipping.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Gives each frame its state, tied to the last one by the IMU (paper, section IV-A).
template <typename Scalar>
class Propagation {
 public:
  /// A frame's state lies `offset_ns` after its stamp, until the estimate of the time offset has moved.
  explicit Propagation(Nanoseconds offset_ns) : offset_ns_(offset_ns) {}

  /// On the IMU's clock. When the offset falls, the states catch up with it over some frames, so that they stay in
  /// order.
  Nanoseconds state_time_ns(const SlamState<Scalar>& state, Nanoseconds stamp_ns) const {
    return std::max(stamp_ns + offset_ns_, state.current.origin.time_ns + (stamp_ns - state.exposure.stamp_ns + 3) / 4);
  }

  /// A view bridges a small difference by itself. So with a good calibration no frame waits for a later sample.
  void follow_time_offset(const SlamState<Scalar>& state) {
    constexpr double kLargestBridgedS = 0.003;
    const Nanoseconds stamp_ns = state.exposure.stamp_ns;
    const Nanoseconds offset_ns = state.rig.exposure_time_ns(stamp_ns) - stamp_ns;
    const double sigma_s = state.rig_prior.posterior_sigmas()[RigIndex::kTimeOffset];
    if (std::abs(to_seconds(offset_ns - offset_ns_)) > std::max(kLargestBridgedS, 2 * sigma_s)) offset_ns_ = offset_ns;
  }

  /// Makes the state of the frame with this stamp the current one. `raw` covers the way there, and to the later
  /// carried_to().
  void advance(SlamState<Scalar>& state, Nanoseconds stamp_ns, Span<ImuSample> raw, ImuNoiseModel& noise_model,
               bool must_be_keyframe) {
    const Nanoseconds time_ns = state_time_ns(state, stamp_ns);
    if (state.logs_measurements()) state.records->log_imu(raw);
    ImuCorrection(state.rig.imu_intrinsics()).apply(raw, imu_);
    state.exposure = {stamp_ns, ImuSignal(imu_, time_ns).current().gyro_rad_s};
    const ImuNode from = state.current;
    if (time_ns == from.origin.time_ns) {  // The first frame, at the initial state.
      state.records->keyframes[state.newest_keyframe()].exposure = state.exposure;
      state.refresh_current();
      return;
    }

    raw = covering(raw, from.origin.time_ns, time_ns);
    noise_model.observe(raw);
    const ImuNoise noise = noise_model.noise();
    const double step_s = to_seconds(time_ns - from.origin.time_ns);
    const Preintegration motion(from.estimate, time_ns, imu_, with_clipping(noise, raw, step_s),
                                state.options.gravity_m_s2, state.position_slack_m());
    const ImuState predicted = motion.predict(from.estimate);
    const bool keyframe = must_be_keyframe || is_keyframe_due(state, time_ns, step_s);
    ++frame_count_;
    const ImuKeys frame_keys{make_key(StateKind::kFramePose, frame_count_),
                             make_key(StateKind::kFrameMotion, frame_count_)};
    // The FEJ points do not follow a correction that moves the whole window, so that their offsets stay those of the
    // estimates however large it is.
    const Eigen::Vector3d fej_shift =
        std::exchange(state.fej_shift_of_map, std::nullopt).value_or(from.estimate.p_world_imu - from.p_world_fej);
    const ImuNode to{keyframe ? keyframe_keys(state.records->keyframes.size()) : frame_keys, predicted, predicted,
                     predicted.p_world_imu - fej_shift};
    z_.clear();
    add_imu_rows(z_, motion, from, to, state.rig, steady_readings_.follow(motion, noise, step_s));

    // In either order the pose comes first.
    TwoModeScheme<Scalar>& scheme = *state.scheme;
    if (state.exploring()) scheme.add(to.keys.pose, kPoseSize);
    scheme.add(to.keys.motion, kMotionSize);
    if (!state.exploring()) scheme.add(to.keys.pose, kPoseSize);
    scheme.update(z_);
    if (keyframe)
      state.records->keyframes.push_back(
          {predicted, fej_shift, state.exposure, noise, state.track_noise, state.position_slack_m()});
    state.current = to;
    if (!std::exchange(state.at_keyframe, keyframe)) scheme.marginalize({from.keys.pose, from.keys.motion});
    state.refresh_current();

    constexpr double kBlindDriftMS2 = 0.2;  // Without the camera, the error grows by about a tilt's worth of gravity.
    state.drift_allowance_m +=
        state.options.max_drift_share * (predicted.p_world_imu - from.estimate.p_world_imu).norm() +
        kBlindDriftMS2 * step_s * std::max(0.0, to_seconds(time_ns - state.last_visual_ns) - 0.25);
  }

  /// The current estimate, carried forwards or backwards by the samples of the last advance().
  ImuState carried_to(const SlamState<Scalar>& state, Nanoseconds time_ns) const {
    const ImuState& estimate = state.current.estimate;
    if (time_ns == estimate.time_ns) return estimate;
    return carry_to(estimate, time_ns, imu_, state.options.gravity_m_s2);
  }

  bool has_advanced() const { return !imu_.empty(); }

 private:
  /// A frame is a keyframe if the next one would be further from the interval.
  static bool is_keyframe_due(const SlamState<Scalar>& state, Nanoseconds time_ns, double step_s) {
    const SlamOptions& options = state.options;
    const double since_s = to_seconds(time_ns - state.records->keyframes[state.newest_keyframe()].origin.time_ns);
    return since_s + step_s / 2 >=
           std::max(options.keyframe_interval_s, state.in_mapped_area ? options.mapped_keyframe_interval_s : 0);
  }

  Nanoseconds offset_ns_;
  std::vector<ImuSample> imu_;  ///< Of the last frame, corrected.
  SteadyReadings steady_readings_;
  Measurement<Scalar> z_;
  std::size_t frame_count_ = 0;
};

}  // namespace rise::detail
