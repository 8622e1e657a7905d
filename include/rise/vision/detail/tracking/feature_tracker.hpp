#pragma once

/// @file
/// A KLT feature tracker. In every image it predicts each track from the gyro, aligns its patch, and tests it
/// against the epipolar geometry since the last view. A few images a second also become a View: corners are detected
/// and described, lost tracks are looked for by descriptor, and new tracks start.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/images/contrast_stretch.hpp"
#include "rise/vision/detail/motion/camera_attitude.hpp"
#include "rise/vision/detail/tracking/corner_detector.hpp"
#include "rise/vision/detail/tracking/epipolar_gate.hpp"
#include "rise/vision/detail/tracking/image_noise.hpp"
#include "rise/vision/detail/tracking/orb_descriptors.hpp"
#include "rise/vision/detail/tracking/secondary_tracks.hpp"
#include "rise/vision/detail/tracking/spacing_grid.hpp"
#include "rise/vision/detail/tracking/track.hpp"
#include "rise/vision/detail/tracking/track_mover.hpp"
#include "rise/vision/detail/tracking/tracking_mask.hpp"
#include "rise/vision/detail/view.hpp"
#include "rise/vision/options.hpp"

namespace rise::vision::detail {

class FeatureTracker {
 public:
  /// @param next_id Shared by the cameras of a rig.
  /// @param forbidden See TrackingMask.
  FeatureTracker(const Camera& camera, CameraAttitude attitude, const VisionOptions& options,
                 std::shared_ptr<TrackId> next_id, const cv::Mat& forbidden)
      : camera_(camera),
        options_(options),
        spacing_px_(kSpacing * std::sqrt(static_cast<double>(camera_.width_px) * camera_.height_px / options.tracks)),
        attitude_(std::move(attitude)),
        mask_(camera_, forbidden),
        gate_(options.outlier_threshold_px / camera_.fx),
        next_id_(std::move(next_id)) {}

  /// Takes the next gray image. Call update() after it.
  void set_image(const cv::Mat& image) {
    previous_pyramid_.assign(image);
    std::swap(pyramid_, previous_pyramid_);
  }

  /// Moves the tracks into the image. If that gives a view, hand it to start_track() at will and then to replenish().
  /// @param released If given, it gets the tracks that were lost through no fault of their points: they left the image,
  /// or most others were lost too. A later camera may go on with those.
  std::optional<View> update(Nanoseconds time_ns, const EarlierTracks& earlier = {},
                             std::vector<TrackId>* released = nullptr) {
    mask_.body().observe(time_ns, pyramid_, attitude_);
    std::vector<Track> secondary = take_secondary_tracks(tracks_, earlier);
    for (Track& track : tracks_) {
      if (!track.reference) track.reference = reference_in(previous_pyramid_, track);
    }
    const TrackMover mover(camera_, mask_, previous_pyramid_, pyramid_, to_seconds(time_ns - time_ns_));
    move_tracks(mover, attitude_.R_new_old(time_ns, time_ns_));
    time_ns_ = time_ns;
    if (released != nullptr) *released = released_tracks();
    add_secondary_tracks(earlier.matches, std::move(secondary), camera_, mask_, tracks_);

    std::optional<View> view;
    if (is_view_due()) {
      noise_.measure(previous_pyramid_, pyramid_, tracks_);
      view = make_view();
      if (is_described(*view)) mover.match_descriptors(tracks_, *view);
      mover.retry_from_neighbours(tracks_);
      adopt_recovered_tracks(*view);
    }
    reject_outliers(view.has_value());
    if (view) {
      const auto is_moving = [this](const ViewPoint& point) { return point.track && find(*point.track).moving_ns; };
      view->points.erase(std::remove_if(view->points.begin(), view->points.end(), is_moving), view->points.end());
      for (ViewPoint& point : view->points) {
        if (point.track && !find(*point.track).found) point.track.reset();
      }
    }
    tracks_.erase(std::remove_if(tracks_.begin(), tracks_.end(), [](const Track& track) { return !track.found; }),
                  tracks_.end());
    return view;
  }

