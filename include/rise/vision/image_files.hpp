#pragma once

/// @file
/// Images on disk.

#include <cstddef>
#include <filesystem>
#include <fstream>
#include <opencv2/core.hpp>
#include <opencv2/imgcodecs.hpp>
#include <string>
#include <system_error>

#include "rise/error.hpp"
#include "rise/linalg/span.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/vi/types.hpp"
#include "rise/vision/detail/images/image_decoding.hpp"
#include "rise/vision/detail/images/working_image.hpp"

namespace rise::vision {

/// Reads a PNG or JPEG file as 8-bit gray. The gray levels of a 16-bit file, which may hold 10, 12 or 14 bits or a
/// thermal camera's counts, are stretched to fill the 8 bits. Those of an 8-bit file are as the sensor gave them.
/// @throws InputError if the file is missing, is cut short, is damaged or is not an image.
inline cv::Mat read_image(const std::filesystem::path& path) {
  return detail::to_gray_bytes(detail::decode_image(path));
}

/// Renders an image at each pose into a camera's folder of the EuRoC layout: `data.csv` and `data/STAMP.png`.
/// @throws InputError if the renderer's calibration has no such camera, and Error if a file cannot be written.
inline void write_rendered_images(const std::filesystem::path& camera_folder, const sim::RoomRenderer& renderer,
                                  Span<ImuState> poses, std::size_t camera = 0) {
  renderer.calibration().mounted(camera);  // Refuses before a file is touched.
  std::error_code error;
  std::filesystem::create_directories(camera_folder / "data", error);
  if (error) throw Error("cannot make the folder " + (camera_folder / "data").string() + ": " + error.message());
  std::ofstream list(camera_folder / "data.csv", std::ios::binary);
  list << "#timestamp [ns],filename\n";
  for (const ImuState& pose : poses) {
    sim::GrayImage image = renderer.render(pose, 1, camera);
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
