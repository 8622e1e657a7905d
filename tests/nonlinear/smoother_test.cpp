#include <complex>
#include <string>

#include "nonlinear/park.hpp"
#include "rise/estimators/consistency_check.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

using Eigen::MatrixXd;
using Eigen::Vector2d;

SmootherOptions<double> named_options(const std::string& name) {
  SmootherOptions<double> options = with_estimator(name == "optimal" ? SmootherEstimator::kOptimal
                                                   : name == "ise"   ? SmootherEstimator::kInverseSchmidt
                                                                     : SmootherEstimator::kRise);
  options.realtime = name == "realtime";
  if (name == "late") options.backend_delay_steps = 11;
  if (name == "policy") {
    options.policy = UpdatePolicy<double>::from_gain(
        [](const GainStep<double>& step) { return step.partial_gain([](Key) { return 0.7; }); });
  }
  return options;
}

template <typename Scalar>
void check_against_dense_solver(Smoother<Scalar>& smoother, double tolerance) {
  Park park(1);
  park.drive(smoother, 40);
  smoother.finish();
  park.drive(smoother, 70);
  smoother.finish();
  static const Park::Solution expected = park.dense_solution();
  CHECK_THAT(smoother.chi_square(), WithinRel(expected.chi_square, tolerance));
  CHECK((smoother.estimate(park.newest()).translation() - expected.newest_pose.head<2>()).norm() < 100 * tolerance);
  CHECK(smoother.covariance({park.newest(), Park::kFirstTree}).isApprox(expected.covariance, 1e-3));
  CHECK(smoother.check_rounding().passed);
}

TEST_CASE("every estimator finishes at the dense solver's mean and covariance", "[smoother]") {
  const std::string name = GENERATE("optimal", "ise", "rise", "late", "realtime", "policy");
  CAPTURE(name);
  Smoother<double> smoother(named_options(name));
  check_against_dense_solver(smoother, 1e-7);
}

TEST_CASE("a smoother in float finishes there too", "[smoother]") {
  Smoother<float> smoother;
  check_against_dense_solver(smoother, 1e-5);
}

TEST_CASE("the live covariance is that of the error, on a nonlinear problem with loops", "[smoother]") {
  const std::string name = GENERATE("optimal", "ise", "rise", "late", "policy");
  for (const Key steps : {36, 58, 67}) {  // In a loop, long after one, and in the next.
    const ConsistencyCheck check = check_consistency(60, [&](unsigned seed) {
      Smoother<double> smoother(named_options(name));
      Park park(seed);
      park.drive(smoother, steps);
      Eigen::VectorXd error(5);
      error << Manifold<Pose2>::minus(Park::true_pose(steps - 1), smoother.estimate(park.newest())),
          Park::true_tree(Park::kFirstTree) - smoother.estimate(Variable<Vector2d>(Park::kFirstTree));
      return Trial{error, smoother.covariance({park.newest(), Park::kFirstTree})};
    });
    CAPTURE(name, steps);
    CHECK(check.mean_nees / 5 > 0.7);
    CHECK(check.mean_nees / 5 < 1.5);
  }
}

TEST_CASE("RISE's live estimate is nearly as good as the optimal one, and repeats", "[smoother]") {
  const auto variance = [](const std::string& name) {
    Smoother<double> smoother(named_options(name));
    Park park(3);
    double sum = 0;
    for (Key steps = 1; steps <= 100; ++steps) {
      park.drive(smoother, steps);
      sum += smoother.covariance({park.newest()}).trace();
    }
    return sum;
  };
  CHECK(variance("rise") < 1.15 * variance("optimal"));
  CHECK(variance("policy") != Approx(variance("rise")).epsilon(1e-3));
  CHECK(variance("late") == variance("late"));
}

TEST_CASE("an exploration stays optimal through the backend's runs, a persistent bias included", "[smoother]") {
  Smoother<double> optimal(named_options("optimal"));
  Smoother<double> rise(named_options(GENERATE("rise", "late")));
  const Variable<double> bias(1000);
  int runs = 0;
  for (Smoother<double>* smoother : {&optimal, &rise}) {
    sim::Random random(5);
    smoother->add_residual(residuals::prior(0.0), Noise::unit(), smoother->add(bias, 0.0, Lifetime::kPersistent));
    for (Key key = 0; key < 90; ++key) {
      const Variable<double> x = smoother->add(key, 0.0);
      if (key > 0) smoother->add_residual(residuals::between(1.0), Noise::sigma(0.1), Variable<double>(key - 1), x);
      if (key % 9 == 0) {
        const double fix = static_cast<double>(key) + random.normal_vector<1>()(0);
        smoother->add_residual([fix](const auto& at, const auto& offset) { return at + offset - fix; }, Noise::unit(),
                               x, bias);
      }
      if (key % 20 == 0) smoother->add_residual(residuals::prior(static_cast<double>(key)), Noise::unit(), x);
      runs += smoother->step() && smoother == &rise ? 1 : 0;
    }
  }
  CHECK(runs > 5);
  for (const Key key : {0, 40, 89, 1000}) {
    CHECK_THAT(rise.estimate(Variable<double>(key)), WithinAbs(optimal.estimate(Variable<double>(key)), 1e-10));
  }
  CHECK(rise.covariance({3, 89, bias}).isApprox(optimal.covariance({3, 89, bias}), 1e-10));
}

