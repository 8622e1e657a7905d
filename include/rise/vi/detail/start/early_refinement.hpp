#pragma once

/// @file
/// Relinearizes the first seconds of a run.
///
/// When a rig sets off, its speed, its biases and its calibration are all poorly known, so the first rows are made at
/// estimates that later move a lot. A filter would keep those rows, and with them information that is false. So for a
/// limited time, and only when the estimates have moved, the factor is built anew by bundle adjustment of the
/// keyframes.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "rise/vi/detail/loops/keyframe_problem.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

template <typename Scalar>
class EarlyRefinement {
 public:
  void request() { is_stale_ = true; }

  /// Call it at a keyframe, after its updates. `has_set_off` once a track has constrained the poses. Returns whether it
  /// replaced the scheme.
  bool run_if_due(SlamState<Scalar>& state, const ImuNoise& imu_noise, bool has_set_off) {
    if (!state.is_early()) return false;
    const MapRecords& records = state.records();
    if (!has_set_off) motion_start_s_ = state.view().elapsed_s;
    const std::size_t most_observations = state.rig().cameras().size() > 1 ? 2 * kMostObservations : kMostObservations;
    if (records.observations.size() > most_observations ||
        records.keyframes.size() - state.first_keyframe() > kMostKeyframes) {
      state.end_early_phase();
      return false;
    }
    const Model model{state.rig_prior().sigmas(), imu_noise, state.track_noise()};
    if (!model_) model_ = model;
    is_stale_ = is_stale_ || has_changed(model, *model_) || (has_set_off && has_moved(state));
    const double motion_s = state.view().elapsed_s - motion_start_s_;
    if (!is_stale_ || !has_set_off || motion_s < kGrowth * last_motion_s_) return false;
    last_motion_s_ = motion_s;
    if (!refine(state, imu_noise)) return false;
    model_ = {state.rig_prior().sigmas(), imu_noise, state.track_noise()};
    is_stale_ = has_uncertain_scale(state);
    return true;
  }

 private:
  /// What the rows in the factor assume.
  struct Model {
    RigVector rig_sigmas;
    ImuNoise imu_noise;
    TrackNoise track_noise;
  };

  /// These bound the cost of a refinement, and kGrowth that of all of them to a few times the last.
  static constexpr std::size_t kMostObservations = 10000;
  static constexpr std::size_t kMostKeyframes = 400;
  static constexpr double kGrowth = 1.4;
  static constexpr int kMostPasses = 5;
  /// Gauss-Newton has settled once a step is this share of the path's extent, and is of use up to the second share.
  static constexpr double kSettledShare = 0.01;
  static constexpr double kUsableShare = 0.1;

  static bool has_changed(const Model& now, const Model& then) {
    constexpr double kNotableRatio = 2;
    const auto differs = [](double a, double b) { return std::max(a, b) > kNotableRatio * std::min(a, b); };
    return now.rig_sigmas != then.rig_sigmas || now.track_noise.drifts() != then.track_noise.drifts() ||
           differs(now.imu_noise.gyro_density, then.imu_noise.gyro_density) ||
           differs(now.imu_noise.accel_density, then.imu_noise.accel_density) ||
           differs(now.imu_noise.gyro_random_walk, then.imu_noise.gyro_random_walk) ||
           differs(now.imu_noise.accel_random_walk, then.imu_noise.accel_random_walk);
  }

  /// From one update to the next the scene changes shape a little, and with it the direction of scale in the factor. So
  /// a filter soon claims to know the scale to a few percent, whatever the motion.
  static bool has_uncertain_scale(const SlamState<Scalar>& state) {
    constexpr double kClaimedShare = 0.015;
    const Eigen::Vector3d& velocity = state.current().estimate.v_world_imu;
    const Eigen::Matrix3d covariance =
        state.scheme().covariance({state.current().keys.motion}).template topLeftCorner<3, 3>();
    return std::sqrt(velocity.dot(covariance * velocity)) > kClaimedShare * velocity.squaredNorm();
  }

  /// Whether the path through the window has changed its shape or size notably since it was linearized.
  static bool has_moved(const SlamState<Scalar>& state) {
    constexpr double kNotableShare = 0.03;
    double length_m = 0;
    double change_m = 0;
    for (std::size_t index = state.window().oldest_view(); index < state.newest_keyframe(); ++index) {
      const View& view = state.view_of(index);
      const Eigen::Vector3d baseline = state.view().p_world_imu - view.p_world_imu;
      length_m = std::max(length_m, baseline.norm());
      change_m = std::max(change_m, (state.view().p_world_fej - view.p_world_fej - baseline).norm());
    }
    return change_m > kNotableShare * length_m;
  }

