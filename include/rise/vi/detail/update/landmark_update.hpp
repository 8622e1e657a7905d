#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cstddef>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/models/pose_consensus.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/zero_velocity_update.hpp"

namespace rise::detail {

/// Gathers a frame's observations of landmarks into one measurement: H_E of the paper's equation 12 in exploration, and
/// H_R of equation 23 in relocalization.
///
/// A landmark in the window is part of x1. One that has left it is part of x2, which RISE's gain takes as known, so
/// its own uncertainty is added to the noise. More noise is always consistent.
///
/// An observation is gated against the pose on which the frame's observations agree. Gated against the prediction, a
/// fault of the IMU or of the calibration would shut out the very evidence for it. A candidate is gated against the
/// prediction, and so is all while the rig stands still, when what agrees on a motion is an object that sets off.
///
/// The first camera that sees a point leads. The others add their rows if its observation holds and the landmark is in
/// the window. They tell of the depth, which the map has already.
template <typename Scalar>
class LandmarkUpdate {
 public:
  /// What the other steps know of this frame.
  struct Conditions {
    const IntermediateFrames* frames = nullptr;
    RestState rest;
    bool is_loop_awaited = false;
  };

  /// Adds the observations that pass their gates to `z`.
  void collect(SlamState<Scalar>& state, const Conditions& conditions, Measurement<Scalar>& z, FrameSummary& summary) {
    const SlamOptions& options = state.options();
    conditions_ = conditions;
    free_places_ = state.free_feature_places();
    map_places_ = state.at_keyframe() ? options.max_map_sightings : options.max_map_sightings_between_keyframes;
    usual_count_ = static_cast<int>(observations_.size());
    revisits_ = {};
    observations_.clear();
    observations_.reserve(static_cast<std::size_t>(options.max_landmarks) * state.rig().cameras().size() +
                          static_cast<std::size_t>(options.max_map_sightings));
    // From one frame to the next a drifting track mostly repeats its error, so only its keyframes tell anything.
    if (state.track_noise().drifts() && !state.at_keyframe()) return;
    for (Track& track : state.tracks()) {
      if (track.is_visible()) list(state, track, z, summary);
    }
    if (!state.track_noise().drifts()) list_ended_tracks(state);
    gate_and_use(state, z, summary);
    note_coverage(state);
    if (state.at_keyframe() || !is_view_mapped_) note_maturity(state);
  }

  /// The observations of the last frame whose landmarks are older than their tracks.
  const Revisits& revisits() const { return revisits_; }

  /// Most of what is in view has a landmark, and the frontend can use those.
  bool is_view_mapped() const { return is_view_mapped_; }

  /// And those are well known, so the map takes no more from their observations.
  bool is_map_mature() const { return is_map_mature_; }

  /// In a map, new poses get FEJ points that lie as far from their estimates as those of the landmarks in view do.
  std::optional<Eigen::Vector3d> mean_fej_shift(const SlamState<Scalar>& state) const {
    if (state.exploring() || observations_.empty()) return std::nullopt;
    Eigen::Vector3d sum = Eigen::Vector3d::Zero();
    for (const Listed& observation : observations_) sum += observation.fej_shift;
    return sum / static_cast<double>(observations_.size());
  }

  /// The backend's run took in this share of the rows that RISE had dropped.
  void note_feedback(double kept_share) {
    ++feedback_count_;
    kept_share_ += (kept_share - kept_share_) / 2;
  }

  /// After a loss nothing is in view.
  void interrupt(SlamState<Scalar>& state) {
    is_view_mapped_ = is_map_mature_ = false;
    state.set_rare_keyframes(false);
  }

 private:
  enum class Outcome { kListed, kUnseen, kNotUsable };

  /// An observation that has been linearized, and waits for its gate.
  struct Listed {
    Track* track;
    int landmark;
    bool local;                 ///< The landmark is in the window.
    Eigen::Vector3d fej_shift;  ///< The landmark's estimate less its FEJ point.
    std::size_t camera;
    LandmarkRows rows;

    bool leads() const { return camera == track->lead(); }
  };

  static constexpr int kMostFailures = 3;
  static constexpr double kMappedShare = 0.75;
  static constexpr std::size_t kFewestForConsensus = 10;  ///< With fewer, a pose can be found for a wrong pixel too.

