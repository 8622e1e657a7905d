#pragma once

/// @file
/// Images of a textured room, through the camera's own lens model.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/sim/detail/wall_texture.hpp"
#include "rise/sim/options.hpp"
#include "rise/sim/random.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/types.hpp"

namespace rise::sim {

/// An 8-bit image.
struct GrayImage {
  int width_px = 0;                  ///< The number of columns.
  int height_px = 0;                 ///< The number of rows.
  std::vector<std::uint8_t> pixels;  ///< Row by row from the top, without padding.
};

/// Options of RoomRenderer.
struct RenderOptions {
  std::uint64_t seed = 1;  ///< Of the textures and the noise.
  double repeat_m = 0;     ///< If positive, every face is tiled with one square picture of this size.
  double noise_gray = 2;   ///< The standard deviation of a pixel's noise, in gray levels.

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    if (repeat_m != 0) rise::detail::require_within("simulator: repeat_m", repeat_m, 0.1, 1e4);
    rise::detail::require_within("simulator: noise_gray", noise_gray, 0, 100);
  }
};

/// Renders with a global shutter and no motion blur. It may be used from several threads at once.
class RoomRenderer {
 public:
  /// @throws InputError if an argument is not valid.
  RoomRenderer(const Calibration& calibration, const Room& room, const RenderOptions& options = {})
      : calibration_(calibration), room_(room), options_(options) {
    calibration.validate();
    options.validate();
    for (int axis = 0; axis < 3; ++axis) {
      rise::detail::require_within("simulator: a side of the room", room.sizes()[axis], 0.1, 1e5);
    }
    if (options.repeat_m > 0) {
      textures_.emplace_back(Eigen::Array2d::Constant(options.repeat_m), Random(options.seed, kTextureStream));
    }
    for (int face = 0; face < 6 && options.repeat_m == 0; ++face) {
      const Eigen::Array2d size_m(room.sizes()[across_axis(face / 2)], room.sizes()[up_axis(face / 2)]);
      textures_.emplace_back(size_m, Random(options.seed, kTextureStream + static_cast<std::uint64_t>(face)));
    }
    for (std::size_t camera = 0; camera < calibration.camera_count(); ++camera) {
      rays_.push_back(cast_rays(calibration.mounted(camera).camera));
    }
  }

  /// A renderer always has its room, so a move copies.
  RoomRenderer(const RoomRenderer&) = default;
  RoomRenderer& operator=(const RoomRenderer&) = default;  ///< Likewise.
  ~RoomRenderer() = default;

  /// The calibration that it renders for.
  const Calibration& calibration() const { return calibration_; }

  /// A camera's image with the IMU at `pose`. The pose's time seeds the noise, and `exposure` scales the brightness.
  /// @throws InputError if the camera is outside the room, or the calibration has no such camera.
  GrayImage render(const StampedPose& pose, double exposure = 1, std::size_t camera = 0) const {
    const MountedCamera mounted = calibration_.mounted(camera);
    const std::vector<Ray>& rays = rays_[camera];
    rise::detail::require_within("simulator: the exposure", exposure, 0, 1e3);
    const Eigen::Vector3d p_world_camera = pose.p_world_imu + pose.q_world_imu * mounted.T_imu_camera.translation();
    if (!room_.contains(p_world_camera)) throw InputError("simulator: the camera is outside the room; make it larger");
    const Eigen::Matrix3f R_world_camera = (pose.q_world_imu * mounted.T_imu_camera.linear()).cast<float>();
    const Eigen::Vector3f origin_m = (p_world_camera - room_.min()).cast<float>();
    const Eigen::Vector3f size_m = room_.sizes().cast<float>();
    Random random(options_.seed, static_cast<std::uint64_t>(pose.time_ns) + camera);
    // The difference of two uniform bytes has a standard deviation of 104.5, and costs far less than a normal draw.
    const auto noise_scale = static_cast<float>(options_.noise_gray / 104.5);
    GrayImage image{mounted.camera.width_px, mounted.camera.height_px, std::vector<std::uint8_t>(rays.size())};
    for (std::size_t i = 0; i < rays.size(); ++i) {
      const Ray& ray = rays[i];
      const float gray = ray.width_rad > 0 ? trace(origin_m, R_world_camera * ray.bearing, ray.width_rad, size_m) : 0;
      const std::uint64_t bits = random.bits();
      const float noise = noise_scale * (static_cast<float>(bits & 255U) - static_cast<float>((bits >> 8U) & 255U));
      image.pixels[i] =
          static_cast<std::uint8_t>(std::clamp(static_cast<float>(exposure) * gray + noise + 0.5F, 0.0F, 255.0F));
    }
    return image;
  }

 private:
  static constexpr std::uint64_t kTextureStream = std::uint64_t{1} << 63U;

  struct Ray {
    Eigen::Vector3f bearing = Eigen::Vector3f::UnitZ();
    float width_rad = 0;  // Zero where the lens has no image.
  };

  // The axes of the picture on a face with the given normal.
  static int across_axis(int normal) { return normal == 0 ? 1 : 0; }
  static int up_axis(int normal) { return normal == 2 ? 1 : 2; }

  static std::vector<Ray> cast_rays(const Camera& camera) {
    std::vector<Ray> rays;
    for (int y = 0; y < camera.height_px; ++y) {
      for (int x = 0; x < camera.width_px; ++x) {
        Ray& ray = rays.emplace_back();
        const std::optional<Eigen::Vector3d> bearing = camera.unproject(Eigen::Vector2d(x, y));
        Eigen::Matrix<double, 2, 3> jacobian;
        if (!bearing || !camera.project(*bearing, &jacobian)) continue;
        ray = {bearing->cast<float>(), static_cast<float>(1 / jacobian.rowwise().norm().minCoeff())};
      }
    }
    return rays;
  }

  float trace(const Eigen::Vector3f& origin_m, const Eigen::Vector3f& direction, float width_rad,
              const Eigen::Vector3f& size_m) const {
    int normal = 0;
    float range_m = std::numeric_limits<float>::max();
    for (int axis = 0; axis < 3; ++axis) {
      const float gap_m = direction[axis] > 0 ? size_m[axis] - origin_m[axis] : origin_m[axis];
      if (gap_m < range_m * std::abs(direction[axis])) {
        range_m = gap_m / std::abs(direction[axis]);
        normal = axis;
      }
    }
    const Eigen::Vector3f hit_m = origin_m + range_m * direction;
    const bool far_face = direction[normal] > 0;
    // Seen from inside, opposite faces would be mirror images. Turn one, so that a repeated picture looks the same.
    const int across = across_axis(normal);
    const float across_m = far_face == (normal == 0) ? size_m[across] - hit_m[across] : hit_m[across];
    const std::size_t face = textures_.size() == 1 ? 0 : 2 * static_cast<std::size_t>(normal) + (far_face ? 1 : 0);
    return textures_[face].sample(across_m, hit_m[up_axis(normal)], range_m * width_rad / std::abs(direction[normal]));
  }

  Calibration calibration_;
  Room room_;
  RenderOptions options_;
  std::vector<detail::WallTexture> textures_;
  std::vector<std::vector<Ray>> rays_;  // By camera.
};

}  // namespace rise::sim
