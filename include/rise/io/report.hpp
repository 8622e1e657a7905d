#pragma once

/// @file
/// report.html: a run on one page that needs no script, no other file and no network.

#include <cstddef>
#include <string>

#include "rise/io/config_file.hpp"
#include "rise/io/detail/report/report_charts.hpp"
#include "rise/io/detail/report/svg_chart.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/run_result.hpp"
#include "rise/version.hpp"

namespace rise::io {
namespace detail {

inline constexpr const char* kReportHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1b2330; --muted: #5f6b7c; --rule: #e4e7ec;
  --blue: #1f6fd0; --orange: #e2711d; --green: #14916b; --violet: #8a4fd3; --red: #d1344b; }
@media (prefers-color-scheme: dark) { :root { --page: #11151c; --card: #1a202a; --ink: #e6eaf0; --muted: #98a4b5;
  --rule: #2b3441; --blue: #62a6f7; --orange: #f79a4f; --green: #43c9a0; --violet: #b78cf2; --red: #f57388; } }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; }
main { max-width: 1090px; margin: auto; padding: 32px 16px; }
h1 { margin: 0 0 16px; font-size: 30px; line-height: 1.2; overflow-wrap: anywhere; }
h2 { margin: 0; font-size: 18px; }
p { margin: 2px 0 10px; color: var(--muted); }
section, details, .tile, .failure, .warning { background: var(--card); border: 1px solid var(--rule); border-radius: 10px; }
section, details { margin-top: 16px; padding: 18px 24px; }
.failure, .warning { padding: 10px 16px; color: var(--ink); border-left: 5px solid var(--orange); overflow-wrap: anywhere; }
.failure { border-left-color: var(--red); }
.tiles { display: grid; gap: 12px; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.tile { padding: 12px 16px; color: var(--muted); font-size: 13px; }
.tile b { display: block; color: var(--ink); font-size: 23px; font-weight: 600; }
.thirds { display: grid; gap: 4px 10px; grid-template-columns: repeat(auto-fit, minmax(290px, 1fr)); }
.pair { display: grid; gap: 28px; grid-template-columns: 66fr 35fr; align-items: center; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; margin: 6px 0; color: var(--muted); font-size: 13px; }
.legend svg { display: inline; width: 22px; height: 10px; margin-right: 6px; }
.stages { display: flex; gap: 2px; margin: 10px 0 4px; } .stages i { height: 12px; border-radius: 3px; background: currentColor; }
pre { overflow-x: auto; font-size: 13px; } summary { cursor: pointer; font-weight: 600; }
svg { display: block; width: 100%; overflow: visible; } text { fill: var(--muted); font-size: 12px; }
path { fill: none; stroke: currentColor; }
.line { stroke-width: 1; stroke-linejoin: round; } .dots { stroke-linecap: round; }
.grid { color: var(--rule); } .value { color: var(--ink); stroke-width: .8; } .error { color: var(--blue); stroke-width: 1.5; }
.exploration { color: var(--blue); stroke-width: 2.2; } .relocalization { color: var(--orange); stroke-width: 2.2; }
.thin { stroke-width: 1; } .rejected { color: var(--red); }
.truth { color: var(--ink); stroke-dasharray: 3 3; opacity: .8; }
.landmark { color: var(--muted); stroke-width: 2.6; opacity: .5; }
.loop { color: var(--violet); stroke-width: 9; } .start { color: var(--green); stroke-width: 11; }
.transition { color: var(--orange); opacity: .7; } .backend { color: var(--violet); stroke-width: 1.5; }
.feedback { color: var(--green); stroke-width: 1.5; }
.bound { color: var(--blue); opacity: .16; } .phase { color: var(--orange); opacity: .11; }
.bound, .phase { fill: currentColor; stroke-width: 0; } .swatch { stroke-width: 10; }
#sparsity { color: var(--blue); outline: 1px solid var(--rule); shape-rendering: crispEdges; }
.shade1 { opacity: .25; } .shade2 { opacity: .45; } .shade3 { opacity: .7; }
.stage0 { color: var(--green); } .stage1 { color: var(--muted); } .stage2 { color: var(--orange); }
.stage3 { color: var(--red); } .stage4 { color: var(--blue); } .stage5 { color: var(--violet); }
</style>
)";

inline std::string legend_entry(const std::string& style, const std::string& label) {
  const std::string shape = starts_with(style, "dots") ? "M11 5h0" : "M0 5h22";
  return element(
      "span", "",
      "<svg viewBox='0 0 22 10' aria-hidden='true'><path class='" + style + "' d='" + shape + "'/></svg>" + label);
}

inline std::string legend(const std::string& entries) { return element("div", "class='legend'", entries); }

inline std::string section(const std::string& title, const std::string& note, const std::string& content) {
  return element("section", "", element("h2", "", title) + element("p", "", note) + content) + '\n';
}

inline std::string report_tiles(const RunResult& run) {
  const RunStatistics statistics = statistics_of(run);
  std::string tiles;
  const auto add = [&tiles](const std::string& label, const std::string& value, const std::string& note) {
    tiles += element("div", "class='tile'", label + element("b", "", value) + note);
  };
  if (run.accuracy) {
    const Accuracy& accuracy = *run.accuracy;
    add("Causal RMSE", format_fixed(100 * accuracy.causal_rmse_m, 1) + " cm",
        accuracy.final_rmse_m ? format_fixed(100 * *accuracy.final_rmse_m, 1) + " cm final" : "");
    if (accuracy.position_nees && accuracy.rotation_nees) {
      add("NEES (3 is right)", format_fixed(*accuracy.position_nees, 1),
          "rotation " + format_fixed(*accuracy.rotation_nees, 1));
    }
  }
  add("Path", format_fixed(statistics.path_length_m, 1) + " m",
      std::to_string(run.frames.size()) + " poses in " + format_fixed(run.sensor_time_s, 0) + " s");
  add("Frame time", format_fixed(statistics.mean_frontend_ms, 2) + " ms",
      "99% within " + format_fixed(statistics.p99_frontend_ms, 2) + " ms");
  add("Relocalizing", format_fixed(100 * statistics.relocalization_share, 0) + "%",
      std::to_string(statistics.backend_runs) + " backend runs");
  add("Landmarks", std::to_string(run.landmarks.size()), std::to_string(run.keyframes.size()) + " keyframes");
  return element("div", "class='tiles'", tiles) + '\n';
}

inline std::string stage_bar(const RunResult& run) {
  std::string bar;
  std::string entries;
  for (std::size_t i = 0; i < kStages.size(); ++i) {
    double mean_ms = 0;
    for (const FrameSummary& frame : run.frames) {
      mean_ms += frame.stages.*kStages[i].time_ms / static_cast<double>(run.frames.size());
    }
    const std::string style = "stage" + std::to_string(i);
    bar += element("i", "class='" + style + "' style='flex: " + format_fixed(1000 * mean_ms, 1) + "'", "");
    entries += legend_entry("swatch " + style, std::string(kStages[i].name) + ' ' + format_fixed(mean_ms, 3) + " ms");
  }
  return element("div", "class='stages'", bar) + legend(entries);
}

inline std::string trajectory_section(const ReportCharts& charts) {
  const std::string entries =
      legend_entry("line exploration", "exploration") + legend_entry("line relocalization", "relocalization") +
      (charts.has_truth() ? legend_entry("line truth", "truth") : "") + legend_entry("dots start", "start") +
      legend_entry("dots loop", "loop closed") + legend_entry("dots landmark", "landmark");
  return section("Trajectory",
                 std::string("Each pose as it was known at its frame, over the final map") +
                     (charts.has_truth() ? ", both aligned to the truth." : "."),
                 legend(entries) + charts.top_view() + charts.height());
}

inline std::string error_section(const RunResult& run, const ReportCharts& charts) {
  std::string note = !charts.has_truth()  ? "There is no ground truth, so only the estimator's own bounds are shown."
                     : run.in_truth_frame ? "Truth minus estimate along the world's axes, without alignment."
                     : run.frames.back().in_loaded_map
                         ? "Truth minus estimate since the loaded map was found, with position and yaw aligned."
                         : "Truth minus estimate, with position and yaw aligned at the first pose only.";
  if (run.covariances.size() < run.frames.size()) {
    note += " The bounds are sampled at " + std::to_string(run.covariances.size()) + " frames.";
  }
  std::string content;
  for (int component = 0; component < 6; ++component) content += charts.error(component);
  return section("Errors and their 3&sigma; bounds", note, element("div", "class='thirds'", content));
}

inline std::string cost_sections(const RunResult& run, const ReportCharts& charts) {
  const std::string phase = legend_entry("swatch phase", "relocalizing");
  return section(
             "Frame time", "CPU time of the estimator on the calling thread, and its mean by stage.",
             legend(phase + legend_entry("line transition", "transition") +
                    legend_entry("line backend", "backend started") + legend_entry("line feedback", "feedback taken")) +
                 charts.frame_time() + stage_bar(run)) +
         section(
             "Measurements", "Observations and tracks that reached the estimator.",
             legend(phase + legend_entry("line exploration", "in the window") +
                    legend_entry("line relocalization", "of the old map") + legend_entry("line rejected", "rejected")) +
                 charts.measurements()) +
         section("The factor", "Its size over time, and where its nonzeros lie at the end. Stronger colour is denser.",
                 element("div", "class='pair'", charts.nonzeros() + charts.sparsity()));
}

inline std::string findings_section(const RunResult& run) {
  if (run.findings.empty()) return "";
  std::string items;
  for (const Finding& finding : run.findings) {
    items +=
        element("li", "", element("b", "", escape_html(finding.quantity)) + ": " + escape_html(finding.difference));
  }
  return section("Sensors",
                 "Where they differ from the declared calibration. calibration_estimated.yaml has the result.",
                 element("ul", "", items));
}

}  // namespace detail

/// The text of report.html.
inline std::string report_html(const RunResult& run) {
  using detail::element;
  using detail::escape_html;
  const std::string name = escape_html(run.sequence_name);
  std::string body = element("p", "", std::string("RISE-SLAM ") + kVersion) + element("h1", "", name) + '\n';
  if (!run.failure.empty()) body += element("p", "class='failure'", "<b>Failed:</b> " + escape_html(run.failure));
  for (const std::string& warning : run.warnings) {
    body += element("p", "class='warning'", "<b>Warning:</b> " + escape_html(warning));
  }
  if (!run.frames.empty()) {
    const detail::ReportCharts charts(run);
    body += detail::report_tiles(run) + detail::trajectory_section(charts) + detail::error_section(run, charts) +
            detail::findings_section(run) + detail::cost_sections(run, charts);
  }
  body +=
      element("details", "", element("summary", "", "Options") + element("pre", "", escape_html(to_yaml(run.config))));
  return detail::kReportHead + element("title", "", name + " &middot; RISE-SLAM") + "</head>\n" +
         element("body", "", element("main", "", body)) + "</html>\n";
}

}  // namespace rise::io
