#pragma once

#include <utility>

#include "rise/linalg/detail/dense/simd.hpp"

// The inner loops of the triangular solves, which keep their vectors in double whatever the factor's precision is.

namespace rise::detail {

// g++ compiles this lane-by-lane conversion to one instruction, but would split __builtin_convertvector into two.
template <typename Scalar, int... Lane>
[[gnu::always_inline]] inline Simd<double>::Vector load_as_double(const Scalar* source,
                                                                  std::integer_sequence<int, Lane...> /*lanes*/) {
  return Simd<double>::Vector{static_cast<double>(source[Lane])...};
}

template <typename Scalar>
[[gnu::always_inline]] inline Simd<double>::Vector load_as_double(const Scalar* source) {
  return load_as_double(source, std::make_integer_sequence<int, kLanes<double>>());
}

/// a . b, summed in double.
template <typename Scalar>
double dot(const Scalar* a, const double* b, int size) {
  using Wide = Simd<double>;
  constexpr int kStep = kLanes<double>;
  constexpr int kChains = 4;
  double sum = 0;
  int i = 0;
  if (size >= kStep) {
    Wide::Vector sums[kChains] = {};
    for (; i + kChains * kStep <= size; i += kChains * kStep) {
      RISE_UNROLL
      for (int chain = 0; chain < kChains; ++chain) {
        sums[chain] += load_as_double(a + i + chain * kStep) * Wide::load(b + i + chain * kStep);
      }
    }
    for (; i + kStep <= size; i += kStep) {
      sums[0] += load_as_double(a + i) * Wide::load(b + i);
    }
    const Wide::Vector total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    RISE_UNROLL
    for (int lane = 0; lane < kStep; lane += 2) {
      sum += total[lane] + total[lane + 1];
    }
  }
  for (; i < size; ++i) {
    sum += static_cast<double>(a[i]) * b[i];
  }
  return sum;
}

/// y -= factor a
template <typename Scalar>
void subtract_scaled(double* y, const Scalar* a, double factor, int size) {
  using Wide = Simd<double>;
  int i = 0;
  for (; i + kLanes<double> <= size; i += kLanes<double>) {
    Wide::store(y + i, Wide::load(y + i) - factor * load_as_double(a + i));
  }
  for (; i < size; ++i) {
    y[i] -= factor * static_cast<double>(a[i]);
  }
}

}  // namespace rise::detail
