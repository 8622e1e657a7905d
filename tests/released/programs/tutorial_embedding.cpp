#include <iostream>
#include <map>
#include <rise/rise.hpp>

int main() {
  using Eigen::Vector2d;
  using Z = rise::Measurement<double>;
  const Eigen::Matrix2d I = Eigen::Matrix2d::Identity();
  constexpr rise::Key kBeacon = 1000;

  rise::RiseEstimator<double> estimator;
  std::map<rise::Key, Vector2d> nominal;
  const auto estimate = [&](rise::Key key) -> Vector2d { return nominal.at(key) + estimator.delta(key); };
  const auto offset = [&](rise::Key from, rise::Key to, const Vector2d& measured, double sigma) {
    return rise::with_sigma(Z(measured - (estimate(to) - estimate(from))).add(to, I).add(from, -I), sigma);
  };

  // Explore: new states go to the bottom and every update is optimal, at constant cost.
  nominal[0] = Vector2d(0, 0);
  nominal[kBeacon] = Vector2d(3, 1);
  estimator.append(0, 2);
  estimator.append(kBeacon, 2);
  estimator.update(rise::prior(0, Vector2d::Zero(), 1e-6 * I).append(offset(0, kBeacon, {3, 1}, 0.05)));

  // Localize: new states go on top, and an update corrects only the last few.
  for (rise::Key pose = 1; pose <= 20; ++pose) {
    const Vector2d odometry(0.11, 0);  // The robot really moves 0.1.
    nominal[pose] = estimate(pose - 1) + odometry;
    estimator.prepend(pose, 2);
    const rise::Partition window = rise::Partition::first(std::min<std::size_t>(pose, 5));
    estimator.update(offset(pose - 1, pose, odometry, 0.02), window);

    const Z sighting = offset(pose, kBeacon, {3 - 0.1 * static_cast<double>(pose), 1}, 0.05);
    if (estimator.squared_mahalanobis(sighting) < rise::chi_square_quantile(0.999, 2)) {
      estimator.update(sighting, window);
    }
  }
  std::cout << estimate(20).transpose() << '\n' << estimator.covariance({20}) << '\n';
}
