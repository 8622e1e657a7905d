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
  /// Adds the tracks' rows to `z`, and the new landmarks to the scheme.
  void collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    choose_candidates(state, summary.local_sightings + summary.map_sightings);
    pose_columns_ = kPoseSize * static_cast<int>(state.newest_keyframe() + 1 - state.oldest_view);
    constraints_.clear();
    first_columns_.clear();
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
      // The steps of a random walk are independent, so a drifting track's next piece starts at this one's last pixel.
      const bool overlaps = state.track_noise.drifts() && track.visible;
      track.unused.erase(track.unused.begin(), track.unused.end() - (overlaps ? 1 : 0));
      if (fit == Fit::kOutlier || fit == Fit::kNoBaseline) continue;

      ++summary.tracks;
      keep_constraints(state);
      const bool is_new_point = track.landmark == kNoLandmark && track.claimed == kNoLandmark;
      int landmark = kNoLandmark;
      if (fit == Fit::kLandmark && (may_follow || (may_make && state.options.loops && is_new_point))) {
        landmark = make_landmark(state, track, may_follow, z);
        free_places -= may_follow ? 1 : 0;
      }
      if (state.logs_measurements()) log(state, landmark);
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
    bool due;  ///< It must be used now or never.
  };

  static constexpr std::size_t kShortestTrack = 3;
  static constexpr int kLandmarksThatBridge = 10;
  static constexpr double kQuotaShare = 1.3;   ///< Of the tracks that would come due at an average keyframe.
  static constexpr int kRefusalsThatVoid = 8;  ///< Until then a claim may be part of a loop that is yet to be closed.

  void choose_candidates(SlamState<Scalar>& state, int sightings) {
    const std::size_t newest = state.newest_keyframe();
    const std::size_t oldest_kept = state.next_oldest_view();
    candidates_.clear();
    std::size_t visible = 0;
    for (Track& track : state.tracks) {
      if (track.visible && !track.used) {
        track.unused.push_back({newest, track.pixel});
        ++visible;
      }
      if (track.unused.size() < kShortestTrack) continue;
      const bool ended = track.unused.back().keyframe != newest;
      const bool spans_window = track.unused.front().keyframe < oldest_kept;
      const bool too_long = track.unused.size() >= static_cast<std::size_t>(state.options.max_track_length);
      candidates_.push_back({&track, ended || spans_window || too_long});
    }
    std::sort(candidates_.begin(), candidates_.end(), [](const Candidate& a, const Candidate& b) {
      const std::size_t a_length = a.track->unused.size();
      const std::size_t b_length = b.track->unused.size();
      return a_length != b_length ? a_length > b_length : a.track < b.track;
    });
    // Tracks that start together would come due together, and leave the IMU on its own for a whole window in between.
    // Without landmarks to bridge that, the longest few are used at every keyframe.
    if (sightings >= kLandmarksThatBridge && !state.track_noise.drifts()) return;
    auto quota = static_cast<std::size_t>(
        std::ceil(kQuotaShare * static_cast<double>(visible) / static_cast<double>(state.views.size())));
    for (Candidate& candidate : candidates_) {
      if (quota == 0 || candidate.track->unused.size() <= kShortestTrack) break;
      if (!candidate.track->visible) continue;
      candidate.due = true;
      --quota;
    }
  }

  /// Triangulates, linearizes and gates a track. One wrong pixel does not spoil the others.
  Fit fit(SlamState<Scalar>& state, const Track& track) {
    sightings_.clear();
    for (const Track::Unused& unused : track.unused) {
      sightings_.push_back({&state.view_of(unused.keyframe), unused.pixel});
    }
    for (int attempt = 0; attempt < 2 && sightings_.size() >= kShortestTrack; ++attempt) {
      const std::optional<Triangulation> point = triangulate(state.rig, sightings_);
      if (!point) return Fit::kOutlier;
      // With next to no baseline, the pose Jacobians would rest on a depth that is noise.
      constexpr double kLargestInverseDepthSigma = 0.05;
      const double uncertainty = point->inverse_depth_sigma / point->inverse_depth;
      if (point->inverse_depth_sigma > kLargestInverseDepthSigma && uncertainty > 0.25) return Fit::kNoBaseline;
      if (!rows_.linearize(state.rig, sightings_, point->p_world, state.track_noise.noise())) return Fit::kOutlier;
      const bool drifts = state.track_noise.drifts();
      if (attempt == 0) state.track_noise.observe(sightings_.size(), rows_.correlation(), rows_.cost());
      if (drifts ? weigh_drifting(state) : passes_gate(state)) {
        p_world_ = point->p_world;
        return uncertainty <= state.options.max_depth_uncertainty ? Fit::kLandmark : Fit::kConstraint;
      }
      sightings_.erase(sightings_.begin() + static_cast<std::ptrdiff_t>(point->worst));
    }
    return Fit::kOutlier;
  }

  /// The constraints' squared Mahalanobis distance, or their cost, which bounds it, if that is at most `enough`.
  double distance(const SlamState<Scalar>& state, double enough) {
    if (rows_.cost() <= enough) return rows_.cost();
    probe_.clear();
    rows_.add_constraints(probe_, state.rig, sightings_);
    return state.scheme->squared_distance(probe_, 0);
  }

  bool passes_gate(const SlamState<Scalar>& state) {
    const double gate = chi_square_gate(rows_.constraint_count());
    return distance(state, gate) <= gate;
  }

  /// Some patches slip ten times as fast as others, so each track is weighed by its own fit, as under Student's t.
  bool weigh_drifting(const SlamState<Scalar>& state) {
    constexpr double kPriorRows = 2;
    constexpr double kWorstVarianceRatio = 6;
    constexpr double kCorrelationAllowance = 2;  // Neighbouring patches slip together, and pieces share a pixel.
    const double rows = rows_.constraint_count();
    const double variance_ratio = (kPriorRows + distance(state, 2 * rows)) / (kPriorRows + rows);
    rows_.weigh(1 / std::sqrt(kCorrelationAllowance * variance_ratio));
    return variance_ratio <= kWorstVarianceRatio;
  }

  int make_landmark(SlamState<Scalar>& state, Track& track, bool followed, Measurement<Scalar>& z) {
    LandmarkRecord landmark;
    landmark.id = track.point_id;
    landmark.origin = p_world_;
    landmark.information = rows_.point_information();
    landmark.last_seen_ns = state.current.estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance_m;
    landmark.followed = landmark.ever_followed = followed;
    const int index = static_cast<int>(state.records->landmarks.size());
    state.records->landmarks.push_back(landmark);
    state.window_landmarks.push_back({index, state.newest_keyframe()});
    rows_.add_point(z, state.rig, sightings_, state.key_of(index));
    track.landmark = index;
    for (const TrackId id : {track.id, track.point_id}) {
      if (state.options.loops && !state.landmark_of.contains(id)) state.landmark_of.set(id, index);
    }
    return index;
  }

  void log(SlamState<Scalar>& state, int landmark) const {
    using Of = LoggedSighting::Of;
    Of of = landmark == kNoLandmark ? Of::kNewTrack : Of::kLandmark;
    for (const TrackSighting& sighting : sightings_) {
      state.records->log_sighting(index_of(sighting.view->key), sighting.pixel, of,
                                  static_cast<std::size_t>(std::max(landmark, 0)));
      if (of == Of::kNewTrack) of = Of::kSameTrack;
    }
  }

  /// Spreads the fitted track's constraints over the columns of all views.
  void keep_constraints(const SlamState<Scalar>& state) {
    const int tail = state.rig.size() + 1;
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
    const int width = pose_columns_ + state.rig.size();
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
    if (state.rig.size() > 0) z.add(state.rig.key(), stack.block(0, pose_columns_ - first, rows, state.rig.size()));
  }

  std::vector<Candidate> candidates_;
  std::vector<TrackSighting> sightings_;
  TrackRows rows_;
  Eigen::Vector3d p_world_ = Eigen::Vector3d::Zero();
  Measurement<Scalar> probe_;
  std::vector<double> constraints_;
  std::vector<int> first_columns_;
  int pose_columns_ = 0;
  RowMatrix<Scalar> stack_;
  KernelWorkspace<Scalar> kernel_;
};

}  // namespace rise::detail
