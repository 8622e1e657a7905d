#pragma once

#include <cstddef>
#include <cstring>
#include <limits>
#include <utility>

/// Unrolls a loop of constant length at every optimization level, so that the arrays it indexes can live in registers.
#define RISE_UNROLL _Pragma("GCC unroll 16")

namespace rise::detail {

// All that the kernels know of the processor. The rest is the vector extension that g++ and clang++ share.
#if defined(__AVX512F__)
inline constexpr int kVectorBytes = 64;
inline constexpr int kVectorRegisters = 32;
#elif defined(__AVX__)
inline constexpr int kVectorBytes = 32;
inline constexpr int kVectorRegisters = 16;
#elif defined(__aarch64__)
inline constexpr int kVectorBytes = 16;
inline constexpr int kVectorRegisters = 32;
#else
inline constexpr int kVectorBytes = 16;
inline constexpr int kVectorRegisters = 16;
#endif

template <typename Scalar>
inline constexpr int kLanes = kVectorBytes / static_cast<int>(sizeof(Scalar));

inline constexpr std::size_t kCacheLineBytes = 64;

template <typename Scalar>
inline constexpr int kPerCacheLine = static_cast<int>(kCacheLineBytes / sizeof(Scalar));

/// A vector of `Lanes` scalars with elementwise arithmetic, and its loads and stores, which need no alignment.
template <typename Scalar, int Lanes = kLanes<Scalar>>
struct Simd {
  using Vector [[gnu::vector_size(Lanes * sizeof(Scalar))]] = Scalar;

  [[gnu::always_inline]] static Vector load(const Scalar* source) {
    Vector vector;
    std::memcpy(&vector, source, sizeof(Vector));
    return vector;
  }

  [[gnu::always_inline]] static void store(Scalar* target, Vector vector) {
    std::memcpy(target, &vector, sizeof(Vector));
  }

  /// The even lanes of a and then of b, or the odd ones.
  template <int Parity>
  [[gnu::always_inline]] static Vector unzip(Vector a, Vector b) {
    return unzip<Parity>(a, b, std::make_integer_sequence<int, Lanes>());
  }

 private:
  template <int Parity, int... Lane>
  [[gnu::always_inline]] static Vector unzip(Vector a, Vector b, std::integer_sequence<int, Lane...> /*lanes*/) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, (2 * Lane + Parity)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){(2 * Lane + Parity)...});
#endif
  }
};

template <typename Scalar>
constexpr int round_down_to_vector(int column) {
  return column / kLanes<Scalar> * kLanes<Scalar>;
}

template <typename Scalar>
constexpr int round_up_to_vector(int column) {
  return round_down_to_vector<Scalar>(column + kLanes<Scalar> - 1);
}

/// A sum of squares below this has lost digits to underflow, and the kernels take it for zero.
template <typename Scalar>
inline constexpr Scalar kNegligibleSquare = std::numeric_limits<Scalar>::min() / std::numeric_limits<Scalar>::epsilon();

/// Rows of a RowMatrix from some row on.
template <typename Scalar>
struct StridedRows {
  Scalar* first = nullptr;
  std::ptrdiff_t stride = 0;

  Scalar* operator[](int index) const { return first + index * stride; }
  StridedRows from(int index) const { return {(*this)[index], stride}; }
};

}  // namespace rise::detail
