#pragma once

/// @file
/// What self-calibration has found, in words.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>
#include <tuple>
#include <vector>

#include "rise/vi/detail/calibration/calibration_prior.hpp"
#include "rise/vi/detail/models/track_noise.hpp"
#include "rise/vi/status.hpp"

namespace rise::detail {

/// With a point whatever the locale is.
inline std::string with_decimals(double value, int decimals, bool with_sign = true) {
  const long long units = std::llround(value * std::pow(10, decimals));
  std::string digits = std::to_string(std::llabs(units));
  const auto fraction = static_cast<std::size_t>(decimals);
  if (digits.size() <= fraction) digits.insert(0, fraction + 1 - digits.size(), '0');
  if (decimals > 0) digits.insert(digits.size() - fraction, 1, '.');
  return (units < 0 ? "-" : with_sign ? "+" : "") + digits;
}

/// The parts that are estimated, and lie three sigmas or more from what was declared. `found_offset_s` is the share of
/// the time offset that the start found.
inline void add_rig_findings(const Rig& rig, const CalibrationPrior& prior, double found_offset_s,
                             std::vector<Finding>& findings) {
  RigVector delta = rig.delta();
  delta[RigIndex::kTimeOffset] += found_offset_s;
  std::size_t camera = 0;
  const auto add = [&](RigPart::Name name, const std::string& quantity, double scale, int decimals, const char* unit) {
    const std::size_t index = camera == 0 ? name : RigPart::of_camera(camera, name);
    const RigPart part = prior.part(index);
    const auto values = delta.segment(part.first_axis, part.size);
    const auto sigmas = prior.posterior_sigmas().segment(part.first_axis, part.size);
    if (!prior.is_off(index) || !(values.cwiseAbs().array() > 3 * sigmas.array()).any()) return;
    std::string text;
    for (int axis = 0; axis < (name == RigPart::kFocalLength ? 1 : part.size); ++axis) {
      text += (axis > 0 ? ", " : "") + with_decimals(scale * values[axis], decimals);
    }
    findings.push_back(
        {camera == 0 ? quantity : quantity + " of camera " + std::to_string(camera) + " against the first",
         text + unit + " (sigma " + with_decimals(scale * sigmas.maxCoeff(), decimals + 1, false) + ")"});
  };
  add(RigPart::kTimeOffset, "time offset", 1e3, 1, " ms");
  add(RigPart::kClockDrift, "drift of the time offset", 1e3, 3, " ms/s");
  for (; camera < rig.cameras().size(); ++camera) {
    add(RigPart::kPosition, camera == 0 ? "camera position" : "position", 1e3, 0, " mm along the IMU's axes");
    add(RigPart::kRotation, camera == 0 ? "camera rotation" : "rotation", 180 / kPi, 2,
        " degrees about the IMU's axes");
    add(RigPart::kFocalLength, "focal length", 100, 2, "%");
    add(RigPart::kCentre, "principal point", rig.cameras()[camera].declared().camera.fx, 1, " px");
    add(RigPart::kDistortion, "distortion", 100, 1, "% of the radius at the corner, by k1 and k2");
    add(RigPart::kReadout, "readout time", 1e3, 1, " ms");
  }
  camera = 0;
  add(RigPart::kGyroScale, "gyroscope scale", 100, 2, "%");
  add(RigPart::kAccelScale, "accelerometer scale", 100, 2, "%");
}

inline void add_noise_findings(const ImuNoise& declared, const ImuNoise& used, const TrackNoise& tracks,
                               double pixel_sigma_px, std::vector<Finding>& findings) {
  constexpr double kNotableRatio = 3;  // Less is within what the estimates wander by.
  for (const auto& [quantity, ratio] :
       {std::pair("gyroscope noise", used.gyro_density / declared.gyro_density),
        std::pair("gyroscope random walk", used.gyro_random_walk / declared.gyro_random_walk),
        std::pair("accelerometer noise", used.accel_density / declared.accel_density),
        std::pair("accelerometer random walk", used.accel_random_walk / declared.accel_random_walk)}) {
    if (ratio > kNotableRatio) findings.push_back({quantity, with_decimals(ratio, 0, false) + " times the declared"});
    if (ratio < 1 / kNotableRatio)
      findings.push_back({quantity, "1/" + with_decimals(1 / ratio, 0, false) + " of the declared"});
  }
  if (!tracks.drifts() && tracks.white_variance == 1) return;
  const auto pixels = [pixel_sigma_px](double variance) {
    return with_decimals(pixel_sigma_px * std::sqrt(variance), 2, false) + " px";
  };
  findings.push_back(
      {"track noise",
       pixels(tracks.white_variance) +
           (tracks.drifts() ? ", and a drift of " + pixels(tracks.walk_variance_per_s) + " in a second" : ""),
       false});
}

}  // namespace rise::detail
