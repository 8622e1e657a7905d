#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/key.hpp"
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

namespace detail {

/// Hands out uninitialized arrays that never move, from chunks that rewind() keeps for the next use.
template <typename T>
class Arena {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  struct Mark {
    std::size_t chunk = 0;
    std::size_t used = 0;
  };

  T* allocate(std::size_t count) {
    Mark next = mark_;
    while (next.chunk < chunks_.size() && next.used + count > chunks_[next.chunk].size) next = {next.chunk + 1, 0};
    if (next.chunk == chunks_.size()) {
      const std::size_t size = std::max(count, std::clamp(capacity_, kSmallestChunk, kLargestChunk));
      reserve_for(chunks_, chunks_.size() + 1);
      chunks_.push_back({Storage(static_cast<T*>(::operator new(size * sizeof(T)))), size});
      capacity_ += size;
    }
    mark_ = {next.chunk, next.used + count};
    return chunks_[next.chunk].data.get() + next.used;
  }

  Mark mark() const { return mark_; }
  void rewind(Mark mark) noexcept { mark_ = mark; }
  std::size_t bytes() const { return capacity_ * sizeof(T); }

 private:
  // Raw memory: constructors would touch every page of a new chunk within one frame.
  struct Release {
    void operator()(T* memory) const noexcept { ::operator delete(memory); }
  };
  using Storage = std::unique_ptr<T, Release>;
  struct Chunk {
    Storage data;
    std::size_t size;
  };

  static constexpr std::size_t kSmallestChunk = 1024;
  static constexpr std::size_t kLargestChunk = (std::size_t{1} << 20U) / sizeof(T);

  std::vector<Chunk> chunks_;
  Mark mark_;
  std::size_t capacity_ = 0;
};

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

  /// Adds a group, which the caller then fills in.
  Blank add(std::size_t column_count, int rows, int width) {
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