TEST_CASE("a false loop is outweighed by a loss, or removed", "[smoother]") {
  const std::string name = GENERATE("optimal", "rise", "late");
  const auto after_false_loop = [&](const Loss& loss, int removal_step) {
    Smoother<double> smoother(named_options(name));
    Park park(2);
    park.drive(smoother, 45);
    const ResidualId id = smoother.add_residual(residuals::between(Pose2()), Noise::sigma(0.05).with(loss),
                                                Variable<Pose2>(3), park.newest());
    park.drive(smoother, removal_step > 0 ? removal_step : 46);
    if (removal_step > 0) smoother.remove_residual(id);
    park.drive(smoother, 90);
    if (removal_step == 0) CHECK(smoother.chi_square(id) > 25);
    return (smoother.estimate(Variable<Pose2>(44)).translation() - Park::true_pose(44).translation()).norm();
  };
  const double bent_m = after_false_loop({}, 0);
  CHECK(bent_m > 3);
  CHECK(after_false_loop(Loss::huber(1), 0) < bent_m / 2);
  CHECK(after_false_loop(Loss::cauchy(1), 0) < 0.5);
  CHECK(after_false_loop(Loss::geman_mcclure(3), 0) < 0.5);
  CHECK(after_false_loop({}, 46) < 0.5);
  CHECK(after_false_loop({}, 60) < 0.5);
}

TEST_CASE("steps that add no variable leave ISE's window as it is", "[smoother]") {
  SmootherOptions<double> options = with_estimator(SmootherEstimator::kInverseSchmidt);
  options.window_steps = 2;
  Smoother<double> smoother(options);
  const Variable<Vector2d> point = smoother.add(1, Vector2d(0, 0));
  for (int step = 0; step < 5; ++step) {
    smoother.add_residual(residuals::prior(Vector2d(step, 0)), Noise::sigma(1), point);
    smoother.step();
  }
  CHECK_THAT(smoother.estimate(point).x(), WithinRel(2.0, 1e-12));
}

TEST_CASE("a loss's weight is the slope of its cost", "[smoother]") {
  for (const Loss& loss : {Loss(), Loss::huber(2), Loss::cauchy(2), Loss::geman_mcclure(2)}) {
    CHECK((loss.cost(0) == 0 && loss.weight(0) == 1));
    for (const double s : {1.0, 4.0, 50.0}) {
      CHECK_THAT(loss.weight(s), WithinRel((loss.cost(s + 1e-5) - loss.cost(s - 1e-5)) / 2e-5, 1e-5));
    }
  }
}

TEST_CASE("a whole problem may come in one step, also in the middle of a run", "[smoother]") {
  Smoother<double> at_once(named_options(GENERATE("optimal", "ise", "rise", "late")));
  Smoother<double> stepwise;
  Park first(4);
  Park second(4);
  first.drive(at_once, GENERATE(0, 33));
  while (first.newest().key != 259) first.advance(at_once);
  first.drive(at_once, 280);
  second.drive(stepwise, 280);
  at_once.finish();
  stepwise.finish();
  CHECK_THAT(at_once.chi_square(), WithinRel(stepwise.chi_square(), 1e-7));
}

/// A turn of the plane, with the members that Sophus's groups and manif's have.
struct Turn {
  using Vector = Eigen::Matrix<double, 1, 1>;
  struct Tangent {
    explicit Tangent(const Vector& coefficients) : vector(coefficients) {}
    const Vector& coeffs() const { return vector; }
    Vector vector;
  };
  static constexpr int DoF = 1;  // NOLINT(readability-identifier-naming)

  static Turn exp(const Vector& angle) { return {std::polar(1.0, angle(0))}; }
  Vector log() const { return Vector(std::arg(z)); }
  Turn inverse() const { return {std::conj(z)}; }
  Turn operator*(const Turn& other) const { return {z * other.z}; }
  Turn rplus(const Tangent& step) const { return *this * exp(step.vector); }
  Tangent rminus(const Turn& other) const { return Tangent((other.inverse() * *this).log()); }

  std::complex<double> z;
};

}  // namespace
}  // namespace rise::test

template <>
struct rise::Manifold<rise::test::Turn> : rise::LieGroupManifold<rise::test::Turn, 1> {};

namespace rise::test {
namespace {

TEST_CASE("a type of the user's is a variable", "[smoother]") {
  const auto turn = [](double angle_rad) { return Turn::exp(Turn::Vector(angle_rad)); };
  Smoother<double> smoother;
  const Variable<Turn> a = smoother.add(0, turn(2));
  const Variable<Turn> b = smoother.add(1, turn(-2));
  smoother.add_residual(residuals::prior(turn(3)), Noise::sigma(0.1), a);
  smoother.add_residual(residuals::prior(turn(-3)), Noise::sigma(0.1), b);
  smoother.add_residual(residuals::between(turn(0)), Noise::sigma(0.1), a, b);
  smoother.finish();
  CHECK_THAT(smoother.estimate(a).log()(0), WithinAbs(3 + (2 * detail::kPi - 6) / 3, 1e-9));
  CHECK(smoother.covariance({a, b}).isApprox(MatrixXd{{2, 1}, {1, 2}} / 300, 1e-8));
  using Traits = RightPlusManifold<Turn>;
  CHECK(Traits::minus(Traits::plus(turn(3), Turn::Vector(0.5)), turn(3))(0) == Approx(0.5));
}

}  // namespace
}  // namespace rise::test
