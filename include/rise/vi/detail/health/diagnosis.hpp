#pragma once

/// @file
/// Names the likeliest cause when the sensors contradict their calibration beyond what self-calibration mends.
///
/// Each kind of mistake is fitted by itself to the recent input, and the one that best reconciles the camera's turns
/// with the gyroscope's is named. With the turns put right, the accelerometer is tested for its sign and its scale.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "rise/vi/detail/calibration/findings.hpp"
#include "rise/vi/detail/health/recent_input.hpp"
#include "rise/vi/detail/health/sensor_check.hpp"
#include "rise/vi/detail/health/turn_fit.hpp"
#include "rise/vi/detail/input/camera_counts.hpp"
#include "rise/vi/detail/start/start_in_motion.hpp"

namespace rise::detail {

/// One kind of mistake, with up to three numbers for its size.
struct Mistake {
  enum Kind { kTimeOffset, kFocalLength, kGyroScale, kDistortion, kCentre, kGyroSigns, kMount };

  /// Where its fit begins: on a grid of `reach` steps either way along each of `axes`.
  struct Search {
    int axes;
    double step;
    int reach;
  };

  Search search() const {
    constexpr std::array<Search, 7> kSearches = {
        {{1, 0.05, 24}, {1, 0.1, 7}, {1, 0.1, 7}, {2, 0.1, 3}, {2, 0.15, 3}, {3, 1, 1}, {3, kPi / 4, 2}}};
    return kSearches[kind];
  }

  TurnModel mended(TurnModel model) const {
    Camera& lens = model.mounted.camera;
    if (kind == kTimeOffset) model.offset_s += size[0];
    if (kind == kGyroScale) model.gyro_scale *= std::exp(size[0]);
    if (kind == kGyroSigns) model.gyro_scale = (size.array() > 0).select(-model.gyro_scale, model.gyro_scale);
    if (kind == kMount) model.mounted.T_imu_camera.rotate(rotation_exp(size));
    if (kind == kDistortion) lens.coefficients.head<2>() += Eigen::Vector2d(size[0], (size[1] - size[0]) / 4);
    if (kind == kCentre) {
      lens.cx += lens.fx * size[0];
      lens.cy += lens.fy * size[1];
    }
    if (kind == kFocalLength) {
      lens.fx *= std::exp(size[0]);
      lens.fy *= std::exp(size[0]);
    }
    return model;
  }

  std::string describe(const TurnModel& given) const {
    const Camera lens = mended(given).mounted.camera;
    switch (kind) {
      case kTimeOffset:
        return "the time offset is off by " + with_decimals(size[0], 2) + " s (add that to timeshift_cam_imu)";
      case kFocalLength:
        return "the focal length is near " + with_decimals(lens.fx, 0, false) + " px and not " +
               with_decimals(given.mounted.camera.fx, 0, false) + " (were the images resized?)";
      case kGyroScale:
        return "the gyroscope's scale is off by " + with_decimals(100 * std::expm1(size[0]), 0) + "% (check its range)";
      case kGyroSigns:
        return std::string("the gyroscope is reversed on the axes ") + (size.x() > 0 ? "x " : "") +
               (size.y() > 0 ? "y " : "") + (size.z() > 0 ? "z " : "") + "(negate those)";
      case kDistortion:
        return "the lens distortion is wrong, with k1 near " + with_decimals(lens.coefficients[0], 2) +
               " (are the images raw or rectified?)";
      case kCentre:
        return "the principal point is near (" + with_decimals(lens.cx, 0, false) + ", " +
               with_decimals(lens.cy, 0, false) + ") (were the images cropped?)";
      default:
        return "the camera's rotation against the IMU is off by " + with_decimals(size.norm() * 180 / kPi, 0, false) +
               " degrees (check the extrinsics)";
    }
  }

  Kind kind;
  Eigen::Vector3d size = Eigen::Vector3d::Zero();
  double misfit = 0;  ///< Once mended, and a little more for each number that was fitted.
};

class Diagnosis {
 public:
  Diagnosis(const RecentInput& input, const Calibration& calibration, const SlamOptions& options)
      : frames_(input.frames()), calibration_(calibration), options_(options), camera_(busiest_camera()) {
    ImuCorrection(calibration.imu_intrinsics).apply(input.samples(), samples_);
    model_.mounted = calibration.mounted(camera_);
  }

