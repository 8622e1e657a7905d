#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/detail/models/robust.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// What the zero-velocity update has found.
struct RestState {
  bool stands_still = false;  ///< By the estimate, as of the last keyframe.
  bool shows_rest = false;    ///< The last images compared had no parallax.
  bool rides = false;         ///< They had none, although the rig moved, as in a lift.
};

/// Zero-velocity updates (ZUPT), for when the camera stands still or turns on the spot and so can make no landmarks.
///
/// A turn and a step are fitted to the pixels of two keyframes, with all points at the scene's typical depth. If the
/// step is within its noise, the fit is the measurement: it bounds the step by parallax times depth, so it says little
/// under a distant scene. If the IMU knows that the rig moved all the same, as in a lift, the turn alone is used.
///
/// An interval is used only when the next one shows rest too, so that the beginning of a motion does not pass for rest.
///
/// What moves fast in the image of a rig that stands still is an object. If such objects hide the whole scene, or the
/// lens is covered, the rest goes on for as long as the IMU agrees.
template <typename Scalar>
class ZeroVelocityUpdate {
 public:
  const RestState& rest_state() const { return found_; }

  /// Call it at keyframes, before their pixels are used.
  void mark_moving_tracks(SlamState<Scalar>& state) {
    still_keyframes_ = state.current().estimate.v_world_imu.norm() < kStillMS ? still_keyframes_ + 1 : 0;
    found_.stands_still = still_keyframes_ >= kKeyframesToBeStill;
    const std::size_t before = state.newest_keyframe() - 1;
    if (!found_.stands_still || before < state.window().oldest_view()) return;
    const View& first = state.view_of(before);
    const Eigen::Matrix3d R_last_first = state.view().R_camera_world * first.R_camera_world.transpose();
    const double span_s = to_seconds(state.view().time_ns - first.time_ns);
    const double nearest_parallax_rad =
        3 * kStillMS * span_s * SlamState<Scalar>::kNearestInScenes * state.scene_inverse_depth();
    const double noise_px = state.track_noise().largest_jitter() / state.rig().inverse_sigma();
    for (Track& track : state.tracks()) {
      const CameraTrack& in_camera = track.leading();
      const KeyframePixel* const pixel = in_camera.is_visible ? in_camera.pixel_at(before) : nullptr;
      if (pixel == nullptr || (pixel->position - in_camera.pixel).norm() < noise_px) continue;
      const RigCamera& camera = state.rig().cameras()[track.lead()];
      const std::optional<Eigen::Vector3d> bearing = camera.unproject(pixel->position);
      const std::optional<Eigen::Vector2d> turned = bearing ? camera.project(R_last_first * *bearing) : std::nullopt;
      if (!turned || (*turned - in_camera.pixel).norm() < noise_px + camera.lens().fx * nearest_parallax_rad) continue;
      track.mark_moving();
    }
  }

  /// Call it at keyframes. Notes in `summary` whether it added rows to `z`.
  void collect(SlamState<Scalar>& state, Measurement<Scalar>& z, FrameSummary& summary) {
    const std::size_t newest = state.newest_keyframe();
    found_.rides = found_.rides && found_.shows_rest;
    if (!state.options().zero_velocity_updates ||
        summary.local_sightings + summary.map_sightings >= kObservationsThatHold) {
      waiting_.reset();
      found_.shows_rest = false;
      reference_ = rest_start_ = newest;
      return;
    }
    reference_ = std::max(reference_, state.window().oldest_view());
    const double span_s = to_seconds(state.view().time_ns - state.view_of(reference_).time_ns);
    if (reference_ == newest || (span_s < kSpanS && 2 * (newest - reference_ + 1) < state.window().capacity())) return;
    const std::optional<RestInterval> earlier = std::exchange(waiting_, fit(state, std::exchange(reference_, newest)));
    found_.shows_rest = waiting_.has_value();
    if (!earlier || !waiting_ || earlier->first_keyframe < state.window().oldest_view()) {
      if (!waiting_) rest_start_ = newest;
      return;
    }
    if (!fit(state, std::max(rest_start_, state.window().oldest_view())))
      return;  // A creep shows only over a longer time.

    // The interval in which a ride turns out to be over may still hold its last creep.
    const bool rode = found_.rides;
    const bool has_arrived = rode && agree_together(state, *earlier, *waiting_);
    for (const bool with_step : {true, false}) {
      RestInterval rest = *earlier;
      RestInterval next = *waiting_;
      rest.with_step = next.with_step = with_step;
      if (with_step && rode) continue;
      if (!try_to_add(state, next, z)) continue;
      z.remove_last_group();
      if (!try_to_add(state, rest, z)) continue;
      if (state.logs_measurements()) state.records().rests.push_back(rest);
      (with_step ? summary.at_rest : summary.turn_only) = true;
      found_.rides = !with_step && !has_arrived;
      return;
    }
  }

