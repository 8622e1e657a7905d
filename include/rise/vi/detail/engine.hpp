#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/loops/keyframe_problem.hpp"
#include "rise/vi/detail/loops/loop_closer.hpp"
#include "rise/vi/detail/loops/map_merge.hpp"
#include "rise/vi/detail/thread_clock.hpp"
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
  Engine(const Calibration& calibration, const SlamOptions& options, const InitialState& start,
         const SavedMap* map = nullptr);

  /// `imu` is sorted, and covers the time from state() to the frame. An exception from the backend leaves all as it
  /// was.
  FrameSummary process(const Frame& frame, Span<ImuSample> imu);

  /// Folds in all that is pending.
  void finish();

  const ImuState& state() const { return state_.current.estimate; }
  Calibration calibration() const { return state_.rig.calibration(); }
  StateCovariance covariance() const;
  PoseCovariance pose_covariance() const;

  /// Of this run.
  std::vector<StampedPose> keyframes() const;

  /// Those of a loaded map too, once the run has found itself in it.
  std::vector<Landmark> landmarks() const;

  Factor<Scalar> factor() const { return state_.scheme->factor(); }

  /// Whether there is a loaded map in which the run has not found itself yet.
  bool is_seeking() const { return loaded_.has_value(); }

  /// Not while seeking.
  SavedMap saved_map() const;

 private:
  void load(const SavedMap& map);
  bool take_feedback(Nanoseconds time_ns);
  void propagate(Nanoseconds time_ns, Span<ImuSample> imu);
  void log_imu(Span<ImuSample> imu);
  void update();
  bool close_loop(Nanoseconds time_ns);
  bool clear_fill_in(Nanoseconds time_ns);
  void relinearize(Nanoseconds time_ns);
  bool find_loaded_map();
  void leave_relocalization_if_idle(Nanoseconds time_ns, int revisits);

  SlamState<Scalar> state_;
  Nanoseconds time_offset_ns_;
  StateCovariance start_covariance_;
  SightingUpdate<Scalar> sightings_;
  TrackUpdate<Scalar> tracks_;
  RestUpdate<Scalar> rest_;
  LoopCloser<Scalar> loops_;
  WindowPolicy<Scalar> window_;
  Measurement<Scalar> z_;
  std::optional<Factor<Scalar>> loaded_;
  std::size_t loaded_landmarks_ = 0;
  std::size_t frame_count_ = 0;
  std::optional<std::size_t> relinearized_nonzeros_ = 0;  ///< After the last relinearization; nothing during one.
  Nanoseconds last_revisit_ns_ = 0;
  Nanoseconds last_visual_ns_;
};

template <typename Scalar>
Engine<Scalar>::Engine(const Calibration& calibration, const SlamOptions& options, const InitialState& start,
                       const SavedMap* map)
    : state_(calibration, options, map != nullptr ? map->keyframe_origins.size() : 0),
      time_offset_ns_(calibration.time_offset_ns),
      start_covariance_(start.covariance),
      last_visual_ns_(start.state.time_ns) {
  if (map != nullptr && state_.first_keyframe > 0) load(*map);
  state_.current = {keyframe_keys(state_.first_keyframe), start.state, start.state};
  state_.records->keyframes.push_back({start.state});
  if (state_.rig.size() > 0) state_.scheme->add(state_.rig.key(), state_.rig.size());
  state_.scheme->add(state_.current.keys.pose, kPoseSize);
  state_.scheme->add(state_.current.keys.motion, kMotionSize);
  add_priors(z_, state_.current.keys, start.covariance, state_.rig, options);
  update();
}

