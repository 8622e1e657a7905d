#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/calibration/imu_noise_model.hpp"
#include "rise/vi/detail/calibration/match_noise_estimator.hpp"
#include "rise/vi/detail/calibration/track_noise_estimator.hpp"
#include "rise/vi/detail/health/tracking_monitor.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Runs the three estimates of what the sensors are really like, each as often as it is worth: the IMU's noise, the
/// tracks' noise, and which parts of the calibration are off.
template <typename Scalar>
class SensorLearner {
 public:
  SensorLearner(const ImuNoise& declared, const SlamOptions& options) : imu_noise_(declared, options) {}

  ImuNoiseModel& imu_noise() { return imu_noise_; }
  const ImuNoiseModel& imu_noise() const { return imu_noise_; }

  /// Call these two around a frame's visual updates. RISE's corrections also carry the errors of the map, so only those
  /// of an exploration tell about the IMU.
  void before_updates(const SlamState<Scalar>& state, bool prior_is_honest) {
    watches_ = prior_is_honest && imu_noise_.adapts() && state.exploring() &&
               (state.at_keyframe() || !state.track_noise().drifts());
    if (watches_) before_ = read(state);
  }

  void after_updates(const SlamState<Scalar>& state) {
    if (!watches_) return;
    const Belief after = read(state);
    imu_noise_.observe(after.delta - before_.delta, before_.covariance, after.covariance, state.view().time_ns);
  }

  /// When the gates shut out nearly all of some keyframes early in a run, the calibration is the first suspect. What
  /// they shut out leaves no evidence, so all parts get their wide priors until there is some.
  void note_rejections(SlamState<Scalar>& state, const FrameSummary& summary) {
    constexpr int kFewestRejected = 10;
    constexpr int kRejectedPerAccepted = 5;
    const int accepted = accepted_count(summary);
    constexpr int kKeyframesInARow = 2;
    const bool is_shut_out = summary.rejected >= std::max(kFewestRejected, kRejectedPerAccepted * accepted);
    shut_out_keyframes_ = is_shut_out ? shut_out_keyframes_ + 1 : 0;
    if (!state.is_early() || shut_out_keyframes_ < kKeyframesInARow) return;
    for (std::size_t part = 0; part < RigPart::count_for(state.rig().cameras().size()); ++part)
      state.rig_review().suspect(part);
    next_review_s_ = 0;
  }

  /// Call it once the keyframe's updates are made, and while its views are still there.
  void at_keyframe(SlamState<Scalar>& state) {
    const double elapsed_s = state.view().elapsed_s;
    if (state.exploring()) {
      const double sigma_m = std::sqrt(read(state).covariance.template topLeftCorner<3, 3>().trace());
      state.note_position_sigma(sigma_m);
    }
    if (state.options().adapt_noise && elapsed_s >= next_track_noise_s_) estimate_track_noise(state, elapsed_s);
    if (elapsed_s >= next_match_noise_s_) estimate_match_noise(state, elapsed_s);
    if (state.track_noise().drifts() || state.track_noise().white_variance < 1)
      fine_until_s_ = elapsed_s + kFinenessMemoryS;
    if (!state.scheme().backend_busy()) {
      state.rig_review().set_evidence_share(elapsed_s < fine_until_s_ ? kShareOfFineTracks : 1);
      if (misreads_gravity(state)) state.rig_review().suspect(RigPart::kAccelScale);
    }
    if (state.rig().is_state() && elapsed_s >= next_review_s_ && state.scheme().in_window(state.rig().key())) {
      SchemeAccess::review_window(state.scheme(), state.rig_review());
      state.refresh_rig_prior();
      state.refresh_current();
      next_review_s_ = elapsed_s + std::min(kPauseShare * elapsed_s, kLongestReviewPauseS);
    }
  }

 private:
  struct Belief {
    Eigen::Matrix<double, StateIndex::kSize, 1> delta = Eigen::Matrix<double, StateIndex::kSize, 1>::Zero();
    StateCovariance covariance = StateCovariance::Zero();
  };

  static constexpr double kPauseShare = 0.04;  ///< Of the time so far: what is known changes ever more slowly.
  static constexpr double kLongestReviewPauseS = 1;
  /// Tracks that are finer than a lens model also show its misfit, which is the same in every frame, and which a longer
  /// focal length with a slower gyroscope would partly explain. So only this share of their evidence counts.
  static constexpr double kShareOfFineTracks = 0.05;
  static constexpr double kFinenessMemoryS = 30;  ///< An estimate near the declared noise comes and goes.

  /// On a rig that stays level, a bias along gravity and an error of scale look alike. But the second scales the whole
  /// map, and no evidence against it would ever come. So the scale is suspected of a misreading that is larger than
  /// this IMU's biases are, going by what is known of those across gravity.
  bool misreads_gravity(const SlamState<Scalar>& state) {
    constexpr double kNotableShare = 0.04;
    const double excess =
        std::pow(state.gravity_misreading_m_s2(), 2) - std::pow(kNotableShare * state.options().gravity_m_s2, 2);
    if (excess <= 0) return false;
    const ImuState& estimate = state.current().estimate;
    const Eigen::Vector3d up_imu = estimate.q_world_imu.conjugate() * Eigen::Vector3d::UnitZ();
    const Eigen::Matrix3d second_moment =
        read(state).covariance.template block<3, 3>(StateIndex::kAccelBias, StateIndex::kAccelBias) +
        estimate.accel_bias_m_s2 * estimate.accel_bias_m_s2.transpose();
    return excess > second_moment.trace() - up_imu.dot(second_moment * up_imu);
  }

