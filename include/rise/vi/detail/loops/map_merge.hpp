#pragma once

/// @file
/// Joins a run, which started in a frame of its own, to a loaded map.

#include <Eigen/Core>
#include <Eigen/Jacobi>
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

/// A map in which the run has not found itself yet.
template <typename Scalar>
struct LoadedMap {
  explicit LoadedMap(const SavedMap& map)
      : factor(factor_of<Scalar>(map)), samples(Access::table(factor), pose_key(map.keyframe_origins.size() - 1), 0) {
    Access::table(factor).delta(Access::table(factor).top());
  }

  /// Null if the state is not the map's.
  const double* delta_of(Key key) const {
    const Slot slot = Access::table(factor).find(key);
    return slot == kNoSlot ? nullptr : Access::table(factor).last_delta(slot);
  }

  Factor<Scalar> factor;
  MapSamples<Scalar> samples;
};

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

/// The rows of a run, as they are in a loaded map's frame.
///
/// The run's rows `A delta = b` hold in its own frame, whose yaw and position its first prior fixed. They become
/// `A T^-1 (delta' - N g) = b`: T turns the corrections into the map's frame, and a new state g, with a weak prior, is
/// the error of where the run was placed, along the four directions N that no measurement sees. Loop rows then
/// determine g, and so the map's uncertainty reaches the run.
///
/// Only the newest rows are needed at once. The older ones are conditional on those, so the backend adds them.
template <typename Scalar>
class MovedRun final : public MapAnnex<Scalar> {
 public:
  /// `run` has only explored, and `records` are in the map's frame already.
  MovedRun(std::unique_ptr<TwoModeScheme<Scalar>> run, std::shared_ptr<const MapRecords> records, Key placement,
           const Eigen::Quaterniond& turn, Eigen::Vector3d centre)
      : run_(std::move(run)),
        records_(std::move(records)),
        placement_(placement),
        turn_(turn.toRotationMatrix()),
        centre_(std::move(centre)) {}

  /// Puts g on top of `table`, and then the window's rows and those that have left it since `oldest_needed` did.
  void add_newest_to(BlockTable<Scalar>& table, Key oldest_needed) {
    RowStore<Scalar> rows;
    Measurement<Scalar> prior;
    const Eigen::Vector4d weights(1, 1, 1, 10);  // 1 m and 0.1 rad: far more than a verified place is off by.
    prior.add_rows(Eigen::Vector4d::Zero()).add(placement_, Eigen::Matrix4d(weights.asDiagonal()));
    rows.add(prior);
    std::vector<Slot> scratch;
    import_row(table, rows[0], scratch);
    const BlockTable<Scalar>& window = SchemeAccess::window(*run_);
    for (Slot slot = window.bottom(); slot != kNoSlot; slot = window.above(slot)) {
      rows.clear();
      export_row(window, slot, rows);
      add_moved(rows[0], table);
    }
    const int first = retired().find(oldest_needed);
    older_count_ = first == KeyMap::kAbsent ? retired().size() : static_cast<std::size_t>(first);
    for (std::size_t index = retired().size(); index > older_count_; --index)
      add_moved(retired().row(index - 1), table);
  }

  void add_to(BlockTable<Scalar>& table) const override {
    for (std::size_t index = older_count_; index > 0; --index) add_moved(retired().row(index - 1), table);
  }

  Eigen::VectorXd correction(Key key) const override {
    Eigen::VectorXd delta = run_->correction(key);
    for (int axis = 0; axis < world_axes(key); axis += 3) {
      delta.segment<3>(axis) = Eigen::Vector3d(turn_ * delta.segment<3>(axis));
    }
    return delta;
  }

 private:
  using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  const Section<Scalar>& retired() const { return SchemeAccess::open_section(*run_); }

  /// The first axes of a state are vectors in the world frame.
  static int world_axes(Key key) {
    return kind_of(key) == StateKind::kRig ? 0 : kind_of(key) == StateKind::kPose ? 6 : 3;
  }

