#pragma once

/// @file
/// RISE-SLAM as a streaming class: IMU samples and tracked pixels go in, poses and a map come out.
///
///     rise::VisualInertialSlam<> slam(calibration);
///     slam.on_frame([](const rise::FrameSummary& frame) { use(frame.state); });
///     slam.add_imu(sample);   // as they come,
///     slam.add_frame(frame);  // in roughly the order of their stamps
///     slam.finish();
///
/// Threads: call an object from one thread at a time. It runs its backend on a thread of its own, and calls you back
/// only from within add_imu() and add_frame().

#include <Eigen/Core>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/factor.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/initial_state.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/saved_map.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/stream_state.hpp"
#include "rise/vi/thread_clock.hpp"
#include "rise/vi/types.hpp"

namespace rise {

/// Monocular visual-inertial SLAM on feature tracks. `Scalar` is that of the factor; states are always double.
template <typename Scalar = float>
class VisualInertialSlam {
 public:
  /// @throws InputError if the calibration or an option is not valid.
  explicit VisualInertialSlam(const Calibration& calibration, const SlamOptions& options = {});
  VisualInertialSlam(const VisualInertialSlam&) = delete;
  VisualInertialSlam& operator=(const VisualInertialSlam&) = delete;
  /// What was moved from can only be assigned to, reset or destroyed.
  VisualInertialSlam(VisualInertialSlam&& other) noexcept;
  /// What was moved from can only be assigned to, reset or destroyed.
  VisualInertialSlam& operator=(VisualInertialSlam&& other) noexcept;
  ~VisualInertialSlam();

  /// Starts from `initial` and not by itself. Frames before its time, which is on the IMU's clock, get no pose.
  /// @throws InputError if the state or its covariance is not valid, or if the system has already started.
  void start_from(const InitialState& initial);

  /// Starts inside `map`. Poses are in a frame of the run's own until it passes through a mapped place, and from then
  /// on in the map's: see FrameSummary::in_loaded_map.
  /// @throws InputError if the map is not valid, if loops are off, or if the system has already started.
  void load_map(SavedMap map);

  /// Sets what is called for each frame that gets a pose. It may call the const members, and no others.
  void on_frame(std::function<void(const FrameSummary&)> callback);

  /// Takes a sample, and processes the frames that waited for it. Repeated and swapped samples are put right.
  /// @throws InputError if the sample is not finite or is beyond InputLimits; nothing has then changed.
  /// An exception from the backend or the callback passes through, and the next call goes on with the next frame.
  /// Only std::bad_alloc in the middle of a frame loses tracking.
  void add_imu(const ImuSample& sample);

  /// Takes a frame, and processes it as soon as there is an IMU sample at or after its time.
  /// @throws InputError if it is not finite, goes back in time, is beyond InputLimits, or has many pixels outside the
  /// calibrated image; nothing has then changed. Other exceptions are as for add_imu().
  void add_frame(const Frame& frame);

  /// Waits for the backend and folds in all that is pending, so that keyframes() and landmarks() are final. Frames
  /// that still wait for IMU samples are dropped and counted. More data may follow.
  void finish();

  /// Forgets everything but the calibration, the options, the callback and a loaded map.
  void reset();

  /// Whether there is a pose.
  TrackingStatus status() const;
  /// Why there is no pose, and what to do about it. Empty while tracking.
  std::string status_reason() const;
  /// What came in, and what was put right.
  InputCounts input_counts() const;

  /// The estimate at the last frame.
  /// @throws UnconstrainedError with status_reason() unless tracking, as do the next four.
  ImuState state() const;
  /// Of the error of state(), laid out as StateIndex. Once loops have closed, this costs a solve through the map.
  StateCovariance covariance() const;
  /// The position and rotation part of covariance().
  PoseCovariance pose_covariance() const;
  /// state() carried forward to the newest IMU sample.
  ImuState latest_state() const;
  /// The pose of latest_state() in a frame that moves with each loop correction. It drifts, but a loop is no jump.
  StampedPose odometry_pose() const;

  /// With the parts that are estimated online at their current values.
  Calibration calibration() const;
  /// The kept poses as now estimated. Empty before the start; like the next three, still readable when lost.
  std::vector<StampedPose> keyframes() const;
  /// The map as now estimated.
  std::vector<Landmark> landmarks() const;
  /// The square-root information factor. It shares the map's rows, so it is cheap.
  Factor<Scalar> factor() const;
  /// The map for a later run's load_map(); call finish() first to have it at its best. A loaded map in which the run
  /// has not found itself is returned as it was.
  SavedMap saved_map() const;

