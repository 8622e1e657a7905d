#include <filesystem>
#include <string>
#include <vector>

#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

TEST_CASE("The public headers of the release keep their paths") {
  const std::vector<std::string> headers = read_lines(RISE_SOURCE_DIR "/tests/released/headers.txt");
  REQUIRE(headers.size() == 78);
  for (const std::string& header : headers) {
    CAPTURE(header);
    CHECK(std::filesystem::is_regular_file(RISE_SOURCE_DIR "/include/" + header));
  }
}

}  // namespace
}  // namespace rise::test
