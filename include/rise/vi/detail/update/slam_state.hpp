#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <limits>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "rise/slam/detail/scheme_access.hpp"
#include "rise/vi/detail/calibration/calibration_prior.hpp"
#include "rise/vi/detail/models/mean_pixel.hpp"
#include "rise/vi/detail/models/state_models.hpp"
#include "rise/vi/detail/update/map_records.hpp"
#include "rise/vi/detail/update/track_table.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

inline SchemeOptions scheme_options(const SlamOptions& options) {
  SchemeOptions scheme;
  scheme.backend = options.backend;
  scheme.realtime = options.realtime;
  scheme.backend_gflops = options.backend_gflops;
  scheme.backend_duty = options.backend_duty;
  scheme.backend_interval_s = options.backend_interval_s;
  scheme.negligible_information = options.negligible_information;
  return scheme;
}

/// What the stages of a frame share: the scheme, the states behind its keys, and the tracks.
///
/// Tracks reach back over the last `window_poses` keyframes, which have views. All of those are in the scheme's window,
/// except for a while after a loop closure has emptied it.
template <typename Scalar>
struct SlamState {
  /// A landmark in the scheme's window.
  struct WindowLandmark {
    int index;
    std::size_t keyframe;  ///< At which it was made.
  };

  static constexpr double kNearestInScenes = 4;  ///< A point this many times nearer than the scene may be a moving one.

  SlamState(const Calibration& calibration, const SlamOptions& slam_options, std::size_t loaded_keyframes,
            Nanoseconds start_stamp_ns, const CalibrationPrior& prior)
      : options(slam_options),
        rig(calibration, slam_options, make_key(StateKind::kRig, loaded_keyframes), start_stamp_ns),
        rig_prior(prior),
        rig_review(rig.key(), prior),
        tracks(calibration.camera_count(), static_cast<std::size_t>(slam_options.window_poses)),
        first_keyframe(loaded_keyframes),
        oldest_view(loaded_keyframes),
        oldest_pose(loaded_keyframes),
        oldest_motion(loaded_keyframes),
        views(static_cast<std::size_t>(slam_options.window_poses)),
        mean_cameras(views.size()) {
    use(std::make_unique<TwoModeScheme<Scalar>>(scheme_options(slam_options)));
  }

  /// Replaces the scheme.
  void use(std::unique_ptr<TwoModeScheme<Scalar>> next) {
    SchemeAccess::review_each_map(*next, rig_review);
    next->set_policy(policy);
    scheme = std::move(next);
  }

  bool exploring() const { return scheme->mode() == Mode::kExploration; }
  std::size_t newest_keyframe() const { return records->keyframes.size() - 1; }
  const View& view_of(std::size_t keyframe) const { return views[keyframe % views.size()]; }
  LandmarkRecord& landmark(int index) { return records->landmarks[static_cast<std::size_t>(index)]; }
  const LandmarkRecord& landmark(int index) const { return records->landmarks[static_cast<std::size_t>(index)]; }
  static Key key_of(int landmark) { return landmark_key(static_cast<std::size_t>(landmark)); }
  bool in_window(int landmark) const { return scheme->in_window(key_of(landmark)); }

  /// Whether the backend has all measurements. A loaded map comes without its own.
  bool can_relinearize() const { return options.loops && first_keyframe == 0; }
  bool logs_measurements() const { return is_early || can_relinearize(); }

  Point point(int index) const { return landmark(index).corrected_by(scheme->delta(key_of(index)).data()); }

  /// Reads the current state and the rig from the factor.
  void refresh_current() {
    if (rig.is_state()) rig.set_delta(scheme->delta(rig.key()).data());
    current.estimate =
        corrected(current.origin, scheme->delta(current.keys.pose).data(), scheme->delta(current.keys.motion).data());
    view = View(current.keys.pose, current.estimate, current.p_world_fej, exposure, rig);
  }

  /// Reads the views from the factor. They need velocity and bias only for the time offset, so old values will do.
  void refresh_views() {
    for (std::size_t index = oldest_view; index < records->keyframes.size(); ++index) {
      const KeyframeRecord& keyframe = records->keyframes[index];
      const ImuState estimate = corrected(keyframe.origin, scheme->delta(pose_key(index)).data(),
                                          scheme->last_delta(motion_key(index)).data());
      views[index % views.size()] = records->view_of(index, estimate, keyframe.p_world_fej(), rig, options.gravity_m_s2,
                                                     records->imu.size(), imu_scratch);
      if (index > oldest_view) mean_cameras[index % views.size()].place(view_of(index - 1), view_of(index));
    }
  }

  /// The oldest keyframe that stays when the window next slides. Where keyframes are rare the window has fewer, since
  /// the frontend's cost grows with the time that it spans.
  std::size_t next_oldest_view() const {
    constexpr std::size_t kFewestKept = 2;
    const std::size_t newest = newest_keyframe();
    const double longest_span_s = 1.5 * options.window_poses * options.keyframe_interval_s;
    std::size_t oldest = oldest_view + (newest + 1 - oldest_view == views.size() ? 1 : 0);
    while (in_mapped_area && oldest + kFewestKept <= newest &&
           to_seconds(current.estimate.time_ns - records->keyframes[oldest].origin.time_ns) +
                   options.mapped_keyframe_interval_s >
               longest_span_s + 0.01) {
      ++oldest;
    }
    return oldest;
  }

