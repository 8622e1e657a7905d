#pragma once

/// @file
/// The pinhole camera with lens distortion. The camera looks along z, with x to the right and y down, and the centre
/// of the top left pixel is (0, 0).

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"

namespace rise {

/// The lens model, with the meaning of Camera::coefficients.
enum class Distortion {
  kRadialTangential,  ///< k1, k2, p1, p2, as in OpenCV and Kalibr's `radtan`.
  kEquidistant,       ///< k1 to k4 of Kannala and Brandt, as in OpenCV's `fisheye` and Kalibr's `equidistant`.
};

/// Intrinsic calibration.
struct Camera {
  int width_px = 0;                                        ///< Of the calibrated image.
  int height_px = 0;                                       ///< Of the calibrated image.
  double fx = 0;                                           ///< Focal length in pixels.
  double fy = 0;                                           ///< Focal length in pixels.
  double cx = 0;                                           ///< Principal point in pixels.
  double cy = 0;                                           ///< Principal point in pixels.
  Distortion distortion = Distortion::kRadialTangential;   ///< The lens model.
  Eigen::Vector4d coefficients = Eigen::Vector4d::Zero();  ///< See Distortion.
  double k3 = 0;  ///< OpenCV's fifth coefficient, of a radial-tangential lens only.

  /// The raw pixel of a point and, on request, its derivative by the point. Nothing if the point is behind the camera,
  /// or so far off the axis that the lens polynomial has folded back. The pixel may lie outside the image. An
  /// equidistant lens of over 180 degrees does see behind itself, as far as its image reaches.
  std::optional<Eigen::Vector2d> project(const Eigen::Vector3d& p_camera,
                                         Eigen::Matrix<double, 2, 3>* jacobian = nullptr) const;

  /// The unit bearing that project() takes to `pixel`, if there is one.
  std::optional<Eigen::Vector3d> unproject(const Eigen::Vector2d& pixel) const;

  /// Whether `pixel` lies between the centres of the outermost pixels.
  bool contains(const Eigen::Vector2d& pixel) const {
    return pixel.x() >= 0 && pixel.y() >= 0 && pixel.x() <= width_px - 1 && pixel.y() <= height_px - 1;
  }

  /// @throws InputError naming the first value that no camera has.
  void validate() const;
};

namespace detail {

/// Newton's method inverts a lens to this error in normalized coordinates, about 1e-8 pixels.
inline constexpr double kUndistortionTolerance = 1e-11;
inline constexpr int kUndistortionIterations = 30;

struct RadialTangentialLens {
  const Eigen::Vector4d& k;
  double k3;

  /// Whether the radius r (1 + k1 r^2 + k2 r^4 + k3 r^6) grows all the way out to `squared_radius`.
  bool is_monotonic_to(double squared_radius) const {
    // The negative terms alone bound the slope from below, which settles it for most of a real lens's image.
    const double s = squared_radius;
    return 1 + s * (3 * std::min(k[0], 0.0) + s * (5 * std::min(k[1], 0.0) + 7 * std::min(k3, 0.0) * s)) > 0 ||
           has_positive_slope_to(squared_radius);
  }

  bool has_positive_slope_to(double squared_radius) const {
    if (k3 != 0) {
      const auto slope = [this](double s) { return 1 + s * (3 * k[0] + s * (5 * k[1] + 7 * k3 * s)); };
      const double discriminant = 25 * k[1] * k[1] - 63 * k[0] * k3;
      const double dip_at = discriminant < 0 ? 0 : (std::sqrt(discriminant) - 5 * k[1]) / (21 * k3);
      return slope(squared_radius) > 0 && slope(std::clamp(dip_at, 0.0, squared_radius)) > 0;
    }
    const double lowest_at = k[1] > 0 ? std::clamp(-0.3 * k[0] / k[1], 0.0, squared_radius) : squared_radius;
    return 1 + lowest_at * (3 * k[0] + 5 * k[1] * lowest_at) > 0;
  }