  void add_moved(const RowGroup<Scalar>& row, BlockTable<Scalar>& table) const {
    const int width = row.width + kPlacementSize;
    Rows moved = Rows::Zero(row.rows, width + 1);
    for (int line = 0; line < row.rows; ++line) {
      double* values = std::addressof(moved(line, 0));
      std::copy_n(row.row(line), row.width, values);
      Eigen::Map<Eigen::Vector4d> by_placement(values + row.width);
      values[width] = row.rhs[line];
      for (const BlockColumn& column : row.columns) {
        for (int axis = 0; axis < world_axes(column.key); axis += 3) {
          Eigen::Map<Eigen::Vector3d>(values + axis) = turn_ * vector_at(values + axis);
        }
        by_placement -= along_unseen_directions(column.key, values);
        values += column.dimension;
      }
    }
    for (int pivot = 0; pivot < row.rows; ++pivot) {  // The turn has mixed the columns of the row's own triangle.
      for (int line = pivot + 1; line < row.rows; ++line) {
        if (moved(line, pivot) == 0) continue;
        Eigen::JacobiRotation<double> rotation;
        rotation.makeGivens(moved(pivot, pivot), moved(line, pivot));
        moved.applyOnTheLeft(pivot, line, rotation.adjoint());
        moved(line, pivot) = 0;
      }
      if (moved(pivot, pivot) < 0) moved.row(pivot) *= -1;
    }
    RowStore<Scalar> store;
    const typename RowStore<Scalar>::Blank blank = store.add(row.columns.size() + 1, row.rows, width);
    *std::copy(row.columns.begin(), row.columns.end(), blank.columns) = {placement_, kPlacementSize};
    Scalar* values = blank.values;
    for (int line = 0; line < row.rows; ++line) {
      for (int column = 0; column < width; ++column) *values++ = static_cast<Scalar>(moved(line, column));
      blank.rhs[line] = moved(line, width);
    }
    std::vector<Slot> scratch;
    import_row(table, store[0], scratch);
  }

  /// A row's entries on a state, times the state's part of N: three shifts, and a yaw about the centre.
  Eigen::Vector4d along_unseen_directions(Key key, const double* entries) const {
    const std::size_t index = index_of(key);
    Eigen::Vector4d product = Eigen::Vector4d::Zero();
    if (kind_of(key) == StateKind::kMotion) {
      product[3] = vector_at(entries).dot(yaw_derivative(records_->keyframes[index].nominal.v_world_imu));
    } else if (kind_of(key) != StateKind::kRig) {
      const bool is_pose = kind_of(key) == StateKind::kPose;
      const Eigen::Vector3d fej =
          is_pose ? records_->keyframes[index].p_world_fej()
                  : Eigen::Vector3d(records_->landmarks[index].nominal - records_->landmarks[index].fej_shift);
      product << vector_at(entries),
          vector_at(entries).dot(yaw_derivative(fej - centre_)) + (is_pose ? entries[kYawAxis] : 0);
    }
    return product;
  }

  std::unique_ptr<TwoModeScheme<Scalar>> run_;
  std::shared_ptr<const MapRecords> records_;
  Key placement_;
  Eigen::Matrix3d turn_;
  Eigen::Vector3d centre_;
  std::size_t older_count_ = 0;
};

/// Call it at a keyframe. Afterwards the scheme has `map` and is in relocalization, with an empty window. The work
/// that is done here is that of a window, and a few operations for each state of the run.
template <typename Scalar>
void join_map(SlamState<Scalar>& state, const FrameChange& change, LoadedMap<Scalar> map) {
  MapRecords& records = state.records();
  for (std::size_t index = state.first_keyframe(); index < records.keyframes.size(); ++index) {
    records.keyframes[index].nominal = change(records.keyframes[index].nominal);
    records.keyframes[index].fej_shift = change.turn * records.keyframes[index].fej_shift;
  }
  const Eigen::Matrix3d turn = change.turn.toRotationMatrix();
  for (std::size_t index = state.first_landmark(); index < records.landmarks.size(); ++index) {
    LandmarkRecord& landmark = records.landmarks[index];
    landmark.nominal = change(landmark.nominal);
    landmark.fej_shift = turn * landmark.fej_shift;
    landmark.information = turn * landmark.information * turn.transpose();
  }
  ImuNode current = state.current();
  current.nominal = change(current.nominal);
  current.p_world_fej = change(current.p_world_fej);
  current.v_world_fej = turn * current.v_world_fej;
  current.q_world_fej = change.turn * current.q_world_fej;
  state.set_current(current);

  const auto run = std::make_shared<MovedRun<Scalar>>(state.release_scheme(), state.shared_records(),
                                                      make_key(StateKind::kPlacement, state.first_keyframe()),
                                                      change.turn, change(state.current().estimate.p_world_imu));
  run->add_newest_to(Access::table(map.factor), motion_key(state.window().oldest_view()));
  map.samples.extend(Access::table(map.factor), 1);
  state.replace_scheme(std::make_unique<TwoModeScheme<Scalar>>(std::move(map.factor), scheme_options(state.options())));
  SchemeAccess::complete_map<Scalar>(state.scheme(), std::make_shared<const MapSamples<Scalar>>(std::move(map.samples)),
                                     run);
}

}  // namespace rise::detail
