#pragma once

/// @file
/// The curves of the Monte Carlo experiment as a stand-alone SVG file.

#include <filesystem>
#include <string>
#include <vector>

#include "rise/eval/consistency.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/report/svg_figure.hpp"

namespace rise::io {

/// The result of one estimator.
struct ConsistencyCurve {
  std::string name;                              ///< For the legend.
  std::vector<eval::ConsistencySample> samples;  ///< From eval::consistency().
};

/// Writes four charts over time: the NEES and the RMSE, of position and of rotation. Colours repeat after five curves.
inline void write_consistency_plot(const std::filesystem::path& path, const std::vector<ConsistencyCurve>& curves) {
  using Sample = eval::ConsistencySample;
  const auto panel = [&curves](const detail::Axis& y, double Sample::*value, double unit) {
    detail::Panel result{{{0, 0}, "seconds"}, y, {}};
    for (const ConsistencyCurve& curve : curves) {
      result.curves.push_back({curve.name, 'c' + std::to_string(result.curves.size() % 5), {}});
      for (const Sample& sample : curve.samples) {
        result.curves.back().points.emplace_back(sample.time_s, unit * (sample.*value));
        result.x.range.include(sample.time_s);
      }
    }
    if (y.shows_powers) result.curves.push_back({"", "c4 dashed", {{0, 3}, {result.x.range.high, 3}}});
    return result;
  };
  const std::vector<detail::Panel> panels = {panel({{}, "position NEES (dashed: 3)", true}, &Sample::position_nees, 1),
                                             panel({{}, "rotation NEES", true}, &Sample::rotation_nees, 1),
                                             panel({{0, 0}, "position RMSE, cm"}, &Sample::position_rmse_m, 100),
                                             panel({{0, 0}, "rotation RMSE, mrad"}, &Sample::rotation_rmse_rad, 1e3)};
  detail::write_file(path, detail::figure_svg(panels, 2));
}

}  // namespace rise::io