  /// False, with nothing changed, if Gauss-Newton does not settle.
  bool refine(SlamState<Scalar>& state, const ImuNoise& imu_noise) {
    const std::vector<Key> window = state.scheme().window();
    Factor<Scalar> estimate = corrections_of(state.scheme().factor());
    CalibrationReview<Scalar> review = state.rig_review();
    Factor<Scalar> refined;
    RowStore<Scalar> rows;
    double step = 0;
    for (int pass = 0; pass < kMostPasses; ++pass) {
      if (pass > 0) estimate = corrections_of(refined);
      rows.clear();
      KeyframeProblem<Scalar>(state, review.prior(), imu_noise).linearize(estimate, rows);
      refined = estimate;
      try {
        refined.refactor(rows, window);
      } catch (const Error&) {  // A step that went astray has left a state unconstrained, or its rows not finite.
        return false;
      }
      if (state.rig().is_state()) review.review(Access::table(refined));
      step = step_share(state, estimate, refined);
      if (!(step > kSettledShare)) break;
    }
    if (!(step <= kUsableShare)) return false;

    auto scheme = std::make_unique<TwoModeScheme<Scalar>>(scheme_options(state.options()));
    SchemeAccess::adopt(*scheme, refined, window.size());
    state.replace_scheme(std::move(scheme));
    state.rig_review() = std::move(review);
    state.refresh_rig_prior();
    record_noise(state, imu_noise);
    move_fej_points(state, Access::table(estimate));
    state.refresh_current();
    state.refresh_views();
    return true;
  }

  /// The most that a step changes the way travelled, as a share of the path's extent.
  static double step_share(const SlamState<Scalar>& state, const Factor<Scalar>& before, const Factor<Scalar>& after) {
    constexpr double kLeastExtentM = 0.05;
    const auto shift = [](const Factor<Scalar>& factor, std::size_t keyframe) {
      const BlockTable<Scalar>& table = Access::table(factor);
      return vector_at(table.delta(table.slot_of(pose_key(keyframe))));
    };
    const std::size_t newest = state.newest_keyframe();
    const Eigen::Vector3d p_newest = state.records().keyframes[newest].nominal.p_world_imu + shift(after, newest);
    double extent_m = kLeastExtentM;
    double step_m = 0;
    for (std::size_t index = state.first_keyframe(); index < newest; ++index) {
      extent_m = std::max(
          extent_m, (state.records().keyframes[index].nominal.p_world_imu + shift(after, index) - p_newest).norm());
      const double own_m =
          (shift(after, index) - shift(before, index) - shift(after, newest) + shift(before, newest)).norm();
      if (!std::isfinite(own_m)) return own_m;
      step_m = std::max(step_m, own_m);
    }
    return step_m / extent_m;
  }

  /// So that the backend, if it relinearizes, does not go back to the figures that the run began with.
  static void record_noise(SlamState<Scalar>& state, const ImuNoise& imu_noise) {
    for (std::size_t index = state.first_keyframe(); index <= state.newest_keyframe(); ++index) {
      KeyframeRecord& keyframe = state.records().keyframes[index];
      keyframe.imu_noise = imu_noise;
      keyframe.track_noise = state.track_noise();
    }
  }

  /// To where the new rows were linearized.
  static void move_fej_points(SlamState<Scalar>& state, const BlockTable<Scalar>& linearized) {
    const auto delta_of = [&linearized](Key key) { return vector_at(linearized.delta(linearized.slot_of(key))); };
    MapRecords& records = state.records();
    for (std::size_t index = state.first_keyframe(); index < records.keyframes.size(); ++index) {
      records.keyframes[index].fej_shift = -delta_of(pose_key(index));
    }
    for (std::size_t index = state.first_landmark(); index < records.landmarks.size(); ++index) {
      records.landmarks[index].fej_shift = -delta_of(landmark_key(index));
    }
    ImuNode current = state.current();
    current.p_world_fej = current.nominal.p_world_imu + delta_of(current.keys.pose);
    current.q_world_fej = rotation_exp(vector_at(linearized.delta(linearized.slot_of(current.keys.pose)) + 3)) *
                          current.nominal.q_world_imu;
    current.v_world_fej = current.nominal.v_world_imu + delta_of(current.keys.motion);
    state.set_current(current);
  }

  std::optional<Model> model_;
  bool is_stale_ = false;
  double motion_start_s_ = 0;  ///< When the first track was used.
  double last_motion_s_ = 0;   ///< From then to the last refinement.
};

}  // namespace rise::detail
