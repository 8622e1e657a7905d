// A Schmidt-MSCKF (Geneva et al., 2019) in the plane: clones of the last few positions are the window, and keyframes
// are nuisance states, which close loops and are never corrected. An accelerometer drives the body, whose attitude is
// known, and a camera measures bearings to points that are never states.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <map>
#include <vector>

#include "rise/rise.hpp"
#include "rise/sim/random.hpp"
#include "shared/covariance_form.hpp"

namespace {

using Eigen::MatrixXd;
using Eigen::Vector2d;
using rise::Key;

constexpr Key kBody = 1000, kPoint = 1001;  // A clone's key is its step.
constexpr Key kLap = 30, kWindow = 4, kKeyframeSpacing = 5;
constexpr double kStepS = 0.2, kAccelerationSigma = 0.05, kBearingSigmaRad = 0.002;

Vector2d on_circle(Key step, double radius_m) {
  const double angle = 6.283185307179586 * static_cast<double>(step) / kLap;
  return radius_m * Vector2d(std::cos(angle), std::sin(angle));
}

}  // namespace

int main() try {
  const MatrixXd I = MatrixXd::Identity(2, 2), position = MatrixXd::Identity(2, 4);
  const MatrixXd F = (MatrixXd(4, 4) << I, kStepS * I, 0 * I, I).finished();
  const MatrixXd G = (MatrixXd(4, 2) << 0 * I, kStepS * I).finished();  // So Q has rank 2.
  const MatrixXd Q = kAccelerationSigma * kAccelerationSigma * G * G.transpose(), P = 1e-4 * MatrixXd::Identity(4, 4);
  const auto velocity = [](Key step) -> Vector2d { return (on_circle(step + 1, 3) - on_circle(step, 3)) / kStepS; };
  std::map<Key, Eigen::VectorXd> nominal{{kBody, (Eigen::Vector4d() << on_circle(0, 3), velocity(0)).finished()}};

  rise::InverseSchmidtEstimator<double> filter;
  const auto estimate = [&](Key key) -> Eigen::VectorXd { return nominal.at(key) + filter.delta(key); };
  filter.prepend(kBody, 4);
  filter.update(rise::prior(kBody, Eigen::Vector4d::Zero(), P));
  CovarianceForm reference(kBody, P);
  rise::sim::Random random(1);
  double difference = 0;
  for (Key step = 0; step <= 2 * kLap; ++step) {
    if (step > 0) {
      const Vector2d acceleration = (velocity(step) - velocity(step - 1)) / kStepS;
      nominal[kBody] = F * estimate(kBody) + G * (acceleration + kAccelerationSigma * random.normal_vector<2>());
      filter.propagate({kBody}, F, Q), reference.propagate(kBody, F, Q);
    }
    nominal[step] = position * estimate(kBody);
    filter.clone(kBody, step, position), reference.clone(kBody, step, position);
    if (step + 1 < kWindow) continue;

    // One track ends at each step. On the second lap the keyframe of that place has seen its point too.
    std::vector<Key> active{kBody}, views;
    for (Key clone = step + 1 - kWindow; clone <= step; ++clone) active.push_back(clone), views.push_back(clone);
    if (step >= kLap) views.push_back(step % kLap / kKeyframeSpacing * kKeyframeSpacing);
    rise::Measurement<double> track;
    for (const Key view : views) {
      const Vector2d ray = on_circle(step, 8) - on_circle(view, 3);
      const Eigen::RowVector2d H = Vector2d(-ray.y(), ray.x()) / ray.squaredNorm() / kBearingSigmaRad;
      track.add_rows(H * (estimate(view) - on_circle(view, 3)) + random.normal_vector<1>())
          .add(view, -H)
          .add(kPoint, H);
    }
    const rise::Measurement<double> z = rise::project_out(track, kPoint);
    filter.update(z, filter.select(active));

    std::map<Key, Eigen::VectorXd> shares;
    for (const Key key : active) shares[key].setOnes(nominal.at(key).size());
    reference.update(z, shares);
    views.push_back(kBody);
    difference = std::max(difference, reference.difference(filter, views));
    if (active[1] >= kLap || active[1] % kKeyframeSpacing != 0) filter.marginalize({active[1]});
  }
  std::printf(
      "The final error and sigma, and the largest difference from the covariance form\nposition (m) %.3f %.3f\n",
      (estimate(2 * kLap) - on_circle(0, 3)).norm(), std::sqrt(filter.covariance({2 * kLap}).trace()));
  std::printf("difference %.1e\n", difference);
} catch (const std::exception& error) {
  std::fprintf(stderr, "schmidt_msckf: %s\n", error.what());
  return 1;
}
