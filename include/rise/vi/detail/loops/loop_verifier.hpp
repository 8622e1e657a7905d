#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <random>
#include <vector>

#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/detail/models/observation_model.hpp"

namespace rise::detail {

/// A loop-closure candidate: a pixel that may show an old landmark.
struct LoopCandidate {
  Eigen::Vector2d pixel;
  Eigen::Vector3d bearing_world;  ///< By the estimate, whose roll and pitch are good however far it has drifted.
  Point point;
  Eigen::Matrix3d point_covariance;
  std::size_t camera = 0;
  bool agrees = false;
};

/// Finds the pose on which loop candidates agree: RANSAC over yaw and position from two candidates at a time, then a
/// fit.
class LoopVerifier {
 public:
  /// The state that the candidates imply, if at least `fewest` and half of them agree. Marks those that do.
  std::optional<ImuState> verify(const Rig& rig, const ImuState& estimate, const Exposure& exposure, std::size_t fewest,
                                 std::vector<LoopCandidate>& candidates) {
    constexpr int kMostSamples = 48;
    const Problem problem{rig, estimate, exposure, candidates};
    const View view = problem.view_from(estimate);
    ImuState best = estimate;
    std::size_t best_count = problem.mark_agreeing(estimate);
    for (int sample = 0; sample < kMostSamples; ++sample) {
      const double share = static_cast<double>(best_count) / static_cast<double>(candidates.size());
      if (std::pow(1 - share * share, sample) < 1e-3) break;
      const LoopCandidate& a = candidates[random_() % candidates.size()];
      std::size_t second = random_() % candidates.size();
      while (candidates[second].camera != a.camera) second = (second + 1) % candidates.size();
      const Eigen::Vector3d lever_arm = view.p_world_of(rig.cameras()[a.camera]) - estimate.p_world_imu;
      for (const std::optional<Placement>& placement : place_camera(a, candidates[second])) {
        if (!placement) continue;
        const Eigen::Quaterniond turn = rotation_exp(Eigen::Vector3d(0, 0, placement->yaw_rad));
        ImuState hypothesis = estimate;
        hypothesis.q_world_imu = turn * estimate.q_world_imu;
        hypothesis.v_world_imu = turn * estimate.v_world_imu;
        hypothesis.p_world_imu = placement->p_world_camera - turn * lever_arm;
        const std::size_t count = problem.mark_agreeing(hypothesis);
        if (count <= best_count) continue;
        best = hypothesis;
        best_count = count;
      }
    }
    for (int iteration = 0; iteration < 3; ++iteration) problem.refine(best);
    const std::size_t count = problem.mark_agreeing(best);
    if (count < fewest || 2 * count < candidates.size()) return std::nullopt;
    return best;
  }

 private:
  struct Placement {
    double yaw_rad;
    Eigen::Vector3d p_world_camera;
  };

  struct Problem {
    /// The map is not exact, nor are roll and pitch: candidates get this many times the pixel noise.
    static constexpr double kSlack = 2;
    static constexpr double kTiltSigmaRad = 0.01;

    const Rig& rig;
    const ImuState& estimate;
    const Exposure& exposure;
    std::vector<LoopCandidate>& candidates;

    View view_from(const ImuState& state) const { return {0, state, state.p_world_imu, exposure, rig}; }

    /// The candidate's rows, if it agrees with the view.
    std::optional<ObservationRows> rows_of(const View& view, const LoopCandidate& candidate) const {
      std::optional<ObservationRows> rows = linearize_observation(
          rig, view, {candidate.point.estimate, candidate.point.estimate}, candidate.pixel, candidate.camera);
      if (!rows) return rows;
      rows->weigh(rows->weight_for(candidate.point_covariance, 1 / (kSlack * kSlack)) / kSlack);
      return rows->residual.squaredNorm() <= chi_square_gate(2) ? rows : std::nullopt;
    }

