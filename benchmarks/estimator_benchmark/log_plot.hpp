#pragma once

// A line chart on logarithmic axes, as a stand-alone SVG file.

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/numbers.hpp"

namespace plots {

struct Series {
  std::string name;
  std::string style;  ///< SVG attributes of its line.
  std::string colour;
  std::map<double, double> points;
};

struct Panel {
  std::string title;
  std::string x_label;
  std::vector<Series> series;
};

/// An axis from one of 1, 2 and 5 times a power of ten to another.
class LogAxis {
 public:
  LogAxis(const std::vector<double>& values, double from_px, double to_px) : from_px_(from_px), to_px_(to_px) {
    const double low = *std::min_element(values.begin(), values.end());
    const double high = std::max(1.01 * low, *std::max_element(values.begin(), values.end()));
    const std::vector<double> factors = high > 100 * low ? std::vector<double>{1} : std::vector<double>{1, 2, 5};
    for (int power = static_cast<int>(std::floor(std::log10(low))); ticks_.empty() || ticks_.back() < high; ++power) {
      for (const double factor : factors) {
        const double tick = factor * std::pow(10, power);
        if (tick <= low) ticks_.clear();
        if (ticks_.empty() || ticks_.back() < high) ticks_.push_back(tick);
      }
    }
  }

  const std::vector<double>& ticks() const { return ticks_; }

  double pixel(double value) const {
    return from_px_ + (to_px_ - from_px_) * std::log(value / ticks_.front()) / std::log(ticks_.back() / ticks_.front());
  }

 private:
  std::vector<double> ticks_;
  double from_px_;
  double to_px_;
};

inline std::string number(double value) { return rise::io::detail::format_fixed(value, 1); }

inline std::string tick_label(double value) {
  if (value >= 999) return value >= 999e3 ? tick_label(value / 1e6) + 'M' : tick_label(value / 1e3) + 'k';
  return rise::io::detail::format_fixed(value, std::max(0, static_cast<int>(std::ceil(-std::log10(value) - 1e-9))));
}

inline std::string text(double x, double y, const std::string& anchor, const std::string& content) {
  return "<text x='" + number(x) + "' y='" + number(y) + "' text-anchor='" + anchor + "'>" + content + "</text>";
}

inline std::string line(const std::string& points, const Series& series) {
  return "<polyline fill='none' stroke-width='2' stroke='" + series.colour + "' " + series.style + " points='" +
         points + "'/>\n";
}

inline std::string draw(const Panel& panel, double left, double right) {
  constexpr double kTop = 56;
  constexpr double kBottom = 280;
  std::vector<double> xs;
  std::vector<double> ys;
  for (const Series& series : panel.series) {
    for (const auto& [x, y] : series.points) {
      xs.push_back(x);
      ys.push_back(y);
    }
  }
  const LogAxis x_axis(xs, left, right);
  const LogAxis y_axis(ys, kBottom, kTop);
  std::string svg = "<g font-weight='bold'>" + text(left, kTop - 10, "start", panel.title) + "</g>" +
                    text((left + right) / 2, kBottom + 32, "middle", panel.x_label);
  std::string grid;
  for (const double x : x_axis.ticks()) {
    grid += 'M' + number(x_axis.pixel(x)) + ' ' + number(kTop) + 'V' + number(kBottom);
    svg += text(x_axis.pixel(x), kBottom + 16, "middle", tick_label(x));
  }
  for (const double y : y_axis.ticks()) {
    grid += 'M' + number(left) + ' ' + number(y_axis.pixel(y)) + 'H' + number(right);
    svg += text(left - 6, y_axis.pixel(y) + 4, "end", tick_label(y));
  }
  svg += "\n<path stroke='#ddd' d='" + grid + "'/>\n";
  for (const Series& series : panel.series) {
    std::string points;
    for (const auto& [x, y] : series.points) {
      points += number(x_axis.pixel(x)) + ',' + number(y_axis.pixel(y)) + ' ';
      svg += "<circle r='2.5' cx='" + number(x_axis.pixel(x)) + "' cy='" + number(y_axis.pixel(y)) + "' fill='" +
             series.colour + "'/>";
    }
    svg += line(points, series);
  }
  return svg;
}

/// Panels side by side, under the legend of the first.
inline std::string figure(const std::vector<Panel>& panels) {
  constexpr double kWidth = 900;
  std::string svg =
      "<svg xmlns='http://www.w3.org/2000/svg' width='900' height='320' viewBox='0 0 900 320' font-family='sans-serif' "
      "font-size='12' fill='#222'>\n<rect width='900' height='320' fill='#fff'/>\n";
  double x = 46;
  for (const Series& series : panels.front().series) {
    svg += line(number(x) + ",16 " + number(x + 26) + ",16", series) + text(x + 32, 20, "start", series.name);
    x += 56 + 7.0 * static_cast<double>(series.name.size());
  }
  const double width = kWidth / static_cast<double>(panels.size());
  x = 0;
  for (const Panel& panel : panels) {
    svg += draw(panel, x + 46, x + width - 18);
    x += width;
  }
  return svg + "</svg>\n";
}

}  // namespace plots
