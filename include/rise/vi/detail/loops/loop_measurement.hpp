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

/// Turns the loop-closure candidates that the frontend could not use into the rows of a loop closure, H_T of the
/// paper's equation 18.
///
/// Used in the window, rows that carry a large drift would bend it between its fixed past and the fixed map, and spoil
/// its linearization points and gates. So they are linearized at the pose on which they agree and left to the backend,
/// whose feedback moves the past and the window together.
template <typename Scalar>
class LoopMeasurement {
 public:
  LoopMeasurement() {
    tracks_.reserve(2 * kMostCandidates);
    candidates_.reserve(kMostCandidates);
  }

  /// Looks for a loop at the current keyframe. `delta_of(track)` gives its candidate's correction, or null to pass it
  /// over. Returns the state that the map implies.
  template <typename DeltaOf>
  std::optional<ImuState> find(const SlamState<Scalar>& state, int fewest_agreeing, DeltaOf delta_of) {
    const auto fewest = static_cast<std::size_t>(fewest_agreeing);
    tracks_.clear();
    for (const Track& track : state.tracks()) {
      if (track.is_visible() && track.link().has_candidate() && delta_of(track) != nullptr) tracks_.push_back(&track);
    }
    if (tracks_.size() < fewest) return std::nullopt;

    candidates_.clear();
    std::size_t kept = 0;
    for (const Track* track : tracks_) {
      const std::optional<Eigen::Vector3d> bearing =
          state.rig().cameras()[track->lead()].unproject(track->leading().pixel);
      if (!bearing || kept == kMostCandidates) continue;
      const LandmarkRecord& landmark = state.landmark(track->link().candidate());
      candidates_.push_back({track->leading().pixel, state.view().R_camera_world.transpose() * *bearing,
                             landmark.corrected_by(delta_of(*track)), landmark.information.inverse(), track->lead()});
      tracks_[kept++] = track;
    }
    if (candidates_.size() < fewest) return std::nullopt;
    return verifier_.verify(state.rig(), state.current().estimate, state.exposure(), fewest, candidates_);
  }

  /// Whether the estimate can have drifted this far since the landmarks were last seen. Where a place looks like
  /// another, candidates agree as well as in a true loop, and only this tells them apart.
  bool is_plausible(const SlamState<Scalar>& state, const ImuState& implied, bool is_heading_unknown) {
    constexpr double kAlwaysPlausibleM = 0.25;
    constexpr double kLeverArmM = 3;  // Puts a turn on the scale of a shift.
    double allowance_then_m = state.drift_allowance().metres();
    for (std::size_t index = 0; index < candidates_.size(); ++index) {
      if (!candidates_[index].agrees) continue;
      allowance_then_m = std::min(allowance_then_m, landmark_of(state, index).drift_allowance_m);
    }
    const ImuState& estimate = state.current().estimate;
    const double drift_m = std::max((implied.p_world_imu - estimate.p_world_imu).norm(),
                                    kLeverArmM * implied.q_world_imu.angularDistance(estimate.q_world_imu));
    if (drift_m <= kAlwaysPlausibleM) return true;
    if (is_heading_unknown && !fixes_heading(state, implied)) return false;
    return drift_m <= kAlwaysPlausibleM + state.drift_allowance().metres() - allowance_then_m &&
           fits_covariance(state, implied);
  }

  /// The one that made the oldest landmark among the agreeing candidates of the last find().
  std::size_t oldest_keyframe(const SlamState<Scalar>& state) const {
    std::size_t oldest = state.newest_keyframe();
    for (std::size_t index = 0; index < candidates_.size(); ++index) {
      if (candidates_[index].agrees) oldest = std::min(oldest, landmark_of(state, index).keyframe.value_or(0));
    }
    return oldest;
  }

  /// Defers the rows of the agreeing candidates of the last find(), linearized at `implied`.
  void defer(SlamState<Scalar>& state, const ImuState& implied) {
    linearize(state, implied);
    state.scheme().defer(rows_);
  }

  /// Updates the window with them instead, and leaves to the backend what RISE drops (paper, equations 19 to 22).
  void update(SlamState<Scalar>& state, const ImuState& implied) {
    linearize(state, implied);
    z_.clear();
    for (const RowGroup<Scalar>& group : rows_) {
      const Eigen::Map<const Eigen::Matrix<Scalar, 2, Eigen::Dynamic, Eigen::RowMajor>> H(group.values, 2, group.width);
      Eigen::Vector2d residual(group.rhs[0], group.rhs[1]);
      int first = 0;
      for (const BlockColumn& column : group.columns) {
        const double* const delta = state.scheme().delta(column.key).data();
        for (int row = 0; row < 2; ++row) residual[row] -= dot(group.row(row) + first, delta, column.dimension);
        first += column.dimension;
      }
      z_.add_rows(residual);
      first = 0;
      for (const BlockColumn& column : group.columns) {
        z_.add(column.key, H.middleCols(std::exchange(first, first + column.dimension), column.dimension));
      }
    }
    state.scheme().update(z_);
    state.refresh_current();
  }

 private:
  using Matrix6d = Eigen::Matrix<double, kPoseSize, kPoseSize>;

  static constexpr std::size_t kMostCandidates = 150;

  const LandmarkRecord& landmark_of(const SlamState<Scalar>& state, std::size_t index) const {
    return state.landmark(tracks_[index]->link().candidate());
  }

  static View view_at(const SlamState<Scalar>& state, const ImuState& implied) {
    return {state.view().key, implied, state.current().p_world_fej, state.exposure(), state.rig()};
  }