    std::size_t mark_agreeing(const ImuState& state) const {
      const View view = view_from(state);
      std::size_t count = 0;
      for (LoopCandidate& candidate : candidates) {
        candidate.agrees = rows_of(view, candidate).has_value();
        count += candidate.agrees ? 1 : 0;
      }
      return count;
    }

    /// A Gauss-Newton step on the agreeing candidates, with the estimate's roll and pitch as a prior.
    void refine(ImuState& state) const {
      using Matrix6d = Eigen::Matrix<double, kPoseSize, kPoseSize>;
      using Vector6d = Eigen::Matrix<double, kPoseSize, 1>;
      constexpr double kTiltWeight = 1 / (kTiltSigmaRad * kTiltSigmaRad);
      const Eigen::Vector3d up = state.q_world_imu * (estimate.q_world_imu.conjugate() * Eigen::Vector3d::UnitZ());
      Matrix6d information = Matrix6d::Identity();
      Vector6d gradient = Vector6d::Zero();
      information.diagonal().segment<2>(StateIndex::kRotation).array() += kTiltWeight;
      gradient.tail<3>() = kTiltWeight * up.cross(Eigen::Vector3d::UnitZ());
      const View view = view_from(state);
      for (const LoopCandidate& candidate : candidates) {
        const std::optional<ObservationRows> rows = rows_of(view, candidate);
        if (!rows) continue;
        information += rows->H_pose.transpose().lazyProduct(rows->H_pose);
        gradient += rows->H_pose.transpose().lazyProduct(rows->residual);
      }
      const Vector6d step = Cholesky<kPoseSize>(information).solve(gradient);
      state.p_world_imu += step.head<3>();
      state.q_world_imu = (rotation_exp(step.tail<3>()) * state.q_world_imu).normalized();
    }
  };

  /// Solves `a.point - b.point = Rz(yaw) (s a.bearing - t b.bearing)` for the yaw and the ranges s and t. The height
  /// gives a line in (s, t), and the horizontal length a quadratic along it.
  static std::array<std::optional<Placement>, 2> place_camera(const LoopCandidate& a, const LoopCandidate& b) {
    std::array<std::optional<Placement>, 2> placements;
    const Eigen::Vector3d difference = a.point.estimate - b.point.estimate;
    const Eigen::Vector2d normal(a.bearing_world.z(), -b.bearing_world.z());
    if (normal.squaredNorm() < 1e-8) return placements;
    const Eigen::Vector2d start = difference.z() / normal.squaredNorm() * normal;
    const Eigen::Vector2d along(-normal.y(), normal.x());
    Eigen::Matrix2d horizontal;
    horizontal << a.bearing_world.head<2>(), -b.bearing_world.head<2>();
    const Eigen::Vector2d offset = horizontal * start;
    const Eigen::Vector2d slope = horizontal * along;
    const double discriminant = offset.dot(slope) * offset.dot(slope) -
                                slope.squaredNorm() * (offset.squaredNorm() - difference.head<2>().squaredNorm());
    if (discriminant < 0 || slope.squaredNorm() < 1e-12) return placements;
    double root = std::sqrt(discriminant);
    for (std::optional<Placement>& placement : placements) {
      root = -root;
      const Eigen::Vector2d ranges = start + (root - offset.dot(slope)) / slope.squaredNorm() * along;
      if (ranges.minCoeff() <= 0) continue;
      const Eigen::Vector2d seen = horizontal * ranges;
      const double yaw_rad =
          std::atan2(seen.x() * difference.y() - seen.y() * difference.x(), seen.dot(difference.head<2>()));
      placement = {yaw_rad,
                   a.point.estimate - ranges.x() * (rotation_exp(Eigen::Vector3d(0, 0, yaw_rad)) * a.bearing_world)};
    }
    return placements;
  }

  std::minstd_rand random_;  // NOLINT(cert-msc32-c,cert-msc51-cpp): runs must repeat.
};

}  // namespace rise::detail
