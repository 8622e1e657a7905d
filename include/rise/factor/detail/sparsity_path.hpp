#pragma once

/// @file
/// The sparsity pattern of a factor as SVG paths, for write_sparsity_svg() and for the report.

#include <Eigen/Core>
#include <string>

namespace rise::detail {

/// The `d` attribute that covers the cells whose value `is_drawn` accepts, if it is stroked one unit wide. Each run of
/// such cells in a row is one horizontal line. It is empty if there are none.
template <typename Predicate>
std::string sparsity_path(const Eigen::MatrixXd& cells, const Predicate& is_drawn) {
  std::string path;
  for (Eigen::Index row = 0; row < cells.rows(); ++row) {
    for (Eigen::Index column = 0; column < cells.cols(); ++column) {
      const Eigen::Index start = column;
      while (column < cells.cols() && is_drawn(cells(row, column))) ++column;
      if (column == start) continue;
      path += 'M' + std::to_string(start) + ' ' + std::to_string(row) + ".5h" + std::to_string(column - start);
    }
  }
  return path;
}

}  // namespace rise::detail
