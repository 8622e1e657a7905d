#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <type_traits>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/update_summary.hpp"
#include "rise/linalg/detail/dense/mixed_dot.hpp"
#include "rise/linalg/detail/dense/qr_kernel.hpp"

namespace rise::detail {

/// Eigen's product behind one function, so that it is compiled once.
template <typename Matrix = Eigen::MatrixXd>
Matrix multiply(const std::common_type_t<Matrix>& left, const std::common_type_t<Matrix>& right) {
  Matrix result(left.rows(), right.cols());
  result.noalias() = left * right;
  return result;
}

/// `U^-1 B` for an upper-triangular U.
inline Eigen::MatrixXd solve_upper(const Eigen::MatrixXd& U, Eigen::MatrixXd B) {
  for (Eigen::Index column = 0; column < B.cols(); ++column) {
    for (int row = static_cast<int>(U.rows()) - 1; row >= 0; --row) {
      if (B(row, column) == 0) continue;
      B(row, column) /= U(row, row);
      subtract_scaled(&B(0, column), &U(0, row), B(row, column), row);
    }
  }
  return B;
}

/// The rows of `states` on the columns of `layout`, dense and in double.
template <typename Scalar>
Eigen::MatrixXd dense_rows(const BlockTable<Scalar>& table, const ColumnLayout& states, const ColumnLayout& layout) {
  Eigen::MatrixXd result = Eigen::MatrixXd::Zero(states.width(), layout.width());
  for (const BlockColumn& state : states.columns()) {
    const BlockRow<Scalar>& row = table.row(table.find(state.key));
    const int first_row = states.offset(state.key);
    int source = 0;
    for (const Slot column : row.columns) {
      for (int axis = 0; layout.contains(table.key(column)) && axis < table.dimension(column); ++axis) {
        double* const target = &result(first_row, layout.offset(table.key(column)) + axis);
        for (int line = 0; line < state.dimension; ++line) target[line] = row.row(line)[source + axis];
      }
      source += table.dimension(column);
    }
  }
  return result;
}

/// Adds to `others` the states beside their own that the rows of `states` have.
template <typename Scalar>
void add_parents(const BlockTable<Scalar>& table, const ColumnLayout& states, ColumnLayout& others) {
  for (const BlockColumn& state : states.columns()) {
    for (const Slot column : table.row(table.find(state.key)).columns) {
      if (!states.contains(table.key(column))) others.add({table.key(column), table.dimension(column)});
    }
  }
}

/// The corrections of some states, one after the other.
template <typename Scalar>
Eigen::VectorXd stacked_deltas(const BlockTable<Scalar>& table, const ColumnLayout& states) {
  Eigen::VectorXd deltas(states.width());
  for (const BlockColumn& state : states.columns()) {
    std::copy_n(table.delta(table.slot_of(state.key)), state.dimension, deltas.data() + states.offset(state.key));
  }
  return deltas;
}

/// The errors of some states given those of their parents: `e = -A e_parents + B w`, with unit noise w.
///
/// The rows at the top of R are this, with `B = R11^-1` and `A = B R12`. A Kalman gain and a propagation are linear
/// maps of it, after which B is no longer square. Going back to rows inverts `B B^T` and never a noise's covariance,
/// so that may be singular.
template <typename Scalar>
struct Conditional {
  using Dense = Deferred<Eigen::MatrixXd, Scalar>;

  ColumnLayout states;  ///< From the top down.
  ColumnLayout parents;
  Dense A;
  Dense B;

  /// Reads the rows of `states`. `parents` must cover them.
  void read(const BlockTable<Scalar>& table) {
    const Dense R11 = dense_rows(table, states, states);
    A = solve_upper(R11, dense_rows(table, states, parents));
    B = solve_upper(R11, Dense::Identity(R11.rows(), R11.cols()));
  }

  /// `e <- F e + G w'`, with a new unit noise w'.
  void transform(const Eigen::MatrixXd& F, const Eigen::MatrixXd& G) {
    const Dense carried = multiply(F, B);
    A = multiply(F, A);
    B.resize(F.rows(), carried.cols() + G.cols());
    std::copy_n(G.data(), G.size(), std::copy_n(carried.data(), carried.size(), B.data()));
  }

