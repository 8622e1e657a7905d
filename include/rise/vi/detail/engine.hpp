#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/calibration/sensor_learner.hpp"
#include "rise/vi/detail/health/dead_reckoning.hpp"
#include "rise/vi/detail/health/restart.hpp"
#include "rise/vi/detail/health/tracking_monitor.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/loops/loop_closure.hpp"
#include "rise/vi/detail/results.hpp"
#include "rise/vi/detail/start/early_refinement.hpp"
#include "rise/vi/detail/thread_clock.hpp"
#include "rise/vi/detail/update/landmark_update.hpp"
#include "rise/vi/detail/update/msckf_update.hpp"
#include "rise/vi/detail/update/propagation.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"
#include "rise/vi/detail/update/zero_velocity_update.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

struct EngineStart {
  InitialState initial;
  Nanoseconds found_offset_ns = 0;  ///< What the start has found the time offset to be beyond the declared one.
  Eigen::Vector3d given_accel_bias_m_s2 = Eigen::Vector3d::Zero();  ///< By the user, so it is no sign of a fault.
};

struct FrameOutcome {
  FrameSummary summary;
  std::optional<TrackingLoss> loss;  ///< With a loss, the summary is not to be reported.
};

/// The visual-inertial estimator on a TwoModeScheme (paper, section VI-A), for input that has been checked and put in
/// order. Begin to read at process().
template <typename Scalar>
class Engine {
 public:
  /// With a map, which must be valid, the run explores in its own frame until it finds itself there.
  Engine(const Calibration& calibration, const SlamOptions& options, const EngineStart& start, const SavedMap* map);

  /// `imu` is sorted, and covers the time from oldest_needed_ns() to both state_time_ns() and the frame's declared
  /// time. An exception from the backend leaves all as it was.
  FrameOutcome process(const Frame& frame, Span<ImuSample> imu);

  /// Where the frame with this stamp gets its state, on the IMU's clock.
  Nanoseconds state_time_ns(Nanoseconds stamp_ns) const { return propagation_.state_time_ns(state_, stamp_ns); }

  /// The next frame needs the samples from here on.
  Nanoseconds oldest_needed_ns() const { return std::min(state_.current().nominal.time_ns, reported_.time_ns); }

  /// Runs through frames that get no pose, from a start whose position and yaw are free. The next frame then becomes
  /// the world's origin. `imu` covers them.
  void catch_up(Span<Frame> frames, const StateCovariance& loose_covariance, Span<ImuSample> imu);

  /// After the frame that follows catch_up(): whether the data, under the loose prior, failed to settle on a motion.
  bool doubts_start() const { return doubts_start_; }

  /// After a contradiction, the backend builds the factor without what was measured since the last trusted time, if it
  /// has all other measurements. Not while seeking.
  DeadReckoning suspend(const TrackingLoss& loss);

  /// While suspended, the samples up to each frame.
  void log_imu(Span<ImuSample> imu) {
    if (state_.logs_measurements()) state_.records().log_imu(imu);
  }

  /// Begins a new segment with the frame of this stamp, whose state a new start has found. `imu` covers its time.
  void resume(Gap gap, const InitialState& start, Nanoseconds stamp_ns, Span<ImuSample> imu);

  /// Folds in all that is pending.
  void finish();

  void set_policy(const UpdatePolicy<Scalar>& policy) {
    state_.set_policy(policy);
    if (!policy.is_rise()) state_.end_early_phase();  // A refinement would put the optimal estimate in its place.
  }

  /// At the last frame's declared time, whatever the time offset has turned out to be.
  const ImuState& state() const { return reported_; }
  StateCovariance covariance() const { return carried(covariance_.exact(state_)); }
  StateCovariance live_covariance() const { return carried(covariance_.live()); }
  PoseCovariance pose_covariance() const { return covariance().template topLeftCorner<kPoseSize, kPoseSize>(); }
  ImuIntrinsics imu_intrinsics() const { return state_.rig().imu_intrinsics(); }
  Calibration calibration() const { return calibration_of(state_, imu_noise()); }
  std::vector<Finding> findings() const { return findings_of(state_, imu_noise(), found_offset_s()); }
  std::vector<StampedPose> keyframes() const { return keyframes_of(state_); }
  Factor<Scalar> factor() const { return state_.scheme().factor(); }

  /// Those of a loaded map too, once the run has found itself in it.
  std::vector<Landmark> landmarks() const { return landmarks_of(state_, is_seeking() ? state_.first_landmark() : 0); }

