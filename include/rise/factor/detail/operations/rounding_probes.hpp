#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <vector>

#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/rounding_check.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// Hutchinson's estimate of `tr(W P)`. The diagonal W is the information that rounding may have added to each column.
///
/// A QR factorization is exact for a matrix whose columns are off by epsilon times their norm, so column j has
/// `W_j = eps^2 writes_j |R_j|^2`. For a probe g of random signs times `sqrt(W)`, `|R^-T g|^2` has that trace as its
/// mean. The forward substitution takes rows from the top down. So a row that leaves by the top can hand its part of
/// the probes on to the states that stay, and a sliding window remembers the rounding of rows that are long gone.
class RoundingProbes {
 public:
  /// In double no run is long enough for that memory to matter.
  template <typename Scalar>
  static constexpr bool kIsInherited = std::is_same_v<Scalar, float>;

  /// With this share, a new state is determined by rounding and not by its rows.
  static constexpr double kUndeterminedShare = 0.5;

  void reset() noexcept {
    offsets_.clear();
    lines_.clear();
    result_ = {};
    largest_part_ = 0;
  }

  /// Takes the next block row of a triangle. Its values lie side by side on `columns`, of which its own is the first.
  template <typename Scalar>
  void feed(const BlockTable<Scalar>& table, Span<Slot> columns, const Scalar* values, int stride) {
    reserve(table, columns.front());
    const double part = substitute(table, columns, values, stride, [&](Slot slot) { return lines_of(table, slot); });
    result_.share += std::isnan(part) ? std::numeric_limits<double>::infinity() : part;
    result_.passed = result_.share <= RoundingCheck::kLargestShare;
    if (part <= largest_part_) return;
    largest_part_ = part;
    result_.weakest = table.key(columns.front());
  }

  /// @throws UnconstrainedError if the rows fed so far are singular but for rounding.
  void require_determined() const {
    if (result_.share <= kUndeterminedShare) return;
    throw UnconstrainedError(describe(result_.weakest) +
                             " is left unconstrained but for rounding; give it a prior, or a tighter one");
  }

  template <typename Scalar>
  RoundingCheck check(const BlockTable<Scalar>& table) {
    reset();
    for (Slot slot = table.top(); slot != kNoSlot; slot = table.below(slot)) {
      if (!table.is_constrained(slot)) continue;
      feed(table, table.row(slot).columns, table.row(slot).values.data(), table.row(slot).width);
    }
    return result_;
  }

  /// Afterwards hand_down() has the memory for a row on these columns.
  template <typename Scalar>
  void prepare_to_hand_down(BlockTable<Scalar>& table, Span<Slot> columns) {
    if (!kIsInherited<Scalar>) return;
    for (const Slot slot : columns) {
      reserve(table, slot);
      table.inherited_rounding(slot).resize(size_of(table, slot), 0.0);
    }
  }

  /// Leaves the probes of a row that is about to go to the other states in it.
  template <typename Scalar>
  void hand_down(BlockTable<Scalar>& table, Span<Slot> columns, const Scalar* values, int stride) noexcept {
    if (!kIsInherited<Scalar>) return;
    substitute(table, columns, values, stride, [&table](Slot slot) {
      return table.inherited_rounding(slot).empty() ? nullptr : table.inherited_rounding(slot).data();
    });
  }

  template <typename Scalar>
  void hand_down(BlockTable<Scalar>& table, Slot slot) noexcept {
    hand_down(table, table.row(slot).columns, table.row(slot).values.data(), table.row(slot).width);
  }

 private:
  static constexpr int kProbes = 8;

  template <typename Scalar>
  static std::size_t size_of(const BlockTable<Scalar>& table, Slot slot) {
    return static_cast<std::size_t>(table.dimension(slot)) * kProbes;
  }

  template <typename Scalar>
  void reserve(const BlockTable<Scalar>& table, Slot slot) {
    if (solved_.size() < size_of(table, slot)) solved_.resize(size_of(table, slot));
  }

  /// kProbes values for each axis of the state. The pointer lasts until the next call.
  template <typename Scalar>
  double* lines_of(const BlockTable<Scalar>& table, Slot slot) {
    const auto id = static_cast<Key>(slot);
    if (!offsets_.contains(id)) {
      const std::size_t offset = lines_.size();
      lines_.resize(offset + size_of(table, slot), 0.0);
      std::copy(table.inherited_rounding(slot).begin(), table.inherited_rounding(slot).end(), &lines_[offset]);
      offsets_.set(id, static_cast<int>(offset / kProbes));
    }
    return lines_.data() + static_cast<std::ptrdiff_t>(offsets_.find(id)) * kProbes;
  }

  /// Adds the row's own rounding to the probes and eliminates the row. Returns its part of the trace.
  template <typename Scalar, typename LinesOf>
  double substitute(const BlockTable<Scalar>& table, Span<Slot> columns, const Scalar* values, std::ptrdiff_t stride,
                    LinesOf lines_of_slot) {
    const Slot own = columns.front();
    const int rows = table.dimension(own);
    std::uint64_t random = static_cast<std::uint64_t>(table.birth(own)) * 0x9E3779B97F4A7C15U;
    double part = 0;
    for (const Slot slot : columns) {
      double* line = lines_of_slot(slot);
      const double error = std::numeric_limits<Scalar>::epsilon() * std::sqrt(1.0 + table.writes(slot));
      for (int axis = 0; line != nullptr && axis < table.dimension(slot); ++axis, line += kProbes) {
        const Scalar* const column = values + axis;
        const double pivot = slot == own ? column[axis * stride] : 0;
        double squared_norm = pivot * pivot;
        double sum[kProbes];
        std::copy_n(line, kProbes, sum);
        for (std::ptrdiff_t row = 0; row < (slot == own ? axis : rows); ++row) {
          const double entry = column[row * stride];
          const double* const solved = solved_.data() + row * kProbes;
          squared_norm += entry * entry;
          for (int probe = 0; probe < kProbes; ++probe) sum[probe] -= entry * solved[probe];
        }
        random = (random ^ (random >> 29U)) * 0xD1342543DE82EF95U + 1;
        const double size = error * std::sqrt(squared_norm);
        for (int probe = 0; probe < kProbes; ++probe) {
          line[probe] = sum[probe] + size * (static_cast<int>((random >> (55 + probe)) & 2U) - 1);
        }
        for (int probe = 0; slot == own && probe < kProbes; ++probe) {
          const double solved = solved_[static_cast<std::size_t>(axis) * kProbes + probe] = line[probe] / pivot;
          part += solved * solved / kProbes;
        }
      }
      values += table.dimension(slot);
    }
    return part;
  }

  KeyMap offsets_;  ///< By slot: into lines_, in units of kProbes.
  std::vector<double> lines_;
  std::vector<double> solved_;
  RoundingCheck result_;
  double largest_part_ = 0;
};

}  // namespace rise::detail