  /// A sentence to append to the reason for a failure, or nothing if no mistake stands out. It takes up to a second.
  std::string likeliest_cause() {
    constexpr int kMostMistakes = 2;
    constexpr double kLargestMendedSigmas = 3;
    if (samples_.size() < 2) return {};
    const TurnFit fit(frames_, camera_, samples_, options_.pixel_sigma_px);
    std::string cause;
    const auto add = [&cause](const std::optional<std::string>& mistake) {
      if (mistake) cause += (cause.empty() ? ". The likeliest cause: " : "; also, ") + *mistake;
      return mistake.has_value();
    };
    for (int count = 0; count < kMostMistakes && fit.is_telling();) count += add(mend_turns(fit)) ? 1 : kMostMistakes;
    if (fit.is_telling() && fit.misfit(model_) > kLargestMendedSigmas) return {};  // It is something else again.
    if (!add(check_accelerometer_sign())) add(check_accelerometer_scale());
    return cause;
  }

 private:
  std::size_t busiest_camera() const {
    CameraCounts counts;
    for (const Frame& frame : frames_) {
      for (const Observation& observation : frame.observations) counts.add(observation.camera);
    }
    return counts.busiest();
  }

  /// The best point of the grid, and from there a compass search.
  Mistake fit_mistake(const TurnFit& fit, Mistake::Kind kind) const {
    constexpr double kPenaltyPerAxis = 1.03;
    constexpr int kHalvings = 5;
    constexpr int kMostMoves = 40;
    Mistake best{kind, Eigen::Vector3d::Zero(), fit.misfit(model_)};
    const Mistake::Search search = best.search();
    const auto try_size = [&](const Eigen::Vector3d& size) {
      if (size.cwiseAbs().maxCoeff() > 2 * search.step * search.reach) return false;
      const double misfit = fit.misfit(Mistake{kind, size}.mended(model_));
      if (!(misfit < best.misfit)) return false;
      best = {kind, size, misfit};
      return true;
    };
    const auto [axes, grid_step, reach] = search;
    const int side = 2 * reach + 1;
    for (int cell = 0; cell < std::lround(std::pow(side, axes)); ++cell) {
      Eigen::Vector3d size = Eigen::Vector3d::Zero();
      for (int axis = 0, rest = cell; axis < axes; ++axis, rest /= side) size[axis] = grid_step * (rest % side - reach);
      try_size(size);
    }
    for (int halvings = 1, moves = 0; halvings <= kHalvings && moves < kMostMoves;) {
      bool has_moved = false;
      for (int axis = 0; axis < axes; ++axis) {
        const Eigen::Vector3d step = std::ldexp(grid_step, -halvings) * Eigen::Vector3d::Unit(axis);
        if (try_size(best.size + step) || try_size(best.size - step)) has_moved = true;
      }
      ++(has_moved ? moves : halvings);
    }
    best.misfit *= std::pow(kPenaltyPerAxis, axes);
    return best;
  }

  /// Mends the mistake that explains most, if it explains much, and names it with any close rival.
  std::optional<std::string> mend_turns(const TurnFit& fit) {
    constexpr double kFittingSigmas = 0.6;  // Trackers are finer than the declared noise.
    constexpr double kClearShare = 0.75;
    constexpr double kRivalRatio = 1.15;
    const double given = fit.misfit(model_);
    if (given < kFittingSigmas) return std::nullopt;
    std::vector<Mistake> mistakes;
    for (int kind = Mistake::kTimeOffset; kind <= Mistake::kMount; ++kind)
      mistakes.push_back(fit_mistake(fit, static_cast<Mistake::Kind>(kind)));
    std::sort(mistakes.begin(), mistakes.end(), [](const Mistake& a, const Mistake& b) { return a.misfit < b.misfit; });
    if (!(mistakes[0].misfit < kClearShare * given)) return std::nullopt;
    std::string text = calibration_.other_cameras.empty() ? "" : "in camera " + std::to_string(camera_) + ", ";
    text += mistakes[0].describe(model_);
    if (mistakes[1].misfit < kRivalRatio * mistakes[0].misfit) text += ", or " + mistakes[1].describe(model_);
    model_ = mistakes[0].mended(model_);
    return text;
  }