  /// Whether there is a loaded map in which the run has not found itself yet.
  bool is_seeking() const { return loops_.is_seeking(); }

  /// Not while seeking.
  SavedMap saved_map() const { return saved_map_of(state_); }

 private:
  enum class Phase { kCatchingUp, kAwaitingAnchor, kReporting };

  // The steps of process().
  void take_feedback(const Frame& frame, FrameSummary& summary);
  void propagate(const Frame& frame, Span<ImuSample> imu, FrameSummary& summary);
  void update(const Frame& frame, FrameSummary& summary);
  void review_models(FrameSummary& summary);
  void slide_window(FrameSummary& summary);
  void close_loops(FrameSummary& summary);
  void run_backend(FrameSummary& summary);
  void report(const Frame& frame, FrameSummary& summary);

  /// Updates the scheme with z_, and empties that.
  void apply_measurement();
  void note_feedback();

  ImuNoise imu_noise() const { return learner_.imu_noise().noise(); }
  double found_offset_s() const { return to_seconds(state_.rig().nominal().time_offset_ns - declared_offset_ns_); }

  SensorEstimates sensor_estimates() const {
    return {learner_.imu_noise(), state_.track_noise(), found_offset_s() + state_.rig().delta()[RigIndex::kTimeOffset],
            state_.gravity_misreading_m_s2() - (reported_.q_world_imu * given_accel_bias_m_s2_).z()};
  }

  /// From the current state to the reported one.
  StateCovariance carried(const StateCovariance& covariance) const {
    return carried_covariance(covariance, state_.current().estimate, reported_, imu_noise(),
                              state_.options().gravity_m_s2);
  }

  SlamState<Scalar> state_;
  Propagation<Scalar> propagation_;
  LandmarkUpdate<Scalar> landmarks_;
  MsckfUpdate<Scalar> msckf_;
  ZeroVelocityUpdate<Scalar> zupt_;
  SensorLearner<Scalar> learner_;
  EarlyRefinement<Scalar> refinement_;
  WindowPolicy<Scalar> window_;
  KeyframeCulling<Scalar> culling_;
  LoopClosure<Scalar> loops_;
  TrackingMonitor health_;
  CurrentCovariance<Scalar> covariance_;

  Nanoseconds declared_offset_ns_;
  Eigen::Vector3d given_accel_bias_m_s2_;
  ImuState reported_;
  Phase phase_ = Phase::kReporting;
  bool doubts_start_ = false;
  std::size_t tied_keyframe_ = 0;  ///< While suspended.
  Measurement<Scalar> z_;
  StageClock clock_;
};

/// A frame's way through the system.
template <typename Scalar>
FrameOutcome Engine<Scalar>::process(const Frame& frame, Span<ImuSample> imu) {
  FrameOutcome outcome;
  FrameSummary& summary = outcome.summary;
  const bool is_watched = phase_ != Phase::kCatchingUp;
  if (is_watched) outcome.loss = health_.check_input(frame.time_ns + declared_offset_ns_, imu);
  if (outcome.loss) return outcome;

  const double flops_before = state_.scheme().frontend_flops();
  if (propagation_.take_samples(state_, frame.time_ns, imu, imu_noise()) && phase_ == Phase::kReporting) {
    // An intermediate frame: its pose is the IMU's, and its pixels wait for the next update.
    state_.tracks().observe(frame, propagation_.add_intermediate(state_, frame.time_ns, imu), state_.landmark_of());
  } else {
    take_feedback(frame, summary);   // Section V-D.
    propagate(frame, imu, summary);  // Section IV-A.
    update(frame, summary);          // Section IV-A in exploration, V-B in relocalization.
    if (state_.at_keyframe()) {
      review_models(summary);  // Self-calibration.
      slide_window(summary);   // With the transition to exploration, section IV-B.
      close_loops(summary);    // The transition to relocalization, section V-A.
    }
    run_backend(summary);  // Section V-C.
  }
  summary.flops = std::max(0.0, state_.scheme().frontend_flops() - flops_before);
  report(frame, summary);

  if (is_watched) outcome.loss = health_.check_result(summary, sensor_estimates());
  return outcome;
}

template <typename Scalar>
void Engine<Scalar>::take_feedback(const Frame& frame, FrameSummary& summary) {
  clock_.start();
  covariance_.forget_exact();
  summary.feedback = loops_.take_feedback(state_, state_time_ns(frame.time_ns));
  if (summary.feedback) {
    landmarks_.note_feedback(SchemeAccess::kept_share(state_.scheme()));
    note_feedback();
  }
  clock_.charge(summary.stages.feedback_ms);
}

