#pragma once

/// @file
/// Samples of the errors of past states: X with `R X = N`, for a random N whose `N N^T` is I on average. So `X X^T`
/// estimates the covariance of any states, cross terms included, and a row's samples follow by back substitution.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/detail/splitmix.hpp"
#include "rise/factor/detail/operations/covariance.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/linalg/detail/dense/simd.hpp"

namespace rise::detail {

inline constexpr int kSampleCount = 32;

/// All samples of one axis.
template <typename Scalar>
using SampleLine = Eigen::Array<Scalar, kSampleCount, 1, Eigen::DontAlign>;

/// A row of N is a random sign in one column. Rows take the columns in turn, so that neighbours share none and their
/// part of a covariance is exact. Now and then a column is skipped, lest one axis of a chain meet the same few.
class SampleNoise {
 public:
  /// The turn that follows a state's rows.
  static std::size_t turn_after(std::size_t turn, Key key, int dimension) {
    return turn + static_cast<std::size_t>(dimension) + (scrambled(key) & 1U);
  }

  explicit SampleNoise(std::uint64_t seed, int first_column = 0) : seed_(scrambled(seed)), first_(first_column) {}

  int column(std::size_t turn) const {
    return first_ + static_cast<int>((turn + seed_ % kSampleCount) % static_cast<std::size_t>(kSampleCount - first_));
  }

  int sign(Key key, int axis) const {
    return (scrambled(scrambled(key ^ seed_) + static_cast<std::uint64_t>(axis)) & 1U) != 0 ? 1 : -1;
  }

  template <typename Scalar>
  void draw(Key key, int dimension, std::size_t turn, SampleLine<Scalar>* lines) const {
    for (int axis = 0; axis < dimension; ++axis) {
      lines[axis].setZero();
      lines[axis][column(turn++)] = static_cast<Scalar>(sign(key, axis));
    }
  }

 private:
  static std::uint64_t scrambled(std::uint64_t bits) { return splitmix_output(bits + kSplitMixIncrement); }

  std::uint64_t seed_;
  int first_;
};

/// `result -= A X`, where A has one column for each of `lines`.
template <typename Scalar>
void subtract_product(const Scalar* values, int rows, std::ptrdiff_t stride, Span<const SampleLine<Scalar>*> lines,
                      SampleLine<Scalar>* result) {
  using Wide = Simd<Scalar>;
  constexpr int kStep = kLanes<Scalar>;
  constexpr int kVectors = std::min(kSampleCount / kStep, 4);
  constexpr int kRows = 3;
  for (int first = 0; first < rows; first += kRows) {
    const Scalar* row[kRows];
    for (int index = 0; index < kRows; ++index) row[index] = values + std::min(first + index, rows - 1) * stride;
    for (int lane = 0; lane < kSampleCount; lane += kVectors * kStep) {
      typename Wide::Vector sums[kRows][kVectors] = {};
      for (std::size_t column = 0; column < lines.size(); ++column) {
        RISE_UNROLL
        for (std::ptrdiff_t vector = 0; vector < kVectors; ++vector) {
          const typename Wide::Vector samples = Wide::load(lines[column]->data() + lane + vector * kStep);
          RISE_UNROLL
          for (int index = 0; index < kRows; ++index) sums[index][vector] += row[index][column] * samples;
        }
      }
      for (int index = 0; index < std::min(kRows, rows - first); ++index) {
        for (std::ptrdiff_t vector = 0; vector < kVectors; ++vector) {
          Scalar* target = result[first + index].data() + lane + vector * kStep;
          Wide::store(target, Wide::load(target) - sums[index][vector]);
        }
      }
    }
  }
}

/// Turns a block row's lines of N, in `own`, into its samples, given those of its other columns.
template <typename Scalar>
void back_substitute_samples(const Scalar* values, int dimension, std::ptrdiff_t width,
                             Span<const SampleLine<Scalar>*> others, SampleLine<Scalar>* own) {
  subtract_product(values + dimension, dimension, width, others, own);
  for (int axis = dimension - 1; axis >= 0; --axis) {
    const Scalar* row = values + axis * width;
    for (int later = axis + 1; later < dimension; ++later) own[axis] -= row[later] * own[later];
    own[axis] /= row[axis];
  }
}

/// The samples of a table's states. A copy shares them.
template <typename Scalar>
class MapSamples {
 public:
  using Line = SampleLine<Scalar>;

