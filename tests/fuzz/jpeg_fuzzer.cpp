// The checks that come before an image's decoder end on any bytes, and read none beyond them.

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "rise/vision/detail/images/jpeg_check.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  // Volatile, so that the optimizer keeps the calls.
  [[maybe_unused]] const volatile bool is_cut_short = rise::vision::detail::is_jpeg_cut_short(bytes);
  [[maybe_unused]] const volatile bool is_damaged = rise::vision::detail::JpegCheck(bytes).is_damaged();
  return 0;
}
