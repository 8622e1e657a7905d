#pragma once

/// @file
/// Finds damage within a JPEG file. The format has no checksum, and its decoder would print a line and make up the
/// rest.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace rise::vision::detail {

/// Whether the bytes are a JPEG file that lacks its end marker.
inline bool is_jpeg_cut_short(std::string_view bytes) {
  if (bytes.substr(0, 2) != "\xff\xd8") return false;
  // The end must follow the first scan. A thumbnail before that, and a maker's data after the end, may hold markers
  // too.
  const auto byte = [bytes](std::size_t index) -> std::size_t { return static_cast<unsigned char>(bytes[index]); };
  std::size_t at = 2;
  while (at + 4 <= bytes.size() && byte(at) == 0xff && byte(at + 1) != 0xda) {
    at += byte(at + 1) == 0xff ? 1 : 2 + 256 * byte(at + 2) + byte(at + 3);
  }
  return bytes.find("\xff\xd9", at) == std::string_view::npos;
}

/// The bits of a scan up to the next marker, without the stuffed bytes. Zeros follow them.
class JpegBits {
 public:
  JpegBits(std::string_view bytes, std::size_t start) : bytes_(bytes), at_(start) {}

  /// At least 32 bits, from the highest down.
  std::uint64_t peek() {
    if (count_ < 32) refill();
    return window_;
  }

  void skip(int bits) {
    window_ <<= bits;
    count_ -= bits;
  }

  bool is_overdrawn() const { return count_ < made_up_; }
  std::size_t position() const { return at_; }

 private:
  void refill() {
    for (; count_ <= 56; count_ += 8) {
      const bool is_plain = at_ < bytes_.size() && bytes_[at_] != '\xff';
      if (is_plain || (at_ + 1 < bytes_.size() && bytes_[at_ + 1] == 0)) {
        window_ |= std::uint64_t{static_cast<unsigned char>(bytes_[at_])} << (56 - count_);
        at_ += is_plain ? 1 : 2;
      } else {
        made_up_ += 8;
      }
    }
  }

  std::string_view bytes_;
  std::size_t at_;
  std::uint64_t window_ = 0;
  int count_ = 0;
  int made_up_ = 0;
};

/// A canonical Huffman code. The low half of a symbol is the number of bits that follow it.
class HuffmanTable {
 public:
  static constexpr int kNoSymbol = -1;

  /// From the counts of the codes of 1 to 16 bits, and then their symbols. Returns the bytes taken.
  std::size_t read(std::string_view table) {
    *this = HuffmanTable();
    std::size_t index = 16;
    std::uint32_t code = 0;
    for (std::size_t length = 1; length <= 16 && length <= table.size(); ++length, code *= 2) {
      symbol_offset_[length] = static_cast<std::ptrdiff_t>(index) - static_cast<std::ptrdiff_t>(code);
      for (int left = static_cast<unsigned char>(table[length - 1]); left > 0; --left, ++code, ++index) {
        if (index >= table.size() || code >> length != 0) return table.size();
        if (length > kQuickBits) continue;
        const auto symbol = static_cast<unsigned char>(table[index]);
        std::fill_n(&quick_[code << (kQuickBits - length)], 1U << (kQuickBits - length),
                    static_cast<std::uint16_t>((length + symbol % 16) << 8U | symbol));
      }
      end_code_[length] = code;
    }
    if (table.size() >= 16) table_ = table;
    return std::min(index, table.size());
  }

  bool is_defined() const { return !table_.empty(); }

  /// Takes a symbol and the bits that follow it.
  int take(JpegBits& bits) const {
    const std::uint64_t window = bits.peek();
    if (const int quick = quick_[window >> (64 - kQuickBits)]; quick != 0) {
      bits.skip(quick >> 8);
      return quick & 255;
    }
    for (std::size_t length = kQuickBits + 1; length <= 16; ++length) {
      const auto code = static_cast<std::uint32_t>(window >> (64 - length));
      if (code >= end_code_[length]) continue;
      const int symbol = static_cast<unsigned char>(table_[static_cast<std::size_t>(symbol_offset_[length] + code)]);
      bits.skip(static_cast<int>(length) + symbol % 16);
      return symbol;
    }
    return kNoSymbol;
  }

 private:
  static constexpr std::size_t kQuickBits = 10;

  std::string_view table_;
  std::array<std::uint16_t, 1U << kQuickBits> quick_{};
  std::array<std::uint32_t, 17> end_code_{};
  std::array<std::ptrdiff_t, 17> symbol_offset_{};
};

/// Walks the codes of a sequential JPEG file, without decoding them, to see that each block is there.
class JpegCheck {
 public:
  explicit JpegCheck(std::string_view bytes) : bytes_(bytes) {}

  /// False also for what it cannot check: other formats, progressive files, and those without their Huffman tables.
  bool is_damaged() {
    if (bytes_.substr(0, 2) != "\xff\xd8") return false;
    for (std::size_t at = next_marker(2); at + 4 <= bytes_.size() && byte(at + 1) != kEnd; at = next_marker(at)) {
      const std::size_t marker = byte(at + 1);
      const std::size_t start = at + 4;
      at += is_restart(marker) ? 2 : 2 + word(at + 2);
      if (marker == kBaselineFrame || marker == kExtendedFrame) read_frame(start);
      if (marker == kRestartInterval) restart_interval_ = word(start);
      for (std::size_t table = start; marker == kHuffmanTables && table < std::min(at, bytes_.size());) {
        table += 1 + codes_[byte(table) / 16 % 2 * 4 + byte(table) % 4].read(bytes_.substr(table + 1, at - table - 1));
      }
      if (marker != kScan) continue;
      const Scan scan = read_scan(start);
      if (scan.blocks.empty()) return false;
      if (!has_all_units(scan, at)) return true;
    }
    return false;
  }

