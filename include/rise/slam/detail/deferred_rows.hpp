#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

#include "rise/factor/row_store.hpp"

namespace rise::detail {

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

  bool refers_to(Key key) const {
    return std::any_of(rows_.begin(), rows_.end(), [key](const RowGroup<Scalar>& group) {
      return std::any_of(group.columns.begin(), group.columns.end(),
                         [key](const BlockColumn& column) { return column.key == key; });
    });
  }

 private:
  RowStore<Scalar> rows_;
  RowStore<Scalar> staying_;
};

}  // namespace rise::detail
