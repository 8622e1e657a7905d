#pragma once

/// @file
/// The charts of report.html.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/eval/metrics.hpp"
#include "rise/factor/detail/sparsity_path.hpp"
#include "rise/io/detail/report/svg_chart.hpp"
#include "rise/io/detail/run/scoring.hpp"
#include "rise/io/run_result.hpp"

namespace rise::io::detail {

/// Each chart is an `<svg>` element. The run must have a frame.
class ReportCharts {
 public:
  explicit ReportCharts(const RunResult& run)
      : run_(run), pairs_(causal_pairs(run)), first_(first_in_final_world(run)) {
    time_axis_ = {{0, time_s(run.frames.size() - 1)}, "time (s)"};
    if (pairs_.empty()) return;
    T_truth_estimate_ = eval::align(pairs_);
    // The covariance is of the error since the start, so that is where the truth is pinned for the error charts.
    const eval::PosePair& first = pairs_.front();
    const Eigen::Matrix3d R = (first.estimate.q_world_imu * first.truth.q_world_imu.conjugate()).toRotationMatrix();
    T_start_truth_.linear() =
        Eigen::AngleAxisd(std::atan2(R(1, 0) - R(0, 1), R(0, 0) + R(1, 1)), Eigen::Vector3d::UnitZ())
            .toRotationMatrix();
    T_start_truth_.translation() = first.estimate.p_world_imu - T_start_truth_.linear() * first.truth.p_world_imu;
    if (run.in_truth_frame) T_start_truth_.setIdentity();
    if (run.frames.back().in_loaded_map) T_start_truth_ = eval::align(pairs_, eval::Alignment::kPositionYaw).inverse();
  }

  bool has_truth() const { return !pairs_.empty(); }

  std::string top_view() const {
    Points estimate;
    Points truth;
    Points landmarks;
    Points loops;
    for (const FrameSummary& frame : run_.frames) {
      estimate.emplace_back(position_of(frame).head<2>());
      if (frame.loop_closed) loops.push_back(estimate.back());
    }
    for (const eval::PosePair& pair : pairs_) truth.emplace_back(pair.truth.p_world_imu.head<2>());
    for (const Landmark& landmark : run_.landmarks) landmarks.emplace_back(aligned(landmark.p_world).head<2>());

    SvgChart chart(kWide, 560, {view_range(estimate, truth, landmarks, 0), "x (m)"},
                   {view_range(estimate, truth, landmarks, 1), "y (m)"});
    chart.equalize_scales();
    chart.add_dots(landmarks, "landmark");
    for (const Phase& phase : phases()) chart.add_curve(slice(estimate, phase), style_of(phase));
    chart.add_curve(truth, "truth");
    chart.add_dots(loops, "loop");
    chart.add_dots({estimate.front()}, "start");
    return chart.svg("trajectory", "The trajectory over the map, from above");
  }

  std::string height() const {
    const Points estimate = series([this](const FrameSummary& frame) { return position_of(frame).z(); });
    Points truth;
    for (const eval::PosePair& pair : pairs_) truth.emplace_back(time_s(pair.index), pair.truth.p_world_imu.z());
    SvgChart chart(kWide, 160, time_axis_, {range_of(truth, 1, range_of(estimate, 1)).scaled(1.1), "height (m)"});
    for (const Phase& phase : phases()) chart.add_series(slice(estimate, phase), style_of(phase));
    chart.add_series(truth, "truth");
    return chart.svg("height", "Height over time");
  }

  /// One of the six components of a PoseCovariance. Without ground truth there is only the bound.
  std::string error(int component) const {
    const bool is_position = component < 3;
    const double unit = is_position ? 100 : 180 / EIGEN_PI;
    Points errors;
    Points lower;
    Points upper;
    for (const eval::PosePair& pair : pairs_) {
      const eval::PoseError pose = eval::pose_error(pair.estimate, eval::transform(T_start_truth_, pair.truth));
      errors.emplace_back(time_s(pair.index),
                          unit * (is_position ? pose.position_m : pose.rotation_rad)[component % 3]);
    }
    for (const auto& [frame, covariance] : run_.covariances) {
      if (frame < first_) continue;
      upper.emplace_back(time_s(frame), 3 * unit * std::sqrt(covariance(component, component)));
      lower.emplace_back(time_s(frame), -upper.back().y());
    }
    // A wide bound at the start must not flatten the rest.
    const Range error_range = range_of(errors, 1, {0, 0});
    const double reach = 1.15 * std::max({-error_range.low, error_range.high, quantile(upper, 1, 0.95)});
    const std::string name = std::string(is_position ? "" : "about ") + "xyz"[component % 3];
    SvgChart chart(kThird, 190, time_axis_, {{-reach, reach}, name + (is_position ? " (cm)" : " (degrees)")});
    chart.add_band(lower, upper, "bound");
    chart.add_series(errors, "error");
    return chart.svg("error-" + std::to_string(component), "Error and its 3-sigma bound, " + name);
  }

  std::string frame_time() const {
    const Points times = series([](const FrameSummary& frame) { return frame.frontend_ms; });
    SvgChart chart = shaded_chart(kWide, 260, {{0, 1.2 * range_of(times, 1).high}, "frontend CPU time (ms)"});
    std::vector<double> transitions;
    for (const Phase& phase : phases()) {
      if (phase.begin > 0) transitions.push_back(time_s(phase.begin));
    }
    chart.add_marks(transitions, 1, "transition");
    chart.add_marks(times_of(&FrameSummary::backend_started), 0.09, "backend");
    chart.add_marks(times_of(&FrameSummary::feedback), 0.045, "feedback");
    chart.add_series(times, "value");
    return chart.svg("frame-time", "Frontend time of each frame");
  }

