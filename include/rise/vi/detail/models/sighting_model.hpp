#pragma once

/// @file
/// The measurement model of the camera.
///
/// No image tells where the world is or how it is turned, and the factor must not learn that from one. Shifting all
/// states is in the null space of every Jacobian as it is. Turning them by w is the direction `(w x p, w, w x v,
/// w x f)`, which moves with the estimates, so Jacobians taken at different times would disagree on it. Their rotation
/// columns, and only those, are therefore first-estimate Jacobians (FEJ): each position has a fixed *FEJ point* for
/// them. That keeps yaw unknown for good, and tilt as long as the accelerometer's bias hides it.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/factor/measurement.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/detail/models/rig.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/detail/models/track_noise.hpp"

namespace rise::detail {

/// What a frame has besides its state.
struct Exposure {
  Nanoseconds stamp_ns = 0;  ///< On the camera's clock.
  Eigen::Vector3d gyro_rad_s = Eigen::Vector3d::Zero();
};

/// A camera pose, with all that linearizing a sighting from it takes. An image is exposed within some milliseconds of
/// its state, and each of its rows at another time; over those the motion is taken as steady.
struct View {
  View() = default;

  View(Key pose, const ImuState& estimate, const Eigen::Vector3d& p_world_imu_fej, const Exposure& exposure,
       const Rig& rig)
      : key(pose), time_ns(estimate.time_ns), elapsed_s(rig.elapsed_s(exposure.stamp_ns)) {
    const double shift_s = to_seconds(rig.exposure_time_ns(exposure.stamp_ns) - estimate.time_ns);
    const Eigen::Vector3d rate_imu = exposure.gyro_rad_s - estimate.gyro_bias_rad_s;
    const Eigen::Vector3d travel = shift_s * estimate.v_world_imu;
    p_world_imu = estimate.p_world_imu + travel;
    p_world_fej = p_world_imu_fej + travel;
    const Eigen::Matrix3d R_world_imu = (estimate.q_world_imu * rotation_exp(shift_s * rate_imu)).toRotationMatrix();
    const Eigen::Vector3d lever_arm = rig.T_imu_camera().translation();
    R_camera_world = (R_world_imu * rig.T_imu_camera().linear()).transpose();
    p_world_camera = p_world_imu + R_world_imu * lever_arm;
    rate_camera = rig.T_imu_camera().linear().transpose() * rate_imu;
    v_camera = R_camera_world * (estimate.v_world_imu + R_world_imu * rate_imu.cross(lever_arm));
  }

  /// How fast a still point moves in the camera's frame. It is at `ray / inverse_depth`, and so is the result's scale.
  Eigen::Vector3d apparent_velocity(const Eigen::Vector3d& ray, double inverse_depth = 1) const {
    return ray.cross(rate_camera) - inverse_depth * v_camera;
  }

  Key key = 0;
  Nanoseconds time_ns = 0;
  double elapsed_s = 0;  ///< Over which the clocks have drifted.
  Eigen::Vector3d rate_camera = Eigen::Vector3d::Zero();
  Eigen::Vector3d v_camera = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_imu = Eigen::Vector3d::Zero();
  Eigen::Vector3d p_world_fej = Eigen::Vector3d::Zero();  ///< Of the IMU.
  Eigen::Vector3d p_world_camera = Eigen::Vector3d::Zero();
  Eigen::Matrix3d R_camera_world = Eigen::Matrix3d::Identity();
};

/// A point's estimate and its FEJ point.
struct Point {
  Eigen::Vector3d estimate;
  Eigen::Vector3d fej;
};

struct TrackSighting {
  const View* view = nullptr;
  Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  double weight = 1;  ///< More for a mean of pixels.
  double lag = 0;     ///< The share of the view's pose that is that of the track's sighting before.
};

/// Adds a Jacobian by the rig's visual axes to the last group of `z`.
template <typename Scalar, typename Derived>
void add_rig_jacobian(Measurement<Scalar>& z, const Rig& rig, const Eigen::MatrixBase<Derived>& H_rig) {
  constexpr int kRows = Derived::RowsAtCompileTime;
  constexpr int kMostRows = kRows == Eigen::Dynamic ? kPoseSize * kMostWindowPoses + RigIndex::kSize
                                                    : kRows;  // So that nothing is allocated.
  if (!rig.is_state()) return;
  Eigen::Matrix<Scalar, kRows, RigIndex::kSize, Eigen::RowMajor, kMostRows, RigIndex::kSize> H(H_rig.rows(),
                                                                                               RigIndex::kSize);
  H.template leftCols<RigIndex::kVisualSize>() = H_rig.template cast<Scalar>();
  H.template rightCols<RigIndex::kSize - RigIndex::kVisualSize>().setZero();
  z.add(rig.key(), H);
}

/// One sighting in units of the declared noise: the cost is `|H_pose e_pose + H_point e_point + H_rig e_rig -
/// residual|^2`.
struct SightingRows {
  Eigen::Vector2d residual = Eigen::Vector2d::Zero();
  Eigen::Matrix<double, 2, kPoseSize> H_pose = decltype(H_pose)::Zero();
  Eigen::Matrix<double, 2, kPointSize> H_point = decltype(H_point)::Zero();
  Eigen::Matrix<double, 2, RigIndex::kVisualSize> H_rig = decltype(H_rig)::Zero();

