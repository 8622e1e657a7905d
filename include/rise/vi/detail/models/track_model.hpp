#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/factor/measurement.hpp"
#include "rise/linalg/detail/dense/mixed_dot.hpp"
#include "rise/vi/detail/models/observation_model.hpp"

namespace rise::detail {

/// A point that is no state. Its FEJ point lies as far from the view's as it does itself.
inline Point point_seen_from(const View& view, const Eigen::Vector3d& p_world) {
  return {p_world, p_world - view.p_world_imu + view.p_world_fej};
}

struct Triangulation {
  Eigen::Vector3d p_world = Eigen::Vector3d::Zero();
  double inverse_depth = 0;        ///< From the last view.
  double inverse_depth_sigma = 0;  ///< Given the poses.
  std::size_t worst = 0;           ///< The observation with the largest residual.

  /// The depth's sigma over the depth. Tracks that are better than declared get no credit, as the poses' errors remain.
  double depth_uncertainty(const TrackNoise& noise) const {
    return std::sqrt(std::max(1.0, noise.white_variance)) * inverse_depth_sigma / inverse_depth;
  }

  /// With next to no baseline, the poses' Jacobians would rest on a depth that is noise. It may be poorly known if the
  /// point is surely far.
  bool has_depth(const TrackNoise& noise) const {
    constexpr double kLargestUncertainty = 0.25;
    constexpr double kLargestSigmaPerM = 0.05;  // Of the inverse depth.
    const double uncertainty = depth_uncertainty(noise);
    return uncertainty <= kLargestUncertainty || uncertainty * inverse_depth <= kLargestSigmaPerM;
  }
};

/// Fits a point to at least two observations, in inverse depth from the last, so that far points are no special case.
/// Nothing if the rays cannot meet in front of the cameras.
inline std::optional<Triangulation> triangulate(const Rig& rig, Span<TrackObservation> observations) {
  constexpr double kLeastInverseDepth = 1e-3;
  constexpr double kGreatestInverseDepth = 10;
  constexpr int kMostIterations = 8;
  const View& anchor = *observations.back().view;
  const RigCamera& anchor_camera = rig.cameras()[observations.back().camera];
  const Eigen::Vector3d p_world_anchor = anchor.p_world_of(anchor_camera);
  const std::optional<Eigen::Vector3d> bearing = anchor_camera.unproject(observations.back().pixel);
  if (!bearing) return std::nullopt;
  const Eigen::Vector3d ray = anchor.R_camera_world.transpose() * *bearing;
  Eigen::Matrix3d basis;  // Two directions across the ray; the third column is a view's baseline.
  basis.col(0) = ray.unitOrthogonal();
  basis.col(1) = ray.cross(basis.col(0));

  // The point is at anchor + direction / inverse_depth. It starts at infinity, where no pose's position matters.
  Eigen::Vector3d direction = ray;
  Triangulation result;
  result.inverse_depth = kLeastInverseDepth;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    Eigen::Matrix3d information = 1e-6 * Eigen::Matrix3d::Identity();
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
    double worst = 0;
    for (std::size_t index = 0; index < observations.size(); ++index) {
      const View& view = *observations[index].view;
      const RigCamera& camera = rig.cameras()[observations[index].camera];
      basis.col(2) = p_world_anchor - view.p_world_of(camera);
      Eigen::Matrix<double, 2, 3> by_point;
      const Eigen::Vector3d seen = view.R_camera_world * (direction + result.inverse_depth * basis.col(2));
      const double delay_s = camera.delay_s(observations[index].pixel);
      const std::optional<Eigen::Vector2d> predicted =
          camera.project(seen + delay_s * view.apparent_velocity(camera, seen, result.inverse_depth), &by_point);
      if (!predicted) return std::nullopt;
      const double weight = observations[index].weight * rig.inverse_sigma();
      const Eigen::Matrix<double, 2, 3> H = weight * (by_point * view.R_camera_world) * basis;
      const Eigen::Vector2d residual = weight * (observations[index].pixel - *predicted);
      information += H.transpose() * H;
      gradient += H.transpose() * residual;
      if (residual.squaredNorm() > worst) {
        worst = residual.squaredNorm();
        result.worst = index;
      }
    }
    const Eigen::Matrix3d covariance = information.inverse();
    Eigen::Vector3d step = covariance * gradient;
    const double inverse_depth = std::clamp(result.inverse_depth + step.z(), kLeastInverseDepth, kGreatestInverseDepth);
    step += covariance.col(2) / covariance(2, 2) * (inverse_depth - result.inverse_depth - step.z());
    direction += basis.leftCols<2>() * step.head<2>();
    result.inverse_depth = inverse_depth;
    result.inverse_depth_sigma = std::sqrt(covariance(2, 2));
    if (step.dot(information * step) < 0.1) break;
  }
  result.p_world = p_world_anchor + direction / result.inverse_depth;
  if (!result.p_world.allFinite() || result.inverse_depth == kGreatestInverseDepth) return std::nullopt;
  return result;
}

