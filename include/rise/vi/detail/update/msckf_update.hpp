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

/// The MSCKF update: uses, at a keyframe, the pixels that no landmark has taken. These are the paper's local feature
/// tracks (section II).
///
/// A track is triangulated when it ends, when it spans the window, or early when there is room for another in-state
/// feature. It always constrains the poses. If its depth is well known it also becomes a landmark: an in-state feature
/// or, for the sake of later loops, one that goes straight to the map at the cost of three rows.
template <typename Scalar>
class MsckfUpdate {
 public:
  /// Call it at a keyframe, before the observations: gives its pixels their means, where a track or the log needs them.
  static void average_pixels(SlamState<Scalar>& state, const IntermediateFrames& frames) {
    const std::size_t newest = state.newest_keyframe();
    if (state.track_noise().drifts() || newest == state.window().oldest_view() ||
        frames.view_before.key != pose_key(newest - 1))
      return;
    // With less parallax the errors of the poses outweigh those of the pixels, and finer pixels would hide that.
    constexpr double kLeastParallaxSigmas = 5;
    const double baseline_m = (state.view().p_world_camera - frames.view_before.p_world_camera).norm();
    if (baseline_m * state.scene_inverse_depth() * state.rig().camera().fx * state.rig().inverse_sigma() <
        kLeastParallaxSigmas)
      return;
    const MeanCamera mean(frames, frames.view_before);
    state.window().set_mean_camera(newest, mean);
    state.records().keyframes[newest].mean_offset = mean.offset();
    const bool logs_means = state.can_relinearize() && !state.is_early();
    for (Track& track : state.tracks()) {
      if (track.is_moving() || (!logs_means && state.has_in_state_feature(track))) continue;
      // An observation of the map is the leading camera's alone.
      const std::size_t cameras = track.link().is_on_map() ? track.lead() + 1 : track.camera_count();
      for (std::size_t camera = 0; camera < cameras; ++camera) {
        const CameraTrack& in_camera = track.in_camera(camera);
        if (!in_camera.is_visible) continue;
        track.set_newest_mean(camera, mean_pixel(state.rig(), frames, mean.view(), in_camera.intermediate,
                                                 state.scene_inverse_depth(), state.track_noise(), camera));
      }
    }
  }

  /// Adds the tracks' rows to `z`, and the new landmarks to the scheme.
  void collect(SlamState<Scalar>& state, const RestState& rest, Measurement<Scalar>& z, FrameSummary& summary) {
    list_ready_tracks(state, summary.local_sightings + summary.map_sightings);
    pose_columns_ = kPoseSize * static_cast<int>(state.newest_keyframe() + 1 - state.window().oldest_view());
    constraints_.clear();
    first_columns_.clear();
    fitter_.begin_keyframe(state, rest);
    const std::vector<SlidingWindow::LandmarkEntry>& landmarks = state.window().landmarks();
    const std::size_t first_new = landmarks.size();
    free_places_ = state.free_feature_places();
    for (const ReadyTrack& ready : ready_) {
      if (summary.tracks >= state.options().max_tracks_per_step) break;
      const bool may_make = landmarks.size() - first_new < static_cast<std::size_t>(state.options().max_new_landmarks);
      use(state, ready, may_make, z, summary);
    }
    add_constraints(state, z);

    // Those that are not in-state features go on top, where they can leave without touching another row.
    for (const bool is_in_state : {true, false}) {
      for (std::size_t entry = first_new; entry < landmarks.size(); ++entry) {
        const int index = landmarks[entry].index;
        if (state.landmark(index).is_in_state == is_in_state)
          state.scheme().add_on_top(state.key_of(index), kPointSize);
      }
    }
  }

  /// Until then the rig has not set off.
  bool has_used_a_track() const { return has_used_a_track_; }

 private:
  using Fit = typename TrackFitter<Scalar>::Fit;

  struct ReadyTrack {
    Track* track;
    std::size_t length;  ///< The keyframes of its unused pixels.
    bool due;            ///< It must be used now or never.
  };

  static constexpr std::size_t kShortestTrack = TrackFitter<Scalar>::kFewestPixels;
  static constexpr int kLandmarksThatBridge = 10;
  static constexpr double kQuotaShare = 1.3;  ///< Of the tracks that would come due at an average keyframe.
  static constexpr int kRefusalsThatVoid =
      8;  ///< Until then a candidate may be part of a loop that is yet to be closed.

  void use(SlamState<Scalar>& state, const ReadyTrack& ready, bool may_make, Measurement<Scalar>& z,
           FrameSummary& summary) {
    Track& track = *ready.track;
    const LandmarkLink& link = track.link();
    // A point gets a second landmark only while its first cannot be used.
    const bool needs_landmark =
        !link.has_landmark() && (!link.has_candidate() || state.exploring() || link.refusals() >= kRefusalsThatVoid);
    const bool may_enter_state = may_make && free_places_ > 0 && track.is_visible() && needs_landmark;
    if (!ready.due && !may_enter_state) return;
    if (may_enter_state && fitter_.fit_at_rest(state, track)) {
      state.note_inverse_depth(fitter_.point().inverse_depth);
      track.mark_all_used(false);
      log(state, track, make_landmark(state, track, true, track.leading().pixel, z));
      return;
    }
    const Fit fit = fitter_.fit(state, track);
    if (!ready.due && fit != Fit::kLandmark) return;
    if (fit == Fit::kOutlier) ++summary.rejected;
    if (fit == Fit::kNoBaseline && track.is_visible()) return;  // It slides on with the window.
    // The steps of a random walk are independent, so the next piece of a drifting track starts at this one's last
    // pixel.
    track.mark_all_used(state.track_noise().drifts() && !(fit == Fit::kLandmark && may_enter_state));
    if (fit == Fit::kOutlier || fit == Fit::kNoBaseline) return;

    ++summary.tracks;
    has_used_a_track_ = true;
    track.fit().add(fitter_.cost(), fitter_.rows().constraint_count());
    state.note_inverse_depth(fitter_.point().inverse_depth);
    keep_constraints(state);
    const bool is_for_map = may_make && state.options().loops && !link.has_landmark() && !link.has_candidate();
    const bool makes_landmark = fit == Fit::kLandmark && (may_enter_state || is_for_map);
    log(state, track, makes_landmark ? make_landmark(state, track, may_enter_state, std::nullopt, z) : kNoLandmark);
  }

