#pragma once

/// @file
/// One pixel for a keyframe and the intermediate frames before it, with less noise than any of them.
///
/// To first order, the mean of a point's pixels is its pixel from the mean of the cameras' poses. That holds at any
/// depth, so it can be made before the point is known: the rough depth from these frames covers the second order.

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <optional>

#include "rise/vi/detail/models/landmark_rows.hpp"

namespace rise::detail {

/// Where the mean of the cameras' poses lies between two keyframes.
struct MeanOffset {
  double weight = 1;
  double lag = 0;
  Eigen::Vector3d bend = Eigen::Vector3d::Zero();  ///< Off the straight line, in the last camera's frame.
};

/// The mean of the cameras' poses, by the two keyframes around them, so that it follows their corrections.
class MeanCamera {
 public:
  MeanCamera() = default;

  MeanCamera(const IntermediateFrames& frames, const View& before) {
    const View& last = frames.entries.back().view;
    const auto count = static_cast<double>(frames.entries.size());
    offset_.weight = std::sqrt(count);
    for (const IntermediateFrames::Entry& frame : frames.entries) {
      offset_.lag += (1 - frame.progress) / count;
      offset_.bend += (frame.view.p_world_camera - last.p_world_camera) / count;
    }
    offset_.bend = last.R_camera_world * (offset_.bend - offset_.lag * (before.p_world_camera - last.p_world_camera));
    place(before, last);
  }

  MeanCamera(const MeanOffset& offset, const View& before, const View& last) : offset_(offset) { place(before, last); }

  void place(const View& before, const View& last) {
    const double lag = offset_.lag;
    view_ = last;
    const Eigen::Quaterniond q_before_last(before.R_camera_world * last.R_camera_world.transpose());
    view_.R_camera_world = rotation_exp(lag * rotation_log(q_before_last)) * last.R_camera_world;
    view_.p_world_camera +=
        lag * (before.p_world_camera - last.p_world_camera) + last.R_camera_world.transpose() * offset_.bend;
    view_.rate_camera += lag * (before.rate_camera - last.rate_camera);
    view_.v_camera += lag * (before.v_camera - last.v_camera);
    view_.p_world_imu += lag * (before.p_world_imu - last.p_world_imu);
    view_.p_world_fej += lag * (before.p_world_fej - last.p_world_fej);
  }

  const MeanOffset& offset() const { return offset_; }
  const View& view() const { return view_; }

  /// Puts a mean pixel in the place of the keyframe's own.
  void take_mean(const Eigen::Vector2d& pixel, TrackObservation& observation) const {
    observation = {&view_, pixel, offset_.weight, offset_.lag, observation.camera, observation.is_match};
  }

 private:
  MeanOffset offset_;
  View view_;
};

/// In `mean_view`, for one pixel from each of `frames`. Nothing unless they fit one point.
inline std::optional<Eigen::Vector2d> mean_pixel(const Rig& rig, const IntermediateFrames& frames,
                                                 const View& mean_view, Span<IntermediatePixel> pixels,
                                                 double typical_inverse_depth, const TrackNoise& noise,
                                                 std::size_t camera_index = 0) {
  const RigCamera& camera = rig.cameras()[camera_index];
  const std::size_t count = frames.entries.size();
  const std::optional<Eigen::Vector3d> bearing =
      count > 2 && pixels.size() == count ? camera.unproject(pixels.back().position) : std::nullopt;
  if (!bearing) return std::nullopt;
  const View& last = frames.entries.back().view;
  const Eigen::Vector3d direction = last.R_camera_world.transpose() * *bearing;
  const Eigen::Vector3d p_world_last = last.p_world_of(camera);
  double inverse_depth = typical_inverse_depth;
  Eigen::Vector2d parallax;  // The last prediction's derivative by the inverse depth.
  const auto predict = [&](const View& view, const Eigen::Vector2d& near) {
    const Eigen::Vector3d baseline = view.R_camera_world * (p_world_last - view.p_world_camera) - camera.centre();
    const Eigen::Vector3d ray = view.R_camera_world * direction + inverse_depth * baseline;
    const double delay_s = camera.delay_s(near);
    Eigen::Matrix<double, 2, 3> by_ray = Eigen::Matrix<double, 2, 3>::Zero();
    std::optional<Eigen::Vector2d> pixel =
        camera.project(ray + delay_s * view.apparent_velocity(camera, ray, inverse_depth), &by_ray);
    parallax = by_ray * (baseline - delay_s * view.velocity_of(camera));
    return pixel;
  };

  // Two Gauss-Newton steps on a common shift and the inverse depth.
  const double variance = noise.white_variance / (rig.inverse_sigma() * rig.inverse_sigma());
  for (bool is_last_step = false;; is_last_step = true) {
    Eigen::Matrix2d sum = Eigen::Matrix2d::Zero();  // Of the parallax and of the residual.
    Eigen::Matrix2d normal = Eigen::Matrix2d::Zero();
    for (const IntermediatePixel& pixel : pixels) {
      const std::optional<Eigen::Vector2d> predicted = predict(frames.entries[pixel.entry].view, pixel.position);
      if (!predicted) return std::nullopt;
      Eigen::Matrix2d line;
      line << parallax, pixel.position - *predicted;
      sum += line;
      normal += line.transpose() * line;
    }
    const Eigen::Matrix2d mean = sum / static_cast<double>(count);
    normal -= sum.transpose() * mean;
    const double step = normal(0, 1) / (normal(0, 0) + 1e-2 * variance);  // With a prior of 10 / m.
    if (is_last_step) {
      const std::optional<Eigen::Vector2d> centre =
          predict(mean_view, (pixels.front().position + pixels.back().position) / 2);
      if (!centre || normal(1, 1) - step * normal(0, 1) > variance * noise.gate(2 * static_cast<int>(count) - 3))
        return std::nullopt;
      return *centre + mean.col(1) + step * (parallax - mean.col(0));
    }
    inverse_depth += step;
  }
}

}  // namespace rise::detail
