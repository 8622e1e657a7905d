#pragma once

// A slow model of the factor that shares no code and no method with it: a dense information matrix and a mean.

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <map>
#include <random>
#include <vector>

#include "rise/factor/factor.hpp"

namespace rise::test {

using Eigen::MatrixXd;
using Eigen::VectorXd;

class Random {
 public:
  explicit Random(unsigned seed) : engine_(seed) {}

  /// From `low` to `high`, both included.
  int integer(int low, int high) { return low + static_cast<int>(engine_() % static_cast<unsigned>(high - low + 1)); }
  bool one_in(int count) { return integer(1, count) == 1; }

  /// Uniform in [-1, 1], and exact in float.
  MatrixXd matrix(Eigen::Index rows, Eigen::Index columns) {
    MatrixXd result(rows, columns);
    for (Eigen::Index index = 0; index < result.size(); ++index) result(index) = integer(-4096, 4096) / 4096.0;
    return result;
  }

  /// A square matrix that is far from singular.
  MatrixXd regular(int size) {
    MatrixXd result = matrix(size, size) / 4;
    result.diagonal().array() += 1.5;
    return result;
  }

  std::vector<Key> some_of(std::vector<Key> keys, int most) {
    for (std::size_t index = 1; index < keys.size(); ++index) std::swap(keys[index], keys[engine_() % (index + 1)]);
    keys.resize(std::min(keys.size(), static_cast<std::size_t>(integer(1, most))));
    return keys;
  }

 private:
  std::mt19937 engine_;
};

inline MatrixXd inverse(const MatrixXd& symmetric) {
  return symmetric.llt().solve(MatrixXd::Identity(symmetric.rows(), symmetric.rows()));
}

inline MatrixXd product(const MatrixXd& a, const MatrixXd& b) { return a * b; }
inline MatrixXd product(const MatrixXd& a, const MatrixXd& b, const MatrixXd& c) { return product(product(a, b), c); }

inline MatrixXd select(const MatrixXd& matrix, const std::vector<int>& rows, const std::vector<int>& columns) {
  MatrixXd result(rows.size(), columns.size());
  double* next = result.data();
  for (const int column : columns) {
    for (const int row : rows) *next++ = matrix(row, column);
  }
  return result;
}

/// The largest difference, relative to the largest entry if that is above 1. NaN counts as infinite.
inline double difference(const MatrixXd& actual, const MatrixXd& expected) {
  if (actual.rows() != expected.rows() || actual.cols() != expected.cols() || !actual.allFinite()) return INFINITY;
  if (actual.size() == 0) return 0;
  return (actual - expected).cwiseAbs().maxCoeff() / std::max(1.0, expected.cwiseAbs().maxCoeff());
}

template <typename Scalar>
constexpr double kTolerance = std::is_same_v<Scalar, float> ? 1e-3 : 1e-9;

template <typename Scalar>
MatrixXd dense_factor(const Factor<Scalar>& factor) {
  return Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>(factor.matrix()).template cast<double>();
}

template <typename Scalar>
MatrixXd covariance_of(const Factor<Scalar>& factor, const std::vector<Key>& keys) {
  return factor.covariance(keys).template cast<double>();
}

template <typename Scalar>
VectorXd deltas_of(const Factor<Scalar>& factor, const std::vector<Key>& keys) {
  std::vector<double> values;
  for (const Key key : keys) {
    for (const Scalar value : factor.delta(key)) values.push_back(value);
  }
  return Eigen::Map<const VectorXd>(values.data(), static_cast<Eigen::Index>(values.size()));
}

/// The columns of `z`'s Jacobian for these states, then its residual.
template <typename Scalar>
MatrixXd dense_rows(const Measurement<Scalar>& z, const Factor<Scalar>& factor, const std::vector<Key>& keys) {
  std::map<Key, int> offsets;
  int width = 0;
  for (const Key key : keys) offsets[key] = std::exchange(width, width + factor.dimension(key));
  MatrixXd rows = MatrixXd::Zero(z.rows(), width + 1);
  Eigen::Index first = 0;
  for (std::size_t group = 0; group < z.group_count(); ++group) {
    for (Eigen::Index row = 0; row < z.residual(group).size(); ++row, ++first) {
      rows(first, width) = z.residual(group)(row);
      for (const auto& term : z.terms(group)) {
        for (int axis = 0; axis < term.columns; ++axis) {
          rows(first, offsets.at(term.key) + axis) += z.jacobian(group, term)(row, axis);
        }
      }
    }
  }
  return rows;
}

/// Adds a group of random rows on these states.
template <typename Scalar>
void add_random_rows(Measurement<Scalar>& z, const Factor<Scalar>& factor, const std::vector<Key>& keys, int rows,
                     Random& random) {
  z.add_rows(random.matrix(rows, 1));
  for (const Key key : keys) z.add(key, random.matrix(rows, factor.dimension(key)));
}

/// Adds a group that determines the new state `key` given the states `others`.
template <typename Scalar>
void add_defining_rows(Measurement<Scalar>& z, const Factor<Scalar>& factor, Key key, const std::vector<Key>& others,
                       Random& random) {
  add_random_rows(z, factor, others, factor.dimension(key), random);
  z.add(key, random.regular(factor.dimension(key)));
}

/// Fills an empty factor with the states 0, 1, ..., each tied to up to `links` earlier ones.
template <typename Scalar>
void fill_randomly(Factor<Scalar>& factor, int states, int links, Random& random) {
  for (Key key = 0; key < static_cast<Key>(states); ++key) {
    const std::vector<Key> others = random.some_of(factor.keys(), links);
    if (random.one_in(2)) {
      factor.append(key, random.integer(1, 4));
    } else {
      factor.prepend(key, random.integer(1, 4));
    }
    Measurement<Scalar> z;
    add_defining_rows(z, factor, key, others, random);
    factor.eliminate(z);
  }
}

/// The states lie in the order in which they were added, whatever the factor's order is.
class DenseModel {
 public:
  const std::vector<Key>& keys() const { return keys_; }

