#pragma once

/// @file
/// A factor as bytes: its block rows from the bottom of R up, so that each refers only to those before it.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/factor.hpp"
#include "rise/io/detail/binary_stream.hpp"
#include "rise/io/limits.hpp"

namespace rise::io::detail {

/// Every state must be constrained.
template <typename Scalar>
void write_factor(BinaryWriter& writer, const Factor<Scalar>& factor) {
  using rise::detail::Slot;
  const rise::detail::BlockTable<Scalar>& table = rise::detail::Access::table(factor);
  writer.number(std::uint32_t{sizeof(Scalar)});
  writer.number(std::uint64_t{table.block_count()});
  for (Slot slot = table.bottom(); slot != rise::detail::kNoSlot; slot = table.above(slot)) {
    const rise::detail::BlockRow<Scalar>& row = table.row(slot);
    writer.number(static_cast<std::uint32_t>(table.dimension(slot)));
    writer.list("columns", row.columns, sizeof(Key), [&](Slot column) { writer.number(table.key(column)); });
    for (int i = 0; i < table.dimension(slot); ++i) {
      for (int j = i; j < row.width; ++j) writer.number(row.row(i)[j]);
    }
    for (const double value : row.rhs) writer.number(value);
  }
}

template <typename Scalar>
class FactorReader {
 public:
  explicit FactorReader(BinaryReader& reader) : reader_(reader) {}

  Factor<Scalar> read() && {
    std::uint64_t blocks = 0;
    reader_.number(blocks);
    reader_.require_room("block rows", blocks, 32);
    for (; blocks > 0; --blocks) {
      const int width = read_columns();
      read_values(columns_.front().dimension, width);
      rise::detail::import_row(
          rise::detail::Access::table(factor_),
          RowGroup<Scalar>{columns_, columns_.front().dimension, width, values_.data(), rhs_.data()}, slots_);
    }
    return std::move(factor_);
  }

 private:
  /// Returns the sum of their dimensions.
  int read_columns() {
    std::uint32_t dimension = 0;
    reader_.number(dimension);
    reader_.list("columns", keys_, sizeof(Key), [this](Key& key) { reader_.number(key); });
    if (keys_.empty()) throw InputError("a block row of its factor has no columns");
    columns_.assign(1, {keys_.front(), 0});
    if (dimension == 0 || dimension > kMaxMapBlockDimension) {
      fail("claims " + std::to_string(dimension) + " rows, where the limit is " +
           std::to_string(kMaxMapBlockDimension));
    }
    columns_.front().dimension = static_cast<int>(dimension);
    std::uint64_t width = dimension;
    for (std::size_t i = 1; i < keys_.size(); ++i) {
      if (!factor_.contains(keys_[i])) fail("has a column that is not below it");
      columns_.push_back({keys_[i], factor_.dimension(keys_[i])});
      width += static_cast<std::uint64_t>(columns_.back().dimension);
    }
    std::sort(keys_.begin(), keys_.end());
    if (std::adjacent_find(keys_.begin(), keys_.end()) != keys_.end()) fail("has a column twice");
    if (width > std::numeric_limits<int>::max()) fail("is too wide");
    return static_cast<int>(width);
  }

  void read_values(int dimension, int width) {
    reader_.require_room("entries of a block row", rise::detail::row_nonzeros(dimension, width), sizeof(Scalar));
    values_.assign(static_cast<std::size_t>(dimension) * static_cast<std::size_t>(width), 0);
    rhs_.resize(static_cast<std::size_t>(dimension));
    Scalar* row = values_.data();
    for (int i = 0; i < dimension; ++i, row += width) {
      for (int j = i; j < width; ++j) read_finite(row[j]);
      if (row[i] == 0) fail("has a zero on its diagonal");
    }
    for (double& value : rhs_) read_finite(value);
  }

  template <typename Number>
  void read_finite(Number& value) {
    reader_.number(value);
    if (!std::isfinite(value)) fail("has an entry that is not finite");
  }

  [[noreturn]] void fail(const std::string& cause) const {
    throw InputError("the block row of state " + std::to_string(columns_.front().key) + ' ' + cause);
  }

  BinaryReader& reader_;
  Factor<Scalar> factor_;
  std::vector<Key> keys_;
  std::vector<BlockColumn> columns_;
  std::vector<Scalar> values_;
  std::vector<double> rhs_;
  std::vector<rise::detail::Slot> slots_;
};

inline std::variant<Factor<float>, Factor<double>> read_factor(BinaryReader& reader) {
  std::uint32_t scalar_bytes = 0;
  reader.number(scalar_bytes);
  if (scalar_bytes == sizeof(float)) return FactorReader<float>(reader).read();
  if (scalar_bytes == sizeof(double)) return FactorReader<double>(reader).read();
  throw InputError("its factor claims a scalar of " + std::to_string(scalar_bytes) + " bytes");
}

}  // namespace rise::io::detail
