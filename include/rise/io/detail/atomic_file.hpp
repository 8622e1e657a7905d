#pragma once

/// @file
/// Replaces a file in one step, so that a crash or a full disk leaves the old one whole.

#if __has_include(<unistd.h>)
#include <fcntl.h>
#include <sys/stat.h>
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
  explicit AtomicFile(const std::filesystem::path& path) : target_(behind_links(path)) {
    if (is_present(target_)) require_writable(path);
    partial_ = target_.string() + ".partial-" + std::to_string(std::random_device()());
    file_ = create_partial();
    if (file_ == nullptr) throw InputError("cannot write " + path.string() + ": " + last_system_error());
  }

  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;

  ~AtomicFile() {
    if (file_ != nullptr) std::fclose(file_);
    std::error_code ignored;
    if (!is_whole_) std::filesystem::remove(partial_, ignored);
  }

  void write(std::string_view bytes) { require(std::fwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size()); }

  /// If only the renaming fails, the new file stays under the name that the error gives.
  void commit() {
    require(std::fflush(file_) == 0);
#if __has_include(<unistd.h>)
    require(fsync(fileno(file_)) == 0);  // Or else a power cut could keep the name and lose the bytes.
#endif
    require(std::fclose(std::exchange(file_, nullptr)) == 0);
    is_whole_ = true;
    std::error_code error;
    std::filesystem::rename(partial_, target_, error);
    if (error) {
      throw Error("cannot replace " + target_.string() + ": " + error.message() + ". The new file is " +
                  partial_.string());
    }
    sync_folder();
  }

 private:
  /// A link stays a link, even if what it points to does not exist yet.
  static std::filesystem::path behind_links(const std::filesystem::path& path) {
    constexpr int kMostLinks = 40;
    std::error_code error;
    std::filesystem::path target = std::filesystem::absolute(path, error);
    for (int links = 0; std::filesystem::is_symlink(target, error); ++links) {
      if (links == kMostLinks) throw InputError("cannot write " + path.string() + ": its links form a loop");
      target = target.parent_path() / std::filesystem::read_symlink(target, error);
    }
    return target;
  }

  /// Renaming needs only the permission to write the folder, so it would replace a read-only file.
  void require_writable(const std::filesystem::path& path) const {
    using std::filesystem::perms;
    std::error_code error;
    const std::filesystem::file_status old = std::filesystem::status(target_, error);
    if (!std::filesystem::is_regular_file(old)) {
      throw InputError("cannot write " + path.string() + ": it is not a regular file");
    }
    bool writable =
        (old.permissions() & (perms::owner_write | perms::group_write | perms::others_write)) != perms::none;
#if __has_include(<unistd.h>)
    writable = writable && access(target_.c_str(), W_OK) == 0;
#endif
    if (!writable) throw InputError("cannot write " + path.string() + ": it is read-only");
  }

#if __has_include(<unistd.h>)
  /// At no time may more people read it than the old file.
  std::FILE* create_partial() const {
    struct stat old {};
    const bool replaces = stat(target_.c_str(), &old) == 0;
    const int descriptor = open(partial_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, replaces ? 0600 : 0666);
    if (descriptor < 0) return nullptr;
    if (replaces) {
      const bool same_group = fchown(descriptor, old.st_uid, old.st_gid) == 0 ||
                              fchown(descriptor, static_cast<uid_t>(-1), old.st_gid) == 0;
      fchmod(descriptor, old.st_mode & (same_group ? 0777U : 0707U));
    }
    std::FILE* file = fdopen(descriptor, "wb");
    if (file == nullptr) close(descriptor);
    return file;
  }

  /// Flushes the renaming, or a power cut could undo it. Errors are ignored, as not every file system supports this.
  void sync_folder() const {
    const int folder = open(target_.parent_path().c_str(), O_RDONLY | O_CLOEXEC);
    if (folder < 0) return;
    fsync(folder);
    close(folder);
  }
#else
  std::FILE* create_partial() const { return std::fopen(partial_.string().c_str(), "wbx"); }
  void sync_folder() const {}
#endif

  void require(bool success) const {
    if (!success) throw Error("cannot write " + target_.string() + ": " + last_system_error());
  }

  std::filesystem::path target_;
  std::filesystem::path partial_;
  std::FILE* file_ = nullptr;
  bool is_whole_ = false;
};

}  // namespace rise::io::detail
