// A call that fails names its cause and changes nothing.

#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "factor/dense_model.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

TEMPLATE_TEST_CASE("bad input is refused with its cause", "[factor]", float, double) {
  using Z = Measurement<TestType>;
  Random random(3);
  Factor<TestType> factor;
  fill_randomly(factor, 8, 2, random);
  factor.append(50, 2);
  factor.prepend(51, 3);
  const Snapshot<TestType> before(factor);
  RowStore<TestType> dropped;
  const auto refuses = [&](const std::string& cause, const std::function<void()>& call) {
    CAPTURE(cause);
    CHECK_THROWS_AS(call(), Error);
    CHECK_THROWS_WITH(call(), ContainsSubstring(cause));
    CHECK(Snapshot<TestType>(factor) == before);
    CHECK(dropped.empty());
  };
  // Each bad group follows a good one, and goes down both ways of updating.
  const auto refuses_rows = [&](const std::string& cause, const MatrixXd& residual, Key key, const MatrixXd& H) {
    Z z;
    add_random_rows(z, factor, {1, 2, 6}, 3, random);
    z.add_rows(residual).add(key, H).add(3, random.matrix(H.rows(), factor.dimension(3)));
    refuses(cause, [&] { factor.eliminate(z, Partition::all(), &dropped); });
    refuses(cause, [&] { factor.refactor(z); });
  };
  const MatrixXd r = random.matrix(3, 1);
  const double nan = std::numeric_limits<double>::quiet_NaN();

  refuses("state 3 exists already", [&] { factor.append(3, 2); });
  refuses("state 50 exists already", [&] { factor.prepend(50, 2); });
  refuses("state 60 has dimension 0", [&] { factor.append(60, 0); });
  refuses("dimension -1", [&] { factor.prepend(60, -1); });
  refuses("1 to 4096", [&] { factor.append(60, kMaxBlockDimension + 1); });
  refuses("state 99 is unknown", [&] { factor.delta(99); });
  refuses("state 99 is unknown", [&] { factor.covariance({1, 99}); });
  refuses("state 99 is unknown", [&] { factor.reorder({1, 99}); });
  refuses("state 99 is unknown", [&] { factor.marginalize({1, 99}); });
  refuses("state 99 is unknown", [&] { factor.eliminate(Z(), Partition::through(99)); });
  refuses("state 99 is unknown", [&] { factor.refactor(Z(), {99}); });
  refuses("state 1 is listed twice", [&] { factor.reorder({1, 2, 1}); });
  refuses("state 1 is listed twice", [&] { factor.marginalize({1, 1}); });
  refuses("state 50 is left unconstrained", [&] { factor.covariance({1, 50}); });
  refuses("NaN", [&] { Z z(MatrixXd(r * nan)); });
  refuses("state 51 holds NaN", [&] { Z(r).add(51, MatrixXd::Constant(3, 3, nan)); });
  refuses("infinity", [&] { Z(r).add(51, MatrixXd::Constant(3, 3, INFINITY)); });
  refuses("2 columns", [&] { Z z(random.matrix(3, 2)); });
  refuses("has 2 rows but its residual has 3", [&] { Z(r).add(51, random.matrix(2, 3)); });
  refuses("has no group 1", [&] { Z(r).residual(1); });
  refuses("without any Jacobian", [&] { factor.eliminate(Z(r)); });
  refuses("without any Jacobian", [&] { factor.refactor(Z(r)); });
  refuses("state 50 is in x2", [&] { factor.eliminate(Z(r).add(50, random.matrix(3, 2)), Partition::first(2)); });

  refuses_rows("state 99 is unknown", r, 99, random.matrix(3, 2));
  refuses_rows("has 2 columns but the state has dimension 3", r, 51, random.matrix(3, 2));
  refuses_rows("state 51 is left unconstrained", random.matrix(2, 1), 51, random.matrix(2, 3));
  refuses_rows("state 50 is left unconstrained", r, 50, MatrixXd::Zero(3, 2));
  MatrixXd rank_one = random.matrix(3, 2);
  rank_one.col(1) = 2 * rank_one.col(0);
  refuses_rows("state 50 is left unconstrained", r, 50, rank_one);
  const double huge = std::numeric_limits<TestType>::max() / 4;
  refuses_rows("overflowed", r, 1, huge * random.matrix(3, factor.dimension(1)));
  refuses_rows("overflowed", r, 51, huge * random.regular(3));

  // Two new states that only measure each other.
  Z relative(r);
  relative.add(51, random.regular(3)).add(50, random.matrix(3, 2));
  refuses("state 50 is left unconstrained", [&] { factor.eliminate(relative); });
  refuses("is left unconstrained", [&] { factor.refactor(relative); });

  factor.eliminate(Z(r).add(51, random.regular(3)));
  CHECK(factor.covariance({51}).allFinite());
}

TEMPLATE_TEST_CASE("a failed allocation leaves the factor unchanged and usable", "[factor]", float, double) {
  if (!allocations_are_seen()) return;
  Random random(5);
  Factor<TestType> original;
  fill_randomly(original, 16, 3, random);
  original.prepend(50, 2);
  Measurement<TestType> z;
  add_defining_rows(z, original, 50, {3, 12}, random);
  for (Key key = 0; key < 16; key += 3) add_random_rows(z, original, {50, key}, 2, random);
  original.marginalize({4});
  RowStore<TestType> dropped;

  using Call = std::function<void(Factor<TestType>&)>;
  const std::vector<Call> calls{
      [&](Factor<TestType>& factor) { factor.append(60, 7); },
      [&](Factor<TestType>& factor) { factor.eliminate(z); },
      [&](Factor<TestType>& factor) { factor.eliminate(z, Partition::first(6), &dropped); },
      [&](Factor<TestType>& factor) {
        factor.refactor(z, {50, 2});
      },
      [&](Factor<TestType>& factor) {
        factor.reorder({0, 50, 7});
      },
      [&](Factor<TestType>& factor) {
        factor.marginalize({1, 0});
      },
      [&](Factor<TestType>& factor) {
        factor.covariance({1, 0});
      },
      [&](Factor<TestType>& factor) { factor = original; },
  };
  const Snapshot<TestType> before(original);
  for (std::size_t call = 0; call < calls.size(); ++call) {
    Factor<TestType> undisturbed = original;
    calls[call](undisturbed);
    const Snapshot<TestType> after(undisturbed);
    std::size_t index = 0;
    for (;; ++index) {
      CAPTURE(call, index);
      Factor<TestType> factor = original;
      dropped = RowStore<TestType>();
      if (!fails_at_allocation(index, [&] { calls[call](factor); })) break;
      REQUIRE(Snapshot<TestType>(factor) == before);
      REQUIRE(dropped.empty());
      calls[call](factor);
      REQUIRE(Snapshot<TestType>(factor) == after);
    }
    CHECK(index > 0);
  }
  CHECK(Snapshot<TestType>(original) == before);
}

TEST_CASE("a failed allocation leaves a measurement unchanged", "[factor]") {
  if (!allocations_are_seen()) return;
  const Eigen::Matrix<double, 3, 40> H = Eigen::Matrix<double, 3, 40>::Ones();
  for (std::size_t index = 0; index < 2; ++index) {
    Measurement<double> z(Eigen::Vector3d(1, 2, 3));
    REQUIRE(fails_at_allocation(index, [&] { z.add(1, H); }));
    CHECK(z.terms(0).empty());
    z.add(2, H);
    CHECK(z.jacobian(0, z.terms(0).front()).sum() == 120);
  }
}

}  // namespace
}  // namespace rise::test
