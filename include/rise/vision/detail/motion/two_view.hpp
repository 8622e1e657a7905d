#pragma once

/// @file
/// The relative pose of two views, from bearings and a prior on the rotation. The prior keeps the problem well posed at
/// rest, in pure rotation and before a plane, where an essential matrix is not determined.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <random>
#include <vector>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"

namespace rise::vision::detail {

/// Unit bearings of one point in two cameras.
struct BearingPair {
  Eigen::Vector3d old_bearing;
  Eigen::Vector3d new_bearing;
};

/// `p_new = R_new_old p_old + s direction_new` for an unknown `s >= 0`.
struct RelativePose {
  Eigen::Matrix3d R_new_old = Eigen::Matrix3d::Identity();
  Eigen::Vector3d direction_new = Eigen::Vector3d::UnitZ();

  /// The square of the angle by which a pair misses its epipolar plane, or within that plane lies beyond
  /// infinity or behind the old camera.
  double squared_error(const BearingPair& pair) const {
    const Eigen::Vector3d rotated = R_new_old * pair.old_bearing;
    const Eigen::Vector3d normal = direction_new.cross(rotated);
    const double across = normal.dot(pair.new_bearing);
    const Eigen::Vector3d new_normal = direction_new.cross(pair.new_bearing);
    const double behind = std::min({0.0, rotated.cross(normal).dot(pair.new_bearing), normal.dot(new_normal)});
    const double scale = 0.5 * (normal.squaredNorm() + new_normal.squaredNorm());
    return (across * across + behind * behind) / (scale + 1e-12);
  }
};

/// What is known of `R_new_old`: its error about `axis_new`, and about the two other axes.
struct RotationPrior {
  Eigen::Matrix3d R_new_old = Eigen::Matrix3d::Identity();
  Eigen::Vector3d axis_new = Eigen::Vector3d::UnitZ();
  double axis_sigma_rad = 1;
  double tilt_sigma_rad = 1;

  /// The error of a rotation, and the information on that error. Turning about the axis does not change the tilt.
  Eigen::Vector3d error(const Eigen::Matrix3d& rotation) const {
    const Eigen::Quaterniond difference(rotation * R_new_old.transpose());
    const double half_sine = difference.vec().dot(axis_new);
    const double turn = 2 * std::atan2(difference.w() < 0 ? -half_sine : half_sine, std::abs(difference.w()));
    return turn * axis_new + rise::detail::rotation_log(difference * rise::detail::rotation_exp(-turn * axis_new));
  }
  Eigen::Matrix3d information() const {
    const Eigen::Matrix3d along = axis_new * axis_new.transpose();
    return along / (axis_sigma_rad * axis_sigma_rad) +
           (Eigen::Matrix3d::Identity() - along) / (tilt_sigma_rad * tilt_sigma_rad);
  }
  double chi_square(const Eigen::Matrix3d& rotation) const {
    const Eigen::Vector3d difference = error(rotation);
    return difference.dot(information() * difference);
  }
};

/// RANSAC whose hypotheses are Gauss-Newton fits to five pairs and the prior. It is seeded, so repeatable.
class TwoViewSolver {
 public:
  /// @param threshold_rad An inlier's largest error, taken as three standard deviations.
  TwoViewSolver(const RotationPrior& prior, double threshold_rad)
      : prior_(prior), squared_threshold_(threshold_rad * threshold_rad) {}

  bool is_inlier(const RelativePose& pose, const BearingPair& pair) const {
    return pose.squared_error(pair) < squared_threshold_;
  }

  RelativePose solve(const std::vector<BearingPair>& pairs, int max_hypotheses) const {
    RelativePose best{prior_.R_new_old, Eigen::Vector3d::UnitZ()};
    if (pairs.size() < kSampleSize) return best;
    double best_cost = std::numeric_limits<double>::infinity();
    std::minstd_rand random(static_cast<std::minstd_rand::result_type>(pairs.size()));
    std::vector<BearingPair> sample = pairs;
    std::vector<BearingPair> inliers;
    double needed = max_hypotheses;
    for (int hypothesis = 0; hypothesis < max_hypotheses && hypothesis < needed; ++hypothesis) {
      for (std::size_t i = 0; i < kSampleSize; ++i) std::swap(sample[i], sample[i + random() % (sample.size() - i)]);
      RelativePose pose = guess(sample);
      refine(pose, sample, kSampleSize);
      double pose_cost = cost(pose, pairs);
      if (!(pose_cost < best_cost)) continue;
      for (int round = 0; round < 4 && pose_cost < best_cost; ++round) {
        best = pose;
        best_cost = pose_cost;
        inliers.clear();
        for (const BearingPair& pair : pairs) {
          if (pose.squared_error(pair) < 2 * squared_threshold_) inliers.push_back(pair);
        }
        refine(pose, inliers, inliers.size());
        pose_cost = cost(pose, pairs);
      }
      // Enough for about ten samples of inliers, as not every fit converges.
      const double share = static_cast<double>(inliers.size()) / static_cast<double>(pairs.size());
      needed = 10 / std::max(1e-9, std::pow(share, static_cast<double>(kSampleSize)));
    }
    return best;
  }

