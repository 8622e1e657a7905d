#pragma once

/// @file
/// Frames from a sequence's images. Alone in this layer, it needs `rise::vision` and so OpenCV.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/run/camera_pairing.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/sequence.hpp"
#include "rise/vision/detail/images/image_decoding.hpp"
#include "rise/vision/detail/images/raw_image.hpp"
#include "rise/vision/image_files.hpp"
#include "rise/vision/image_pipeline.hpp"

namespace rise::io {
namespace detail {

struct PendingImage {
  Nanoseconds time_ns = 0;
  vision::ImagePipeline::ImageLoader load;
};

/// A camera's images, from its list of files or from the sequence's stream. They are decoded only when loaded.
class CameraImages {
 public:
  CameraImages(const Sequence& sequence, std::size_t camera)
      : stream_(sequence.stream.get()),
        camera_(camera),
        size_px_(sequence.calibration.mounted(camera).camera.width_px,
                 sequence.calibration.mounted(camera).camera.height_px) {
    if (stream_ == nullptr) list_.emplace(camera_tables(sequence)[camera]);
  }

  std::optional<PendingImage> next() { return list_ ? next_file() : next_streamed(); }

  std::uintmax_t bytes_read() const { return list_ ? list_->bytes_read() : 0; }

  cv::Mat load_mask(const std::filesystem::path& path) const {
    if (path.empty()) return {};
    cv::Mat mask = vision::detail::decode_image(path);
    require_size(mask.size(), size_px_, path.string(), "draw the mask over one of the camera's images");
    return mask;
  }

 private:
  static constexpr const char* kRemedy = "use the calibration of these images, or scale its intrinsics to them";

  /// The pipeline checks the size too, but does not know the image's name.
  static void require_size(cv::Size size_px, cv::Size calibrated_px, const std::string& name, const char* remedy) {
    if (size_px == calibrated_px) return;
    const auto text = [](cv::Size size) { return std::to_string(size.width) + " x " + std::to_string(size.height); };
    throw InputError(name + " has the size " + text(size_px) + ", but the calibration's resolution is " +
                     text(calibrated_px) + ": " + remedy);
  }

  static cv::Mat decode(const StreamedImage& image, cv::Size size_px, const std::string& name) {
    const std::string subject = "the image " + name;
    if (!image.is_compressed) {
      const vision::detail::RawEncoding& encoding = vision::detail::raw_encoding(image.encoding, subject);
      require_size({image.width_px, image.height_px}, size_px, subject, kRemedy);
      return vision::detail::raw_to_gray(image.bytes, encoding, size_px, image.row_bytes, image.is_big_endian, subject);
    }
    const cv::Mat gray = vision::detail::decode_image_bytes(image.bytes, name);
    require_size(gray.size(), size_px, subject, kRemedy);
    const bool is_mosaic = starts_with(image.encoding, "bayer");
    return is_mosaic ? encoded_to_gray(gray, vision::detail::raw_encoding(image.encoding, subject)) : gray;
  }

  std::optional<PendingImage> next_file() {
    const std::optional<ImageEntry> entry = list_->read();
    if (!entry) return std::nullopt;
    return PendingImage{entry->time_ns, [path = entry->path, size_px = size_px_] {
                          cv::Mat image = vision::detail::decode_image(path);
                          require_size(image.size(), size_px, path.string(), kRemedy);
                          return image;
                        }};
  }

  std::optional<PendingImage> next_streamed() {
    std::optional<StreamedImage> image = stream_->next_image(camera_);
    if (!image) return std::nullopt;
    const Nanoseconds time_ns = image->time_ns;
    const std::string name = "at " + format_seconds(time_ns) + " s of " + stream_->camera_name(camera_);
    return PendingImage{time_ns,
                        [kept = std::move(*image), size_px = size_px_, name] { return decode(kept, size_px, name); }};
  }

  SensorStream* stream_;
  std::size_t camera_;
  std::optional<ImageListReader> list_;
  cv::Size size_px_;
};

class ImageSource final : public FrameSource {
 public:
  ImageSource(const Sequence& sequence, const vision::VisionOptions& options, vision::PlaceMap places)
      : pairing_(open(sequence)), pipeline_(sequence.calibration, options, std::move(places), load_masks(sequence)) {}

  std::optional<Nanoseconds> next() override {
    current_ = pairing_.next();
    return current_ ? std::optional(current_->time_ns) : std::nullopt;
  }
  void add_imu(const ImuSample& sample) override { pipeline_.add_imu(sample); }
  void start() override {
    Pairing::Group& group = current_.value();
    std::vector<vision::ImagePipeline::ImageLoader> loaders;
    loaders.reserve(group.inputs.size());
    for (std::optional<PendingImage>& image : group.inputs) loaders.push_back(image ? std::move(image->load) : nullptr);
    pipeline_.add_images(group.time_ns, std::move(loaders));
  }
  Frame take() override { return pipeline_.take(); }
  bool empty() const override { return pipeline_.empty(); }
  bool full() const override { return pipeline_.full(); }
  bool ready() const override { return pipeline_.ready(); }
  std::uintmax_t bytes_read() const override {
    std::uintmax_t bytes = 0;
    for (const CameraImages& images : cameras_) bytes += images.bytes_read();
    return bytes;
  }
  vision::PlaceMap places() const override { return pipeline_.places(); }
  std::vector<std::string> warnings() const override { return pairing_.warnings(); }

 private:
  using Pairing = CameraPairing<PendingImage>;

  std::vector<Pairing::Stream> open(const Sequence& sequence) {
    std::vector<Pairing::Stream> streams;
    for (const std::filesystem::path& table : camera_tables(sequence)) {
      CameraImages& images = cameras_.emplace_back(sequence, streams.size());
      streams.push_back({table.string(), [&images] { return images.next(); }});
    }
    return streams;
  }

  std::vector<cv::Mat> load_masks(const Sequence& sequence) const {
    std::vector<cv::Mat> masks(sequence.mask_files.size());
    for (std::size_t camera = 0; camera < std::min(masks.size(), cameras_.size()); ++camera) {
      masks[camera] = cameras_[camera].load_mask(sequence.mask_files[camera]);
    }
    return masks;
  }

  std::deque<CameraImages> cameras_;
  Pairing pairing_;
  vision::ImagePipeline pipeline_;
  std::optional<Pairing::Group> current_;
};

}  // namespace detail

/// For RunSettings::open_images.
inline std::unique_ptr<FrameSource> open_image_source(const Sequence& sequence, const vision::VisionOptions& options,
                                                      vision::PlaceMap places) {
  return std::make_unique<detail::ImageSource>(sequence, options, std::move(places));
}

}  // namespace rise::io
