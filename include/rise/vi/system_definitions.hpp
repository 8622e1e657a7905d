#pragma once

/// @file
/// The members of rise::VisualInertialSlam. Include it yourself only under RISE_SEPARATE_COMPILATION: see system.hpp.

#include <Eigen/Geometry>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vi/detail/start/start_check.hpp"
#include "rise/vi/detail/stream_state.hpp"
#include "rise/vi/detail/thread_clock.hpp"
#include "rise/vi/system.hpp"

namespace rise {

template <typename Scalar>
VisualInertialSlam<Scalar>::VisualInertialSlam(const Calibration& calibration, const SlamOptions& options)
    : calibration_(calibration), options_(options) {
  calibration.validate();
  options.validate();
  detail::validate_time(calibration.time_offset_ns, "the camera-IMU time offset");
  // The rotation may have been rounded in a file.
  const auto normalize = [](Eigen::Isometry3d& T) {
    T.linear() = Eigen::Quaterniond(T.linear()).normalized().toRotationMatrix();
  };
  normalize(calibration_.T_imu_camera);
  for (MountedCamera& other : calibration_.other_cameras) normalize(other.T_imu_camera);
  stream_ = std::make_unique<StreamState>(calibration_, options_);
}

template <typename Scalar>
VisualInertialSlam<Scalar>::VisualInertialSlam(VisualInertialSlam&& other) noexcept = default;

template <typename Scalar>
VisualInertialSlam<Scalar>& VisualInertialSlam<Scalar>::operator=(VisualInertialSlam&& other) noexcept = default;

template <typename Scalar>
VisualInertialSlam<Scalar>::~VisualInertialSlam() = default;

template <typename Scalar>
void VisualInertialSlam<Scalar>::start_from(const InitialState& initial) {
  refuse_once_started("start_from");
  detail::validate(initial);
  InitialState normalized = initial;
  normalized.state.q_world_imu.normalize();
  start({normalized, 0, normalized.state.accel_bias_m_s2});
  stream().sensor_check.expect_start(normalized.state);
  stream().initializer.reset();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::load_map(SavedMap map) {
  refuse_once_started("load_map");
  if (!options_.loops) {
    throw InputError("a run finds itself in a map by closing a loop, but loops are off; turn them on");
  }
  map.validate();
  auto loaded = std::make_unique<const SavedMap>(std::move(map));
  if (stream().engine) {
    stream().engine = std::make_unique<detail::Engine<Scalar>>(calibration_, options_, stream().start, loaded.get());
  }
  map_ = std::move(loaded);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::set_policy(const UpdatePolicy<Scalar>& policy) {
  refuse_in_callback("set_policy");
  auto kept = std::make_shared<const UpdatePolicy<Scalar>>(policy);
  if (stream().status == TrackingStatus::kTracking) stream().engine->set_policy(policy);
  policy_ = std::move(kept);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::on_frame(std::function<void(const FrameSummary&)> callback) {
  refuse_in_callback("on_frame");
  callback_ = std::move(callback);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_imu(const ImuSample& sample) {
  refuse_in_callback("add_imu");
  stream().imu.push(sample, stream().counts);
  if (stream().has_given_up) stream().imu.release_before(sample.time_ns);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_frame(const Frame& frame) {
  refuse_in_callback("add_frame");
  detail::validate_time(frame.time_ns, "the time of a frame");
  const bool is_far_ahead_of_imu =
      stream().imu.empty() ||
      frame.time_ns + stream().time_offset_ns > stream().imu.newest_time_ns() + to_nanoseconds(InputLimits::kJumpS);
  stream().frames.push(frame, is_far_ahead_of_imu, stream().counts);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::finish() {
  refuse_in_callback("finish");
  stream().imu.flush(stream().counts);
  process_covered_frames(true);  // Also those that an exception left behind.
  for (; !stream().frames.empty(); stream().frames.pop()) ++stream().counts.frames_without_imu;
  if (stream().status == TrackingStatus::kTracking || stream().recovery) stream().engine->finish();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::reset() {
  refuse_in_callback("reset");
  stream_ = std::make_unique<StreamState>(calibration_, options_);
}

template <typename Scalar>
TrackingStatus VisualInertialSlam<Scalar>::status() const {
  return stream().status;
}

template <typename Scalar>
std::string VisualInertialSlam<Scalar>::status_reason() const {
  if (stream().status == TrackingStatus::kTracking) return {};
  StreamState& stream = this->stream();
  const bool is_lost = stream.status == TrackingStatus::kLost;
  const std::string& cause = is_lost ? stream.diagnosis : stream.likeliest_cause(calibration_, options_);
  return (is_lost ? stream.why_lost() : stream.why_not_started()) + stream.sensor_check.suspicion() + cause;
}

template <typename Scalar>
bool VisualInertialSlam<Scalar>::is_recovering() const {
  return stream().status == TrackingStatus::kLost && !stream().has_given_up;
}

template <typename Scalar>
std::vector<std::string> VisualInertialSlam<Scalar>::losses() const {
  return stream().losses;
}

template <typename Scalar>
InputCounts VisualInertialSlam<Scalar>::input_counts() const {
  return stream().counts;
}

template <typename Scalar>
ImuState VisualInertialSlam<Scalar>::state() const {
  return tracking_engine().state();
}

template <typename Scalar>
StateCovariance VisualInertialSlam<Scalar>::covariance() const {
  return tracking_engine().covariance();
}

template <typename Scalar>
StateCovariance VisualInertialSlam<Scalar>::live_covariance() const {
  return tracking_engine().live_covariance();
}

template <typename Scalar>
PoseCovariance VisualInertialSlam<Scalar>::pose_covariance() const {
  return tracking_engine().pose_covariance();
}

template <typename Scalar>
ImuState VisualInertialSlam<Scalar>::latest_state() const {
  const ImuState at_frame = state();
  return stream().predict(at_frame, stream().imu.newest_time_ns(), options_.gravity_m_s2);
}

template <typename Scalar>
StampedPose VisualInertialSlam<Scalar>::odometry_pose() const {
  return stream().odometry.from_world(latest_state());
}

template <typename Scalar>
Calibration VisualInertialSlam<Scalar>::calibration() const {
  return stream().engine ? stream().engine->calibration() : calibration_;
}

template <typename Scalar>
std::vector<Finding> VisualInertialSlam<Scalar>::findings() const {
  return stream().engine ? stream().engine->findings() : std::vector<Finding>();
}

template <typename Scalar>
std::vector<StampedPose> VisualInertialSlam<Scalar>::keyframes() const {
  return stream().engine ? stream().engine->keyframes() : std::vector<StampedPose>();
}

template <typename Scalar>
std::vector<Landmark> VisualInertialSlam<Scalar>::landmarks() const {
  return stream().engine ? stream().engine->landmarks() : std::vector<Landmark>();
}

template <typename Scalar>
Factor<Scalar> VisualInertialSlam<Scalar>::factor() const {
  return stream().engine ? stream().engine->factor() : Factor<Scalar>();
}

template <typename Scalar>
SavedMap VisualInertialSlam<Scalar>::saved_map() const {
  if (stream().engine && !stream().engine->is_seeking()) return stream().engine->saved_map();
  return map_ ? *map_ : SavedMap();
}

template <typename Scalar>
detail::StreamState<Scalar>& VisualInertialSlam<Scalar>::stream() const {
  if (!stream_) stream_ = std::make_unique<StreamState>(calibration_, options_);
  return *stream_;
}

template <typename Scalar>
const detail::Engine<Scalar>& VisualInertialSlam<Scalar>::tracking_engine() const {
  if (stream().status != TrackingStatus::kTracking) throw UnconstrainedError("there is no pose: " + status_reason());
  return *stream().engine;
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::refuse_in_callback(const char* member) const {
  if (in_callback_) {
    throw InputError(std::string(member) + "() was called from the frame callback; call it once that has returned");
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::refuse_once_started(const char* member) const {
  if (stream().status != TrackingStatus::kInitializing) {
    throw InputError(std::string(member) + "() came too late: the system has already started; call reset() first");
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::start(const detail::EngineStart& from) {
  stream().engine = std::make_unique<detail::Engine<Scalar>>(calibration_, options_, from, map_.get());
  stream().start = from;
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process_covered_frames(bool is_last_chance) {
  StreamState& stream = this->stream();
  while (!stream.frames.empty() && !stream.imu.empty()) {
    const Nanoseconds time_ns = stream.frames.front().time_ns + stream.time_offset_ns;
    // At the last chance, the last sample stands in for those up to a corrected time.
    const Nanoseconds needed_ns = is_last_chance ? time_ns : stream.newest_needed_ns(stream.frames.front().time_ns);
    if (needed_ns > stream.imu.newest_time_ns()) return;
    const detail::FrameQueue::Entry& entry = stream.frames.pop();  // First, so that an exception costs one frame only.
    if (time_ns < stream.imu.first_time_ns()) {
      ++stream.counts.frames_without_imu;
    } else if (!stream.has_given_up) {
      stream.clocks_overlap = true;
      try {
        process(entry.frame, time_ns, detail::thread_cpu_ms() - entry.intake_ms);
      } catch (const detail::Breakdown& breakdown) {
        lose({breakdown.what(), std::nullopt, true, true}, time_ns);
      } catch (const detail::Overflow& overflow) {
        lose({detail::Breakdown(overflow).what(), std::nullopt, true, true}, time_ns);
      }
    }
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  StreamState& stream = this->stream();
  stream.recent.add(frame, time_ns, stream.imu);
  stream.imu.release_before(stream.oldest_needed_ns(time_ns));
  if (std::optional<std::string> fault = stream.sensor_check.check(frame, time_ns, stream.imu)) {
    stream.give_up(std::move(*fault));
    return;
  }
  if (stream.status == TrackingStatus::kLost && stream.imu.has_gap_at(time_ns)) {
    ++stream.counts.frames_without_imu;
    return;
  }
  if (stream.recovery) {
    if (stream.recovery->add(frame, stream.imu, *stream.engine)) stream.recovery.reset();
    return;
  }
  if (!stream.engine) {
    const std::optional<detail::FoundStart> found = stream.initializer->add(frame, time_ns, stream.imu);
    if (!found) return;
    start({found->initial, found->time_offset_ns, stream.start.given_accel_bias_m_s2});
    if (!found->frames.empty()) {
      stream.engine->catch_up(found->frames, found->loose_covariance,
                              stream.imu.covering(stream.engine->oldest_needed_ns(), time_ns));
    }
    if (stream.newest_needed_ns(frame.time_ns) > stream.imu.newest_time_ns()) return;
  }
  if (time_ns >= stream.engine->state().time_ns) track(frame, time_ns, start_ms);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::track(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  StreamState& stream = this->stream();
  const ImuState previous = stream.engine->state();
  const Span<ImuSample> imu =
      stream.imu.covering(stream.engine->oldest_needed_ns(), stream.newest_needed_ns(frame.time_ns));
  detail::FrameOutcome outcome;
  try {
    outcome = stream.engine->process(frame, imu);
  } catch (const std::bad_alloc&) {  // The frame may be half done. The text is short, so it needs no memory.
    stream.give_up("out of memory");
    throw;
  }
  if (stream.initializer && stream.engine->doubts_start() && stream.initializer->retract()) {
    stream.engine.reset();
    return;
  }
  stream.initializer.reset();
  if (outcome.loss) return lose(*outcome.loss, time_ns);
  FrameSummary& summary = outcome.summary;
  if (policy_ && stream.status != TrackingStatus::kTracking) stream.engine->set_policy(*policy_);
  if (stream.status == TrackingStatus::kLost) stream.losses.push_back(stream.loss + stream.diagnosis);
  stream.status = TrackingStatus::kTracking;
  summary.segment = static_cast<int>(stream.losses.size());
  stream.odometry.follow(stream.predict(previous, summary.state.time_ns, options_.gravity_m_s2), summary);
  summary.odometry = stream.odometry.from_world(summary.state);
  summary.frontend_ms = detail::thread_cpu_ms() - start_ms;
  if (!callback_) return;
  in_callback_ = true;
  try {
    callback_(summary);
  } catch (...) {
    in_callback_ = false;
    throw;
  }
  in_callback_ = false;
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::lose(const detail::TrackingLoss& loss, Nanoseconds time_ns) {
  StreamState& stream = this->stream();
  const bool had_pose = stream.status != TrackingStatus::kInitializing;
  stream.give_up("tracking was lost at " + detail::format_time(time_ns) + ": " + loss.cause);
  if (loss.is_contradiction || loss.trusted_ns)
    stream.diagnosis = detail::Diagnosis(stream.recent, calibration_, options_).likeliest_cause();
  if (loss.is_final || !had_pose || !options_.recover) return;
  if (stream.engine->is_seeking()) {  // Its frame was its own, and so is the next one's.
    stream.engine.reset();
    stream.initializer.emplace(calibration_, options_);
  } else {
    stream.recovery.emplace(*stream.engine, options_, loss);
  }
  stream.has_given_up = false;
}

}  // namespace rise
