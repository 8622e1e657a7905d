#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/vi/detail/loops/loop_verifier.hpp"
#include "rise/vi/detail/models/track_model.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// Turns the claims that the frontend could not use into a loop closure for the backend.
///
/// Used in the window, rows that carry a large drift would bend it between its fixed past and the fixed map, and spoil
/// its linearization points and gates. So they are linearized at the pose on which they agree and left to the backend,
/// whose feedback moves the past and the window together.
template <typename Scalar>
class LoopCloser {
 public:
  LoopCloser() {
    tracks_.reserve(2 * kMostClaims);
    claims_.reserve(kMostClaims);
  }

  /// Looks for a loop at the current keyframe. `delta_of(track)` gives its claim's correction, or null to pass it
  /// over. Returns the state that the map implies.
  template <typename DeltaOf>
  std::optional<ImuState> find(SlamState<Scalar>& state, int fewest_agreeing, DeltaOf delta_of) {
    const auto fewest = static_cast<std::size_t>(fewest_agreeing);
    tracks_.clear();
    for (Track& track : state.tracks) {
      if (track.visible && track.claimed != kNoLandmark && delta_of(track) != nullptr) tracks_.push_back(&track);
    }
    if (tracks_.size() < fewest) return std::nullopt;

    claims_.clear();
    std::size_t kept = 0;
    for (Track* track : tracks_) {
      const std::optional<Eigen::Vector3d> bearing = state.rig.cameras()[track->lead].unproject(track->leading().pixel);
      if (!bearing || kept == kMostClaims) continue;
      const LandmarkRecord& landmark = state.landmark(track->claimed);
      claims_.push_back({track->leading().pixel, state.view.R_camera_world.transpose() * *bearing,
                         landmark.corrected_by(delta_of(*track)), landmark.information.inverse(), track->lead});
      tracks_[kept++] = track;
    }
    if (claims_.size() < fewest) return std::nullopt;
    return verifier_.verify(state.rig, state.current.estimate, state.exposure, fewest, claims_);
  }

  /// Whether the estimate can have drifted this far since the landmarks were last seen. Where a place looks like
  /// another, claims agree as well as in a true loop, and only this tells them apart.
  bool is_plausible(const SlamState<Scalar>& state, const ImuState& implied) {
    constexpr double kAlwaysPlausibleM = 0.25;
    constexpr double kLeverArmM = 3;  // Puts a turn on the scale of a shift.
    double allowance_then_m = state.drift_allowance_m;
    for (std::size_t index = 0; index < claims_.size(); ++index) {
      if (!claims_[index].agrees) continue;
      allowance_then_m = std::min(allowance_then_m, state.landmark(tracks_[index]->claimed).drift_allowance_m);
    }
    const ImuState& estimate = state.current.estimate;
    const double drift_m = std::max((implied.p_world_imu - estimate.p_world_imu).norm(),
                                    kLeverArmM * implied.q_world_imu.angularDistance(estimate.q_world_imu));
    if (drift_m <= kAlwaysPlausibleM) return true;
    if (state.adrift_since && !fixes_heading(state, implied)) return false;
    return drift_m <= kAlwaysPlausibleM + state.drift_allowance_m - allowance_then_m && fits_covariance(state, implied);
  }

  /// Claims that crowd in a corner of the view leave the pose free to swing about them. Where nothing else holds the
  /// heading, that arc is too long for a linear update, and it is better to wait for more.
  bool fixes_heading(const SlamState<Scalar>& state, const ImuState& implied) const {
    constexpr double kLargestYawSigmaRad = 0.02;
    const View view(state.view.key, implied, state.current.p_world_fej, state.exposure, state.rig);
    Matrix6d information = Matrix6d::Identity();
    for (const LoopClaim& claim : claims_) {
      std::optional<SightingRows> rows =
          linearize_sighting(state.rig, view, point_seen_from(view, claim.point.estimate), claim.pixel, claim.camera);
      if (!claim.agrees || !rows) continue;
      rows->weigh(rows->weight_for(claim.point_covariance, 1));
      information += rows->H_pose.transpose().lazyProduct(rows->H_pose);
    }
    return Cholesky<kPoseSize>(information).inverse()(kYawAxis, kYawAxis) < kLargestYawSigmaRad * kLargestYawSigmaRad;
  }

  /// Defers the rows of the agreeing claims of the last find(), linearized at `implied`.
  void defer(SlamState<Scalar>& state, const ImuState& implied) {
    linearize(state, implied);
    state.scheme->defer(rows_);
    state.awaiting_loop = true;
  }

  /// Updates the window with them instead, and leaves to the backend what RISE drops (paper, section V-A).
  void update(SlamState<Scalar>& state, const ImuState& implied) {
    linearize(state, implied);
    z_.clear();
    for (const RowGroup<Scalar>& group : rows_) {
      const Eigen::Map<const Eigen::Matrix<Scalar, 2, Eigen::Dynamic, Eigen::RowMajor>> H(group.values, 2, group.width);
      Eigen::Vector2d residual(group.rhs[0], group.rhs[1]);
      int first = 0;
      for (const BlockColumn& column : group.columns) {
        const double* const delta = state.scheme->delta(column.key).data();
        for (int row = 0; row < 2; ++row) residual[row] -= dot(group.row(row) + first, delta, column.dimension);
        first += column.dimension;
      }
      z_.add_rows(residual);
      first = 0;
      for (const BlockColumn& column : group.columns) {
        z_.add(column.key, H.middleCols(std::exchange(first, first + column.dimension), column.dimension));
      }
    }
    state.scheme->update(z_);
    state.refresh_current();
  }

