// Random sequences of an estimator's calls, moves and copies among them, against a mean and a dense covariance.

#include <algorithm>
#include <map>
#include <numeric>
#include <set>
#include <utility>

#include "estimators/covariance_form.hpp"
#include "rise/rise.hpp"

namespace rise::test {
namespace {

/// Every operation is `e <- A e + B w` on the stacked errors.
struct CovarianceModel {
  std::vector<int> indices(const std::vector<Key>& wanted) const {
    std::vector<int> result;
    for (const Key key : wanted) result.insert(result.end(), axes.at(key).begin(), axes.at(key).end());
    return result;
  }

  std::vector<Key> keys() const {
    std::vector<Key> result;
    for (const auto& entry : axes) result.push_back(entry.first);
    return result;
  }

  MatrixXd identity() const { return MatrixXd::Identity(P.rows(), P.rows()); }

  MatrixXd picker(const std::vector<Key>& wanted) const {
    std::vector<int> all(static_cast<std::size_t>(P.rows()));
    std::iota(all.begin(), all.end(), 0);
    return select(identity(), indices(wanted), all);
  }

  void add(Key key, const MatrixXd& from_others, const MatrixXd& noise, const MatrixXd& delta) {
    const Eigen::Index size = P.rows();
    const Eigen::Index added = delta.rows();
    for (int axis = 0; axis < added; ++axis) axes[key].push_back(static_cast<int>(size) + axis);
    MatrixXd A = MatrixXd::Identity(size + added, size);
    A.bottomRows(added) = from_others;
    P = product(A, P, A.transpose());
    P.bottomRightCorner(added, added) += noise;
    mean.conservativeResize(size + added, 1);
    mean.bottomRows(added) = delta;
  }

  std::map<Key, std::vector<int>> axes;  // Those of marginalized states stay in P, unnamed.
  MatrixXd P;
  MatrixXd mean = MatrixXd(0, 1);
};

template <typename Scalar>
class RandomUser {
 public:
  explicit RandomUser(unsigned seed) : random_(seed), estimator_(policy()) {}

  void call() {
    const int operation = model_.axes.size() < 2 ? 0 : random_.integer(0, 11);
    if (operation < 2) return add_state();
    if (operation < 5) return update();
    if (operation < 7) return propagate();
    if (operation == 7) return clone();
    if (operation == 8) return marginalize();
    if (operation == 9) return void(estimator_.reorder(random_.some_of(model_.keys(), 3)));
    move_or_copy();
  }

  double error() const {
    const std::vector<Key> keys = model_.keys();
    const std::vector<int> all = model_.indices(keys);
    double largest = difference(estimator_.covariance(keys).template cast<double>(), select(model_.P, all, all));
    for (const Key key : keys) {
      largest = std::max(largest, difference(estimator_.delta(key).template cast<double>(),
                                             select(model_.mean, model_.indices({key}), {0})));
    }
    return largest;
  }

 private:
  UpdatePolicy<Scalar> policy() {
    return UpdatePolicy<Scalar>::from_gain(
        [this](const GainStep<Scalar>& step) { return step.partial_gain([this](Key) { return share_; }); });
  }

  int dimension(Key key) const { return static_cast<int>(model_.axes.at(key).size()); }

  /// Returns the Jacobian on all of the model's axes.
  MatrixXd add_terms(const std::vector<Key>& keys, int rows) {
    MatrixXd H = MatrixXd::Zero(rows, model_.P.rows());
    for (const Key key : keys) {
      const MatrixXd block = random_.matrix(rows, dimension(key)) / 2;
      z_.add(key, block);
      H += product(block, model_.picker({key}));
    }
    return H;
  }

  void add_state() {
    const int size = random_.integer(1, 3);
    const MatrixXd r = random_.matrix(size, 1);
    z_.clear();
    z_.add_rows(r).add(next_key_, MatrixXd(MatrixXd::Identity(size, size)));
    const MatrixXd H = add_terms(random_.some_of(model_.keys(), 2), size);
    random_.one_in(2) ? estimator_.append(next_key_, size) : estimator_.prepend(next_key_, size);
    estimator_.update(z_);
    model_.add(next_key_++, -H, MatrixXd::Identity(size, size), r);
  }

