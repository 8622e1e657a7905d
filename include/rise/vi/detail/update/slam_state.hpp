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
#include "rise/vi/detail/loops/drift_allowance.hpp"
#include "rise/vi/detail/models/state_models.hpp"
#include "rise/vi/detail/update/map_records.hpp"
#include "rise/vi/detail/update/sliding_window.hpp"
#include "rise/vi/detail/update/track_table.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/saved_map.hpp"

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

/// The estimate that the steps of a frame work on: the scheme, the states behind its keys, and the tracks. What one
/// step alone decides, such as whether the rig stands still, that step keeps, and the Engine hands it to the others.
template <typename Scalar>
class SlamState {
 public:
  static constexpr double kNearestInScenes = 4;  ///< A point this many times nearer than the scene may be a moving one.

  /// The first keyframe is at `start`, after those of `map`. The scheme has its states and the rig, and no rows yet.
  SlamState(const Calibration& calibration, const SlamOptions& options, const InitialState& start, const SavedMap* map,
            const CalibrationPrior& prior)
      : options_(options),
        first_keyframe_(map != nullptr ? map->keyframe_origins.size() : 0),
        exposure_{start.state.time_ns - calibration.time_offset_ns},
        rig_(calibration, options, make_key(StateKind::kRig, first_keyframe_), exposure_.stamp_ns),
        rig_prior_(prior),
        rig_review_(rig_.key(), prior),
        tracks_(calibration.camera_count(), static_cast<std::size_t>(options.window_poses)),
        window_(static_cast<std::size_t>(options.window_poses), first_keyframe_),
        current_{keyframe_keys(first_keyframe_), start.state, start.state},
        start_covariance_(start.covariance),
        drift_allowance_(options.max_drift_share, start.state.time_ns) {
    if (first_keyframe_ > 0) add_records_of(*map);
    add_keyframe(Eigen::Vector3d::Zero(), {});
    replace_scheme(std::make_unique<TwoModeScheme<Scalar>>(scheme_options(options)));
    if (rig_.is_state()) scheme_->add(rig_.key(), rig_.size());
    scheme_->add(current_.keys.pose, kPoseSize);
    scheme_->add(current_.keys.motion, kMotionSize);
  }

  const SlamOptions& options() const { return options_; }

  // The factor.

  const TwoModeScheme<Scalar>& scheme() const { return *scheme_; }
  TwoModeScheme<Scalar>& scheme() { return *scheme_; }
  bool exploring() const { return scheme_->mode() == Mode::kExploration; }

  /// Call replace_scheme() afterwards.
  std::unique_ptr<TwoModeScheme<Scalar>> release_scheme() { return std::move(scheme_); }

  void replace_scheme(std::unique_ptr<TwoModeScheme<Scalar>> next) {
    SchemeAccess::review_each_map(*next, rig_review_);
    next->set_policy(policy_);
    scheme_ = std::move(next);
  }

  void set_policy(const UpdatePolicy<Scalar>& policy) {
    scheme_->set_policy(policy);
    policy_ = policy;
  }

  /// The squared Mahalanobis distance of the last group of `z` is at most `gate`. The residual's norm bounds it from
  /// above, which settles most cases for nothing.
  bool passes(const Measurement<Scalar>& z, double gate) const {
    const std::size_t group = z.group_count() - 1;
    return z.residual(group).squaredNorm() <= gate || scheme_->squared_distance(z, group) <= gate;
  }

  // The current frame.

  const ImuNode& current() const { return current_; }
  const Exposure& exposure() const { return exposure_; }
  const View& view() const { return view_; }
  bool at_keyframe() const { return kind_of(current_.keys.pose) == StateKind::kPose; }

  /// The view follows with refresh_current().
  void set_current(const ImuNode& node) { current_ = node; }
  void set_exposure(const Exposure& exposure) { exposure_ = exposure; }

  /// Reads the current state and the rig from the factor.
  void refresh_current() {
    if (rig_.is_state()) rig_.set_delta(scheme_->delta(rig_.key()).data());
    current_.estimate = corrected(current_.nominal, scheme_->delta(current_.keys.pose).data(),
                                  scheme_->delta(current_.keys.motion).data());
    view_ = View(current_.keys.pose, current_.estimate, current_.p_world_fej, exposure_, rig_);
  }

  // Keyframes.

