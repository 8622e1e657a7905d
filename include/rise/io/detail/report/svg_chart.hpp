#pragma once

/// @file
/// Charts as inline SVG, styled by CSS classes. Their size is bounded by their pixels, not by their data.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/io/detail/text/numbers.hpp"

namespace rise::io::detail {

inline std::string escape_html(std::string_view text) {
  std::string escaped(text);
  replace_all(escaped, "&", "&amp;");
  replace_all(escaped, "<", "&lt;");
  replace_all(escaped, ">", "&gt;");
  replace_all(escaped, "\"", "&quot;");
  replace_all(escaped, "'", "&#39;");
  return escaped;
}

/// `content` is markup; `attributes` too.
inline std::string element(const std::string& tag, const std::string& attributes, const std::string& content) {
  return '<' + tag + (attributes.empty() ? "" : ' ' + attributes) + '>' + content + "</" + tag + '>';
}

using Points = std::vector<Eigen::Vector2d>;

struct Range {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();

  void include(double value) {
    if (!(std::abs(value) < 1e15)) return;
    low = std::min(low, value);
    high = std::max(high, value);
  }
  double span() const { return high - low; }
  double middle() const { return (low + high) / 2; }
  /// Never empty, whatever was included.
  Range drawable() const {
    if (!(low <= high)) return {0, 1};
    const double least = 1e-6 * std::max(1.0, std::abs(low));
    return span() > least ? *this : Range{low, low + 1e6 * least};
  }
  Range scaled(double factor) const { return {middle() - factor * span() / 2, middle() + factor * span() / 2}; }
};

struct Axis {
  Range range;
  std::string label;
  bool shows_powers = false;  ///< The values are decimal logarithms, and the ticks are labelled with the numbers.
};

struct Tick {
  double value;
  std::string label;
};

/// At 1, 2 or 5 times a power of ten.
inline std::vector<Tick> linear_ticks(const Range& range, double least_step) {
  double step = std::pow(10, std::floor(std::log10(least_step)));
  step *= step >= least_step ? 1 : 2 * step >= least_step ? 2 : 5 * step >= least_step ? 5 : 10;
  const int decimals = std::max(0, static_cast<int>(std::ceil(-std::log10(step) - 1e-9)));
  std::vector<Tick> ticks;
  for (long long index = std::llround(std::ceil(range.low / step));; ++index) {
    const double value = static_cast<double>(index) * step;
    if (!(value <= range.high)) return ticks;
    ticks.push_back({value, format_fixed(value, decimals)});
  }
}

/// At the powers of ten, and if there are few, at two and five times them.
inline std::vector<Tick> logarithmic_ticks(const Range& range) {
  std::vector<Tick> ticks;
  for (int power = static_cast<int>(std::floor(std::max(range.low, -9.0))); power <= std::min(range.high, 15.0);
       ++power) {
    const int unit = power >= 6 ? 6 : power >= 3 ? 3 : 0;
    const char* const suffix = unit == 6 ? "M" : unit == 3 ? "k" : "";
    for (const int factor : {1, 2, 5}) {
      const double value = power + std::log10(factor);
      if (value < range.low || value > range.high || (factor > 1 && range.span() > 2.5)) continue;
      ticks.push_back({value, format_fixed(factor * std::pow(10, power - unit), std::max(0, -power)) + suffix});
    }
  }
  return ticks;
}

class SvgChart {
 public:
  SvgChart(int width_px, int height_px, Axis x, Axis y)
      : width_px_(width_px), height_px_(height_px), x_(std::move(x)), y_(std::move(y)) {
    x_.range = x_.range.drawable();
    y_.range = y_.range.drawable();
  }

  /// Widens one axis so that a metre is as long on both. Call it before drawing.
  void equalize_scales() {
    const double ratio = (x_.range.span() / inner_width()) / (y_.range.span() / inner_height());
    x_.range = x_.range.scaled(std::max(1.0, 1 / ratio));
    y_.range = y_.range.scaled(std::max(1.0, ratio));
  }

  /// A curve in the plane. Points within a pixel of the last one drawn are left out.
  void add_curve(const Points& points, const std::string& style) {
    Points pixels;
    for (const Eigen::Vector2d& point : points) {
      const Eigen::Vector2d pixel = to_pixel(point);
      if (pixels.empty() || &point == &points.back() || (pixel - pixels.back()).norm() > 1.5) pixels.push_back(pixel);
    }
    add_path(polyline(pixels), "line " + style);
  }

  /// Values in order of x. Each pixel column keeps its lowest and highest, so no peak is lost.
  void add_series(const Points& points, const std::string& style) {
    add_path(polyline(thinned(points)), "line " + style);
  }

  /// Fills between two series.
  void add_band(const Points& lower, const Points& upper, const std::string& style) {
    Points outline = thinned(lower);
    const Points top = thinned(upper);
    outline.insert(outline.end(), top.rbegin(), top.rend());
    if (!outline.empty()) add_path(polyline(outline) + 'Z', style);
  }

  /// Shades the whole height between two values of x.
  void add_span(double from, double to, const std::string& style) {
    add_band({{from, y_.range.low}, {to, y_.range.low}}, {{from, y_.range.high}, {to, y_.range.high}}, style);
  }