  /// Gives `states` their rows, with these corrections. No other row may refer to them, and unless they are moved they
  /// must be in order.
  /// @throws InputError, with nothing changed, if a combination of them would have no uncertainty given the parents.
  UpdateSummary write(BlockTable<Scalar>& table, const Eigen::VectorXd& deltas, bool move_to_top) const {
    const Dense U = upper_root();
    const Dense R11 = solve_upper(U, Dense::Identity(U.rows(), U.cols()));
    const Dense R12 = solve_upper(U, A);
    const Eigen::VectorXd parent_deltas = stacked_deltas(table, parents);
    const auto nonzeros = static_cast<std::ptrdiff_t>(table.nonzeros());

    std::vector<BlockRow<Scalar>> rows;
    for (const BlockColumn& state : states.columns()) {
      BlockRow<Scalar>& row = rows.emplace_back();
      std::vector<const double*> entries;
      std::vector<double> at;
      const auto take_nonzero_blocks = [&](const ColumnLayout& layout, const Dense& R, const double* values) {
        for (const BlockColumn& column : layout.columns()) {
          const int first = layout.offset(column.key);
          if (R.block(states.offset(state.key), first, state.dimension, column.dimension).isZero(0)) continue;
          row.columns.push_back(table.slot_of(column.key));
          for (int axis = 0; axis < column.dimension; ++axis)
            entries.push_back(&R(states.offset(state.key), first + axis));
          at.insert(at.end(), values + first, values + first + column.dimension);
        }
      };
      take_nonzero_blocks(states, R11, deltas.data());
      take_nonzero_blocks(parents, R12, parent_deltas.data());
      row.width = static_cast<int>(entries.size());
      for (int line = 0; line < state.dimension; ++line) {
        for (const double* entry : entries) row.values.push_back(static_cast<Scalar>(entry[line]));
        row.rhs.push_back(dot(row.row(line), at.data(), row.width));
        if (!std::isfinite(row.rhs.back()) || row.row(line)[line] == 0) throw_overflow(state.key);
      }
      table.reserve_row(row.columns.front(), row.columns.size(), row.width);
    }

    for (auto row = rows.rbegin(); move_to_top && row != rows.rend(); ++row) {
      table.move(row->columns.front(), BlockTable<Scalar>::Place::kTop);
    }
    for (const BlockRow<Scalar>& row : rows) {
      BlockRow<Scalar>& target = table.write_row(row.columns.front(), row.columns, row.width);
      std::copy(row.values.begin(), row.values.end(), target.values.begin());
      std::copy(row.rhs.begin(), row.rhs.end(), target.rhs.begin());
    }
    table.invalidate_through(rows.back().columns.front());
    UpdateSummary summary;
    summary.rows_touched = static_cast<std::size_t>(U.rows());
    // Reading, transforming and writing: each a few products of a square with A and B.
    summary.flops = 4.0 * static_cast<double>(U.rows()) * static_cast<double>(A.size() + B.size());
    summary.fill_in = static_cast<std::ptrdiff_t>(table.nonzeros()) - nonzeros;
    return summary;
  }

 private:
  /// The upper-triangular U with `U U^T = B B^T`, from the QR factorization of B^T with its columns reversed.
  Eigen::MatrixXd upper_root() const {
    const int size = static_cast<int>(B.rows());
    RowMatrix<double> rows(std::max(size, static_cast<int>(B.cols())), size);
    for (int noise = 0; noise < B.cols(); ++noise)
      std::reverse_copy(&B(0, noise), &B(0, noise) + size, rows.row(noise));
    KernelWorkspace<double> workspace;
    triangularize(rows, size, nullptr, workspace);
    Dense U(size, size);
    for (int column = 0; column < size; ++column) {
      std::reverse_copy(rows.row(size - 1 - column), rows.row(size - 1 - column) + size, &U(0, column));
    }
    for (const BlockColumn& state : states.columns()) {
      for (int row = states.offset(state.key); row < states.offset(state.key) + state.dimension; ++row) {
        const double norm = B.row(row).norm();
        if (!std::isfinite(norm)) throw_overflow(state.key);
        if (U(row, row) > kSmallestPivotShare<double> * norm) continue;
        throw InputError(describe(state.key) + " would follow exactly from other states, which no information matrix " +
                         "can hold; add noise that parts them, or leave the copy out");
      }
    }
    return U;
  }
};

}  // namespace rise::detail
