#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <bitset>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/linalg/detail/dense/qr_kernel.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/track_fitter.hpp"

namespace rise::detail {

/// Uses, at a keyframe, the pixels that no landmark has taken.
///
/// A track is triangulated when it ends, when it spans the window, or early when there is room to follow another
/// landmark. It always constrains the poses. If its depth is well known it also becomes a landmark: one that is
/// followed in the window or, for the sake of later loops, one that goes straight to the map at the cost of three rows.
template <typename Scalar>
class TrackUpdate {
 public:
  /// Call it at a keyframe, before the sightings: gives its pixels their means, where a track or the log needs them.
  static void average_pixels(SlamState<Scalar>& state) {
    const PassedFrames& frames = state.passed;
    const std::size_t newest = state.newest_keyframe();
    if (state.track_noise.drifts() || newest == state.oldest_view || frames.view_before.key != pose_key(newest - 1))
      return;
    // With less parallax the errors of the poses outweigh those of the pixels, and finer pixels would hide that.
    constexpr double kLeastParallaxSigmas = 5;
    const double baseline_m = (state.view.p_world_camera - frames.view_before.p_world_camera).norm();
    if (baseline_m * state.scene_inverse_depth * state.rig.camera().fx * state.rig.inverse_sigma() <
        kLeastParallaxSigmas)
      return;
    const MeanCamera& mean = state.mean_cameras[newest % state.views.size()] = MeanCamera(frames, frames.view_before);
    state.records->keyframes[newest].mean_offset = mean.offset();
    const bool logs_means = state.can_relinearize() && !state.is_early;
    for (Track& track : state.tracks) {
      if (track.is_moving || (!logs_means && state.is_followed(track))) continue;
      // A sighting of the map is the leading camera's alone.
      const std::size_t cameras = track.on_map ? track.lead + 1 : track.lanes.size();
      for (std::size_t camera = 0; camera < cameras; ++camera) {
        Track::Lane& lane = track.lanes[camera];
        if (!lane.visible) continue;
        lane.pixels.back().mean = mean_pixel(state.rig, frames, mean.view(), lane.passed, state.scene_inverse_depth,
                                             state.track_noise, camera);
      }
    }
  }

  /// Adds the tracks' rows to `z`, and the new landmarks to the scheme.
  void collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    choose_candidates(state, summary.local_sightings + summary.map_sightings);
    pose_columns_ = kPoseSize * static_cast<int>(state.newest_keyframe() + 1 - state.oldest_view);
    constraints_.clear();
    first_columns_.clear();
    fitter_.begin_keyframe(state);
    const std::size_t first_new = state.window_landmarks.size();
    int free_places = state.most_followed() - state.followed_count();
    for (const Candidate& candidate : candidates_) {
      if (summary.tracks >= state.options.max_tracks_per_step) break;
      Track& track = *candidate.track;
      const bool may_make =
          state.window_landmarks.size() - first_new < static_cast<std::size_t>(state.options.max_new_landmarks);
      // A point gets a second landmark only while its first cannot be used.
      const bool needs_landmark = track.landmark == kNoLandmark && (track.claimed == kNoLandmark || state.exploring() ||
                                                                    track.claim_refusals >= kRefusalsThatVoid);
      const bool may_follow = may_make && free_places > 0 && track.visible && needs_landmark;
      if (!candidate.due && !may_follow) continue;
      if (may_follow && fitter_.fit_at_rest(state, track)) {
        learn_scene_depth(state);
        mark_used(state, track, false);
        const int landmark = make_landmark(state, track, true, z);
        track.resting_pixel = track.leading().pixel;
        log(state, track, landmark);
        --free_places;
        continue;
      }
      const Fit fit = fitter_.fit(state, track);
      if (!candidate.due && fit != Fit::kLandmark) continue;
      if (fit == Fit::kOutlier) ++summary.rejected;
      if (fit == Fit::kNoBaseline && track.visible) continue;  // It slides on with the window.
      mark_used(state, track, !(fit == Fit::kLandmark && may_follow));
      if (fit == Fit::kOutlier || fit == Fit::kNoBaseline) continue;

      ++summary.tracks;
      state.has_set_off = true;
      track.fit.add(fitter_.cost(), fitter_.rows().constraint_count());
      learn_scene_depth(state);
      keep_constraints(state);
      const bool is_new_point = track.landmark == kNoLandmark && track.claimed == kNoLandmark;
      int landmark = kNoLandmark;
      if (fit == Fit::kLandmark && (may_follow || (may_make && state.options.loops && is_new_point))) {
        landmark = make_landmark(state, track, may_follow, z);
        free_places -= may_follow ? 1 : 0;
      }
      log(state, track, landmark);
    }
    add_constraints(state, z);

