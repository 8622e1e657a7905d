#pragma once

/// @file
/// Images in the pixel encodings of ROS, as gray.

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <string>
#include <string_view>

#include "rise/error.hpp"

namespace rise::vision::detail {

struct RawEncoding {
  static constexpr int kIsGray = -1;

  std::string_view name;
  int type;
  int conversion_to_gray;
};

/// OpenCV names a Bayer pattern by its second row and column. The planar YUV encodings start with a gray image.
inline constexpr std::array<RawEncoding, 31> kRawEncodings = {{{"mono8", CV_8UC1, RawEncoding::kIsGray},
                                                               {"8UC1", CV_8UC1, RawEncoding::kIsGray},
                                                               {"mono16", CV_16UC1, RawEncoding::kIsGray},
                                                               {"16UC1", CV_16UC1, RawEncoding::kIsGray},
                                                               {"rgb8", CV_8UC3, cv::COLOR_RGB2GRAY},
                                                               {"bgr8", CV_8UC3, cv::COLOR_BGR2GRAY},
                                                               {"8UC3", CV_8UC3, cv::COLOR_BGR2GRAY},
                                                               {"rgba8", CV_8UC4, cv::COLOR_RGBA2GRAY},
                                                               {"bgra8", CV_8UC4, cv::COLOR_BGRA2GRAY},
                                                               {"8UC4", CV_8UC4, cv::COLOR_BGRA2GRAY},
                                                               {"rgb16", CV_16UC3, cv::COLOR_RGB2GRAY},
                                                               {"bgr16", CV_16UC3, cv::COLOR_BGR2GRAY},
                                                               {"16UC3", CV_16UC3, cv::COLOR_BGR2GRAY},
                                                               {"rgba16", CV_16UC4, cv::COLOR_RGBA2GRAY},
                                                               {"bgra16", CV_16UC4, cv::COLOR_BGRA2GRAY},
                                                               {"16UC4", CV_16UC4, cv::COLOR_BGRA2GRAY},
                                                               {"bayer_rggb8", CV_8UC1, cv::COLOR_BayerBG2GRAY},
                                                               {"bayer_bggr8", CV_8UC1, cv::COLOR_BayerRG2GRAY},
                                                               {"bayer_gbrg8", CV_8UC1, cv::COLOR_BayerGR2GRAY},
                                                               {"bayer_grbg8", CV_8UC1, cv::COLOR_BayerGB2GRAY},
                                                               {"bayer_rggb16", CV_16UC1, cv::COLOR_BayerBG2GRAY},
                                                               {"bayer_bggr16", CV_16UC1, cv::COLOR_BayerRG2GRAY},
                                                               {"bayer_gbrg16", CV_16UC1, cv::COLOR_BayerGR2GRAY},
                                                               {"bayer_grbg16", CV_16UC1, cv::COLOR_BayerGB2GRAY},
                                                               {"yuv422", CV_8UC2, cv::COLOR_YUV2GRAY_UYVY},
                                                               {"uyvy", CV_8UC2, cv::COLOR_YUV2GRAY_UYVY},
                                                               {"yuv422_yuy2", CV_8UC2, cv::COLOR_YUV2GRAY_YUY2},
                                                               {"yuyv", CV_8UC2, cv::COLOR_YUV2GRAY_YUY2},
                                                               {"nv12", CV_8UC1, RawEncoding::kIsGray},
                                                               {"nv21", CV_8UC1, RawEncoding::kIsGray},
                                                               {"nv24", CV_8UC1, RawEncoding::kIsGray}}};

/// `image` names the image in a message.
inline const RawEncoding& raw_encoding(std::string_view name, const std::string& image) {
  for (const RawEncoding& encoding : kRawEncodings) {
    if (encoding.name == name) return encoding;
  }
  throw InputError(image + " has the encoding '" + std::string(name.substr(0, 40)) +
                   "', which is not supported: use mono, RGB, BGR or Bayer of 8 or 16 bits, or YUV");
}

inline cv::Mat encoded_to_gray(const cv::Mat& pixels, const RawEncoding& encoding) {
  if (encoding.conversion_to_gray == RawEncoding::kIsGray) return pixels;
  cv::Mat gray;
  cv::cvtColor(pixels, gray, encoding.conversion_to_gray);
  return gray;
}

/// Copies rows that lie `row_bytes` apart. The result has the encoding's bit depth.
inline cv::Mat raw_to_gray(std::string_view bytes, const RawEncoding& encoding, cv::Size size_px, std::size_t row_bytes,
                           bool is_big_endian, const std::string& image) {
  cv::Mat pixels(size_px, encoding.type);
  const std::size_t used_bytes = pixels.elemSize() * static_cast<std::size_t>(size_px.width);
  const auto rows = static_cast<std::size_t>(size_px.height);
  if (row_bytes < used_bytes || bytes.size() / rows < row_bytes) {
    throw InputError(image + " is cut short: it has " + std::to_string(bytes.size()) + " bytes, in rows of " +
                     std::to_string(row_bytes) + ", for " + std::to_string(size_px.width) + " x " +
                     std::to_string(size_px.height) + " pixels of " + std::string(encoding.name));
  }
  for (std::size_t row = 0; row < rows; ++row) {
    const auto* source = reinterpret_cast<const unsigned char*>(bytes.data()) + row * row_bytes;
    if (pixels.depth() == CV_8U) {
      std::memcpy(pixels.ptr(static_cast<int>(row)), source, used_bytes);
      continue;
    }
    auto* target = pixels.ptr<std::uint16_t>(static_cast<int>(row));
    const std::size_t high = is_big_endian ? 0 : 1;
    for (std::size_t at = 0; at < used_bytes; at += 2) {
      *target++ = static_cast<std::uint16_t>(source[at + high] << 8U | source[at + 1 - high]);
    }
  }
  return encoded_to_gray(pixels, encoding);
}

}  // namespace rise::vision::detail
