#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>

#include "rise/error.hpp"
#include "rise/factor/row_store.hpp"

namespace rise::detail {

/// Refuses a group that a caller has filled in wrongly. Whether its states exist is not checked here.
template <typename Scalar>
void require_well_formed(const RowGroup<Scalar>& group) {
  if (group.columns.empty()) throw InputError("a row group has no columns; list the states that it measures");
  const auto refuse = [&group](const std::string& fault) {
    throw InputError("the row group on " + describe(group.columns.front().key) + " " + fault);
  };
  if (group.rows < 1) refuse("has no rows; leave it out");
  std::ptrdiff_t width = 0;
  for (const BlockColumn& column : group.columns) {
    const auto is_same = [&column](const BlockColumn& other) { return other.key == column.key; };
    if (std::any_of(group.columns.begin(), &column, is_same)) {
      refuse("lists " + describe(column.key) + " twice; sum its blocks");
    }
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

/// Rows for the backend that wait until all their states have left the frontend.
template <typename Scalar>
class DeferredRows {
 public:
  /// Adds all the groups or none.
  void add(const RowStore<Scalar>& rows) {
    const std::size_t size_before = rows_.size();
    try {
      for (const RowGroup<Scalar>& group : rows) rows_.add(group);
    } catch (...) {
      rows_.truncate(size_before);
      throw;
    }
  }

  /// Moves the groups all of whose columns satisfy `is_past` to `released`. Returns whether there were any.
  template <typename Predicate>
  bool release(Predicate is_past, RowStore<Scalar>& released) {
    const auto is_ready = [&is_past](const RowGroup<Scalar>& group) {
      return std::all_of(group.columns.begin(), group.columns.end(), is_past);
    };
    if (std::none_of(rows_.begin(), rows_.end(), is_ready)) return false;
    const std::size_t size_before = released.size();
    staying_.clear();
    try {
      for (const RowGroup<Scalar>& group : rows_) (is_ready(group) ? released : staying_).add(group);
    } catch (...) {
      released.truncate(size_before);
      throw;
    }
    std::swap(rows_, staying_);
    return true;
  }

 private:
  RowStore<Scalar> rows_;
  RowStore<Scalar> staying_;
};

}  // namespace rise::detail