    // Those that are not followed go on top, where they can leave without touching another row.
    for (const bool followed : {true, false}) {
      for (std::size_t entry = first_new; entry < state.window_landmarks.size(); ++entry) {
        const int index = state.window_landmarks[entry].index;
        if (state.landmark(index).followed == followed) state.scheme->add_on_top(state.key_of(index), kPointSize);
      }
    }
  }

 private:
  using Fit = typename TrackFitter<Scalar>::Fit;

  struct Candidate {
    Track* track;
    std::size_t length;  ///< The keyframes of its unused pixels.
    bool due;            ///< It must be used now or never.
  };

  static constexpr std::size_t kShortestTrack = TrackFitter<Scalar>::kFewestPixels;
  static constexpr int kLandmarksThatBridge = 10;
  static constexpr double kQuotaShare = 1.3;   ///< Of the tracks that would come due at an average keyframe.
  static constexpr int kRefusalsThatVoid = 8;  ///< Until then a claim may be part of a loop that is yet to be closed.

  static constexpr double kSceneMemoryTracks = 50;

  void choose_candidates(SlamState<Scalar>& state, int sightings) {
    const std::size_t newest = state.newest_keyframe();
    const std::size_t oldest_kept = state.next_oldest_view();
    candidates_.clear();
    std::size_t visible = 0;
    for (Track& track : state.tracks) {
      std::bitset<kMostWindowPoses> keyframes;
      std::size_t pixels = 0;
      std::size_t first = newest;
      std::size_t last = 0;
      for (const Track::Lane& lane : track.lanes) {
        for (const Track::Pixel& pixel : lane.pixels) {
          if (pixel.is_used) continue;
          ++pixels;
          keyframes[pixel.keyframe % kMostWindowPoses] = true;
          first = std::min(first, pixel.keyframe);
          last = std::max(last, pixel.keyframe);
        }
      }
      const std::size_t length = keyframes.count();
      visible += length > 0 && last == newest ? 1 : 0;
      // Several cameras make a constraint of two keyframes, if no more are to come.
      if (pixels < kShortestTrack || length < (last == newest ? kShortestTrack : 2)) continue;
      const bool too_long = length >= static_cast<std::size_t>(state.options.max_track_length);
      candidates_.push_back({&track, length, last != newest || first < oldest_kept || too_long});
    }
    std::sort(candidates_.begin(), candidates_.end(), [](const Candidate& a, const Candidate& b) {
      return a.length != b.length ? a.length > b.length : a.track < b.track;
    });
    // Tracks that start together would come due together, and leave the IMU on its own for a whole window in between.
    // Without landmarks to bridge that, the longest few are used at every keyframe.
    if (sightings >= kLandmarksThatBridge) return;
    auto quota = static_cast<std::size_t>(
        std::ceil(kQuotaShare * static_cast<double>(visible) / static_cast<double>(state.views.size())));
    for (Candidate& candidate : candidates_) {
      if (quota == 0 || candidate.length <= kShortestTrack) break;
      if (!candidate.track->visible) continue;
      candidate.due = true;
      --quota;
    }
  }

  /// The steps of a random walk are independent, so if a drifting track `goes_on`, its next piece starts at this one's
  /// last pixel.
  static void mark_used(const SlamState<Scalar>& state, Track& track, bool goes_on) {
    for (Track::Lane& lane : track.lanes) {
      for (Track::Pixel& pixel : lane.pixels) pixel.is_used = true;
    }
    if (!goes_on || !state.track_noise.drifts() || !track.visible) return;
    track.leading().pixels.back().is_used = track.leading().pixels.back().is_wrong;
  }

  void learn_scene_depth(SlamState<Scalar>& state) const {
    state.scene_inverse_depth += (fitter_.point().inverse_depth - state.scene_inverse_depth) / kSceneMemoryTracks;
  }

