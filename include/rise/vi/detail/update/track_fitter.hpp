#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/models/track_model.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/zero_velocity_update.hpp"

namespace rise::detail {

/// Triangulates, linearizes and gates the unused pixels of a track. One wrong pixel does not spoil the others, and a
/// wrong match does not spoil the track.
template <typename Scalar>
class TrackFitter {
 public:
  enum class Fit { kOutlier, kNoBaseline, kConstraint, kLandmark };

  static constexpr std::size_t kFewestPixels = 3;

  void begin_keyframe(const SlamState<Scalar>& state, const RestState& rest) {
    rest_ = rest;
    has_baseline_.reset();
    image_is_still_ = state.rig().cameras().size() > 1 && is_still(state);
  }

  /// Whether the image stands still, and the track's matches alone make it a landmark. Its constraints are then not to
  /// be used, for the reason given in LandmarkUpdate::keeps_resting().
  bool fit_at_rest(const SlamState<Scalar>& state, const Track& track) {
    return image_is_still_ && !rest_.rides && has_matches(track) && fit(state, track, true) == Fit::kLandmark;
  }

  Fit fit(const SlamState<Scalar>& state, const Track& track) {
    if (!image_is_still_ && has_matches(track)) {
      if (const Fit result = fit(state, track, true); result != Fit::kOutlier) return result;
    }
    // To one camera the wall of a lift lies at infinity.
    if (image_is_still_ && rest_.shows_rest && shows_disparity(state, track)) return Fit::kNoBaseline;
    return fit(state, track, false);
  }

  /// These four are of the last track that fitted.
  const std::vector<TrackObservation>& observations() const { return observations_; }
  const TrackRows& rows() const { return rows_; }
  const Triangulation& point() const { return point_; }
  double cost() const { return cost_; }

 private:
  static bool has_matches(const Track& track) {
    return std::any_of(track.cameras().begin() + static_cast<std::ptrdiff_t>(track.home()) + 1, track.cameras().end(),
                       [](const CameraTrack& in_camera) { return !in_camera.pixels.empty(); });
  }

  static bool shows_disparity(const SlamState<Scalar>& state, const Track& track) {
    const std::size_t home = track.home();
    for (std::size_t camera = home + 1; camera < track.camera_count(); ++camera) {
      const std::vector<KeyframePixel>& matches = track.in_camera(camera).pixels;
      const KeyframePixel* const own =
          matches.empty() ? nullptr : track.in_camera(home).pixel_at(matches.back().keyframe);
      if (own == nullptr) continue;
      const View& view = state.view_of(own->keyframe);
      const std::array<TrackObservation, 2> pair = {track.observation(view, own->position, home),
                                                    track.observation(view, matches.back().position, camera)};
      const std::optional<Triangulation> point = triangulate(state.rig(), pair);
      if (point && point->depth_uncertainty(state.track_noise()) < 0.5) return true;
    }
    return false;
  }

  /// Whether most tracks have kept their pixels through the window.
  static bool is_still(const SlamState<Scalar>& state) {
    constexpr int kStillPerMoved = 3;
    const double jitter_px = state.track_noise().largest_jitter() / state.rig().inverse_sigma();
    int lead_of_still = 0;
    for (const Track& track : state.tracks()) {
      const CameraTrack& in_camera = track.leading();
      if (!in_camera.is_visible || in_camera.pixels.size() < kFewestPixels) continue;
      lead_of_still += (in_camera.pixel - in_camera.pixels.front().position).norm() > jitter_px ? -kStillPerMoved : 1;
    }
    return lead_of_still > 0;
  }

