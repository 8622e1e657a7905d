#include <cmath>
#include <limits>
#include <string>

#include "rise/io/report.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

/// Circles at 20 Hz that change mode every 10 s, with the truth 1 cm above.
io::RunResult circling_run(int frames) {
  io::RunResult run;
  run.in_truth_frame = true;
  for (int i = 0; i < frames; ++i) {
    FrameSummary frame;
    frame.state.time_ns = Nanoseconds{50'000'000} * i;
    frame.state.p_world_imu = {5 * std::cos(0.01 * i), 5 * std::sin(0.01 * i), 1};
    frame.mode = i / 200 % 2 == 0 ? Mode::kExploration : Mode::kRelocalization;
    frame.backend_started = frame.feedback = i % 7 == 0;
    frame.frontend_ms = 0.5 + 0.01 * (i * 7 % 31);
    frame.nonzeros = std::size_t{3000} * i;
    run.frames.push_back(frame);
    run.truth.emplace_back(frame.state).value().p_world_imu.z() += 0.01;
    run.covariances.push_back({run.frames.size() - 1, 1e-4 * PoseCovariance::Identity()});
    run.landmarks.push_back({0, (1.3 + 0.2 * std::sin(i)) * frame.state.p_world_imu});
  }
  run.factor_density = Eigen::MatrixXd::Identity(180, 180);
  return run;
}

/// The heights in pixels, downwards, that a chart's first path of a style reaches.
io::detail::Range drawn_heights(const std::string& html, const std::string& chart, const std::string& style) {
  const std::size_t begin = html.find(style + "' d='M", html.find("id='" + chart + "'")) + style.size() + 6;
  const std::vector<std::string> numbers = split(html.substr(begin, html.find('\'', begin) - begin), ' ');
  io::detail::Range heights;
  for (std::size_t i = 1; i < numbers.size(); i += 2) heights.include(std::stod(numbers[i]));
  return heights;
}

TEST_CASE("The report of a long run stays small and keeps a single slow frame") {
  io::RunResult run = circling_run(17'600);
  run.frames[9'001].frontend_ms = 50;
  const std::string html = io::report_html(run);
  CHECK(html.size() < 800'000);
  CHECK(drawn_heights(html, "frame-time", "value").span() > 150);
}

TEST_CASE("An error of one sigma is drawn a third of the way to its bound") {
  const std::string html = io::report_html(circling_run(50));
  const io::detail::Range bound = drawn_heights(html, "error-2", "bound");
  CHECK_THAT(drawn_heights(html, "error-2", "error").middle(), WithinAbs(bound.middle() - bound.span() / 6, 0.2));
}

TEST_CASE("A sampled covariance counts for the frames that it stands for") {
  io::RunResult run = circling_run(10);
  run.covariances = {{0, 1e-4 * PoseCovariance::Identity()}, {2, 0.25e-4 * PoseCovariance::Identity()}};
  io::Accuracy accuracy;
  io::detail::score_covariances(run, accuracy);
  CHECK(accuracy.position_nees.value() == Approx(0.2 * 1 + 0.8 * 4));
}

TEST_CASE("Names and messages in the report are escaped") {
  io::RunResult run;
  run.sequence_name = run.failure = "</title><script>\"'&";
  run.warnings = {run.failure};
  const std::string html = io::report_html(run);
  CHECK_THAT(html, ContainsSubstring("&lt;/title&gt;&lt;script&gt;&quot;&#39;&amp;") && !ContainsSubstring("<script"));
}

TEST_CASE("A run of one frame, without truth, or that diverged still has a valid report") {
  io::RunResult run = circling_run(GENERATE(1, 3));
  if (GENERATE(false, true)) run.truth.clear();
  run.frames.back().state.p_world_imu.x() = GENERATE(0.0, 1e30, std::numeric_limits<double>::quiet_NaN());
  run.covariances.back().covariance *= -1;
  const std::string html = io::report_html(run);
  CHECK_THAT(html, ContainsSubstring("id='trajectory'") && !ContainsSubstring("nan ") && !ContainsSubstring("inf "));
}

}  // namespace
}  // namespace rise::test
