#pragma once

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <string>
#include <variant>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/factor.hpp"
#include "rise/vi/detail/models/state_keys.hpp"
#include "rise/vi/types.hpp"

namespace rise {

/// A map that outlives its run: the first estimate of each state, and the factor that holds their corrections and
/// their joint uncertainty. Get one from VisualInertialSlam::saved_map().
struct SavedMap {
  struct MapPoint {
    TrackId id = 0;
    Eigen::Vector3d p_world_origin = Eigen::Vector3d::Zero();
    Eigen::Matrix3d information = Eigen::Matrix3d::Zero();  ///< Of its position, given the poses that saw it.
  };

  std::vector<ImuState> keyframe_origins;
  std::vector<MapPoint> landmarks;
  std::variant<Factor<float>, Factor<double>> factor;

  /// @throws InputError if the lists and the factor do not describe the same states.
  void validate() const;
};

namespace detail {

template <typename Scalar>
void validate_map_factor(const SavedMap& map, const BlockTable<Scalar>& table) {
  const std::size_t keyframes = map.keyframe_origins.size();
  std::size_t listed = 0;
  for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
    const Key key = table.key(slot);
    const StateKind kind = kind_of(key);
    const int dimension = table.dimension(slot);
    const bool fits = (kind == StateKind::kPose && dimension == kPoseSize) ||
                      (kind == StateKind::kMotion && dimension == kMotionSize) ||
                      (kind == StateKind::kLandmark && dimension == kPointSize) || kind == StateKind::kRig ||
                      kind == StateKind::kPlacement;
    if (!fits || index_of(key) >= (kind == StateKind::kLandmark ? map.landmarks.size() : keyframes) ||
        !table.is_constrained(slot)) {
      throw InputError("the map's factor has a block, " + describe(key) + ", that fits none of its states");
    }
    listed += kind == StateKind::kRig || kind == StateKind::kPlacement ? 0 : 1;
  }
  if (listed != 2 * keyframes + map.landmarks.size()) throw InputError("the map lists states that its factor lacks");
}

}  // namespace detail

inline void SavedMap::validate() const {
  for (const ImuState& state : keyframe_origins) {
    const double sum =
        state.p_world_imu.sum() + state.v_world_imu.sum() + state.gyro_bias_rad_s.sum() + state.accel_bias_m_s2.sum();
    if (!std::isfinite(sum) || !(std::abs(state.q_world_imu.norm() - 1) < 1e-6)) {
      throw InputError("a keyframe of the map is not finite, or its quaternion is not of unit length");
    }
  }
  for (const MapPoint& point : landmarks) {
    if (!point.p_world_origin.allFinite() || !point.information.allFinite() ||
        !(point.information.diagonal().minCoeff() > 0)) {
      throw InputError("landmark " + std::to_string(point.id) + " of the map is not finite, or has no information");
    }
  }
  std::visit([this](const auto& rows) { detail::validate_map_factor(*this, detail::Access::table(rows)); }, factor);
}

}  // namespace rise