  double keyframe_interval_s() const {
    return std::max(options.keyframe_interval_s, in_mapped_area ? options.mapped_keyframe_interval_s : 0);
  }

  bool is_followed(const Track& track) const {
    return track.landmark != kNoLandmark && landmark(track.landmark).followed;
  }

  int followed_count() const {
    return static_cast<int>(
        std::count_if(window_landmarks.begin(), window_landmarks.end(),
                      [this](const WindowLandmark& entry) { return landmark(entry.index).followed; }));
  }

  int most_followed() const { return exploring() ? options.max_landmarks : options.max_landmarks_in_relocalization; }

  /// Without the continuous backend, relocalization loses information and freezes the errors of a young map. It then
  /// takes more sightings, and older ones, to be worth it.
  int sightings_to_relocalize() const {
    return options.backend == BackendPolicy::kOnce ? 5 * options.loop_min_sightings / 2 : options.loop_min_sightings;
  }
  double age_to_relocalize_s() const {
    return std::max(options.loop_min_age_s, options.backend == BackendPolicy::kOnce ? 5.0 : 0.0);
  }

  /// The IMU ties two positions to some micrometres. Rounded, such a row also says something about where they both are:
  /// false information, once that is uncertain by metres. This much more noise keeps it negligible.
  double position_slack_m() const {
    constexpr double kRoundingMargin = 2000;
    return kRoundingMargin * std::numeric_limits<Scalar>::epsilon() * position_sigma_m;
  }

  /// By the accelerometer's bias and its error of scale together.
  double gravity_misreading_m_s2() const {
    const Eigen::Vector3d up_imu = current.estimate.q_world_imu.conjugate() * Eigen::Vector3d::UnitZ();
    const double by_scale = up_imu.cwiseAbs2().dot(rig.delta().template segment<3>(RigIndex::kAccelScale));
    return by_scale * options.gravity_m_s2 + up_imu.dot(current.estimate.accel_bias_m_s2);
  }

  /// The squared Mahalanobis distance of the last group of `z` is at most `gate`. The residual's norm bounds it from
  /// above, which settles most cases for nothing.
  bool passes(const Measurement<Scalar>& z, double gate) const {
    const std::size_t group = z.group_count() - 1;
    return z.residual(group).squaredNorm() <= gate || scheme->squared_distance(z, group) <= gate;
  }

  SlamOptions options;
  UpdatePolicy<Scalar> policy;
  Rig rig;
  CalibrationPrior rig_prior;            ///< The review's, as of when the backend was last idle.
  CalibrationReview<Scalar> rig_review;  ///< The backend's while that is busy.
  TrackNoise track_noise;
  double position_sigma_m = 0;       ///< The largest so far, as far as the window knows it.
  double scene_inverse_depth = 0.1;  ///< Of recent tracks, in 1/m. Before the first, that of a large hall.
  std::shared_ptr<MapRecords> records = std::make_shared<MapRecords>();
  TrackTable tracks;
  KeyMap landmark_of;  ///< By track id: the oldest landmark that it has been.

  ImuNode current;
  Exposure exposure;  ///< Of the current frame, as is the view.
  View view;
  PassedFrames passed;                              ///< Before the current frame.
  std::optional<Eigen::Vector3d> fej_shift_of_map;  ///< If the last frame sighted landmarks in relocalization.
  bool shows_rest = false;                          ///< The last images compared had no parallax.
  bool stands_still = false;                        ///< By the estimate, as of the last keyframe.
  bool rides = false;        ///< The last images compared had no parallax, although the rig moved.
  bool has_set_off = false;  ///< A track has constrained the poses.
  bool at_keyframe = true;
  bool is_covered = false;      ///< Most of what is in view has a landmark, and the frontend can use those.
  bool is_mature = false;       ///< And those are well known, so the map takes no more from their sightings.
  bool in_mapped_area = false;  ///< And the tracks do not drift, so keyframes can be rare.

  std::size_t first_keyframe;      ///< Of this run. Those before came with a loaded map.
  std::size_t first_landmark = 0;  ///< Likewise.
  std::size_t oldest_view;
  std::size_t oldest_pose;    ///< The oldest keyframe whose pose is in the scheme's window.
  std::size_t oldest_motion;  ///< Likewise for velocity and biases.
  std::vector<View> views;
  std::vector<MeanCamera> mean_cameras;          ///< One for each of `views`.
  std::vector<WindowLandmark> window_landmarks;  ///< The oldest first.

  std::vector<ImuSample> imu_scratch;

  StateCovariance start_covariance;
  std::optional<FrameAnchor> anchor;
  Nanoseconds last_visual_ns = 0;  ///< When the camera last held the estimate.
  bool is_early = true;            ///< The run is short enough to be refined as a whole, and has closed no loop.
  /// The first keyframe of a segment whose heading is unknown. Until it rejoins, the backend gets no dropped rows.
  std::optional<std::size_t> adrift_since;
  int feedback_count = 0;
  double kept_share = 1;         ///< Of recent sightings of the map, the share that the backend took in.
  bool awaiting_loop = false;    ///< A loop is with the backend, and the map is not to be trusted until it is back.
  double drift_allowance_m = 0;  ///< Grows by the most that the estimate can plausibly drift.
  std::unique_ptr<TwoModeScheme<Scalar>> scheme;
};

}  // namespace rise::detail
