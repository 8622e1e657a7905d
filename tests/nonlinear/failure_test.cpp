#include <atomic>
#include <memory>
#include <random>
#include <stdexcept>

#include "nonlinear/park.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

SmootherOptions<double> any_estimator() {
  return with_estimator(
      GENERATE(SmootherEstimator::kOptimal, SmootherEstimator::kInverseSchmidt, SmootherEstimator::kRise));
}

TEST_CASE("a step that fails names the cause, and the smoother goes on as if it had not been tried", "[smoother]") {
  const SmootherOptions<double> options = any_estimator();
  Smoother<double> smoother(options);
  Smoother<double> undisturbed(options);
  Park park(1);
  park.drive(smoother, GENERATE(20, 33));
  const Variable<Pose2> pose = park.newest();
  const Eigen::MatrixXd before = smoother.covariance({pose});
  const auto fails = [&](const std::string& cause) {
    CHECK_THROWS_WITH(smoother.step(), ContainsSubstring(cause));
    CHECK(smoother.covariance({pose}).isApprox(before, 1e-10));
  };

  const Variable<Eigen::Vector2d> beacon = smoother.add(77, Eigen::Vector2d(20, 1));
  fails("state 77 is left unconstrained");
  CHECK_THROWS_WITH(smoother.covariance({77}), ContainsSubstring("call step()"));
  smoother.add_residual(residuals::range(2), Noise::unit(), pose, beacon);
  fails("state 77 is left unconstrained");
  smoother.discard_pending();
  CHECK_FALSE(smoother.contains(77));

  const auto is_refused = [&](ResidualId id, const std::string& cause) {
    fails("residual " + std::to_string(static_cast<std::size_t>(id)) + ", on state " + std::to_string(pose.key) + ", " +
          cause);
    try {
      smoother.step();
    } catch (const ResidualError& error) {
      smoother.remove_residual(error.residual());
    }
    CHECK_THROWS_WITH(smoother.remove_residual(id), ContainsSubstring("was removed"));
  };
  is_refused(smoother.add_residual(residuals::prior(Pose2(NAN, 0, 0)), Noise::unit(), pose), "is NaN");
  is_refused(
      smoother.add_residual([](const Pose2&) -> double { throw std::logic_error("my own"); }, Noise::unit(), pose),
      "threw: my own");
  is_refused(smoother.add_residual([](const auto& x) { return (x.translation() - x.translation()).norm(); },
                                   Noise::unit(), pose),
             "has a Jacobian");

  CHECK_THROWS_WITH(smoother.add(pose, Pose2()), ContainsSubstring("exists already"));
  CHECK_THROWS_WITH(smoother.add(77, Pose2(0, 0, NAN)), ContainsSubstring("state 77 holds NaN"));
  CHECK_THROWS_WITH(smoother.estimate(beacon), ContainsSubstring("state 77 is unknown"));
  CHECK_THROWS_WITH(smoother.estimate(Variable<double>(pose.key)), ContainsSubstring("another type"));
  CHECK_THROWS_WITH(smoother.add_residual(residuals::between(Pose2()), Noise::unit(), pose, pose),
                    ContainsSubstring("twice"));
  CHECK_THROWS_WITH(smoother.add_residual(residuals::prior(Pose2()), Noise::sigmas(Eigen::Vector2d(1, 1)), pose),
                    ContainsSubstring("has 2 rows"));

  park.drive(smoother, 50);
  Park(1).drive(undisturbed, 50);
  smoother.finish();
  undisturbed.finish();
  CHECK_THAT(smoother.chi_square(), WithinRel(undisturbed.chi_square(), 1e-7));
}

TEST_CASE("a residual that fails in a relinearization is named, and can be removed", "[smoother]") {
  Smoother<double> smoother(with_estimator(GENERATE(SmootherEstimator::kOptimal, SmootherEstimator::kRise)));
  Park park(1);
  park.drive(smoother, 10);
  const auto broken = std::make_shared<std::atomic<bool>>(false);
  const ResidualId id =
      smoother.add_residual([broken](const Pose2&) { return *broken ? NAN : 0.0; }, Noise::unit(), park.newest());
  park.drive(smoother, 20);
  *broken = true;
  CHECK_THROWS_AS(park.drive(smoother, 30), ResidualError);
  CHECK_THROWS_AS(smoother.finish(), ResidualError);
  smoother.remove_residual(id);
  park.drive(smoother, 40);
  smoother.finish();
  CHECK_THAT(smoother.chi_square(), WithinRel(park.dense_solution().chi_square, 1e-7));
}