  const MapRecords& records() const { return *records_; }
  MapRecords& records() { return *records_; }
  std::shared_ptr<const MapRecords> shared_records() const { return records_; }
  std::size_t first_keyframe() const { return first_keyframe_; }  ///< Of this run. Those before are a loaded map's.
  std::size_t newest_keyframe() const { return records_->keyframes.size() - 1; }
  const SlidingWindow& window() const { return window_; }
  SlidingWindow& window() { return window_; }
  const View& view_of(std::size_t keyframe) const { return window_.view_of(keyframe); }

  /// Records the current frame as a keyframe.
  void add_keyframe(const Eigen::Vector3d& fej_shift, const ImuNoise& imu_noise) {
    records_->keyframes.push_back({current_.nominal, fej_shift, exposure_, imu_noise, track_noise_, position_slack_m(),
                                   records_->imu.size(), records_->observations.size()});
  }

  /// Reads the views from the factor. They need velocity and bias only for the time offset, so old values will do.
  void refresh_views() {
    for (std::size_t index = window_.oldest_view(); index < records_->keyframes.size(); ++index) {
      const KeyframeRecord& keyframe = records_->keyframes[index];
      const ImuState estimate = corrected(keyframe.nominal, scheme_->delta(pose_key(index)).data(),
                                          scheme_->last_delta(motion_key(index)).data());
      window_.set_view(index, records_->view_of(index, estimate, keyframe.p_world_fej(), rig_, options_.gravity_m_s2,
                                                records_->imu.size(), imu_scratch_));
    }
  }

  /// In a place that the map covers, and with tracks that do not drift, keyframes can be rare.
  void set_rare_keyframes(bool are_rare) { has_rare_keyframes_ = are_rare; }

  double keyframe_interval_s() const {
    return std::max(options_.keyframe_interval_s, has_rare_keyframes_ ? options_.mapped_keyframe_interval_s : 0);
  }

  /// The oldest keyframe that stays when the window next slides. Where keyframes are rare the window has fewer, since
  /// the frontend's cost grows with the time that it spans.
  std::size_t next_oldest_view() const {
    constexpr std::size_t kFewestKept = 2;
    const std::size_t newest = newest_keyframe();
    const double longest_span_s = 1.5 * options_.window_poses * options_.keyframe_interval_s;
    const auto next_span_s = [this](std::size_t oldest) {
      return to_seconds(current_.estimate.time_ns - records_->keyframes[oldest].nominal.time_ns) +
             options_.mapped_keyframe_interval_s;
    };
    std::size_t oldest = window_.oldest_view();
    if (newest + 1 - oldest == window_.capacity()) ++oldest;
    while (has_rare_keyframes_ && oldest + kFewestKept <= newest && next_span_s(oldest) > longest_span_s + 0.01)
      ++oldest;
    return oldest;
  }

  // Tracks and landmarks.

  const TrackTable& tracks() const { return tracks_; }
  TrackTable& tracks() { return tracks_; }
  std::size_t first_landmark() const { return first_landmark_; }  ///< As first_keyframe().
  const LandmarkRecord& landmark(int index) const { return records_->landmarks[static_cast<std::size_t>(index)]; }
  LandmarkRecord& landmark(int index) { return records_->landmarks[static_cast<std::size_t>(index)]; }
  static Key key_of(int landmark) { return landmark_key(static_cast<std::size_t>(landmark)); }
  bool in_window(int landmark) const { return scheme_->in_window(key_of(landmark)); }
  Point point(int index) const { return landmark(index).corrected_by(scheme_->delta(key_of(index)).data()); }

  /// By track id: the oldest landmark that it has been.
  const KeyMap& landmark_of() const { return landmark_of_; }

  /// Returns whether the id was new.
  bool index_landmark(TrackId id, int landmark) {
    if (landmark_of_.contains(id)) return false;
    landmark_of_.set(id, landmark);
    return true;
  }

  void unindex_landmark(int index) {
    if (landmark_of_.find(landmark(index).id) == index) landmark_of_.erase(landmark(index).id);
  }

  bool has_in_state_feature(const Track& track) const {
    return track.link().has_landmark() && landmark(track.link().landmark()).is_in_state;
  }

  /// For more in-state features.
  int free_feature_places() const {
    int places = exploring() ? options_.max_landmarks : options_.max_landmarks_in_relocalization;
    for (const SlidingWindow::LandmarkEntry& entry : window_.landmarks())
      places -= landmark(entry.index).is_in_state ? 1 : 0;
    return places;
  }

  /// Of recent tracks, in 1/m. Before the first, that of a large hall.
  double scene_inverse_depth() const { return scene_inverse_depth_; }

  void note_inverse_depth(double inverse_depth) {
    constexpr double kSceneMemoryTracks = 50;
    scene_inverse_depth_ += (inverse_depth - scene_inverse_depth_) / kSceneMemoryTracks;
  }