template <typename Scalar>
FrameSummary Engine<Scalar>::process(const Frame& frame, Span<ImuSample> imu) {
  FrameSummary summary;
  double clock_ms = thread_cpu_ms();
  const auto charge = [&clock_ms](double& stage_ms) {
    const double start_ms = std::exchange(clock_ms, thread_cpu_ms());
    stage_ms += clock_ms - start_ms;
  };
  const Nanoseconds time_ns = frame.time_ns + time_offset_ns_;
  const double flops_before = state_.scheme->frontend_flops();
  summary.feedback = take_feedback(time_ns);
  charge(summary.stages.feedback_ms);

  propagate(time_ns, imu);
  summary.keyframe = state_.at_keyframe;
  charge(summary.stages.propagation_ms);

  state_.tracks.observe(frame, state_.landmark_of, state_.views.size());
  const int revisits = sightings_.collect(state_, z_, summary);
  charge(summary.stages.sightings_ms);
  update();
  charge(summary.stages.update_ms);

  if (state_.at_keyframe) {
    state_.refresh_views();
    summary.at_rest = rest_.collect(state_, summary.local_sightings + summary.map_sightings, z_);
    tracks_.collect(state_, z_, summary);
    charge(summary.stages.tracks_ms);
    update();
    charge(summary.stages.update_ms);
    window_.slide(state_);
    leave_relocalization_if_idle(time_ns, revisits);
    charge(summary.stages.window_ms);
    summary.loop_closed = is_seeking() ? find_loaded_map() : close_loop(time_ns);
    summary.backend_started = summary.loop_closed || clear_fill_in(time_ns);
    charge(summary.stages.sightings_ms);
  }
  if (summary.local_sightings + summary.map_sightings + summary.tracks > 0 || summary.at_rest) {
    last_visual_ns_ = time_ns;
  }
  if (summary.loop_closed) last_revisit_ns_ = time_ns;
  summary.backend_started = state_.scheme->run_backend(time_ns) || summary.backend_started;
  charge(summary.stages.feedback_ms);

  summary.state = state();
  summary.mode = state_.scheme->mode();
  summary.in_loaded_map = state_.first_keyframe > 0 && !is_seeking();
  summary.nonzeros = state_.scheme->nonzeros();
  summary.flops = std::max(0.0, state_.scheme->frontend_flops() - flops_before);
  return summary;
}

template <typename Scalar>
void Engine<Scalar>::finish() {
  state_.scheme->finish();
  state_.awaiting_loop = false;
  state_.refresh_current();
}

template <typename Scalar>
StateCovariance Engine<Scalar>::covariance() const {
  return state_.scheme->covariance({state_.current.keys.pose, state_.current.keys.motion});
}

template <typename Scalar>
PoseCovariance Engine<Scalar>::pose_covariance() const {
  return state_.scheme->covariance({state_.current.keys.pose});
}

template <typename Scalar>
std::vector<StampedPose> Engine<Scalar>::keyframes() const {
  const TwoModeScheme<Scalar>& scheme = *state_.scheme;
  std::vector<StampedPose> poses;
  for (std::size_t index = state_.first_keyframe; index < state_.records->keyframes.size(); ++index) {
    const ImuState keyframe = corrected(state_.records->keyframes[index].origin, scheme.delta(pose_key(index)).data(),
                                        scheme.last_delta(motion_key(index)).data());
    poses.push_back({keyframe.time_ns, keyframe.q_world_imu, keyframe.p_world_imu});
  }
  return poses;
}

template <typename Scalar>
std::vector<Landmark> Engine<Scalar>::landmarks() const {
  std::vector<Landmark> points;
  for (std::size_t index = is_seeking() ? loaded_landmarks_ : 0; index < state_.records->landmarks.size(); ++index) {
    points.push_back({state_.records->landmarks[index].id, state_.point(static_cast<int>(index)).estimate});
  }
  return points;
}

template <typename Scalar>
SavedMap Engine<Scalar>::saved_map() const {
  SavedMap map;
  const MapRecords& records = *state_.records;
  for (std::size_t index = 0; index < records.keyframes.size(); ++index) {
    map.keyframe_origins.push_back(records.keyframes[index].origin);
  }
  for (std::size_t index = 0; index < records.landmarks.size(); ++index) {
    const LandmarkRecord& landmark = records.landmarks[index];
    map.landmarks.push_back({landmark.id, landmark.origin, landmark.information + landmark.queued_information});
  }
  Factor<Scalar> rows = factor();
  if (!state_.at_keyframe) rows.marginalize({state_.current.keys.pose, state_.current.keys.motion});
  map.factor = std::move(rows);
  return map;
}