  /// Those that have ended since the last update.
  void list_ended_tracks(SlamState<Scalar>& state) {
    for (Track& track : state.tracks()) {
      const LandmarkLink& link = track.link();
      if (track.is_visible() || track.leading().intermediate.empty() || !link.has_landmark() || link.resting_pixel())
        continue;
      if (linearize(state, track, link.landmark(), link.drift_start()) == Outcome::kListed) take_place(state);
    }
  }

  void gate_and_use(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    const TrackNoise& noise = state.track_noise();
    const double gate = noise.gate(2);
    const bool may_agree = observations_.size() >= kFewestForConsensus && !conditions_.rest.stands_still;
    bool has_consensus = false;
    const Track* last_used = nullptr;
    for (Listed& observation : observations_) {
      Track& track = *observation.track;
      if (!observation.leads() && last_used != &track) continue;
      double cost = observation.rows.rows().residual.squaredNorm();
      if (cost > gate || noise.has_heavy_tails()) {
        if (may_agree && !std::exchange(has_consensus, true)) find_consensus();
        cost =
            may_agree ? distance_to_consensus(state, observation) : distance_to_prediction(state, observation, z, gate);
      }
      if (cost > gate) {
        if (observation.leads()) reject(state, track, summary);
        if (state.at_keyframe()) track.mark_newest_wrong(observation.camera);
        continue;
      }
      last_used = &track;
      track.fit().add(cost, 2);
      if (const double weight = noise.weight(track.fit()); weight != 1) observation.rows.weigh(weight);
      use(state, observation, z, summary);
      if (!observation.local && track.link().is_revisit()) revisits_.add(state.landmark(observation.landmark));
    }
  }

  void note_coverage(SlamState<Scalar>& state) {
    const auto mapped = std::count_if(state.tracks().begin(), state.tracks().end(), [](const Track& track) {
      const LandmarkLink& link = track.link();
      return track.is_visible() && (link.is_revisit() || (link.has_candidate() && link.refusals() == 0));
    });
    is_view_mapped_ = !state.exploring() && !conditions_.is_loop_awaited &&
                      static_cast<double>(mapped) > kMappedShare * state.tracks().visible_count() &&
                      static_cast<int>(mapped) >= 2 * state.options().loop_min_sightings;
    state.set_rare_keyframes(is_view_mapped_ && !state.track_noise().drifts());
  }

  /// Once most landmarks in view are well known, what RISE drops would add little to them but fill-in.
  void note_maturity(const SlamState<Scalar>& state) {
    constexpr double kMatureS = 10;
    const auto mature = std::count_if(observations_.begin(), observations_.end(), [&state](const Listed& observation) {
      return !observation.local && state.landmark(observation.landmark).revisited_s >= kMatureS;
    });
    const auto points = std::count_if(observations_.begin(), observations_.end(), std::mem_fn(&Listed::leads));
    is_map_mature_ = state.options().negligible_information > 0 && is_view_mapped_ &&
                     static_cast<double>(mature) > kMappedShare * static_cast<double>(points);
  }

  void list(SlamState<Scalar>& state, Track& track, Measurement<Scalar>& z, FrameSummary& summary) {
    LandmarkLink& link = track.link();
    // If the point had no landmark under its old id, this track's stands in.
    if (!link.has_candidate() && link.has_landmark() && track.point_id() != track.id() &&
        state.index_landmark(track.point_id(), link.landmark())) {
      state.landmark(link.landmark()).id = track.point_id();
    }
    if (link.has_candidate() && state.records().is_doubted(state.landmark(link.candidate()))) link.drop_candidate();
    if (link.has_candidate()) {
      state.landmark(link.candidate()).note_candidate(state.view().time_ns);
      if (try_candidate(state, track, z)) return;
    }
    if (!link.has_landmark() || keeps_resting(state, track)) return;
    const Outcome outcome = linearize(state, track, link.landmark(), link.drift_start());
    if (outcome == Outcome::kUnseen) reject(state, track, summary);
    if (outcome != Outcome::kListed) return;
    take_place(state);
    for (std::size_t camera = track.lead() + 1; camera < track.camera_count() && observations_.back().local; ++camera) {
      if (track.in_camera(camera).is_visible) append(state, track, link.landmark(), link.drift_start(), camera);
    }
  }

  /// Several cameras can make a landmark while the rig stands still. It may be on the wall of a lift, so it is not
  /// observed before its pixel has moved. Until then the zero-velocity update holds the pose, and notices a ride.
  bool keeps_resting(SlamState<Scalar>& state, Track& track) const {
    LandmarkLink& link = track.link();
    if (!link.resting_pixel()) return false;
    if (conditions_.rest.rides) {
      link.detach();
      return true;
    }
    const double moved = (track.leading().pixel - *link.resting_pixel()).norm() * state.rig().inverse_sigma();
    if (moved > state.track_noise().largest_jitter()) return false;
    state.landmark(link.landmark()).last_seen_ns = state.view().time_ns;
    return true;
  }

