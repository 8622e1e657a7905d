#pragma once

/// @file
/// A recording that is not a folder of tables, such as a ROS bag.

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/vi/types.hpp"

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

/// Gives each sensor's data once, in order of time and independently of the others. A run calls it from its own thread.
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

}  // namespace rise::io