  /// By a number or a 2 x 2 matrix.
  template <typename Weight>
  void weigh(const Weight& weight) {
    residual = weight * residual;
    H_pose = weight * H_pose;
    H_point = weight * H_point;
    H_rig = weight * H_rig;
  }

  /// The weight that adds the point's own uncertainty, times `share`, to the noise.
  Eigen::Matrix2d weight_for(const Eigen::Matrix3d& point_covariance, double share) const {
    return Cholesky<2>(Eigen::Matrix2d::Identity() + share * H_point * point_covariance * H_point.transpose())
        .whitening();
  }

  /// Adds the rows to `z` as a group.
  template <typename Scalar>
  void add_to(Measurement<Scalar>& z, Key pose, Key point, const Rig& rig) const {
    z.add_rows(residual).add(pose, H_pose).add(point, H_point);
    add_rig_jacobian(z, rig, H_rig);
  }
};

/// Nothing if the camera cannot see the point.
inline std::optional<SightingRows> linearize_sighting(const Rig& rig, const View& view, const Point& point,
                                                      const Eigen::Vector2d& pixel) {
  const double delay_s = rig.readout_phase(pixel) * rig.readout_time_s();
  const Eigen::Vector3d p_camera = view.R_camera_world * (point.estimate - view.p_world_camera);
  const Eigen::Vector3d velocity = view.apparent_velocity(p_camera);
  const Eigen::Vector3d p_at_row = p_camera + delay_s * velocity;
  Eigen::Matrix<double, 2, 3> by_camera_point;
  const std::optional<Eigen::Vector2d> predicted = rig.camera().project(p_at_row, &by_camera_point);
  if (!predicted) return std::nullopt;
  by_camera_point *= rig.inverse_sigma();
  const Eigen::Vector2d flow = by_camera_point * velocity;
  if (delay_s != 0) by_camera_point -= delay_s * by_camera_point * skew(view.rate_camera);

  SightingRows rows;
  // The row is the predicted one. The pixel's own has noise, which would pass for a readout time.
  const double phase = rig.readout_phase(*predicted);
  rows.residual = rig.inverse_sigma() * (pixel - *predicted) - (phase * rig.readout_time_s() - delay_s) * flow;
  rows.H_point = by_camera_point * view.R_camera_world;
  const Eigen::Vector3d lever = point.fej - view.p_world_fej;
  rows.H_pose.leftCols<3>() = -rows.H_point;
  rows.H_pose.rightCols<3>() = rows.H_point * skew(lever);
  const Eigen::Matrix3d R_camera_imu = rig.T_imu_camera().linear().transpose();
  rows.H_rig.col(RigIndex::kTimeOffset) = flow;
  rows.H_rig.col(RigIndex::kClockDrift) = view.elapsed_s * flow;
  rows.H_rig.middleCols<3>(RigIndex::kPosition) = -by_camera_point * R_camera_imu;
  rows.H_rig.middleCols<3>(RigIndex::kRotation) = by_camera_point * skew(p_camera) * R_camera_imu;
  rows.H_rig.middleCols<6>(RigIndex::kFocalLength) =
      rig.inverse_sigma() * rig.pixel_by_intrinsics(p_at_row, *predicted);
  rows.H_rig.col(RigIndex::kReadout) = phase * flow;
  return rows;
}

/// The frames since the last update. All but the current one, which comes last, have no states: the IMU gives their
/// views, whose errors are taken to go over evenly from those of the pose before to those of the pose after.
struct PassedFrames {
  struct Entry {
    View view;
    double progress;  ///< From 0 at the pose before to 1 at the pose after.
  };

