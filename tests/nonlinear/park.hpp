#pragma once

// A robot drives laps among trees. The same problem goes to a smoother and to a dense Gauss-Newton solver.

#include <Eigen/Core>
#include <cmath>
#include <functional>
#include <map>
#include <vector>

#include "rise/nonlinear.hpp"
#include "rise/sim/random.hpp"

namespace rise::test {

class Park {
 public:
  static constexpr Key kLap = 30;
  static constexpr Key kFirstTree = 1000;

  /// The trees line half of the lap, so the smoother changes its mode twice on each.
  explicit Park(unsigned seed) : random_(seed) {}

  static Pose2 true_pose(Key step) {
    return Pose2(3, -2, 1) * Pose2::exp(static_cast<double>(step) * Eigen::Vector3d(1, 0, 2 * detail::kPi / kLap));
  }
  static Eigen::Vector2d true_tree(Key tree) { return true_pose(3 * (tree - kFirstTree)) * Eigen::Vector2d(2, -4); }
  Variable<Pose2> newest() const { return Variable<Pose2>(steps_ - 1); }

  /// Adds the next pose and its measurements, and leaves the step to the caller.
  template <typename Scalar>
  void advance(Smoother<Scalar>& smoother) {
    const Key step = steps_++;
    const Variable<Pose2> pose(step);
    const Eigen::Vector3d sigmas(0.05, 0.03, 0.01);
    const Pose2 moved = step == 0 ? true_pose(0) : true_pose(step - 1).inverse() * true_pose(step);
    const Eigen::Vector3d odometry =
        Eigen::Vector3d(moved.translation().x(), moved.translation().y(), moved.angle_rad()) +
        sigmas.cwiseProduct(random_.normal_vector<3>());
    const Pose2 measured(odometry(0), odometry(1), odometry(2));
    if (step == 0) {
      smoother.add_residual(residuals::prior(measured), Noise::sigmas(sigmas), smoother.add(0, measured));
    } else {
      const Variable<Pose2> previous(step - 1);
      smoother.add(step, smoother.estimate(previous) * measured);
      smoother.add_residual(residuals::between(measured), Noise::sigmas(sigmas), previous, pose);
    }
    rows_.emplace_back([=](const Values& x) -> Eigen::VectorXd {
      Eigen::Vector3d error = step == 0 ? x.at(0) : seen_from(x.at(step - 1), x.at(step));
      error -= odometry;
      error(2) = std::remainder(error(2), 2 * detail::kPi);
      return error.cwiseQuotient(sigmas);
    });
    for (Key key = kFirstTree; key < kFirstTree + 4; ++key) {
      if ((true_tree(key) - true_pose(step).translation()).norm() > 5.5) continue;
      const Eigen::Vector2d seen = true_pose(step).inverse() * true_tree(key) + 0.1 * random_.normal_vector<2>();
      if (!smoother.contains(key)) smoother.add(key, smoother.estimate(pose) * seen);
      smoother.add_residual(residuals::relative_position(seen), Noise::sigma(0.1), pose,
                            Variable<Eigen::Vector2d>(key));
      rows_.emplace_back([=](const Values& x) -> Eigen::VectorXd {
        return (seen_from(x.at(step), x.at(key)).head<2>() - seen) / 0.1;
      });
    }
  }

  template <typename Scalar>
  void drive(Smoother<Scalar>& smoother, Key steps) {
    while (steps_ < steps) advance(smoother), smoother.step();
  }

  struct Solution {
    double chi_square;
    Eigen::Vector3d newest_pose;
    Eigen::MatrixXd covariance;  ///< Of the newest pose and the first tree.
  };

  /// In plain coordinates, with numeric Jacobians, starting from the truth.
  Solution dense_solution() const {
    Values x;
    std::vector<double*> unknowns;
    for (Key step = 0; step < steps_; ++step) x[step] << true_pose(step).translation(), true_pose(step).angle_rad();
    for (Key key = kFirstTree; key < kFirstTree + 4; ++key) x[key] << true_tree(key), 0;
    for (auto& [key, value] : x) {
      for (int axis = 0; axis < (key < kFirstTree ? 3 : 2); ++axis) unknowns.push_back(&value(axis));
    }
    const auto size = static_cast<Eigen::Index>(unknowns.size());
    Eigen::MatrixXd P;
    for (int pass = 0; pass < 8; ++pass) {
      const Eigen::MatrixXd r = errors(x);
      Eigen::MatrixXd J(r.rows(), size);
      for (Eigen::Index column = 0; column < size; ++column) {
        *unknowns[column] += 1e-7;
        J.col(column) = (errors(x) - r) / 1e-7;
        *unknowns[column] -= 1e-7;
      }
      P = detail::Cholesky<>(detail::multiply(J.transpose(), J)).inverse();
      const Eigen::MatrixXd step = detail::multiply(P, detail::multiply(J.transpose(), r));
      for (Eigen::Index column = 0; column < size; ++column) *unknowns[column] -= step(column);
    }
    return {errors(x).squaredNorm(), x.at(steps_ - 1), P.block(size - 11, size - 11, 5, 5)};
  }

 private:
  using Values = std::map<Key, Eigen::Vector3d>;

  static Eigen::Vector3d seen_from(const Eigen::Vector3d& a, const Eigen::Vector3d& b) {
    const Eigen::Vector3d d = b - a;
    return {std::cos(a(2)) * d(0) + std::sin(a(2)) * d(1), std::cos(a(2)) * d(1) - std::sin(a(2)) * d(0), d(2)};
  }

  Eigen::VectorXd errors(const Values& x) const {
    std::vector<double> all;
    for (const auto& row : rows_) {
      for (const double value : row(x)) all.push_back(value);
    }
    return Eigen::Map<const Eigen::VectorXd>(all.data(), static_cast<Eigen::Index>(all.size()));
  }

  sim::Random random_;
  Key steps_ = 0;
  std::vector<std::function<Eigen::VectorXd(const Values&)>> rows_;
};

inline SmootherOptions<double> with_estimator(SmootherEstimator estimator) {
  SmootherOptions<double> options;
  options.estimator = estimator;
  options.window_steps = 4;
  return options;
}

}  // namespace rise::test