template <typename Scalar>
void Engine<Scalar>::propagate(const Frame& frame, Span<ImuSample> imu, FrameSummary& summary) {
  propagation_.advance(state_, frame.time_ns, imu, learner_.imu_noise(), phase_ == Phase::kAwaitingAnchor);
  summary.keyframe = state_.at_keyframe();
  clock_.charge(summary.stages.propagation_ms);
}

/// First with the landmarks. Then, at a keyframe and from the corrected poses, with rest and the other tracks.
template <typename Scalar>
void Engine<Scalar>::update(const Frame& frame, FrameSummary& summary) {
  const IntermediateFrames& frames = propagation_.intermediate_frames();
  state_.tracks().observe(frame, frames.entries.size() - 1, state_.landmark_of());
  if (state_.at_keyframe()) {
    state_.tracks().keep_pixels(state_.newest_keyframe());
    if (state_.track_noise().drifts()) state_.refresh_views();
    zupt_.mark_moving_tracks(state_);
    msckf_.average_pixels(state_, frames);
  }
  learner_.before_updates(state_, phase_ == Phase::kReporting);
  landmarks_.collect(state_, {&frames, zupt_.rest_state(), loops_.is_loop_awaited()}, z_, summary);
  if (const std::optional<Eigen::Vector3d> shift = landmarks_.mean_fej_shift(state_))
    propagation_.set_fej_shift(*shift);
  SchemeAccess::keep_dropped_rows(state_.scheme(), !landmarks_.is_map_mature() && !loops_.is_segment_unjoined());
  clock_.charge(summary.stages.sightings_ms);
  apply_measurement();
  propagation_.drop_spent_state(state_);
  clock_.charge(summary.stages.update_ms);

  if (state_.at_keyframe()) {
    state_.refresh_views();
    zupt_.collect(state_, z_, summary);
    msckf_.collect(state_, zupt_.rest_state(), z_, summary);
    clock_.charge(summary.stages.tracks_ms);
    apply_measurement();
  }
  learner_.after_updates(state_);
  if (accepted_count(summary) > 0 || summary.at_rest) {
    state_.drift_allowance().note_visual_update(state_.view().time_ns);
  }
  clock_.charge(summary.stages.update_ms);
}

/// What a keyframe's updates say about the sensors, and about the rows made so far.
template <typename Scalar>
void Engine<Scalar>::review_models(FrameSummary& summary) {
  learner_.note_rejections(state_, summary);
  if (state_.is_early()) state_.refresh_views();
  learner_.at_keyframe(state_);
  if (phase_ == Phase::kAwaitingAnchor) refinement_.request();
  const bool is_refined =
      phase_ != Phase::kCatchingUp && refinement_.run_if_due(state_, imu_noise(), msckf_.has_used_a_track());
  if (phase_ == Phase::kAwaitingAnchor) {
    doubts_start_ = state_.is_early() && !is_refined;
    state_.anchor_here(z_);
    apply_measurement();
    phase_ = Phase::kReporting;
  }
  propagation_.follow_time_offset(state_);
  clock_.charge(summary.stages.tracks_ms);
}

template <typename Scalar>
void Engine<Scalar>::slide_window(FrameSummary& summary) {
  window_.slide(state_);
  culling_.at_keyframe(state_, landmarks_.is_view_mapped());
  loops_.leave_relocalization_if_idle(state_, window_, landmarks_.revisits());
  clock_.charge(summary.stages.window_ms);
}

template <typename Scalar>
void Engine<Scalar>::close_loops(FrameSummary& summary) {
  summary.loop_closed = phase_ == Phase::kReporting && loops_.close_loop(state_, window_);
  summary.backend_started = summary.loop_closed || loops_.relinearization().clear_fill_in(state_, window_);
  clock_.charge(summary.stages.sightings_ms);
}

template <typename Scalar>
void Engine<Scalar>::run_backend(FrameSummary& summary) {
  const std::size_t last_retired = std::max(state_.window().oldest_pose(), state_.first_keyframe() + 1) - 1;
  SchemeAccess::set_reference(state_.scheme(), pose_key(last_retired));
  if (state_.at_keyframe() && state_.scheme().run_backend(state_.view().time_ns)) summary.backend_started = true;
  covariance_.refresh_live(state_);
  clock_.charge(summary.stages.feedback_ms);
}

