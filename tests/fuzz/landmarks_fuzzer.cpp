// Any bytes, read as landmark_slam's file, give finite measurements or an InputError.

#include <cstddef>
#include <cstdint>
#include <string>

#include "../../examples/shared/landmark_file.hpp"
#include "fuzzing.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace rise::fuzzing;
  accepts([&] {
    for (const landmarks::Line& line : landmarks::read(lines_of(std::string(data, data + size)))) {
      require(line.measured.allFinite() && line.from != line.to);
    }
  });
  return 0;
}
