#pragma once

/// @file
/// The rows of a landmark's observation, from all the pixels that bear on it.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/models/observation_model.hpp"

namespace rise::detail {

/// The frames since the last update. All but the current one, which comes last, have no states: the IMU gives their
/// views, whose errors are taken to go over evenly from those of the pose before to those of the pose after.
struct IntermediateFrames {
  struct Entry {
    View view;
    double progress;  ///< From 0 at the pose before to 1 at the pose after.
  };

  View view_before;
  std::vector<Entry> entries;
  double rotation_variance = 0;  ///< Of what that leaves out, on each axis.
  double position_variance = 0;
};

/// A pixel of one of IntermediateFrames::entries.
struct IntermediatePixel {
  std::size_t entry;
  Eigen::Vector2d position;
};

/// The whitened observation of a landmark by a track that may drift: its rows, less what the track's last few pixels
/// say about the drift. So the drift needs no state, and the rows reach the poses of those pixels too. Without drift
/// they are the plain rows, and with nothing but drift they are the step from the last pixel.
class LandmarkRows {
 public:
  /// Leaving out older pixels overstates the noise a little, and only where the drift is slow.
  static constexpr std::size_t kMostEarlier = 3;

  /// `earlier` has the oldest first, and the drift was zero at `drift_start_ns`. A mean pixel comes without drift.
  /// False if the point cannot be seen.
  bool linearize(const Rig& rig, const TrackObservation& observation, Span<TrackObservation> earlier,
                 const Point& point, const TrackNoise& noise, Nanoseconds drift_start_ns) {
    const std::optional<ObservationRows> own = linearize_observation(rig, observation, point);
    if (!own) return false;
    rows_ = *own;
    pose_ = observation.view->key;
    earlier_count_ = noise.drifts() ? earlier.size() : 0;
    DriftFilter filter(noise, drift_start_ns);
    std::array<double, kMostEarlier> shares{};
    for (std::size_t index = 0; index < earlier_count_; ++index) {
      filter.advance(earlier[index].view->time_ns, point.estimate - earlier[index].view->p_world_camera,
                     earlier[index].is_match);
      for (double& share : shares) share *= 1 - filter.gain();
      shares[index] = filter.gain();
    }
    for (std::size_t index = 0; index < earlier_count_; ++index) {
      const std::optional<ObservationRows> before = linearize_observation(rig, earlier[index], point);
      if (!before) return false;
      rows_.residual -= shares[index] * before->residual;
      rows_.H_point -= shares[index] * before->H_point;
      rows_.H_rig -= shares[index] * before->H_rig;
      earlier_[index] = {earlier[index].view->key, -shares[index] * before->H_pose};
    }
    filter.advance(observation.view->time_ns, point.estimate - observation.view->p_world_camera, observation.is_match);
    if (observation.lag > 0) {
      earlier_[earlier_count_++] = {pose_key(index_of(pose_) - 1), observation.lag * rows_.H_pose};
      rows_.H_pose *= 1 - observation.lag;
    }
    if (const double weight = observation.weight * filter.weight(); weight != 1) weigh(weight);
    return true;
  }

  /// For a track without drift: the mean of the rows of its `pixels`, which are not none. Within so short a time their
  /// differences tell next to nothing, so two rows do for all. A pixel beyond `gate`, and that far from the last, is
  /// left out. `landmarks` is about how many are in view, for they all share the error of an intermediate view.
  bool linearize_mean(const Rig& rig, const IntermediateFrames& frames, Span<IntermediatePixel> pixels,
                      const Point& point, const TrackNoise& noise, int landmarks, std::size_t camera = 0,
                      bool is_match = false) {
    const double variance = noise.white_variance_of(is_match);
    const double gate = noise.gate(2) * variance;
    pose_ = frames.entries.back().view.key;
    earlier_[0] = {frames.view_before.key, Eigen::Matrix<double, 2, kPoseSize>::Zero()};
    earlier_count_ = 0;
    rows_ = ObservationRows(rig.visual_size());
    Eigen::Vector2d last_residual;
    double shares = 0;
    for (std::size_t index = pixels.size(); index-- > 0;) {
      const IntermediateFrames::Entry& frame = frames.entries[pixels[index].entry];
      const std::optional<ObservationRows> own =
          linearize_observation(rig, frame.view, point, pixels[index].position, camera);
      if (shares == 0) {
        if (!own) return false;
        last_residual = own->residual;
      }
      if (!own || std::min(own->residual.squaredNorm(), (own->residual - last_residual).squaredNorm() / 2) > gate)
        continue;
      double share = 1;
      if (frame.progress < 1) {
        const double common_variance = frames.rotation_variance * own->H_pose.rightCols<3>().squaredNorm() +
                                       frames.position_variance * own->H_point.squaredNorm();
        share /= 1 + landmarks * static_cast<double>(frames.entries.size() - 1) * common_variance / (2 * variance);
        earlier_count_ = 1;
      }
      rows_.residual += share * own->residual;
      rows_.H_point += share * own->H_point;
      rows_.H_rig += share * own->H_rig;
      rows_.H_pose += share * frame.progress * own->H_pose;
      earlier_[0].H += share * (1 - frame.progress) * own->H_pose;
      shares += share;
    }
    weigh(1 / std::sqrt(shares * variance));
    return true;
  }

  /// All but the columns of the earlier poses.
  const ObservationRows& rows() const { return rows_; }

  template <typename Weight>
  void weigh(const Weight& weight) {
    rows_.weigh(weight);
    for (std::size_t index = 0; index < earlier_count_; ++index) earlier_[index].H = weight * earlier_[index].H;
  }

  void take_point_as_known() { rows_.H_point.setZero(); }

  template <typename Scalar>
  void add_to(Measurement<Scalar>& z, Key point, const Rig& rig) const {
    rows_.add_to(z, pose_, point, rig);
    for (std::size_t index = 0; index < earlier_count_; ++index) z.add(earlier_[index].pose, earlier_[index].H);
  }

  /// Calls `visit(key, H)` for each pose.
  template <typename Visitor>
  void for_each_pose(Visitor visit) const {
    for (std::size_t index = 0; index < earlier_count_; ++index) visit(earlier_[index].pose, earlier_[index].H);
    visit(pose_, rows_.H_pose);
  }

 private:
  struct Earlier {
    Key pose;
    Eigen::Matrix<double, 2, kPoseSize> H;
  };

  ObservationRows rows_;
  Key pose_ = 0;
  std::array<Earlier, kMostEarlier> earlier_;
  std::size_t earlier_count_ = 0;
};

}  // namespace rise::detail
