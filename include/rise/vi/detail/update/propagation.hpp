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

/// Gives a frame a state, tied to the last one by the IMU (paper, section IV-A).
///
/// For a fifth of a second the IMU is far better than any image. So the frames within that time are *intermediate*:
/// their poses are the IMU's, and their pixels wait for the next update.
template <typename Scalar>
class Propagation {
 public:
  /// A frame's state lies `offset_ns` after its stamp, until the estimate of the time offset has moved.
  explicit Propagation(Nanoseconds offset_ns) : offset_ns_(offset_ns) {}

  /// On the IMU's clock. When the offset falls, the states catch up with it over some frames, so that they stay in
  /// order.
  Nanoseconds state_time_ns(const SlamState<Scalar>& state, Nanoseconds stamp_ns) const {
    return std::max(stamp_ns + offset_ns_,
                    state.current().nominal.time_ns + (stamp_ns - state.exposure().stamp_ns + 3) / 4);
  }

  /// A view bridges a small difference by itself. So with a good calibration no frame waits for a later sample.
  void follow_time_offset(const SlamState<Scalar>& state) {
    constexpr double kLargestBridgedS = 0.003;
    const Nanoseconds stamp_ns = state.exposure().stamp_ns;
    const Nanoseconds offset_ns = state.rig().exposure_time_ns(stamp_ns) - stamp_ns;
    const double sigma_s = state.rig_prior().posterior_sigmas()[RigIndex::kTimeOffset];
    if (std::abs(to_seconds(offset_ns - offset_ns_)) > std::max(kLargestBridgedS, 2 * sigma_s)) offset_ns_ = offset_ns;
  }

  /// Takes the samples from the current state on to the frame with this stamp, and to the later carried_to(). Returns
  /// whether the frame can be an intermediate one.
  bool take_samples(SlamState<Scalar>& state, Nanoseconds stamp_ns, Span<ImuSample> raw, const ImuNoise& noise) {
    if (state.logs_measurements()) state.records().log_imu(raw);
    const Nanoseconds time_ns = state_time_ns(state, stamp_ns);
    const Nanoseconds last_ns = intermediate_.empty() ? state.current().nominal.time_ns : intermediate_.back().time_ns;
    // An interval ends at a frame if the next one would be further from its end.
    const Nanoseconds halfway_to_next_ns = time_ns + (time_ns - last_ns) / 2;
    is_keyframe_due_ =
        to_seconds(halfway_to_next_ns - state.records().keyframes[state.newest_keyframe()].nominal.time_ns) >=
        state.keyframe_interval_s();
    return time_ns > last_ns && !is_keyframe_due_ &&
           to_seconds(halfway_to_next_ns - state.current().nominal.time_ns) < longest_pause_s(state, noise);
  }

  /// Returns its place among the intermediate frames.
  std::size_t add_intermediate(const SlamState<Scalar>& state, Nanoseconds stamp_ns, Span<ImuSample> raw) {
    ImuCorrection(state.rig().imu_intrinsics()).apply(raw, imu_);
    intermediate_.push_back({stamp_ns, state_time_ns(state, stamp_ns)});
    return intermediate_.size() - 1;
  }

  /// Makes the frame's state the current one.
  void advance(SlamState<Scalar>& state, Nanoseconds stamp_ns, Span<ImuSample> raw, ImuNoiseModel& noise_model,
               bool must_be_keyframe) {
    const Nanoseconds time_ns = state_time_ns(state, stamp_ns);
    ImuCorrection(state.rig().imu_intrinsics()).apply(raw, imu_);
    frames_.view_before = state.view();
    state.set_exposure({stamp_ns, ImuSignal(imu_, time_ns).current().gyro_rad_s});
    const ImuNode from = state.current();
    if (time_ns == from.nominal.time_ns) {  // The first frame, at the initial state.
      state.records().keyframes[state.newest_keyframe()].exposure = state.exposure();
      state.refresh_current();
      view_intermediate_frames(state, from, {});
      return;
    }

    raw = covering(raw, from.nominal.time_ns, time_ns);
    noise_model.observe(raw);
    const ImuNoise noise = noise_model.noise();
    const double step_s = to_seconds(time_ns - from.nominal.time_ns);
    const Preintegration motion(from.estimate, time_ns, imu_, with_clipping(noise, raw, step_s),
                                state.options().gravity_m_s2, state.position_slack_m());
    const ImuState predicted = motion.predict(from.estimate);
    const bool keyframe = must_be_keyframe || is_keyframe_due_;
    ++frame_count_;
    const ImuKeys frame_keys{make_key(StateKind::kFramePose, frame_count_),
                             make_key(StateKind::kFrameMotion, frame_count_)};
    // The FEJ points do not follow a correction that moves the whole window, so that their offsets stay those of the
    // estimates however large it is.
    const Eigen::Vector3d fej_shift =
        std::exchange(next_fej_shift_, std::nullopt).value_or(from.estimate.p_world_imu - from.p_world_fej);
    const ImuNode to{keyframe ? keyframe_keys(state.records().keyframes.size()) : frame_keys, predicted, predicted,
                     predicted.p_world_imu - fej_shift};
    z_.clear();
    add_imu_rows(z_, motion, from, to, state.rig(), steady_readings_.follow(motion, noise, step_s));

    // In either order the pose comes first.
    TwoModeScheme<Scalar>& scheme = state.scheme();
    if (state.exploring()) scheme.add(to.keys.pose, kPoseSize);
    scheme.add(to.keys.motion, kMotionSize);
    if (!state.exploring()) scheme.add(to.keys.pose, kPoseSize);
    scheme.update(z_);
    if (!state.at_keyframe()) spent_ = from.keys;
    state.set_current(to);
    if (keyframe) state.add_keyframe(fej_shift, noise);
    state.refresh_current();
    view_intermediate_frames(state, from, motion.midway());
    state.drift_allowance().add_step((predicted.p_world_imu - from.estimate.p_world_imu).norm(), step_s, time_ns);
  }