TEST_CASE("a removal may take a variable with it, or leave one unconstrained", "[smoother]") {
  Smoother<double> smoother(any_estimator());
  const Variable<double> a = smoother.add(0, 0.0);
  const Variable<double> b = smoother.add(1, 0.0);
  const ResidualId anchor = smoother.add_residual(residuals::prior(1.0), Noise::unit(), a);
  const ResidualId link = smoother.add_residual(residuals::between(2.0), Noise::unit(), a, b);
  smoother.step();
  smoother.remove_residual(anchor);
  CHECK_THROWS_AS(smoother.finish(), UnconstrainedError);
  smoother.add_residual(residuals::prior(5.0), Noise::unit(), b);
  smoother.finish();
  CHECK(smoother.estimate(a) == Approx(3));
  smoother.remove_residual(link);
  smoother.finish();
  CHECK_THROWS_WITH(smoother.estimate(a), ContainsSubstring("went with its last residual"));
  CHECK(smoother.nonzeros() == 1);
}

TEST_CASE("bad options and noises are named", "[smoother]") {
  SmootherOptions<double> options;
  const auto refuses = [&](const std::string& cause) {
    CHECK_THROWS_WITH(Smoother<double>(options), ContainsSubstring(cause));
  };
  SECTION("window") { options.window_steps = 0, refuses("window_steps"); }
  SECTION("growth") { options.relinearize_growth = NAN, refuses("relinearize_growth"); }
  SECTION("delay") { options.backend_delay_steps = 0, refuses("backend_delay_steps"); }
  SECTION("policy") { options = {SmootherEstimator::kOptimal, UpdatePolicy<double>::exact()}, refuses("policy"); }
  CHECK_THROWS_WITH(Noise::sigma(0), ContainsSubstring("a sigma is 0"));
  CHECK_THROWS_WITH(Noise::covariance(Eigen::MatrixXd{{1, 2}, {2, 1}}), ContainsSubstring("positive definite"));
  CHECK_THROWS_WITH(Noise::information(Eigen::MatrixXd{{1, 0.5}, {0, 1}}), ContainsSubstring("symmetric"));
  CHECK_THROWS_WITH(Loss::huber(-1), ContainsSubstring("scale"));
  const Eigen::Matrix2d C{{4, 1}, {1, 2}};
  const Eigen::Matrix2d W = Noise::covariance(C).whitening<2>();
  CHECK((W * C * W.transpose()).isIdentity(1e-14));
}

// On a linear problem every estimator must end at the solution of the normal equations, whatever came in between.
TEST_CASE("random sequences of a smoother's calls end at the dense solution", "[smoother]") {
  constexpr int kVariables = 40;
  for (unsigned seed = 0; seed < 60; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    SmootherOptions<double> options = with_estimator(static_cast<SmootherEstimator>(std::min(seed % 6, 2U)));
    options.window_steps = 1 + static_cast<int>(random() % 4);
    options.backend_delay_steps = 1 + static_cast<int>(random() % 9);
    options.realtime = seed % 6 == 5;
    Smoother<double> smoother(options);
    Eigen::MatrixXd information = Eigen::MatrixXd::Zero(kVariables, kVariables);
    Eigen::VectorXd vector = Eigen::VectorXd::Zero(kVariables);
    const auto tie = [&](int a, int b, bool counts) {
      const double measured = static_cast<double>(random() % 100) / 10;
      const Eigen::VectorXd row =
          Eigen::VectorXd::Unit(kVariables, b) - (a < 0 ? 0 : 1) * Eigen::VectorXd::Unit(kVariables, std::max(a, 0));
      if (counts) information += row * row.transpose(), vector += measured * row;
      return a < 0 ? smoother.add_residual(residuals::prior(measured), Noise::unit(), Variable<double>(b))
                   : smoother.add_residual(residuals::between(measured), Noise::unit(), Variable<double>(a),
                                           Variable<double>(b));
    };
    std::vector<ResidualId> wrong;
    std::vector<Key> keys;
    for (int next = 0; next < kVariables;) {
      const int earlier = next < 2 ? -1 : static_cast<int>(random() % (next - 1));
      const unsigned operation = next < 2 ? 0 : random() % 20;
      if (operation < 7) {
        keys.push_back(smoother.add(next, 1.0, random() % 9 == 0 ? Lifetime::kPersistent : Lifetime::kTransient));
        tie(operation == 6 ? earlier : next - 1, next, true);
        ++next;
      } else if (operation < 9) {
        tie(earlier, next - 1, true);
      } else if (operation == 9) {
        wrong.push_back(tie(earlier, next - 1, false));
      } else if (operation == 10 && !wrong.empty()) {
        smoother.remove_residual(wrong.back());
        wrong.pop_back();
      } else if (operation == 11 && random() % 4 == 0) {
        smoother.finish();
      } else {
        smoother.step();
        REQUIRE(smoother.covariance({keys[earlier]})(0) > 0);
      }
    }
    for (const ResidualId id : wrong) smoother.remove_residual(id);
    smoother.finish();
    const detail::Cholesky<> root(information);
    REQUIRE(smoother.covariance(keys).isApprox(root.inverse(), 1e-9));
    for (const Key key : keys)
      REQUIRE_THAT(smoother.estimate(Variable<double>(key)), WithinAbs(root.solve(vector)(key), 1e-8));
  }
}

}  // namespace
}  // namespace rise::test
