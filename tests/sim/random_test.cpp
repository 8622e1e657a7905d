#include "rise/sim/random.hpp"

#include <cmath>

#include "support/catch.hpp"

TEST_CASE("seed 0 gives the published SplitMix64 sequence") {
  rise::sim::Random random(0);
  CHECK(random.bits() == 0xe220a8397b1dcdafU);
  CHECK(random.bits() == 0x6e789e6aa1b965f4U);
}

TEST_CASE("normals have the right moments, and seeds and streams are uncorrelated") {
  constexpr int kCount = 200'000;
  rise::sim::Random random(1, 2);
  rise::sim::Random other_seed(2, 2);
  rise::sim::Random other_stream(1, 3);
  Eigen::Matrix<double, 6, 1> mean = Eigen::Matrix<double, 6, 1>::Zero();
  double previous = 0;
  for (int i = 0; i < kCount; ++i) {
    const double x = random.normal();
    mean += Eigen::Matrix<double, 6, 1>(x, x * x - 1, (std::pow(x, 4) - 3) / 10, x * previous, x * other_seed.normal(),
                                        x * other_stream.normal()) /
            kCount;
    previous = x;
  }
  CHECK(mean.cwiseAbs().maxCoeff() < 5 / std::sqrt(kCount));
}
