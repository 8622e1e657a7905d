#pragma once

/// @file
/// One pixel for a keyframe and the frames that passed before it, with less noise than any of them.
///
/// To first order, the mean of a point's pixels is its pixel from the mean of the cameras' positions, once their turns
/// are taken out. That holds at any depth, so it can be made before the point is known.

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <optional>

#include "rise/vi/detail/models/sighting_model.hpp"

namespace rise::detail {

/// The mean of the cameras' positions, by the two keyframes around them, so that it follows their corrections.
class MeanCamera {
 public:
  MeanCamera() = default;

  MeanCamera(const PassedFrames& frames, const View& before)
      : weight_(std::sqrt(static_cast<double>(frames.entries.size()))) {
    const View& last = frames.entries.back().view;
    for (const PassedFrames::Entry& frame : frames.entries) {
      lag_ += (1 - frame.progress) / (weight_ * weight_);
      bend_ += (frame.view.p_world_camera - last.p_world_camera) / (weight_ * weight_);
    }
    bend_ = last.R_camera_world * (bend_ - lag_ * (before.p_world_imu - last.p_world_imu));
    place(before, last);
  }

  /// It is turned as `last` is.
  void place(const View& before, const View& last) {
    view_ = last;
    view_.p_world_camera += lag_ * (before.p_world_imu - last.p_world_imu) + last.R_camera_world.transpose() * bend_;
    view_.p_world_imu += lag_ * (before.p_world_imu - last.p_world_imu);
    view_.p_world_fej += lag_ * (before.p_world_fej - last.p_world_fej);
  }

  const View& view() const { return view_; }
  TrackSighting sighting(const Eigen::Vector2d& pixel) const { return {&view_, pixel, weight_, lag_}; }

 private:
  double weight_ = 1;
  double lag_ = 0;
  Eigen::Vector3d bend_ = Eigen::Vector3d::Zero();  ///< Off the straight line, in the last camera's frame.
  View view_;
};

/// In `mean_view`, for one pixel from each of `frames`. Nothing unless they lie along a steady path.
inline std::optional<Eigen::Vector2d> mean_pixel(const Rig& rig, const PassedFrames& frames, const View& mean_view,
                                                 Span<PassedPixel> pixels, double typical_inverse_depth,
                                                 const TrackNoise& noise) {
  const std::size_t count = frames.entries.size();
  const std::optional<Eigen::Vector3d> bearing =
      count > 2 && pixels.size() == count ? rig.camera().unproject(pixels.back().position) : std::nullopt;
  if (!bearing) return std::nullopt;
  const View& last = frames.entries.back().view;
  const Eigen::Vector3d guess =
      last.p_world_camera + last.R_camera_world.transpose() * *bearing / typical_inverse_depth;
  const auto predict = [&](const View& view, const Eigen::Vector2d& near) {
    const Eigen::Vector3d p_camera = view.R_camera_world * (guess - view.p_world_camera);
    return rig.camera().project(p_camera +
                                rig.readout_phase(near) * rig.readout_time_s() * view.apparent_velocity(p_camera));
  };

  // The guess's wrong depth makes the residuals a line in time.
  Eigen::Vector2d sum = Eigen::Vector2d::Zero();
  Eigen::Vector2d trend = Eigen::Vector2d::Zero();
  double squares = 0;
  double spread = 0;
  double mean_progress = 0;
  for (const PassedFrames::Entry& frame : frames.entries) mean_progress += frame.progress / static_cast<double>(count);
  for (const PassedPixel& pixel : pixels) {
    const PassedFrames::Entry& frame = frames.entries[pixel.entry];
    const std::optional<Eigen::Vector2d> predicted = predict(frame.view, pixel.position);
    if (!predicted) return std::nullopt;
    const Eigen::Vector2d residual = pixel.position - *predicted;
    sum += residual;
    trend += (frame.progress - mean_progress) * residual;
    squares += residual.squaredNorm();
    spread += (frame.progress - mean_progress) * (frame.progress - mean_progress);
  }
  const double misfit = squares - sum.squaredNorm() / static_cast<double>(count) - trend.squaredNorm() / spread;
  const double variance = noise.white_variance / (rig.inverse_sigma() * rig.inverse_sigma());
  const std::optional<Eigen::Vector2d> centre = predict(mean_view, pixels.back().position);
  if (!centre || misfit > variance * noise.gate(2 * static_cast<int>(count) - 4)) return std::nullopt;
  return *centre + sum / static_cast<double>(count);
}

}  // namespace rise::detail
