#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <optional>
#include <utility>

#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Gathers a frame's sightings of landmarks into one measurement.
///
/// A landmark in the window is part of x1. One that has left it is part of x2, which RISE's gain takes as known, so
/// its own uncertainty is added to the noise. More noise is always consistent.
template <typename Scalar>
class SightingUpdate {
 public:
  /// Adds the sightings that pass their gates to `z`. Returns how many are of landmarks older than their tracks.
  int collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    free_places_ = state.most_followed() - state.followed_count();
    revisits_ = 0;
    for (Track& track : state.tracks) {
      if (!track.visible) continue;
      if (track.claimed == kNoLandmark && track.landmark != kNoLandmark && track.point_id != track.id &&
          !state.landmark_of.contains(track.point_id)) {
        // The point had no landmark under its old id, so this track's stands in.
        state.landmark_of.set(track.point_id, track.landmark);
        state.landmark(track.landmark).id = track.point_id;
      }
      if (track.claimed != kNoLandmark && try_claim(state, track, z, summary)) continue;
      if (track.landmark == kNoLandmark) continue;
      const Outcome outcome = sight(state, track, track.landmark, z, summary);
      if (outcome == Outcome::kUsed) track.failures = 0;
      if (outcome != Outcome::kRejected) continue;
      ++summary.rejected;
      track.used = true;  // A wrong pixel must not come back as part of a track.
      if (++track.failures >= kMostFailures) disown(state, track);
    }
    note_coverage(state);
    return revisits_;
  }

 private:
  enum class Outcome { kUsed, kRejected, kNotUsable };

  static constexpr int kMostFailures = 3;
  static constexpr Nanoseconds kDriftingPauseNs = 700'000'000;

  static void note_coverage(SlamState<Scalar>& state) {
    constexpr double kMappedShare = 0.75;
    int visible = 0;
    int mapped = 0;
    for (const Track& track : state.tracks) {
      visible += track.visible ? 1 : 0;
      mapped += track.visible && (track.revisit || (track.claimed != kNoLandmark && track.claim_refusals == 0)) ? 1 : 0;
    }
    state.in_mapped_area = !state.exploring() && !state.awaiting_loop && !state.track_noise.drifts() &&
                           mapped > kMappedShare * visible && mapped >= 2 * state.options.loop_min_sightings;
  }

  /// A claim that fits the estimate is taken at its word. One that does not is left to the loop closer.
  bool try_claim(SlamState<Scalar>& state, Track& track, Measurement<Scalar>& z, FrameSummary& summary) {
    if (!state.in_window(track.claimed) && (state.exploring() || state.awaiting_loop)) return false;
    const Outcome outcome = sight(state, track, track.claimed, z, summary);
    track.refused = outcome == Outcome::kRejected;
    track.claim_refusals += track.refused ? 1 : 0;
    if (outcome != Outcome::kUsed) return false;
    track.landmark = std::exchange(track.claimed, kNoLandmark);
    track.revisit = true;
    track.failures = track.claim_refusals = 0;
    if (!state.landmark_of.contains(track.id)) state.landmark_of.set(track.id, track.landmark);
    return true;
  }

  /// The track has slipped, or the estimate has. If it is the estimate, the loop closer will find the claims agree.
  static void disown(const SlamState<Scalar>& state, Track& track) {
    if (state.options.loops && track.claimed == kNoLandmark && track.revisit) track.claimed = track.landmark;
    track.landmark = kNoLandmark;
    track.revisit = track.on_map = false;
    track.failures = 0;
  }

  Outcome sight(SlamState<Scalar>& state, Track& track, int index, Measurement<Scalar>& z, FrameSummary& summary) {
    LandmarkRecord& landmark = state.landmark(index);
    const bool local = state.in_window(index);
    const bool revisit = track.revisit || index == track.claimed;
    const bool drifts = state.track_noise.drifts();
    if (drifts) {
      // Frame after frame, a drifting track repeats the same error. It is worth a sighting now and then, to close a
      // loop.
      const bool is_news = landmark.last_seen_ns < state.current.estimate.time_ns - kDriftingPauseNs;
      if (!local && track.revisit && !is_news) ++revisits_;
      if (local || !revisit || !is_news || !state.at_keyframe) return Outcome::kNotUsable;
    }
    if (local && !landmark.followed && free_places_ <= 0) return Outcome::kNotUsable;
    const int most_map_sightings =
        state.at_keyframe ? state.options.max_map_sightings : state.options.max_map_sightings_between_keyframes;
    // An exploration goes on with the map's landmarks that are in its cross term already, and adds none.
    if (!local && ((state.exploring() && !track.on_map) || summary.map_sightings >= most_map_sightings)) {
      return Outcome::kNotUsable;
    }
    std::optional<SightingRows> rows = linearize_sighting(state.rig, state.view, state.point(index), track.pixel);
    if (!rows) return Outcome::kRejected;

    if (!local) {
      take_in_queued_information(state, landmark);
      rows->weigh(rows->weight_for(landmark.information.inverse(), 1));
    }
    const Eigen::Matrix3d information = rows->H_point.transpose() * rows->H_point;
    if (!local && state.options.map_is_known) rows->H_point.setZero();
    rows->add_to(z, state.view.key, state.key_of(index), state.rig);
    if (!state.passes(z, chi_square_gate(2))) {
      z.remove_last_group();
      return Outcome::kRejected;
    }

    if (local) {
      landmark.information += information;
      free_places_ -= std::exchange(landmark.followed, true) ? 0 : 1;
      landmark.ever_followed = true;
      ++summary.local_sightings;
    } else {
      if (landmark.queued_information.isZero(0)) landmark.queued_at_feedback = state.feedback_count;
      if (state.options.backend == BackendPolicy::kContinuous) landmark.queued_information += information;
      ++summary.map_sightings;
      if (revisit) ++revisits_;
    }
    landmark.last_seen_ns = state.current.estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance_m;
    track.used = !drifts;  // Otherwise the track goes on using the steps between its pixels, which are independent.
    track.on_map = !local;
    if (state.at_keyframe && state.logs_measurements()) {
      state.records->log_sighting(state.newest_keyframe(), track.pixel, LoggedSighting::Of::kLandmark,
                                  static_cast<std::size_t>(index));
    }
    return Outcome::kUsed;
  }

  /// A sighting that is queued during one backend run is in the result of the next.
  static void take_in_queued_information(const SlamState<Scalar>& state, LandmarkRecord& landmark) {
    if (state.feedback_count < landmark.queued_at_feedback + 2) return;
    landmark.information += landmark.queued_information;
    landmark.queued_information.setZero();
  }

  int free_places_ = 0;
  int revisits_ = 0;
};

}  // namespace rise::detail
