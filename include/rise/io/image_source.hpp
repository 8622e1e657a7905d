#pragma once

/// @file
/// Frames from a sequence's images. Alone in this layer, it needs `rise::vision` and so OpenCV.

#include <cstdint>
#include <filesystem>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <string>
#include <utility>

#include "rise/error.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/sequence.hpp"
#include "rise/vision/detail/image_decoding.hpp"
#include "rise/vision/image_files.hpp"
#include "rise/vision/image_pipeline.hpp"

namespace rise::io {
namespace detail {

class ImageSource final : public FrameSource {
 public:
  ImageSource(const Sequence& sequence, const vision::VisionOptions& options, vision::PlaceMap places)
      : list_(sequence.camera_table),
        size_px_(sequence.calibration.camera.width_px, sequence.calibration.camera.height_px),
        pipeline_(sequence.calibration, options, std::move(places), load_mask(sequence.mask_file, size_px_)) {}

  std::optional<Nanoseconds> next() override {
    current_ = list_.read();
    return current_ ? std::optional(current_->time_ns) : std::nullopt;
  }
  void add_imu(const ImuSample& sample) override { pipeline_.add_imu(sample); }
  void start() override {
    pipeline_.add_image(current_.value().time_ns,
                        [path = current_->path, size = size_px_] { return load(path, size); });
  }
  Frame take() override { return pipeline_.take(); }
  bool empty() const override { return pipeline_.empty(); }
  bool full() const override { return pipeline_.full(); }
  bool ready() const override { return pipeline_.ready(); }
  std::uintmax_t bytes_read() const override { return list_.bytes_read(); }
  vision::PlaceMap places() const override { return pipeline_.places(); }

 private:
  /// The pipeline checks the size too, but does not know the file.
  static cv::Mat read(const std::filesystem::path& path, cv::Size size_px, const char* remedy) {
    cv::Mat image = vision::detail::decode_image(path);
    if (image.size() == size_px) return image;
    const auto text = [](cv::Size size) { return std::to_string(size.width) + " x " + std::to_string(size.height); };
    throw InputError(path.string() + " has the size " + text(image.size()) + ", but the calibration's resolution is " +
                     text(size_px) + ": " + remedy);
  }

  static cv::Mat load(const std::filesystem::path& path, cv::Size size_px) {
    return read(path, size_px, "use the calibration of these images, or scale its intrinsics to them");
  }

  static cv::Mat load_mask(const std::filesystem::path& path, cv::Size size_px) {
    return path.empty() ? cv::Mat() : read(path, size_px, "draw the mask over one of the camera's images");
  }

  ImageListReader list_;
  cv::Size size_px_;
  vision::ImagePipeline pipeline_;
  std::optional<ImageEntry> current_;
};

}  // namespace detail

/// For RunSettings::open_images.
inline std::unique_ptr<FrameSource> open_image_source(const Sequence& sequence, const vision::VisionOptions& options,
                                                      vision::PlaceMap places) {
  return std::make_unique<detail::ImageSource>(sequence, options, std::move(places));
}

}  // namespace rise::io