  /// A loop-closure candidate that fits the estimate is accepted. One that does not is left to LoopClosure.
  bool try_candidate(SlamState<Scalar>& state, Track& track, Measurement<Scalar>& z) {
    LandmarkLink& link = track.link();
    if (!state.in_window(link.candidate()) && (state.exploring() || conditions_.is_loop_awaited)) return false;
    const DriftStart start = DriftStart::of_revisit(state.newest_keyframe(), state.view().time_ns);
    const Outcome outcome = linearize(state, track, link.candidate(), start);
    if (outcome == Outcome::kNotUsable) return false;
    const double gate = state.track_noise().gate(2);
    if (outcome == Outcome::kUnseen || distance_to_prediction(state, observations_.back(), z, gate) > gate) {
      if (outcome == Outcome::kListed) observations_.pop_back();
      link.refuse_candidate();
      return false;
    }
    take_place(state);
    link.accept_candidate(start);
    state.index_landmark(track.id(), link.landmark());
    return true;
  }

  /// Appends to observations_, if there is a place and the landmark can be seen.
  Outcome linearize(SlamState<Scalar>& state, Track& track, int index, const DriftStart& start) {
    const LandmarkRecord& landmark = state.landmark(index);
    const bool local = state.in_window(index);
    // An exploration goes on with the map's landmarks that are in its cross term already, and adds none.
    if (local ? !landmark.is_in_state && free_places_ <= 0
              : (state.exploring() && !track.link().is_on_map()) || map_places_ <= 0) {
      return Outcome::kNotUsable;
    }
    return append(state, track, index, start, track.lead());
  }

  Outcome append(SlamState<Scalar>& state, Track& track, int index, const DriftStart& start, std::size_t camera) {
    LandmarkRecord& landmark = state.landmark(index);
    const bool local = state.in_window(index);
    const CameraTrack& in_camera = track.in_camera(camera);
    const TrackObservation pixel = track.observation(state.view(), in_camera.pixel, camera);
    Listed& observation = observations_.emplace_back();
    observation.camera = camera;
    observation.track = &track;
    observation.landmark = index;
    observation.local = local;
    const Point point = state.point(index);
    observation.fej_shift = point.estimate - point.fej;
    const TrackNoise& noise = state.track_noise();
    if (noise.drifts() ? !observation.rows.linearize(state.rig(), pixel, earlier_pixels(state, track, start, camera),
                                                     point, noise, start.time_ns)
                       : !observation.rows.linearize_mean(state.rig(), *conditions_.frames, in_camera.intermediate,
                                                          point, noise, usual_count_, camera, pixel.is_match)) {
      observations_.pop_back();
      return Outcome::kUnseen;
    }
    if (!local) {
      take_in_queued_information(landmark);
      observation.rows.weigh(observation.rows.rows().weight_for(landmark.information.inverse(), 1));
    }
    return Outcome::kListed;
  }

  /// The last few that tell about the track's drift. For a camera that does not lead, the leading one is among them.
  Span<TrackObservation> earlier_pixels(const SlamState<Scalar>& state, const Track& track, const DriftStart& start,
                                        std::size_t camera) {
    earlier_.clear();
    const std::size_t home = track.home();
    for (const KeyframePixel& pixel : track.in_camera(home).pixels) {
      if (pixel.keyframe < start.keyframe || pixel.keyframe == state.newest_keyframe() || pixel.is_wrong) continue;
      earlier_.push_back(track.observation(state.view_of(pixel.keyframe), pixel.position, home));
    }
    if (camera != track.lead())
      earlier_.push_back(track.observation(state.view(), track.leading().pixel, track.lead()));
    const std::size_t count = std::min(earlier_.size(), LandmarkRows::kMostEarlier);
    return Span<TrackObservation>(earlier_.data() + earlier_.size() - count, count);
  }

  void take_place(const SlamState<Scalar>& state) {
    const Listed& observation = observations_.back();
    if (!observation.local) --map_places_;
    if (observation.local && !state.landmark(observation.landmark).is_in_state) --free_places_;
  }

