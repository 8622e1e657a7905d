// Any bytes, as a ROS image of any encoding, size and row length, give a gray image of that size or an InputError.
//
// The input is a line with the encoding, one byte each for width, height, row length and flags, and then the pixels.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <opencv2/core.hpp>
#include <string_view>

#include "rise/vision/detail/images/raw_image.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = rise::vision::detail;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  const std::size_t name_size = bytes.find('\n');
  if (name_size == std::string_view::npos || size < name_size + 5) return 0;
  const std::uint8_t* const header = data + name_size + 1;
  const cv::Size size_px(1 + header[0], 1 + header[1]);  // It is the calibration's, so it is never empty.
  const bool is_big_endian = (header[3] & 1U) != 0;
  const std::size_t row_bytes = std::size_t{header[2]} << (header[3] / 2U % (8 * sizeof(std::size_t)));
  try {
    const cv::Mat gray =
        detail::raw_to_gray(bytes.substr(name_size + 5), detail::raw_encoding(bytes.substr(0, name_size), "input"),
                            size_px, row_bytes, is_big_endian, "input");
    if (gray.size() != size_px || gray.channels() != 1) std::abort();
  } catch (const rise::InputError&) {
    return 0;
  }
  return 0;
}