  View view_before;
  std::vector<Entry> entries;
  double rotation_variance = 0;  ///< Of what that leaves out, on each axis.
  double position_variance = 0;
};

/// A pixel of one of PassedFrames::entries.
struct PassedPixel {
  std::size_t entry;
  Eigen::Vector2d position;
};

/// The whitened sighting of a landmark by a track that may drift: its rows, less what the track's last few pixels say
/// about the drift. So the drift needs no state, and the rows reach the poses of those pixels too. Without drift they
/// are the plain rows, and with nothing but drift they are the step from the last pixel.
class LandmarkRows {
 public:
  /// Leaving out older pixels overstates the noise a little, and only where the drift is slow.
  static constexpr std::size_t kMostEarlier = 3;

  /// `earlier` has the oldest first, and the drift was zero at `drift_start_ns`. A mean pixel comes without drift.
  /// False if the point cannot be seen.
  bool linearize(const Rig& rig, const TrackSighting& sighting, Span<TrackSighting> earlier, const Point& point,
                 const TrackNoise& noise, Nanoseconds drift_start_ns) {
    std::optional<SightingRows> own = linearize_sighting(rig, *sighting.view, point, sighting.pixel);
    if (!own) return false;
    rows_ = *own;
    pose_ = sighting.view->key;
    earlier_count_ = noise.drifts() ? earlier.size() : 0;
    DriftFilter filter(noise, drift_start_ns);
    std::array<double, kMostEarlier> shares{};
    for (std::size_t index = 0; index < earlier_count_; ++index) {
      filter.advance(earlier[index].view->time_ns, point.estimate - earlier[index].view->p_world_camera);
      for (double& share : shares) share *= 1 - filter.gain();
      shares[index] = filter.gain();
    }
    for (std::size_t index = 0; index < earlier_count_; ++index) {
      own = linearize_sighting(rig, *earlier[index].view, point, earlier[index].pixel);
      if (!own) return false;
      rows_.residual -= shares[index] * own->residual;
      rows_.H_point -= shares[index] * own->H_point;
      rows_.H_rig -= shares[index] * own->H_rig;
      earlier_[index] = {earlier[index].view->key, -shares[index] * own->H_pose};
    }
    filter.advance(sighting.view->time_ns, point.estimate - sighting.view->p_world_camera);
    if (sighting.lag > 0) {
      earlier_[earlier_count_++] = {pose_key(index_of(pose_) - 1), sighting.lag * rows_.H_pose};
      rows_.H_pose *= 1 - sighting.lag;
    }
    if (const double weight = sighting.weight * filter.weight(); weight != 1) weigh(weight);
    return true;
  }

  /// For a track without drift: the mean of the rows of its `pixels`, which are not none. Within so short a time their
  /// differences tell next to nothing, so two rows do for all. A pixel beyond `gate`, and that far from the last, is
  /// left out. `landmarks` is about how many are in view, for they all share the error of a passed view.
  bool linearize_mean(const Rig& rig, const PassedFrames& frames, Span<PassedPixel> pixels, const Point& point,
                      const TrackNoise& noise, int landmarks) {
    const double gate = noise.gate(2) * noise.white_variance;
    pose_ = frames.entries.back().view.key;
    earlier_[0] = {frames.view_before.key, Eigen::Matrix<double, 2, kPoseSize>::Zero()};
    earlier_count_ = 0;
    rows_ = {};
    Eigen::Vector2d last_residual;
    double shares = 0;
    for (std::size_t index = pixels.size(); index-- > 0;) {
      const PassedFrames::Entry& frame = frames.entries[pixels[index].entry];
      std::optional<SightingRows> own = linearize_sighting(rig, frame.view, point, pixels[index].position);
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
        share /= 1 + landmarks * static_cast<double>(frames.entries.size() - 1) * common_variance /
                         (2 * noise.white_variance);
        earlier_count_ = 1;
      }
      rows_.residual += share * own->residual;
      rows_.H_point += share * own->H_point;
      rows_.H_rig += share * own->H_rig;
      rows_.H_pose += share * frame.progress * own->H_pose;
      earlier_[0].H += share * (1 - frame.progress) * own->H_pose;
      shares += share;
    }
    weigh(1 / std::sqrt(shares * noise.white_variance));
    return true;
  }

  /// All but the columns of the earlier poses.
  const SightingRows& rows() const { return rows_; }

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

  SightingRows rows_;
  Key pose_ = 0;
  std::array<Earlier, kMostEarlier> earlier_;
  std::size_t earlier_count_ = 0;
};

}  // namespace rise::detail
