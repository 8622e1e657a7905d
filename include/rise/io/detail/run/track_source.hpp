#pragma once

/// @file
/// Frames from the cameras' tables of tracks.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/detail/run/camera_pairing.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/sensor_tables.hpp"

namespace rise::io::detail {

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

}  // namespace rise::io::detail
