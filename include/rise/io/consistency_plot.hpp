#pragma once

/// @file
/// The curves of the Monte Carlo experiment as a stand-alone SVG file.

#include <array>
#include <cmath>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/eval/consistency.hpp"
#include "rise/io/svg_chart.hpp"

namespace rise::io {

/// The result of one estimator.
struct ConsistencyCurve {
  std::string name;                              ///< For the legend.
  std::vector<eval::ConsistencySample> samples;  ///< From eval::consistency().
};

/// Four charts over time: the NEES and the RMSE, of position and of orientation. Colours repeat after four curves.
inline std::string consistency_svg(const std::vector<ConsistencyCurve>& curves) {
  using Sample = eval::ConsistencySample;
  struct Panel {
    const char* label;
    double (*value)(const Sample&);
    bool is_nees;
  };
  constexpr int kWidth = 450;
  constexpr int kHeight = 240;
  const std::array<Panel, 4> panels = {
      {{"log10 of position NEES (dashed: 3)", [](const Sample& s) { return std::log10(s.position_nees); }, true},
       {"log10 of orientation NEES", [](const Sample& s) { return std::log10(s.orientation_nees); }, true},
       {"position RMSE, cm", [](const Sample& s) { return 100 * s.position_rmse_m; }, false},
       {"orientation RMSE, mrad", [](const Sample& s) { return 1e3 * s.orientation_rmse_rad; }, false}}};
  const auto style = [](std::size_t curve) { return 'c' + std::to_string(curve % 4); };

  std::string svg =
      "<style>text{font:12px sans-serif;fill:#222}path{fill:none;stroke-width:1.8}.grid{stroke:#ddd;stroke-width:1}"
      ".right{stroke:#222;stroke-dasharray:4 4;stroke-width:1}.c0{stroke:#333}.c1{stroke:#0072b2}.c2{stroke:#009e73}"
      ".c3{stroke:#d55e00}</style><rect width='100%' height='100%' fill='#fff'/>";
  for (std::size_t curve = 0; curve < curves.size(); ++curve) {
    const std::size_t x = 44 + 200 * curve;
    svg +=
        "<path class='" + style(curve) + "' d='M" + std::to_string(x) + " 14h26'/>" +
        detail::element("text", "y='18' x='" + std::to_string(x + 32) + "'", detail::escape_html(curves[curve].name));
  }
  for (std::size_t index = 0; index < panels.size(); ++index) {
    const Panel& panel = panels[index];
    detail::Axis time{{0, 0}, "seconds"};
    detail::Axis value{{0, 0}, panel.label};
    std::vector<detail::Points> lines;
    for (const ConsistencyCurve& curve : curves) {
      lines.emplace_back();
      for (const Sample& sample : curve.samples) {
        lines.back().emplace_back(sample.time_s, panel.value(sample));
        time.range.include(sample.time_s);
        value.range.include(panel.value(sample));
      }
    }
    detail::SvgChart chart(kWidth, kHeight, time, value);
    if (panel.is_nees) chart.add_series({{0, std::log10(3.0)}, {time.range.high, std::log10(3.0)}}, "right");
    for (std::size_t curve = 0; curve < lines.size(); ++curve) chart.add_series(lines[curve], style(curve));
    svg += detail::element("svg",
                           "x='" + std::to_string(index % 2 * kWidth) + "' y='" +
                               std::to_string(30 + index / 2 * kHeight) + "' width='" + std::to_string(kWidth) +
                               "' height='" + std::to_string(kHeight) + "'",
                           chart.svg("chart" + std::to_string(index), panel.label));
  }
  return detail::element("svg", "xmlns='http://www.w3.org/2000/svg' width='900' height='510' viewBox='0 0 900 510'",
                         svg) +
         '\n';
}

}  // namespace rise::io