  /// Gauss-Newton on the first `count` pairs, with Cauchy weights unless they are a minimal sample.
  void refine(RelativePose& pose, const std::vector<BearingPair>& pairs, std::size_t count) const {
    using Vector5d = Eigen::Matrix<double, 5, 1>;
    const Eigen::Matrix3d prior_weight = prior_.information() * (squared_threshold_ / 9);
    for (int iteration = 0; iteration < 5; ++iteration) {
      const Eigen::Vector3d direction = pose.direction_new;
      const Eigen::Vector3d first_tangent = direction.unitOrthogonal();
      const Eigen::Vector3d second_tangent = direction.cross(first_tangent);
      Eigen::Matrix<double, 5, 5> hessian = Eigen::Matrix<double, 5, 5>::Identity() * squared_threshold_;
      Vector5d gradient = Vector5d::Zero();
      hessian.topLeftCorner<3, 3>() += prior_weight;
      gradient.head<3>() = prior_weight * prior_.error(pose.R_new_old);
      for (std::size_t i = 0; i < count; ++i) {
        // The residual is t . (a x b) / scale, with a = R old and b = new.
        const Eigen::Vector3d a = pose.R_new_old * pairs[i].old_bearing;
        const Eigen::Vector3d& b = pairs[i].new_bearing;
        const double along_a = direction.dot(a);
        const double along_b = direction.dot(b);
        const double scale = 1 - 0.5 * (along_a * along_a + along_b * along_b) + 1e-6;  // Squared.
        const Eigen::Vector3d normal = a.cross(b);
        const double residual = direction.dot(normal);
        const Eigen::Vector3d by_direction = normal + 0.5 * residual / scale * (along_a * a + along_b * b);
        Vector5d jacobian;
        jacobian.head<3>() = a.cross(b.cross(direction) + 0.5 * residual / scale * along_a * direction);
        jacobian[3] = by_direction.dot(first_tangent);
        jacobian[4] = by_direction.dot(second_tangent);
        const double weight = 1 / (count > kSampleSize ? scale + 4 * residual * residual / squared_threshold_ : scale);
        hessian.noalias() += (weight * jacobian) * jacobian.transpose();
        gradient += weight * residual * jacobian;
      }
      const Vector5d step = -rise::detail::Cholesky<5>(hessian).solve(gradient);
      pose.R_new_old = rise::detail::rotation_exp(step.head<3>()).toRotationMatrix() * pose.R_new_old;
      pose.direction_new = (direction + step[3] * first_tangent + step[4] * second_tangent).normalized();
    }
    // The epipolar planes do not tell the direction's sign: points move towards it.
    int balance = 0;
    for (std::size_t i = 0; i < count; ++i) {
      balance += pose.direction_new.dot(pairs[i].new_bearing - pose.R_new_old * pairs[i].old_bearing) > 0 ? 1 : -1;
    }
    if (balance < 0) pose.direction_new = -pose.direction_new;
  }

 private:
  static constexpr std::size_t kSampleSize = 5;

  RelativePose guess(const std::vector<BearingPair>& sample) const {
    RelativePose pose{prior_.R_new_old, Eigen::Vector3d::UnitZ()};
    if (prior_.axis_sigma_rad > 0.25) {  // Too vague to start from: turn one bearing onto its partner.
      const Eigen::Vector3d& axis = prior_.axis_new;
      const Eigen::Vector3d from = axis.cross(prior_.R_new_old * sample[0].old_bearing);
      const Eigen::Vector3d to = axis.cross(sample[0].new_bearing);
      const double turn = std::atan2(axis.dot(from.cross(to)), from.dot(to));
      pose.R_new_old = rise::detail::rotation_exp(turn * axis).toRotationMatrix() * prior_.R_new_old;
    }
    const auto normal = [&](std::size_t i) -> Eigen::Vector3d {
      return (pose.R_new_old * sample[i].old_bearing).cross(sample[i].new_bearing);
    };
    const Eigen::Vector3d direction = normal(1).cross(normal(2));
    if (direction.squaredNorm() > 1e-30) pose.direction_new = direction.normalized();
    return pose;
  }

  /// A truncated chi-square.
  double cost(const RelativePose& pose, const std::vector<BearingPair>& pairs) const {
    double sum = 0;
    for (const BearingPair& pair : pairs) sum += std::min(pose.squared_error(pair), squared_threshold_);
    return 9 * sum / squared_threshold_ + prior_.chi_square(pose.R_new_old);
  }

  RotationPrior prior_;
  double squared_threshold_;
};

}  // namespace rise::vision::detail
