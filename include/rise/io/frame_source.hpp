#pragma once

/// @file
/// Where the frames of a run come from.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/detail/camera_pairing.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/vi/types.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::io {

/// Turns the inputs of the camera tables, track rows or images, into frames. Inputs are started in order of time, each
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

  /// How far into the camera tables the source is, in all.
  virtual std::uintmax_t bytes_read() const = 0;
  /// What a saved map needs to recognize places.
  virtual vision::PlaceMap places() const = 0;
  /// What was wrong with the input so far, for RunResult::warnings.
  virtual std::vector<std::string> warnings() const { return {}; }
};

namespace detail {

class TrackSource final : public FrameSource {
 public:
  /// The places of a loaded map are only kept, to be saved again.
  TrackSource(const std::vector<std::filesystem::path>& tables, vision::PlaceMap places)
      : pairing_(open(tables)), places_(std::move(places)) {}

  std::optional<Nanoseconds> next() override {
    current_ = pairing_.next();
    return current_ ? std::optional(current_->time_ns) : std::nullopt;
  }
  void add_imu(const ImuSample& /*sample*/) override {}
  void start() override { started_ = joined(current_.value()); }
  Frame take() override { return std::exchange(started_, std::nullopt).value(); }
  bool empty() const override { return !started_; }
  bool full() const override { return !empty(); }
  bool ready() const override { return !empty(); }
  std::uintmax_t bytes_read() const override {
    std::uintmax_t bytes = 0;
    for (const TrackReader& reader : readers_) bytes += reader.bytes_read();
    return bytes;
  }
  vision::PlaceMap places() const override { return places_; }
  std::vector<std::string> warnings() const override { return pairing_.warnings(); }

 private:
  using Pairing = CameraPairing<Frame>;

  std::vector<Pairing::Stream> open(const std::vector<std::filesystem::path>& tables) {
    std::vector<Pairing::Stream> streams;
    for (const std::filesystem::path& table : tables) {
      TrackReader& reader = readers_.emplace_back(table);
      streams.push_back({table.string(), [&reader] { return reader.read(); }});
    }
    return streams;
  }

  static Frame joined(Pairing::Group& group) {
    Frame frame = std::move(group.inputs.front()).value_or(Frame());
    frame.time_ns = group.time_ns;
    for (std::size_t camera = 1; camera < group.inputs.size(); ++camera) {
      const std::optional<Frame>& own = group.inputs[camera];
      if (!own) continue;
      for (const Observation& seen : own->observations) frame.observations.emplace_back(seen).camera = camera;
    }
    return frame;
  }

  std::deque<TrackReader> readers_;
  Pairing pairing_;
  vision::PlaceMap places_;
  std::optional<Pairing::Group> current_;
  std::optional<Frame> started_;
};

}  // namespace detail
}  // namespace rise::io
