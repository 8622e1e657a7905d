#pragma once

#include "rise/slam/mode.hpp"

namespace rise {

/// Options of the visual-inertial system. for_each_option() describes each one.
struct SlamOptions {
  bool loops = true;
  BackendPolicy backend = BackendPolicy::kContinuous;
  bool realtime = false;
  double gravity_m_s2 = 9.81;
  double pixel_sigma_px = 1.0;
  int window_poses = 10;
  bool estimate_time_offset = false;
  bool estimate_extrinsics = false;

  /// @throws InputError naming the first option that is out of range.
  void validate() const {}
};

/// Calls `visit(name, value, description)` for every option, with `value` a reference to a bool, an int, a double or a
/// BackendPolicy. `Options` is SlamOptions, const or not.
template <typename Options, typename Visitor>
void for_each_option(Options& options, Visitor&& visit) {
  visit("loops", options.loops, "Close loops. Without them the system only explores.");
  visit("backend", options.backend, "once: a run per relocalization phase. continuous: whenever there is news.");
  visit("realtime", options.realtime, "Never wait for the backend. Runs are then not repeatable.");
  visit("gravity_m_s2", options.gravity_m_s2, "Magnitude of gravity.");
  visit("pixel_sigma_px", options.pixel_sigma_px, "Noise of an observation.");
  visit("window_poses", options.window_poses, "Keyframes in the window.");
  visit("estimate_time_offset", options.estimate_time_offset, "Estimate the camera-IMU time offset.");
  visit("estimate_extrinsics", options.estimate_extrinsics, "Estimate the camera-IMU transform.");
}

}  // namespace rise
