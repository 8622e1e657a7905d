// The examples that estimate something and report how well.

#include <sstream>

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

TEST_CASE("the example imu_with_fixes finds its heading and beats its fixes", "[smoother]") {
  const Outcome outcome = run_program(RISE_PROGRAM_IMU_WITH_FIXES, {});
  require_success(outcome);
  std::istringstream last(outcome.out.substr(outcome.out.rfind("\n   120") + 7));
  double error_m = 0, sigma_m = 0, error_deg = 0, sigma_deg = 0;
  REQUIRE(last >> error_m >> sigma_m >> error_deg >> sigma_deg);
  CHECK((error_m < 3 * sigma_m && sigma_m < 0.6));
  CHECK((error_deg < 3 * sigma_deg && sigma_deg < 1));
}

}  // namespace
}  // namespace rise::test
