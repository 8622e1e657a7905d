#pragma once

// A stand-in for the estimator, so that what surrounds it can be tested alone: it integrates the IMU, checks that its
// input is clean, and does what a test's script says.

#include <functional>
#include <stdexcept>
#include <utility>
#include <vector>

#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/sim.hpp"
#include "rise/vi/system_definitions.hpp"
#include "support/short_flight.hpp"

namespace rise::test {

struct Scripted {};

struct Script {
  /// Sees what the engine was given, and may change the summary, or throw.
  using Step = std::function<void(const Frame&, Span<ImuSample>, FrameSummary&)>;

  explicit Script(Step step_to_take) { step = std::move(step_to_take); }
  Script(const Script&) = delete;
  Script& operator=(const Script&) = delete;
  ~Script() { step = nullptr; }

  static inline Step step;
};

}  // namespace rise::test

template <>
class rise::detail::Engine<rise::test::Scripted> {
 public:
  Engine(const Calibration& calibration, const SlamOptions& /*options*/, const EngineStart& start,
         const SavedMap* /*map*/)
      : calibration_(calibration), start_(start.initial), state_(start_.state), health_(state_.time_ns) {}

  void catch_up(Span<Frame> frames, const StateCovariance& /*loose_covariance*/, Span<ImuSample> imu) {
    state_ = propagate(state_, state_time_ns(frames.back().time_ns), imu, 9.81);
    health_ = TrackingMonitor(state_.time_ns);
  }
  static void set_policy(const UpdatePolicy<test::Scripted>& /*policy*/) {}
  static bool is_seeking() { return false; }
  static bool doubts_start() { return false; }
  Nanoseconds state_time_ns(Nanoseconds stamp_ns) const { return stamp_ns + calibration_.time_offset_ns; }
  Nanoseconds oldest_needed_ns() const { return state_.time_ns; }
  static ImuIntrinsics imu_intrinsics() { return {}; }

  FrameOutcome process(const Frame& frame, Span<ImuSample> imu) {
    const Nanoseconds time_ns = frame.time_ns + calibration_.time_offset_ns;
    if (time_ns < state_.time_ns || imu.back().time_ns < time_ns) throw std::logic_error("the frame is not covered");
    FrameSummary summary;
    if (auto loss = health_.check_input(time_ns, imu)) return {summary, loss};
    summary.state = propagate(state_, time_ns, imu, 9.81);
    summary.local_sightings = static_cast<int>(frame.observations.size());
    if (test::Script::step) test::Script::step(frame, imu, summary);
    state_ = summary.state;
    return {summary, health_.check_result(summary, {{calibration_.imu_noise, {}}})};
  }

  const ImuState& state() const { return state_; }
  StateCovariance covariance() const { return start_.covariance; }
  PoseCovariance pose_covariance() const { return start_.covariance.topLeftCorner<6, 6>(); }
  Calibration calibration() const { return calibration_; }
  std::vector<StampedPose> keyframes() const { return {start_.state}; }
  void finish() {}
  static void log_imu(Span<ImuSample> /*imu*/) {}

  DeadReckoning suspend(const TrackingLoss& loss) const {
    return {state_, state_, start_.covariance, calibration_, 9.81, !loss.is_contradiction};
  }
  void resume(const Gap& /*gap*/, const InitialState& start, Nanoseconds /*stamp_ns*/, Span<ImuSample> /*imu*/) {
    state_ = start.state;
    health_ = TrackingMonitor(state_.time_ns);
  }

 private:
  Calibration calibration_;
  InitialState start_;
  ImuState state_;
  TrackingMonitor health_;
};

namespace rise::test {

/// The system around the stand-in, with the states that it reported.
struct ScriptedRun {
  explicit ScriptedRun(const sim::Recording& recording, bool from_truth = true, const SlamOptions& options = {})
      : slam(recording.calibration, options) {
    if (from_truth) slam.start_from(known_start(recording.truth.front()));
    states.reserve(recording.frames.size());
    slam.on_frame([this](const FrameSummary& summary) { states.push_back(summary.state); });
  }

  VisualInertialSlam<Scripted> slam;
  std::vector<ImuState> states;
};

}  // namespace rise::test
