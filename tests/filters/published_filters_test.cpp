#include "support/catch.hpp"
#include "support/process.hpp"

namespace rise::test {
namespace {

TEST_CASE("the published filters of the examples match their covariance forms", "[estimators]") {
  const Outcome outcome =
      run_program(GENERATE(as<const char*>(), RISE_PROGRAM_PARTIAL_UPDATE, RISE_PROGRAM_SCHMIDT_MSCKF), {});
  require_success(outcome);
  CHECK(figure_after("\ndifference", outcome.out) < 1e-9);
}

}  // namespace
}  // namespace rise::test