  void list_ready_tracks(SlamState<Scalar>& state, int observations) {
    const std::size_t newest = state.newest_keyframe();
    const std::size_t oldest_kept = state.next_oldest_view();
    ready_.clear();
    std::size_t visible = 0;
    for (Track& track : state.tracks()) {
      std::bitset<kMostWindowPoses> keyframes;
      std::size_t pixels = 0;
      std::size_t first = newest;
      std::size_t last = 0;
      for (const CameraTrack& in_camera : track.cameras()) {
        for (const KeyframePixel& pixel : in_camera.pixels) {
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
      const bool too_long = length >= static_cast<std::size_t>(state.options().max_track_length);
      ready_.push_back({&track, length, last != newest || first < oldest_kept || too_long});
    }
    std::sort(ready_.begin(), ready_.end(), [](const ReadyTrack& a, const ReadyTrack& b) {
      return a.length != b.length ? a.length > b.length : a.track < b.track;
    });
    // Tracks that start together would come due together, and leave the IMU on its own for a whole window in between.
    // Without landmarks to bridge that, the longest few are used at every keyframe.
    if (observations >= kLandmarksThatBridge) return;
    auto quota = static_cast<std::size_t>(
        std::ceil(kQuotaShare * static_cast<double>(visible) / static_cast<double>(state.window().capacity())));
    for (ReadyTrack& ready : ready_) {
      if (quota == 0 || ready.length <= kShortestTrack) break;
      if (!ready.track->is_visible()) continue;
      ready.due = true;
      --quota;
    }
  }

  int make_landmark(SlamState<Scalar>& state, Track& track, bool is_in_state,
                    const std::optional<Eigen::Vector2d>& resting_pixel, Measurement<Scalar>& z) {
    const std::vector<TrackObservation>& observations = fitter_.observations();
    const Eigen::Vector3d& p_world = fitter_.point().p_world;
    LandmarkRecord landmark;
    landmark.id = track.point_id();
    landmark.nominal = p_world;
    landmark.fej_shift = p_world - point_seen_from(*observations.back().view, p_world).fej;
    landmark.information = fitter_.rows().point_information();
    landmark.keyframe = state.newest_keyframe();
    landmark.last_seen_ns = state.current().estimate.time_ns;
    landmark.drift_allowance_m = state.drift_allowance().metres();
    landmark.is_in_state = landmark.was_in_state = is_in_state;
    free_places_ -= is_in_state ? 1 : 0;
    const int index = static_cast<int>(state.records().landmarks.size());
    state.records().landmarks.push_back(landmark);
    state.window().add_landmark(index, state.newest_keyframe());
    fitter_.rows().add_point(z, state.rig(), state.key_of(index));
    const View& first = *observations.front().view;
    track.link().attach_new(index, {index_of(first.key), first.time_ns}, resting_pixel);
    for (const TrackId id : {track.id(), track.point_id()}) {
      if (state.options().loops) state.index_landmark(id, index);
    }
    return index;
  }

  void log(SlamState<Scalar>& state, const Track& track, int landmark) const {
    if (!state.logs_measurements()) return;
    using Of = LoggedObservation::Of;
    Of of = landmark == kNoLandmark ? Of::kNewTrack : track.link().resting_pixel() ? Of::kAtRest : Of::kLandmark;
    for (const TrackObservation& observation : fitter_.observations()) {
      TrackObservation own = observation;
      own.pixel = track.in_camera(observation.camera).pixel_at(index_of(observation.view->key))->position;
      const bool is_mean = observation.weight != 1 && !state.is_early();
      state.records().log_observation(own, is_mean ? std::optional(observation.pixel) : std::nullopt, of,
                                      static_cast<std::size_t>(std::max(landmark, 0)));
      if (of == Of::kNewTrack) of = Of::kSameTrack;
    }
  }

  /// Spreads the fitted track's constraints over the columns of all views.
  void keep_constraints(const SlamState<Scalar>& state) {
    const TrackRows& rows = fitter_.rows();
    const int tail = state.rig().visual_size() + 1;
    const auto column_of = [&state](Key pose) {
      return kPoseSize * static_cast<int>(index_of(pose) - state.window().oldest_view());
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
    const int width = pose_columns_ + state.rig().visual_size();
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
      const std::size_t keyframe = state.window().oldest_view() + static_cast<std::size_t>(column / kPoseSize);
      z.add(pose_key(keyframe), stack.block(0, column - first, rows, kPoseSize));
    }
    add_rig_jacobian(z, state.rig(), stack.block(0, pose_columns_ - first, rows, state.rig().visual_size()));
  }

  std::vector<ReadyTrack> ready_;
  TrackFitter<Scalar> fitter_;
  std::vector<double> constraints_;
  std::vector<int> first_columns_;
  int pose_columns_ = 0;
  int free_places_ = 0;
  bool has_used_a_track_ = false;
  RowMatrix<Scalar> stack_;
  KernelWorkspace<Scalar> kernel_;
};

}  // namespace rise::detail