  /// A negated accelerometer describes a rig upside down that moves backwards, so its scene lies behind the camera.
  std::optional<std::string> check_accelerometer_sign() const {
    constexpr std::size_t kWindowFrames = 16;
    constexpr double kLargestScaleSigma = 0.25;
    Calibration mended = calibration_;
    mended.other_cameras.clear();
    mended.camera = model_.mounted.camera;
    mended.T_imu_camera = model_.mounted.T_imu_camera;
    const StartSettings settings(mended, options_);
    std::vector<ImuSample> given = samples_;
    for (ImuSample& sample : given) sample.gyro_rad_s.array() /= model_.gyro_scale.array();
    std::vector<ImuSample> negated = given;
    for (ImuSample& sample : negated) sample.accel_m_s2 *= -1;
    const std::vector<BearingFrame> frames = bearing_frames(mended);
    int lead_of_negated = 0;
    const auto judge = [&](std::size_t end, std::size_t stride) {
      std::vector<const BearingFrame*> window;
      for (std::size_t index = end - std::min(end, stride * kWindowFrames); index < end; index += stride)
        window.push_back(&frames[index]);
      const auto fits = [&](Span<ImuSample> samples) {
        const MotionResult result =
            start_in_motion(window, covering(samples, window.front()->time_ns, window.back()->time_ns), settings);
        return result.outcome == MotionOutcome::kSolved && result.scale_sigma < kLargestScaleSigma;
      };
      lead_of_negated += fits(given) ? -1 : fits(negated) ? 1 : 0;
    };
    for (const std::size_t stride : {1U, 2U}) {  // A smooth ride takes longer to show its scale.
      const std::size_t step = stride * kWindowFrames / 2;
      for (std::size_t end = frames.size(); end >= step; end -= step) judge(end, stride);
    }
    if (lead_of_negated <= 0) return std::nullopt;
    return kNegatedAccelerometer;
  }

  /// Those that the samples cover, under the mended model.
  std::vector<BearingFrame> bearing_frames(const Calibration& mended) const {
    const std::vector<RigCamera> cameras = RigCamera::all_of(mended);
    std::vector<BearingFrame> frames;
    for (Frame frame : frames_) {
      const Nanoseconds time_ns = frame.time_ns + to_nanoseconds(model_.offset_s);
      if (time_ns < samples_.front().time_ns || time_ns > samples_.back().time_ns) continue;
      for (Observation& observation : frame.observations) observation.camera = observation.camera == camera_ ? 0 : 1;
      frames.emplace_back().assign(frame, time_ns, cameras);
    }
    return frames;
  }

  /// Over most seconds, a rig's own acceleration adds little to the length of gravity.
  std::optional<std::string> check_accelerometer_scale() const {
    constexpr double kNotableShare = 0.08;
    constexpr std::size_t kFewestSeconds = 3;
    const Nanoseconds second_ns = to_nanoseconds(1);
    std::vector<double> ratios;
    ImuState start;
    for (std::size_t index = 0; index < frames_.size(); index += 5) {
      start.time_ns = std::max(frames_[index].time_ns, samples_.front().time_ns);
      if (start.time_ns + second_ns > samples_.back().time_ns) break;
      ratios.push_back(propagate(start, start.time_ns + second_ns, samples_, 0).v_world_imu.norm() /
                       options_.gravity_m_s2);
    }
    if (ratios.size() < kFewestSeconds || std::abs(median(ratios) - 1) < kNotableShare) return std::nullopt;
    return "the accelerometer's scale is off by " + with_decimals(100 * (median(ratios) - 1), 0) +
           "%, or its bias is as large (check its range)";
  }

  const std::vector<Frame>& frames_;
  const Calibration& calibration_;
  const SlamOptions& options_;
  std::size_t camera_;
  std::vector<ImuSample> samples_;  ///< With the declared intrinsics taken out.
  TurnModel model_;                 ///< With the mistakes found so far mended.
};

}  // namespace rise::detail
