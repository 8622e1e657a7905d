#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/detail/storage/arena.hpp"
#include "rise/factor/detail/storage/checks.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/key.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/linalg/span.hpp"

namespace rise {

/// A state block as a column of some rows.
struct BlockColumn {
  Key key = 0;
  int dimension = 0;
};

/// The cost term `|A delta - b|^2`, where `delta` is the sum of all corrections of the states. Unlike a Measurement it
/// does not refer to the current estimate, so it stays valid while the estimate moves on.
template <typename Scalar>
struct RowGroup {
  Span<BlockColumn> columns;
  int rows = 0;
  int width = 0;                   ///< The sum of the columns' dimensions.
  const Scalar* values = nullptr;  ///< A, row by row.
  const double* rhs = nullptr;     ///< b.

  const Scalar* row(int index) const { return values + static_cast<std::ptrdiff_t>(index) * width; }
};

template <typename Scalar>
class RowStore;

namespace detail {

/// Refuses a group that a caller has filled in wrongly. Whether its states exist is not checked here.
template <typename Scalar>
void require_well_formed(const RowGroup<Scalar>& group) {
  if (group.columns.empty()) throw InputError("a row group has no columns; list the states that it measures");
  const auto refuse = [&group](const std::string& fault) {
    throw InputError("the row group on " + describe(group.columns.front().key) + " " + fault);
  };
  if (group.rows < 1) refuse("has no rows; leave it out");
  if (group.values == nullptr || group.rhs == nullptr) refuse("has no values; point it at them");
  std::ptrdiff_t width = 0;
  for (const BlockColumn& column : group.columns) {
    const auto is_same = [&column](const BlockColumn& other) { return other.key == column.key; };
    if (std::any_of(group.columns.begin(), &column, is_same)) {
      refuse("lists " + describe(column.key) + " twice; sum its blocks");
    }
    if (column.dimension < 1) refuse("gives " + describe(column.key) + " no columns");
    width += column.dimension;
  }
  if (width != group.width) {
    refuse("has width " + std::to_string(group.width) + " but its states have " + std::to_string(width) + " columns");
  }
  const auto is_finite = [](auto value) { return std::isfinite(value); };
  if (!std::all_of(group.values, group.row(group.rows), is_finite) ||
      !std::all_of(group.rhs, group.rhs + group.rows, is_finite)) {
    refuse("holds NaN or infinity; leave it out");
  }
}

/// Adds a measurement's groups to `store`. `delta_of(key, dimension)` checks a term and gives the correction at which
/// the residual was taken, or null for zero.
template <typename Scalar, typename DeltaOf>
void store_measurement(const Measurement<Scalar>& z, DeltaOf delta_of, RowStore<Scalar>& store) {
  const std::size_t size_before = store.size();
  try {
    for (std::size_t group = 0; group < z.group_count(); ++group) {
      const auto terms = z.terms(group);
      const int rows = static_cast<int>(z.residual(group).size());
      require_jacobian(z, group);
      if (rows == 0) continue;
      // Terms with the same key share the columns of the first.
      const auto is_first = [&terms](const auto& term) {
        return std::find_if(terms.begin(), &term, [&term](const auto& other) { return other.key == term.key; }) ==
               &term;
      };
      int width = 0;
      for (const auto& term : terms) width += is_first(term) ? term.columns : 0;
      const auto count = static_cast<std::size_t>(std::count_if(terms.begin(), terms.end(), is_first));
      const typename RowStore<Scalar>::Blank blank = store.add(count, rows, width);
      std::fill_n(blank.values, rows * width, Scalar{0});
      std::copy_n(z.residual(group).data(), rows, blank.rhs);
      BlockColumn* end = blank.columns;
      for (const auto& term : terms) {
        const double* delta = delta_of(term.key, term.columns);
        if (is_first(term)) *end++ = {term.key, term.columns};
        Scalar* target = blank.values;
        const BlockColumn* column = blank.columns;
        for (; column->key != term.key; ++column) target += column->dimension;
        require_dimension(term.key, term.columns, column->dimension);
        const Scalar* value = z.jacobian(group, term).data();
        for (int row = 0; row < rows; ++row, target += width) {
          for (int axis = 0; axis < term.columns; ++axis, ++value) {
            target[axis] += *value;
            if (delta != nullptr) blank.rhs[row] += *value * delta[axis];
          }
        }
      }
    }
  } catch (...) {
    store.truncate(size_before);
    throw;
  }
}

}  // namespace detail

/// A list of row groups, such as the rows that RISE drops. Adding a group never moves the values of the others.
template <typename Scalar>
class RowStore {
 public:
  /// The uninitialized arrays of a new group.
  struct Blank {
    BlockColumn* columns;
    Scalar* values;
    double* rhs;
  };