 private:
  using Matrix6d = Eigen::Matrix<double, 6, 6>;
  using Vector6d = Eigen::Matrix<double, 6, 1>;

  struct Pair {
    Eigen::Vector3d first_bearing;
    Eigen::Vector2d last_pixel;
    const RigCamera* camera;
  };

  static constexpr int kObservationsThatHold = 10;  ///< With this many, the landmarks hold the pose better.
  static constexpr double kSpanS = 0.35;  ///< Of an interval: two keyframes apart, where the parallax adds up.
  static constexpr std::size_t kFewestPairs = 6;
  /// A rig stands still once its speed has been under this at some keyframes in a row.
  static constexpr double kStillMS = 0.03;
  static constexpr int kKeyframesToBeStill = 3;

  /// No turn and no step, but for the tremor of a rig that stands.
  static RestInterval blind_rest(std::size_t first_keyframe, std::size_t last_keyframe) {
    constexpr double kTremorRad = 3e-4;
    constexpr double kTremorM = 1e-3;
    RestInterval rest{first_keyframe, last_keyframe};
    rest.whitening.diagonal() << Eigen::Vector3d::Constant(1 / kTremorRad), Eigen::Vector3d::Constant(1 / kTremorM);
    return rest;
  }

  static bool try_to_add(const SlamState<Scalar>& state, const RestInterval& rest, Measurement<Scalar>& z) {
    add_rest_rows(z, rest, state.view_of(rest.first_keyframe), state.view_of(rest.last_keyframe));
    if (state.passes(z, chi_square_gate(rest.with_step ? 6 : 3))) return true;
    z.remove_last_group();
    return false;
  }

  /// At the end of a ride the speed is uncertain enough for each interval to pass alone, while the lift still brakes.
  bool agree_together(const SlamState<Scalar>& state, const RestInterval& first, const RestInterval& second) {
    parts_.clear();
    for (const RestInterval* rest : {&first, &second})
      add_rest_rows(parts_, *rest, state.view_of(rest->first_keyframe), state.view_of(rest->last_keyframe));
    Eigen::Matrix<Scalar, 12, 1> residual;
    residual << parts_.residual(0), parts_.residual(1);
    both_.clear();
    both_.add_rows(residual);
    for (const std::size_t part : {0U, 1U}) {
      for (const auto& term : parts_.terms(part)) {
        Eigen::Matrix<Scalar, 12, kPoseSize> H = decltype(H)::Zero();
        H.template middleRows<6>(part == 0 ? 0 : 6) = parts_.jacobian(part, term);
        both_.add(term.key, H);
      }
    }
    return state.passes(both_, chi_square_gate(12));
  }

