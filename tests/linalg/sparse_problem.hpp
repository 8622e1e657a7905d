#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <numeric>
#include <random>
#include <set>
#include <utility>
#include <vector>

#include "dense_reference.hpp"
#include "rise/linalg/detail/sparse/ordering.hpp"
#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

namespace rise::test {

inline std::vector<int> index_range(int begin, int end) {
  std::vector<int> indices(end - begin);
  std::iota(indices.begin(), indices.end(), begin);
  return indices;
}

/// `count` different indices from [begin, end), in random order.
inline std::vector<int> random_subset(std::mt19937& random, int begin, int end, int count) {
  std::vector<int> indices = index_range(begin, end);
  std::shuffle(indices.begin(), indices.end(), random);
  indices.resize(std::min(count, end - begin));
  return indices;
}

/// The entries of the Cholesky factor, by the elimination game on explicit sets of neighbours.
inline std::size_t reference_fill(const std::vector<int>& dimensions, const std::vector<std::vector<int>>& patterns,
                                  const std::vector<int>& order) {
  std::vector<std::set<int>> neighbours(dimensions.size());
  for (const std::vector<int>& pattern : patterns) {
    for (const int block : pattern) {
      neighbours[block].insert(pattern.begin(), pattern.end());
    }
  }
  std::size_t entries = 0;
  for (const int block : order) {
    neighbours[block].erase(block);
    entries += dimensions[block] * (dimensions[block] + 1) / 2;
    for (const int other : neighbours[block]) {
      entries += static_cast<std::size_t>(dimensions[block]) * dimensions[other];
      neighbours[other].insert(neighbours[block].begin(), neighbours[block].end());
      neighbours[other].erase(block);
    }
  }
  return entries;
}

/// A block-sparse least-squares problem that owns its rows.
template <typename Scalar>
struct SparseProblem {
  std::vector<int> dimensions;
  std::vector<std::vector<int>> patterns;
  std::vector<detail::RowMatrix<Scalar>> values;
  std::vector<std::vector<Scalar>> rhs;

  int block_count() const { return static_cast<int>(dimensions.size()); }

  int width(const std::vector<int>& blocks) const {
    return std::accumulate(blocks.begin(), blocks.end(), 0, [&](int sum, int b) { return sum + dimensions[b]; });
  }

  detail::RowMatrix<Scalar>& add(std::vector<int> blocks, detail::RowMatrix<Scalar> rows) {
    rhs.emplace_back(rows.rows());
    std::iota(rhs.back().begin(), rhs.back().end(), static_cast<Scalar>(patterns.size() % 5) - Scalar(2.5));
    patterns.push_back(std::move(blocks));
    return values.emplace_back(std::move(rows));
  }

  detail::RowMatrix<Scalar>& add_dense(std::mt19937& random, const std::vector<int>& blocks, int rows) {
    return add(blocks, random_rows<Scalar>(random, std::vector<int>(rows), width(blocks)));
  }

  /// A row of a triangular factor that determines the first of the blocks.
  void add_factor_row(std::mt19937& random, const std::vector<int>& blocks) {
    add(blocks, random_triangle<Scalar>(random, dimensions[blocks[0]], width(blocks)));
  }

  std::vector<int> order(Span<int> last = {}) const {
    return detail::fill_reducing_order(dimensions, {patterns.begin(), patterns.end()}, last);
  }

  std::vector<detail::SparseRows<Scalar>> rows() const {
    std::vector<detail::SparseRows<Scalar>> views;
    for (std::size_t g = 0; g < patterns.size(); ++g) {
      views.push_back({patterns[g], values[g].rows(), values[g].row(0), values[g].stride(), rhs[g].data()});
    }
    return views;
  }

  /// A^T (A x - b) at a fixed, arbitrary x: the same for problems with the same normal equations.
  Eigen::VectorXd gradient() const {
    std::vector<int> offsets(dimensions.size() + 1);
    std::partial_sum(dimensions.begin(), dimensions.end(), offsets.begin() + 1);
    const Eigen::VectorXd point = probe(offsets.back());
    Eigen::VectorXd result = Eigen::VectorXd::Zero(offsets.back());
    const double* const x = point.data();
    double* const sum = result.data();
    for (std::size_t g = 0; g < patterns.size(); ++g) {
      std::vector<int> columns;
      for (const int block : patterns[g]) {
        for (int column = offsets[block]; column < offsets[block + 1]; ++column) {
          columns.push_back(column);
        }
      }
      for (int i = 0; i < values[g].rows(); ++i) {
        double residual = -static_cast<double>(rhs[g][i]);
        const Scalar* entry = values[g].row(i);
        for (const int column : columns) {
          residual += *entry++ * x[column];
        }
        entry = values[g].row(i);
        for (const int column : columns) {
          sum[column] += *entry++ * residual;
        }
      }
    }
    return result;
  }

  /// The rows of R as a problem of their own, in the order of delivery.
  SparseProblem factor(const std::vector<int>& elimination_order, detail::SparseQrSummary& summary) const {
    SparseProblem result;
    result.dimensions = dimensions;
    summary = detail::sparse_block_qr(dimensions, rows(), elimination_order, [&](const auto& row) {
      detail::RowMatrix<Scalar>& copy =
          result.add({row.blocks.begin(), row.blocks.end()}, {dimensions[row.block], row.width});
      for (int i = 0; i < copy.rows(); ++i) {
        std::copy_n(row.values + i * row.stride, row.width, copy.row(i));
        result.rhs.back()[i] = row.rhs[i * row.rhs_stride];
      }
    });
    return result;
  }
};

}  // namespace rise::test