  /// In order of time, but for the pixels of one keyframe.
  void list_observations(const SlamState<Scalar>& state, const Track& track, bool with_matches,
                         std::optional<std::size_t> left_out) {
    observations_.clear();
    for (std::size_t camera = track.home(); camera < (with_matches ? track.camera_count() : track.home() + 1);
         ++camera) {
      const std::size_t camera_start = observations_.size();
      for (const KeyframePixel& pixel : track.in_camera(camera).pixels) {
        if (pixel.is_used || pixel.keyframe == left_out) continue;
        const bool follows_on =
            observations_.size() > camera_start && index_of(observations_.back().view->key) + 1 == pixel.keyframe;
        observations_.push_back(track.observation(state.view_of(pixel.keyframe), pixel.position, camera));
        if (pixel.mean && follows_on && !state.track_noise().drifts())
          state.window().mean_camera_of(pixel.keyframe).take_mean(*pixel.mean, observations_.back());
      }
    }
    if (!with_matches) return;
    std::sort(observations_.begin(), observations_.end(), [](const TrackObservation& a, const TrackObservation& b) {
      return a.view->key != b.view->key ? a.view->key < b.view->key : a.camera < b.camera;
    });
  }

  Fit fit(const SlamState<Scalar>& state, const Track& track, bool with_matches) {
    list_observations(state, track, with_matches, std::nullopt);
    const TrackNoise& noise = state.track_noise();
    const auto lacks_baseline = [&] { return !with_matches && !has_baseline(state); };
    if (rest_.shows_rest && lacks_baseline()) return Fit::kNoBaseline;
    for (int attempt = 0; attempt < 2 && observations_.size() >= kFewestPixels; ++attempt) {
      const std::optional<Triangulation> point = triangulate(state.rig(), observations_);
      if (!point) break;
      if (!point->has_depth(noise)) return Fit::kNoBaseline;
      if (point->inverse_depth > SlamState<Scalar>::kNearestInScenes * state.scene_inverse_depth() && lacks_baseline())
        return Fit::kNoBaseline;
      if (!rows_.linearize(state.rig(), observations_, point->p_world, noise)) return Fit::kOutlier;
      const int rows = rows_.constraint_count();
      const double cost = distance(state, noise.has_heavy_tails() ? 2 * rows : noise.gate(rows));
      if (cost <= noise.gate(rows)) {
        point_ = *point;
        cost_ = cost;
        if (const double weight = noise.weight({cost, static_cast<double>(rows)}); weight != 1) rows_.weigh(weight);
        return point->depth_uncertainty(noise) <= state.options().max_depth_uncertainty ? Fit::kLandmark
                                                                                        : Fit::kConstraint;
      }
      list_observations(state, track, with_matches, index_of(observations_[point->worst].view->key));
    }
    return lacks_baseline() ? Fit::kNoBaseline : Fit::kOutlier;
  }

  /// Whether the camera has surely moved over the window. While it may not have, the estimate's own drift would give a
  /// moving object a depth, and a very small one.
  bool has_baseline(const SlamState<Scalar>& state) {
    if (!has_baseline_) {
      constexpr double kTremorM = 0.005;
      const View& first = state.view_of(state.window().oldest_view());
      const Eigen::Matrix<double, 3, kPoseSize> H = Eigen::Matrix<double, 3, kPoseSize>::Identity() / kTremorM;
      probe_.clear();
      probe_.add_rows((state.view().p_world_imu - first.p_world_imu) / kTremorM)
          .add(state.view().key, H)
          .add(first.key, -H);
      has_baseline_ = !state.passes(probe_, chi_square_gate(3));
    }
    return *has_baseline_;
  }

  /// The constraints' squared Mahalanobis distance, or their cost, which bounds it, if that is at most `enough`.
  double distance(const SlamState<Scalar>& state, double enough) {
    if (rows_.cost() <= enough) return rows_.cost();
    probe_.clear();
    rows_.add_constraints(probe_, state.rig());
    return state.scheme().squared_distance(probe_, 0);
  }

  std::vector<TrackObservation> observations_;
  TrackRows rows_;
  Triangulation point_;
  double cost_ = 0;
  std::optional<bool> has_baseline_;
  RestState rest_;
  bool image_is_still_ = false;
  Measurement<Scalar> probe_;
};

}  // namespace rise::detail
