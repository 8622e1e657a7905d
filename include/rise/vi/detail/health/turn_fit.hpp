#pragma once

/// @file
/// How well a calibration makes one camera's turns agree with the gyroscope's. That needs no depth, no speed and no
/// accelerometer, and so it still works when the estimator has failed.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <vector>

#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/start/gyro_fit.hpp"

namespace rise::detail {

/// What the turns depend on.
struct TurnModel {
  MountedCamera mounted;
  double offset_s = 0;                                   ///< Beyond the declared time offset.
  Eigen::Vector3d gyro_scale = Eigen::Vector3d::Ones();  ///< Of its readings over the truth.
};

class TurnFit {
 public:
  /// `frames` are stamped on the IMU's clock. `samples` outlive the object.
  TurnFit(const std::vector<Frame>& frames, std::size_t camera, Span<ImuSample> samples, double pixel_sigma_px)
      : samples_(samples), pixel_sigma_px_(pixel_sigma_px) {
    constexpr std::size_t kMostPairs = 24;
    for (std::size_t last = 2; last<frames.size(); last += frames.size()> kMostPairs + 2 ? 2 : 1)
      add_pair(frames[last - 2], frames[last], camera);
  }

  bool is_telling() const { return pairs_.size() >= kFewestPairs; }

  /// The robust spread of the epipolar errors, in declared sigmas. Infinite if the model leaves too few pairs.
  double misfit(const TurnModel& model) const {
    std::vector<FramePair> pairs;
    double pixels = 0;
    double bearings = 0;
    for (const PixelPair& pixel_pair : pairs_) {
      const Nanoseconds start_ns = pixel_pair.start_ns + to_nanoseconds(model.offset_s);
      const Nanoseconds end_ns = pixel_pair.end_ns + to_nanoseconds(model.offset_s);
      if (start_ns < samples_.front().time_ns || end_ns > samples_.back().time_ns) continue;
      FramePair pair;
      for (const Eigen::Matrix2d& match : pixel_pair.matches) {
        const std::optional<Eigen::Vector3d> before = model.mounted.camera.unproject(match.col(0));
        const std::optional<Eigen::Vector3d> after = model.mounted.camera.unproject(match.col(1));
        if (before && after) pair.matches.push_back({*before, *after});
      }
      pixels += static_cast<double>(pixel_pair.matches.size());
      bearings += static_cast<double>(pair.matches.size());
      if (pair.matches.size() < FramePair::kFewestMatches) continue;
      pair.duration_s = to_seconds(end_ns - start_ns);
      pair.turn_rad = model.mounted.T_imu_camera.linear().transpose() *
                      measured_turn(samples_, start_ns, end_ns, model.gyro_scale.cwiseInverse());
      pairs.push_back(std::move(pair));
    }
    if (pairs.size() < std::max(kFewestPairs, pairs_.size() / 2)) return std::numeric_limits<double>::infinity();
    const GyroFit::Result fit = GyroFit(pixels_to_radians(pixel_sigma_px_, model.mounted.camera)).fit(pairs);
    // Neither a lens that has no bearing for the hardest pixels nor a bias that no gyroscope has is an explanation.
    return fit.error_sigmas * pixels / bearings * std::max(1.0, fit.bias_rad_s.norm() / (2 * kGyroBiasSigmaRadS));
  }

 private:
  struct PixelPair {
    Nanoseconds start_ns;
    Nanoseconds end_ns;
    std::vector<Eigen::Matrix2d> matches;  ///< The pixel before, then the one after.
  };

  static constexpr std::size_t kFewestPairs = 4;

  /// A still image fits any calibration, so it is left out.
  void add_pair(const Frame& before, const Frame& after, std::size_t camera) {
    constexpr std::size_t kMostMatches = 32;
    constexpr double kLeastShiftSigmas = 5;
    constexpr double kLongestPairS = 1;
    PixelPair pair{before.time_ns, after.time_ns, {}};
    std::vector<double> shifts_px;
    const std::size_t stride = std::max<std::size_t>(1, after.observations.size() / (2 * kMostMatches));
    for (std::size_t index = 0; index < after.observations.size(); index += stride) {
      const Observation& later = after.observations[index];
      const auto earlier =
          std::find_if(before.observations.begin(), before.observations.end(),
                       [&](const Observation& one) { return one.id == later.id && one.camera == camera; });
      if (later.camera != camera || earlier == before.observations.end()) continue;
      pair.matches.emplace_back() << earlier->pixel, later.pixel;
      shifts_px.push_back((later.pixel - earlier->pixel).norm());
    }
    if (shifts_px.size() >= FramePair::kFewestMatches && median(shifts_px) > kLeastShiftSigmas * pixel_sigma_px_ &&
        to_seconds(pair.end_ns - pair.start_ns) < kLongestPairS) {
      pairs_.push_back(std::move(pair));
    }
  }

  Span<ImuSample> samples_;
  double pixel_sigma_px_;
  std::vector<PixelPair> pairs_;
};

}  // namespace rise::detail