  void add(Key key, int dimension) {
    keys_.push_back(key);
    dimensions_[key] = dimension;
    const Eigen::Index size = mean_.rows() + dimension;
    for (MatrixXd* matrix : {&information_, &dropped_}) matrix->conservativeResizeLike(MatrixXd::Zero(size, size));
    for (MatrixXd* vector : {&mean_, &dropped_vector_}) vector->conservativeResizeLike(MatrixXd::Zero(size, 1));
  }

  bool is_constrained(Key key) const { return information(std::vector<Key>{key})(0, 0) > 0; }

  std::vector<Key> constrained_keys() const {
    std::vector<Key> result;
    std::copy_if(keys_.begin(), keys_.end(), std::back_inserter(result), [&](Key key) { return is_constrained(key); });
    return result;
  }

  /// RISE: the conditional of x1 given x2 takes the rows `[H r]` in, and the marginal of x2 stays.
  void update(const MatrixXd& rows, const std::vector<Key>& x1_keys, bool keep_dropped) {
    const std::vector<int> x1 = indices(x1_keys);
    const std::vector<int> x2 = indices(all_but(x1_keys));
    const MatrixXd H = rows.leftCols(mean_.rows());
    const MatrixXd gradient = product(H.transpose(), rows.rightCols(1));
    const MatrixXd full = information_ + product(H.transpose(), H);
    const MatrixXd full_vector = product(full, mean_) + gradient;
    const MatrixXd marginal = schur_complement(information_, x1, x2);
    information_ = full;
    information_(x2, x2) += marginal - schur_complement(full, x1, x2);
    mean_(x1, std::vector<int>{0}) += product(pseudo_inverse(select(full, x1, x1)), select(gradient, x1, {0}));
    if (keep_dropped) {
      dropped_ += full - information_;
      dropped_vector_ += full_vector - product(information_, mean_);
    }
  }

  void recover() {
    const MatrixXd vector = product(information_, mean_) + dropped_vector_;
    information_ += dropped_;
    mean_ = product(pseudo_inverse(information_), vector);
    dropped_.setZero();
    dropped_vector_.setZero();
  }

  /// Nothing dropped may be waiting.
  void marginalize(const std::vector<Key>& removed) {
    const std::vector<int> kept = indices(all_but(removed));
    information_ = schur_complement(information_, indices(removed), kept);
    mean_ = select(mean_, kept, {0});
    dropped_ = 0 * information_;
    dropped_vector_ = 0 * mean_;
    keys_ = all_but(removed);
  }

  MatrixXd mean(const std::vector<Key>& keys) const { return select(mean_, indices(keys), {0}); }
  MatrixXd information(const std::vector<Key>& keys) const {
    return select(information_, indices(keys), indices(keys));
  }
  MatrixXd covariance(const std::vector<Key>& keys) const {
    return select(pseudo_inverse(information_), indices(keys), indices(keys));
  }

 private:
  // Unconstrained states have rows of exact zeros, which a one on the diagonal keeps apart from the rest.
  static MatrixXd pseudo_inverse(MatrixXd matrix) {
    for (Eigen::Index index = 0; index < matrix.rows(); ++index) {
      if (matrix(index, index) == 0) matrix(index, index) = 1;
    }
    return inverse(matrix);
  }

  static MatrixXd schur_complement(const MatrixXd& matrix, const std::vector<int>& out, const std::vector<int>& kept) {
    return select(matrix, kept, kept) -
           product(select(matrix, kept, out), pseudo_inverse(select(matrix, out, out)), select(matrix, out, kept));
  }

  std::vector<Key> all_but(const std::vector<Key>& excluded) const {
    std::vector<Key> result;
    for (const Key key : keys_) {
      if (std::count(excluded.begin(), excluded.end(), key) == 0) result.push_back(key);
    }
    return result;
  }

  std::vector<int> indices(const std::vector<Key>& keys) const {
    std::vector<int> result;
    for (const Key key : keys) {
      int first = 0;
      for (std::size_t index = 0; keys_.at(index) != key; ++index) first += dimensions_.at(keys_[index]);
      for (int axis = 0; axis < dimensions_.at(key); ++axis) result.push_back(first + axis);
    }
    return result;
  }

  std::vector<Key> keys_;
  std::map<Key, int> dimensions_;
  MatrixXd information_;
  MatrixXd mean_ = MatrixXd(0, 1);
  MatrixXd dropped_;
  MatrixXd dropped_vector_ = MatrixXd(0, 1);
};

/// All that a user can see of a factor, to the bit.
template <typename Scalar>
struct Snapshot {
  // Works on a copy, so that looking does not solve the original's lazy corrections.
  explicit Snapshot(const Factor<Scalar>& original) : keys(original.keys()), nonzeros(original.nonzeros()) {
    const Factor<Scalar> factor = original;  // NOLINT(performance-unnecessary-copy-initialization)
    R = dense_factor(factor);
    deltas = deltas_of(factor, keys);
  }

  bool operator==(const Snapshot& other) const {
    return keys == other.keys && nonzeros == other.nonzeros && difference(R, other.R) == 0 &&
           difference(deltas, other.deltas) == 0;
  }

  std::vector<Key> keys;
  std::size_t nonzeros;
  MatrixXd R;
  MatrixXd deltas;
};

}  // namespace rise::test
