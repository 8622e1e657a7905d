// The partial-update Schmidt-Kalman filter (Brink, 2017): each state takes only a share of its Kalman correction.
// A radar measures its range to a falling body, whose drag is weakly observable at first and so gets a small share.

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "rise/rise.hpp"
#include "rise/sim/random.hpp"
#include "shared/covariance_form.hpp"

namespace {

using Eigen::Vector3d;  // Height in m, vertical speed in m/s, drag in 1/m.

constexpr double kStepS = 0.1;
constexpr double kRadarDistanceM = 300;
constexpr double kRangeSigmaM = 2;

Vector3d fall(const Vector3d& x) { return x + kStepS * Vector3d(x(1), x(2) * x(1) * x(1) - 9.81, 0); }
double range_m(const Vector3d& x) { return std::hypot(x(0), kRadarDistanceM); }

}  // namespace

int main() try {
  constexpr rise::Key kBody = 0;
  const Vector3d shares(0.9, 0.9, 0.3);
  const Eigen::Matrix3d P = Vector3d(100, 25, 1e-6).asDiagonal();
  const Eigen::Matrix3d Q = Vector3d(0, 1e-4, 0).asDiagonal();

  rise::SchmidtEstimator<double> filter(rise::UpdatePolicy<double>::from_gain([&](const rise::GainStep<double>& step) {
    return step.partial_gain([&](rise::Key) -> const Vector3d& { return shares; });
  }));
  filter.append(kBody, 3);
  filter.update(rise::prior(kBody, Vector3d::Zero(), P));
  CovarianceForm reference(kBody, P);

  rise::sim::Random random(1);
  Vector3d truth(1500, -20, 0.004);
  Vector3d nominal(1510, -16, 0.003);
  double difference = 0;
  for (int step = 0; step < 200; ++step) {
    truth = fall(truth) + Q.cwiseSqrt() * random.normal_vector<3>();
    const Vector3d x = nominal + filter.delta(kBody);
    const Eigen::Matrix3d F{{1, kStepS, 0}, {0, 1 + 2 * kStepS * x(2) * x(1), kStepS * x(1) * x(1)}, {0, 0, 1}};
    nominal = fall(x);
    filter.propagate({kBody}, F, Q);
    reference.propagate(kBody, F, Q);

    rise::Measurement<double> z(Eigen::VectorXd{{range_m(truth) - range_m(nominal)}} / kRangeSigmaM +
                                random.normal_vector<1>());
    z.add(kBody, Eigen::RowVector3d(nominal(0) / range_m(nominal) / kRangeSigmaM, 0, 0));
    filter.update(z);
    reference.update(z, {{kBody, shares}});
    difference = std::max(difference, reference.difference(filter, {kBody}));
  }
  std::printf(
      "The height's error and sigma, and the largest difference from the covariance form\nheight (m) %.3f %.3f\n",
      nominal(0) + filter.delta(kBody)(0) - truth(0), std::sqrt(filter.covariance({kBody})(0)));
  std::printf("difference %.1e\n", difference);
} catch (const std::exception& error) {
  std::fprintf(stderr, "partial_update: %s\n", error.what());
  return 1;
}