  Belief read(const SlamState<Scalar>& state) {
    const BlockTable<Scalar>& window = SchemeAccess::window(state.scheme());
    const ImuKeys& keys = state.current().keys;
    solve_.reset({BlockColumn{keys.pose, kPoseSize}, BlockColumn{keys.motion, kMotionSize}});
    solve_.feed(window, window.find(keys.pose));  // It lies above the motion.
    Belief belief;
    belief.delta << state.scheme().delta(keys.pose), state.scheme().delta(keys.motion);
    belief.covariance = solve_.covariance();
    return belief;
  }

  /// From tracks at even steps through the table. Those that stand still are left out, as they do not drift.
  void estimate_track_noise(SlamState<Scalar>& state, double elapsed_s) {
    constexpr double kLeastMotionPx = 8;
    constexpr double kRetryS = 0.35;
    constexpr double kShortestPauseS = 0.9;
    const double kLongestPauseS = state.track_noise().drifts() ? 1.9 : 3.9;
    const std::size_t first =
        state.newest_keyframe() + 1 -
        std::min(state.newest_keyframe() + 1 - state.window().oldest_view(), TrackNoiseEstimator::kMostViews);
    const std::size_t camera = state.tracks().busiest_camera();
    const auto gather = [&](const Track& track) {
      observations_.clear();
      for (const KeyframePixel& pixel : track.in_camera(camera).pixels) {
        if (pixel.keyframe >= first)
          observations_.push_back(track.observation(state.view_of(pixel.keyframe), pixel.position, camera));
      }
      return observations_.size() >= TrackNoiseEstimator::kShortestTrack &&
             (observations_.back().pixel - observations_.front().pixel).norm() * state.rig().inverse_sigma() >
                 kLeastMotionPx;
    };
    const auto count = static_cast<std::size_t>(std::count_if(state.tracks().begin(), state.tracks().end(), gather));
    std::size_t seen = 0;
    std::size_t taken = 0;
    for (const Track& track : state.tracks()) {
      if (!gather(track) || taken * count > seen++ * TrackNoiseEstimator::kMostTracks) continue;
      track_noise_.add(state.rig(), observations_);
      ++taken;
    }
    const bool estimated = track_noise_.estimate(state.rig(), first);
    TrackNoise noise = track_noise_.noise();
    noise.tracks_in_view = state.tracks().visible_count();
    publish(state, noise);
    estimates_ += estimated ? 1 : 0;
    next_track_noise_s_ =
        elapsed_s + (estimated ? std::clamp(estimates_ * kRetryS, kShortestPauseS, kLongestPauseS) : kRetryS);
  }

  /// Matches that all lie off their epipolar lines would fail their gates, so they make the calibration suspect.
  void estimate_match_noise(SlamState<Scalar>& state, double elapsed_s) {
    constexpr double kFading = 0.7;
    constexpr double kSuspectRatio = 4;
    constexpr double kLongestPauseS = 2;
    for (std::size_t camera = 1; camera < state.rig().cameras().size(); ++camera) {
      for (const Track& track : state.tracks()) {
        if (!track.in_camera(camera).is_visible || track.lead() == camera) continue;
        const std::array<TrackObservation, 2> pair = {
            track.observation(state.view(), track.leading().pixel, track.lead()),
            track.observation(state.view(), track.in_camera(camera).pixel, camera)};
        match_noise_.add(state.rig(), pair);
      }
      const std::optional<MatchNoiseEstimator::Variances> variances = match_noise_.estimate();
      if (!variances) continue;
      pair_weight_ = kFading * pair_weight_ + 1;
      pair_variance_ += (variances->after_fit - pair_variance_) / pair_weight_;
      const double expected = std::max(
          variances->after_fit, state.track_noise().white_variance + match_variance(state, state.track_noise()) / 2);
      if (variances->as_calibrated < kSuspectRatio * expected || state.scheme().backend_busy()) continue;
      for (const RigPart::Name name : {RigPart::kRotation, RigPart::kFocalLength, RigPart::kCentre})
        state.rig_review().suspect(RigPart::of_camera(camera, name));
    }
    publish(state, state.track_noise());
    next_match_noise_s_ = elapsed_s + std::min(elapsed_s / 4, kLongestPauseS);
  }

  void publish(SlamState<Scalar>& state, TrackNoise noise) const {
    noise.match_variance = match_variance(state, noise);
    state.set_track_noise(noise);
  }

  /// None unless chance cannot explain the difference. A patch is matched with the same error at every keyframe, so a
  /// window of its matches is worth one.
  double match_variance(const SlamState<Scalar>& state, const TrackNoise& noise) const {
    constexpr double kNotableRatio = 1.5;
    constexpr double kRepeatsOfPatch = 10;
    const double white = noise.white_variance;
    if (!state.options().adapt_noise || pair_variance_ < kNotableRatio * white) return 0;
    return 2 * (pair_variance_ - white) * (noise.drifts() ? kRepeatsOfPatch : 1);
  }

  ImuNoiseModel imu_noise_;
  MatchNoiseEstimator match_noise_;
  double pair_variance_ = 0;  ///< The mean of a pixel's and its match's.
  double pair_weight_ = 0;
  double next_match_noise_s_ = 0;
  TrackNoiseEstimator track_noise_;
  CovarianceSolve solve_;
  std::vector<TrackObservation> observations_;
  Belief before_;
  bool watches_ = false;
  int estimates_ = 0;
  int shut_out_keyframes_ = 0;
  double next_track_noise_s_ = 0;
  double next_review_s_ = 0;
  double fine_until_s_ = 0;
};

}  // namespace rise::detail
