#pragma once

/// @file
/// Images on disk.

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
#include "rise/linalg/span.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/vi/types.hpp"

namespace rise::vision {
namespace detail {

/// Whether a PNG or JPEG file lacks its end marker. Their decoders would print, or make up the missing rows.
inline bool is_cut_short(std::string_view bytes) {
  if (bytes.substr(0, 4) == "\x89PNG") return bytes.rfind("IEND\xae\x42\x60\x82") == std::string_view::npos;
  if (bytes.substr(0, 2) != "\xff\xd8") return false;
  return bytes.find("\xff\xd9", bytes.rfind("\xff\xda")) == std::string_view::npos;  // The end, after the last scan.
}

}  // namespace detail

/// Reads a PNG or JPEG file as 8-bit gray, with its pixels as the sensor gave them.
/// @throws InputError if the file is missing, is cut short or is not an image.
inline cv::Mat read_image(const std::filesystem::path& path) {
  constexpr std::uintmax_t kMaxBytes = std::uintmax_t{1} << 28U;
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  const auto undecodable = [&path](const std::string& cause) {
    return InputError("cannot decode the image " + path.string() + ": " + cause);
  };
  if (!error && size > kMaxBytes) throw undecodable("it is larger than 256 MB");
  std::string bytes(error ? 0 : static_cast<std::size_t>(size), '\0');
  if (error || !std::ifstream(path, std::ios::binary).read(bytes.data(), static_cast<std::streamsize>(size))) {
    throw InputError("cannot open the image " + path.string() + "; check its name in the camera's data.csv");
  }
  if (bytes.empty() || detail::is_cut_short(bytes)) throw undecodable("it is cut short; copy it again");
  cv::Mat image;
  try {
    image = cv::imdecode(cv::Mat(1, static_cast<int>(size), CV_8UC1, bytes.data()),
                         cv::IMREAD_GRAYSCALE | cv::IMREAD_IGNORE_ORIENTATION);
  } catch (const cv::Exception& exception) {
    throw undecodable(exception.err);
  }
  if (image.empty()) throw undecodable("it is not a sound PNG or JPEG file");
  return image;
}

/// Renders an image at each pose into a camera's folder of the EuRoC layout: `data.csv` and `data/STAMP.png`.
/// @throws Error if a file cannot be written.
inline void write_rendered_images(const std::filesystem::path& camera_folder, const sim::RoomRenderer& renderer,
                                  Span<ImuState> poses) {
  std::error_code error;
  std::filesystem::create_directories(camera_folder / "data", error);
  if (error) throw Error("cannot make the folder " + (camera_folder / "data").string() + ": " + error.message());
  std::ofstream list(camera_folder / "data.csv", std::ios::binary);
  list << "#timestamp [ns],filename\n";
  for (const ImuState& pose : poses) {
    sim::GrayImage image = renderer.render(pose);
    const std::string stamp = std::to_string(pose.time_ns - renderer.calibration().time_offset_ns);
    const std::string file = (camera_folder / "data" / (stamp + ".png")).string();
    if (!cv::imwrite(file, cv::Mat(image.height_px, image.width_px, CV_8UC1, image.pixels.data()))) {
      throw Error("cannot write " + file);
    }
    list << stamp << ',' << stamp << ".png\n";
  }
  if (!list.flush()) throw Error("cannot write " + (camera_folder / "data.csv").string());
}

}  // namespace rise::vision
