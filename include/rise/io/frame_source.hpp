#pragma once

/// @file
/// The two interfaces by which a run takes its input from elsewhere: SensorStream for IMU samples and images, and
/// FrameSource for the frames that are made of them.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "rise/vi/types.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::io {

/// An image as ROS's `Image` or `CompressedImage` holds it.
struct StreamedImage {
  Nanoseconds time_ns = 0;     ///< On the camera's clock.
  std::string bytes;           ///< Rows of pixels, or a PNG or JPEG file.
  std::string encoding;        ///< As ROS names it, such as `mono8`. It may be empty if the image is compressed.
  bool is_compressed = false;  ///< If so, the members below are not used.
  int width_px = 0;            ///< Of the image.
  int height_px = 0;           ///< Of the image.
  std::size_t row_bytes = 0;   ///< From one row to the next.
  bool is_big_endian = false;  ///< Of 16-bit pixels.
};

/// A recording that is not a folder of tables, such as a ROS bag. It gives each sensor's data once, in order of time
/// and independently of the others. A run calls it from its own thread.
class SensorStream {
 public:
  SensorStream() = default;
  SensorStream(const SensorStream&) = delete;
  SensorStream& operator=(const SensorStream&) = delete;
  virtual ~SensorStream() = default;

  /// Nothing at the end.
  virtual std::optional<ImuSample> next_imu() = 0;
  /// The next image of one of the cameras in use, which are counted from 0; nothing at the end.
  virtual std::optional<StreamedImage> next_image(std::size_t camera) = 0;
  /// How far the images have come, from 0 to 1.
  virtual double share_read() const = 0;
  /// What was wrong with the recording so far, for RunResult::warnings.
  virtual std::vector<std::string> warnings() const = 0;

  /// For messages.
  virtual std::string imu_name() const = 0;
  /// For messages.
  virtual std::string camera_name(std::size_t camera) const = 0;
};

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

}  // namespace rise::io
