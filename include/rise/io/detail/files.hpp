#pragma once

/// @file
/// Opening and writing files, with errors that name the file and the cause.

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <memory>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "rise/error.hpp"

namespace rise::io::detail {

inline std::string last_system_error() { return std::generic_category().message(errno); }

/// False also where the question cannot be answered, so that the attempt to open the file reports why.
inline bool is_present(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::exists(path, ignored);
}

inline bool is_folder(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::is_directory(path, ignored);
}

inline std::unique_ptr<std::istream> open_for_reading(const std::filesystem::path& path) {
  if (is_folder(path)) throw InputError(path.string() + " is a folder, where a file is needed");
  auto stream = std::make_unique<std::ifstream>(path, std::ios::binary);
  if (!*stream) throw InputError("cannot read " + path.string() + ": " + last_system_error());
  return stream;
}

inline void create_folder(const std::filesystem::path& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  if (error) throw InputError("cannot create the folder " + path.string() + ": " + error.message());
}

inline void remove_file(const std::filesystem::path& path) {
  std::error_code error;
  std::filesystem::remove(path, error);
  if (error) throw InputError("cannot replace " + path.string() + ": " + error.message());
}

/// A file being written. Call close(): only it can tell that the last bytes found room.
class OutputFile {
 public:
  explicit OutputFile(std::filesystem::path path) : path_(std::move(path)), stream_(path_, std::ios::binary) {
    if (!stream_) throw InputError("cannot write " + path_.string() + ": " + last_system_error());
  }

  void write(std::string_view text) {
    stream_.write(text.data(), static_cast<std::streamsize>(text.size()));
    check();
  }

  void write_line(std::string_view text) {
    write(text);
    write("\n");
  }

  void close() {
    stream_.close();
    check();
  }

 private:
  void check() const {
    if (!stream_) throw Error("cannot write " + path_.string() + ": " + last_system_error());
  }

  std::filesystem::path path_;
  std::ofstream stream_;
};

inline void write_file(const std::filesystem::path& path, std::string_view text) {
  OutputFile file(path);
  file.write(text);
  file.close();
}

}  // namespace rise::io::detail
