#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <utility>

#include "rise/linalg/detail/dense/reflectors.hpp"
#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// Householder QR of up to kPanelWidth consecutive columns.
///
/// For a column (alpha, x), v = (alpha + sign(alpha) |(alpha, x)|, x) has no cancellation. The top row is negated
/// afterwards where that makes the diagonal positive. If alpha is much smaller than x, the largest row is first
/// exchanged with the top row (Powell and Reid's pivoting). Otherwise a weak top row would be added to a stiff row and
/// recovered by subtraction. It also means that an empty top row takes a body row and leaves exact zeros in its place.
template <typename Scalar>
class ReflectorPanel {
 public:
  /// Finds the reflectors for `count` columns from `column`, and zeroes those columns in all rows until
  /// write_diagonal_block(). So the reflectors may be applied from the vector that contains them.
  [[gnu::noinline]] void factor(const PanelRows<Scalar>& rows, int column, int count, Scalar* storage) {
    q_.rows = rows;
    q_.count = count;
    q_.body_v = storage;
    q_.nontrivial = 0;
    q_.exchanges = false;
    column_ = column;
    body_end_ = storage + Reflectors<Scalar>::storage_size(rows.body_count);
    factor_from<0>(take_columns());
  }

  const Reflectors<Scalar>& reflectors() const { return q_; }

  void write_diagonal_block() const {
    const auto count = static_cast<Scalar>(q_.count);
    for (int k = 0; k < q_.count; ++k) {
      Scalar* const row = q_.rows.top[k] + column_;
      RISE_UNROLL
      for (int at = 0; at < kPanelWidth; at += kStep) {
        Short::store(row + at, lanes(at) < count ? Short::load(&diagonal_block_[k][at]) : Short::load(row + at));
      }
    }
  }

  /// The arithmetic of factoring the panel and applying it to a matrix with this many columns.
  double flops(int columns) const {
    return 4.0 * q_.nontrivial * (q_.rows.body_count + 1) * (columns - column_ - 0.5 * q_.count);
  }

 private:
  using Row = typename Reflectors<Scalar>::Row;
  static constexpr int kStep = Reflectors<Scalar>::kTileRows;
  static constexpr int kTileSize = Reflectors<Scalar>::kTileSize;
  using Short = Simd<Scalar, kStep>;
  using Vector = typename Short::Vector;
  using Tile = Vector[kPanelWidth];

  // Rows are exchanged if |x| > 32 |alpha|: rare among rows of one scale, and at most five bits are lost before that.
  static constexpr Scalar kExchangeRatioSquared = 1024;

  // first, first + 1, ...
  [[gnu::always_inline]] static Vector lanes(int first) {
    static constexpr std::array<Scalar, 8> kIndices = {0, 1, 2, 3, 4, 5, 6, 7};
    return Short::load(&kIndices[first]);
  }

  // The entries of a row from its column `at` in the panel, which become zero there. Later columns are left alone.
  [[gnu::always_inline]] static Vector take(Scalar* row, int at, Scalar count) {
    const Vector entries = Short::load(row + at);
    Short::store(row + at, lanes(at) < count ? Vector{} : entries);
    return lanes(at) < count ? entries : Vector{};
  }

  // Moves the panel's columns into V, and returns the products of the first.
  [[gnu::always_inline]] Row take_columns() {
    const auto count = static_cast<Scalar>(q_.count);
    const StridedRows<Scalar> top{q_.rows.top.first + column_, q_.rows.top.stride};
    for (int k = 0, end = q_.count; k < end; ++k) {
      RISE_UNROLL
      for (int at = 0; at < kPanelWidth; at += kStep) {
        Short::store(&q_.top_v[k][at], take(top[k], at, count));
      }
    }
    StridedRows<Scalar> body{q_.rows.body.first + column_, q_.rows.body.stride};
    Tile sums = {};
    Scalar* values = q_.body_v;
    for (int left = q_.rows.body_count; left > 0;
         left -= kStep, values += kTileSize, body.first += kStep * body.stride) {
      Tile tile;
      RISE_UNROLL
      for (int index = 0; index < kTileSize; index += kStep) {
        const int i = index / kPanelWidth;
        tile[index / kStep] = i < left ? take(body[i], index % kPanelWidth, count) : Vector{};
      }
      transpose(tile);
      RISE_UNROLL
      for (int l = 0; l < kPanelWidth; ++l) {
        Short::store(values + l * kStep, tile[l]);
        sums[l] += tile[0] * tile[l];
      }
    }
    return with_top_products(0, sum_lanes(sums));
  }

