#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstring>

#include "rise/linalg/simd.hpp"

namespace rise::detail {

/// Reflectors in a panel, and vectors in a strip. Their product is the number of registers that hold sums.
inline constexpr int kPanelWidth = kVectorRegisters / 4;
inline constexpr int kStripVectors = 3;

/// Householder reflectors H_k = I - tau_k v_k v_k^T for up to kPanelWidth consecutive columns. They act on one *top*
/// row a column, which becomes a row of R, and on any number of *body* rows, which become zero in those columns.
///
/// For a column (alpha, x), v = (alpha + sign(alpha) |(alpha, x)|, x) has no cancellation. The top row is negated
/// afterwards where that makes the diagonal positive. If alpha is much smaller than x, the largest row is first
/// exchanged with the top row (Powell and Reid's pivoting). Otherwise a weak top row would be added to a stiff row and
/// recovered by subtraction. It also means that an empty top row takes a body row and leaves exact zeros in its place.
template <typename Scalar>
class ReflectorPanel {
 public:
  /// Scalars of storage that factor() needs.
  static constexpr int storage_size(int body_rows) { return (kPanelWidth + body_rows) * kPanelWidth; }

  /// Finds the reflectors for `count` columns from `column`, and zeroes those columns in all rows until
  /// write_diagonal_block(). So apply() may start at the vector that contains them.
  void factor(StridedRows<Scalar> top, StridedRows<Scalar> body, int body_rows, int column, int count,
              Scalar* storage) {
    top_ = top;
    body_ = body;
    body_rows_ = body_rows;
    column_ = column;
    count_ = count;
    vectors_ = storage;
    reflections_ = 0;
    exchanged_ = false;
    std::fill_n(vectors_, kPanelWidth * kPanelWidth, Scalar(0));
    take_columns(top, count, vector_row(0));
    take_columns(body, body_rows, vector_row(kPanelWidth));

    Row products;
    sweep<false>(0, products, products);
    for (int k = 0; k < count; ++k) {
      exchange_if_weak(k, products);
      const Row weights = make_reflector(k, products);
      if (k + 1 < count) {
        sweep<true>(k + 1, weights, products);
      }
    }
    top_is_diagonal_ = true;
    for (int k = 1; k < count; ++k) {
      for (int l = 0; l < k; ++l) {
        top_is_diagonal_ &= vector_row(k)[l] == 0;
      }
    }
  }

  /// Applies the reflectors to the columns [begin, end), both multiples of the vector length.
  void apply(int begin, int end) const {
    constexpr int kStep = kLanes<Scalar>;
    if (reflections_ == 0) {
      return;
    }
    // Strips of two and two are faster than three and one, whose single vector leaves the multipliers waiting.
    for (; end - begin >= kStripVectors * kStep && end - begin != 4 * kStep; begin += kStripVectors * kStep) {
      apply_to_strip<kStripVectors>(begin);
    }
    for (; end - begin >= 2 * kStep; begin += 2 * kStep) {
      apply_to_strip<2>(begin);
    }
    if (begin < end) {
      apply_to_strip<1>(begin);
    }
  }

  void write_diagonal_block() const {
    for (int k = 0; k < count_; ++k) {
      copy_columns(diagonal_block_[k].data(), top_[k] + column_);
    }
  }

  /// The arithmetic of factor() and apply() on a matrix with this many columns.
  double flops(int columns) const { return 4.0 * reflections_ * (body_rows_ + 1) * (columns - column_ - count_ / 2); }

 private:
  using Row = std::array<Scalar, kPanelWidth>;
  using Wide = Simd<Scalar>;
  using Vector = typename Wide::Vector;

  // A row of the panel is one vector where the processor has one that long, and several pieces otherwise.
  static constexpr int kPieceLanes = std::min(kPanelWidth, kLanes<Scalar>);
  static constexpr int kPieces = kPanelWidth / kPieceLanes;
  using Narrow = Simd<Scalar, kPieceLanes>;
  using Piece = typename Narrow::Vector;

  // Rows are exchanged if |x| > 32 |alpha|: rare among rows of one scale, and at most five bits are lost before that.
  static constexpr Scalar kExchangeRatioSquared = 1024;

  Scalar* vector_row(int index) const { return vectors_ + static_cast<std::ptrdiff_t>(index) * kPanelWidth; }
  Scalar* matrix_row(int index) const { return index < kPanelWidth ? top_[index] : body_[index - kPanelWidth]; }

  void copy_columns(const Scalar* source, Scalar* target) const {
    if (count_ == kPanelWidth) {
      std::memcpy(target, source, sizeof(Row));
      return;
    }
    RISE_UNROLL
    for (int l = 0; l < kPanelWidth - 1; ++l) {
      if (l < count_) {
        target[l] = source[l];
      }
    }
  }

