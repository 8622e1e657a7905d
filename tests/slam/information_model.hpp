#pragma once

// The two-mode scheme in dense information form, with no factor, no order and no thread.

#include <Eigen/Core>
#include <algorithm>
#include <map>
#include <vector>

#include "rise/factor/row_store.hpp"

namespace rise::test {

/// The cost `|H x - z|^2`.
struct LinearRows {
  std::vector<BlockColumn> columns;
  Eigen::MatrixXd H;
  Eigen::VectorXd z;
};

struct Gaussian {
  Eigen::VectorXd mean;
  Eigen::MatrixXd covariance;
};

/// A cost is held as `[z H]^T [z H]`, so index 0 is the right-hand side.
class InformationModel {
 public:
  void add(Key key, int dimension) {
    const Eigen::Index size = frontend_.rows();
    states_[key] = {size, dimension, false};
    for (Eigen::MatrixXd* cost : {&frontend_, &waiting_, &running_, &batch_}) {
      cost->conservativeResizeLike(Eigen::MatrixXd::Zero(size + dimension, size + dimension));
    }
  }

  /// RISE: x1 given x2 takes all the information, and what the marginal of x2 would gain is dropped.
  void update(const std::vector<LinearRows>& groups, bool keep_dropped) {
    const Eigen::MatrixXd before = marginal_of_x2();
    for (const LinearRows& rows : groups) {
      accumulate(rows, frontend_);
      accumulate(rows, batch_);
    }
    const Eigen::MatrixXd dropped = marginal_of_x2() - before;
    frontend_ -= dropped;
    if (keep_dropped) waiting_ += dropped;
  }

  void defer(const LinearRows& rows) {
    deferred_.push_back(rows);
    accumulate(rows, batch_);
  }

  void move_to_x2(Key key) { states_.at(key).in_x2 = true; }

  void marginalize(Key key) {
    eliminate(states_.at(key), frontend_);
    eliminate(states_.at(key), batch_);
    states_.erase(key);
  }

  void start_run() {
    std::vector<LinearRows> staying;
    for (const LinearRows& rows : deferred_) {
      const auto in_x2 = [this](const BlockColumn& column) { return states_.at(column.key).in_x2; };
      if (std::all_of(rows.columns.begin(), rows.columns.end(), in_x2)) {
        accumulate(rows, waiting_);
      } else {
        staying.push_back(rows);
      }
    }
    deferred_ = staying;
    running_ = waiting_;
    waiting_.setZero();
  }

  void feed_back() { frontend_ += running_; }

  /// Of all states, by ascending key.
  Gaussian frontend() const { return solve(frontend_); }
  Gaussian batch() const { return solve(batch_); }

 private:
  struct State {
    Eigen::Index offset;
    int dimension;
    bool in_x2;
  };

  /// Gauss-Jordan's sweep. Plain loops keep it quick in unoptimized builds.
  static void sweep(Eigen::MatrixXd& matrix, Eigen::Index pivot) {
    const Eigen::Index size = matrix.rows();
    double* pivot_column = matrix.data() + pivot * size;
    const double diagonal = pivot_column[pivot];
    for (Eigen::Index index = 0; index < size; ++index) {
      double* column = matrix.data() + index * size;
      if (index == pivot || column[pivot] == 0) continue;
      const double weight = column[pivot] / diagonal;
      for (Eigen::Index row = 0; row < size; ++row) column[row] -= weight * pivot_column[row];
      column[pivot] = weight;
    }
    for (Eigen::Index row = 0; row < size; ++row) pivot_column[row] /= diagonal;
    pivot_column[pivot] = -1 / diagonal;
  }

  static void eliminate(const State& state, Eigen::MatrixXd& cost) {
    for (Eigen::Index index = state.offset; index < state.offset + state.dimension; ++index) {
      if (cost(index, index) != 0) sweep(cost, index);
      cost.row(index).setZero();
      cost.col(index).setZero();
    }
  }

  Eigen::MatrixXd marginal_of_x2() const {
    Eigen::MatrixXd cost = frontend_;
    for (const auto& [key, state] : states_) {
      if (!state.in_x2) eliminate(state, cost);
    }
    return cost;
  }

  void accumulate(const LinearRows& rows, Eigen::MatrixXd& cost) const {
    std::vector<Eigen::Index> indices{0};
    for (const BlockColumn& column : rows.columns) {
      for (int axis = 0; axis < column.dimension; ++axis) indices.push_back(states_.at(column.key).offset + axis);
    }
    for (Eigen::Index row = 0; row < rows.z.size(); ++row) {
      const auto value = [&](std::size_t at) { return at == 0 ? rows.z(row) : rows.H(row, Eigen::Index(at) - 1); };
      for (std::size_t a = 0; a < indices.size(); ++a) {
        for (std::size_t b = 0; b < indices.size(); ++b) cost(indices[a], indices[b]) += value(a) * value(b);
      }
    }
  }

  Gaussian solve(Eigen::MatrixXd cost) const {
    std::vector<Eigen::Index> indices;
    for (const auto& [key, state] : states_) {
      for (int axis = 0; axis < state.dimension; ++axis) indices.push_back(state.offset + axis);
    }
    for (const Eigen::Index index : indices) sweep(cost, index);
    const auto size = static_cast<Eigen::Index>(indices.size());
    Gaussian result{Eigen::VectorXd(size), Eigen::MatrixXd(size, size)};
    double* mean = result.mean.data();
    double* covariance = result.covariance.data();
    for (const Eigen::Index index : indices) {
      const double* column = cost.data() + index * cost.rows();
      *mean++ = column[0];
      for (const Eigen::Index row : indices) *covariance++ = -column[row];
    }
    return result;
  }

  std::map<Key, State> states_;
  std::vector<LinearRows> deferred_;
  Eigen::MatrixXd frontend_ = Eigen::MatrixXd::Zero(1, 1);
  Eigen::MatrixXd waiting_ = frontend_;
  Eigen::MatrixXd running_ = frontend_;
  Eigen::MatrixXd batch_ = frontend_;
};

}  // namespace rise::test
