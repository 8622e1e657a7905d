#pragma once

/// @file
/// Line charts in a grid under one legend, as a stand-alone SVG file.

#include <cmath>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/io/detail/report/svg_chart.hpp"

namespace rise::io::detail {

struct Curve {
  std::string name;   ///< For the legend, which leaves out a curve without one.
  std::string style;  ///< A colour from "c0" to "c4", with or without "dashed".
  Points points;
};

/// The axes' ranges are widened to hold the curves.
struct Panel {
  Axis x;
  Axis y;
  std::vector<Curve> curves;
};

inline std::string panel_svg(Panel panel, const std::string& id, int width_px, int height_px) {
  for (Curve& curve : panel.curves) {
    for (Eigen::Vector2d& point : curve.points) {
      if (panel.x.shows_powers) point.x() = std::log10(point.x());
      if (panel.y.shows_powers) point.y() = std::log10(point.y());
      panel.x.range.include(point.x());
      panel.y.range.include(point.y());
    }
  }
  if (panel.y.shows_powers) panel.y.range = panel.y.range.drawable().scaled(1.1);
  SvgChart chart(width_px, height_px, panel.x, panel.y);
  for (const Curve& curve : panel.curves) chart.add_series(curve.points, curve.style);
  return chart.svg(id, panel.y.label);
}

/// The legend is that of the first panel.
inline std::string figure_svg(const std::vector<Panel>& panels, std::size_t columns) {
  using std::to_string;
  constexpr std::size_t kWidth = 900;
  constexpr std::size_t kPanelHeight = 260;
  constexpr std::size_t kLegendHeight = 30;
  std::string svg =
      "<style>text{font:12px sans-serif;fill:#222}path{fill:none;stroke-width:1.8}.grid{stroke:#ddd;stroke-width:1}"
      ".c0{stroke:#333}.c1{stroke:#0072b2}.c2{stroke:#009e73}.c3{stroke:#d55e00}.c4{stroke:#888}"
      ".dashed{stroke-dasharray:5 3}</style><rect width='100%' height='100%' fill='#fff'/>";
  std::size_t x = 44;
  for (const Curve& curve : panels.front().curves) {
    if (curve.name.empty()) continue;
    svg += "<path class='" + curve.style + "' d='M" + to_string(x) + " 14h26'/>";
    svg += element("text", "y='18' x='" + to_string(x + 32) + "'", escape_html(curve.name));
    x += 56 + 7 * curve.name.size();
  }
  const auto size = [](std::size_t width, std::size_t height) {
    return "width='" + to_string(width) + "' height='" + to_string(height) + "'";
  };
  const std::size_t width = kWidth / columns;
  std::size_t y = kLegendHeight;
  for (std::size_t index = 0; index < panels.size(); ++index) {
    y = kLegendHeight + index / columns * kPanelHeight;
    const std::string place = "x='" + to_string(index % columns * width) + "' y='" + to_string(y) + "' ";
    svg += element("svg", place + size(width, kPanelHeight),
                   panel_svg(panels[index], "chart" + to_string(index), static_cast<int>(width), kPanelHeight));
  }
  const std::string box = "viewBox='0 0 " + to_string(kWidth) + ' ' + to_string(y + kPanelHeight) + "' ";
  return element("svg", "xmlns='http://www.w3.org/2000/svg' " + box + size(kWidth, y + kPanelHeight), svg) + '\n';
}

}  // namespace rise::io::detail
