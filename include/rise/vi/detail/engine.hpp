#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/calibration/findings.hpp"
#include "rise/vi/detail/calibration/sensor_learner.hpp"
#include "rise/vi/detail/health/dead_reckoning.hpp"
#include "rise/vi/detail/health/restart.hpp"
#include "rise/vi/detail/health/tracking_monitor.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/loops/loop_policy.hpp"
#include "rise/vi/detail/results.hpp"
#include "rise/vi/detail/start/early_refinement.hpp"
#include "rise/vi/detail/thread_clock.hpp"
#include "rise/vi/detail/update/propagation.hpp"
#include "rise/vi/detail/update/rest_update.hpp"
#include "rise/vi/detail/update/sighting_update.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/track_update.hpp"
#include "rise/vi/detail/update/window_policy.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// The visual-inertial estimator on a TwoModeScheme, for input that has been checked and put in order.
template <typename Scalar>
class Engine {
 public:
  /// With a map, which must be valid, the run explores in its own frame until it finds itself there.
  /// `found_offset_ns` is what the start has found the time offset to be beyond that of `calibration`.
  Engine(const Calibration& calibration, const SlamOptions& options, const InitialState& start, const SavedMap* map,
         Nanoseconds found_offset_ns);

  void set_policy(const UpdatePolicy<Scalar>& policy) {
    state_.scheme->set_policy(policy);
    state_.policy = policy;
    state_.is_early = state_.is_early && policy.is_rise();  // A refinement would put the optimal estimate in its place.
  }

  /// Runs through frames that get no pose, from a start whose position and yaw are free. The next frame then becomes
  /// the world's origin. `imu` covers them.
  void catch_up(Span<Frame> frames, const StateCovariance& loose_covariance, Span<ImuSample> imu);

  /// After the frame that follows catch_up(): whether the data, under the loose prior, failed to settle on a motion.
  bool doubts_start() const { return doubts_start_; }

  /// Where the frame with this stamp gets its state, on the IMU's clock.
  Nanoseconds state_time_ns(Nanoseconds stamp_ns) const { return propagation_.state_time_ns(state_, stamp_ns); }

  /// The next frame needs the samples from here on.
  Nanoseconds oldest_needed_ns() const { return std::min(state_.current.origin.time_ns, reported_.time_ns); }

  /// `imu` is sorted, and covers the time from oldest_needed_ns() to both state_time_ns() and the frame's declared
  /// time. An exception from the backend leaves all as it was.
  FrameSummary process(const Frame& frame, Span<ImuSample> imu);

  /// After a contradiction, the backend builds the factor without what was measured since the last trusted time, if it
  /// has all other measurements. Not while seeking.
  DeadReckoning suspend(const TrackingLoss& loss);

  /// While suspended, the samples up to each frame.
  void log_imu(Span<ImuSample> imu) {
    if (state_.logs_measurements()) state_.records->log_imu(imu);
  }

  /// Begins a new segment with the frame of this stamp, whose state a new start has found. `imu` covers its time.
  void resume(Gap gap, const InitialState& start, Nanoseconds stamp_ns, Span<ImuSample> imu);

  /// Folds in all that is pending.
  void finish();

  /// At the last frame's declared time, whatever the time offset has turned out to be.
  const ImuState& state() const { return reported_; }
  ImuIntrinsics imu_intrinsics() const { return state_.rig.imu_intrinsics(); }
  SensorEstimates sensor_estimates() const {
    return {learner_.imu_noise(), state_.track_noise, found_offset_s() + state_.rig.delta()[RigIndex::kTimeOffset],
            state_.gravity_misreading_m_s2()};
  }
  Calibration calibration() const;
  std::vector<Finding> findings() const;
  StateCovariance covariance() const;
  StateCovariance live_covariance() const { return carried(live_covariance_); }
  PoseCovariance pose_covariance() const { return covariance().template topLeftCorner<kPoseSize, kPoseSize>(); }
  std::vector<StampedPose> keyframes() const { return keyframes_of(state_); }

  /// Those of a loaded map too, once the run has found itself in it.
  std::vector<Landmark> landmarks() const { return landmarks_of(state_, is_seeking() ? state_.first_landmark : 0); }

  Factor<Scalar> factor() const { return state_.scheme->factor(); }

  /// Whether there is a loaded map in which the run has not found itself yet.
  bool is_seeking() const { return loops_.is_seeking(); }

  /// Not while seeking.
  SavedMap saved_map() const { return saved_map_of(state_); }

