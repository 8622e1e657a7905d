#pragma once

/// @file
/// Reads image files at their own bit depth.

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <opencv2/core.hpp>
#include <opencv2/imgcodecs.hpp>
#include <string>
#include <string_view>
#include <system_error>

#include "rise/error.hpp"
#include "rise/vision/detail/images/jpeg_check.hpp"
#include "rise/vision/detail/images/working_image.hpp"

namespace rise::vision::detail {

/// Whether a PNG or JPEG file lacks its end marker. Their decoders would print, or make up the missing rows.
inline bool is_cut_short(std::string_view bytes) {
  if (bytes.substr(0, 4) == "\x89PNG") return bytes.rfind("IEND\xae\x42\x60\x82") == std::string_view::npos;
  return is_jpeg_cut_short(bytes);
}

inline constexpr std::uintmax_t kMaxImageFileBytes = std::uintmax_t{1} << 28U;

[[noreturn]] inline void fail_to_decode(const std::string& name, const std::string& cause) {
  throw InputError("cannot decode the image " + name + ": " + cause);
}

/// Gives gray of 8 or 16 bits.
/// @throws InputError if the bytes are cut short, are damaged or are not an image.
inline cv::Mat decode_image_bytes(std::string_view bytes, const std::string& name) {
  if (bytes.size() > kMaxImageFileBytes) fail_to_decode(name, "it is larger than 256 MB");
  if (bytes.empty() || is_cut_short(bytes)) fail_to_decode(name, "it is cut short; copy it again");
  if (JpegCheck(bytes).is_damaged()) fail_to_decode(name, "it is damaged, as by packets that were lost");
  cv::Mat image;
  try {
    image = cv::imdecode(cv::_InputArray(reinterpret_cast<const uchar*>(bytes.data()), static_cast<int>(bytes.size())),
                         cv::IMREAD_GRAYSCALE | cv::IMREAD_ANYDEPTH | cv::IMREAD_IGNORE_ORIENTATION);
  } catch (const cv::Exception& exception) {
    fail_to_decode(name, exception.err);
  }
  if (image.empty()) fail_to_decode(name, "it is not a sound PNG or JPEG file");
  if (!has_image_type(image)) fail_to_decode(name, "its pixels are not of 8 or 16 unsigned bits");
  return image;
}

/// The same from a file, which may also be missing.
inline cv::Mat decode_image(const std::filesystem::path& path) {
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  if (!error && size > kMaxImageFileBytes) fail_to_decode(path.string(), "it is larger than 256 MB");
  std::string bytes(error ? 0 : static_cast<std::size_t>(size), '\0');
  if (error || !std::ifstream(path, std::ios::binary).read(bytes.data(), static_cast<std::streamsize>(size))) {
    throw InputError("cannot open the image " + path.string() + "; check its name in the camera's data.csv");
  }
  return decode_image_bytes(bytes, path.string());
}

}  // namespace rise::vision::detail