  // From row-major to one column a vector. Each round moves the lowest bit of an entry's position to the top.
  template <int Round = 1>
  [[gnu::always_inline]] static void transpose(Tile& tile) {
    if constexpr (Round < kPanelWidth) {
      constexpr int kHalf = kPanelWidth / 2;
      Tile next;
      RISE_UNROLL
      for (int l = 0; l < kHalf; ++l) {
        next[l] = Short::template unzip<0>(tile[2 * l], tile[2 * l + 1]);
        next[kHalf + l] = Short::template unzip<1>(tile[2 * l], tile[2 * l + 1]);
      }
      RISE_UNROLL
      for (int l = 0; l < kPanelWidth; ++l) {
        tile[l] = next[l];
      }
      transpose<2 * Round>(tile);
    }
  }

  // The sum of the lanes of each vector. Each round adds neighbouring lanes, and packs two vectors into one.
  template <int Vectors = kPanelWidth>
  [[gnu::always_inline]] static Row sum_lanes(Tile& sums) {
    if constexpr (Vectors * kStep > kPanelWidth) {
      RISE_UNROLL
      for (int l = 0; l < Vectors; l += 2) {
        sums[l / 2] = Short::template unzip<0>(sums[l], sums[l + 1]) + Short::template unzip<1>(sums[l], sums[l + 1]);
      }
      return sum_lanes<Vectors / 2>(sums);
    } else {
      Row total;
      RISE_UNROLL
      for (int l = 0; l < Vectors; ++l) {
        Short::store(&total[l * kStep], sums[l]);
      }
      return total;
    }
  }

  [[gnu::always_inline]] static void add_scaled(Row& target, Scalar factor, const Row& source) {
    RISE_UNROLL
    for (int at = 0; at < kPanelWidth; at += kStep) {
      Short::store(target.data() + at, Short::load(target.data() + at) + factor * Short::load(source.data() + at));
    }
  }

  [[gnu::always_inline]] Row with_top_products(int k, Row products) const {
    if (!q_.rows.top_is_triangular) {
      Row top_products{};
      for (int i = k + 1; i < q_.count; ++i) {
        add_scaled(top_products, q_.top_v[i][k], q_.top_v[i]);
      }
      add_scaled(products, 1, top_products);
    }
    return products;
  }

  // `products` are those of column K, below its diagonal, with every column. They give its norm, the effect of its
  // reflector on the later columns, and its overlap with the earlier v.
  template <int K>
  [[gnu::always_inline]] void factor_from(Row products) {
    q_.partner[K] = q_.rows.top[K];
    const Scalar alpha = q_.top_v[K][K];
    const bool is_weak = products[K] > kExchangeRatioSquared * alpha * alpha + kNegligibleSquare<Scalar>;
    if (is_weak) {
      products = exchange_with_largest(K);
    }
    const Row weights = make_reflector(K, products, is_weak || !(products[K] <= kNegligibleSquare<Scalar>));
    if constexpr (K + 1 < kPanelWidth) {
      if (K + 1 < q_.count) {
        factor_from<K + 1>(reflect<K>(weights));
      }
    }
  }