  const DriftAllowance& drift_allowance() const { return drift_allowance_; }
  DriftAllowance& drift_allowance() { return drift_allowance_; }

  // The sensors, as now estimated.

  const Rig& rig() const { return rig_; }
  const TrackNoise& track_noise() const { return track_noise_; }
  void set_track_noise(const TrackNoise& noise) { track_noise_ = noise; }

  /// The backend has it while it is busy. rig_prior() is its prior as of the last refresh_rig_prior().
  CalibrationReview<Scalar>& rig_review() { return rig_review_; }
  const CalibrationPrior& rig_prior() const { return rig_prior_; }
  void refresh_rig_prior() { rig_prior_ = rig_review_.prior(); }

  /// By the accelerometer's bias and its error of scale together.
  double gravity_misreading_m_s2() const {
    const Eigen::Vector3d up_imu = current_.estimate.q_world_imu.conjugate() * Eigen::Vector3d::UnitZ();
    const double by_scale = up_imu.cwiseAbs2().dot(rig_.delta().template segment<3>(RigIndex::kAccelScale));
    return by_scale * options_.gravity_m_s2 + up_imu.dot(current_.estimate.accel_bias_m_s2);
  }

  /// The IMU ties two positions to some micrometres. Rounded, such a row also says something about where they both are:
  /// false information, once that is uncertain by metres. This much more noise keeps it negligible.
  double position_slack_m() const {
    constexpr double kRoundingMargin = 2000;
    return kRoundingMargin * std::numeric_limits<Scalar>::epsilon() * largest_position_sigma_m_;
  }

  void note_position_sigma(double sigma_m) { largest_position_sigma_m_ = std::max(largest_position_sigma_m_, sigma_m); }

  // The start of the run.

  /// The run is short enough to be refined as a whole, and has closed no loop.
  bool is_early() const { return is_early_; }
  void end_early_phase() { is_early_ = false; }

  /// Whether the backend has all measurements. A loaded map comes without its own.
  bool can_relinearize() const { return options_.loops && first_keyframe_ == 0; }
  bool logs_measurements() const { return is_early_ || can_relinearize(); }

  /// The first state's prior when the run is linearized again.
  const StateCovariance& start_covariance() const { return start_covariance_; }
  void loosen_start(const StateCovariance& covariance) { start_covariance_ = covariance; }

  const std::optional<FrameAnchor>& anchor() const { return anchor_; }

  /// Adds the rows that make the current keyframe the world's origin.
  void anchor_here(Measurement<Scalar>& z) {
    const double* delta = scheme_->delta(current_.keys.pose).data();
    anchor_ = {newest_keyframe(), {}};
    anchor_->delta << -current_.nominal.p_world_imu, delta[kYawAxis];
    add_anchor_rows(z, *anchor_, delta);
    largest_position_sigma_m_ = 0;
  }

 private:
  void add_records_of(const SavedMap& map) {
    first_landmark_ = map.landmarks.size();
    for (const ImuState& nominal : map.keyframe_origins) records_->keyframes.push_back({nominal});
    for (const SavedMap::MapPoint& point : map.landmarks) {
      LandmarkRecord landmark;
      landmark.id = point.id;
      landmark.nominal = point.p_world_origin;
      landmark.information = point.information;
      index_landmark(point.id, static_cast<int>(records_->landmarks.size()));
      records_->landmarks.push_back(landmark);
    }
  }

  SlamOptions options_;
  UpdatePolicy<Scalar> policy_;
  std::size_t first_keyframe_;
  std::size_t first_landmark_ = 0;
  Exposure exposure_;
  Rig rig_;
  CalibrationPrior rig_prior_;
  CalibrationReview<Scalar> rig_review_;
  TrackNoise track_noise_;
  double largest_position_sigma_m_ = 0;  ///< As far as the window knows it.
  double scene_inverse_depth_ = 0.1;
  std::shared_ptr<MapRecords> records_ = std::make_shared<MapRecords>();
  TrackTable tracks_;
  KeyMap landmark_of_;
  SlidingWindow window_;
  bool has_rare_keyframes_ = false;
  ImuNode current_;
  View view_;
  std::vector<ImuSample> imu_scratch_;
  StateCovariance start_covariance_;
  std::optional<FrameAnchor> anchor_;
  bool is_early_ = true;
  DriftAllowance drift_allowance_;
  std::unique_ptr<TwoModeScheme<Scalar>> scheme_;  ///< Last, so that its backend stops before what that reads is gone.
};

}  // namespace rise::detail
