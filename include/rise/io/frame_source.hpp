#pragma once

/// @file
/// Where the frames of a run come from.

#include <cstdint>
#include <filesystem>
#include <optional>
#include <utility>

#include "rise/io/sensor_tables.hpp"
#include "rise/vi/types.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::io {

/// Turns the inputs of a camera table, track rows or images, into frames. Inputs are started in order of time, each
/// after the IMU samples that cover it, and their frames are taken in that order, maybe later.
class FrameSource {
 public:
  FrameSource() = default;
  FrameSource(const FrameSource&) = delete;
  FrameSource& operator=(const FrameSource&) = delete;
  virtual ~FrameSource() = default;

  /// Moves to the next input and gives its stamp; nothing at the end. An input that is not started is skipped.
  virtual std::optional<Nanoseconds> next() = 0;
  /// A source may use the gyro to follow points.
  virtual void add_imu(const ImuSample& sample) = 0;
  /// Starts on the current input. The source must not be full.
  virtual void start() = 0;
  /// The oldest frame that was started, after waiting for it if need be. An input that only repeats the one
  /// before gives that one's frame again, with that one's stamp.
  virtual Frame take() = 0;

  virtual bool empty() const = 0;  ///< There is nothing to take.
  virtual bool full() const = 0;   ///< A frame must be taken before the next start.
  virtual bool ready() const = 0;  ///< take() would not wait.

  /// How far into the camera table the source is.
  virtual std::uintmax_t bytes_read() const = 0;
  /// What a saved map needs to recognize places.
  virtual vision::PlaceMap places() const = 0;
};

namespace detail {

class TrackSource final : public FrameSource {
 public:
  /// The places of a loaded map are only kept, to be saved again.
  TrackSource(const std::filesystem::path& table, vision::PlaceMap places)
      : reader_(table), places_(std::move(places)) {}

  std::optional<Nanoseconds> next() override {
    current_ = reader_.read();
    return current_ ? std::optional(current_->time_ns) : std::nullopt;
  }
  void add_imu(const ImuSample& /*sample*/) override {}
  void start() override { started_ = std::move(current_); }
  Frame take() override { return std::exchange(started_, std::nullopt).value(); }
  bool empty() const override { return !started_; }
  bool full() const override { return !empty(); }
  bool ready() const override { return !empty(); }
  std::uintmax_t bytes_read() const override { return reader_.bytes_read(); }
  vision::PlaceMap places() const override { return places_; }

 private:
  TrackReader reader_;
  vision::PlaceMap places_;
  std::optional<Frame> current_;
  std::optional<Frame> started_;
};

}  // namespace detail
}  // namespace rise::io
