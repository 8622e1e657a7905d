// Random sequences of all operations on a factor, against the dense model.

#include <algorithm>
#include <optional>
#include <vector>

#include "factor/dense_model.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

template <typename Scalar>
class RandomSession {
 public:
  explicit RandomSession(unsigned seed) : random_(seed), most_states_(random_.integer(4, 30)) {}

  void step() {
    const int operation = model_.keys().size() < 2 ? 0 : random_.integer(0, 15);
    CAPTURE(operation);
    if (operation < 4) return model_.keys().size() < most_states_ ? add_state() : marginalize();
    if (operation < 10) return update();
    if (operation == 10) return recover();
    if (operation == 11) return refactor();
    if (operation < 14) return reorder();
    if (operation == 14) return marginalize();
    copy();
  }

  /// Looks at a few states only, so that others stay unsolved.
  void check_some() {
    REQUIRE(factor_.keys() == order_);
    const MatrixXd R = dense_factor(factor_);
    REQUIRE(R.isUpperTriangular(0));
    REQUIRE(static_cast<std::size_t>(factor_.matrix().nonZeros()) == factor_.nonzeros());
    REQUIRE(difference(product(R.transpose(), R), model_.information(order_)) < kTolerance<Scalar>);
    if (random_.one_in(3)) {
      const std::vector<Key> keys = random_.some_of(order_, 2);
      REQUIRE(difference(deltas_of(factor_, keys), model_.mean(keys)) < kTolerance<Scalar>);
    }
    const std::vector<Key> keys = random_.some_of(model_.constrained_keys(), 3);
    REQUIRE(difference(covariance_of(factor_, keys), model_.covariance(keys)) < kTolerance<Scalar>);
    if (!keys.empty()) check_mahalanobis(keys);
  }

  void check_all() {
    REQUIRE(difference(deltas_of(factor_, order_), model_.mean(order_)) < kTolerance<Scalar>);
    if (copy_) REQUIRE(Snapshot<Scalar>(*copy_) == *copy_as_made_);
  }

 private:
  void check_mahalanobis(const std::vector<Key>& keys) {
    Measurement<Scalar> z;
    add_random_rows(z, factor_, keys, random_.integer(1, 10), random_);
    const MatrixXd rows = dense_rows(z, factor_, keys);
    const MatrixXd H = rows.leftCols(rows.cols() - 1);
    const MatrixXd r = rows.rightCols(1);
    const MatrixXd S = product(H, model_.covariance(keys), H.transpose()) + MatrixXd::Identity(r.rows(), r.rows());
    detail::CovarianceSolve solve;
    REQUIRE_THAT(detail::squared_mahalanobis(detail::Access::table(factor_), z, 0, solve),
                 WithinRel(product(r.transpose(), inverse(S), r)(0, 0), kTolerance<Scalar>));
  }

  void add_state() {
    const Key key = next_key_ += 0x9E3779B97F4A7C15U;
    const int dimension = random_.one_in(8) ? 9 : random_.integer(1, 4);
    model_.add(key, dimension);
    if (random_.one_in(2)) {
      factor_.append(key, dimension);
      order_.push_back(key);
    } else {
      factor_.prepend(key, dimension);
      order_.insert(order_.begin(), key);
    }
  }

  /// Determines some of the new states in x1, and ties old states together.
  Measurement<Scalar> random_measurement(const std::vector<Key>& x1) {
    Measurement<Scalar> z;
    std::vector<Key> known = model_.constrained_keys();
    for (const Key key : x1) {
      if (model_.is_constrained(key) || random_.one_in(4)) continue;
      add_defining_rows(z, factor_, key, random_.some_of(known, 2), random_);
      known.push_back(key);
    }
    if (known.empty()) return z;
    const Key hub = random_.some_of(known, 1).front();  // As a pose that sights many landmarks; it may come twice.
    const bool has_hub = random_.one_in(3);
    for (int group = random_.integer(0, has_hub ? 8 : 3); group > 0; --group) {
      std::vector<Key> keys = random_.some_of(known, has_hub ? 1 : 3);
      if (has_hub) keys.push_back(hub);
      add_random_rows(z, factor_, keys, random_.integer(0, 4), random_);
    }
    return z;
  }