  RowStore() = default;
  ~RowStore() = default;
  RowStore(const RowStore& other) {
    for (const RowGroup<Scalar>& group : other) add(group);
  }
  RowStore(RowStore&&) noexcept = default;
  RowStore& operator=(RowStore other) noexcept {
    groups_.swap(other.groups_);
    marks_.swap(other.marks_);
    std::swap(columns_, other.columns_);
    std::swap(values_, other.values_);
    std::swap(rhs_, other.rhs_);
    return *this;
  }

  /// Adds the groups of a measurement whose residual was taken at the nominal values, where all corrections are zero.
  void add(const Measurement<Scalar>& z) {
    detail::store_measurement(
        z, [](Key, int) -> const double* { return nullptr; }, *this);
  }

  /// Adds the groups of a measurement whose residual was taken at an estimate. That is an estimator, a factor or a
  /// scheme, or a function from a key to its correction.
  template <typename Estimate>
  void add(const Measurement<Scalar>& z, const Estimate& estimate) {
    Eigen::VectorXd delta;
    const auto delta_of = [&](Key key, int columns) {
      if constexpr (std::is_invocable_v<const Estimate&, Key>) {
        delta = estimate(key).template cast<double>();
      } else {
        delta = estimate.delta(key).template cast<double>();
      }
      detail::require_dimension(key, columns, static_cast<int>(delta.size()));
      if (!delta.allFinite()) throw InputError("the correction of " + detail::describe(key) + " holds NaN or infinity");
      return delta.data();
    };
    detail::store_measurement(z, delta_of, *this);
  }

  /// Adds a group, which the caller then fills in. Whatever takes the store checks it.
  Blank add(std::size_t column_count, int rows, int width) {
    if (rows < 0 || width < 0) {
      throw InputError("a row group of " + std::to_string(rows) + " x " + std::to_string(width) +
                       " has a negative size");
    }
    detail::reserve_with_headroom(groups_, groups_.size() + 1);
    detail::reserve_with_headroom(marks_, marks_.size() + 1);
    const Marks before{columns_.mark(), values_.mark(), rhs_.mark()};
    const auto row_count = static_cast<std::size_t>(rows);
    const Blank blank{columns_.allocate(column_count), values_.allocate(row_count * static_cast<std::size_t>(width)),
                      rhs_.allocate(row_count)};
    groups_.push_back({Span<BlockColumn>(blank.columns, column_count), rows, width, blank.values, blank.rhs});
    marks_.push_back(before);
    return blank;
  }

  /// Adds a copy of a group.
  void add(const RowGroup<Scalar>& group) {
    const RowGroup<Scalar> source = group;  // `group` may be one of ours, and the list may move.
    if (source.rows > 0 && (source.rhs == nullptr || (source.width > 0 && source.values == nullptr))) {
      throw InputError("a row group has no values; point it at them");
    }
    const Blank blank = add(source.columns.size(), source.rows, source.width);
    std::copy(source.columns.begin(), source.columns.end(), blank.columns);
    std::copy(source.values, source.row(source.rows), blank.values);
    std::copy_n(source.rhs, source.rows, blank.rhs);
  }

  /// Keeps the first `count` groups, and all the memory.
  void truncate(std::size_t count) noexcept {
    if (count >= groups_.size()) return;
    columns_.rewind(marks_[count].columns);
    values_.rewind(marks_[count].values);
    rhs_.rewind(marks_[count].rhs);
    groups_.resize(count);
    marks_.resize(count);
  }

  void clear() noexcept { truncate(0); }

  std::size_t size() const { return groups_.size(); }
  bool empty() const { return groups_.empty(); }
  const RowGroup<Scalar>& operator[](std::size_t index) const { return groups_[index]; }
  const RowGroup<Scalar>* begin() const { return groups_.data(); }
  const RowGroup<Scalar>* end() const { return groups_.data() + groups_.size(); }
  std::size_t bytes() const { return columns_.bytes() + values_.bytes() + rhs_.bytes(); }

 private:
  struct Marks {
    typename detail::Arena<BlockColumn>::Mark columns;
    typename detail::Arena<Scalar>::Mark values;
    typename detail::Arena<double>::Mark rhs;
  };

  std::vector<RowGroup<Scalar>> groups_;
  std::vector<Marks> marks_;
  detail::Arena<BlockColumn> columns_;
  detail::Arena<Scalar> values_;
  detail::Arena<double> rhs_;
};

}  // namespace rise