 private:
  using StreamState = detail::StreamState<Scalar>;

  const detail::Engine<Scalar>& tracking_engine() const;
  void refuse_in_callback(const char* member) const;
  void refuse_once_started(const char* member) const;
  void start(const InitialState& initial);
  void process_covered_frames();
  void process(const Frame& frame, Nanoseconds time_ns, double start_ms);
  void track(const Frame& frame, Nanoseconds time_ns, double start_ms);

  Calibration calibration_;
  SlamOptions options_;
  std::function<void(const FrameSummary&)> callback_;
  bool in_callback_ = false;
  std::unique_ptr<const SavedMap> map_;
  std::unique_ptr<StreamState> stream_;
};

template <typename Scalar>
VisualInertialSlam<Scalar>::VisualInertialSlam(const Calibration& calibration, const SlamOptions& options)
    : calibration_(calibration), options_(options) {
  calibration.validate();
  options.validate();
  detail::validate_time(calibration.time_offset_ns, "the camera-IMU time offset");
  // The rotation may have been rounded in a file.
  calibration_.T_imu_camera.linear() =
      Eigen::Quaterniond(calibration.T_imu_camera.linear()).normalized().toRotationMatrix();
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
  start(normalized);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::load_map(SavedMap map) {
  refuse_once_started("load_map");
  if (!options_.loops)
    throw InputError("a run finds itself in a map by closing a loop, but loops are off; turn them on");
  map.validate();
  auto loaded = std::make_unique<const SavedMap>(std::move(map));
  if (stream_->engine)
    stream_->engine = std::make_unique<detail::Engine<Scalar>>(calibration_, options_, stream_->start, loaded.get());
  map_ = std::move(loaded);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::on_frame(std::function<void(const FrameSummary&)> callback) {
  refuse_in_callback("on_frame");
  callback_ = std::move(callback);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_imu(const ImuSample& sample) {
  refuse_in_callback("add_imu");
  stream_->imu.push(sample, stream_->counts);
  if (stream_->status == TrackingStatus::kLost) stream_->imu.release_before(sample.time_ns);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_frame(const Frame& frame) {
  refuse_in_callback("add_frame");
  detail::validate_time(frame.time_ns, "the time of a frame");
  const bool is_far_ahead_of_imu =
      stream_->imu.empty() ||
      frame.time_ns + stream_->time_offset_ns > stream_->imu.newest_time_ns() + to_nanoseconds(InputLimits::kJumpS);
  stream_->frames.push(frame, is_far_ahead_of_imu, stream_->counts);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::finish() {
  refuse_in_callback("finish");
  process_covered_frames();  // Those that an exception left behind.
  for (; !stream_->frames.empty(); stream_->frames.pop()) ++stream_->counts.frames_without_imu;
  if (stream_->status == TrackingStatus::kTracking) stream_->engine->finish();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::reset() {
  refuse_in_callback("reset");
  stream_ = std::make_unique<StreamState>(calibration_, options_);
}

template <typename Scalar>
TrackingStatus VisualInertialSlam<Scalar>::status() const {
  return stream_->status;
}

template <typename Scalar>
std::string VisualInertialSlam<Scalar>::status_reason() const {
  if (stream_->status == TrackingStatus::kTracking) return {};
  return (stream_->status == TrackingStatus::kLost ? stream_->loss : stream_->why_not_started()) +
         stream_->sensor_check.suspicion();
}

template <typename Scalar>
InputCounts VisualInertialSlam<Scalar>::input_counts() const {
  return stream_->counts;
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
PoseCovariance VisualInertialSlam<Scalar>::pose_covariance() const {
  return tracking_engine().pose_covariance();
}

template <typename Scalar>
ImuState VisualInertialSlam<Scalar>::latest_state() const {
  const ImuState at_frame = state();
  const Nanoseconds now_ns = stream_->imu.newest_time_ns();
  return detail::propagate(at_frame, now_ns, stream_->imu.covering(at_frame.time_ns, now_ns), options_.gravity_m_s2);
}

template <typename Scalar>
StampedPose VisualInertialSlam<Scalar>::odometry_pose() const {
  return stream_->odometry.from_world(latest_state());
}

template <typename Scalar>
Calibration VisualInertialSlam<Scalar>::calibration() const {
  return stream_->engine ? stream_->engine->calibration() : calibration_;
}

template <typename Scalar>
std::vector<StampedPose> VisualInertialSlam<Scalar>::keyframes() const {
  return stream_->engine ? stream_->engine->keyframes() : std::vector<StampedPose>();
}

template <typename Scalar>
std::vector<Landmark> VisualInertialSlam<Scalar>::landmarks() const {
  return stream_->engine ? stream_->engine->landmarks() : std::vector<Landmark>();
}

template <typename Scalar>
Factor<Scalar> VisualInertialSlam<Scalar>::factor() const {
  return stream_->engine ? stream_->engine->factor() : Factor<Scalar>();
}

template <typename Scalar>
SavedMap VisualInertialSlam<Scalar>::saved_map() const {
  if (stream_->engine && !stream_->engine->is_seeking()) return stream_->engine->saved_map();
  return map_ ? *map_ : SavedMap();
}

template <typename Scalar>
const detail::Engine<Scalar>& VisualInertialSlam<Scalar>::tracking_engine() const {
  if (stream_->status != TrackingStatus::kTracking) throw UnconstrainedError("there is no pose: " + status_reason());
  return *stream_->engine;
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::refuse_in_callback(const char* member) const {
  if (in_callback_) {
    throw InputError(std::string(member) + "() was called from the frame callback; call it once that has returned");
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::refuse_once_started(const char* member) const {
  if (stream_->status != TrackingStatus::kInitializing) {
    throw InputError(std::string(member) + "() came too late: the system has already started; call reset() first");
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::start(const InitialState& initial) {
  stream_->engine = std::make_unique<detail::Engine<Scalar>>(calibration_, options_, initial, map_.get());
  stream_->start = initial;
  stream_->monitor = detail::TrackingMonitor(initial.state.time_ns);
  stream_->initializer.reset();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process_covered_frames() {
  StreamState& stream = *stream_;
  while (!stream.frames.empty() && !stream.imu.empty()) {
    const Nanoseconds time_ns = stream.frames.front().time_ns + stream.time_offset_ns;
    if (time_ns > stream.imu.newest_time_ns()) return;
    const detail::FrameQueue::Entry& entry = stream.frames.pop();  // First, so that an exception costs one frame only.
    if (time_ns < stream.imu.first_time_ns()) {
      ++stream.counts.frames_without_imu;
    } else if (stream.status != TrackingStatus::kLost) {
      stream.clocks_overlap = true;
      process(entry.frame, time_ns, detail::thread_cpu_ms() - entry.intake_ms);
    }
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  StreamState& stream = *stream_;
  stream.imu.release_before(stream.oldest_needed_ns(time_ns));
  if (std::optional<std::string> fault = stream.sensor_check.check(frame, time_ns, stream.imu)) {
    stream.loss = std::move(*fault);
    stream.status = TrackingStatus::kLost;
    return;
  }
  if (!stream.engine) {
    const std::optional<InitialState> initial = stream.initializer->add(frame, time_ns, stream.imu);
    if (!initial) return;
    start(*initial);
  }
  if (time_ns >= stream.engine->state().time_ns) track(frame, time_ns, start_ms);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::track(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  StreamState& stream = *stream_;
  const ImuState previous = stream.engine->state();
  const Span<ImuSample> imu = stream.imu.covering(previous.time_ns, time_ns);
  if (stream.lose_if(stream.monitor.check_input(time_ns, imu), time_ns)) return;
  FrameSummary summary;
  try {
    summary = stream.engine->process(frame, imu);
  } catch (const std::bad_alloc&) {  // The frame may be half done. The text is short, so it needs no memory.
    stream.status = TrackingStatus::kLost;
    stream.loss = "out of memory";
    throw;
  }
  if (stream.lose_if(stream.monitor.check_result(summary), time_ns)) return;
  stream.status = TrackingStatus::kTracking;
  if (detail::OdometryFrame::map_took_part(summary)) {
    stream.odometry.follow(detail::propagate(previous, summary.state.time_ns, imu, options_.gravity_m_s2), summary);
  }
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

}  // namespace rise
