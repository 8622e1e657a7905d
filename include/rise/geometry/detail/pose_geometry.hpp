#pragma once

/// @file
/// Rigid motions of the plane and of space. A tangent vector is a translation, then a rotation.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>

namespace rise::detail {

template <int Dimension>
struct PoseGeometry {
  static constexpr int kAngles = Dimension == 2 ? 1 : 3;
  static constexpr int kSize = Dimension + kAngles;

  using Pose = Eigen::Transform<double, Dimension, Eigen::Isometry>;
  using Tangent = Eigen::Matrix<double, kSize, 1>;
  using Jacobian = Eigen::Matrix<double, kSize, kSize>;
  using Square = Eigen::Matrix<double, Dimension, Dimension>;

  static double angle(const Tangent& tangent) { return tangent.template tail<kAngles>().norm(); }

  static Pose exp(const Tangent& tangent) {
    const Square W = rotation_generator(tangent);
    const Square V = mean_exponential(W, angle(tangent));
    Pose pose = Pose::Identity();
    pose.linear() += W * V;
    pose.translation() = V * tangent.template head<Dimension>();
    return pose;
  }

  /// `exp(tangent + d) = exp(left_jacobian(tangent) d) exp(tangent)` to first order in d.
  static Jacobian left_jacobian(const Tangent& tangent) {
    Jacobian bracket = Jacobian::Zero();
    bracket.template topLeftCorner<Dimension, Dimension>() = rotation_generator(tangent);
    bracket.template topRightCorner<Dimension, kAngles>() = lever(tangent.template head<Dimension>());
    if constexpr (Dimension == 3) bracket.template bottomRightCorner<3, 3>() = rotation_generator(tangent);
    return mean_exponential(bracket, angle(tangent));
  }

  /// `pose exp(d) = exp(adjoint(pose) d) pose`.
  static Jacobian adjoint(const Pose& pose) {
    Jacobian result = Jacobian::Identity();
    result.template topLeftCorner<Dimension, Dimension>() = pose.linear();
    if constexpr (Dimension == 3) result.template bottomRightCorner<3, 3>() = pose.linear();
    result.template topRightCorner<Dimension, kAngles>() =
        lever(pose.translation()) * result.template bottomRightCorner<kAngles, kAngles>();
    return result;
  }

  /// g2o's error vector of a pose that should be the identity: its translation, then its angle in the plane or the
  /// vector part of its quaternion in space. The Jacobian is that of `error(pose exp(d))`.
  static Tangent error(const Pose& pose, Jacobian* jacobian = nullptr) {
    Tangent result;
    Jacobian derivative = Jacobian::Identity();
    result.template head<Dimension>() = pose.translation();
    derivative.template topLeftCorner<Dimension, Dimension>() = pose.linear();
    if constexpr (Dimension == 2) {
      result(2) = std::atan2(pose(1, 0), pose(0, 0));
    } else {
      Eigen::Quaterniond rotation(Square(pose.linear()));
      if (rotation.w() < 0) rotation.coeffs() = -rotation.coeffs();
      result.template tail<3>() = rotation.vec();
      derivative.template bottomRightCorner<3, 3>() = (rotation.w() * Square::Identity() + lever(rotation.vec())) / 2;
    }
    if (jacobian != nullptr) *jacobian = derivative;
    return result;
  }

 private:
  /// `lever(p) w = p x w`.
  static Eigen::Matrix<double, Dimension, kAngles> lever(const Eigen::Matrix<double, Dimension, 1>& p) {
    if constexpr (Dimension == 2) {
      return {p.y(), -p.x()};
    } else {
      return Square{{0, -p.z(), p.y()}, {p.z(), 0, -p.x()}, {-p.y(), p.x(), 0}};
    }
  }

  static Square rotation_generator(const Tangent& tangent) {
    if constexpr (Dimension == 2) {
      return Square{{0, -tangent(2)}, {tangent(2), 0}};
    } else {
      return lever(tangent.template tail<3>());
    }
  }

  /// `(e^M - I) / M` for an M that turns by this angle: a series at a small fraction of M, doubled up again.
  /// Unlike the closed forms it has no special case at zero.
  template <typename Matrix>
  static Matrix mean_exponential(Matrix M, double angle_rad) {
    if (M.isZero(0)) return Matrix::Identity();
    int doublings = 0;
    for (; angle_rad > 0.125 && doublings < 64; ++doublings, angle_rad /= 2) M /= 2;
    Matrix result = Matrix::Identity();
    for (int order = 12; order > 1; --order) result = Matrix::Identity() + M * result / order;
    for (; doublings > 0; --doublings, M *= 2) result += result * M * result / 2;
    return result;
  }
};

}  // namespace rise::detail