  /// Starts a track at a point of the current view, unless it has one or there are far too many.
  void start_track(ViewPoint& point) {
    if (point.track || 3 * scene_count() >= 4 * static_cast<std::size_t>(options_.tracks)) return;
    Track track;
    track.start_ns = time_ns_;
    track.level = point.level;
    track.pixel = point.pixel;
    track.bearing = point.bearing;
    track.reference = reference_in(pyramid_, track);
    if (track.reference) {
      if (track.reference->is_edge() ||
          track.reference->weakest_gradient() < kMinGradientSigmas * noise_.gray(point.level))
        return;
    }
    track.id = (*next_id_)++;
    point.track = track.id;
    point.track_age_s = 0;
    tracks_.push_back(std::move(track));
  }

  /// Takes over a later camera's track, after this camera's own turn.
  void adopt(const TrackMatch& match) {
    std::optional<Track> track = track_at(match, camera_, mask_);
    const auto place = place_of(tracks_, match.id);
    const bool is_known = place != tracks_.end() && place->id == match.id;
    if (!track || is_known || scene_count() >= 2 * static_cast<std::size_t>(options_.tracks)) return;
    track->reference = reference_in(pyramid_, *track);
    tracks_.insert(place, std::move(*track));
  }

  /// Starts tracks where the view has few, and makes it the reference for the images to come.
  void replenish(View& view) {
    SpacingGrid grid(camera_.width_px, camera_.height_px);
    SpacingGrid objects(camera_.width_px, camera_.height_px);
    for (const Track& track : tracks_) (track.moving_ns ? objects : grid).add(track.pixel);
    const StereoCoverage stereo = stereo_coverage();
    const std::size_t wanted = stereo.uncovered_part_of(static_cast<std::size_t>(options_.tracks));
    std::size_t count = scene_count();
    for (const double spacing_px : {spacing_px_, 0.5 * spacing_px_}) {
      for (ViewPoint& point : view.points) {
        if (count >= wanted) break;
        if (point.track ||
            !grid.is_clear(point.pixel, std::max(spacing_px, kMinSeparationPx * level_scale(point.level))))
          continue;
        if (!objects.is_clear(point.pixel, kObjectSpacings * spacing_px_) || stereo.covers(point.pixel)) continue;
        start_track(point);
        if (!point.track) continue;
        grid.add(point.pixel);
        ++count;
      }
    }
    for (const ViewPoint& point : view.points) {
      if (point.track && is_described(view)) find(*point.track).descriptor = point.descriptors[kStoredScale];
    }
    for (Track& track : tracks_) {
      track.view_bearing = track.bearing;
      track.is_new_in_camera = false;
    }
    view_time_ns_ = time_ns_;
    tracks_at_view_ = tracks_.size();
    gyro_failed_ = false;
  }

  /// Those in the last image, by increasing id.
  const std::vector<Track>& tracks() const { return tracks_; }

  const Pyramid& pyramid() const { return pyramid_; }
  const AttitudeFilter& attitude() const { return attitude_.filter(); }

 private:
  static constexpr double kViewIntervalS = 0.22;    // Every fifth image at 20 Hz. A view costs as much as two images.
  static constexpr double kKeptShareForView = 0.8;  // With fewer of its tracks left, the next view comes at once.
  static constexpr double kViewPointsPerTrack = 4;  // So that a view holds most of the points that another one tracked.
  static constexpr std::size_t kCornerLevels = 3;   // A coarser patch would span too many depths.
  // A patch's weakest gradient, over the noise. Noise alone gives 0.7, and below twice that few tracks last.
  static constexpr double kMinGradientSigmas = 1.3;
  static constexpr double kSpacing = 0.5;              // Between new tracks, as a share of that of a regular grid.
  static constexpr double kObjectSpacings = 1.5;       // A moving object needs only enough tracks to be kept in sight.
  static constexpr double kMinSeparationPx = 4;        // Nearer points are one point.
  static constexpr double kStereoSpacings = 2.5;       // Further from any stereo match, no other camera sees the scene.
  static constexpr double kSigmaWithoutGyroRad = 0.2;  // What a hand turns between two views.