  void take_columns(StridedRows<Scalar> rows, int row_count, Scalar* target) const {
    const Row zeros{};
    for (int i = 0; i < row_count; ++i, target += kPanelWidth) {
      Scalar* source = rows[i] + column_;
      if (count_ < kPanelWidth) {
        std::memcpy(target, zeros.data(), sizeof(Row));
      }
      copy_columns(source, target);
      copy_columns(zeros.data(), source);
    }
  }

  // One pass down the panel: finishes reflector k - 1 (if `Reflect`), and sums the products of column k below its
  // diagonal with every column. That gives its norm, its effect on later columns and its overlap with earlier v.
  template <bool Reflect>
  void sweep(int k, const Row& weights, Row& products) const {
    constexpr int kChains = 4 / std::min(kPieces, 2);
    Piece weight[kPieces] = {};
    Piece sums[kChains][kPieces] = {};
    const auto reflect = [&](Scalar* row) {
      if constexpr (Reflect) {
        const Scalar entry = row[k - 1];
        RISE_UNROLL
        for (int p = 0; p < kPieces; ++p) {
          Narrow::store(row + p * kPieceLanes, Narrow::load(row + p * kPieceLanes) - entry * weight[p]);
        }
      }
    };
    const auto accumulate = [&](Scalar* row, Piece* sum) {
      reflect(row);
      const Scalar entry = row[k];
      RISE_UNROLL
      for (int p = 0; p < kPieces; ++p) {
        sum[p] += entry * Narrow::load(row + p * kPieceLanes);
      }
    };
    if constexpr (Reflect) {
      std::memcpy(weight, weights.data(), sizeof(Row));
    }
    reflect(vector_row(k));
    Scalar* row = vector_row(k + 1);
    const Scalar* const end = vector_row(kPanelWidth + body_rows_);
    for (; end - row >= kChains * kPanelWidth; row += kChains * kPanelWidth) {
      RISE_UNROLL
      for (int chain = 0; chain < kChains; ++chain) {
        accumulate(row + chain * kPanelWidth, sums[chain]);
      }
    }
    for (; row < end; row += kPanelWidth) {
      accumulate(row, sums[0]);
    }
    RISE_UNROLL
    for (int p = 0; p < kPieces; ++p) {
      RISE_UNROLL
      for (int chain = 1; chain < kChains; ++chain) {
        sums[0][p] += sums[chain][p];
      }
      Narrow::store(products.data() + p * kPieceLanes, sums[0][p]);
    }
  }

  void exchange_if_weak(int k, Row& products) {
    partner_[k] = k;
    Scalar largest = std::abs(vector_row(k)[k]);
    if (!(products[k] > kExchangeRatioSquared * largest * largest + kNegligibleSquare<Scalar>)) {
      return;
    }
    int partner = k;
    for (int i = k + 1; i < kPanelWidth + body_rows_; ++i) {
      const Scalar magnitude = std::abs(vector_row(i)[k]);
      if (magnitude > largest) {
        largest = magnitude;
        partner = i;
      }
    }
    std::swap_ranges(vector_row(k), vector_row(k + 1), vector_row(partner));
    sweep<false>(k, products, products);
    partner_[k] = partner;
    exchanged_ = true;
  }

  // Turns row k of the panel into a row of R and the head of v_k. Returns tau v^T A for the later columns A.
  Row make_reflector(int k, const Row& products) {
    Scalar* const row = vector_row(k);
    const Scalar alpha = row[k];
    Scalar diagonal = alpha;
    Scalar head = 0;
    Scalar tau = 0;
    Scalar sign = 1;
    if (!(products[k] <= kNegligibleSquare<Scalar>) || partner_[k] != k) {
      const Scalar norm_squared = alpha * alpha + products[k];
      diagonal = std::sqrt(norm_squared);
      head = alpha + std::copysign(diagonal, alpha);
      tau = 1 / (norm_squared + diagonal * std::abs(alpha));
      sign = -std::copysign(Scalar(1), alpha);
      ++reflections_;
    }
    tau_[k] = tau;
    sign_[k] = sign;
    Row weights;
    const Piece zero = {};
    const auto pivot_lane = static_cast<Scalar>(k);
    static constexpr std::array<Scalar, 8> kLaneIndices = {0, 1, 2, 3, 4, 5, 6, 7};
    RISE_UNROLL
    for (int at = 0; at < kPanelWidth; at += kPieceLanes) {
      const Piece lane = Narrow::load(kLaneIndices.data() + at);
      const Piece entries = Narrow::load(row + at);
      const Piece scaled = tau * (Narrow::load(products.data() + at) + head * entries);
      Narrow::store(weights.data() + at, lane > pivot_lane ? scaled : zero);
      Narrow::store(overlap_[k].data() + at, scaled);
      const Piece start = lane == pivot_lane ? zero + diagonal : zero;
      Narrow::store(diagonal_block_[k].data() + at, lane > pivot_lane ? sign * (entries - head * scaled) : start);
      Narrow::store(row + at, lane < pivot_lane ? entries : (lane == pivot_lane ? zero + head : zero));
    }
    return weights;
  }

