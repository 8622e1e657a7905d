// The programs of the release's README and tutorials print what they printed then.

#include <cstddef>
#include <iterator>
#include <sstream>
#include <string>
#include <vector>

#include "support/catch.hpp"
#include "support/process.hpp"

namespace rise::test {
namespace {

constexpr double kAnyCost = -1;  // Counts of work may fall from one release to the next.

std::string output_of_released(const std::string& name) {
  const Outcome outcome = run_program(RISE_PROGRAM_RELEASED_PROGRAMS, {name});
  require_success(outcome);
  return '\n' + outcome.out;
}

/// Checks the numbers that follow the last `label`, to within one percent.
void check_numbers_after(const std::string& label, const std::string& output, const std::vector<double>& expected) {
  INFO("after '" << label << "' in" << output);
  const std::size_t at = output.rfind(label);
  REQUIRE(at != std::string::npos);
  std::istringstream rest(output.substr(at + label.size()));
  const std::vector<double> printed{std::istream_iterator<double>(rest), std::istream_iterator<double>()};
  REQUIRE(printed.size() >= expected.size());
  for (std::size_t i = 0; i < expected.size(); ++i) {
    if (expected[i] != kAnyCost) CHECK(printed[i] == Approx(expected[i]).epsilon(0.01).margin(1e-9));
  }
}

TEST_CASE("The program of the release's README runs") { CHECK(output_of_released("readme") == "\n"); }

TEST_CASE("The programs of the release's tutorials give the same results") {
  const std::string embedding = output_of_released("tutorial_embedding");
  check_numbers_after("start\n", "start" + embedding, {2.02147, 0, 0.00331787, 0, 0, 0.00331787});
  check_numbers_after("NEES", output_of_released("tutorial_schmidt"), {5.93988});
}

TEST_CASE("The examples of the release's tutorials give the same results") {
  check_numbers_after("\n 1000", output_of_released("exploration"), {9000, kAnyCost, kAnyCost, kAnyCost, 111.1, 120.3});

  const std::string relocalization = output_of_released("relocalization");
  check_numbers_after("\nrelocalization", relocalization, {400, kAnyCost, kAnyCost, 5.0, 4.7});
  check_numbers_after("\nrecovered", relocalization, {400, kAnyCost, kAnyCost, 5.3, 4.0});

  const std::string custom_schmidt = output_of_released("custom_schmidt");
  check_numbers_after("\nRISE", custom_schmidt, {17.8});
  check_numbers_after("\ncustom", custom_schmidt, {8.4});
  check_numbers_after("\nISE", custom_schmidt, {7.6});
}

}  // namespace
}  // namespace rise::test
