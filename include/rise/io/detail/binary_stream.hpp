#pragma once

/// @file
/// Little-endian numbers and counted lists, on any processor. The writer and the reader have the same members, so that
/// one function describes a format to both.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <istream>
#include <limits>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/error.hpp"

namespace rise::io::detail {

static_assert(std::numeric_limits<float>::is_iec559 && std::numeric_limits<double>::is_iec559);

inline constexpr std::size_t kBinaryChunkBytes = std::size_t{64} << 10;

/// The CRC-32 of zlib and PNG, continued from `crc`.
inline std::uint32_t crc32(std::string_view bytes, std::uint32_t crc = 0) {
  static constexpr std::array<std::uint32_t, 256> kTable = [] {
    std::array<std::uint32_t, 256> table{};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
      table[byte] = byte;
      for (int bit = 0; bit < 8; ++bit) table[byte] = table[byte] >> 1 ^ ((table[byte] & 1) != 0 ? 0xEDB88320 : 0);
    }
    return table;
  }();
  crc = ~crc;
  for (const char byte : bytes) crc = kTable[(crc ^ static_cast<unsigned char>(byte)) & 0xFF] ^ crc >> 8;
  return ~crc;
}

template <typename Number>
using BitsOf = std::conditional_t<sizeof(Number) == 8, std::uint64_t, std::uint32_t>;

template <typename Number>
void append_little_endian(std::string& bytes, Number value) {
  static_assert(std::is_arithmetic_v<Number> && sizeof(Number) == sizeof(BitsOf<Number>));
  BitsOf<Number> bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  std::array<char, sizeof bits> ordered{};
  for (std::size_t i = 0; i < sizeof bits; ++i) ordered[i] = static_cast<char>(bits >> 8 * i);
  bytes.append(ordered.data(), ordered.size());
}

template <typename Number>
Number from_little_endian(const char* bytes) {
  static_assert(std::is_arithmetic_v<Number> && sizeof(Number) == sizeof(BitsOf<Number>));
  BitsOf<Number> bits = 0;
  for (std::size_t i = 0; i < sizeof bits; ++i) bits |= BitsOf<Number>{static_cast<unsigned char>(bytes[i])} << 8 * i;
  Number value{};
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

class BinaryWriter {
 public:
  using Sink = std::function<void(std::string_view)>;

  /// `sink` gets the bytes in chunks, the last one at flush().
  explicit BinaryWriter(Sink sink) : sink_(std::move(sink)) {}

  template <typename Number>
  void number(Number value) {
    append_little_endian(buffer_, value);
    if (buffer_.size() >= kBinaryChunkBytes) flush();
  }

  /// The count as 64 bits, then `transfer(item)` for each item.
  template <typename Item, typename Transfer>
  void list(const char* /*name*/, const std::vector<Item>& items, std::size_t /*least_item_bytes*/,
            const Transfer& transfer) {
    number(std::uint64_t{items.size()});
    for (const Item& item : items) transfer(item);
  }

  void flush() {
    sink_(buffer_);
    buffer_.clear();
  }

 private:
  Sink sink_;
  std::string buffer_;
};

/// Reads at most `size` bytes of a stream, and allocates only in proportion to them. Errors give the bare cause.
class BinaryReader {
 public:
  BinaryReader(std::istream& stream, std::uint64_t size) : stream_(stream), unread_(size) {}

  template <typename Number>
  void number(Number& value) {
    if (buffer_.size() - position_ < sizeof value) refill(sizeof value);
    value = from_little_endian<Number>(buffer_.data() + position_);
    position_ += sizeof value;
  }

  template <typename Item, typename Transfer>
  void list(const char* name, std::vector<Item>& items, std::size_t least_item_bytes, const Transfer& transfer) {
    std::uint64_t count = 0;
    number(count);
    require_room(name, count, least_item_bytes);
    items.resize(static_cast<std::size_t>(count));
    for (Item& item : items) transfer(item);
  }

  /// Call it before allocating for a count that the stream claims.
  void require_room(const char* name, std::uint64_t count, std::size_t least_item_bytes) const {
    if (count > remaining() / least_item_bytes) {
      throw InputError("it claims " + std::to_string(count) + ' ' + name + ", but only " + std::to_string(remaining()) +
                       " bytes follow");
    }
  }

  std::uint64_t remaining() const { return unread_ + (buffer_.size() - position_); }

  /// Consumes all that remains.
  std::uint32_t checksum() {
    std::uint32_t crc = 0;
    for (; remaining() > 0; position_ = buffer_.size()) {
      refill(1);
      crc = crc32(buffer_, crc);
    }
    return crc;
  }

 private:
  void refill(std::size_t needed) {
    if (remaining() < needed) throw InputError("its content ends early");
    buffer_.erase(0, std::exchange(position_, 0));
    const auto count = static_cast<std::size_t>(std::min<std::uint64_t>(unread_, kBinaryChunkBytes));
    buffer_.resize(buffer_.size() + count);
    if (!stream_.read(buffer_.data() + buffer_.size() - count, static_cast<std::streamsize>(count))) {
      throw InputError("it cannot be read to its end");
    }
    unread_ -= count;
  }

  std::istream& stream_;
  std::uint64_t unread_;
  std::string buffer_;
  std::size_t position_ = 0;
};

}  // namespace rise::io::detail