  // C <- C - V Y with y_k = tau_k v_k^T (C - sum_{l < k} v_l y_l). Y stays in registers from first to last.
  template <int Vectors>
  [[gnu::noinline]] void apply_to_strip(int column) const {
    constexpr int kStep = kLanes<Scalar>;
    if (exchanged_) {
      for (int k = 0; k < count_; ++k) {
        Scalar* const upper = top_[k] + column;
        Scalar* const lower = matrix_row(partner_[k]) + column;
        RISE_UNROLL
        for (int at = 0; at < Vectors * kStep; at += kStep) {
          const Vector kept = Wide::load(upper + at);
          Wide::store(upper + at, Wide::load(lower + at));
          Wide::store(lower + at, kept);
        }
      }
    }
    const int count = count_;
    const StridedRows<Scalar> top{top_.first + column, top_.stride};
    const StridedRows<Scalar> body{body_.first + column, body_.stride};
    const Scalar* const top_vectors = vectors_;
    const Scalar* const body_vectors = vector_row(kPanelWidth);

    Vector y[kPanelWidth][Vectors] = {};
    if (top_is_diagonal_) {
      RISE_UNROLL
      for (int k = 0; k < kPanelWidth; ++k) {
        if (k < count) {
          RISE_UNROLL
          for (int j = 0; j < Vectors; ++j) {
            y[k][j] = top_vectors[k * kPanelWidth + k] * Wide::load(top[k] + j * kStep);
          }
        }
      }
    } else {
      add_products(top_vectors, top, count, y);
    }
    add_products(body_vectors, body, body_rows_, y);

    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      if (k < count) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          y[k][j] *= tau_[k];
          RISE_UNROLL
          for (int l = 0; l < k; ++l) {
            y[k][j] -= overlap_[k][l] * y[l][j];
          }
        }
      }
    }

    const bool top_is_diagonal = top_is_diagonal_;
    if (!top_is_diagonal) {
      subtract_products(top_vectors, top, count, y);
    }
    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      if (k < count) {
        const Scalar head = top_is_diagonal ? top_vectors[k * kPanelWidth + k] : 0;
        const Scalar sign = sign_[k];
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          Wide::store(top[k] + j * kStep, sign * (Wide::load(top[k] + j * kStep) - head * y[k][j]));
        }
      }
    }
    subtract_products(body_vectors, body, body_rows_, y);
  }

  // Y += V^T C
  template <int Vectors>
  [[gnu::always_inline]] static void add_products(const Scalar* v, StridedRows<Scalar> rows, int row_count,
                                                  Vector (&y)[kPanelWidth][Vectors]) {
    for (int i = 0; i < row_count; ++i, v += kPanelWidth) {
      Vector entries[Vectors];
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        entries[j] = Wide::load(rows[i] + j * kLanes<Scalar>);
      }
      RISE_UNROLL
      for (int k = 0; k < kPanelWidth; ++k) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          y[k][j] += v[k] * entries[j];
        }
      }
    }
  }

  // C -= V Y
  template <int Vectors>
  [[gnu::always_inline]] static void subtract_products(const Scalar* v, StridedRows<Scalar> rows, int row_count,
                                                       const Vector (&y)[kPanelWidth][Vectors]) {
    for (int i = 0; i < row_count; ++i, v += kPanelWidth) {
      Vector entries[Vectors];
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        entries[j] = Wide::load(rows[i] + j * kLanes<Scalar>);
      }
      RISE_UNROLL
      for (int k = 0; k < kPanelWidth; ++k) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          entries[j] -= v[k] * y[k][j];
        }
      }
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        Wide::store(rows[i] + j * kLanes<Scalar>, entries[j]);
      }
    }
  }

  std::array<Row, kPanelWidth> overlap_;  // tau_k v_k^T v_l, for l < k
  std::array<Row, kPanelWidth> diagonal_block_;
  Row tau_;
  Row sign_;
  std::array<int, kPanelWidth> partner_;  // the row exchanged with top row k; body rows count from kPanelWidth
  StridedRows<Scalar> top_;
  StridedRows<Scalar> body_;
  Scalar* vectors_ = nullptr;  // V, row-major: kPanelWidth rows for the top, then the body
  int body_rows_ = 0;
  int column_ = 0;
  int count_ = 0;
  int reflections_ = 0;
  bool exchanged_ = false;
  bool top_is_diagonal_ = true;
};

}  // namespace rise::detail
