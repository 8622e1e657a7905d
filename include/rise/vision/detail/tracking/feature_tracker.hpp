#pragma once

/// @file
/// Follows points from image to image. Every image: predict each track from the gyro, align its patch, and test it
/// against the epipolar geometry since the last view. A few images a second also become a View: corners are detected
/// and described, lost tracks are looked for by descriptor, and new tracks start.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/calibration.hpp"
#include "rise/vision/detail/tracking/attitude_filter.hpp"
#include "rise/vision/detail/tracking/orb_features.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/detail/tracking/spacing_grid.hpp"
#include "rise/vision/detail/tracking/two_view.hpp"
#include "rise/vision/detail/view.hpp"
#include "rise/vision/options.hpp"

namespace rise::vision::detail {

class FeatureTracker {
 public:
  FeatureTracker(const Calibration& calibration, const VisionOptions& options, TrackId first_id)
      : camera_(calibration.camera),
        time_offset_ns_(calibration.time_offset_ns),
        options_(options),
        spacing_px_(kSpacing * std::sqrt(static_cast<double>(camera_.width_px) * camera_.height_px / options.tracks)),
        attitude_(calibration.T_imu_camera.linear()),
        next_id_(first_id) {}

  void add_imu(const ImuSample& sample) { attitude_.add(sample); }

