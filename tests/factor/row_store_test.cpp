#include <deque>
#include <utility>

#include "factor/dense_model.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

Factor<double> unit_prior() {
  Factor<double> factor;
  factor.append(7, 1);
  factor.eliminate(Measurement<double>(MatrixXd{{0}}).add(7, MatrixXd{{1}}));
  return factor;
}

TEST_CASE("a store is usable after a move, and a copy owns its rows", "[factor]") {
  const Measurement<double> z = Measurement<double>(MatrixXd{{3}}).add(7, MatrixXd{{1}});
  RowStore<double> store;
  std::deque<RowStore<double>> queue;
  for (int round = 0; round < 3; ++round) {
    for (int count = 0; count < 6000; ++count) store.add(z);
    if (round == 0) {
      queue.push_back(std::move(store));
    } else {
      queue.back() = std::move(store);
    }
    store.clear();  // NOLINT(bugprone-use-after-move)
  }
  const RowStore<double> copy = queue.back();
  queue.clear();
  Factor<double> factor = unit_prior();
  factor.refactor(copy);
  CHECK_THAT(factor.delta(7)(0), WithinRel(3 * 6000.0 / 6001, 1e-12));
}

TEST_CASE("a measurement enters a store with a repeated key summed, at any estimate", "[factor]") {
  Factor<double> factor = unit_prior();
  const Measurement<double> z = Measurement<double>(MatrixXd{{1}}).add(7, MatrixXd{{1}}).add(7, MatrixXd{{1}});
  RowStore<double> store;
  store.add(z);
  factor.refactor(store);
  CHECK_THAT(factor.delta(7)(0), WithinRel(0.4, 1e-14));
  CHECK_THAT(factor.covariance({7})(0), WithinRel(0.2, 1e-14));

  store.add(z, factor);
  store.add(z, [](Key) { return VectorXd{{10}}; });
  CHECK_THAT(store[1].rhs[0], WithinRel(1.8, 1e-14));
  CHECK(store[2].rhs[0] == 21);
  CHECK_THROWS_WITH(store.add(z, [](Key) { return VectorXd{{1, 2}}; }), ContainsSubstring("has dimension 2"));
  CHECK_THROWS_WITH(store.add(z, [](Key) { return VectorXd{{NAN}}; }), ContainsSubstring("NaN"));
  CHECK_THROWS_WITH(store.add(Measurement<double>(z).add(7, MatrixXd{{1, 2}})), ContainsSubstring("2 columns"));
  CHECK(store.size() == 3);
}

TEST_CASE("rows that were filled in wrongly are refused", "[factor]") {
  Factor<double> factor = unit_prior();
  const Snapshot<double> before(factor);
  const auto refuses = [&](const std::string& cause, const std::vector<BlockColumn>& columns, int width, double value) {
    const std::vector<double> values(8, value);
    RowStore<double> store;
    store.add(RowGroup<double>{columns, 1, width, values.data(), values.data()});
    CHECK_THROWS_WITH(factor.refactor(store), ContainsSubstring(cause));
    CHECK(Snapshot<double>(factor) == before);
  };
  refuses("lists state 7 twice", {{7, 1}, {7, 1}}, 2, 1);
  refuses("has width 0", {{7, 1}}, 0, 1);
  refuses("has width 3", {{7, 1}}, 3, 1);
  refuses("has dimension 1", {{7, 2}}, 2, 1);
  refuses("no columns", {}, 0, 1);
  refuses("NaN", {{7, 1}}, 1, NAN);
  refuses("unknown", {{8, 1}}, 1, 1);
  CHECK_THROWS_WITH(RowStore<double>().add(1, -1, 1), ContainsSubstring("negative size"));
  CHECK_THROWS_WITH(RowStore<double>().add(RowGroup<double>{{}, 1, 1}), ContainsSubstring("no values"));
}

}  // namespace
}  // namespace rise::test
