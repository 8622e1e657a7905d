#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "rise/geometry/pose2.hpp"
#include "rise/geometry/pose3.hpp"

namespace rise::detail {

template <int Dimension>
using RigidPose = std::conditional_t<Dimension == 2, Pose2, Pose3>;

/// g2o's error of a pose that should be the identity: its translation, then its angle.
template <typename Scalar>
Eigen::Matrix<Scalar, 3, 1> g2o_error(const BasicPose2<Scalar>& pose) {
  return {pose.translation().x(), pose.translation().y(), pose.angle_rad()};
}

/// In space it has the vector part of the quaternion.
template <typename Scalar>
Eigen::Matrix<Scalar, 6, 1> g2o_error(const BasicPose3<Scalar>& pose) {
  const Eigen::Quaternion<Scalar> q = pose.rotation().quaternion();
  const double sign = q.w() < 0 ? -1 : 1;
  return {pose.translation().x(), pose.translation().y(), pose.translation().z(),
          sign * q.x(),           sign * q.y(),           sign * q.z()};
}

template <int Dimension>
struct EdgeError {
  template <typename Pose>
  auto operator()(const Pose& from, const Pose& to) const {
    return g2o_error(T_to_from * (from.inverse() * to));
  }

  RigidPose<Dimension> T_to_from;
};

}  // namespace rise::detail
