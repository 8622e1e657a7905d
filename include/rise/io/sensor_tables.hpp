#pragma once

/// @file
/// Streaming readers of a recording's sensor tables. Each throws InputError with the file, the line and the cause.

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/io/detail/tables/table_reader.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/limits.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {
namespace detail {

inline Eigen::Vector3d read_vector(const TableReader& table, std::size_t first_column) {
  return {table.number(first_column), table.number(first_column + 1), table.number(first_column + 2)};
}

inline constexpr std::string_view kGyroStems =
    "|w|wrss|g|gyro|gyr|gyroscope|omega|angularvelocity|angularvel|angvel|angularrate|rotationrate|";
inline constexpr std::string_view kAccelStems =
    "|a|arss|acc|accel|accl|alpha|accelerometer|acceleration|linearacceleration|linacc|";

[[noreturn]] inline void fail_as_unsorted(const TableReader& table, Nanoseconds previous_ns) {
  table.fail("time goes from " + format_seconds(previous_ns) + " s to " + format_seconds(table.time_ns()) +
             " s. Sort the rows by time, or remove the row whose stamp is wrong");
}

}  // namespace detail

/// Reads `timestamp, gyro x y z, accelerometer x y z`.
class ImuReader {
 public:
  /// Opens the table and reads its first rows.
  explicit ImuReader(const std::filesystem::path& path) : ImuReader(detail::LineReader(path)) {}
  /// @private
  explicit ImuReader(detail::LineReader lines) : table_(std::move(lines), format()) {}

  /// Nothing at the end. Repeated and swapped samples are passed on, for the system to count; a clock that jumps back
  /// by over a second is refused.
  std::optional<ImuSample> read() {
    if (!table_.next()) return std::nullopt;
    const ImuSample sample{table_.time_ns(), detail::read_vector(table_, 1), detail::read_vector(table_, 4)};
    if (latest_ns_ && sample.time_ns < *latest_ns_ - to_nanoseconds(1)) detail::fail_as_unsorted(table_, *latest_ns_);
    latest_ns_ = std::max(sample.time_ns, latest_ns_.value_or(sample.time_ns));
    return sample;
  }

 private:
  static detail::TableFormat format() {
    return {{detail::kTimeColumn,
             {"w_x", detail::kGyroStems, "x", detail::Quantity::kTurnRate},
             {"w_y", detail::kGyroStems, "y", detail::Quantity::kTurnRate},
             {"w_z", detail::kGyroStems, "z", detail::Quantity::kTurnRate},
             {"a_x", detail::kAccelStems, "x", detail::Quantity::kAcceleration},
             {"a_y", detail::kAccelStems, "y", detail::Quantity::kAcceleration},
             {"a_z", detail::kAccelStems, "z", detail::Quantity::kAcceleration}},
            7,
            false};
  }

  detail::TableReader table_;
  std::optional<Nanoseconds> latest_ns_;
};

/// Reads `timestamp, landmark id, u, v`, a frame at a time.
class TrackReader {
 public:
  /// Opens the table and reads its first rows.
  explicit TrackReader(const std::filesystem::path& path) : TrackReader(detail::LineReader(path)) {}
  /// @private
  explicit TrackReader(detail::LineReader lines) : table_(std::move(lines), format()), on_row_(table_.next()) {}

  /// Nothing at the end.
  std::optional<Frame> read() {
    if (!on_row_) return std::nullopt;
    Frame frame{table_.time_ns(), {}};
    frame.observations.reserve(ids_.size());
    stamp_ = table_.text(0);
    do {
      if (frame.observations.size() == kMaxRowsPerFrame) {
        refuse_merged_frames(frame);
        table_.fail("the frame has more than the limit of " + std::to_string(kMaxRowsPerFrame) + " rows");
      }
      frame.observations.push_back({table_.whole_number(1), {table_.number(2), table_.number(3)}});
      on_row_ = table_.next();
    } while (on_row_ &&
             ((table_.text(0) == stamp_ && !table_.has_split_stamps()) || table_.time_ns() == frame.time_ns));
    if (on_row_ && table_.time_ns() < frame.time_ns) detail::fail_as_unsorted(table_, frame.time_ns);
    refuse_merged_frames(frame);
    return frame;
  }

  /// How far into the file the reader is.
  std::uintmax_t bytes_read() const { return table_.bytes_read(); }

 private:
  static detail::TableFormat format() {
    return {{detail::kTimeColumn,
             {"landmark id", "|landmarkid|id|featureid|trackid|pointid|"},
             {"u", "|u|x|upx|xpx|pixelx|pixelu|col|column|"},
             {"v", "|v|y|vpx|ypx|pixely|pixelv|row|"}},
            4,
            true};
  }

  /// If the stamps were rounded, several frames share one round stamp, and most ids then come more than once in it.
  void refuse_merged_frames(const Frame& frame) {
    ids_.clear();
    for (const Observation& observation : frame.observations) ids_.push_back(observation.id);
    if (frame.time_ns % to_nanoseconds(0.1) != 0) return;
    std::sort(ids_.begin(), ids_.end());
    const auto distinct = static_cast<std::size_t>(std::unique(ids_.begin(), ids_.end()) - ids_.begin());
    if (ids_.size() > 2 * distinct + 2) table_.fail_as_rounded(stamp_);
  }

  detail::TableReader table_;
  bool on_row_;
  std::string stamp_;
  std::vector<TrackId> ids_;
};

/// An image of a recording.
struct ImageEntry {
  Nanoseconds time_ns = 0;     ///< On the camera's clock.
  std::filesystem::path path;  ///< Of its file, which may not exist.
};

/// Reads `timestamp, file name`. The images are in the folder `data` beside the list.
class ImageListReader {
 public:
  /// Opens the table and reads its first rows.
  explicit ImageListReader(const std::filesystem::path& path)
      : ImageListReader(detail::LineReader(path), path.parent_path() / "data") {}
  /// @private
  ImageListReader(detail::LineReader lines, std::filesystem::path folder)
      : table_(std::move(lines), {{detail::kTimeColumn, {"file name", "|filename|file|image|"}}, 2, false}),
        folder_(std::move(folder)) {}

  /// Nothing at the end. A row with the stamp of the one before it is skipped.
  std::optional<ImageEntry> read() {
    while (table_.next()) {
      if (previous_ns_ && table_.time_ns() < *previous_ns_) detail::fail_as_unsorted(table_, *previous_ns_);
      if (std::exchange(previous_ns_, table_.time_ns()) != table_.time_ns()) {
        return ImageEntry{table_.time_ns(), folder_ / table_.text(1)};
      }
    }
    return std::nullopt;
  }

  /// How far into the file the reader is.
  std::uintmax_t bytes_read() const { return table_.bytes_read(); }

 private:
  detail::TableReader table_;
  std::filesystem::path folder_;
  std::optional<Nanoseconds> previous_ns_;
};

}  // namespace rise::io
