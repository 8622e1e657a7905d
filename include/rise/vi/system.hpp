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
///
/// To compile the system once, and not in every file that includes it, define RISE_SEPARATE_COMPILATION for the whole
/// program and give one of its files these lines:
///
///     #include <rise/vi/system_definitions.hpp>
///     template class rise::VisualInertialSlam<float>;

#include <Eigen/Core>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/factor.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/initial_state.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/saved_map.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/types.hpp"

namespace rise {

template <typename Scalar>
class UpdatePolicy;

namespace detail {

template <typename Scalar>
class Engine;
template <typename Scalar>
struct StreamState;
struct EngineStart;
struct TrackingLoss;

}  // namespace detail

/// Visual-inertial SLAM on the feature tracks of one or more cameras. `Scalar` is that of the factor; states are always
/// double.
template <typename Scalar = float>
class VisualInertialSlam {
 public:
  /// @throws InputError if the calibration or an option is not valid.
  explicit VisualInertialSlam(const Calibration& calibration, const SlamOptions& options = {});
  VisualInertialSlam(const VisualInertialSlam&) = delete;
  VisualInertialSlam& operator=(const VisualInertialSlam&) = delete;
  /// What was moved from is like a new system with the same calibration and options.
  VisualInertialSlam(VisualInertialSlam&& other) noexcept;
  /// What was moved from is like a new system with the same calibration and options.
  VisualInertialSlam& operator=(VisualInertialSlam&& other) noexcept;
  ~VisualInertialSlam();

  /// Starts from `initial` and not by itself. Frames before its time, which is on the IMU's clock, get no pose.
  /// @throws InputError if the state or its covariance is not valid, or if the system has already started.
  void start_from(const InitialState& initial);

  /// Starts inside `map`. Poses are in a frame of the run's own until it passes through a mapped place, and from then
  /// on in the map's: see FrameSummary::in_loaded_map.
  /// @throws InputError if the map is not valid, if loops are off, or if the system has already started.
  void load_map(SavedMap map);

  /// Replaces RISE in all updates after the first pose, as TwoModeScheme::set_policy() does. It needs
  /// <rise/estimators/update_policy.hpp>.
  void set_policy(const UpdatePolicy<Scalar>& policy);

  /// Sets what is called for each frame that gets a pose. It may call the const members, and no others.
  void on_frame(std::function<void(const FrameSummary&)> callback);

  /// Takes a sample, and processes the frames that waited for it. Repeated and swapped samples are put right.
  /// @throws InputError if the sample is not finite or is beyond InputLimits; nothing has then changed.
  /// An exception from the backend or the callback passes through, and the next call goes on with the next frame.
  /// Only std::bad_alloc in the middle of a frame loses tracking.
  void add_imu(const ImuSample& sample);

  /// Takes a frame, and processes it as soon as there is an IMU sample at or after its time. If its stamp has
  /// turned out to be early, that is the corrected time.
  /// @throws InputError if it is not finite, goes back in time, is beyond InputLimits, or has many pixels outside the
  /// calibrated image; nothing has then changed. Other exceptions are as for add_imu().
  void add_frame(const Frame& frame);

  /// Waits for the backend and folds in all that is pending, so that keyframes() and landmarks() are final. Frames
  /// that still wait for IMU samples are dropped and counted. More data may follow.
  void finish();

  /// Forgets everything but the calibration, the options, the callback, the policy and a loaded map.
  void reset();

  /// Whether there is a pose.
  TrackingStatus status() const;
  /// Why there is no pose, and what to do about it. Empty while tracking.
  std::string status_reason() const;
  /// Whether it is lost but looking for a new start, in the same world frame. Otherwise a loss lasts until reset().
  bool is_recovering() const;
  /// The status_reason() of each loss that it has recovered from.
  std::vector<std::string> losses() const;
  /// What came in, and what was put right.
  InputCounts input_counts() const;

  /// The estimate at the last frame.
  /// @throws UnconstrainedError with status_reason() unless tracking, as do the next five.
  ImuState state() const;
  /// Of the error of state(), laid out as StateIndex. Once loops have closed, this costs a solve through the map.
  StateCovariance covariance() const;
  /// An estimate of covariance() that is ready at every frame. Its sigmas are within about a tenth of the exact ones.
  StateCovariance live_covariance() const;
  /// The position and rotation part of covariance().
  PoseCovariance pose_covariance() const;
  /// state() carried forward to the newest IMU sample.
  ImuState latest_state() const;
  /// The pose of latest_state() in a frame that moves with each loop correction. It drifts, but a loop is no jump.
  StampedPose odometry_pose() const;

  /// As now estimated, with the time offset of the last frame and the IMU's noise in use.
  Calibration calibration() const;
  /// Where that differs from the given calibration by more than chance explains.
  std::vector<Finding> findings() const;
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

  StreamState& stream() const;
  const detail::Engine<Scalar>& tracking_engine() const;
  void refuse_in_callback(const char* member) const;
  void refuse_once_started(const char* member) const;
  void start(const detail::EngineStart& from);
  void process_covered_frames(bool is_last_chance = false);
  void process(const Frame& frame, Nanoseconds time_ns, double start_ms);
  void track(const Frame& frame, Nanoseconds time_ns, double start_ms);
  void lose(const detail::TrackingLoss& loss, Nanoseconds time_ns);

  Calibration calibration_;
  SlamOptions options_;
  std::function<void(const FrameSummary&)> callback_;
  bool in_callback_ = false;
  std::unique_ptr<const SavedMap> map_;
  std::shared_ptr<const UpdatePolicy<Scalar>> policy_;
  mutable std::unique_ptr<StreamState> stream_;  ///< Null after a move.
};

}  // namespace rise

#ifndef RISE_SEPARATE_COMPILATION
#include "rise/vi/system_definitions.hpp"
#endif
