#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "rise/vi/detail/models/landmark_rows.hpp"

namespace rise::detail {

/// Two rows for some observations of a landmark in a row: their sum over the root of their number, which has unit noise
/// again. Their differences tell mostly of the motion within that time, which the IMU knows better. A QR costs as much
/// for each row, so this divides the cost of a large map by the same number.
class ObservationSum {
 public:
  int count() const { return count_; }

  void add(const LandmarkRows& rows) {
    if (count_++ == 0) sum_ = ObservationRows(static_cast<int>(rows.rows().H_rig.cols()));
    sum_.residual += rows.rows().residual;
    sum_.H_point += rows.rows().H_point;
    sum_.H_rig += rows.rows().H_rig;
    rows.for_each_pose([this](Key key, const PoseJacobian& H) {
      const auto found =
          std::find_if(poses_.begin(), poses_.end(), [key](const auto& pose) { return pose.first == key; });
      if (found == poses_.end()) {
        poses_.emplace_back(key, H);
      } else {
        found->second += H;
      }
    });
  }

  /// Adds the rows to `z`, if there are any, and starts over.
  template <typename Scalar>
  void flush(Measurement<Scalar>& z, Key point, const Rig& rig) {
    if (count_ == 0) return;
    const double weight = 1 / std::sqrt(count_);
    z.add_rows(weight * sum_.residual).add(point, weight * sum_.H_point);
    for (const auto& [key, H] : poses_) z.add(key, weight * H);
    add_rig_jacobian(z, rig, weight * sum_.H_rig);
    poses_.clear();
    count_ = 0;
  }

 private:
  using PoseJacobian = Eigen::Matrix<double, 2, kPoseSize>;

  ObservationRows sum_;
  std::vector<std::pair<Key, PoseJacobian>> poses_;
  int count_ = 0;
};

}  // namespace rise::detail