 private:
  using Matrix6d = Eigen::Matrix<double, kPoseSize, kPoseSize>;

  static constexpr std::size_t kMostClaims = 150;

  /// The pose that the claims imply is off the estimate by `e_pose + K H_point e_points`, where K is their
  /// least-squares gain. So the gate takes the covariance between the present pose and the old landmarks.
  bool fits_covariance(const SlamState<Scalar>& state, const ImuState& implied) {
    constexpr double kCaution = 4;  // On a car or a phone the sigmas are too small by up to this.
    constexpr double kLeastSigmaM = 0.05;
    constexpr double kLeastSigmaRad = 0.015;
    // Reaching further back into an exploration would be a long frame. Such landmarks are taken as known, which leaves
    // the pose's whole uncertainty, and so errs towards accepting.
    constexpr std::size_t kMostKeyframesBack = 300;
    const View view(state.view.key, implied, state.current.p_world_fej, state.exposure, state.rig);
    Matrix6d information = Matrix6d::Identity();
    solve_.reset(kPoseSize);
    for (std::size_t index = 0; index < claims_.size(); ++index) {
      const LoopClaim& claim = claims_[index];
      std::optional<SightingRows> rows = linearize_sighting(state.rig, view, claim.point, claim.pixel, claim.camera);
      if (!claim.agrees || !rows) continue;
      rows->weigh(rows->weight_for(claim.point_covariance, 1));
      information += rows->H_pose.transpose().lazyProduct(rows->H_pose);
      const Key key = state.key_of(tracks_[index]->claimed);
      const std::size_t made_at = state.landmark(tracks_[index]->claimed).keyframe.value_or(0);
      if (!state.scheme->can_measure(key) && made_at + kMostKeyframesBack < state.newest_keyframe()) continue;
      add_coefficients({key, kPointSize}, rows->H_pose.transpose().lazyProduct(rows->H_point));
    }
    add_coefficients({view.key, kPoseSize}, information);
    SchemeAccess::solve_live(*state.scheme, solve_);
    const Matrix6d inverse = Cholesky<kPoseSize>(information).inverse();
    Matrix6d covariance = kCaution * kCaution *
                          (inverse + inverse.lazyProduct(Matrix6d(solve_.covariance())).eval().lazyProduct(inverse));
    covariance.diagonal().head<3>().array() += kLeastSigmaM * kLeastSigmaM;
    covariance.diagonal().tail<3>().array() += kLeastSigmaRad * kLeastSigmaRad;
    const ImuState& estimate = state.current.estimate;
    Eigen::Matrix<double, kPoseSize, 1> drift;
    drift << implied.p_world_imu - estimate.p_world_imu,
        rotation_log(implied.q_world_imu * estimate.q_world_imu.conjugate());
    return drift.dot(Cholesky<kPoseSize>(covariance).solve(drift)) <= chi_square_gate(kPoseSize);
  }

  void add_coefficients(BlockColumn state,
                        const Eigen::Matrix<double, kPoseSize, Eigen::Dynamic, 0, kPoseSize, kPoseSize>& block) {
    for (int function = 0; function < kPoseSize; ++function) {
      for (int axis = 0; axis < state.dimension; ++axis)
        solve_.coefficient(function, state, axis) += block(function, axis);
    }
  }

  void linearize(SlamState<Scalar>& state, const ImuState& implied) {
    const ImuState& origin = state.current.origin;
    const View view(state.view.key, implied, state.current.p_world_fej, state.exposure, state.rig);
    Eigen::Matrix<double, kPoseSize, 1> pose_delta;
    pose_delta << implied.p_world_imu - origin.p_world_imu,
        rotation_log(implied.q_world_imu * origin.q_world_imu.conjugate());
    DriftFilter first_sighting(state.track_noise,
                               DriftStart::of_revisit(state.newest_keyframe(), view.time_ns).time_ns);
    first_sighting.advance(view.time_ns);
    rows_.clear();
    for (std::size_t index = 0; index < claims_.size(); ++index) {
      const LoopClaim& claim = claims_[index];
      Track& track = *tracks_[index];
      std::optional<SightingRows> rows = linearize_sighting(state.rig, view, claim.point, claim.pixel, claim.camera);
      if (!claim.agrees || !rows) continue;
      if (state.landmark(track.claimed).keyframe.value_or(0) < state.adrift_since) state.adrift_since.reset();
      // The pixel may have been used already, in a track or as a sighting of a twin: doubling the noise covers that.
      rows->weigh(first_sighting.weight());
      rows->weigh(Eigen::Matrix2d(rows->weight_for(claim.point_covariance, 1) * std::sqrt(0.5)));
      z_.clear();
      rows->add_to(z_, view.key, state.key_of(track.claimed), state.rig);
      const Eigen::Vector3d point_delta = claim.point.estimate - state.landmark(track.claimed).origin;
      const auto delta_of = [&](Key key, int /*dimension*/) {
        if (key == view.key) return static_cast<const double*>(pose_delta.data());
        return kind_of(key) == StateKind::kLandmark ? point_delta.data() : state.scheme->delta(key).data();
      };
      store_measurement(z_, delta_of, rows_);
      if (state.logs_measurements()) {
        state.records->log_sighting(track.sighting(view, claim.pixel, claim.camera), std::nullopt,
                                    LoggedSighting::Of::kRevisit, static_cast<std::size_t>(track.claimed));
      }
    }
  }

  LoopVerifier verifier_;
  CovarianceSolve solve_;
  std::vector<Track*> tracks_;
  std::vector<LoopClaim> claims_;
  Measurement<Scalar> z_;
  RowStore<Scalar> rows_;
};

}  // namespace rise::detail