  /// Moves the tracks into an image. If that gives a view, hand it to start_track() at will and then to replenish().
  std::optional<View> follow(Nanoseconds time_ns, const cv::Mat& image) {
    if (options_.lucas_kanade) previous_pyramid_.assign(image);
    std::swap(pyramid_, previous_pyramid_);
    const Eigen::Quaterniond q_start_camera = attitude_.q_start_camera(time_ns + time_offset_ns_);
    move_tracks((q_start_camera.conjugate() * q_start_camera_).toRotationMatrix(), to_seconds(time_ns - time_ns_));
    q_start_camera_ = q_start_camera;
    time_ns_ = time_ns;

    std::optional<View> view;
    if (!options_.lucas_kanade || !view_time_ns_ || to_seconds(time_ns - *view_time_ns_) > kViewIntervalS ||
        5 * found_count() < 4 * tracks_at_view_) {
      view = make_view(image);
      match_lost_tracks(*view);
    }
    reject_outliers(view.has_value());
    if (view) {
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
    if (point.track || 3 * tracks_.size() >= 4 * static_cast<std::size_t>(options_.tracks)) return;
    Track track;
    track.start_ns = time_ns_;
    track.pixel = point.pixel;
    track.bearing = point.bearing;
    if (options_.lucas_kanade) track.anchor = std::make_unique<AnchorPatch>(pyramid_, point.pixel.cast<float>());
    if (track.anchor && track.anchor->is_edge()) return;
    track.id = next_id_++;
    point.track = track.id;
    point.track_age_s = 0;
    tracks_.push_back(std::move(track));
  }

  /// Starts tracks where the view has few, and makes it the reference for the images to come.
  void replenish(View& view) {
    SpacingGrid grid(camera_.width_px, camera_.height_px);
    for (const Track& track : tracks_) grid.add(track.pixel);
    for (const double spacing_px : {spacing_px_, 0.5 * spacing_px_}) {
      for (ViewPoint& point : view.points) {
        if (tracks_.size() >= static_cast<std::size_t>(options_.tracks)) break;
        if (point.track || !grid.is_clear(point.pixel, spacing_px)) continue;
        start_track(point);
        if (point.track) grid.add(point.pixel);
      }
    }
    for (const ViewPoint& point : view.points) {
      if (!point.track) continue;
      Track& track = find(*point.track);
      track.view_bearing = track.bearing;
      track.descriptor = point.descriptors[kStoredScale];
    }
    view_time_ns_ = time_ns_;
    q_start_view_ = q_start_camera_;
    tracks_at_view_ = tracks_.size();
    gyro_failed_ = false;
  }

  /// The tracks in the last image, by increasing id.
  Frame frame() const {
    Frame frame{time_ns_, {}};
    frame.observations.reserve(tracks_.size());
    for (const Track& track : tracks_) frame.observations.push_back({track.id, track.pixel, std::nullopt});
    return frame;
  }

  TrackId next_id() const { return next_id_; }

 private:
  static constexpr double kViewIntervalS = 0.22;
  static constexpr double kMinSeparationPx = 4;  // Nearer points are one point.
  static constexpr double kDriftRadS = 3e-3;     // Of the gyro's attitude, once its bias is learnt.
  static constexpr int kMaxMatchDistance = 64;
  static constexpr double kSpacing = 0.5;  // Between new tracks, as a share of that of a regular grid.
  static constexpr double kViewPointsPerTrack = 4;
  static constexpr double kMaxJumpPx = 1;  // Between the alignments to the last image and to the anchor.
  static constexpr float kMinCorrelation = 0.8F;
  static constexpr float kRenewCorrelation = 0.85F;  // An anchor that is less alike, or more warped, is replaced.
  static constexpr float kRenewStrain = 0.8F;

  struct Track {
    TrackId id = 0;
    Nanoseconds start_ns = 0;
    Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
    Eigen::Vector3d bearing = Eigen::Vector3d::UnitZ();
    Eigen::Vector2d parallax_px_s = Eigen::Vector2d::Zero();  // The flow that rotation does not explain.
    Eigen::Vector3d view_bearing = Eigen::Vector3d::UnitZ();  // In the last view, as is the descriptor.
    Descriptor descriptor = {};
    std::unique_ptr<AnchorPatch> anchor;
    Eigen::Matrix2f warp = Eigen::Matrix2f::Identity();
    bool found = true;
    std::optional<Eigen::Vector2d> predicted_pixel;  // For a track that is not found, but should be in the image.
  };

  Track& find(TrackId id) {
    return *std::partition_point(tracks_.begin(), tracks_.end(), [id](const Track& track) { return track.id < id; });
  }

  std::size_t found_count() const {
    return static_cast<std::size_t>(
        std::count_if(tracks_.begin(), tracks_.end(), [](const Track& track) { return track.found; }));
  }

  bool is_inside(const Eigen::Vector2d& pixel) const {
    return pixel.x() >= kEdgeMarginPx && pixel.y() >= kEdgeMarginPx &&
           pixel.x() <= camera_.width_px - 1 - kEdgeMarginPx && pixel.y() <= camera_.height_px - 1 - kEdgeMarginPx;
  }

  void move_tracks(const Eigen::Matrix3d& R_new_old, double step_s) {
    step_s_ = step_s;
    for (Track& track : tracks_) move(track, R_new_old);
    if (!options_.lucas_kanade || 4 * found_count() >= tracks_.size()) return;
    // The gyro may be wrong. Tracks that do without it let the estimator say so.
    const std::size_t found_with_gyro = found_count();
    for (Track& track : tracks_) {
      if (track.found) continue;
      const std::optional<Eigen::Vector2d> predicted = track.predicted_pixel;
      move(track, Eigen::Matrix3d::Identity());
      track.predicted_pixel = predicted;
    }
    gyro_failed_ = gyro_failed_ || found_count() > 2 * found_with_gyro + 10;
  }

  void move(Track& track, const Eigen::Matrix3d& R_new_old) {
    track.found = false;
    track.predicted_pixel.reset();
    Eigen::Matrix<double, 2, 3> J_old;
    Eigen::Matrix<double, 2, 3> J_new;
    const std::optional<Eigen::Vector2d> rotated = camera_.project(R_new_old * track.bearing, &J_new);
    if (!rotated || !camera_.project(track.bearing, &J_old)) return;
    const Eigen::Vector2d predicted = *rotated + std::min(step_s_, kViewIntervalS) * track.parallax_px_s;
    if (!is_inside(predicted)) return;
    track.predicted_pixel = predicted;
    if (!options_.lucas_kanade) return;

    const std::optional<Eigen::Vector2f> moved =
        follow_patch(previous_pyramid_, track.pixel.cast<float>(), pyramid_, predicted.cast<float>());
    if (!moved) return;
    const Eigen::Matrix2d stretch = J_new * R_new_old * J_old.transpose() * (J_old * J_old.transpose()).inverse();
    settle(track, moved->cast<double>(), stretch.cast<float>() * track.warp, kMaxJumpPx);
  }

  /// Takes a track to about `pixel`, if its anchor agrees to within `tolerance_px`.
  void settle(Track& track, Eigen::Vector2d pixel, const Eigen::Matrix2f& warp, double tolerance_px) {
    std::optional<AnchorPatch::Alignment> aligned;
    if (track.anchor) {
      aligned = track.anchor->align(pyramid_, {pixel.cast<float>(), warp});
      if (!aligned || aligned->correlation < kMinCorrelation ||
          !((aligned->pixel.cast<double>() - pixel).norm() < tolerance_px)) {
        return;
      }
      pixel = aligned->pixel.cast<double>();
    }
    const std::optional<Eigen::Vector3d> bearing = is_inside(pixel) ? camera_.unproject(pixel) : std::nullopt;
    if (!bearing) return;
    track.parallax_px_s += (pixel - *track.predicted_pixel) / std::max(step_s_, 0.02);
    track.pixel = pixel;
    track.bearing = *bearing;
    track.found = true;
    if (!aligned) return;
    track.warp = aligned->warp;
    const float strain = (track.warp.transpose() * track.warp - Eigen::Matrix2f::Identity()).norm();
    if (aligned->correlation < kRenewCorrelation || strain > kRenewStrain) {
      *track.anchor = AnchorPatch(pyramid_, aligned->pixel);
      track.warp.setIdentity();
      track.found = !track.anchor->is_edge();
      track.predicted_pixel.reset();
    }
  }

  /// The tracks, then corners: first those that are the strongest of their surroundings, then those between them.
  View make_view(const cv::Mat& image) {
    View view;
    view.time_ns = time_ns_;
    view.up_camera = q_start_camera_.conjugate() * attitude_.up_start();
    if (view_time_ns_) {
      drift_rad_ += std::max(kDriftRadS, 0.5 * attitude_.bias_sigma_rad_s()) * to_seconds(time_ns_ - *view_time_ns_);
    }
    view.attitude = {q_start_camera_, drift_rad_ + attitude_.blind_s()};
    SpacingGrid all(camera_.width_px, camera_.height_px);
    for (Track& track : tracks_) {
      if (track.found && !all.is_clear(track.pixel, 0.75 * kMinSeparationPx)) {  // It has run into an older one.
        track.found = false;
        track.predicted_pixel.reset();
      }
      if (!track.found) continue;
      all.add(track.pixel);
      view.points.push_back({track.pixel, track.bearing, {}, track.id, to_seconds(time_ns_ - track.start_ns)});
    }
    const std::vector<Corner> corners = detect_corners(image);
    const auto wanted = static_cast<std::size_t>(options_.tracks * kViewPointsPerTrack);
    SpacingGrid chosen(camera_.width_px, camera_.height_px);
    for (const double spacing_px : {spacing_px_, 0.5 * spacing_px_, kMinSeparationPx}) {
      for (const Corner& corner : corners) {
        if (view.points.size() >= wanted) break;
        if (!all.is_clear(corner.pixel, kMinSeparationPx) || !chosen.is_clear(corner.pixel, spacing_px)) continue;
        const std::optional<Eigen::Vector3d> bearing = camera_.unproject(corner.pixel);
        if (!bearing) continue;
        all.add(corner.pixel);
        chosen.add(corner.pixel);
        view.points.push_back({corner.pixel, *bearing});
      }
    }
    describe(image, camera_, options_.place_recognition, view);
    return view;
  }

  /// Matches the tracks that were not found to the free corners around their predictions.
  void match_lost_tracks(View& view) {
    const double radius_px = camera_.fx * std::min(0.25, 0.02 + 0.6 * step_s_);
    for (Track& track : tracks_) {
      if (track.found || !track.predicted_pixel) continue;
      Nearest nearest;
      for (std::size_t index = 0; index < view.points.size(); ++index) {
        const ViewPoint& point = view.points[index];
        if ((point.pixel - *track.predicted_pixel).squaredNorm() > radius_px * radius_px) continue;
        nearest.offer(index, hamming_distance(point.descriptors[kStoredScale], track.descriptor));
      }
      if (!nearest.is_distinct(kMaxMatchDistance, 0.8) || view.points[nearest.index].track) continue;
      ViewPoint& point = view.points[nearest.index];
      settle(track, point.pixel, track.warp, 2 * kMaxJumpPx);
      if (track.found) {
        point = {track.pixel, track.bearing, point.descriptors, track.id, to_seconds(time_ns_ - track.start_ns)};
      }
    }
  }

  /// The baseline is that since the last view, which shows slow slips that two successive images would hide.
  void reject_outliers(bool learn_bias) {
    constexpr std::size_t kMinPairs = 10;
    std::vector<BearingPair> pairs;
    for (const Track& track : tracks_) {
      if (track.found) pairs.push_back({track.view_bearing, track.bearing});
    }
    if (pairs.size() < kMinPairs || !view_time_ns_) return;
    const double interval_s = to_seconds(time_ns_ - *view_time_ns_);
    const Eigen::Matrix3d R_gyro = (q_start_camera_.conjugate() * q_start_view_).toRotationMatrix();
    const double sigma_rad = 0.005 + attitude_.bias_sigma_rad_s() * interval_s;
    const RotationPrior prior = gyro_failed_
                                    ? RotationPrior{Eigen::Matrix3d::Identity(), Eigen::Vector3d::UnitZ(), 0.2, 0.2}
                                    : RotationPrior{R_gyro, Eigen::Vector3d::UnitZ(), sigma_rad, sigma_rad};
    const TwoViewSolver solver(prior, options_.outlier_threshold_px / camera_.fx);
    const RelativePose pose = solver.solve(pairs, 40);
    for (Track& track : tracks_) {
      track.found = track.found && solver.is_inlier(pose, {track.view_bearing, track.bearing});
    }
    if (learn_bias && !gyro_failed_ && found_count() >= 2 * kMinPairs) {
      attitude_.correct(pose.R_new_old, R_gyro, interval_s);
    }
  }

  Camera camera_;
  Nanoseconds time_offset_ns_;
  VisionOptions options_;
  double spacing_px_;
  AttitudeFilter attitude_;
  TrackId next_id_;
  std::vector<Track> tracks_;  // By increasing id.
  Pyramid pyramid_;
  Pyramid previous_pyramid_;

  Nanoseconds time_ns_ = 0;
  double step_s_ = 0;
  Eigen::Quaterniond q_start_camera_ = Eigen::Quaterniond::Identity();
  double drift_rad_ = 0;

  std::optional<Nanoseconds> view_time_ns_;
  Eigen::Quaterniond q_start_view_ = Eigen::Quaterniond::Identity();
  std::size_t tracks_at_view_ = 0;
  bool gyro_failed_ = false;  // Since the last view.
};

}  // namespace rise::vision::detail