  /// From a keyframe to the newest. Nothing if there is parallax. Without any, the likeliest step is none at all.
  std::optional<RestInterval> fit(const SlamState<Scalar>& state, std::size_t first_keyframe) {
    constexpr double kLargestMedian =
        2.1;  // Of a squared residual. Noise gives 2 ln 2, and this is half as much again.
    constexpr double kTurnErrorShare = 0.03;  // What a calibration that is a little off makes of a turn.
    constexpr double kLeastVariance = 0.25;   // A rig at rest still trembles, and so does the scene.
    pairs_.clear();
    for (const Track& track : state.tracks()) {
      const CameraTrack& in_camera = track.leading();
      const RigCamera& camera = state.rig().cameras()[track.lead()];
      const KeyframePixel* const first = in_camera.is_visible ? in_camera.pixel_at(first_keyframe) : nullptr;
      const std::optional<Eigen::Vector3d> bearing =
          first != nullptr ? camera.unproject(first->position) : std::nullopt;
      if (bearing) pairs_.push_back({*bearing, in_camera.pixel, &camera});
    }
    if (pairs_.size() < kFewestPairs && found_.stands_still) return blind_rest(first_keyframe, state.newest_keyframe());
    if (pairs_.size() < kFewestPairs) return std::nullopt;
    const View& first = state.view_of(first_keyframe);
    const TrackNoise& noise = state.track_noise();
    const double variance =
        std::max(kLeastVariance, 2 * noise.white_variance +
                                     noise.walk_variance_per_s * to_seconds(state.view().time_ns - first.time_ns));
    const double weight = state.rig().inverse_sigma() / std::sqrt(variance);

    RestInterval rest{first_keyframe, state.newest_keyframe(),
                      Eigen::Quaterniond(first.R_camera_world * state.view().R_camera_world.transpose())};
    Matrix6d information;
    double misfit = 1e6;
    for (int iteration = 0; iteration < 4; ++iteration) misfit = refine(state, weight, misfit, rest, information);
    Matrix6d covariance = Cholesky<6>(information).inverse();
    const double step_cost = rest.step_m.dot(covariance.bottomRightCorner<3, 3>().inverse() * rest.step_m);
    if (!(misfit <= kLargestMedian && step_cost <= chi_square_gate(3))) return std::nullopt;
    const Eigen::Vector3d turn_of_step =
        covariance.topRightCorner<3, 3>() * (covariance.bottomRightCorner<3, 3>().inverse() * rest.step_m);
    rest.q_first_last = rotation_exp(-turn_of_step) * rest.q_first_last;
    rest.step_m.setZero();
    covariance.diagonal().head<3>().array() +=
        kTurnErrorShare * kTurnErrorShare * rotation_log(rest.q_first_last).squaredNorm();
    rest.whitening = Cholesky<6>(covariance).whitening();
    return rest;
  }

  /// One robust Gauss-Newton step. Returns the median squared residual before it.
  double refine(const SlamState<Scalar>& state, double weight, double last_median, RestInterval& rest,
                Matrix6d& information) {
    const Eigen::Matrix3d R_last_first = rest.q_first_last.conjugate().toRotationMatrix();
    const double inverse_depth = state.scene_inverse_depth();
    information.setIdentity();
    Vector6d gradient = Vector6d::Zero();
    squares_.clear();
    for (const Pair& pair : pairs_) {
      const Eigen::Vector3d centre = inverse_depth * pair.camera->centre();
      const Eigen::Vector3d ray = pair.first_bearing + centre - inverse_depth * rest.step_m;
      Eigen::Matrix<double, 2, 3> by_ray;
      const std::optional<Eigen::Vector2d> predicted = pair.camera->project(R_last_first * ray - centre, &by_ray);
      const Eigen::Vector2d residual = weight * (pair.last_pixel - predicted.value_or(Eigen::Vector2d(1e6, 1e6)));
      squares_.push_back(residual.squaredNorm());
      if (!predicted) continue;
      by_ray = weight * by_ray * R_last_first;
      Eigen::Matrix<double, 2, 6> H;
      H << by_ray * skew(ray), -inverse_depth * by_ray;
      const double share = 1 / (1 + squares_.back() / std::min(4 * last_median + 1, 100.0));
      information += share * H.transpose().lazyProduct(H);
      gradient += share * H.transpose().lazyProduct(residual);
    }
    const Vector6d step = Cholesky<6>(information).solve(gradient);
    rest.q_first_last = (rotation_exp(step.head<3>()) * rest.q_first_last).normalized();
    rest.step_m += step.tail<3>();
    return median(squares_);
  }

  RestState found_;
  int still_keyframes_ = 0;
  std::size_t reference_ = 0;            ///< The keyframe at which the next interval begins.
  std::size_t rest_start_ = 0;           ///< Since this one every interval has shown rest.
  std::optional<RestInterval> waiting_;  ///< The last interval, if it showed rest.
  Measurement<Scalar> parts_;
  Measurement<Scalar> both_;
  std::vector<Pair> pairs_;
  std::vector<double> squares_;
};

}  // namespace rise::detail
