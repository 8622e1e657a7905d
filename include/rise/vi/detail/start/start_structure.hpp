#pragma once

/// @file
/// The points of a start in motion, and what they say about the poses that saw them.
///
/// A point is a direction d and an inverse distance rho from the camera that first saw it, at c0. From a camera at c
/// it lies along `d + rho (c0 - c)`, which holds for points at infinity too. The points are fitted anew to each set of
/// poses and then eliminated, so that the callers' problems are in the poses alone (variable projection).

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <iterator>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// The cost near the current estimate is `e^T information e + 2 gradient^T e`, for an error e.
struct NormalEquations {
  explicit NormalEquations(Eigen::Index size)
      : information(Eigen::MatrixXd::Zero(size, size)), gradient(Eigen::VectorXd::Zero(size)) {}

  /// Adds the cost `((value + e[index]) / sigma)^2`.
  void add_prior(Eigen::Index index, double value, double sigma) {
    information(index, index) += 1 / (sigma * sigma);
    gradient[index] += value / (sigma * sigma);
  }

  /// The same cost in x, where `e = error_by_x x`.
  NormalEquations in_terms_of(const Eigen::MatrixXd& error_by_x) const {
    NormalEquations result(error_by_x.cols());
    for (Eigen::Index column = 0; column < error_by_x.cols(); ++column) {
      result.gradient[column] = gradient.dot(error_by_x.col(column));
      Eigen::VectorXd product = Eigen::VectorXd::Zero(gradient.size());
      for (Eigen::Index index = 0; index < gradient.size(); ++index) {
        product += error_by_x(index, column) * information.col(index);
      }
      for (Eigen::Index row = 0; row < error_by_x.cols(); ++row) {
        result.information(row, column) = product.dot(error_by_x.col(row));
      }
    }
    return result;
  }

  Eigen::MatrixXd information;
  Eigen::VectorXd gradient;
};

class StartStructure {
 public:
  struct CameraPose {
    Eigen::Matrix3d R_world_camera;
    Eigen::Vector3d p_world_camera;
    Eigen::Vector3d lever_arm;  ///< From the IMU, about which the rotation error turns, to the camera.
  };

  struct TrackingLoss {
    double outlier_sigmas;  ///< The scale of the Cauchy loss.
    double inverse_distance_mean;
    double inverse_distance_sigma;
  };

  struct Fit {
    double inlier_share = 0;
    double error_sigmas = 0;     ///< The spread of the inliers' errors: 1 if they are the pixels' noise.
    double parallax_sigmas = 0;  ///< The upper quartile over the points.
    double behind_share = 0;     ///< Of the points, those that are clearly behind the cameras.
  };

  /// Takes the longest tracks, until every frame has its share of observations. All points start at distance 1. Unless
  /// `with_matches`, a point is seen by one camera alone.
  StartStructure(const std::vector<const BearingFrame*>& frames, double bearing_sigma_rad, bool with_matches = false)
      : sigma_rad_(bearing_sigma_rad) {
    constexpr int kObservationsPerFrame = 60;
    std::map<TrackId, Point> tracks;
    for (std::size_t frame = 0; frame < frames.size(); ++frame) {
      for (const Bearing& bearing : frames[frame]->bearings) {
        std::vector<BearingObservation>& observations = tracks[bearing.id].observations;
        if (!with_matches && !observations.empty() && observations.front().bearing.camera != bearing.camera) continue;
        observations.push_back({frame, bearing, !observations.empty() && observations.back().frame == frame});
      }
    }
    std::vector<std::vector<Point*>> by_length(frames.size() + 1);
    for (auto& [id, point] : tracks) {
      const auto leads = [](const BearingObservation& observation) { return !observation.is_match; };
      by_length[static_cast<std::size_t>(std::count_if(point.observations.begin(), point.observations.end(), leads))]
          .push_back(&point);
    }
    std::vector<int> taken(frames.size(), 0);
    const auto is_wanted = [&taken](const BearingObservation& observation) {
      return taken[observation.frame] < kObservationsPerFrame;
    };
    for (std::size_t length = frames.size(); length >= kFewestObservations; --length) {
      // Ids tend to run across the image, so strides spread the choice.
      constexpr std::size_t kStride = 13;
      for (std::size_t offset = 0; offset < kStride; ++offset) {
        for (std::size_t index = offset; index < by_length[length].size(); index += kStride) {
          Point& point = *by_length[length][index];
          if (std::none_of(point.observations.begin(), point.observations.end(), is_wanted)) continue;
          for (const BearingObservation& observation : point.observations)
            taken[observation.frame] += observation.is_match ? 0 : 1;
          point.direction = point.observations.front().bearing.direction;
          points_.push_back(std::move(point));
        }
      }
    }
  }