template <typename Scalar>
void Engine<Scalar>::report(const Frame& frame, FrameSummary& summary) {
  reported_ = propagation_.carried_to(state_, frame.time_ns + declared_offset_ns_);
  summary.state = reported_;
  summary.pose_sigmas = live_covariance().diagonal().template head<kPoseSize>().cwiseSqrt();
  summary.mode = state_.scheme().mode();
  summary.in_loaded_map = state_.first_keyframe() > 0 && !is_seeking();
  summary.nonzeros = state_.scheme().nonzeros();
}

template <typename Scalar>
void Engine<Scalar>::apply_measurement() {
  if (z_.group_count() == 0) return;
  try {
    state_.scheme().update(z_);
  } catch (const UnconstrainedError& error) {
    throw Breakdown(error);
  }
  z_.clear();
  state_.refresh_current();
}

template <typename Scalar>
void Engine<Scalar>::note_feedback() {
  culling_.after_feedback(state_);
  state_.refresh_rig_prior();
  state_.refresh_current();
}

inline Calibration with_offset_added(Calibration calibration, Nanoseconds offset_ns) {
  calibration.time_offset_ns += offset_ns;
  return calibration;
}

template <typename Scalar>
Engine<Scalar>::Engine(const Calibration& calibration, const SlamOptions& options, const EngineStart& start,
                       const SavedMap* map)
    : state_(with_offset_added(calibration, start.found_offset_ns), options, start.initial, map,
             CalibrationPrior(options, calibration.camera_count(), start.found_offset_ns != 0)),
      propagation_(calibration.time_offset_ns + start.found_offset_ns),
      learner_(calibration.imu_noise, options),
      loops_(state_.first_keyframe() > 0 ? map : nullptr),
      health_(start.initial.state.time_ns - start.found_offset_ns),
      covariance_(start.initial.covariance),
      declared_offset_ns_(calibration.time_offset_ns),
      given_accel_bias_m_s2_(start.given_accel_bias_m_s2),
      reported_(start.initial.state) {
  reported_.time_ns -= start.found_offset_ns;
  add_priors(z_, state_.current().keys, start.initial.covariance, state_.rig(), state_.rig_prior().sigmas());
  apply_measurement();
}

template <typename Scalar>
void Engine<Scalar>::catch_up(Span<Frame> frames, const StateCovariance& loose_covariance, Span<ImuSample> imu) {
  phase_ = Phase::kCatchingUp;
  state_.loosen_start(loose_covariance);
  for (const Frame& frame : frames) {
    const Nanoseconds until_ns = std::max(frame.time_ns + declared_offset_ns_, state_time_ns(frame.time_ns));
    if (until_ns > imu.back().time_ns) break;
    process(frame, covering(imu, oldest_needed_ns(), until_ns));
  }
  phase_ = Phase::kAwaitingAnchor;
  health_ = TrackingMonitor(reported_.time_ns);
}

template <typename Scalar>
DeadReckoning Engine<Scalar>::suspend(const TrackingLoss& loss) {
  finish();
  const StateCovariance covariance = live_covariance();
  tied_keyframe_ =
      end_segment(state_, window_, loss.trusted_ns.value_or(state_.current().nominal.time_ns), loss.is_contradiction);
  propagation_.interrupt();
  landmarks_.interrupt(state_);
  zupt_ = {};
  if (loss.is_contradiction && state_.can_relinearize()) loops_.relinearization().start(state_);
  state_.scheme().run_backend(state_.view().time_ns);
  const ImuState tied = keyframe_node(state_, tied_keyframe_).estimate;
  return {tied, reported_, covariance, calibration(), state_.options().gravity_m_s2, !loss.is_contradiction};
}

template <typename Scalar>
void Engine<Scalar>::resume(Gap gap, const InitialState& start, Nanoseconds stamp_ns, Span<ImuSample> imu) {
  finish();
  gap.first_keyframe = tied_keyframe_;
  const ImuSample sample = ImuCorrection(imu_intrinsics())(ImuSignal(imu, start.state.time_ns).current());
  loops_.note_new_segment(begin_segment(state_, gap, start, {stamp_ns, sample.gyro_rad_s}, imu_noise()));
  reported_ = state_.current().estimate;
  covariance_.refresh_live(state_);
  health_ = TrackingMonitor(reported_.time_ns);
}

template <typename Scalar>
void Engine<Scalar>::finish() {
  covariance_.forget_exact();
  loops_.finish_backend(state_);
  note_feedback();
  covariance_.refresh_live(state_);
  if (propagation_.has_advanced()) reported_ = propagation_.carried_to(state_, reported_.time_ns);
}

}  // namespace rise::detail