 private:
  enum Marker : std::size_t {
    kBaselineFrame = 0xc0,
    kExtendedFrame = 0xc1,
    kHuffmanTables = 0xc4,
    kFirstRestart = 0xd0,
    kEnd = 0xd9,
    kScan = 0xda,
    kRestartInterval = 0xdd
  };

  struct Component {
    std::size_t id, blocks_across, blocks_down;
  };
  struct Block {
    const HuffmanTable* dc;
    const HuffmanTable* ac;
  };
  struct Scan {
    std::vector<Block> blocks;  ///< Of one minimum coded unit (MCU).
    std::size_t units = 0;
  };

  static bool is_restart(std::size_t marker) { return marker / 8 == kFirstRestart / 8; }

  std::size_t byte(std::size_t at) const { return at < bytes_.size() ? static_cast<unsigned char>(bytes_[at]) : 0; }
  std::size_t word(std::size_t at) const { return 256 * byte(at) + byte(at + 1); }

  std::size_t next_marker(std::size_t at) const {
    while (at < bytes_.size() && (byte(at) != 0xff || byte(at + 1) == 0 || byte(at + 1) == 0xff)) ++at;
    return at;
  }

  void read_frame(std::size_t at) {
    height_px_ = word(at + 1);
    width_px_ = word(at + 3);
    components_.clear();
    for (std::size_t field = at + 6; components_.size() < byte(at + 5); field += 3) {
      components_.push_back({byte(field), byte(field + 1) / 16, byte(field + 1) % 16});
    }
  }

  Scan read_scan(std::size_t at) const {
    std::size_t most_across = 1;
    std::size_t most_down = 1;
    for (const Component& component : components_) {
      most_across = std::max(most_across, component.blocks_across);
      most_down = std::max(most_down, component.blocks_down);
    }
    const auto units = [](std::size_t size_px, std::size_t most) { return (size_px + 8 * most - 1) / (8 * most); };
    Scan scan{{}, units(width_px_, most_across) * units(height_px_, most_down)};
    for (std::size_t index = 0, field = at + 1; index < byte(at); ++index, field += 2) {
      const auto component = std::find_if(components_.begin(), components_.end(),
                                          [&](const Component& known) { return known.id == byte(field); });
      const Block block{&codes_[byte(field + 1) / 16 % 4], &codes_[4 + byte(field + 1) % 4]};
      if (component == components_.end() || !block.dc->is_defined() || !block.ac->is_defined()) return {};
      if (byte(at) == 1) {
        return {{block},
                units(width_px_ * component->blocks_across, most_across) *
                    units(height_px_ * component->blocks_down, most_down)};
      }
      scan.blocks.insert(scan.blocks.end(), component->blocks_across * component->blocks_down, block);
    }
    return scan;
  }

  static bool take_block(const Block& block, JpegBits& bits) {
    constexpr int kSixteenZeros = 0xf0;
    if (block.dc->take(bits) == HuffmanTable::kNoSymbol) return false;
    for (int coefficient = 1; coefficient < 64; ++coefficient) {
      const int symbol = block.ac->take(bits);
      if (symbol == HuffmanTable::kNoSymbol) return false;
      if (symbol % 16 == 0 && symbol != kSixteenZeros) break;
      coefficient += symbol / 16;
      if (coefficient > 63 && symbol != kSixteenZeros) return false;
    }
    return !bits.is_overdrawn();
  }

  /// A decoder that has lost synchronization may also finish too soon. Cameras pad with zeros, or with a few stray
  /// bytes.
  bool has_leftovers(std::size_t at) const {
    constexpr std::ptrdiff_t kMostStrayBytes = 16;
    const std::string_view rest = bytes_.substr(at, next_marker(at) - at);
    return std::count_if(rest.begin(), rest.end(), [](char one) { return one != 0 && one != '\xff'; }) >
           kMostStrayBytes;
  }

  /// Moves `at` to the end of the scan.
  bool has_all_units(const Scan& scan, std::size_t& at) const {
    const std::size_t interval = restart_interval_ == 0 ? scan.units : restart_interval_;
    for (std::size_t done = 0; done < scan.units; done += interval) {
      if (done > 0) {
        at = next_marker(at) + 2;
        if (byte(at - 1) != kFirstRestart + (done / interval - 1) % 8) return false;
      }
      JpegBits bits(bytes_, at);
      for (std::size_t left = std::min(interval, scan.units - done); left > 0; --left) {
        for (const Block& block : scan.blocks) {
          if (!take_block(block, bits)) return false;
        }
      }
      at = bits.position();
      if (has_leftovers(at)) return false;
    }
    return true;
  }

  std::string_view bytes_;
  std::array<HuffmanTable, 8> codes_;  ///< Four for the DC coefficients, then four for the AC ones.
  std::vector<Component> components_;
  std::size_t width_px_ = 0;
  std::size_t height_px_ = 0;
  std::size_t restart_interval_ = 0;
};

}  // namespace rise::vision::detail