  /// With the pixel's weight, and the landmark's own uncertainty in their noise. Nothing unless the candidate agrees.
  static std::optional<ObservationRows> rows_of(const Rig& rig, const View& view, const LoopCandidate& candidate,
                                                const Point& point, double pixel_weight = 1) {
    if (!candidate.agrees) return std::nullopt;
    std::optional<ObservationRows> rows = linearize_observation(rig, view, point, candidate.pixel, candidate.camera);
    if (!rows) return std::nullopt;
    rows->weigh(pixel_weight);
    rows->weigh(rows->weight_for(candidate.point_covariance, 1));
    return rows;
  }

  /// Candidates that crowd in a corner of the view leave the pose free to swing about them. Where nothing else holds
  /// the heading, that arc is too long for a linear update, and it is better to wait for more.
  bool fixes_heading(const SlamState<Scalar>& state, const ImuState& implied) const {
    constexpr double kLargestYawSigmaRad = 0.02;
    const View view = view_at(state, implied);
    Matrix6d information = Matrix6d::Identity();
    for (const LoopCandidate& candidate : candidates_) {
      const std::optional<ObservationRows> rows =
          rows_of(state.rig(), view, candidate, point_seen_from(view, candidate.point.estimate));
      if (rows) information += rows->H_pose.transpose().lazyProduct(rows->H_pose);
    }
    return Cholesky<kPoseSize>(information).inverse()(kYawAxis, kYawAxis) < kLargestYawSigmaRad * kLargestYawSigmaRad;
  }

  /// The pose that the candidates imply is off the estimate by `e_pose + K H_point e_points`, where K is their
  /// least-squares gain. So the gate takes the covariance between the present pose and the old landmarks.
  bool fits_covariance(const SlamState<Scalar>& state, const ImuState& implied) {
    constexpr double kCaution = 4;  // On a car or a phone the sigmas are too small by up to this.
    constexpr double kLeastSigmaM = 0.05;
    constexpr double kLeastSigmaRad = 0.015;
    // Reaching further back into an exploration would be a long frame. Such landmarks are taken as known, which leaves
    // the pose's whole uncertainty, and so errs towards accepting.
    constexpr std::size_t kMostKeyframesBack = 300;
    const View view = view_at(state, implied);
    Matrix6d information = Matrix6d::Identity();
    solve_.reset(kPoseSize);
    for (std::size_t index = 0; index < candidates_.size(); ++index) {
      const std::optional<ObservationRows> rows =
          rows_of(state.rig(), view, candidates_[index], candidates_[index].point);
      if (!rows) continue;
      information += rows->H_pose.transpose().lazyProduct(rows->H_pose);
      const Key key = state.key_of(tracks_[index]->link().candidate());
      const std::size_t made_at = landmark_of(state, index).keyframe.value_or(0);
      if (!state.scheme().can_measure(key) && made_at + kMostKeyframesBack < state.newest_keyframe()) continue;
      add_coefficients({key, kPointSize}, rows->H_pose.transpose().lazyProduct(rows->H_point));
    }
    add_coefficients({view.key, kPoseSize}, information);
    SchemeAccess::solve_live(state.scheme(), solve_);
    const Matrix6d inverse = Cholesky<kPoseSize>(information).inverse();
    Matrix6d covariance = kCaution * kCaution *
                          (inverse + inverse.lazyProduct(Matrix6d(solve_.covariance())).eval().lazyProduct(inverse));
    covariance.diagonal().head<3>().array() += kLeastSigmaM * kLeastSigmaM;
    covariance.diagonal().tail<3>().array() += kLeastSigmaRad * kLeastSigmaRad;
    const ImuState& estimate = state.current().estimate;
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
    const ImuState& nominal = state.current().nominal;
    const View view = view_at(state, implied);
    Eigen::Matrix<double, kPoseSize, 1> pose_delta;
    pose_delta << implied.p_world_imu - nominal.p_world_imu,
        rotation_log(implied.q_world_imu * nominal.q_world_imu.conjugate());
    DriftFilter first_observation(state.track_noise(),
                                  DriftStart::of_revisit(state.newest_keyframe(), view.time_ns).time_ns);
    first_observation.advance(view.time_ns);
    rows_.clear();
    for (std::size_t index = 0; index < candidates_.size(); ++index) {
      const LoopCandidate& candidate = candidates_[index];
      const Track& track = *tracks_[index];
      std::optional<ObservationRows> rows =
          rows_of(state.rig(), view, candidate, candidate.point, first_observation.weight());
      if (!rows) continue;
      // The pixel may have been used already, in a track or as an observation of a duplicate landmark: with the
      // noise doubled here, it then counts one and a half times and not twice.
      rows->weigh(std::sqrt(0.5));
      z_.clear();
      rows->add_to(z_, view.key, state.key_of(track.link().candidate()), state.rig());
      const Eigen::Vector3d point_delta = candidate.point.estimate - state.landmark(track.link().candidate()).nominal;
      const auto delta_of = [&](Key key, int /*dimension*/) {
        if (key == view.key) return static_cast<const double*>(pose_delta.data());
        return kind_of(key) == StateKind::kLandmark ? point_delta.data() : state.scheme().delta(key).data();
      };
      store_measurement(z_, delta_of, rows_);
      if (state.logs_measurements()) {
        state.records().log_observation(track.observation(view, candidate.pixel, candidate.camera), std::nullopt,
                                        LoggedObservation::Of::kRevisit,
                                        static_cast<std::size_t>(track.link().candidate()));
      }
    }
  }

  LoopVerifier verifier_;
  CovarianceSolve solve_;
  std::vector<const Track*> tracks_;
  std::vector<LoopCandidate> candidates_;
  Measurement<Scalar> z_;
  RowStore<Scalar> rows_;
};

}  // namespace rise::detail
