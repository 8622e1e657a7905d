// The small examples show what they say that they show.

#include <iterator>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "support/catch.hpp"
#include "support/process.hpp"

namespace rise::test {
namespace {

/// The numbers that follow `label` at the start of the last line that has it.
std::vector<double> printed_row(const Outcome& outcome, const std::string& label) {
  require_success(outcome);
  const std::size_t at = outcome.out.rfind('\n' + label);
  REQUIRE(at != std::string::npos);
  std::istringstream line(split(outcome.out.substr(at + 1 + label.size()), '\n').at(0));
  return {std::istream_iterator<double>(line), std::istream_iterator<double>()};
}

TEST_CASE("The example exploration does the same work while its map grows") {
  enum { kRows, kRowsTouched, kFlops, kNonzeros, kErrorCm, kRmseCm };
  const Outcome outcome = run_program(RISE_PROGRAM_EXPLORATION, {});
  const std::vector<double> early = printed_row(outcome, "  100");
  const std::vector<double> late = printed_row(outcome, " 1000");
  CHECK(late.at(kRows) > 9 * early.at(kRows));
  CHECK(late.at(kRowsTouched) == early.at(kRowsTouched));
  CHECK(late.at(kFlops) < 1.1 * early.at(kFlops));
  CHECK(late.at(kErrorCm) < 3 * late.at(kRmseCm));
}

TEST_CASE("The example relocalization closes loops in a window, and recovers what it dropped") {
  enum { kStep, kRowsTouched, kFlops, kErrorCm, kRmseCm };
  const Outcome outcome = run_program(RISE_PROGRAM_RELOCALIZATION, {});
  const std::vector<double> relocalization = printed_row(outcome, "relocalization");
  CHECK(5 * relocalization.at(kRowsTouched) < printed_row(outcome, "first closure").at(kRowsTouched));
  CHECK(relocalization.at(kErrorCm) < 3 * relocalization.at(kRmseCm));
  CHECK(printed_row(outcome, "recovered").at(kRmseCm) < relocalization.at(kRmseCm));
}

TEST_CASE("The example custom_schmidt lies between RISE and ISE") {
  enum { kRmseCm, kFlops };
  const Outcome outcome = run_program(RISE_PROGRAM_CUSTOM_SCHMIDT, {});
  for (const auto& [cheaper, dearer] : {std::pair("RISE", "custom"), std::pair("custom", "ISE")}) {
    CHECK(printed_row(outcome, cheaper).at(kFlops) < printed_row(outcome, dearer).at(kFlops));
    CHECK(printed_row(outcome, cheaper).at(kRmseCm) > printed_row(outcome, dearer).at(kRmseCm));
  }
}

TEST_CASE("The example live follows the truth with two late streams") {
  const Outcome outcome = run_program(RISE_PROGRAM_LIVE, {});
  require_success(outcome);
  CHECK(figure_after("error", outcome.out) < 5);
}

}  // namespace
}  // namespace rise::test
