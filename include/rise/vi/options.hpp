#pragma once

#include <string>
#include <type_traits>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/slam/mode.hpp"

namespace rise {

/// Options of the visual-inertial system. for_each_option() describes each one.
struct SlamOptions {
  bool loops = true;
  BackendPolicy backend = BackendPolicy::kContinuous;
  bool realtime = false;
  double backend_gflops = 25;
  double backend_duty = 0.02;
  double backend_interval_s = 1;
  double relinearize_above_m = 1;
  int relinearize_above_nonzeros = 3'000'000;

  double gravity_m_s2 = 9.81;
  double pixel_sigma_px = 1;
  double imu_noise_scale = 1;
  bool adapt_noise = true;
  bool zero_velocity_updates = true;

  int window_poses = 10;
  double keyframe_interval_s = 0.2;
  double mapped_keyframe_interval_s = 1;
  int max_track_length = 20;
  int max_tracks_per_step = 100;
  int max_new_landmarks = 40;
  int max_landmarks = 40;
  int max_landmarks_in_relocalization = 30;
  int max_map_sightings = 100;
  int max_map_sightings_between_keyframes = 20;
  double max_depth_uncertainty = 0.1;

  double loop_min_age_s = 0;
  int loop_min_sightings = 12;
  double max_drift_share = 0.03;
  bool map_is_known = false;

  bool estimate_time_offset = false;
  bool estimate_extrinsics = false;
  double time_offset_sigma_s = 0.02;
  double extrinsic_position_sigma_m = 0.03;
  double extrinsic_rotation_sigma_rad = 0.02;
  bool self_calibration = true;
  bool split_at_loops = false;
  double negligible_information = 0.003;
  bool recover = true;

