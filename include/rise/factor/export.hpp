#pragma once

/// @file
/// A factor for other programs and for the eye. The text does not depend on the stream's locale or flags.

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <algorithm>
#include <cmath>
#include <limits>
#include <locale>
#include <ostream>
#include <sstream>
#include <string>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/error.hpp"
#include "rise/factor/detail/sparsity_path.hpp"
#include "rise/factor/factor.hpp"

namespace rise {

/// The most cells a side of a sparsity picture may have.
inline constexpr int kMaxSparsityCells = 4096;

namespace detail {

/// Moves the text so far to `out`.
inline void pass_on(std::ostringstream& text, std::ostream& out) {
  const std::string bytes = text.str();
  text.str({});
  if (!out.write(bytes.data(), static_cast<std::streamsize>(bytes.size()))) {
    throw Error("the factor could not be written; check that the file is open and its disk has room");
  }
}

}  // namespace detail

/// Writes R in Matrix Market's coordinate format, with values that read back exactly. Comments list the blocks.
template <typename Scalar>
void write_matrix_market(std::ostream& out, const Factor<Scalar>& factor) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text.precision(std::numeric_limits<Scalar>::max_digits10);
  text << "%%MatrixMarket matrix coordinate real general\n% key and dimension of each block, from the top:\n";
  for (const Key key : factor.keys()) text << "% " << key << ' ' << factor.dimension(key) << '\n';
  const Eigen::SparseMatrix<Scalar> R = factor.matrix();
  text << R.rows() << ' ' << R.cols() << ' ' << R.nonZeros() << '\n';
  detail::pass_on(text, out);
  for (Eigen::Index column = 0; column < R.cols(); ++column) {
    for (typename Eigen::SparseMatrix<Scalar>::InnerIterator entry(R, column); entry; ++entry) {
      text << entry.row() + 1 << ' ' << column + 1 << ' ' << entry.value() << '\n';
    }
    detail::pass_on(text, out);
  }
}

/// R in at most `cells` x `cells` equal squares: the share of each square's entries that are stored.
template <typename Scalar>
Eigen::MatrixXd sparsity(const Factor<Scalar>& factor, int cells = 256) {
  if (cells < 1 || cells > kMaxSparsityCells) {
    throw InputError("a sparsity picture has " + std::to_string(cells) + " cells a side; it must be 1 to " +
                     std::to_string(kMaxSparsityCells));
  }
  const int size = static_cast<int>(factor.dimension());
  const int side = std::max(1, (size + cells - 1) / cells);
  const int count = (size + side - 1) / side;
  using Shares = detail::Deferred<Eigen::MatrixXd, Scalar>;
  Shares shares = Shares::Zero(count, count);
  detail::for_each_entry(detail::Access::table(factor),
                         [&](int row, int column, Scalar) { shares(row / side, column / side) += 1; });
  return shares / (static_cast<double>(side) * side);
}

/// Draws sparsity() as an SVG picture. Fuller squares are darker, and one with a single entry still shows.
template <typename Scalar>
void write_sparsity_svg(std::ostream& out, const Factor<Scalar>& factor, int cells = 256) {
  constexpr int kShades = 4;
  const Eigen::MatrixXd shares = sparsity(factor, cells);
  const Eigen::Index size = std::max<Eigen::Index>(1, shares.rows());
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text << "<svg xmlns='http://www.w3.org/2000/svg' width='256' height='256' viewBox='0 0 " << size << ' ' << size
       << "' shape-rendering='crispEdges'>\n<title>" << factor.nonzeros() << " nonzeros in " << factor.dimension()
       << " rows</title>\n<rect width='100%' height='100%' fill='#f3f4f6'/>\n";
  for (int shade = 1; shade <= kShades; ++shade) {
    const auto has_shade = [shade](double share) { return static_cast<int>(std::ceil(kShades * share)) == shade; };
    text << "<path stroke='#123a6b' stroke-opacity='" << (shade + 1.0) / (kShades + 1) << "' d='M0 0"
         << detail::sparsity_path(shares, has_shade) << "'/>\n";
  }
  text << "</svg>\n";
  detail::pass_on(text, out);
}

}  // namespace rise
