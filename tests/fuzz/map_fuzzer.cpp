// Any bytes, as a map file or as its content under a right header, give an InputError or a map with those same bytes.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <sstream>
#include <string>
#include <string_view>

#include "rise/io/map_file.hpp"

namespace {

namespace detail = rise::io::detail;

void read_and_write_again(const std::string& bytes) {
  std::istringstream stream(bytes);
  rise::io::MapFile file;
  try {
    file = detail::read_map_bytes(stream, "input");
  } catch (const rise::InputError&) {
    return;
  }
  std::string written;
  detail::write_map_bytes(file, [&written](std::string_view part) { written += part; });
  if (written != bytes) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string bytes(data, data + size);
  read_and_write_again(bytes);
  if (size < detail::kMapHeaderBytes) return 0;
  // A fuzzer does not get past a checksum by itself.
  const std::string content = bytes.substr(detail::kMapHeaderBytes);
  read_and_write_again(detail::map_header(rise::io::kMapFileVersion, content.size(), detail::crc32(content)) + content);
  return 0;
}