  /// Observations' coordinates less the points' unknowns.
  int redundancy() const {
    int sum = 0;
    for (const Point& point : points_) sum += 2 * static_cast<int>(point.observations.size()) - 3;
    return sum;
  }

  /// The median of the points, in 1/m, if enough of them have matches with a disparity that tells it.
  std::optional<double> matched_inverse_distance() const {
    constexpr std::size_t kFewestMatched = 10;
    constexpr double kLeastDisparitySigmas = 3;
    std::vector<double> inverse_distances;
    std::vector<double> disparities_rad;
    for (const Point& point : points_) {
      const auto match = std::find_if(point.observations.begin(), point.observations.end(),
                                      std::mem_fn(&BearingObservation::is_match));
      if (match == point.observations.end()) continue;
      const Disparity disparity(std::prev(match)->bearing, match->bearing);
      inverse_distances.push_back(disparity.inverse_distance);
      disparities_rad.push_back(disparity.along_rad);
    }
    if (disparities_rad.size() < kFewestMatched || median(disparities_rad) < kLeastDisparitySigmas * sigma_rad_)
      return std::nullopt;
    return median(inverse_distances);
  }

  /// What a metre between two cameras is in the units of the poses.
  void set_metre(double length) { metre_ = length; }

  /// Multiplies all distances of points.
  void scale(double factor) {
    for (Point& point : points_) point.inverse_distance /= factor;
  }

  /// Fits the points to `poses`, starting from where they were.
  /// @return The cost.
  double fit_points(const std::vector<CameraPose>& poses, const TrackingLoss& loss) {
    double cost = 0;
    for (Point& point : points_) {
      const BearingObservation& first = point.observations.front();
      const Eigen::Matrix3d& R_world_first = poses[first.frame].R_world_camera;
      for (int iteration = 0; iteration < 2; ++iteration) {
        const PointEquations equations = linearize(point, poses, loss);
        const Eigen::Vector3d step = -(equations.information.inverse() * equations.gradient);
        const Eigen::Vector3d direction = R_world_first * point.direction;
        point.direction = R_world_first.transpose() * (direction + tangents(direction) * step.head<2>()).normalized();
        point.inverse_distance += step.z();
      }
      cost += std::pow((point.inverse_distance - loss.inverse_distance_mean) / loss.inverse_distance_sigma, 2);
      for (const BearingObservation& observation : point.observations) {
        cost -= loss.outlier_sigmas * loss.outlier_sigmas *
                std::log(cauchy_weight(squared_error(point, observation, poses), loss.outlier_sigmas));
      }
    }
    return cost;
  }