  /// At most one dot for every three pixels each way.
  void add_dots(const Points& points, const std::string& style) {
    std::set<std::pair<long, long>> taken;
    std::string path;
    for (const Eigen::Vector2d& point : points) {
      if (!(point.x() >= x_.range.low && point.x() <= x_.range.high && point.y() >= y_.range.low &&
            point.y() <= y_.range.high)) {
        continue;
      }
      const Eigen::Vector2d pixel = to_pixel(point);
      if (taken.emplace(std::lround(pixel.x() / 3), std::lround(pixel.y() / 3)).second) {
        path += polyline({pixel}) + "h0";
      }
    }
    add_path(path, "dots " + style);
  }

  /// Vertical marks, hanging from the top over a share of the height; at most one a pixel.
  void add_marks(const std::vector<double>& positions, double share, const std::string& style) {
    std::set<long> taken;
    std::string path;
    for (const double x : positions) {
      const Eigen::Vector2d top = to_pixel({x, y_.range.high});
      if (taken.insert(std::lround(top.x())).second) {
        path += polyline({top}) + 'v' + format_fixed(share * inner_height(), 0);
      }
    }
    add_path(path, "line " + style);
  }

  std::string svg(const std::string& id, const std::string& description) const {
    const std::string size = std::to_string(width_px_) + ' ' + std::to_string(height_px_);
    const Eigen::Vector2d bottom_right = to_pixel({x_.range.high, y_.range.low});
    const std::string labels =
        text({bottom_right.x(), bottom_right.y() + 31}, "end", x_.label) + text({2, 11}, "start", y_.label);
    return element(
        "svg", "id='" + id + "' viewBox='0 0 " + size + "' role='img' aria-label='" + escape_html(description) + "'",
        grid(0) + grid(1) + labels + content_);
  }

 private:
  static constexpr int kLeft = 44;
  static constexpr int kRight = 12;
  static constexpr int kTop = 22;
  static constexpr int kBottom = 36;

  double inner_width() const { return width_px_ - kLeft - kRight; }
  double inner_height() const { return height_px_ - kTop - kBottom; }

  /// What lies outside, or is not a number, is drawn on the edge.
  Eigen::Vector2d to_pixel(const Eigen::Vector2d& point) const {
    const auto share = [](double value, const Range& range) {
      return value > range.low ? std::min(1.0, (value - range.low) / range.span()) : 0.0;
    };
    return {kLeft + share(point.x(), x_.range) * inner_width(),
            kTop + (1 - share(point.y(), y_.range)) * inner_height()};
  }

  Points thinned(const Points& points) const {
    Points pixels;
    for (std::size_t begin = 0, end = 0; begin < points.size(); begin = end) {
      const double column = std::floor(to_pixel(points[begin]).x());
      std::size_t lowest = begin;
      std::size_t highest = begin;
      for (end = begin + 1; end < points.size() && std::floor(to_pixel(points[end]).x()) <= column; ++end) {
        if (points[end].y() < points[lowest].y()) lowest = end;
        if (points[end].y() > points[highest].y()) highest = end;
      }
      pixels.push_back(to_pixel(points[std::min(lowest, highest)]));
      if (lowest != highest) pixels.push_back(to_pixel(points[std::max(lowest, highest)]));
    }
    return pixels;
  }

  static std::string polyline(const Points& pixels) {
    std::string path;
    for (const Eigen::Vector2d& pixel : pixels) {
      path += (path.empty() ? 'M' : ' ') + format_fixed(pixel.x(), 1) + ' ' + format_fixed(pixel.y(), 1);
    }
    return path;
  }

  static std::string text(const Eigen::Vector2d& pixel, const std::string& anchor, const std::string& content) {
    return element(
        "text",
        "x='" + format_fixed(pixel.x(), 0) + "' y='" + format_fixed(pixel.y(), 0) + "' text-anchor='" + anchor + "'",
        escape_html(content));
  }

  void add_path(const std::string& path, const std::string& style) {
    if (!path.empty()) content_ += "<path class='" + style + "' d='" + path + "'/>";
  }

  /// Lines and labels along x (0) or y (1).
  std::string grid(int axis) const {
    const Axis& along = axis == 0 ? x_ : y_;
    const double least_step = along.range.span() * (axis == 0 ? 50 / inner_width() : 28 / inner_height());
    std::string lines;
    std::string labels;
    for (const auto& [value, label] :
         along.shows_powers ? logarithmic_ticks(along.range) : linear_ticks(along.range, least_step)) {
      const Eigen::Vector2d foot = to_pixel({axis == 0 ? value : x_.range.low, axis == 0 ? y_.range.low : value});
      lines += polyline({foot}) + (axis == 0 ? 'V' + std::to_string(kTop) : 'H' + std::to_string(width_px_ - kRight));
      labels += axis == 0 ? text({foot.x(), foot.y() + 16}, "middle", label)
                          : text({foot.x() - 6, foot.y() + 4}, "end", label);
    }
    return "<path class='line grid' d='" + lines + "'/>" + labels;
  }

  int width_px_;
  int height_px_;
  Axis x_;
  Axis y_;
  std::string content_;
};

}  // namespace rise::io::detail