 private:
  enum class Phase { kCatchingUp, kAwaitingAnchor, kReporting };

  void step(const Frame& frame, Span<ImuSample> imu, FrameSummary& summary);
  bool take_feedback(Nanoseconds time_ns);
  void update();
  void review_models();
  void anchor();
  void refresh_live_covariance();

  double found_offset_s() const { return to_seconds(state_.rig.origin().time_offset_ns - declared_offset_ns_); }

  /// From the current state to the reported one.
  StateCovariance carried(const StateCovariance& covariance) const {
    return carried_covariance(covariance, state_.current.estimate, reported_, learner_.imu_noise().noise(),
                              state_.options.gravity_m_s2);
  }

  SlamState<Scalar> state_;
  SensorLearner<Scalar> learner_;
  Nanoseconds declared_offset_ns_;
  ImuState reported_;
  Phase phase_ = Phase::kReporting;
  bool doubts_start_ = false;
  std::size_t tied_keyframe_ = 0;  ///< While suspended.
  Propagation<Scalar> propagation_;
  SightingUpdate<Scalar> sightings_;
  TrackUpdate<Scalar> tracks_;
  RestUpdate<Scalar> rest_;
  EarlyRefinement<Scalar> refinement_;
  WindowPolicy<Scalar> window_;
  LoopPolicy<Scalar> loops_;
  KeyframeCulling<Scalar> culling_;
  Measurement<Scalar> z_;
  CovarianceSolve solve_;
  StateCovariance live_covariance_;                    ///< Of the current state.
  mutable std::optional<StateCovariance> covariance_;  ///< Of the current state, once it has been asked for.
};

inline Calibration with_offset_added(Calibration calibration, Nanoseconds offset_ns) {
  calibration.time_offset_ns += offset_ns;
  return calibration;
}

template <typename Scalar>
Engine<Scalar>::Engine(const Calibration& calibration, const SlamOptions& options, const InitialState& start,
                       const SavedMap* map, Nanoseconds found_offset_ns)
    : state_(with_offset_added(calibration, found_offset_ns), options,
             map != nullptr ? map->keyframe_origins.size() : 0,
             start.state.time_ns - calibration.time_offset_ns - found_offset_ns,
             CalibrationPrior(options, calibration.camera_count(), found_offset_ns != 0)),
      learner_(calibration.imu_noise, options),
      declared_offset_ns_(calibration.time_offset_ns),
      reported_(start.state),
      propagation_(calibration.time_offset_ns + found_offset_ns) {
  if (map != nullptr && state_.first_keyframe > 0) loops_.load(state_, *map);
  reported_.time_ns -= found_offset_ns;
  state_.start_covariance = live_covariance_ = start.covariance;
  state_.last_visual_ns = start.state.time_ns;
  state_.current = {keyframe_keys(state_.first_keyframe), start.state, start.state};
  state_.exposure.stamp_ns = reported_.time_ns - declared_offset_ns_;
  state_.records->keyframes.push_back({start.state, Eigen::Vector3d::Zero(), state_.exposure});
  if (state_.rig.is_state()) state_.scheme->add(state_.rig.key(), state_.rig.size());
  state_.scheme->add(state_.current.keys.pose, kPoseSize);
  state_.scheme->add(state_.current.keys.motion, kMotionSize);
  add_priors(z_, state_.current.keys, start.covariance, state_.rig, state_.rig_prior.sigmas());
  update();
}

template <typename Scalar>
void Engine<Scalar>::catch_up(Span<Frame> frames, const StateCovariance& loose_covariance, Span<ImuSample> imu) {
  phase_ = Phase::kCatchingUp;
  state_.start_covariance = loose_covariance;
  for (const Frame& frame : frames) {
    const Nanoseconds until_ns = std::max(frame.time_ns + declared_offset_ns_, state_time_ns(frame.time_ns));
    if (until_ns > imu.back().time_ns) break;
    process(frame, covering(imu, oldest_needed_ns(), until_ns));
  }
  phase_ = Phase::kAwaitingAnchor;
}

template <typename Scalar>
void Engine<Scalar>::anchor() {
  const ImuNode& node = state_.current;
  const double* delta = state_.scheme->delta(node.keys.pose).data();
  state_.anchor = {state_.newest_keyframe(), {}};
  state_.anchor->delta << -node.origin.p_world_imu, delta[kYawAxis];
  add_anchor_rows(z_, *state_.anchor, delta);
  update();
  state_.position_sigma_m = 0;
  phase_ = Phase::kReporting;
}