  Track& find(TrackId id) { return *place_of(tracks_, id); }

  std::unique_ptr<ReferencePatch> reference_in(const Pyramid& pyramid, const Track& track) const {
    return options_.lucas_kanade ? std::make_unique<ReferencePatch>(pyramid, track.level, track.pixel.cast<float>())
                                 : nullptr;
  }

  bool is_described(const View& view) const { return view.is_whole || !options_.lucas_kanade; }

  bool is_mostly_secondary() const { return 3 * secondary_count(tracks_) > 2 * tracks_.size(); }

  StereoCoverage stereo_coverage() const { return {tracks_, camera_, kStereoSpacings * spacing_px_}; }

  std::vector<TrackId> released_tracks() const {
    const bool is_blinded = 2 * found_count(tracks_) < tracks_.size();
    std::vector<TrackId> released;
    for (const Track& track : tracks_) {
      const bool has_left = !track.predicted_pixel || !mask_.allows(*track.predicted_pixel, track.level);
      if (!track.found && (has_left || is_blinded)) released.push_back(track.id);
    }
    return released;
  }

  /// The number of this camera's primary tracks that are not on a moving object.
  std::size_t scene_count() const {
    return static_cast<std::size_t>(std::count_if(
        tracks_.begin(), tracks_.end(), [](const Track& track) { return !track.moving_ns && !track.is_secondary; }));
  }

  bool is_view_due() const {
    const double interval_s =
        is_mostly_secondary() ? 2 * kViewIntervalS : kViewIntervalS;  // It has few tracks to start.
    return !options_.lucas_kanade || !view_time_ns_ || to_seconds(time_ns_ - *view_time_ns_) > interval_s ||
           static_cast<double>(found_count(tracks_)) < kKeptShareForView * static_cast<double>(tracks_at_view_);
  }

  void move_tracks(const TrackMover& mover, const Eigen::Matrix3d& R_new_old) {
    for (Track& track : tracks_) mover.move(track, R_new_old);
    const std::size_t found_with_gyro = found_count(tracks_);
    if (options_.lucas_kanade && 4 * found_with_gyro < tracks_.size()) {
      // The gyro may be wrong. Tracks that do without it let the estimator say so.
      for (Track& track : tracks_) {
        if (track.found) continue;
        const std::optional<Eigen::Vector2d> predicted_pixel = track.predicted_pixel;
        const Eigen::Matrix2f predicted_warp = track.predicted_warp;
        mover.move(track, Eigen::Matrix3d::Identity());
        if (track.found) continue;
        track.predicted_pixel = predicted_pixel;
        track.predicted_warp = predicted_warp;
      }
      gyro_failed_ = gyro_failed_ || found_count(tracks_) > 2 * found_with_gyro + 10;
    }
    mover.retry_from_neighbours(tracks_);
  }

  ViewPoint point_of(const Track& track) const {
    return {track.pixel, track.bearing, {}, track.id, to_seconds(time_ns_ - track.start_ns), track.level};
  }

  /// The tracks, then corners: first those that are the strongest of their surroundings, then those between them.
  View make_view() {
    View view;
    view.time_ns = time_ns_;
    view.pixel_rad = 1 / camera_.fx;
    view.is_whole = !is_mostly_secondary();
    attitude_.orient(view);
    SpacingGrid all(camera_.width_px, camera_.height_px);
    for (Track& track : tracks_) {
      if (!track.found) continue;
      if (!all.is_clear(track.pixel, 0.75 * kMinSeparationPx)) {  // It has run into an older one.
        track.end();
        continue;
      }
      all.add(track.pixel);
      view.points.push_back(point_of(track));
    }
    const ContrastStretch stretch(pyramid_.image(0));
    const cv::Mat bytes = stretch.to_bytes(pyramid_.image(0));
    const std::vector<Corner> corners = find_corners(stretch, bytes, view.is_whole);
    const auto wanted = static_cast<std::size_t>(options_.tracks * kViewPointsPerTrack);
    SpacingGrid chosen(camera_.width_px, camera_.height_px);
    for (const double spacing_px : {spacing_px_, 0.5 * spacing_px_, kMinSeparationPx}) {
      for (const Corner& corner : corners) {
        if (view.points.size() >= wanted) break;
        if (!all.is_clear(corner.pixel, kMinSeparationPx) || !chosen.is_clear(corner.pixel, spacing_px)) continue;
        const std::optional<Eigen::Vector3d> bearing = camera_.unproject(corner.pixel);
        if (!bearing || !mask_.allows(corner.pixel, corner.level)) continue;
        all.add(corner.pixel);
        chosen.add(corner.pixel);
        view.points.push_back({corner.pixel, *bearing, {}, std::nullopt, 0, corner.level});
      }
    }
    if (is_described(view)) describe(bytes, camera_, options_.place_recognition && view.is_whole, view);
    return view;
  }

