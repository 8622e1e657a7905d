#pragma once

/// @file
/// Joins a run, which started in a frame of its own, to a loaded map.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// The map's factor in the run's precision.
template <typename Scalar>
Factor<Scalar> factor_of(const SavedMap& map) {
  if (const auto* same = std::get_if<Factor<Scalar>>(&map.factor)) return *same;
  using Other = std::conditional_t<std::is_same_v<Scalar, float>, double, float>;
  const BlockTable<Other>& source = Access::table(std::get<Factor<Other>>(map.factor));
  Factor<Scalar> result;
  import_table(Access::table(result), source);
  return result;
}

/// A change of the world frame by a yaw and a shift.
struct FrameChange {
  /// The one that takes `from` closest to `to`.
  FrameChange(const StampedPose& from, const StampedPose& to) {
    turn = yaw_part(to.q_world_imu * from.q_world_imu.conjugate());
    shift = to.p_world_imu - turn * from.p_world_imu;
  }

  Eigen::Vector3d operator()(const Eigen::Vector3d& point) const { return turn * point + shift; }

  ImuState operator()(ImuState state) const {
    state.p_world_imu = (*this)(state.p_world_imu);
    state.q_world_imu = turn * state.q_world_imu;
    state.v_world_imu = turn * state.v_world_imu;
    return state;
  }

  Eigen::Quaterniond turn;
  Eigen::Vector3d shift;
};

/// Moves a run into a loaded map's frame.
///
/// The run's rows `A delta = b` hold in its own frame, whose yaw and position its first prior fixed. They become
/// `A T^-1 (delta' - N g) = b`: T turns the corrections into the map's frame, and a new state g, with a weak prior, is
/// the error of where the run was placed, along the four directions N that no measurement sees. Loop rows then
/// determine g, and so the map's uncertainty reaches the run.
template <typename Scalar>
class MapMerge {
 public:
  MapMerge(SlamState<Scalar>& state, const FrameChange& change)
      : state_(state), change_(change), centre_(change(state.current.estimate.p_world_imu)) {}

  /// Call it at a keyframe. Afterwards the scheme has `map` and is in relocalization, with an empty window. The run's
  /// rows go on top of the map's and share no column with them yet, so the work is in the run's size alone.
  void join(Factor<Scalar>& map) {
    const Key placement = make_key(StateKind::kPlacement, state_.first_keyframe);
    const Factor<Scalar> run = state_.scheme->factor();
    const BlockTable<Scalar>& table = Access::table(run);
    Factor<Scalar> moved;
    Measurement<Scalar> z;
    RowStore<Scalar> row;
    for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
      moved.append(table.key(slot), table.dimension(slot));
      row.clear();
      export_row(table, slot, row);
      add_moved(row[0], placement, z);
    }
    moved.append(placement, kPlacementSize);
    const Eigen::Vector4d weights(1, 1, 1, 10);  // 1 m and 0.1 rad: far more than a verified place is off by.
    z.add_rows(Eigen::Vector4d::Zero()).add(placement, Eigen::Matrix4d(weights.asDiagonal()));
    moved.refactor(z, {placement});
    import_table(Access::table(map), Access::table(moved));
    state_.use(std::make_unique<TwoModeScheme<Scalar>>(std::move(map), scheme_options(state_.options)));

    MapRecords& records = *state_.records;
    for (std::size_t index = state_.first_keyframe; index < records.keyframes.size(); ++index) {
      records.keyframes[index].origin = change_(records.keyframes[index].origin);
      records.keyframes[index].fej_shift = change_.turn * records.keyframes[index].fej_shift;
    }
    const Eigen::Matrix3d turn = change_.turn.toRotationMatrix();
    for (std::size_t index = state_.first_landmark; index < records.landmarks.size(); ++index) {
      LandmarkRecord& landmark = records.landmarks[index];
      landmark.origin = change_(landmark.origin);
      landmark.fej_shift = turn * landmark.fej_shift;
      landmark.information = turn * landmark.information * turn.transpose();
    }
    state_.current.origin = change_(state_.current.origin);
    state_.current.p_world_fej = change_(state_.current.p_world_fej);
    state_.current.v_world_fej = turn * state_.current.v_world_fej;
    state_.current.q_world_fej = change_.turn * state_.current.q_world_fej;
    state_.is_early = false;
  }

 private:
  /// The new states have no correction yet, so a residual is the absolute right-hand side.
  void add_moved(const RowGroup<Scalar>& row, Key placement, Measurement<Scalar>& z) const {
    z.add_rows(Eigen::Map<const Eigen::VectorXd>(row.rhs, row.rows));
    const Eigen::Matrix3d turn_back = change_.turn.conjugate().toRotationMatrix();
    Eigen::MatrixXd by_placement = Eigen::MatrixXd::Zero(row.rows, kPlacementSize);
    int offset = 0;
    for (const BlockColumn& column : row.columns) {
      Eigen::MatrixXd block(row.rows, column.dimension);
      for (int line = 0; line < row.rows; ++line) {
        for (int axis = 0; axis < column.dimension; ++axis) block(line, axis) = row.row(line)[offset + axis];
        const StateKind kind = kind_of(column.key);
        const int world_axes = kind == StateKind::kRig ? 0 : kind == StateKind::kPose ? 6 : 3;
        for (int axis = 0; axis < world_axes; axis += 3) {
          block.block<1, 3>(line, axis) = Eigen::RowVector3d(block.block<1, 3>(line, axis)) * turn_back;
        }
      }
      by_placement -= block.lazyProduct(unseen_directions(column));
      z.add(column.key, block);
      offset += column.dimension;
    }
    z.add(placement, by_placement);
  }

  /// A state's rows of N: three shifts, and a yaw about the current position.
  Eigen::MatrixXd unseen_directions(const BlockColumn& column) const {
    Eigen::MatrixXd directions = Eigen::MatrixXd::Zero(column.dimension, kPlacementSize);
    const StateKind kind = kind_of(column.key);
    const std::size_t index = index_of(column.key);
    const MapRecords& records = *state_.records;
    if (kind == StateKind::kMotion) {
      directions.block<3, 1>(0, 3) = yaw_derivative(change_.turn * records.keyframes[index].origin.v_world_imu);
    } else if (kind != StateKind::kRig) {
      const bool is_pose = kind == StateKind::kPose;
      const Eigen::Vector3d fej =
          is_pose ? records.keyframes[index].p_world_fej()
                  : Eigen::Vector3d(records.landmarks[index].origin - records.landmarks[index].fej_shift);
      directions.topLeftCorner<3, 3>().setIdentity();
      directions.block<3, 1>(0, 3) = yaw_derivative(change_(fej) - centre_);
      if (is_pose) directions(kYawAxis, 3) = 1;
    }
    return directions;
  }

  SlamState<Scalar>& state_;
  FrameChange change_;
  Eigen::Vector3d centre_;
};

}  // namespace rise::detail
