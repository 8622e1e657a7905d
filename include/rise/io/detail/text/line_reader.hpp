#pragma once

/// @file
/// The one place where the bytes of a text file become lines.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <istream>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "rise/error.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/limits.hpp"

namespace rise::io::detail {

/// Streams lines as UTF-8, from UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, ended by LF, CRLF or CR.
class LineReader {
 public:
  /// `name` stands for the stream in messages.
  LineReader(std::unique_ptr<std::istream> stream, std::string name)
      : stream_(std::move(stream)), name_(std::move(name)) {}

  explicit LineReader(const std::filesystem::path& path) : LineReader(open_for_reading(path), path.string()) {}

  /// False at the end. `line` is valid until the next call.
  bool read(std::string_view& line) {
    if (after_carriage_return_ && has_byte(0) && text_[position_] == '\n') ++position_;
    if (!has_byte(0)) return false;
    ++line_number_;
    std::size_t length = plain_bytes_ahead();
    bool plain = true;
    for (; has_byte(length); ++length) {
      const char byte = text_[position_ + length];
      if (byte == '\n' || byte == '\r') break;
      plain = plain && is_plain(byte);
      if (length == kMaxLineBytes) {
        fail(line_number_, "the line is longer than the limit of " + std::to_string(kMaxLineBytes) + " bytes");
      }
    }
    const bool ended = position_ + length < text_.size();
    after_carriage_return_ = ended && text_[position_ + length] == '\r';
    line = std::string_view(text_).substr(position_, length);
    position_ += length + (ended ? 1 : 0);
    if (!plain) line = cleaned(line);
    return true;
  }

  const std::string& name() const { return name_; }
  std::size_t line_number() const { return line_number_; }
  /// How far into the file the last line lies.
  std::uintmax_t bytes_read() const { return bytes_taken_ - std::min(bytes_taken_, bytes_ahead()); }

  [[noreturn]] void fail(std::size_t line_number, const std::string& cause) const {
    throw InputError(name_ + ", line " + std::to_string(line_number) + ": " + cause);
  }

 private:
  static constexpr std::size_t kChunkBytes = std::size_t{64} << 10;

  std::uintmax_t bytes_ahead() const { return unit_bytes_ * (text_.size() - position_); }

  static bool is_plain(char byte) { return byte >= ' ' && byte <= '~'; }

  /// In a row, and already in memory. In most files that is the whole line.
  std::size_t plain_bytes_ahead() const {
    const std::string_view ahead = std::string_view(text_).substr(position_, kMaxLineBytes);
    std::size_t count = 0;
    while (count < ahead.size() && is_plain(ahead[count])) ++count;
    return count;
  }

  bool has_byte(std::size_t offset) { return position_ + offset < text_.size() || read_chunk(); }

  bool read_chunk() {
    text_.erase(0, std::exchange(position_, 0));
    const std::size_t old_size = text_.size();
    while (text_.size() == old_size && stream_->good()) {
      chunk_.resize(kChunkBytes);
      stream_->read(chunk_.data(), kChunkBytes);
      if (stream_->bad()) throw InputError("cannot read " + name_ + ": " + last_system_error());
      chunk_.resize(static_cast<std::size_t>(stream_->gcount()));
      if (bytes_taken_ == 0) detect_encoding(chunk_);
      bytes_taken_ += chunk_.size();
      decode(chunk_);
    }
    return text_.size() > old_size;
  }

  void detect_encoding(std::string_view start) {
    using std::string_view_literals::operator""sv;
    if (starts_with(start, "PK\x03\x04") || starts_with(start, "\xD0\xCF\x11\xE0")) {
      throw InputError(name_ + " is a workbook or an archive, not text: save it as CSV, or unpack it");
    }
    if (starts_with(start, "\x1F\x8B")) throw InputError(name_ + " is compressed with gzip: unpack it");
    if (starts_with(start, "version https://git-lfs")) {
      throw InputError(name_ + " is a Git LFS pointer, not the data: fetch it with 'git lfs pull'");
    }
    if (start.size() < 4) return;
    // Without a mark, the zero bytes of the first character, which is ASCII, tell.
    if (start.substr(2, 2) == "\0\0"sv || start.substr(0, 2) == "\0\0"sv) {
      unit_bytes_ = 4;
    } else if (starts_with(start, "\xFF\xFE") || starts_with(start, "\xFE\xFF") || start[0] == 0 || start[1] == 0) {
      unit_bytes_ = 2;
    }
    big_endian_ = start[0] == 0 || starts_with(start, "\xFE\xFF");
  }

  void decode(std::string_view bytes) {
    if (unit_bytes_ == 1) {
      text_ += bytes;
      return;
    }
    if (bytes.size() % unit_bytes_ != 0) {
      throw InputError(name_ + " ends within a character: it is cut short, or not text");
    }
    for (; !bytes.empty(); bytes.remove_prefix(unit_bytes_)) {
      std::uint32_t unit = 0;
      for (std::size_t i = 0; i < unit_bytes_; ++i) {
        unit = unit << 8 | static_cast<unsigned char>(bytes[big_endian_ ? i : unit_bytes_ - 1 - i]);
      }
      if (unit >> 10 == 0xD800 >> 10) {
        high_surrogate_ = unit & 0x3FF;
      } else {
        append_utf8(unit >> 10 == 0xDC00 >> 10 ? 0x10000 + (high_surrogate_ << 10 | (unit & 0x3FF)) : unit);
      }
    }
  }

  void append_utf8(std::uint32_t code_point) {
    int trailing = (code_point >= 0x80 ? 1 : 0) + (code_point >= 0x800 ? 1 : 0) + (code_point >= 0x10000 ? 1 : 0);
    const std::uint32_t lead = trailing == 0 ? 0 : 0xFF80U >> trailing;
    text_ += static_cast<char>(lead | code_point >> (6 * trailing));
    while (trailing-- > 0) text_ += static_cast<char>(0x80 | (code_point >> (6 * trailing) & 0x3F));
  }

  /// Undoes what editors and word processors put in.
  std::string_view cleaned(std::string_view line) {
    if (line.find('\0') != std::string_view::npos) {
      fail(line_number_, "the file holds zero bytes: it is damaged, or not text");
    }
    cleaned_ = line;
    replace_all(cleaned_, "\xEF\xBB\xBF", "");   // byte-order mark, also where files were joined
    replace_all(cleaned_, "\xE2\x80\x8B", "");   // zero-width space
    replace_all(cleaned_, "\x1A", "");           // end of a DOS file
    replace_all(cleaned_, "\xC2\xA0", " ");      // no-break space
    replace_all(cleaned_, "\xE2\x88\x92", "-");  // minus sign
    return cleaned_;
  }

  std::unique_ptr<std::istream> stream_;
  std::string name_;
  std::string chunk_;
  std::string text_;  ///< Decoded; unread from position_ on.
  std::string cleaned_;
  std::size_t position_ = 0;
  std::size_t line_number_ = 0;
  std::uintmax_t bytes_taken_ = 0;
  std::size_t unit_bytes_ = 1;
  std::uint32_t high_surrogate_ = 0;
  bool big_endian_ = false;
  bool after_carriage_return_ = false;
};

}  // namespace rise::io::detail