template <typename Scalar>
void Engine<Scalar>::load(const SavedMap& map) {
  loaded_ = factor_of<Scalar>(map);
  const BlockTable<Scalar>& table = Access::table(*loaded_);
  table.delta(table.top());
  loaded_landmarks_ = map.landmarks.size();
  for (const ImuState& origin : map.keyframe_origins) state_.records->keyframes.push_back({origin});
  for (const SavedMap::MapPoint& point : map.landmarks) {
    LandmarkRecord landmark;
    landmark.id = point.id;
    landmark.origin = point.p_world_origin;
    landmark.information = point.information;
    if (!state_.landmark_of.contains(point.id)) {
      state_.landmark_of.set(point.id, static_cast<int>(state_.records->landmarks.size()));
    }
    state_.records->landmarks.push_back(landmark);
  }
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
  state_.refresh_current();
  return true;
}

template <typename Scalar>
void Engine<Scalar>::propagate(Nanoseconds time_ns, Span<ImuSample> imu) {
  const ImuNode from = state_.current;
  const bool from_keyframe = state_.at_keyframe;
  state_.gyro_rad_s = ImuSignal(imu, time_ns).current().gyro_rad_s;
  if (state_.logs_measurements()) log_imu(imu);
  if (time_ns == from.origin.time_ns) {  // The first frame, at the initial state.
    state_.records->keyframes[state_.newest_keyframe()].gyro_rad_s = state_.gyro_rad_s;
    state_.refresh_current();
    return;
  }

  // A frame is a keyframe if the next one would be further from the interval.
  const double step_s = to_seconds(time_ns - from.origin.time_ns);
  const double since_keyframe_s =
      to_seconds(time_ns - state_.records->keyframes[state_.newest_keyframe()].origin.time_ns);
  const SlamOptions& options = state_.options;
  const bool keyframe =
      since_keyframe_s + step_s / 2 >=
      std::max(options.keyframe_interval_s, state_.in_mapped_area ? options.mapped_keyframe_interval_s : 0);
  ++frame_count_;
  state_.imu_noise.observe(imu);
  const ImuNoise noise = state_.imu_noise.noise();
  const Preintegration motion(from.estimate, time_ns, imu, noise, state_.options.gravity_m_s2);
  const ImuState predicted = motion.predict(from.estimate);
  const ImuKeys frame_keys{make_key(StateKind::kFramePose, frame_count_),
                           make_key(StateKind::kFrameMotion, frame_count_)};
  const ImuNode to{keyframe ? keyframe_keys(state_.records->keyframes.size()) : frame_keys, predicted, predicted};
  add_imu_rows(z_, motion, from, to);

  // In either order the pose comes first.
  TwoModeScheme<Scalar>& scheme = *state_.scheme;
  if (state_.exploring()) scheme.add(to.keys.pose, kPoseSize);
  scheme.add(to.keys.motion, kMotionSize);
  if (!state_.exploring()) scheme.add(to.keys.pose, kPoseSize);
  scheme.update(z_);
  z_.clear();
  if (keyframe) state_.records->keyframes.push_back({predicted, state_.gyro_rad_s, state_.records->imu.size(), noise});
  state_.current = to;
  state_.at_keyframe = keyframe;
  if (!from_keyframe) scheme.marginalize({from.keys.pose, from.keys.motion});
  state_.refresh_current();

  constexpr double kBlindDriftMS2 = 0.2;  // Without the camera, the error grows by about a tilt's worth of gravity.
  state_.drift_allowance_m +=
      state_.options.max_drift_share * (predicted.p_world_imu - from.estimate.p_world_imu).norm() +
      kBlindDriftMS2 * step_s * std::max(0.0, to_seconds(time_ns - last_visual_ns_) - 0.25);
}

template <typename Scalar>
void Engine<Scalar>::log_imu(Span<ImuSample> imu) {
  AppendOnly<ImuSample>& log = state_.records->imu;
  for (const ImuSample& sample : imu) {
    if (log.size() == 0 || sample.time_ns > log[log.size() - 1].time_ns) log.push_back(sample);
  }
}

template <typename Scalar>
void Engine<Scalar>::update() {
  if (z_.group_count() == 0) return;
  state_.scheme->update(z_);
  z_.clear();
  state_.refresh_current();
}