  void update() {
    const int count = random_.integer(0, static_cast<int>(order_.size()));
    const std::vector<Key> x1(order_.begin(), order_.begin() + count);
    const Partition partition =
        count > 0 && random_.one_in(2) ? Partition::through(x1.back()) : Partition::first(x1.size());
    const Measurement<Scalar> z = random_measurement(x1);
    const bool keep_dropped = random_.one_in(2);
    const auto nonzeros = static_cast<std::ptrdiff_t>(factor_.nonzeros());
    const UpdateSummary summary = factor_.eliminate(z, partition, keep_dropped ? &dropped_ : nullptr);
    REQUIRE(nonzeros + summary.fill_in == static_cast<std::ptrdiff_t>(factor_.nonzeros()));
    model_.update(dense_rows(z, factor_, model_.keys()), x1, keep_dropped);
  }

  void take_new_order(const std::vector<Key>& last) {
    const std::vector<Key> order = factor_.keys();
    REQUIRE(std::is_permutation(order.begin(), order.end(), order_.begin(), order_.end()));
    REQUIRE(std::is_permutation(last.begin(), last.end(), order.rbegin()));
    order_ = order;
  }

  void recover() {
    const std::vector<Key> last = random_.some_of(order_, 3);
    factor_.refactor(dropped_, last);
    dropped_.clear();
    model_.recover();
    take_new_order(last);
  }

  void refactor() {
    const Measurement<Scalar> z = random_measurement(order_);
    const std::vector<Key> last = random_.one_in(2) ? random_.some_of(order_, 3) : std::vector<Key>();
    factor_.refactor(z, last);
    model_.update(dense_rows(z, factor_, model_.keys()), order_, false);
    take_new_order(last);
  }

  void remove_from_order(const std::vector<Key>& keys) {
    for (const Key key : keys) order_.erase(std::find(order_.begin(), order_.end(), key));
  }

  std::vector<Key> keys_to_move(int most) {
    if (!random_.one_in(3)) return random_.some_of(order_, most);
    std::vector<Key> keys = random_.some_of({order_.begin() + 1, order_.end()}, most);
    keys.insert(random_.one_in(2) ? keys.begin() : keys.end(), order_.front());
    return keys;
  }

  void reorder() {
    const std::vector<Key> first = keys_to_move(random_.one_in(4) ? 30 : 3);
    factor_.reorder(first);
    remove_from_order(first);
    order_.insert(order_.begin(), first.begin(), first.end());
  }

  void marginalize() {
    if (!dropped_.empty()) recover();
    const std::vector<Key> keys = keys_to_move(2);
    factor_.marginalize(keys);
    model_.marginalize(keys);
    remove_from_order(keys);
  }

  void copy() {
    if (copy_) REQUIRE(Snapshot<Scalar>(*copy_) == *copy_as_made_);
    copy_ = factor_;
    if (random_.one_in(2)) std::swap(*copy_, factor_);
    copy_as_made_.emplace(*copy_);

    // What was moved from is empty, and takes part again.
    const RowStore<Scalar> rows = std::move(dropped_);
    for (const RowGroup<Scalar>& group : RowStore<Scalar>(rows))
      dropped_.add(group);  // NOLINT(bugprone-use-after-move)
    Factor<Scalar> taken = std::move(factor_);
    factor_.append(0, 1);  // NOLINT(bugprone-use-after-move)
    REQUIRE(factor_.dimension() == 1);
    factor_ = std::move(taken);
    REQUIRE(factor_.check_rounding().passed);
  }

  Random random_;
  std::size_t most_states_;
  Key next_key_ = 0;
  Factor<Scalar> factor_;
  RowStore<Scalar> dropped_;
  DenseModel model_;
  std::vector<Key> order_;
  std::optional<Factor<Scalar>> copy_;
  std::optional<Snapshot<Scalar>> copy_as_made_;
};

TEMPLATE_TEST_CASE("random operations agree with the dense model", "[factor]", float, double) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    RandomSession<TestType> session(seed);
    for (int step = 0; step < 100; ++step) {
      CAPTURE(seed, step);
      session.step();
      session.check_some();
    }
    session.check_all();
  }
}

