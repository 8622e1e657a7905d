#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/linalg/detail/dense/qr_kernel.hpp"
#include "rise/vi/detail/models/track_model.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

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
      if (!track.visible || track.is_moving || (!logs_means && state.is_followed(track))) continue;
      track.pixels.back().mean =
          mean_pixel(state.rig, frames, mean.view(), track.passed, state.scene_inverse_depth, state.track_noise);
    }
  }

  /// Adds the tracks' rows to `z`, and the new landmarks to the scheme.
  void collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    choose_candidates(state, summary.local_sightings + summary.map_sightings);
    pose_columns_ = kPoseSize * static_cast<int>(state.newest_keyframe() + 1 - state.oldest_view);
    constraints_.clear();
    first_columns_.clear();
    has_baseline_.reset();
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
      const Fit fit = this->fit(state, track);
      if (!candidate.due && fit != Fit::kLandmark) continue;
      if (fit == Fit::kOutlier) ++summary.rejected;
      if (fit == Fit::kNoBaseline && track.visible) continue;  // It slides on with the window.
      for (Track::Pixel& pixel : track.pixels) pixel.is_used = true;
      // The steps of a random walk are independent, so a drifting track's next piece starts at this one's last pixel.
      if (state.track_noise.drifts() && track.visible && !(fit == Fit::kLandmark && may_follow)) {
        track.pixels.back().is_used = track.pixels.back().is_wrong;
      }
      if (fit == Fit::kOutlier || fit == Fit::kNoBaseline) continue;

      ++summary.tracks;
      track.fit.add(cost_, rows_.constraint_count());
      state.scene_inverse_depth += (point_.inverse_depth - state.scene_inverse_depth) / kSceneMemoryTracks;
      keep_constraints(state);
      const bool is_new_point = track.landmark == kNoLandmark && track.claimed == kNoLandmark;
      int landmark = kNoLandmark;
      if (fit == Fit::kLandmark && (may_follow || (may_make && state.options.loops && is_new_point))) {
        landmark = make_landmark(state, track, may_follow, z);
        free_places -= may_follow ? 1 : 0;
      }
      if (state.logs_measurements()) log(state, track, landmark);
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
  enum class Fit { kOutlier, kNoBaseline, kConstraint, kLandmark };

  struct Candidate {
    Track* track;
    std::size_t length;  ///< Of its unused pixels.
    bool due;            ///< It must be used now or never.
  };

  static constexpr std::size_t kShortestTrack = 3;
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
      std::size_t length = 0;
      std::size_t first = newest;
      std::size_t last = 0;
      for (const Track::Pixel& pixel : track.pixels) {
        if (pixel.is_used) continue;
        ++length;
        first = std::min(first, pixel.keyframe);
        last = pixel.keyframe;
      }
      visible += length > 0 && last == newest ? 1 : 0;
      if (length < kShortestTrack) continue;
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

  /// Of the unused pixels, but for that of one keyframe.
  void list_sightings(const SlamState<Scalar>& state, const Track& track, std::optional<std::size_t> left_out) {
    sightings_.clear();
    for (const Track::Pixel& pixel : track.pixels) {
      if (pixel.is_used || pixel.keyframe == left_out) continue;
      const bool follows_on = !sightings_.empty() && index_of(sightings_.back().view->key) + 1 == pixel.keyframe;
      sightings_.push_back(pixel.mean && follows_on && !state.track_noise.drifts()
                               ? state.mean_cameras[pixel.keyframe % state.views.size()].sighting(*pixel.mean)
                               : TrackSighting{&state.view_of(pixel.keyframe), pixel.position});
    }
  }

  /// Triangulates, linearizes and gates a track. One wrong pixel does not spoil the others.
  Fit fit(SlamState<Scalar>& state, Track& track) {
    list_sightings(state, track, std::nullopt);
    const TrackNoise& noise = state.track_noise;
    if (state.shows_rest && !has_baseline(state)) return Fit::kNoBaseline;
    for (int attempt = 0; attempt < 2 && sightings_.size() >= kShortestTrack; ++attempt) {
      const std::optional<Triangulation> point = triangulate(state.rig, sightings_);
      if (!point) return has_baseline(state) ? Fit::kOutlier : Fit::kNoBaseline;
      if (!point->has_depth(noise)) return Fit::kNoBaseline;
      if (point->inverse_depth > SlamState<Scalar>::kNearestInScenes * state.scene_inverse_depth &&
          !has_baseline(state))
        return Fit::kNoBaseline;
      if (!rows_.linearize(state.rig, sightings_, point->p_world, noise)) return Fit::kOutlier;
      const int rows = rows_.constraint_count();
      const double cost = distance(state, noise.has_heavy_tails() ? 2 * rows : noise.gate(rows));
      if (cost <= noise.gate(rows)) {
        point_ = *point;
        cost_ = cost;
        if (const double weight = noise.weight({cost, static_cast<double>(rows)}); weight != 1) rows_.weigh(weight);
        return point->depth_uncertainty(noise) <= state.options.max_depth_uncertainty ? Fit::kLandmark
                                                                                      : Fit::kConstraint;
      }
      list_sightings(state, track, index_of(sightings_[point->worst].view->key));
    }
    return has_baseline(state) ? Fit::kOutlier : Fit::kNoBaseline;
  }

  /// Whether the camera has surely moved over the window. While it may not have, the estimate's own drift would give a
  /// moving object a depth, and a very small one.
  bool has_baseline(const SlamState<Scalar>& state) {
    if (!has_baseline_) {
      constexpr double kTremorM = 0.005;
      const View& first = state.view_of(state.oldest_view);
      const Eigen::Matrix<double, 3, kPoseSize> H = Eigen::Matrix<double, 3, kPoseSize>::Identity() / kTremorM;
      probe_.clear();
      probe_.add_rows((state.view.p_world_imu - first.p_world_imu) / kTremorM)
          .add(state.view.key, H)
          .add(first.key, -H);
      has_baseline_ = !state.passes(probe_, chi_square_gate(3));
    }
    return *has_baseline_;
  }

  /// The constraints' squared Mahalanobis distance, or their cost, which bounds it, if that is at most `enough`.
  double distance(const SlamState<Scalar>& state, double enough) {
    if (rows_.cost() <= enough) return rows_.cost();
    probe_.clear();
    rows_.add_constraints(probe_, state.rig, sightings_);
    return state.scheme->squared_distance(probe_, 0);
  }

  int make_landmark(SlamState<Scalar>& state, Track& track, bool followed, Measurement<Scalar>& z) {
    LandmarkRecord landmark;
    landmark.id = track.point_id;
    landmark.origin = point_.p_world;
    landmark.fej_shift = point_.p_world - point_seen_from(*sightings_.back().view, point_.p_world).fej;
    landmark.information = rows_.point_information();
    landmark.keyframe = state.newest_keyframe();
    landmark.last_seen_ns = state.current.estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance_m;
    landmark.followed = landmark.ever_followed = followed;
    const int index = static_cast<int>(state.records->landmarks.size());
    state.records->landmarks.push_back(landmark);
    state.window_landmarks.push_back({index, state.newest_keyframe()});
    rows_.add_point(z, state.rig, sightings_, state.key_of(index));
    track.landmark = index;
    track.drift_start = {index_of(sightings_.front().view->key), sightings_.front().view->time_ns};
    for (const TrackId id : {track.id, track.point_id}) {
      if (state.options.loops && !state.landmark_of.contains(id)) state.landmark_of.set(id, index);
    }
    return index;
  }

  void log(SlamState<Scalar>& state, const Track& track, int landmark) const {
    using Of = LoggedSighting::Of;
    Of of = landmark == kNoLandmark ? Of::kNewTrack : Of::kLandmark;
    for (const TrackSighting& sighting : sightings_) {
      const std::size_t keyframe = index_of(sighting.view->key);
      const bool is_mean = sighting.weight != 1 && !state.is_early;
      state.records->log_sighting(keyframe, track.pixel_at(keyframe)->position,
                                  is_mean ? std::optional(sighting.pixel) : std::nullopt, of,
                                  static_cast<std::size_t>(std::max(landmark, 0)));
      if (of == Of::kNewTrack) of = Of::kSameTrack;
    }
  }

  /// Spreads the fitted track's constraints over the columns of all views.
  void keep_constraints(const SlamState<Scalar>& state) {
    const int tail = RigIndex::kVisualSize + 1;
    const auto column_of = [&state](const TrackSighting& sighting) {
      return kPoseSize * static_cast<int>(index_of(sighting.view->key) - state.oldest_view);
    };
    for (int row = 0; row < rows_.constraint_count(); ++row) {
      const std::size_t start = constraints_.size();
      constraints_.resize(start + static_cast<std::size_t>(pose_columns_ + tail), 0.0);
      const double* source = rows_.constraint(row);
      for (const TrackSighting& sighting : sightings_) {
        std::copy_n(source, kPoseSize, constraints_.data() + start + column_of(sighting));
        source += kPoseSize;
      }
      std::copy_n(source, tail, constraints_.data() + start + pose_columns_);
      first_columns_.push_back(column_of(sightings_.front()));
    }
  }

  /// Hundreds of rows on a few poses are reduced to a triangle before they meet the factor.
  void add_constraints(const SlamState<Scalar>& state, Measurement<Scalar>& z) {
    const int count = static_cast<int>(first_columns_.size());
    if (count == 0) return;
    const int width = pose_columns_ + RigIndex::kVisualSize;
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
    add_rig_jacobian(z, state.rig, stack.block(0, pose_columns_ - first, rows, RigIndex::kVisualSize));
  }

  std::vector<Candidate> candidates_;
  std::vector<TrackSighting> sightings_;
  TrackRows rows_;
  Triangulation point_;  ///< Of the last track that fitted, as is the cost.
  double cost_ = 0;
  std::optional<bool> has_baseline_;
  Measurement<Scalar> probe_;
  std::vector<double> constraints_;
  std::vector<int> first_columns_;
  int pose_columns_ = 0;
  RowMatrix<Scalar> stack_;
  KernelWorkspace<Scalar> kernel_;
};

}  // namespace rise::detail
