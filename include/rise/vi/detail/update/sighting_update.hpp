#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Gathers a frame's sightings of landmarks into one measurement.
///
/// A landmark in the window is part of x1. One that has left it is part of x2, which RISE's gain takes as known, so
/// its own uncertainty is added to the noise. More noise is always consistent.
///
/// A sighting is gated against the pose on which the frame's sightings agree. Gated against the prediction, a fault of
/// the IMU or of the calibration would shut out the very evidence for it. A claim is gated against the prediction,
/// and so is all while the rig stands still, when what agrees on a motion is an object that sets off.
///
/// The first camera that sees a point leads. The others add their rows if its sighting holds and the landmark is in the
/// window. They tell of the depth, which the map has already.
template <typename Scalar>
class SightingUpdate {
 public:
  /// Adds the sightings that pass their gates to `z`. Returns how many are of landmarks older than their tracks.
  Revisits collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    free_places_ = state.most_followed() - state.followed_count();
    map_places_ =
        state.at_keyframe ? state.options.max_map_sightings : state.options.max_map_sightings_between_keyframes;
    usual_count_ = static_cast<int>(sightings_.size());
    sightings_.clear();
    sightings_.reserve(static_cast<std::size_t>(state.options.max_landmarks) * state.rig.cameras().size() +
                       static_cast<std::size_t>(state.options.max_map_sightings));
    // From one frame to the next a drifting track mostly repeats its error, so only its keyframes tell anything.
    if (state.track_noise.drifts() && !state.at_keyframe) return {};
    for (Track& track : state.tracks) {
      if (track.visible) list(state, track, z, summary);
    }
    for (Track& track : state.tracks) {  // Those that have ended since the last update.
      if (track.visible || track.leading().passed.empty() || track.landmark == kNoLandmark || track.resting_pixel ||
          state.track_noise.drifts())
        continue;
      if (linearize(state, track, track.landmark, track.drift_start) == Outcome::kListed) take_place(state);
    }

