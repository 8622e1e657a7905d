#pragma once

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/block_row.hpp"
#include "rise/factor/detail/storage/growth.hpp"

namespace rise::detail {

/// Spare rows, in classes whose room doubles from one to the next. A window's rows differ in size a hundredfold, so a
/// buffer is best passed on to a row of its own size. A copy of a pool starts empty.
template <typename Scalar>
class RowPool {
 public:
  using Row = std::shared_ptr<BlockRow<Scalar>>;

  RowPool() = default;
  RowPool(const RowPool& /*other*/) {}
  RowPool(RowPool&&) noexcept = default;
  RowPool& operator=(const RowPool&) = delete;
  RowPool& operator=(RowPool&&) noexcept = default;
  ~RowPool() = default;

  /// An empty row with room for `value_count` values.
  Row take(std::size_t value_count) {
    std::size_t size_class = 0;
    while (room_of(size_class) < value_count) ++size_class;
    if (classes_.size() <= size_class) classes_.resize(size_class + 1);
    if (classes_[size_class].spare.empty()) refill(size_class);
    Row row = std::move(classes_[size_class].spare.back());
    classes_[size_class].spare.pop_back();
    return row;
  }

  /// Keeps a row that has no other owner, or frees it if it is more than the pool has made.
  void give(Row row) noexcept {
    for (std::size_t size_class = 0; size_class < classes_.size(); ++size_class) {
      std::vector<Row>& spare = classes_[size_class].spare;
      if (room_of(size_class) != row->values.capacity() || spare.size() == spare.capacity()) continue;
      row->columns.clear();
      row->width = 0;
      spare.push_back(std::move(row));
      return;
    }
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    for (const SizeClass& size_class : classes_) {
      for (const Row& row : size_class.spare) total += row->bytes();
    }
    return total;
  }

 private:
  struct SizeClass {
    std::vector<Row> spare;
    std::size_t made = 0;
  };

  static constexpr std::size_t kLargestStockedRow = std::size_t{1} << 15U;  ///< Larger ones are made one at a time.

  static constexpr std::size_t room_of(std::size_t size_class) { return std::size_t{64} << size_class; }

  void refill(std::size_t size_class) {
    SizeClass& stock = classes_[size_class];
    const std::size_t room = room_of(size_class);
    const std::size_t count = room > kLargestStockedRow ? 1 : pool_growth(stock.made);
    reserve_for(stock.spare, stock.made + count);
    for (std::size_t index = 0; index < count; ++index, ++stock.made) {
      Row row = std::make_shared<BlockRow<Scalar>>();
      row->values.reserve(room);
      row->columns.reserve(room / 8);  // Enough unless the blocks are smaller than 3 x 3.
      row->rhs.reserve(kUsualDimension);
      stock.spare.push_back(std::move(row));
    }
  }

  std::vector<SizeClass> classes_;
};

}  // namespace rise::detail