  /// The equations in the poses' errors, position then rotation for each, with the points eliminated.
  NormalEquations reduce(const std::vector<CameraPose>& poses, const TrackingLoss& loss) {
    NormalEquations result(6 * static_cast<Eigen::Index>(poses.size()));
    std::vector<Eigen::Matrix<double, 6, 3>> cross_terms;
    for (const Point& point : points_) {
      const PointEquations equations = linearize(point, poses, loss);
      const Eigen::Matrix3d covariance = equations.information.inverse();
      cross_terms.clear();
      for (std::size_t index = 0; index < rows_.size(); ++index) {
        const Rows& rows = rows_[index];
        const std::size_t frame = point.observations[index].frame;
        const Eigen::Index row = 6 * static_cast<Eigen::Index>(frame);
        Eigen::Matrix<double, 6, 2> by_pose;
        by_pose.topRows<3>() = -point.inverse_distance * rows.by_ray.transpose();
        const Eigen::Vector3d lever_arm = poses[frame].lever_arm + from_first_camera(point.observations[index], poses);
        by_pose.bottomRows<3>() = (rows.by_ray * skew(rows.ray + point.inverse_distance * lever_arm)).transpose();
        cross_terms.emplace_back(by_pose * rows.by_point);
        const Eigen::Matrix<double, 6, 3> gain = cross_terms.back() * covariance;
        result.gradient.segment<6>(row) += by_pose * rows.error - gain * equations.gradient;
        result.information.block<6, 6>(row, row) += by_pose * by_pose.transpose();
        for (std::size_t other = 0; other <= index; ++other) {
          const Eigen::Index column = 6 * static_cast<Eigen::Index>(point.observations[other].frame);
          result.information.block<6, 6>(row, column).noalias() -= gain * cross_terms[other].transpose();
          if (column == row && other != index)
            result.information.block<6, 6>(row, row).noalias() -= cross_terms[other] * gain.transpose();
        }
      }
    }
    for (Eigen::Index column = 0; column < result.gradient.size(); ++column) {
      for (Eigen::Index row = 0; row < column; ++row) result.information(row, column) = result.information(column, row);
    }
    return result;
  }

  /// Removes the observations that do not fit, and the points that then have too few.
  void drop_outliers(const std::vector<CameraPose>& poses) {
    std::vector<Point> kept;
    for (const Point& point : points_) {
      Point clean{{}, point.direction, point.inverse_distance};
      for (const BearingObservation& observation : point.observations) {
        if (squared_error(point, observation, poses) < kInlierSigmas * kInlierSigmas)
          clean.observations.push_back(observation);
      }
      if (clean.observations.size() < kFewestObservations) continue;
      const BearingObservation& first = clean.observations.front();
      const Eigen::Vector3d from_first = ray(point, first, poses);
      clean.direction = poses[first.frame].R_world_camera.transpose() * from_first.normalized();
      clean.inverse_distance /= from_first.norm();
      kept.push_back(std::move(clean));
    }
    points_ = std::move(kept);
  }

  /// There are points.
  Fit assess(const std::vector<CameraPose>& poses) const {
    double observations = 0;
    double inliers = 0;
    double sum = 0;
    std::vector<double> parallaxes;
    for (const Point& point : points_) {
      double baseline = 0;
      for (const BearingObservation& observation : point.observations) {
        ++observations;
        const double squared = squared_error(point, observation, poses);
        if (!(squared < kInlierSigmas * kInlierSigmas)) continue;
        ++inliers;
        sum += squared;
        baseline = std::max(
            baseline, ray(point, observation, poses).normalized().cross(offset(point, observation, poses)).norm());
      }
      parallaxes.push_back(point.inverse_distance * baseline / sigma_rad_);
    }
    std::sort(parallaxes.begin(), parallaxes.end());
    const double freedom = std::max(1.0, 2 * inliers - 3 * static_cast<double>(points_.size()));
    const auto behind = std::lower_bound(parallaxes.begin(), parallaxes.end(), -kInlierSigmas) - parallaxes.begin();
    return {inliers / observations, std::sqrt(sum / freedom), parallaxes[3 * parallaxes.size() / 4],
            static_cast<double>(behind) / static_cast<double>(parallaxes.size())};
  }

 private:
  static constexpr std::size_t kFewestObservations = 3;  // Some point or other explains nearly any two.
  static constexpr double kInlierSigmas = 4;

  struct BearingObservation {
    std::size_t frame;
    Bearing bearing;
    bool is_match;  // The observation before is of the same frame.
  };