  /// @throws InputError naming the first option that is out of range.
  void validate() const;
};

namespace detail {

inline constexpr int kMostWindowPoses = 64;

/// Calls `visit(name, value, lowest, highest, description)` for every option. The range is for numbers only.
template <typename Options, typename Visitor>
void for_each_option_with_range(Options& o, Visitor&& visit) {
  visit("loops", o.loops, 0, 1, "Close loops. Without them the system only explores.");
  visit("recover", o.recover, 0, 1, "After a loss, start again in the same world frame.");
  visit("backend", o.backend, 0, 1, "once: a run per relocalization phase. continuous: whenever there is news.");
  visit("realtime", o.realtime, 0, 1, "Never wait for the backend. Runs are then not repeatable.");
  visit("backend_gflops", o.backend_gflops, 1e-3, 1e6,
        "The speed assumed of the backend. It sets the budget, and the feedback delay of a repeatable run.");
  visit("backend_duty", o.backend_duty, 1e-3, 1, "The share of sensor time that the continuous backend may work.");
  visit("backend_interval_s", o.backend_interval_s, 0, 1e6, "The least time between runs of the continuous backend.");
  visit(
      "negligible_information", o.negligible_information, 0, 1e6,
      "The backend condenses dropped rows whose predicted variance is under this share of their noise. 0: takes all.");
  visit("relinearize_above_m", o.relinearize_above_m, 0, 1e9,
        "A loop closure that moves the pose by more than this makes the backend relinearize.");
  visit("relinearize_above_nonzeros", o.relinearize_above_nonzeros, 0, 2e9,
        "So does a factor larger than this that has grown by 40% since the last time, which clears its fill-in.");
  visit("gravity_m_s2", o.gravity_m_s2, 0.1, 100, "Magnitude of gravity.");
  visit("pixel_sigma_px", o.pixel_sigma_px, 0.01, 100, "Noise of an observation (the paper: 1.5).");
  visit("imu_noise_scale", o.imu_noise_scale, 0.01, 1e3, "Multiplies the IMU's calibrated noise densities.");
  visit("adapt_noise", o.adapt_noise, 0, 1,
        "Estimate the noise of the IMU and of the tracks, and the tracks' drift, where the given figures do not fit.");
  visit("zero_velocity_updates", o.zero_velocity_updates, 0, 1, "Hold the position while the image shows no parallax.");
  visit("window_poses", o.window_poses, 3, kMostWindowPoses, "Keyframes in the window (the paper: 10).");
  visit("keyframe_interval_s", o.keyframe_interval_s, 0, 10,
        "Time between keyframes. The pixels of the frames between them go into the next update.");
  visit("mapped_keyframe_interval_s", o.mapped_keyframe_interval_s, 0, 10,
        "The same where the map has most of what is in view, so that it grows slowly there.");
  visit("max_track_length", o.max_track_length, 3, 1000,
        "Keyframes after which a track that is no landmark is split, if the window is longer (the paper: 20).");
  visit("max_tracks_per_step", o.max_tracks_per_step, 1, 1e4, "Tracks used at a keyframe (the paper: 40).");
  visit("max_new_landmarks", o.max_new_landmarks, 0, 1000, "Landmarks made at a keyframe.");
  visit("max_landmarks", o.max_landmarks, 0, 1000, "In-state features in exploration.");
  visit("max_landmarks_in_relocalization", o.max_landmarks_in_relocalization, 0, 1000, "The same in relocalization.");
  visit("max_map_sightings", o.max_map_sightings, 1, 1000, "Observations of the map used at a keyframe.");
  visit("max_map_sightings_between_keyframes", o.max_map_sightings_between_keyframes, 0, 1000,
        "The same for other frames. The backend's work grows with its cube.");
  visit("max_depth_uncertainty", o.max_depth_uncertainty, 1e-3, 1,
        "A track becomes a landmark only if its depth is known to this share.");
  visit("loop_min_age_s", o.loop_min_age_s, 0, 1e9,
        "A landmark starts a relocalization only if unseen this long (the paper: 15). At least 5 with backend once.");
  visit("loop_min_sightings", o.loop_min_sightings, 5, 1000,
        "Observations that must agree to close a loop. With backend once, 2.5 times as many to leave exploration.");
  visit("max_drift_share", o.max_drift_share, 0, 1e3,
        "A loop is refused if it implies a drift of more than this share of the way travelled.");
  visit("split_at_loops", o.split_at_loops, 0, 1,
        "As the paper does: keep the window at a loop and update it at once. Otherwise the backend gets both.");
  visit("map_is_known", o.map_is_known, 0, 1,
        "For comparison only: take the map as exact, as keyframe systems do. The covariance is then far too small.");
  visit("self_calibration", o.self_calibration, 0, 1,
        "Test the calibration against the data, and estimate the parts that are off.");
  visit("estimate_time_offset", o.estimate_time_offset, 0, 1, "Estimate the time offset from the start, untested.");
  visit("estimate_extrinsics", o.estimate_extrinsics, 0, 1, "The same for the camera-IMU transform.");
  visit("time_offset_sigma_s", o.time_offset_sigma_s, 1e-6, 1, "Prior of a time offset that is off.");
  visit("extrinsic_position_sigma_m", o.extrinsic_position_sigma_m, 1e-6, 10, "Prior of a lever arm that is off.");
  visit("extrinsic_rotation_sigma_rad", o.extrinsic_rotation_sigma_rad, 1e-6, 1, "Prior of a rotation that is off.");
}

}  // namespace detail

/// Calls `visit(name, value, description)` for every option, with `value` a reference to a bool, an int, a double or a
/// BackendPolicy. `Options` is SlamOptions, const or not.
template <typename Options, typename Visitor>
void for_each_option(Options& options, Visitor&& visit) {
  detail::for_each_option_with_range(
      options, [&visit](const char* name, auto& value, double, double, const char* text) { visit(name, value, text); });
}

inline void SlamOptions::validate() const {
  detail::for_each_option_with_range(
      *this, [](const char* name, auto value, double lowest, double highest, const char*) {
        if constexpr (std::is_arithmetic_v<decltype(value)>) {
          detail::require_within(std::string("the option ") + name, value, lowest, highest);
        }
      });
}

}  // namespace rise