template <typename Scalar>
bool Engine<Scalar>::close_loop(Nanoseconds time_ns) {
  TwoModeScheme<Scalar>& scheme = *state_.scheme;
  if (!state_.options.loops || scheme.backend_busy()) return false;
  // In relocalization the frontend uses the claims that fit, and only those that it refuses can be a new loop.
  const bool exploring = state_.exploring();
  const Nanoseconds seen_before_ns = time_ns - to_nanoseconds(state_.age_to_relocalize_s());
  const int fewest = exploring ? state_.sightings_to_relocalize() : state_.options.loop_min_sightings;
  const std::optional<ImuState> implied = loops_.find(state_, fewest, [&](const Track& track) {
    const bool counts = exploring ? state_.landmark(track.claimed).last_seen_ns < seen_before_ns : track.refused;
    return counts && !state_.in_window(track.claimed) ? scheme.last_delta(state_.key_of(track.claimed)).data()
                                                      : nullptr;
  });
  if (!implied || !loops_.is_plausible(state_, *implied)) return false;
  window_.empty(state_);
  loops_.defer(state_, *implied);
  if (state_.logs_measurements() &&
      (implied->p_world_imu - state().p_world_imu).norm() > state_.options.relinearize_above_m) {
    relinearize(time_ns);
  }
  return true;
}

/// Each run of the backend factors R again, and not the measurements behind it, so it keeps all earlier fill-in.
template <typename Scalar>
bool Engine<Scalar>::clear_fill_in(Nanoseconds time_ns) {
  const TwoModeScheme<Scalar>& scheme = *state_.scheme;
  if (!state_.logs_measurements() || state_.exploring() || scheme.backend_busy()) return false;
  if (!relinearized_nonzeros_) relinearized_nonzeros_ = scheme.nonzeros();
  const auto limit = static_cast<std::size_t>(state_.options.relinearize_above_nonzeros);
  if (scheme.nonzeros() <= std::max(limit, 2 * *relinearized_nonzeros_)) return false;
  // In a small place the landmarks' triangle is dense anyway. The rest is keyframes' rows, which no run touches again.
  const std::size_t landmark_columns = kPointSize * state_.records->landmarks.size();
  if (landmark_columns * landmark_columns / 2 < scheme.nonzeros()) return false;
  window_.empty(state_);
  relinearize(time_ns);
  return true;
}

template <typename Scalar>
void Engine<Scalar>::relinearize(Nanoseconds time_ns) {
  state_.scheme->relinearize(time_ns, std::make_shared<KeyframeProblem<Scalar>>(state_, start_covariance_));
  relinearized_nonzeros_.reset();
}

template <typename Scalar>
bool Engine<Scalar>::find_loaded_map() {
  const BlockTable<Scalar>& table = Access::table(*loaded_);
  const std::optional<ImuState> implied =
      loops_.find(state_, state_.options.loop_min_sightings, [&table](const Track& track) {
        const Slot slot = table.find(SlamState<Scalar>::key_of(track.claimed));
        return slot == kNoSlot ? nullptr : table.last_delta(slot);
      });
  if (!implied) return false;
  MapMerge<Scalar>(state_, FrameChange(state(), *implied)).join(*loaded_, loaded_landmarks_);
  loaded_.reset();
  WindowPolicy<Scalar>::note_emptied(state_);
  state_.refresh_current();
  loops_.defer(state_, *implied);
  return true;
}

template <typename Scalar>
void Engine<Scalar>::leave_relocalization_if_idle(Nanoseconds time_ns, int revisits) {
  // It takes half the sightings to stay that it took to enter, and a window's length without them to leave. By then
  // the window's rows refer to few states of the map, and those are the next exploration's cross term.
  if (state_.exploring()) return;
  if (2 * revisits >= state_.sightings_to_relocalize() || state_.awaiting_loop) last_revisit_ns_ = time_ns;
  if (last_revisit_ns_ < state_.records->keyframes[state_.oldest_view].origin.time_ns) {
    window_.begin_exploration(state_);
  }
}

}  // namespace rise::detail
