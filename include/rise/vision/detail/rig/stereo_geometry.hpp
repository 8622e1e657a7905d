#pragma once

/// @file
/// Where one camera of a rig may see what another one sees. It works on bearings, so the lenses may differ.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vision/detail/motion/two_view.hpp"

namespace rise::vision::detail {

/// The bearings in the second camera of a ray of the first, from infinity to the nearest depth.
struct EpipolarArc {
  Eigen::Vector3d distant;  ///< The point at infinity.
  Eigen::Vector3d nearer;   ///< The direction in which a nearer point lies from there.
  double length_rad = 0;

  Eigen::Vector3d normal() const { return distant.cross(nearer); }
  Eigen::Vector3d at(double parallax_rad) const {
    return std::cos(parallax_rad) * distant + std::sin(parallax_rad) * nearer;
  }
};

/// From one camera to another. In a BearingPair the first is the old one. The rotation is learnt from the matches, as a
/// calibration that is off by a degree would put all of them many pixels from their epipolar curves.
class StereoGeometry {
 public:
  /// How far the calibrated rotation may be off: 2.6 degrees.
  static constexpr double kMaxRotationErrorRad = 0.045;
  static constexpr std::size_t kMinPairs = 12;  ///< To learn a rotation: four times its unknowns.

  /// @param threshold_px How far a match may lie from its curve, in the coarser of the two cameras.
  StereoGeometry(const MountedCamera& from, const MountedCamera& to, double threshold_px)
      : from_(from.camera),
        to_(to.camera),
        T_to_from_(to.T_imu_camera.inverse() * from.T_imu_camera),
        R_to_from_(T_to_from_.linear()),
        least_threshold_rad_(threshold_px / std::min(from_.fx, to_.fx)),
        threshold_rad_(least_threshold_rad_) {}

  const Camera& from() const { return from_; }
  const Camera& to() const { return to_; }
  const Eigen::Matrix3d& R_to_from() const { return R_to_from_; }

  /// The same pair of cameras the other way round, with what has been learnt.
  StereoGeometry reversed() const {
    StereoGeometry other = *this;
    std::swap(other.from_, other.to_);
    other.T_to_from_ = T_to_from_.inverse();
    other.R_to_from_ = R_to_from_.transpose();
    return other;
  }

  EpipolarArc arc(const Eigen::Vector3d& bearing_from) const {
    const Eigen::Vector3d distant = R_to_from_ * bearing_from;
    const double along_m = T_to_from_.translation().dot(distant);
    const Eigen::Vector3d across_m = T_to_from_.translation() - along_m * distant;
    if (across_m.norm() < 1e-6) return {distant, distant.unitOrthogonal(), 0};
    return {distant, across_m.normalized(),
            std::min(kMaxParallaxRad, std::atan2(across_m.norm(), kNearestM + along_m))};
  }

  /// Two views do not tell a turn along the arcs from a change of depth, so a match may lie a little beyond infinity.
  bool fits(const BearingPair& pair) const {
    const EpipolarArc curve = arc(pair.old_bearing);
    const double parallax_rad = curve.nearer.dot(pair.new_bearing);
    return parallax_rad > -kMaxRotationErrorRad && std::abs(curve.normal().dot(pair.new_bearing)) <
                                                       std::hypot(threshold_rad_, kBaselineErrorRad * parallax_rad);
  }

  /// Fits the rotation to pairs of which most are right, by reweighted least squares. Too few change nothing.
  void learn(const std::vector<BearingPair>& pairs) {
    if (pairs.size() < kMinPairs) return;
    for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
      if (improve(pairs) < 0.1 * least_threshold_rad_) break;
    }
  }

 private:
  static constexpr double kNearestM = 0.25;          // A lens that is focused on a room blurs what is nearer.
  static constexpr double kMaxParallaxRad = 0.4;     // Beyond it, a patch no longer looks the same.
  static constexpr double kBaselineErrorRad = 0.05;  // Of its direction: half a centimetre in ten.
  static constexpr double kMediansToThreshold = 5;   // 3.4 standard deviations. Rough intrinsics raise all errors,
  static constexpr double kMaxWidening = 3;          // and the threshold follows them this far.
  static constexpr int kMaxIterations = 10;

  /// One Gauss-Newton step with Cauchy weights. Returns how far it moved the pairs across their arcs.
  double improve(const std::vector<BearingPair>& pairs) {
    std::vector<double> misses_rad;
    std::vector<double> sizes_rad;
    std::vector<Eigen::Vector3d> jacobians;
    for (const BearingPair& pair : pairs) {
      const Eigen::Vector3d normal = arc(pair.old_bearing).normal();
      misses_rad.push_back(normal.dot(pair.new_bearing));
      sizes_rad.push_back(std::abs(misses_rad.back()));
      jacobians.push_back(pair.new_bearing.cross(normal));
    }
    const double spread_rad = std::max(least_threshold_rad_, kMediansToThreshold * rise::detail::median_of(sizes_rad));
    threshold_rad_ = std::min(spread_rad, kMaxWidening * least_threshold_rad_);
    // Errors of the lenses are common to many pairs, so each counts as if it were as uncertain as the threshold.
    const double prior_weight = std::pow(2 * threshold_rad_ / kMaxRotationErrorRad, 2);
    const Eigen::Quaterniond q_correction(R_to_from_ * T_to_from_.linear().transpose());
    Eigen::Matrix3d hessian = prior_weight * Eigen::Matrix3d::Identity();
    Eigen::Vector3d gradient = -prior_weight * rise::detail::rotation_log(q_correction);
    for (std::size_t i = 0; i < pairs.size(); ++i) {
      const double weight = 1 / (1 + std::pow(3 * misses_rad[i] / spread_rad, 2));
      hessian += weight * jacobians[i] * jacobians[i].transpose();
      gradient += weight * misses_rad[i] * jacobians[i];
    }
    const Eigen::Vector3d step_rad = rise::detail::Cholesky<3>(hessian).solve(gradient);
    R_to_from_ = (rise::detail::rotation_exp(step_rad) * q_correction).normalized() * T_to_from_.linear();
    return std::sqrt(step_rad.dot(hessian * step_rad) / static_cast<double>(pairs.size()));
  }

  Camera from_;
  Camera to_;
  Eigen::Isometry3d T_to_from_;  // As calibrated.
  Eigen::Matrix3d R_to_from_;    // As learnt.
  double least_threshold_rad_;
  double threshold_rad_;
};

}  // namespace rise::vision::detail