  std::optional<Eigen::Vector2d> distort(const Eigen::Vector2d& point, Eigen::Matrix2d& jacobian) const {
    const double x = point.x();
    const double y = point.y();
    const double squared = x * x + y * y;
    if (!is_monotonic_to(squared)) return std::nullopt;
    const double radial = 1 + squared * (k[0] + (k[1] + k3 * squared) * squared);
    const double slope = 2 * k[0] + (4 * k[1] + 6 * k3 * squared) * squared;
    jacobian(0, 0) = radial + slope * x * x + 2 * k[2] * y + 6 * k[3] * x;
    jacobian(1, 1) = radial + slope * y * y + 6 * k[2] * y + 2 * k[3] * x;
    jacobian(0, 1) = jacobian(1, 0) = slope * x * y + 2 * k[2] * x + 2 * k[3] * y;
    return Eigen::Vector2d(x * radial + 2 * k[2] * x * y + k[3] * (squared + 2 * x * x),
                           y * radial + 2 * k[3] * x * y + k[2] * (squared + 2 * y * y));
  }

  /// Normalized coordinates of a point ahead.
  std::optional<Eigen::Vector2d> project(const Eigen::Vector3d& point, Eigen::Matrix<double, 2, 3>& jacobian) const {
    const double inverse_depth = 1 / point.z();
    const Eigen::Vector2d on_plane = inverse_depth * point.head<2>();
    Eigen::Matrix2d by_plane;
    std::optional<Eigen::Vector2d> distorted = distort(on_plane, by_plane);
    if (!distorted) return distorted;
    jacobian.leftCols<2>() = inverse_depth * by_plane;
    jacobian.col(2) = -inverse_depth * (by_plane * on_plane);
    return distorted;
  }

  std::optional<Eigen::Vector3d> bearing(const Eigen::Vector2d& distorted) const {
    Eigen::Vector2d point = Eigen::Vector2d::Zero();
    Eigen::Vector2d step = distorted;
    Eigen::Matrix2d jacobian;
    for (int iteration = 0; iteration < kUndistortionIterations; ++iteration) {
      const std::optional<Eigen::Vector2d> reached = distort(point + step, jacobian);
      if (!reached) {
        step /= 2;
        continue;
      }
      point += step;
      const Eigen::Vector2d error = distorted - *reached;
      if (error.squaredNorm() < kUndistortionTolerance * kUndistortionTolerance) {
        return Eigen::Vector3d(point.x(), point.y(), 1) / std::sqrt(1 + point.squaredNorm());
      }
      step = Eigen::Vector2d(jacobian(1, 1) * error.x() - jacobian(0, 1) * error.y(),
                             jacobian(0, 0) * error.y() - jacobian(1, 0) * error.x()) /
             (jacobian(0, 0) * jacobian(1, 1) - jacobian(0, 1) * jacobian(1, 0));
    }
    return std::nullopt;
  }
};

struct EquidistantLens {
  static constexpr double kWidestAngleRad = 2.5;  ///< From the axis. The widest lenses made have 280 degrees in all.

  const Eigen::Vector4d& k;

  static double polynomial(const Eigen::Vector4d& c, double squared_angle) {
    return 1 + squared_angle * (c[0] + squared_angle * (c[1] + squared_angle * (c[2] + squared_angle * c[3])));
  }
  Eigen::Vector4d slope_coefficients() const { return k.cwiseProduct(Eigen::Vector4d(3, 5, 7, 9)); }
  double radius(double angle) const { return angle * polynomial(k, angle * angle); }
  double slope(double angle) const { return polynomial(slope_coefficients(), angle * angle); }

  bool is_monotonic_to(double angle) const {
    // The negative terms alone bound the slope from below, which settles it for nearly every real lens.
    if (polynomial(slope_coefficients().cwiseMin(0.0), angle * angle) > 0) return true;
    constexpr int kProbes = 16;
    for (int probe = 1; probe <= kProbes; ++probe) {
      if (!(slope(angle * probe / kProbes) > 0)) return false;
    }
    return true;
  }

  /// Normalized coordinates, from the angle to the axis: it stays finite where the plane z = 1 does not.
  std::optional<Eigen::Vector2d> project(const Eigen::Vector3d& point, Eigen::Matrix<double, 2, 3>& jacobian) const {
    const double off_axis = std::max(point.head<2>().norm(), 1e-9 * std::abs(point.z()));
    const double angle = std::atan2(off_axis, point.z());
    if (!(off_axis > 0 && angle < kWidestAngleRad) || !is_monotonic_to(angle)) return std::nullopt;
    const Eigen::Vector2d direction = point.head<2>() / off_axis;
    const double across = radius(angle) / off_axis;
    const double by_angle = slope(angle) / point.squaredNorm();
    jacobian.leftCols<2>() =
        across * Eigen::Matrix2d::Identity() + (by_angle * point.z() - across) * direction * direction.transpose();
    jacobian.col(2) = -by_angle * off_axis * direction;
    return Eigen::Vector2d(across * point.head<2>());
  }