    Revisits revisits;
    bool has_consensus = false;
    const Track* last_used = nullptr;
    for (Sighting& sighting : sightings_) {
      Track& track = *sighting.track;
      if (!sighting.leads() && last_used != &track) continue;
      const TrackNoise& noise = state.track_noise;
      const double gate = noise.gate(2);
      double cost = sighting.rows.rows().residual.squaredNorm();
      if (cost > gate || noise.has_heavy_tails()) {
        if (sightings_.size() >= kFewestForConsensus && !state.stands_still && !std::exchange(has_consensus, true))
          find_consensus();
        cost =
            has_consensus ? distance_to_consensus(state, sighting) : distance_to_prediction(state, sighting, z, gate);
      }
      if (cost > gate) {
        if (sighting.leads()) reject(state, track, summary);
        mark_wrong(state, track.lanes[sighting.camera]);
        continue;
      }
      last_used = &track;
      track.fit.add(cost, 2);
      if (const double weight = noise.weight(track.fit); weight != 1) sighting.rows.weigh(weight);
      use(state, sighting, z, summary);
      if (!sighting.local && track.revisit) revisits.add(state.landmark(sighting.landmark));
    }
    note_coverage(state);
    if (state.at_keyframe || !state.is_covered) note_maturity(state);
    if (!state.exploring() && !sightings_.empty()) align_fej_points(state);
    return revisits;
  }

 private:
  enum class Outcome { kListed, kUnseen, kNotUsable };

  struct Sighting {
    Track* track;
    int landmark;
    bool local;
    Eigen::Vector3d fej_shift;  ///< The landmark's estimate less its FEJ point.
    std::size_t camera;
    LandmarkRows rows;

    bool leads() const { return camera == track->lead; }
  };

  static constexpr int kMostFailures = 3;
  static constexpr double kMappedShare = 0.75;
  static constexpr std::size_t kFewestForConsensus = 10;  ///< With fewer, a pose can be found for a wrong pixel too.

  static void note_coverage(SlamState<Scalar>& state) {
    int visible = 0;
    int mapped = 0;
    for (const Track& track : state.tracks) {
      visible += track.visible ? 1 : 0;
      mapped += track.visible && (track.revisit || (track.claimed != kNoLandmark && track.claim_refusals == 0)) ? 1 : 0;
    }
    state.is_covered = !state.exploring() && !state.awaiting_loop && mapped > kMappedShare * visible &&
                       mapped >= 2 * state.options.loop_min_sightings;
    state.in_mapped_area = state.is_covered && !state.track_noise.drifts();
  }

  /// Once most landmarks in view are well known, what RISE drops would add little to them but fill-in.
  void note_maturity(SlamState<Scalar>& state) const {
    constexpr double kMatureS = 10;
    const auto mature = std::count_if(sightings_.begin(), sightings_.end(), [&state](const Sighting& sighting) {
      return !sighting.local && state.landmark(sighting.landmark).revisited_s >= kMatureS;
    });
    const auto points = std::count_if(sightings_.begin(), sightings_.end(), std::mem_fn(&Sighting::leads));
    state.is_mature = state.options.negligible_information > 0 && state.is_covered &&
                      static_cast<double>(mature) > kMappedShare * static_cast<double>(points);
  }

  /// In a map, new poses get FEJ points that lie as far from their estimates as those of the landmarks in view do.
  void align_fej_points(SlamState<Scalar>& state) const {
    Eigen::Vector3d sum = Eigen::Vector3d::Zero();
    for (const Sighting& sighting : sightings_) sum += sighting.fej_shift;
    state.fej_shift_of_map = sum / static_cast<double>(sightings_.size());
  }

  void list(SlamState<Scalar>& state, Track& track, Measurement<Scalar>& z, FrameSummary& summary) {
    if (track.claimed == kNoLandmark && track.landmark != kNoLandmark && track.point_id != track.id &&
        !state.landmark_of.contains(track.point_id)) {
      // The point had no landmark under its old id, so this track's stands in.
      state.landmark_of.set(track.point_id, track.landmark);
      state.landmark(track.landmark).id = track.point_id;
    }
    if (track.claimed != kNoLandmark && state.records->is_doubted(state.landmark(track.claimed)))
      track.claimed = kNoLandmark;
    if (track.claimed != kNoLandmark) state.landmark(track.claimed).note_claim(state.view.time_ns);
    if (track.claimed != kNoLandmark && try_claim(state, track, z)) return;
    if (track.landmark == kNoLandmark || keeps_resting(state, track)) return;
    const Outcome outcome = linearize(state, track, track.landmark, track.drift_start);
    if (outcome == Outcome::kUnseen) reject(state, track, summary);
    if (outcome != Outcome::kListed) return;
    take_place(state);
    for (std::size_t camera = track.lead + 1; camera < track.lanes.size() && sightings_.back().local; ++camera) {
      if (track.lanes[camera].visible) append(state, track, track.landmark, track.drift_start, camera);
    }
  }

  /// Several cameras can make a landmark while the rig stands still. It may be on the wall of a lift, so it is not
  /// sighted before its pixel has moved. Until then the zero-velocity update holds the pose, and notices a ride.
  static bool keeps_resting(SlamState<Scalar>& state, Track& track) {
    if (!track.resting_pixel) return false;
    if (state.rides) {
      track.landmark = kNoLandmark;
      return true;
    }
    const double moved = (track.leading().pixel - *track.resting_pixel).norm() * state.rig.inverse_sigma();
    if (moved > state.track_noise.largest_jitter()) return false;
    state.landmark(track.landmark).last_seen_ns = state.view.time_ns;
    return true;
  }

  /// A claim that fits the estimate is taken at its word. One that does not is left to the loop closer.
  bool try_claim(SlamState<Scalar>& state, Track& track, Measurement<Scalar>& z) {
    if (!state.in_window(track.claimed) && (state.exploring() || state.awaiting_loop)) return false;
    const DriftStart start = DriftStart::of_revisit(state.newest_keyframe(), state.view.time_ns);
    const Outcome outcome = linearize(state, track, track.claimed, start);
    if (outcome == Outcome::kNotUsable) return false;
    const double gate = state.track_noise.gate(2);
    track.refused = outcome == Outcome::kUnseen || distance_to_prediction(state, sightings_.back(), z, gate) > gate;
    if (track.refused) {
      if (outcome == Outcome::kListed) sightings_.pop_back();
      ++track.claim_refusals;
      return false;
    }
    take_place(state);
    track.landmark = std::exchange(track.claimed, kNoLandmark);
    track.drift_start = start;
    track.revisit = true;
    track.failures = track.claim_refusals = 0;
    if (!state.landmark_of.contains(track.id)) state.landmark_of.set(track.id, track.landmark);
    return true;
  }

  /// Appends to sightings_, if there is a place and the landmark can be seen.
  Outcome linearize(SlamState<Scalar>& state, Track& track, int index, const DriftStart& start) {
    const LandmarkRecord& landmark = state.landmark(index);
    const bool local = state.in_window(index);
    // An exploration goes on with the map's landmarks that are in its cross term already, and adds none.
    if (local ? !landmark.followed && free_places_ <= 0 : (state.exploring() && !track.on_map) || map_places_ <= 0) {
      return Outcome::kNotUsable;
    }
    return append(state, track, index, start, track.lead);
  }

  Outcome append(SlamState<Scalar>& state, Track& track, int index, const DriftStart& start, std::size_t camera) {
    LandmarkRecord& landmark = state.landmark(index);
    const bool local = state.in_window(index);
    const Track::Lane& lane = track.lanes[camera];
    const TrackSighting pixel = track.sighting(state.view, lane.pixel, camera);
    Sighting& sighting = sightings_.emplace_back();
    sighting.camera = camera;
    sighting.track = &track;
    sighting.landmark = index;
    sighting.local = local;
    const Point point = state.point(index);
    sighting.fej_shift = point.estimate - point.fej;
    const TrackNoise& noise = state.track_noise;
    if (noise.drifts() ? !sighting.rows.linearize(state.rig, pixel, earlier_pixels(state, track, start, camera), point,
                                                  noise, start.time_ns)
                       : !sighting.rows.linearize_mean(state.rig, state.passed, lane.passed, point, noise, usual_count_,
                                                       camera, pixel.is_match)) {
      sightings_.pop_back();
      return Outcome::kUnseen;
    }
    if (!local) {
      take_in_queued_information(state, landmark);
      sighting.rows.weigh(sighting.rows.rows().weight_for(landmark.information.inverse(), 1));
    }
    return Outcome::kListed;
  }

  /// The last few that tell about the track's drift. For a camera that does not lead, the leading one is among them.
  Span<TrackSighting> earlier_pixels(const SlamState<Scalar>& state, const Track& track, const DriftStart& start,
                                     std::size_t camera) {
    earlier_.clear();
    const std::size_t home = track.home();
    for (const Track::Pixel& pixel : track.lanes[home].pixels) {
      if (pixel.keyframe < start.keyframe || pixel.keyframe == state.newest_keyframe() || pixel.is_wrong) continue;
      earlier_.push_back(track.sighting(state.view_of(pixel.keyframe), pixel.position, home));
    }
    if (camera != track.lead) earlier_.push_back(track.sighting(state.view, track.leading().pixel, track.lead));
    const std::size_t count = std::min(earlier_.size(), LandmarkRows::kMostEarlier);
    return Span<TrackSighting>(earlier_.data() + earlier_.size() - count, count);
  }

  void take_place(const SlamState<Scalar>& state) {
    const Sighting& sighting = sightings_.back();
    if (!sighting.local) --map_places_;
    if (sighting.local && !state.landmark(sighting.landmark).followed) --free_places_;
  }

  /// The squared Mahalanobis distance, or the residual's norm, which bounds it, if that is at most `enough`.
  static double distance_to_prediction(const SlamState<Scalar>& state, const Sighting& sighting, Measurement<Scalar>& z,
                                       double enough) {
    const double bound = sighting.rows.rows().residual.squaredNorm();
    if (bound <= enough) return bound;
    sighting.rows.add_to(z, state.key_of(sighting.landmark), state.rig);
    const double distance = state.scheme->squared_distance(z, z.group_count() - 1);
    z.remove_last_group();
    return distance;
  }

  /// The correction of the pose that most sightings ask for, by least squares with a Cauchy loss of falling scale.
  void find_consensus() {
    constexpr double kLooseSigma = 0.1;  // In metres and radians.
    consensus_.setZero();
    for (const double scale : {4.0, 2.0, 2.0}) {
      costs_.clear();
      for (const Sighting& sighting : sightings_) costs_.push_back(residual_at_consensus(sighting).squaredNorm());
      const double typical = std::sqrt(std::max(1.0, median(costs_)));
      Eigen::Matrix<double, kPoseSize, kPoseSize> information =
          decltype(information)::Identity() / (kLooseSigma * kLooseSigma);
      Eigen::Matrix<double, kPoseSize, 1> gradient = decltype(gradient)::Zero();
      for (const Sighting& sighting : sightings_) {
        const SightingRows& rows = sighting.rows.rows();
        const double weight = cauchy_weight(residual_at_consensus(sighting).squaredNorm(), scale * typical);
        information += weight * rows.H_pose.transpose().lazyProduct(rows.H_pose);
        gradient += weight * rows.H_pose.transpose().lazyProduct(rows.residual);
      }
      consensus_ = Cholesky<kPoseSize>(information).solve(gradient);
    }
  }

  Eigen::Vector2d residual_at_consensus(const Sighting& sighting) const {
    return sighting.rows.rows().residual - sighting.rows.rows().H_pose * consensus_;
  }

  double distance_to_consensus(const SlamState<Scalar>& state, const Sighting& sighting) const {
    const Eigen::Vector2d residual = residual_at_consensus(sighting);
    if (!sighting.local) return residual.squaredNorm();
    return (sighting.rows.rows().weight_for(state.landmark(sighting.landmark).information.inverse(), 1) * residual)
        .squaredNorm();
  }

  static void mark_wrong(const SlamState<Scalar>& state, Track::Lane& lane) {
    if (state.at_keyframe && lane.visible) lane.pixels.back().is_used = lane.pixels.back().is_wrong = true;
  }

  static void reject(SlamState<Scalar>& state, Track& track, FrameSummary& summary) {
    ++summary.rejected;
    if (!track.visible) return;
    for (Track::Lane& lane : track.lanes) mark_wrong(state, lane);
    if (++track.failures < kMostFailures) {
      // One wrong pixel does not cost a landmark its place.
      if (track.failures == 1 && !state.track_noise.drifts())
        state.landmark(track.landmark).last_seen_ns = state.view.time_ns;
      return;
    }
    // The track has slipped, or the estimate has. If it is the estimate, the loop closer will find the claims agree.
    if (state.options.loops && track.claimed == kNoLandmark && track.revisit) track.claimed = track.landmark;
    track.landmark = kNoLandmark;
    track.revisit = track.on_map = false;
    track.failures = 0;
  }

  static void use(SlamState<Scalar>& state, Sighting& sighting, Measurement<Scalar>& z, FrameSummary& summary) {
    Track& track = *sighting.track;
    LandmarkRecord& landmark = state.landmark(sighting.landmark);
    const Eigen::Matrix3d information = sighting.rows.rows().H_point.transpose() * sighting.rows.rows().H_point;
    if (sighting.local) {
      landmark.information += information;
      landmark.followed = landmark.ever_followed = true;
      summary.local_sightings += sighting.leads() ? 1 : 0;
    } else {
      if (state.options.map_is_known) sighting.rows.take_point_as_known();
      if (landmark.queued_information.isZero(0)) landmark.queued_at_feedback = state.feedback_count;
      if (state.options.backend == BackendPolicy::kContinuous && !state.is_mature) {
        landmark.queued_information += state.kept_share * information;
      }
      if (state.at_keyframe) landmark.revisited_s += state.keyframe_interval_s();
      ++summary.map_sightings;
    }
    sighting.rows.add_to(z, state.key_of(sighting.landmark), state.rig);
    if (!track.visible) return;
    landmark.last_seen_ns = state.current.estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance_m;
    track.failures = 0;
    track.on_map = !sighting.local;
    track.resting_pixel.reset();
    if (!state.at_keyframe) return;
    for (Track::Lane& lane : track.lanes) {
      if (lane.visible) lane.pixels.back().is_used = true;
    }
    if (state.logs_measurements()) {
      const Track::Lane& lane = track.lanes[sighting.camera];
      const bool starts = sighting.leads() && track.drift_start.keyframe == state.newest_keyframe();
      state.records->log_sighting(track.sighting(state.view, lane.pixel, sighting.camera),
                                  state.is_early ? std::nullopt : lane.pixels.back().mean,
                                  starts ? LoggedSighting::Of::kRevisit : LoggedSighting::Of::kLandmark,
                                  static_cast<std::size_t>(sighting.landmark));
    }
  }

  /// A sighting that is queued during one backend run is in the result of the next.
  static void take_in_queued_information(const SlamState<Scalar>& state, LandmarkRecord& landmark) {
    if (state.feedback_count < landmark.queued_at_feedback + 2) return;
    landmark.information += landmark.queued_information;
    landmark.queued_information.setZero();
  }

  std::vector<Sighting> sightings_;
  std::vector<TrackSighting> earlier_;
  std::vector<double> costs_;
  Eigen::Matrix<double, kPoseSize, 1> consensus_ = Eigen::Matrix<double, kPoseSize, 1>::Zero();
  int usual_count_ = 0;  ///< Of the last sightings_.
  int free_places_ = 0;
  int map_places_ = 0;
};

}  // namespace rise::detail
