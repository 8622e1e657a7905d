#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

/// Reflectors in a panel, and vectors in a strip. Their product is the number of registers that hold sums.
inline constexpr int kPanelWidth = kVectorRegisters / 4;
inline constexpr int kStripVectors = 3;

/// What a panel acts on: a *top* row for each of its columns, which becomes a row of R, and any number of *body* rows,
/// which become zero in those columns.
template <typename Scalar>
struct PanelRows {
  StridedRows<Scalar> top;
  StridedRows<Scalar> body;
  int body_count = 0;
  bool top_is_triangular = false;  ///< Then v_k is zero in all top rows but row k.
};

/// Up to kPanelWidth Householder reflectors I - tau_k v_k v_k^T, with row exchanges before them and sign changes after.
template <typename Scalar>
struct Reflectors {
  using Row = std::array<Scalar, kPanelWidth>;

  /// The body of V is stored in tiles of a few rows, with one short vector for each column.
  static constexpr int kTileRows = std::min(kPanelWidth, kLanes<Scalar>);
  static constexpr int kTileSize = kTileRows * kPanelWidth;
  static constexpr int storage_size(int body_count) { return (body_count + kTileRows - 1) / kTileRows * kTileSize; }
  static constexpr int tile_index(unsigned row) { return row / kTileRows * kTileSize + row % kTileRows; }

  alignas(kVectorBytes) std::array<Row, kPanelWidth> top_v;
  std::array<Row, kPanelWidth> overlap;  ///< tau_k v_k^T v_l, for l < k.
  Row tau;
  Row sign;
  std::array<Scalar*, kPanelWidth> partner;  ///< The row that is exchanged with top row k, which may be itself.
  Scalar* body_v = nullptr;
  PanelRows<Scalar> rows;
  int count = 0;
  int nontrivial = 0;  ///< Those with tau != 0.
  bool exchanges = false;

  /// Transforms the columns [begin, end), both multiples of the vector length. It goes from right to left, which
  /// leaves the columns of the next panel in the cache.
  void apply(int begin, int end) const {
    constexpr int kStep = kLanes<Scalar>;
    if (nontrivial == 0) {
      return;
    }
    // Strips of two and two are faster than three and one, whose single vector leaves the multipliers waiting.
    while (end - begin >= kStripVectors * kStep && end - begin != 4 * kStep) {
      apply_to_strip<kStripVectors>(end -= kStripVectors * kStep);
    }
    while (end - begin >= 2 * kStep) {
      apply_to_strip<2>(end -= 2 * kStep);
    }
    if (begin < end) {
      apply_to_strip<1>(begin);
    }
  }

 private:
  using Wide = Simd<Scalar>;
  using Vector = typename Wide::Vector;

  // C <- C - V Y with y_k = tau_k v_k^T (C - sum_{l < k} v_l y_l). Y stays in registers from first to last.
  template <int Vectors>
  [[gnu::noinline]] void apply_to_strip(int column) const {
    constexpr int kStep = kLanes<Scalar>;
    const int top_count = count;
    const bool top_is_triangular = rows.top_is_triangular;
    const StridedRows<Scalar> top{rows.top.first + column, rows.top.stride};
    const StridedRows<Scalar> body{rows.body.first + column, rows.body.stride};
    for (int k = 0; exchanges && k < top_count; ++k) {
      Scalar* const other = partner[k] + column;
      RISE_UNROLL
      for (int at = 0; at < Vectors * kStep; at += kStep) {
        const Vector kept = Wide::load(top[k] + at);
        Wide::store(top[k] + at, Wide::load(other + at));
        Wide::store(other + at, kept);
      }
    }

    Vector y[kPanelWidth][Vectors] = {};
    if (top_is_triangular) {
      RISE_UNROLL
      for (int k = 0; k < kPanelWidth; ++k) {
        if (k < top_count) {
          RISE_UNROLL
          for (int j = 0; j < Vectors; ++j) {
            y[k][j] = top_v[k][k] * Wide::load(top[k] + j * kStep);
          }
        }
      }
    } else {
      for (int i = 0; i < top_count; ++i) {
        add_product<1>(top_v[i].data(), top[i], y);
      }
    }
    const Scalar* const v = body_v;
    const int body_count = rows.body_count;
    for (int i = 0; i < body_count; ++i) {
      add_product<kTileRows>(v + tile_index(i), body[i], y);
    }

    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      if (k < top_count) {
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          y[k][j] *= tau[k];
          RISE_UNROLL
          for (int l = 0; l < k; ++l) {
            y[k][j] -= overlap[k][l] * y[l][j];
          }
        }
      }
    }

    for (int i = 0; !top_is_triangular && i < top_count; ++i) {
      subtract_product<1>(top_v[i].data(), top[i], y);
    }
    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      if (k < top_count) {
        const Scalar head = top_is_triangular ? top_v[k][k] : 0;
        const Scalar row_sign = sign[k];
        RISE_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          Wide::store(top[k] + j * kStep, row_sign * (Wide::load(top[k] + j * kStep) - head * y[k][j]));
        }
      }
    }
    for (int i = body_count - 1; i >= 0; --i) {
      subtract_product<kTileRows>(v + tile_index(i), body[i], y);
    }
  }

  template <int Vectors>
  [[gnu::always_inline]] static void load_strip(const Scalar* row, Vector (&entries)[Vectors]) {
    RISE_UNROLL
    for (int j = 0; j < Vectors; ++j) {
      entries[j] = Wide::load(row + j * kLanes<Scalar>);
    }
  }

  // Y += v^T row, for one row v of V
  template <int Spacing, int Vectors>
  [[gnu::always_inline]] static void add_product(const Scalar* v, const Scalar* row,
                                                 Vector (&y)[kPanelWidth][Vectors]) {
    Vector entries[Vectors];
    load_strip(row, entries);
    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        y[k][j] += v[k * Spacing] * entries[j];
      }
    }
  }

  // row -= v Y
  template <int Spacing, int Vectors>
  [[gnu::always_inline]] static void subtract_product(const Scalar* v, Scalar* row,
                                                      const Vector (&y)[kPanelWidth][Vectors]) {
    Vector entries[Vectors];
    load_strip(row, entries);
    RISE_UNROLL
    for (int k = 0; k < kPanelWidth; ++k) {
      RISE_UNROLL
      for (int j = 0; j < Vectors; ++j) {
        entries[j] -= v[k * Spacing] * y[k][j];
      }
    }
    RISE_UNROLL
    for (int j = 0; j < Vectors; ++j) {
      Wide::store(row + j * kLanes<Scalar>, entries[j]);
    }
  }
};

}  // namespace rise::detail
