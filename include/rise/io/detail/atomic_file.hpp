#pragma once

/// @file
/// Replaces a file in one step, so that a crash or a full disk leaves the old one whole.

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

#include <cstdio>
#include <filesystem>
#include <random>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "rise/error.hpp"
#include "rise/io/detail/files.hpp"

namespace rise::io::detail {

/// Writes beside the target, and takes its name in commit(). Without a commit nothing changes.
class AtomicFile {
 public:
  explicit AtomicFile(const std::filesystem::path& path) {
    std::error_code error;
    target_ = std::filesystem::weakly_canonical(path, error);  // A link stays a link.
    if (error) throw InputError("cannot write " + path.string() + ": " + error.message());
    if (is_present(target_) && !std::filesystem::is_regular_file(target_, error)) {
      throw InputError("cannot write " + path.string() + ": it is not a regular file");
    }
    partial_ = target_.string() + ".partial-" + std::to_string(std::random_device()());
    file_ = std::fopen(partial_.string().c_str(), "wbx");
    if (file_ == nullptr) throw InputError("cannot write " + path.string() + ": " + last_system_error());
  }

  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;

  ~AtomicFile() {
    if (file_ != nullptr) std::fclose(file_);
    std::error_code ignored;
    std::filesystem::remove(partial_, ignored);
  }

  void write(std::string_view bytes) { require(std::fwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size()); }

  void commit() {
    require(std::fflush(file_) == 0);
#if __has_include(<unistd.h>)
    require(fsync(fileno(file_)) == 0);  // Or else a power cut could keep the name and lose the bytes.
#endif
    require(std::fclose(std::exchange(file_, nullptr)) == 0);
    std::error_code error;
    const std::filesystem::file_status old = std::filesystem::status(target_, error);
    if (!error) std::filesystem::permissions(partial_, old.permissions(), error);
    std::filesystem::rename(partial_, target_, error);
    if (error) throw Error("cannot replace " + target_.string() + ": " + error.message());
  }

 private:
  void require(bool success) const {
    if (!success) throw Error("cannot write " + target_.string() + ": " + last_system_error());
  }

  std::filesystem::path target_;
  std::filesystem::path partial_;
  std::FILE* file_ = nullptr;
};

}  // namespace rise::io::detail
