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
#include <Eigen/SparseCore>
#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/engine.hpp"
#include "rise/vi/frame_queue.hpp"
#include "rise/vi/imu_queue.hpp"
#include "rise/vi/initial_state.hpp"
#include "rise/vi/initializer.hpp"
#include "rise/vi/odometry_frame.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/sensor_check.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/thread_clock.hpp"
#include "rise/vi/tracking_monitor.hpp"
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

  /// Starts from `start` and not by itself. Frames before its time, which is on the IMU's clock, get no pose.
  /// @throws InputError if the state or its covariance is not valid, or if the system has already started.
  void start_from(const InitialState& start);

  /// Sets what is called for each frame that gets a pose. It may call the const members, and no others.
  void on_frame(std::function<void(const FrameSummary&)> callback);

  /// Takes a sample, and processes the frames that waited for it. Repeated and swapped samples are put right.
  /// @throws InputError if the sample is not finite or is beyond InputLimits; nothing has then changed.
  /// An exception from the backend or the callback passes through, and the next call goes on with the next frame.
  void add_imu(const ImuSample& sample);

  /// Takes a frame, and processes it as soon as there is an IMU sample at or after its time.
  /// @throws InputError if it is not finite, goes back in time, is beyond InputLimits, or has many pixels outside the
  /// calibrated image; nothing has then changed. Other exceptions are as for add_imu().
  void add_frame(const Frame& frame);

  /// Waits for the backend and folds in all that is pending, so that keyframes() and landmarks() are final. Frames
  /// that still wait for IMU samples are dropped and counted. More data may follow.
  void finish();

  /// Forgets everything but the calibration, the options and the callback.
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
  /// The kept poses as now estimated. Empty before the start; like the next two, still readable when lost.
  std::vector<StampedPose> keyframes() const;
  /// The map as now estimated.
  std::vector<Landmark> landmarks() const;
  /// The square-root information factor, for looking at its sparsity.
  Eigen::SparseMatrix<Scalar> factor_matrix() const;

 private:
  struct Run;  // All that reset() forgets.

  const detail::Engine<Scalar>& tracking_engine() const;
  void refuse_in_callback(const char* member) const;
  void process_covered_frames();
  void process(const Frame& frame, Nanoseconds time_ns, double start_ms);
  void track(const Frame& frame, Nanoseconds time_ns, double start_ms);

  Calibration calibration_;
  SlamOptions options_;
  std::function<void(const FrameSummary&)> callback_;
  bool in_callback_ = false;
  std::unique_ptr<Run> run_;
};

template <typename Scalar>
struct VisualInertialSlam<Scalar>::Run {
  Run(const Calibration& calibration, const SlamOptions& options)
      : frames(calibration.camera),
        time_offset_ns(calibration.time_offset_ns),
        sensor_check(calibration, options),
        initializer(std::in_place, calibration, options) {}

  void start(const Calibration& calibration, const SlamOptions& options, const InitialState& initial) {
    engine = std::make_unique<detail::Engine<Scalar>>(calibration, options, initial);
    monitor = detail::TrackingMonitor(initial.state.time_ns);
    initializer.reset();
  }

  /// @return Whether there is a cause.
  bool lose_if(const std::optional<std::string>& cause, Nanoseconds time_ns) {
    if (!cause) return false;
    loss = "tracking was lost at " + detail::format_time(time_ns) + ": " + *cause;
    status = TrackingStatus::kLost;
    return true;
  }

  /// No frame to come needs a sample from before this.
  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    if (status == TrackingStatus::kLost) return frame_ns;
    return std::min(sensor_check.oldest_needed_ns(frame_ns),
                    engine ? engine->state().time_ns : initializer->oldest_needed_ns(frame_ns));
  }

  std::string why_not_started() const {
    if (counts.frames == 0) return "no frame has come";
    if (imu.empty()) return "no IMU sample has come";
    if (!clocks_overlap) {
      return "the camera and IMU clocks do not overlap: the frames run from " +
             detail::format_time(frames.first_time_ns() + time_offset_ns) + " to " +
             detail::format_time(frames.newest_time_ns() + time_offset_ns) + " and the IMU samples from " +
             detail::format_time(imu.first_time_ns()) + " to " + detail::format_time(imu.newest_time_ns()) +
             "; stamp both with one clock and unit, or set the time offset";
    }
    if (initializer) return initializer->reason();
    return "no frame has come at or after the initial state's time, " + detail::format_time(engine->state().time_ns);
  }

  InputCounts counts;
  detail::ImuQueue imu;
  detail::FrameQueue frames;
  Nanoseconds time_offset_ns;
  bool clocks_overlap = false;
  TrackingStatus status = TrackingStatus::kInitializing;
  std::string loss;
  detail::SensorCheck sensor_check;
  std::optional<detail::Initializer> initializer;  // There is either this or the engine.
  std::unique_ptr<detail::Engine<Scalar>> engine;
  detail::TrackingMonitor monitor;
  detail::OdometryFrame odometry;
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
  run_ = std::make_unique<Run>(calibration_, options_);
}

template <typename Scalar>
VisualInertialSlam<Scalar>::VisualInertialSlam(VisualInertialSlam&& other) noexcept = default;

template <typename Scalar>
VisualInertialSlam<Scalar>& VisualInertialSlam<Scalar>::operator=(VisualInertialSlam&& other) noexcept = default;

template <typename Scalar>
VisualInertialSlam<Scalar>::~VisualInertialSlam() = default;