  std::optional<Eigen::Vector3d> bearing(const Eigen::Vector2d& distorted) const {
    const double target = distorted.norm();
    if (target == 0) return Eigen::Vector3d(0, 0, 1);
    double angle = 0;
    double step = target;
    for (int iteration = 0; iteration < kUndistortionIterations; ++iteration) {
      if (angle + step >= kWidestAngleRad || !is_monotonic_to(angle + step)) {
        step /= 2;
        continue;
      }
      angle += step;
      const double error = target - radius(angle);
      if (std::abs(error) < kUndistortionTolerance) {
        const double scale = std::sin(angle) / target;
        return Eigen::Vector3d(scale * distorted.x(), scale * distorted.y(), std::cos(angle));
      }
      step = error / slope(angle);
    }
    return std::nullopt;
  }
};

}  // namespace detail

inline std::optional<Eigen::Vector2d> Camera::project(const Eigen::Vector3d& p_camera,
                                                      Eigen::Matrix<double, 2, 3>* jacobian) const {
  // A point within a microradian of the image plane counts as behind it. NaN fails the test too.
  const bool is_ahead = p_camera.z() > 1e-6 * (std::abs(p_camera.x()) + std::abs(p_camera.y()));
  Eigen::Matrix<double, 2, 3> by_point;
  std::optional<Eigen::Vector2d> distorted;
  if (distortion == Distortion::kEquidistant) {
    distorted = detail::EquidistantLens{coefficients}.project(p_camera, by_point);
  } else if (is_ahead) {
    distorted = detail::RadialTangentialLens{coefficients, k3}.project(p_camera, by_point);
  }
  if (!distorted) return std::nullopt;
  const Eigen::Vector2d pixel(fx * distorted->x() + cx, fy * distorted->y() + cy);
  if (!is_ahead && !contains(pixel)) return std::nullopt;
  if (jacobian != nullptr) {
    jacobian->row(0) = fx * by_point.row(0);
    jacobian->row(1) = fy * by_point.row(1);
  }
  return pixel;
}

inline std::optional<Eigen::Vector3d> Camera::unproject(const Eigen::Vector2d& pixel) const {
  const Eigen::Vector2d distorted((pixel.x() - cx) / fx, (pixel.y() - cy) / fy);
  if (!std::isfinite(distorted.squaredNorm())) return std::nullopt;
  if (distortion != Distortion::kEquidistant) return detail::RadialTangentialLens{coefficients, k3}.bearing(distorted);
  std::optional<Eigen::Vector3d> bearing = detail::EquidistantLens{coefficients}.bearing(distorted);
  if (bearing && bearing->z() <= 0 && !contains(pixel)) bearing.reset();
  return bearing;
}

inline void Camera::validate() const {
  using detail::compose_message;
  constexpr int kLargestSidePx = 65536;
  if (std::min(width_px, height_px) < 2 || std::max(width_px, height_px) > kLargestSidePx) {
    throw InputError(compose_message("the camera's resolution is ", width_px, " x ", height_px,
                                     "; give the calibrated image's width and height, each from 2 to ", kLargestSidePx,
                                     " pixels"));
  }
  // A twentieth of the image's side is a view far wider than any lens has: such a value is in millimetres or
  // normalized.
  if (!std::isfinite(fx + fy) || fx < width_px / 20.0 || fy < height_px / 20.0) {
    throw InputError(compose_message("the camera's focal lengths are ", fx, " and ", fy, " for an image of ", width_px,
                                     " x ", height_px, "; give the intrinsics in pixels, as fx, fy, cx, cy"));
  }
  if (!contains({cx, cy})) {
    throw InputError(compose_message("the camera's principal point (", cx, ", ", cy, ") is outside its image of ",
                                     width_px, " x ", height_px,
                                     "; give the intrinsics as fx, fy, cx, cy and the resolution as width, height"));
  }
  const Eigen::Vector2d halfway_to_corner(cx / 2, cy / 2);
  if (!coefficients.allFinite() || !std::isfinite(k3) || !unproject(halfway_to_corner)) {
    throw InputError(compose_message("the camera's distortion coefficients (", coefficients[0], ", ", coefficients[1],
                                     ", ", coefficients[2], ", ", coefficients[3],
                                     ") are not finite or fold the image over near its centre; check their order and "
                                     "the distortion model"));
  }
}

}  // namespace rise