  int make_landmark(SlamState<Scalar>& state, Track& track, bool followed, Measurement<Scalar>& z) {
    const std::vector<TrackSighting>& sightings = fitter_.sightings();
    const Eigen::Vector3d& p_world = fitter_.point().p_world;
    LandmarkRecord landmark;
    landmark.id = track.point_id;
    landmark.origin = p_world;
    landmark.fej_shift = p_world - point_seen_from(*sightings.back().view, p_world).fej;
    landmark.information = fitter_.rows().point_information();
    landmark.keyframe = state.newest_keyframe();
    landmark.last_seen_ns = state.current.estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance_m;
    landmark.followed = landmark.ever_followed = followed;
    const int index = static_cast<int>(state.records->landmarks.size());
    state.records->landmarks.push_back(landmark);
    state.window_landmarks.push_back({index, state.newest_keyframe()});
    fitter_.rows().add_point(z, state.rig, state.key_of(index));
    track.landmark = index;
    track.resting_pixel.reset();
    track.drift_start = {index_of(sightings.front().view->key), sightings.front().view->time_ns};
    for (const TrackId id : {track.id, track.point_id}) {
      if (state.options.loops && !state.landmark_of.contains(id)) state.landmark_of.set(id, index);
    }
    return index;
  }

  void log(SlamState<Scalar>& state, const Track& track, int landmark) const {
    if (!state.logs_measurements()) return;
    using Of = LoggedSighting::Of;
    Of of = landmark == kNoLandmark ? Of::kNewTrack : track.resting_pixel ? Of::kAtRest : Of::kLandmark;
    for (const TrackSighting& sighting : fitter_.sightings()) {
      TrackSighting own = sighting;
      own.pixel = track.lanes[sighting.camera].pixel_at(index_of(sighting.view->key))->position;
      const bool is_mean = sighting.weight != 1 && !state.is_early;
      state.records->log_sighting(own, is_mean ? std::optional(sighting.pixel) : std::nullopt, of,
                                  static_cast<std::size_t>(std::max(landmark, 0)));
      if (of == Of::kNewTrack) of = Of::kSameTrack;
    }
  }

  /// Spreads the fitted track's constraints over the columns of all views.
  void keep_constraints(const SlamState<Scalar>& state) {
    const TrackRows& rows = fitter_.rows();
    const int tail = state.rig.visual_size() + 1;
    const auto column_of = [&state](Key pose) {
      return kPoseSize * static_cast<int>(index_of(pose) - state.oldest_view);
    };
    for (int row = 0; row < rows.constraint_count(); ++row) {
      const std::size_t start = constraints_.size();
      constraints_.resize(start + static_cast<std::size_t>(pose_columns_ + tail), 0.0);
      const double* source = rows.constraint(row);
      for (const Key pose : rows.poses()) {
        std::copy_n(source, kPoseSize, constraints_.data() + start + column_of(pose));
        source += kPoseSize;
      }
      std::copy_n(source, tail, constraints_.data() + start + pose_columns_);
      first_columns_.push_back(column_of(rows.poses().front()));
    }
  }

  /// Hundreds of rows on a few poses are reduced to a triangle before they meet the factor.
  void add_constraints(const SlamState<Scalar>& state, Measurement<Scalar>& z) {
    const int count = static_cast<int>(first_columns_.size());
    if (count == 0) return;
    const int width = pose_columns_ + state.rig.visual_size();
    const int first = *std::min_element(first_columns_.begin(), first_columns_.end());
    stack_.reset(count, width + 1 - first);
    for (int row = 0; row < count; ++row) {
      const double* source = constraints_.data() + static_cast<std::ptrdiff_t>(row) * (width + 1);
      std::transform(source + first, source + width + 1, stack_.row(row),
                     [](double value) { return static_cast<Scalar>(value); });
    }
    triangularize(stack_, width - first, nullptr, kernel_);
    const int rows = std::min(count, width - first);
    const auto stack = stack_.map();
    z.add_rows(stack.block(0, width - first, rows, 1));
    for (int column = first; column < pose_columns_; column += kPoseSize) {
      const std::size_t keyframe = state.oldest_view + static_cast<std::size_t>(column / kPoseSize);
      z.add(pose_key(keyframe), stack.block(0, column - first, rows, kPoseSize));
    }
    add_rig_jacobian(z, state.rig, stack.block(0, pose_columns_ - first, rows, state.rig.visual_size()));
  }

  std::vector<Candidate> candidates_;
  TrackFitter<Scalar> fitter_;
  std::vector<double> constraints_;
  std::vector<int> first_columns_;
  int pose_columns_ = 0;
  RowMatrix<Scalar> stack_;
  KernelWorkspace<Scalar> kernel_;
};

}  // namespace rise::detail