template <typename Scalar>
void VisualInertialSlam<Scalar>::start_from(const InitialState& start) {
  refuse_in_callback("start_from");
  if (run_->status != TrackingStatus::kInitializing) {
    throw InputError("cannot start: the system has already started; call reset() first");
  }
  detail::validate(start);
  InitialState normalized = start;
  normalized.state.q_world_imu.normalize();
  run_->start(calibration_, options_, normalized);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::on_frame(std::function<void(const FrameSummary&)> callback) {
  refuse_in_callback("on_frame");
  callback_ = std::move(callback);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_imu(const ImuSample& sample) {
  refuse_in_callback("add_imu");
  run_->imu.push(sample, run_->counts);
  if (run_->status == TrackingStatus::kLost) run_->imu.release_before(sample.time_ns);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::add_frame(const Frame& frame) {
  refuse_in_callback("add_frame");
  run_->frames.push(frame, run_->counts);
  process_covered_frames();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::finish() {
  refuse_in_callback("finish");
  process_covered_frames();  // Those that an exception left behind.
  for (; !run_->frames.empty(); run_->frames.pop()) ++run_->counts.frames_without_imu;
  if (run_->status == TrackingStatus::kTracking) run_->engine->finish();
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::reset() {
  refuse_in_callback("reset");
  run_ = std::make_unique<Run>(calibration_, options_);
}

template <typename Scalar>
TrackingStatus VisualInertialSlam<Scalar>::status() const {
  return run_->status;
}

template <typename Scalar>
std::string VisualInertialSlam<Scalar>::status_reason() const {
  if (run_->status == TrackingStatus::kTracking) return {};
  return (run_->status == TrackingStatus::kLost ? run_->loss : run_->why_not_started()) +
         run_->sensor_check.suspicion();
}

template <typename Scalar>
InputCounts VisualInertialSlam<Scalar>::input_counts() const {
  return run_->counts;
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
  return covariance().template topLeftCorner<6, 6>();
}

template <typename Scalar>
ImuState VisualInertialSlam<Scalar>::latest_state() const {
  const ImuState at_frame = state();
  const Nanoseconds now_ns = run_->imu.newest_time_ns();
  return detail::propagate(at_frame, now_ns, run_->imu.covering(at_frame.time_ns, now_ns), options_.gravity_m_s2);
}

template <typename Scalar>
StampedPose VisualInertialSlam<Scalar>::odometry_pose() const {
  return run_->odometry.from_world(latest_state());
}

template <typename Scalar>
Calibration VisualInertialSlam<Scalar>::calibration() const {
  return run_->engine ? run_->engine->calibration() : calibration_;
}

template <typename Scalar>
std::vector<StampedPose> VisualInertialSlam<Scalar>::keyframes() const {
  return run_->engine ? run_->engine->keyframes() : std::vector<StampedPose>();
}

template <typename Scalar>
std::vector<Landmark> VisualInertialSlam<Scalar>::landmarks() const {
  return run_->engine ? run_->engine->landmarks() : std::vector<Landmark>();
}

template <typename Scalar>
Eigen::SparseMatrix<Scalar> VisualInertialSlam<Scalar>::factor_matrix() const {
  return run_->engine ? run_->engine->factor_matrix() : Eigen::SparseMatrix<Scalar>();
}

template <typename Scalar>
const detail::Engine<Scalar>& VisualInertialSlam<Scalar>::tracking_engine() const {
  if (run_->status != TrackingStatus::kTracking) throw UnconstrainedError("there is no pose: " + status_reason());
  return *run_->engine;
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::refuse_in_callback(const char* member) const {
  if (in_callback_) {
    throw InputError(std::string(member) + "() was called from the frame callback; call it once that has returned");
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process_covered_frames() {
  Run& run = *run_;
  while (!run.frames.empty() && !run.imu.empty()) {
    const Nanoseconds time_ns = run.frames.front().time_ns + run.time_offset_ns;
    if (time_ns > run.imu.newest_time_ns()) return;
    const detail::FrameQueue::Entry& entry = run.frames.pop();  // First, so that an exception costs one frame only.
    if (time_ns < run.imu.first_time_ns()) {
      ++run.counts.frames_without_imu;
    } else if (run.status != TrackingStatus::kLost) {
      run.clocks_overlap = true;
      process(entry.frame, time_ns, detail::thread_cpu_ms() - entry.intake_ms);
    }
  }
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::process(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  Run& run = *run_;
  run.imu.release_before(run.oldest_needed_ns(time_ns));
  if (std::optional<std::string> fault = run.sensor_check.check(frame, time_ns, run.imu)) {
    run.loss = std::move(*fault);
    run.status = TrackingStatus::kLost;
    return;
  }
  if (!run.engine) {
    const std::optional<InitialState> start = run.initializer->add(frame, time_ns, run.imu);
    if (!start) return;
    run.start(calibration_, options_, *start);
  }
  if (time_ns >= run.engine->state().time_ns) track(frame, time_ns, start_ms);
}

template <typename Scalar>
void VisualInertialSlam<Scalar>::track(const Frame& frame, Nanoseconds time_ns, double start_ms) {
  Run& run = *run_;
  const ImuState previous = run.engine->state();
  const Span<ImuSample> imu = run.imu.covering(previous.time_ns, time_ns);
  if (run.lose_if(run.monitor.check_input(time_ns, imu), time_ns)) return;
  FrameSummary summary = run.engine->process(frame, imu);
  if (run.lose_if(run.monitor.check_result(summary), time_ns)) return;
  run.status = TrackingStatus::kTracking;
  if (options_.estimate_time_offset) run.time_offset_ns = run.engine->calibration().time_offset_ns;
  if (detail::OdometryFrame::map_took_part(summary)) {
    run.odometry.follow(detail::propagate(previous, summary.state.time_ns, imu, options_.gravity_m_s2), summary);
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