  struct Point {
    std::vector<BearingObservation> observations;
    Eigen::Vector3d direction;  // In the frame of the first camera.
    double inverse_distance = 1;
  };

  /// One observation, whitened and weighted.
  struct Rows {
    Eigen::Vector3d ray;
    Eigen::Vector2d error;
    Eigen::Matrix<double, 2, 3> by_ray;
    Eigen::Matrix<double, 2, 3> by_point;
  };

  struct PointEquations {
    Eigen::Matrix3d information = Eigen::Matrix3d::Identity();  // Holds a direction that only outliers see.
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
  };

  static Eigen::Matrix<double, 3, 2> tangents(const Eigen::Vector3d& direction) {
    Eigen::Matrix<double, 3, 2> basis;
    basis.col(0) = direction.unitOrthogonal();
    basis.col(1) = direction.cross(basis.col(0));
    return basis;
  }

  Eigen::Vector3d from_first_camera(const BearingObservation& observation, const std::vector<CameraPose>& poses) const {
    return metre_ * (poses[observation.frame].R_world_camera * observation.bearing.centre);
  }

  Eigen::Vector3d offset(const Point& point, const BearingObservation& observation,
                         const std::vector<CameraPose>& poses) const {
    const BearingObservation& first = point.observations.front();
    Eigen::Vector3d offset = poses[first.frame].p_world_camera - poses[observation.frame].p_world_camera;
    if (first.bearing.camera + observation.bearing.camera > 0)
      offset += from_first_camera(first, poses) - from_first_camera(observation, poses);
    return offset;
  }

  Eigen::Vector3d ray(const Point& point, const BearingObservation& observation,
                      const std::vector<CameraPose>& poses) const {
    return poses[point.observations.front().frame].R_world_camera * point.direction +
           point.inverse_distance * offset(point, observation, poses);
  }

  double squared_error(const Point& point, const BearingObservation& observation,
                       const std::vector<CameraPose>& poses) const {
    return (ray(point, observation, poses).normalized() -
            poses[observation.frame].R_world_camera * observation.bearing.direction)
               .squaredNorm() /
           (sigma_rad_ * sigma_rad_);
  }

  /// Also fills rows_.
  PointEquations linearize(const Point& point, const std::vector<CameraPose>& poses, const TrackingLoss& loss) {
    PointEquations equations;
    equations.information(2, 2) = 1 / (loss.inverse_distance_sigma * loss.inverse_distance_sigma);
    equations.gradient.z() = equations.information(2, 2) * (point.inverse_distance - loss.inverse_distance_mean);
    Eigen::Matrix3d ray_by_point;
    ray_by_point.leftCols<2>() = tangents(poses[point.observations.front().frame].R_world_camera * point.direction);
    rows_.resize(point.observations.size());
    for (std::size_t index = 0; index < rows_.size(); ++index) {
      const BearingObservation& observation = point.observations[index];
      Rows& rows = rows_[index];
      rows.ray = ray(point, observation, poses);
      const double length = rows.ray.norm();
      const Eigen::Vector3d predicted = rows.ray / length;
      const Eigen::Vector3d error =
          (predicted - poses[observation.frame].R_world_camera * observation.bearing.direction) / sigma_rad_;
      const Eigen::Matrix<double, 2, 3> weighted =
          std::sqrt(cauchy_weight(error.squaredNorm(), loss.outlier_sigmas)) * tangents(predicted).transpose();
      ray_by_point.col(2) = offset(point, observation, poses);
      rows.error = weighted * error;
      rows.by_ray = weighted / (length * sigma_rad_);
      rows.by_point = rows.by_ray * ray_by_point;
      equations.information += rows.by_point.transpose() * rows.by_point;
      equations.gradient += rows.by_point.transpose() * rows.error;
    }
    return equations;
  }

  double sigma_rad_;
  double metre_ = 1;
  std::vector<Point> points_;
  std::vector<Rows> rows_;
};

}  // namespace rise::detail