  /// Most of a place's error is that of the place as a whole. So the first columns of N are not random: they are the
  /// directions Q that make up the error of `reference`, and the others are `(I - Q Q^T) N`. The reference's covariance
  /// is then exact, and only what it leaves unexplained is sampled.
  MapSamples(const BlockTable<Scalar>& table, std::optional<Key> reference, std::uint64_t seed) {
    const Slot slot = reference ? table.find(*reference) : kNoSlot;
    const int exact = slot == kNoSlot ? 0 : std::min(table.dimension(slot), kMostExact);
    const std::vector<Slot> slots = draw(table, SampleNoise(seed, exact));
    if (exact > 0) deflate(table, slot, exact);
    solve(table, slots);
  }

  /// Adds those of the states that have been put on top since.
  void extend(const BlockTable<Scalar>& table, std::uint64_t seed) { solve(table, draw(table, SampleNoise(seed))); }

  const Line* of(Slot slot) const { return lines_[static_cast<std::size_t>(slot)]; }

 private:
  static constexpr int kMostExact = 8;

  Line*& at(Slot slot) { return lines_[static_cast<std::size_t>(slot)]; }

  /// Gives the states that have no samples their lines of N, and lists them from the bottom up.
  std::vector<Slot> draw(const BlockTable<Scalar>& table, const SampleNoise& noise) {
    lines_.resize(table.slot_count(), nullptr);
    std::vector<Slot> slots;
    std::size_t count = 0;
    for (Slot slot = table.top(); slot != kNoSlot && at(slot) == nullptr; slot = table.below(slot)) {
      slots.push_back(slot);
      count += static_cast<std::size_t>(table.dimension(slot));
    }
    std::reverse(slots.begin(), slots.end());
    Line* next = storage_.emplace_back(std::make_shared<std::vector<Line>>(count))->data();
    std::size_t turn = 0;
    for (const Slot slot : slots) {
      at(slot) = next;
      noise.draw(table.key(slot), table.dimension(slot), turn, next);
      turn = SampleNoise::turn_after(turn, table.key(slot), table.dimension(slot));
      next += table.dimension(slot);
    }
    return slots;
  }

  /// With `R^T Y = A^T` for the reference's axes A, the projection is `N - Y (Y^T Y)^-1 Y^T N`, and Q is `Y L^-T`.
  void deflate(const BlockTable<Scalar>& table, Slot reference, int exact) {
    using Square = Deferred<Eigen::Matrix<double, kMostExact, kMostExact>, Scalar>;
    using Axes = Deferred<Eigen::Matrix<double, kMostExact, 1>, Scalar>;
    CovarianceSolve solve;
    solve.reset(kMostExact);
    for (int axis = 0; axis < exact; ++axis) {
      solve.coefficient(axis, {table.key(reference), table.dimension(reference)}, axis) = 1;
    }
    solve.feed(table, reference);
    Square covariance = solve.covariance();
    covariance.diagonal().tail(kMostExact - exact).setOnes();
    const Deferred<Cholesky<kMostExact>, Scalar> cholesky(covariance);
    if (!cholesky.is_positive_definite()) return;
    const Square whitening = cholesky.whitening();
    const auto for_each_line = [&](auto visit) {
      for (Slot slot = reference; slot != kNoSlot; slot = table.below(slot)) {
        const double* y = solve.lines(table.key(slot));
        for (int axis = 0; y != nullptr && axis < table.dimension(slot); ++axis, y += solve.stride()) {
          visit(Axes(whitening.lazyProduct(Eigen::Map<const Axes>(y))), at(slot)[axis]);
        }
      }
    };
    std::vector<Line> along(kMostExact, Line::Zero());  // Q^T N
    for_each_line([&](const Axes& q, Line& line) {
      for (int axis = 0; axis < exact; ++axis) along[axis] += static_cast<Scalar>(q[axis]) * line;
    });
    for (int axis = 0; axis < exact; ++axis) along[axis][axis] = -1;
    for_each_line([&](const Axes& q, Line& line) {
      for (int axis = 0; axis < exact; ++axis) line -= static_cast<Scalar>(q[axis]) * along[axis];
    });
  }

  void solve(const BlockTable<Scalar>& table, Span<Slot> slots) {
    std::vector<const Line*> others;
    for (const Slot slot : slots) {
      const BlockRow<Scalar>& row = table.row(slot);
      others.resize(static_cast<std::size_t>(row.width - table.dimension(slot)));
      const Line** next = others.data();
      for (std::size_t index = 1; index < row.columns.size(); ++index) {
        const Line* line = of(row.columns[index]);
        for (int axis = table.dimension(row.columns[index]); axis > 0; --axis) *next++ = line++;
      }
      back_substitute_samples<Scalar>(row.values.data(), table.dimension(slot), row.width, others, at(slot));
    }
  }

  std::vector<Line*> lines_;  ///< By slot.
  std::vector<std::shared_ptr<std::vector<Line>>> storage_;
};

}  // namespace rise::detail