  /// The squared Mahalanobis distance, or the residual's norm, which bounds it, if that is at most `enough`.
  static double distance_to_prediction(const SlamState<Scalar>& state, const Listed& observation,
                                       Measurement<Scalar>& z, double enough) {
    const double bound = observation.rows.rows().residual.squaredNorm();
    if (bound <= enough) return bound;
    observation.rows.add_to(z, state.key_of(observation.landmark), state.rig());
    const double distance = state.scheme().squared_distance(z, z.group_count() - 1);
    z.remove_last_group();
    return distance;
  }

  void find_consensus() {
    consensus_.clear();
    for (const Listed& observation : observations_) consensus_.add(observation.rows.rows());
    consensus_.solve();
  }

  double distance_to_consensus(const SlamState<Scalar>& state, const Listed& observation) const {
    const Eigen::Vector2d residual = consensus_.residual_of(observation.rows.rows());
    if (!observation.local) return residual.squaredNorm();
    return (observation.rows.rows().weight_for(state.landmark(observation.landmark).information.inverse(), 1) *
            residual)
        .squaredNorm();
  }

  static void reject(SlamState<Scalar>& state, Track& track, FrameSummary& summary) {
    ++summary.rejected;
    if (!track.is_visible()) return;
    for (std::size_t camera = 0; state.at_keyframe() && camera < track.camera_count(); ++camera) {
      track.mark_newest_wrong(camera);
    }
    LandmarkLink& link = track.link();
    const int failures = link.note_failure();
    // One wrong pixel does not cost a landmark its place.
    if (failures == 1 && !state.track_noise().drifts())
      state.landmark(link.landmark()).last_seen_ns = state.view().time_ns;
    if (failures < kMostFailures) return;
    // The track has slipped, or the estimate has. If it is the estimate, LoopClosure will find the candidates agree.
    state.options().loops&& link.is_revisit() ? link.demote() : link.detach();
  }

  void use(SlamState<Scalar>& state, Listed& observation, Measurement<Scalar>& z, FrameSummary& summary) const {
    Track& track = *observation.track;
    LandmarkRecord& landmark = state.landmark(observation.landmark);
    const Eigen::Matrix3d information = observation.rows.rows().H_point.transpose() * observation.rows.rows().H_point;
    if (observation.local) {
      landmark.information += information;
      landmark.is_in_state = landmark.was_in_state = true;
      summary.local_sightings += observation.leads() ? 1 : 0;
    } else {
      if (state.options().map_is_known) observation.rows.take_point_as_known();
      if (landmark.queued_information.isZero(0)) landmark.queued_at_feedback = feedback_count_;
      if (state.options().backend == BackendPolicy::kContinuous && !is_map_mature_) {
        landmark.queued_information += kept_share_ * information;
      }
      if (state.at_keyframe()) landmark.revisited_s += state.keyframe_interval_s();
      ++summary.map_sightings;
    }
    observation.rows.add_to(z, state.key_of(observation.landmark), state.rig());
    if (!track.is_visible()) return;
    landmark.last_seen_ns = state.current().estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance().metres();
    track.link().note_use(!observation.local);
    if (!state.at_keyframe()) return;
    track.mark_newest_used();
    if (state.logs_measurements()) {
      const CameraTrack& in_camera = track.in_camera(observation.camera);
      const bool starts = observation.leads() && track.link().drift_start().keyframe == state.newest_keyframe();
      state.records().log_observation(track.observation(state.view(), in_camera.pixel, observation.camera),
                                      state.is_early() ? std::nullopt : in_camera.pixels.back().mean,
                                      starts ? LoggedObservation::Of::kRevisit : LoggedObservation::Of::kLandmark,
                                      static_cast<std::size_t>(observation.landmark));
    }
  }

  /// An observation that is queued during one backend run is in the result of the next.
  void take_in_queued_information(LandmarkRecord& landmark) const {
    if (feedback_count_ < landmark.queued_at_feedback + 2) return;
    landmark.information += landmark.queued_information;
    landmark.queued_information.setZero();
  }

  Conditions conditions_;
  Revisits revisits_;
  bool is_view_mapped_ = false;
  bool is_map_mature_ = false;
  int feedback_count_ = 0;
  double kept_share_ = 1;  ///< Of recent observations of the map, the share that the backend took in.
  std::vector<Listed> observations_;
  std::vector<TrackObservation> earlier_;
  PoseConsensus consensus_;
  int usual_count_ = 0;  ///< Of the last observations_.
  int free_places_ = 0;
  int map_places_ = 0;
};

}  // namespace rise::detail