  void update() {
    const MatrixXd r = random_.matrix(random_.integer(1, 3), 1);
    z_.clear();
    z_.add_rows(r);
    const MatrixXd H = add_terms(random_.some_of(model_.keys(), 3), static_cast<int>(r.rows()));
    const MatrixXd S = product(H, model_.P, H.transpose()) + MatrixXd::Identity(r.rows(), r.rows());
    CHECK(std::abs(estimator_.squared_mahalanobis(z_) - product(r.transpose(), inverse(S), r)(0)) < kTolerance<Scalar>);

    // A clone that is not in R yet is corrected with its source.
    std::set<Key> chosen;
    const std::vector<Key> listed = random_.some_of(model_.keys(), 6);
    for (const Key key : listed) chosen.insert(source_of(key));
    std::vector<Key> x1;
    for (const Key key : model_.keys()) {
      if (chosen.count(source_of(key)) > 0) x1.push_back(key);
    }
    share_ = random_.integer(0, 4) / 4.0;
    const MatrixXd picker = model_.picker(x1);
    const MatrixXd K = share_ * product(picker.transpose(), picker, RandomUpdate<Scalar>::gain(model_.P, H));
    const Partition partition = estimator_.select(listed);
    if (share_ == 1 && sources_.empty()) {
      InverseSchmidtEstimator<Scalar> exact(estimator_.factor());
      exact.update(z_, partition);
      estimator_ = SchmidtEstimator<Scalar>(policy(), exact.factor());
    } else {
      estimator_.update(z_, partition);
    }
    const MatrixXd A = model_.identity() - product(K, H);
    model_.P = product(A, model_.P, A.transpose()) + product(K, K.transpose());
    model_.mean += product(K, r);
  }

  Key source_of(Key key) const { return sources_.count(key) > 0 ? sources_.at(key) : key; }

  void propagate() {
    const std::vector<Key> keys = random_.some_of(model_.keys(), 2);
    const MatrixXd picker = model_.picker(keys);
    const int size = static_cast<int>(picker.rows());
    bool has_clone = false;
    for (const Key key : keys) {
      for (const auto& [clone, source] : sources_) has_clone = has_clone || source == source_of(key);
    }
    const MatrixXd F = random_.regular(size) / 1.5;
    const MatrixXd G = has_clone ? random_.regular(size) / 2 : random_.matrix(size, random_.integer(0, size));
    estimator_.propagate(keys, F, product(G, G.transpose()));
    const MatrixXd others = model_.identity() - product(picker.transpose(), picker);
    const MatrixXd A = others + product(picker.transpose(), F, picker);
    const MatrixXd B = product(picker.transpose(), G);
    model_.P = product(A, model_.P, A.transpose()) + product(B, B.transpose());
    model_.mean = product(others, model_.mean);
    forget_clones_in_factor();
  }

  void clone() {
    const Key source = random_.some_of(model_.keys(), 1).front();
    for (const auto& entry : sources_) {
      if (entry.second == source_of(source)) return;  // Two exact copies could not both enter R.
    }
    const int size = random_.integer(1, dimension(source));
    const MatrixXd C = random_.regular(dimension(source)).topRows(size) / 1.5;
    estimator_.clone(source, next_key_, C);
    sources_[next_key_] = source;
    model_.add(next_key_++, product(C, model_.picker({source})), MatrixXd::Zero(size, size), MatrixXd::Zero(size, 1));
  }

  void marginalize() {
    const std::vector<Key> keys = random_.some_of(model_.keys(), 2);
    estimator_.marginalize(keys);
    for (const Key key : keys) model_.axes.erase(key), sources_.erase(key);
    forget_clones_in_factor();
  }

  void forget_clones_in_factor() {
    for (const Key key : estimator_.factor().keys()) sources_.erase(key);
  }