/// The rows of a track's observations, with the point eliminated: three rows give the point from the poses, and the
/// others constrain the poses alone.
class TrackRows {
 public:
  /// The observations are in order of time. False if the point is behind a camera.
  bool linearize(const Rig& rig, Span<TrackObservation> observations, const Eigen::Vector3d& p_world,
                 const TrackNoise& noise) {
    rows_ = 2 * static_cast<int>(observations.size());
    poses_.clear();
    for (const TrackObservation& observation : observations) {
      if (poses_.empty() || poses_.back() != observation.view->key) poses_.push_back(observation.view->key);
    }
    rig_column_ = kPointSize + kPoseSize * static_cast<int>(poses_.size());
    columns_ = rig_column_ + rig.visual_size() + 1;
    values_.assign(static_cast<std::size_t>(rows_) * static_cast<std::size_t>(columns_), 0.0);
    Eigen::Map<Matrix> all(values_.data(), rows_, columns_);
    const Point point = point_seen_from(*observations.back().view, p_world);
    int row = 0;
    std::size_t pose = 0;
    for (const TrackObservation& observation : observations) {
      std::optional<ObservationRows> one = linearize_observation(rig, observation, point);
      if (!one) return false;
      if (observation.weight != 1) one->weigh(observation.weight);
      if (poses_[pose] != observation.view->key) ++pose;
      const int column = kPointSize + kPoseSize * static_cast<int>(pose);
      all.block<2, kPointSize>(row, 0) = one->H_point;
      all.block<2, kPoseSize>(row, column) = one->H_pose;
      if (observation.lag != 0) {
        all.block<2, kPoseSize>(row, column) *= 1 - observation.lag;
        all.block<2, kPoseSize>(row, column - kPoseSize) = observation.lag * one->H_pose;
      }
      all.block(row, rig_column_, 2, one->H_rig.cols()) = one->H_rig;
      all.block<2, 1>(row, columns_ - 1) = one->residual;
      row += 2;
    }
    if (noise.drifts() || noise.white_variance != 1 || noise.match_variance > 0) whiten(observations, p_world, noise);
    for (int pivot = 0; pivot < kPointSize; ++pivot) reflect(pivot);
    return true;
  }

  /// Multiplies all rows by `weight`.
  void weigh(double weight) {
    for (double& value : values_) value *= weight;
  }

  int constraint_count() const { return rows_ - kPointSize; }

  /// Of the observations, each once.
  const std::vector<Key>& poses() const { return poses_; }

  /// One constraint: the columns of poses(), then the rig's visual axes, then the residual.
  const double* constraint(int index) const { return row(kPointSize + index) + kPointSize; }

  /// The squared norm of the constraints' residual.
  double cost() const { return matrix().col(columns_ - 1).tail(constraint_count()).squaredNorm(); }

  /// Of the point, given the poses.
  Eigen::Matrix3d point_information() const {
    const Eigen::Matrix3d root = matrix().topLeftCorner<kPointSize, kPointSize>();
    return root.transpose() * root;
  }

  template <typename Scalar>
  void add_constraints(Measurement<Scalar>& z, const Rig& rig) const {
    add_group(z, rig, kPointSize, constraint_count());
  }

  template <typename Scalar>
  void add_point(Measurement<Scalar>& z, const Rig& rig, Key point) const {
    add_group(z, rig, 0, kPointSize);
    z.add(point, matrix().block(0, 0, kPointSize, kPointSize));
  }

 private:
  using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  Eigen::Map<const Matrix> matrix() const { return {values_.data(), rows_, columns_}; }
  const double* row(int index) const { return values_.data() + static_cast<std::ptrdiff_t>(index) * columns_; }
  double* row(int index) { return values_.data() + static_cast<std::ptrdiff_t>(index) * columns_; }

  void whiten(Span<TrackObservation> observations, const Eigen::Vector3d& p_world, const TrackNoise& noise) {
    products_.assign(2 * static_cast<std::size_t>(columns_), 0.0);
    DriftFilter filter(noise, observations.front().view->time_ns);
    double* value = values_.data();
    for (const TrackObservation& observation : observations) {
      filter.advance(observation.view->time_ns, p_world - observation.view->p_world_camera, observation.is_match);
      const double gain = filter.gain();
      const double weight = filter.weight();
      for (double& drift : products_) {
        const double innovation = *value - drift;
        drift += gain * innovation;
        *value++ = weight * innovation;
      }
    }
  }

  /// A Householder reflection that zeroes a column below its diagonal.
  void reflect(int pivot) {
    const double norm = std::copysign(matrix().col(pivot).tail(rows_ - pivot).norm(), row(pivot)[pivot]);
    if (norm == 0) return;
    row(pivot)[pivot] += norm;
    const double scale = 1 / (norm * row(pivot)[pivot]);
    products_.assign(static_cast<std::size_t>(columns_), 0.0);
    const int count = columns_ - pivot - 1;
    for (int line = pivot; line < rows_; ++line) {
      subtract_scaled(products_.data(), row(line) + pivot + 1, -scale * row(line)[pivot], count);
    }
    for (int line = pivot; line < rows_; ++line) {
      subtract_scaled(row(line) + pivot + 1, products_.data(), row(line)[pivot], count);
      row(line)[pivot] = 0;
    }
    row(pivot)[pivot] = -norm;
  }

  template <typename Scalar>
  void add_group(Measurement<Scalar>& z, const Rig& rig, int first, int count) const {
    const Eigen::Map<const Matrix> all = matrix();
    z.add_rows(all.block(first, columns_ - 1, count, 1));
    int column = kPointSize;
    for (const Key pose : poses_) {
      z.add(pose, all.block(first, column, count, kPoseSize));
      column += kPoseSize;
    }
    add_rig_jacobian(z, rig, all.block(first, rig_column_, count, rig.visual_size()));
  }

  std::vector<Key> poses_;
  std::vector<double> values_;
  std::vector<double> products_;
  int rows_ = 0;
  int columns_ = 0;
  int rig_column_ = 0;
};

}  // namespace rise::detail