  /// Those before the current frame, and that one.
  const IntermediateFrames& intermediate_frames() const { return frames_; }

  /// The next state's estimate less its FEJ point, in place of the current one's.
  void set_fej_shift(const Eigen::Vector3d& shift) { next_fej_shift_ = shift; }

  /// Once the observations are in, the state before the current one goes, unless it is a keyframe's.
  void drop_spent_state(SlamState<Scalar>& state) {
    state.tracks().forget_intermediate_pixels();
    if (const std::optional<ImuKeys> keys = std::exchange(spent_, std::nullopt))
      state.scheme().marginalize({keys->pose, keys->motion});
  }

  /// The current estimate, carried forwards or backwards by the samples of the last frame.
  ImuState carried_to(const SlamState<Scalar>& state, Nanoseconds time_ns) const {
    const ImuState& estimate = state.current().estimate;
    if (time_ns == estimate.time_ns) return estimate;
    return carry_to(estimate, time_ns, imu_, state.options().gravity_m_s2);
  }

  /// After a loss no frame waits, and there are no samples to carry the state with.
  void interrupt() {
    intermediate_.clear();
    imu_.clear();
    next_fej_shift_.reset();
  }

  bool has_advanced() const { return !imu_.empty(); }

 private:
  struct Stamps {
    Nanoseconds stamp_ns;
    Nanoseconds time_ns;  ///< Of the state that it would have had.
  };

  /// For as long as the IMU's path strays by less than all the pixels of a frame together can tell. Drifting tracks
  /// tell nothing between keyframes.
  static double longest_pause_s(const SlamState<Scalar>& state, const ImuNoise& noise) {
    constexpr double kLongestS = 0.2;
    constexpr double kUsualPixels = 200;
    if (state.track_noise().drifts()) return kLongestS;
    const double sigma_rad = std::sqrt(state.track_noise().white_variance / kUsualPixels) /
                             (state.rig().inverse_sigma() * state.rig().camera().fx);
    const double by_gyro_s = std::pow(sigma_rad / noise.gyro_density, 2);
    const double by_accel_s =
        std::cbrt(3 * std::pow(sigma_rad / (state.scene_inverse_depth() * noise.accel_density), 2));
    return std::min({kLongestS, by_gyro_s, by_accel_s});
  }

  /// The FEJ points go over evenly as the errors do, which keeps a turn of the world in the null space.
  void view_intermediate_frames(const SlamState<Scalar>& state, const ImuNode& from,
                                const Preintegration::Stray& stray) {
    frames_.rotation_variance = stray.rotation_variance;
    frames_.position_variance = stray.position_variance;
    frames_.entries.clear();
    ImuState estimate = from.estimate;
    for (const Stamps& frame : intermediate_) {
      estimate = propagate(estimate, frame.time_ns, imu_, state.options().gravity_m_s2);
      const double progress =
          to_seconds(frame.time_ns - from.nominal.time_ns) / to_seconds(state.view().time_ns - from.nominal.time_ns);
      const Exposure exposure{frame.stamp_ns, ImuSignal(imu_, frame.time_ns).current().gyro_rad_s};
      frames_.entries.push_back(
          {View(from.keys.pose, estimate, (1 - progress) * from.p_world_fej + progress * state.current().p_world_fej,
                exposure, state.rig()),
           progress});
    }
    frames_.entries.push_back({state.view(), 1});
    intermediate_.clear();
  }

  std::vector<Stamps> intermediate_;
  IntermediateFrames frames_;
  std::optional<Eigen::Vector3d> next_fej_shift_;
  std::optional<ImuKeys> spent_;
  bool is_keyframe_due_ = false;
  Nanoseconds offset_ns_;
  std::vector<ImuSample> imu_;  ///< Of the last frame, corrected.
  SteadyReadings steady_readings_;
  Measurement<Scalar> z_;
  std::size_t frame_count_ = 0;
};

}  // namespace rise::detail