template <typename Scalar>
FrameSummary Engine<Scalar>::process(const Frame& frame, Span<ImuSample> imu) {
  FrameSummary summary;
  const double flops_before = state_.scheme->frontend_flops();
  if (propagation_.take_samples(state_, frame.time_ns, imu, learner_.imu_noise().noise()) &&
      phase_ == Phase::kReporting) {
    const std::size_t entry = propagation_.pass(state_, frame.time_ns, imu);
    state_.tracks.observe(frame, state_.landmark_of);
    state_.tracks.keep_passed_pixels(entry);
  } else {
    step(frame, imu, summary);
  }
  reported_ = propagation_.carried_to(state_, frame.time_ns + declared_offset_ns_);
  summary.state = reported_;
  summary.pose_sigmas = live_covariance().diagonal().template head<kPoseSize>().cwiseSqrt();
  summary.mode = state_.scheme->mode();
  summary.in_loaded_map = state_.first_keyframe > 0 && !is_seeking();
  summary.nonzeros = state_.scheme->nonzeros();
  summary.flops = std::max(0.0, state_.scheme->frontend_flops() - flops_before);
  return summary;
}

/// A frame that gets a state and an update.
template <typename Scalar>
void Engine<Scalar>::step(const Frame& frame, Span<ImuSample> imu, FrameSummary& summary) {
  double clock_ms = thread_cpu_ms();
  const auto charge = [&clock_ms](double& stage_ms) {
    const double start_ms = std::exchange(clock_ms, thread_cpu_ms());
    stage_ms += clock_ms - start_ms;
  };
  const Nanoseconds time_ns = state_time_ns(frame.time_ns);
  covariance_.reset();
  summary.feedback = take_feedback(time_ns);
  charge(summary.stages.feedback_ms);

  propagation_.advance(state_, frame.time_ns, imu, learner_.imu_noise(), phase_ == Phase::kAwaitingAnchor);
  summary.keyframe = state_.at_keyframe;
  charge(summary.stages.propagation_ms);

  state_.tracks.observe(frame, state_.landmark_of);
  state_.tracks.keep_passed_pixels(state_.passed.entries.size() - 1);
  if (state_.at_keyframe) {
    state_.tracks.keep_pixels(state_.newest_keyframe());
    if (state_.track_noise.drifts()) state_.refresh_views();
    rest_.mark_moving_tracks(state_);
    tracks_.average_pixels(state_);
  }
  learner_.before_updates(state_, phase_ == Phase::kReporting);
  const Revisits revisits = sightings_.collect(state_, z_, summary);
  SchemeAccess::keep_dropped_rows(*state_.scheme, !state_.is_mature && !state_.adrift_since);
  charge(summary.stages.sightings_ms);
  update();
  propagation_.drop_spent_state(state_);
  charge(summary.stages.update_ms);

  if (state_.at_keyframe) {
    state_.refresh_views();
    rest_.collect(state_, z_, summary);
    tracks_.collect(state_, z_, summary);
    charge(summary.stages.tracks_ms);
    update();
  }
  learner_.after_updates(state_);
  charge(summary.stages.update_ms);

  if (state_.at_keyframe) {
    learner_.note_rejections(state_, summary);
    review_models();
    charge(summary.stages.tracks_ms);
    window_.slide(state_);
    culling_.at_keyframe(state_);
    loops_.leave_relocalization_if_idle(state_, window_, revisits);
    charge(summary.stages.window_ms);
    summary.loop_closed = phase_ == Phase::kReporting && loops_.close_loop(state_, window_);
    summary.backend_started = summary.loop_closed || loops_.clear_fill_in(state_, window_);
    charge(summary.stages.sightings_ms);
  }
  if (summary.local_sightings + summary.map_sightings + summary.tracks > 0 || summary.at_rest) {
    state_.last_visual_ns = time_ns;
  }
  SchemeAccess::set_reference(*state_.scheme, pose_key(std::max(state_.oldest_pose, state_.first_keyframe + 1) - 1));
  if (state_.at_keyframe && state_.scheme->run_backend(time_ns)) summary.backend_started = true;
  refresh_live_covariance();
  charge(summary.stages.feedback_ms);
}