  // NOLINTBEGIN(bugprone-use-after-move)
  void move_or_copy() {
    const SchmidtEstimator<Scalar> copy = estimator_;
    SchmidtEstimator<Scalar> taken = std::move(estimator_);
    const Measurement<Scalar> taken_z = std::move(z_);
    REQUIRE(z_.rows() == 0);
    REQUIRE(estimator_.factor().block_count() == 0);
    share_ = 0.5;
    estimator_.append(0, 1);
    z_.add_rows(MatrixXd{{1}}).add(0, MatrixXd{{1}});
    estimator_.update(z_);
    estimator_.update(z_);
    CHECK(estimator_.delta(0)(0) == Approx(1.25));
    if (random_.one_in(2)) {
      estimator_ = copy;
    } else {
      estimator_ = std::move(taken);
    }
  }
  // NOLINTEND(bugprone-use-after-move)

  Random random_;
  double share_ = 1;
  SchmidtEstimator<Scalar> estimator_;
  CovarianceModel model_;
  Measurement<Scalar> z_;
  std::map<Key, Key> sources_;
  Key next_key_ = 0;
};

TEMPLATE_TEST_CASE("random sequences of an estimator's calls follow the covariance form", "[estimators]", float,
                   double) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    RandomUser<TestType> user(seed);
    for (int call = 0; call < 60; ++call) {
      CAPTURE(seed, call);
      user.call();
      if (call % 3 == static_cast<int>(seed % 3)) REQUIRE(user.error() < kTolerance<TestType>);
    }
  }
}

TEST_CASE("a bad propagation or clone is refused, and the distribution stays", "[estimators]") {
  const MatrixXd I = MatrixXd::Identity(2, 2);
  OptimalEstimator<double> estimator;
  estimator.append(0, 2);
  estimator.append(5, 2);
  estimator.update(prior(0, VectorXd{{1, 2}}, I));
  estimator.clone(0, 1);
  const auto refuses = [&](const std::string& cause, const std::function<void()>& call) {
    CHECK_THROWS_WITH(call(), ContainsSubstring(cause));
    CHECK(difference(estimator.covariance({0, 1}), I.replicate(2, 2)) < 1e-14);
    CHECK(difference(estimator.delta(0), VectorXd{{1, 2}}) < 1e-14);
    CHECK(estimator.factor().block_count() == 2);
  };
  refuses("follow exactly", [&] { estimator.propagate({0}, I, MatrixXd{{1, 0}, {0, 0}}); });
  refuses("semidefinite", [&] { estimator.propagate({0}, I, MatrixXd{{1, 2}, {2, 1}}); });
  refuses("semidefinite", [&] { estimator.propagate({0}, I, -I); });
  refuses("symmetric", [&] { estimator.propagate({0}, I, MatrixXd{{1, 0.5}, {0, 1}}); });
  refuses("F is 1 x 1", [&] { estimator.propagate({0}, MatrixXd{{1}}, I); });
  refuses("Q holds NaN", [&] { estimator.propagate({0}, I, I * NAN); });
  refuses("listed twice", [&] { estimator.propagate({0, 0}, I, I); });
  refuses("state 5 is left unconstrained", [&] { estimator.propagate({5}, I, I); });
  refuses("state 5 is left unconstrained", [&] { estimator.clone(5, 6); });
  refuses("state 9 is unknown", [&] { estimator.clone(9, 6); });
  refuses("state 1 exists", [&] { estimator.clone(0, 1); });
  refuses("state 1 exists", [&] { estimator.append(1, 2); });
  refuses("1 columns", [&] { estimator.clone(0, 6, MatrixXd{{1}}); });
}

TEST_CASE("a filter in covariance form is empty and usable after a move", "[estimators]") {
  const auto use = [](KalmanFilter<double>& filter) {
    filter.append(0, 1);
    filter.append(1, 1);
    filter.update(Measurement<double>(MatrixXd{{1}}).add(0, MatrixXd{{1}}));
    filter.update(Measurement<double>(MatrixXd{{1}}).add(1, MatrixXd{{1}}).add(0, MatrixXd{{-1}}));
    CHECK(filter.nonzeros() == 3);
    CHECK(difference(filter.covariance({0, 1}), MatrixXd{{1, 1}, {1, 2}}) < 1e-14);
  };
  KalmanFilter<double> filter;
  use(filter);
  KalmanFilter<double> other = std::move(filter);
  use(filter);  // NOLINT(bugprone-use-after-move)
  other = std::move(filter);
  use(filter);  // NOLINT(bugprone-use-after-move)
}

}  // namespace
}  // namespace rise::test