// A long chain, each state of which also has a column of state 0 at the bottom.
template <typename Scalar>
Factor<Scalar> long_chain(Key states, Random& random) {
  Factor<Scalar> factor;
  for (Key key = 0; key < states; ++key) {
    factor.prepend(key, 2);
    Measurement<Scalar> z;
    add_defining_rows(z, factor, key, key == 0 ? std::vector<Key>() : std::vector<Key>{0, key - 1}, random);
    factor.eliminate(z);
  }
  return factor;
}

TEMPLATE_TEST_CASE("a long factor is reordered and marginalized by sparse QR", "[factor]", float, double) {
  Random random(1);
  Factor<TestType> factor = long_chain<TestType>(200, random);
  const std::vector<Key> probes{3, 199, 100, 57};
  const MatrixXd mean = deltas_of(Factor<TestType>(factor), probes);
  const MatrixXd covariance = covariance_of(factor, probes);
  std::vector<Key> order = factor.keys();

  SECTION("reversed, it stays sparse") {
    std::reverse(order.begin(), order.end() - 1);
    const std::size_t nonzeros = factor.nonzeros();
    const UpdateSummary summary = factor.reorder(order);
    CHECK(factor.nonzeros() == nonzeros);
    CHECK(summary.flops < 1e6);  // One dense front would take 1e8.
  }
  SECTION("most states leave") {
    std::vector<Key> removed;
    std::copy_if(order.begin(), order.end(), std::back_inserter(removed), [](Key key) { return key % 3 == 2; });
    order.erase(std::remove_if(order.begin(), order.end(), [](Key key) { return key % 3 == 2; }), order.end());
    CHECK(factor.marginalize(removed).flops < 1e6);
  }
  CHECK(factor.keys() == order);
  CHECK(dense_factor(factor).isUpperTriangular(0));
  CHECK(difference(deltas_of(factor, probes), mean) < kTolerance<TestType>);
  CHECK(difference(covariance_of(factor, probes), covariance) < kTolerance<TestType>);
}

TEMPLATE_TEST_CASE("external blocks stand for x2", "[factor]", float, double) {
  using Table = detail::BlockTable<TestType>;
  for (unsigned seed = 0; seed < 20; ++seed) {
    Random random(seed);
    Factor<TestType> whole;
    fill_randomly(whole, 12, 3, random);
    const std::vector<Key> keys = whole.keys();
    const std::vector<Key> x1(keys.begin(), keys.begin() + 5);
    Table& whole_table = detail::Access::table(whole);

    Factor<TestType> window;
    Table& table = detail::Access::table(window);
    const auto take_x2_from_whole = [&] {
      for (std::size_t index = x1.size(); index < keys.size(); ++index) {
        const Key key = keys[index];
        if (!window.contains(key)) table.insert(key, whole.dimension(key), Table::Place::kExternal);
        table.set_external_delta(table.slot_of(key), whole_table.delta(whole_table.slot_of(key)));
      }
    };
    take_x2_from_whole();
    RowStore<TestType> rows;
    std::vector<detail::Slot> scratch;
    for (auto key = x1.rbegin(); key != x1.rend(); ++key) {
      detail::export_row(whole_table, whole_table.slot_of(*key), rows);
      detail::import_row(table, rows[rows.size() - 1], scratch);
    }

    RowStore<TestType> dropped;
    for (int step = 0; step < 5; ++step) {
      Measurement<TestType> z;
      for (int group = 0; group < 3; ++group) add_random_rows(z, whole, random.some_of(keys, 3), 3, random);
      whole.eliminate(z, Partition::first(x1.size()));
      window.eliminate(z, Partition::all(), &dropped);
      const std::vector<Key> first = random.some_of(x1, 2);
      whole.reorder(first);
      window.reorder(first);
      CHECK(difference(deltas_of(window, x1), deltas_of(whole, x1)) < kTolerance<TestType>);
    }
    const MatrixXd R11 = dense_factor(whole).topLeftCorner(window.dimension(), window.dimension());
    CHECK(difference(covariance_of(window, window.keys()), inverse(product(R11.transpose(), R11))) <
          kTolerance<TestType>);

    // When x2 moves, x1 follows.
    whole.refactor(dropped);
    take_x2_from_whole();
    CHECK(difference(deltas_of(window, x1), deltas_of(whole, x1)) < kTolerance<TestType>);
  }
}

}  // namespace
}  // namespace rise::test