template <typename Scalar>
DeadReckoning Engine<Scalar>::suspend(const TrackingLoss& loss) {
  finish();
  const ImuState last = reported_;
  const StateCovariance covariance = live_covariance();
  tied_keyframe_ =
      end_segment(state_, window_, loss.trusted_ns.value_or(state_.current.origin.time_ns), loss.is_contradiction);
  propagation_.interrupt();
  rest_ = {};
  if (loss.is_contradiction && state_.can_relinearize()) loops_.relinearize(state_);
  state_.scheme->run_backend(state_.view.time_ns);
  return {keyframe_node(state_, tied_keyframe_).estimate,
          last,
          covariance,
          calibration(),
          state_.options.gravity_m_s2,
          !loss.is_contradiction};
}

template <typename Scalar>
void Engine<Scalar>::resume(Gap gap, const InitialState& start, Nanoseconds stamp_ns, Span<ImuSample> imu) {
  finish();
  gap.is_bridged = gap.is_bridged && state_.logs_measurements();
  const ImuSample sample = ImuCorrection(imu_intrinsics())(ImuSignal(imu, start.state.time_ns).current());
  gap.first_keyframe = tied_keyframe_;
  begin_segment(state_, gap, start, {stamp_ns, sample.gyro_rad_s}, learner_.imu_noise().noise());
  reported_ = state_.current.estimate;
  refresh_live_covariance();
}

template <typename Scalar>
void Engine<Scalar>::finish() {
  covariance_.reset();
  state_.scheme->finish();
  culling_.after_feedback(state_);
  state_.awaiting_loop = false;
  state_.rig_prior = state_.rig_review.prior();
  state_.refresh_current();
  refresh_live_covariance();
  if (propagation_.has_advanced()) reported_ = propagation_.carried_to(state_, reported_.time_ns);
}

template <typename Scalar>
StateCovariance Engine<Scalar>::covariance() const {
  if (!covariance_) covariance_ = state_.scheme->covariance({state_.current.keys.pose, state_.current.keys.motion});
  return carried(*covariance_);
}

template <typename Scalar>
void Engine<Scalar>::refresh_live_covariance() {
  solve_.reset(
      {BlockColumn{state_.current.keys.pose, kPoseSize}, BlockColumn{state_.current.keys.motion, kMotionSize}});
  SchemeAccess::solve_live(*state_.scheme, solve_);
  live_covariance_ = solve_.covariance();
}

template <typename Scalar>
Calibration Engine<Scalar>::calibration() const {
  Calibration calibration = state_.rig.calibration(state_.exposure.stamp_ns);
  if (state_.options.adapt_noise) calibration.imu_noise = learner_.imu_noise().noise();
  return calibration;
}

template <typename Scalar>
std::vector<Finding> Engine<Scalar>::findings() const {
  std::vector<Finding> findings;
  const Calibration& origin = state_.rig.origin();
  add_rig_findings(state_.rig, state_.rig_prior, found_offset_s(), findings);
  add_noise_findings(origin.imu_noise, calibration().imu_noise, state_.track_noise, state_.options.pixel_sigma_px,
                     findings);
  return findings;
}

template <typename Scalar>
bool Engine<Scalar>::take_feedback(Nanoseconds time_ns) {
  // Whether the run succeeds or throws, no loop is awaited once it has ended.
  const bool awaiting_loop = std::exchange(state_.awaiting_loop, false);
  if (!state_.scheme->take_feedback(time_ns)) {
    state_.awaiting_loop = awaiting_loop;
    return false;
  }
  ++state_.feedback_count;
  state_.kept_share += (SchemeAccess::kept_share(*state_.scheme) - state_.kept_share) / 2;
  culling_.after_feedback(state_);
  state_.rig_prior = state_.rig_review.prior();
  state_.refresh_current();
  return true;
}

template <typename Scalar>
void Engine<Scalar>::update() {
  if (z_.group_count() == 0) return;
  try {
    state_.scheme->update(z_);
  } catch (const UnconstrainedError& error) {
    throw Breakdown(error);
  }
  z_.clear();
  state_.refresh_current();
}

/// After a keyframe's updates: what they say about the sensors, and about the rows made so far.
template <typename Scalar>
void Engine<Scalar>::review_models() {
  if (state_.is_early) state_.refresh_views();
  learner_.at_keyframe(state_);
  if (phase_ == Phase::kAwaitingAnchor) refinement_.request();
  const bool is_refined = phase_ != Phase::kCatchingUp && refinement_.run_if_due(state_, learner_.imu_noise().noise());
  if (phase_ == Phase::kAwaitingAnchor) {
    doubts_start_ = state_.is_early && !is_refined;
    anchor();
  }
  propagation_.follow_time_offset(state_);
}

}  // namespace rise::detail