  /// Those of level 0, then those of the coarser levels, which see through noise and blur, in the gaps between them.
  std::vector<Corner> find_corners(const ContrastStretch& stretch, const cv::Mat& bytes, bool everywhere) const {
    const StereoCoverage stereo = stereo_coverage();
    std::vector<Corner> corners;
    SpacingGrid finer(camera_.width_px, camera_.height_px);
    for (std::size_t level = 0; level < std::min(kCornerLevels, pyramid_.size()); ++level) {
      const auto is_wanted = [&](const Eigen::Vector2d& pixel) {
        return mask_.allows(pixel, level) && (everywhere || !stereo.covers(pixel)) &&
               (level == 0 || finer.is_clear(pixel, kMinSeparationPx * level_scale(level)));
      };
      const std::vector<Corner> found = detect_corners(level == 0 ? bytes : stretch.to_bytes(pyramid_.image(level)),
                                                       level, stretch.gain() * noise_.gray(level), is_wanted);
      for (const Corner& corner : found) finer.add(corner.pixel);
      corners.insert(corners.end(), found.begin(), found.end());
    }
    return corners;
  }

  /// A track that was found after the view was made takes the place of the corner under it, or ends.
  void adopt_recovered_tracks(View& view) {
    std::vector<TrackId> in_view;
    for (const ViewPoint& point : view.points) {
      if (point.track) in_view.push_back(*point.track);
    }
    for (Track& track : tracks_) {
      if (!track.found || std::binary_search(in_view.begin(), in_view.end(), track.id)) continue;
      const auto under = std::find_if(view.points.begin(), view.points.end(), [&](const ViewPoint& point) {
        return (point.pixel - track.pixel).norm() < 0.5 * kMinSeparationPx * level_scale(track.level);
      });
      if (under == view.points.end() || under->track) {
        track.end();
        continue;
      }
      const ViewPoint corner = *under;
      *under = point_of(track);
      under->descriptors = corner.descriptors;
    }
  }

  void reject_outliers(bool at_view) {
    if (!view_time_ns_) return;
    const double sigma_rad = gyro_failed_ ? kSigmaWithoutGyroRad : attitude().sigma_rad(time_ns_, *view_time_ns_);
    const Eigen::Matrix3d R_new_old =
        gyro_failed_ ? Eigen::Matrix3d::Identity() : attitude_.R_new_old(time_ns_, *view_time_ns_);
    const std::optional<Eigen::Matrix3d> R_seen =
        gate_.apply(tracks_, {R_new_old, Eigen::Vector3d::UnitZ(), sigma_rad, sigma_rad}, time_ns_, *view_time_ns_);
    if (at_view && R_seen) attitude_.correct(time_ns_, *view_time_ns_, *R_seen);
  }

  Camera camera_;
  VisionOptions options_;
  double spacing_px_;
  CameraAttitude attitude_;
  TrackingMask mask_;
  EpipolarGate gate_;
  ImageNoise noise_;
  std::shared_ptr<TrackId> next_id_;
  std::vector<Track> tracks_;  // By increasing id.
  Pyramid pyramid_;
  Pyramid previous_pyramid_;

  Nanoseconds time_ns_ = 0;

  std::optional<Nanoseconds> view_time_ns_;
  std::size_t tracks_at_view_ = 0;
  bool gyro_failed_ = false;  // Since the last view.
};

}  // namespace rise::vision::detail