  std::string measurements() const {
    const Points local = series([](const FrameSummary& frame) { return frame.local_sightings + frame.tracks; });
    const Points map = series([](const FrameSummary& frame) { return frame.map_sightings; });
    const Points rejected = series([](const FrameSummary& frame) { return frame.rejected; });
    const double most = range_of(local, 1, range_of(map, 1, range_of(rejected, 1))).high;
    SvgChart chart = shaded_chart(kWide, 190, {{0, 1.1 * most}, "measurements a frame"});
    chart.add_series(local, "exploration thin");
    chart.add_series(map, "relocalization thin");
    chart.add_series(rejected, "rejected");
    return chart.svg("measurements", "Measurements used and rejected in each frame");
  }

  std::string nonzeros() const {
    const Points counts = series([](const FrameSummary& frame) { return 1e-6 * static_cast<double>(frame.nonzeros); });
    SvgChart chart = shaded_chart(660, 400, {{0, 1.05 * range_of(counts, 1).high}, "nonzeros (millions)"});
    chart.add_series(counts, "error");
    return chart.svg("nonzeros", "Nonzeros of the factor over time");
  }

  /// One path for each decade of density.
  std::string sparsity() const {
    const Eigen::MatrixXd& density = run_.factor_density;
    const auto shade_of = [](double share) {
      return share > 0.3 ? 4 : share > 0.03 ? 3 : share > 0.003 ? 2 : share > 0 ? 1 : 0;
    };
    std::string content;
    for (int shade = 1; shade < 5; ++shade) {
      const std::string path =
          rise::detail::sparsity_path(density, [&](double share) { return shade_of(share) == shade; });
      if (!path.empty()) content += "<path class='shade" + std::to_string(shade) + "' d='" + path + "'/>";
    }
    const std::string size = std::to_string(std::max<Eigen::Index>(1, density.cols()));
    return element(
        "svg", "id='sparsity' viewBox='0 0 " + size + ' ' + size + "' role='img' aria-label='Sparsity of the factor'",
        content);
  }

 private:
  static constexpr int kWide = 1040;
  static constexpr int kThird = 340;

  /// Frames in one mode.
  struct Phase {
    std::size_t begin;
    std::size_t end;
  };

  std::vector<Phase> phases() const {
    std::vector<Phase> result;
    for (std::size_t i = 0; i < run_.frames.size(); ++i) {
      if (i == 0 || run_.frames[i].mode != run_.frames[i - 1].mode) result.push_back({i, i});
      result.back().end = i + 1;
    }
    return result;
  }

  std::string style_of(const Phase& phase) const { return to_string(run_.frames[phase.begin].mode); }

  /// With the point after it, so that the pieces join.
  static Points slice(const Points& points, const Phase& phase) {
    return {points.data() + phase.begin, points.data() + std::min(phase.end + 1, points.size())};
  }

  static Range range_of(const Points& points, int axis, Range range = {}) {
    for (const Eigen::Vector2d& point : points) range.include(point[axis]);
    return range;
  }

  static double quantile(const Points& points, int axis, double share) {
    std::vector<double> values;
    for (const Eigen::Vector2d& point : points) {
      if (std::isfinite(point[axis])) values.push_back(point[axis]);
    }
    return rise::detail::quantile_in_place(values, share);
  }

  /// The whole path and the bulk of the map, as far as that leaves the path large.
  static Range view_range(const Points& estimate, const Points& truth, const Points& landmarks, int axis) {
    const Range path = range_of(truth, axis, range_of(estimate, axis));
    const double margin = 0.5 * std::max(range_of(estimate, 0).span(), range_of(estimate, 1).span());
    Range view = path;
    if (!landmarks.empty()) {
      view.include(std::max(path.low - margin, quantile(landmarks, axis, 0.03)));
      view.include(std::min(path.high + margin, quantile(landmarks, axis, 0.97)));
    }
    return view.scaled(1.1);
  }

  double time_s(std::size_t frame) const {
    return to_seconds(run_.frames[frame].state.time_ns - run_.frames[0].state.time_ns);
  }

  Eigen::Vector3d aligned(const Eigen::Vector3d& p_world) const { return T_truth_estimate_ * p_world; }

  /// Poses from before a loaded map was found have no place in it, and are drawn where it was found.
  Eigen::Vector3d position_of(const FrameSummary& frame) const {
    return aligned(std::max(&frame, &run_.frames[first_])->state.p_world_imu);
  }

  template <typename Value>
  Points series(const Value& value_of) const {
    Points points;
    for (std::size_t i = 0; i < run_.frames.size(); ++i) {
      points.emplace_back(time_s(i), static_cast<double>(value_of(run_.frames[i])));
    }
    return points;
  }

  std::vector<double> times_of(bool FrameSummary::*event) const {
    std::vector<double> times;
    for (std::size_t i = 0; i < run_.frames.size(); ++i) {
      if (run_.frames[i].*event) times.push_back(time_s(i));
    }
    return times;
  }

  SvgChart shaded_chart(int width_px, int height_px, const Axis& y) const {
    SvgChart chart(width_px, height_px, time_axis_, y);
    for (const Phase& phase : phases()) {
      if (run_.frames[phase.begin].mode != Mode::kRelocalization) continue;
      chart.add_span(time_s(phase.begin), time_s(std::min(phase.end, run_.frames.size() - 1)), "phase");
    }
    return chart;
  }

  const RunResult& run_;
  std::vector<eval::PosePair> pairs_;
  std::size_t first_;
  Axis time_axis_;
  Eigen::Isometry3d T_truth_estimate_ = Eigen::Isometry3d::Identity();
  Eigen::Isometry3d T_start_truth_ = Eigen::Isometry3d::Identity();
};

}  // namespace rise::io::detail