  // Adds column K times `weights` to the later columns, and finds the products of column K + 1 in the same pass.
  template <int K>
  [[gnu::always_inline]] Row reflect(const Row& weights) {
    if (!q_.rows.top_is_triangular) {
      for (int i = K + 1; i < q_.count; ++i) {
        add_scaled(q_.top_v[i], q_.top_v[i][K], weights);
      }
    }
    Tile sums = {};
    for (Scalar *values = q_.body_v, *end = body_end_; values != end; values += kTileSize) {
      Tile tile;
      RISE_UNROLL
      for (int l = 0; l < kPanelWidth; ++l) {
        tile[l] = Short::load(values + l * kStep);
      }
      RISE_UNROLL
      for (int l = K + 1; l < kPanelWidth; ++l) {
        tile[l] += weights[l] * tile[K];
        Short::store(values + l * kStep, tile[l]);
      }
      RISE_UNROLL
      for (int l = 0; l < kPanelWidth; ++l) {
        sums[l] += tile[K + 1] * tile[l];
      }
    }
    return with_top_products(K + 1, sum_lanes(sums));
  }

  // Returns the new products of column k.
  [[gnu::noinline]] Row exchange_with_largest(int k) {
    Scalar largest = 0;
    Scalar* partner_v = nullptr;
    int spacing = 1;
    const auto consider = [&](Scalar* v, int v_spacing, Scalar* row) {
      if (const Scalar magnitude = std::abs(v[k * v_spacing]); magnitude > largest) {
        largest = magnitude;
        partner_v = v;
        spacing = v_spacing;
        q_.partner[k] = row;
      }
    };
    for (int i = k + 1; i < q_.count; ++i) {
      consider(q_.top_v[i].data(), 1, q_.rows.top[i]);
    }
    for (int i = 0; i < q_.rows.body_count; ++i) {
      consider(q_.body_v + Reflectors<Scalar>::tile_index(i), kStep, q_.rows.body[i]);
    }
    for (int l = 0; l < kPanelWidth; ++l) {
      std::swap(q_.top_v[k][l], partner_v[l * spacing]);
    }
    q_.exchanges = true;
    q_.rows.top_is_triangular = false;

    Tile sums = {};
    for (const Scalar* values = q_.body_v; values != body_end_; values += kTileSize) {
      RISE_UNROLL
      for (int l = 0; l < kPanelWidth; ++l) {
        sums[l] += Short::load(values + k * kStep) * Short::load(values + l * kStep);
      }
    }
    return with_top_products(k, sum_lanes(sums));
  }

  // Turns top row k into a row of R and the head of v_k. Returns -tau v^T A for the later columns A.
  [[gnu::always_inline]] Row make_reflector(int k, const Row& products, bool is_needed) {
    Scalar* const row = q_.top_v[k].data();
    const Scalar alpha = row[k];
    Scalar diagonal = alpha;
    Scalar head = 0;
    Scalar tau = 0;
    Scalar sign = 1;
    if (is_needed) {
      const Scalar norm_squared = alpha * alpha + products[k];
      diagonal = std::sqrt(norm_squared);
      head = alpha + std::copysign(diagonal, alpha);
      tau = 1 / (norm_squared + diagonal * std::abs(alpha));
      sign = -std::copysign(Scalar(1), alpha);
      ++q_.nontrivial;
    }
    q_.tau[k] = tau;
    q_.sign[k] = sign;
    Row weights;
    const Vector zero = {};
    const auto pivot_lane = static_cast<Scalar>(k);
    RISE_UNROLL
    for (int at = 0; at < kPanelWidth; at += kStep) {
      const Vector lane = lanes(at);
      const Vector entries = Short::load(row + at);
      const Vector sums = Short::load(products.data() + at) + head * entries;
      const Vector scaled = tau * sums;
      Short::store(weights.data() + at, tau * (lane > pivot_lane ? -sums : zero));
      Short::store(q_.overlap[k].data() + at, scaled);
      const Vector start = lane == pivot_lane ? zero + diagonal : zero;
      Short::store(diagonal_block_[k].data() + at, lane > pivot_lane ? sign * (entries - head * scaled) : start);
      Short::store(row + at, lane < pivot_lane ? entries : (lane == pivot_lane ? zero + head : zero));
    }
    return weights;
  }

  Reflectors<Scalar> q_;
  std::array<Row, kPanelWidth> diagonal_block_;
  Scalar* body_end_ = nullptr;
  int column_ = 0;
};

}  // namespace rise::detail
