#pragma once

/// @file
/// Finds the mistakes of unit and convention that an estimator would turn into a confident, wrong trajectory.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "rise/detail/message.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/health/swap_check.hpp"
#include "rise/vi/detail/input/bearing_frame.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/detail/start/gyro_fit.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

inline constexpr const char* kNegatedAccelerometer =
    "the accelerometer has the wrong sign, as an iPhone's has (negate it, so that it reads +9.8 m/s^2 upwards at rest)";

/// Whatever a rig does, over a second or two its accelerometer reads about gravity.
class AccelerometerCheck {
 public:
  explicit AccelerometerCheck(double gravity_m_s2) : gravity_m_s2_(gravity_m_s2) {}

  bool is_done() const { return is_done_; }

  /// With a given start, it is also known where gravity points.
  void expect_up(const Eigen::Vector3d& up_imu, Nanoseconds time_ns) {
    up_imu_ = up_imu;
    up_ns_ = time_ns;
  }

  /// `samples` follow those of the last call.
  std::optional<std::string> check(Span<ImuSample> samples) {
    if (count_ == 0) start_ns_ = samples.front().time_ns;
    for (const ImuSample& sample : samples) {
      sum_m_s2_ += sample.accel_m_s2.norm();
      if (std::abs(to_seconds(sample.time_ns - up_ns_)) < 0.5) upward_sum_m_s2_ += sample.accel_m_s2.dot(up_imu_);
    }
    count_ += samples.size();
    const double elapsed_s = to_seconds(samples.back().time_ns - start_ns_);
    const double mean = sum_m_s2_ / static_cast<double>(count_);
    if (elapsed_s < 0.2) return std::nullopt;
    is_done_ = mean > gravity_m_s2_ / 2 && mean < 2 * gravity_m_s2_;
    if (is_done_ && upward_sum_m_s2_ < -0.8 * sum_m_s2_)
      return compose_message("gravity points up in the given start. Either that is upside down, or ",
                             kNegatedAccelerometer);
    if (is_done_) return std::nullopt;
    if (mean > 0.7 && mean < 1.4) {
      return compose_message("the accelerometer reads ", mean, " on average where gravity is ", gravity_m_s2_,
                             " m/s^2, so it is in g; multiply its samples by 9.80665");
    }
    if (elapsed_s < 2) return std::nullopt;  // A throw or a sharp turn is over by then.
    return compose_message("the accelerometer reads ", mean, " on average where gravity is ", gravity_m_s2_,
                           " m/s^2; give it in m/s^2 with gravity left in, and check the order of the IMU's columns");
  }

 private:
  double gravity_m_s2_;
  bool is_done_ = false;
  Nanoseconds start_ns_ = 0;
  Eigen::Vector3d up_imu_ = Eigen::Vector3d::Zero();
  Nanoseconds up_ns_ = 0;
  double sum_m_s2_ = 0;
  double upward_sum_m_s2_ = 0;
  std::size_t count_ = 0;
};

/// Compares the turn that the camera sees with the gyroscope's: as given, under the inverted extrinsics, and as degrees
/// a second. A mistake is named only when the given reading fails and that other one fits. Once the given reading has
/// fitted a motion that the others could not, the check is done.
class RotationCheck {
 public:
  RotationCheck(const Calibration& calibration, double pixel_sigma_px)
      : camera_(calibration, 0),
        R_imu_camera_(calibration.T_imu_camera.linear()),
        fit_(pixels_to_radians(pixel_sigma_px, calibration.camera), kPairs) {
    for (FramePair& pair : pairs_) pair.matches.reserve(FramePair::kMostMatches);
    // Half a turn, or none, is its own inverse.
    is_ruled_out_[kInverted] = (R_imu_camera_ - R_imu_camera_.transpose()).norm() < 0.3;
  }

  bool is_done() const { return (is_ruled_out_[kInverted] && is_ruled_out_[kDegrees]) || failures_ >= kMostFailures; }
  bool has_doubts() const {
    return failures_ >= 2 && failures_ > fits_ && std::max(votes_[kInverted], votes_[kDegrees]) < kVotes;
  }
  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const { return has_previous_ ? previous_.time_ns : frame_ns; }

  std::optional<std::string> check(const Frame& frame, Nanoseconds time_ns, const ImuQueue& imu) {
    if (has_previous_ && to_seconds(time_ns - previous_.time_ns) < kShortestPairS) return std::nullopt;
    current_.assign(frame, time_ns, Span<RigCamera>(&camera_, 1));
    if (has_previous_ && to_seconds(time_ns - previous_.time_ns) < kLongestPairS) add_pair(imu);
    std::swap(previous_, current_);
    has_previous_ = true;
    if (count_ < kPairs) return std::nullopt;
    count_ = 0;
    return judge();
  }

 private:
  enum Reading : std::size_t { kGiven, kInverted, kDegrees, kReadings };
  static constexpr std::size_t kPairs = 4;
  static constexpr double kShortestPairS = 0.14;
  static constexpr double kLongestPairS = 0.6;
  static constexpr double kLargestBiasRadS = 0.25;
  static constexpr int kMostFailures = 30;

  void add_pair(const ImuQueue& imu) {
    FramePair& pair = pairs_[count_];
    match_bearings(previous_, current_, FramePair::kMostMatches, pair.matches);
    if (pair.matches.size() < FramePair::kFewestMatches) return;
    pair.duration_s = to_seconds(current_.time_ns - previous_.time_ns);
    const Span<ImuSample> samples = imu.covering(previous_.time_ns, current_.time_ns);
    const Eigen::Vector3d turn_rad = measured_turn(samples, previous_.time_ns, current_.time_ns);
    turns_rad_[kGiven][count_] = R_imu_camera_.transpose() * turn_rad;
    turns_rad_[kInverted][count_] = R_imu_camera_ * turn_rad;
    turns_rad_[kDegrees][count_] =
        R_imu_camera_.transpose() *
        measured_turn(samples, previous_.time_ns, current_.time_ns, Eigen::Vector3d::Constant(kPi / 180));
    if (tells_apart(kInverted, count_) || tells_apart(kDegrees, count_)) ++count_;
  }

  /// Whether a reading that is still possible differs from the given one over a pair.
  bool tells_apart(Reading reading, std::size_t pair) const {
    constexpr double kLeastContrastRadS = 0.15;
    return !is_ruled_out_[reading] &&
           (turns_rad_[reading][pair] - turns_rad_[kGiven][pair]).norm() > kLeastContrastRadS * pairs_[pair].duration_s;
  }

  /// At most about 1 if the reading explains what the camera sees, with a bias that a gyroscope can have.
  double misfit(Reading reading) {
    for (std::size_t index = 0; index < kPairs; ++index) pairs_[index].turn_rad = turns_rad_[reading][index];
    const GyroFit::Result result = fit_.fit(pairs_);
    return std::max(result.error_sigmas / 2, result.bias_rad_s.norm() / kLargestBiasRadS);
  }

  /// Read as degrees, a slower gyroscope says nothing, and a bias alone would stand in for the camera's turns.
  bool spins() const {
    double turn_rad = 0;
    double duration_s = 0;
    for (std::size_t index = 0; index < kPairs; ++index) {
      turn_rad += turns_rad_[kDegrees][index].norm() * 180 / kPi;
      duration_s += pairs_[index].duration_s;
    }
    return turn_rad / duration_s > 4 * kLargestBiasRadS;
  }

  std::optional<std::string> judge() {
    const double given = misfit(kGiven);
    ++(given > 1 ? failures_ : fits_);
    for (const Reading reading : {kDegrees, kInverted}) {
      if (is_ruled_out_[reading]) continue;
      const double other = misfit(reading);
      if (given <= 1 && other > std::max(1.0, 2 * given)) --votes_[reading];
      if (other <= 1 && given > std::max(1.0, 2 * other) && (reading != kDegrees || spins())) ++votes_[reading];
      is_ruled_out_[reading] = votes_[reading] <= -kVotes;
      if (votes_[reading] >= kVotes) return describe(reading);
    }
    return std::nullopt;
  }

  static std::string describe(Reading reading) {
    if (reading == kDegrees) {
      return "the gyroscope turns 57 times as fast as the camera does, so it is in degrees a second; multiply its "
             "samples by pi / 180";
    }
    return "the camera's turns match the gyroscope's only with the extrinsics inverted; give the inverse: T_imu_camera "
           "(EuRoC's T_BS) takes camera coordinates to IMU coordinates, and Kalibr's T_cam_imu is its inverse";
  }

  static constexpr int kVotes = 2;

  RigCamera camera_;  // The first.
  Eigen::Matrix3d R_imu_camera_;
  GyroFit fit_;
  BearingFrame previous_;
  BearingFrame current_;
  bool has_previous_ = false;
  std::array<FramePair, kPairs> pairs_;
  std::array<std::array<Eigen::Vector3d, kPairs>, kReadings> turns_rad_;
  std::size_t count_ = 0;
  std::array<int, kReadings> votes_{};  // For a mistake, less those against it.
  std::array<bool, kReadings> is_ruled_out_{};
  int fits_ = 0;  // Of the given reading.
  int failures_ = 0;
};

/// The pixels of a smaller image than the calibrated one reach its top and left edges, and never the other two. So may
/// those of a scene with texture in one corner, but not while the rig turns.
class ImageSizeCheck {
 public:
  explicit ImageSizeCheck(const Camera& camera) : image_px_(camera.width_px, camera.height_px), least_px_(image_px_) {}

  bool is_done() const { return (most_px_.array() > 0.8 * image_px_.array()).any(); }
  bool has_doubts() const { return !is_done() && observations_ >= 500; }

  /// `samples` lead from the last frame to this one.
  std::optional<std::string> check(const Frame& frame, Span<ImuSample> samples, double elapsed_s) {
    constexpr double kEnoughTurnRad = 0.5;
    for (const Observation& observation : frame.observations) {
      if (observation.camera != 0) continue;
      ++observations_;
      least_px_ = least_px_.cwiseMin(observation.pixel);
      most_px_ = most_px_.cwiseMax(observation.pixel);
    }
    Eigen::Vector3d rate_rad_s = Eigen::Vector3d::Zero();
    for (const ImuSample& sample : samples) rate_rad_s += sample.gyro_rad_s / static_cast<double>(samples.size());
    // A bias is no turn, and the cap leaves a gyroscope in degrees to the check that names it.
    if (!frame.observations.empty()) {
      turned_rad_ += elapsed_s * std::clamp(rate_rad_s.norm() - 1.5 * kGyroBiasSigmaRadS, 0.0, 0.2);
    }
    if (!has_doubts() || turned_rad_ < kEnoughTurnRad || (least_px_.array() > 0.05 * image_px_.array()).any()) {
      return std::nullopt;
    }
    observations_ = 0;  // The doubt is settled.
    return describe();
  }

  std::string describe() const {
    return compose_message(
        "no pixel lay beyond (", most_px_.x(), ", ", most_px_.y(), ") in a calibrated image of ", image_px_.x(), " x ",
        image_px_.y(),
        ", as if the calibration were for another image size; use the one made for these images, and give raw pixels");
  }

 private:
  Eigen::Vector2d image_px_;
  Eigen::Vector2d least_px_;
  Eigen::Vector2d most_px_ = Eigen::Vector2d::Zero();
  std::size_t observations_ = 0;
  double turned_rad_ = 0;
};

/// All the checks. Each switches itself off once it has its evidence.
class SensorCheck {
 public:
  SensorCheck(const Calibration& calibration, const SlamOptions& options)
      : accelerometer_(options.gravity_m_s2),
        rotation_(calibration, options.pixel_sigma_px),
        image_size_(calibration.camera),
        swap_(calibration, options.pixel_sigma_px) {}

  bool is_done() const {
    return accelerometer_.is_done() && rotation_.is_done() && image_size_.is_done() && swap_.is_done();
  }

  Nanoseconds oldest_needed_ns(Nanoseconds frame_ns) const {
    return rotation_.is_done() ? previous_ns_.value_or(frame_ns) : rotation_.oldest_needed_ns(frame_ns);
  }

  void expect_start(const ImuState& state) {
    accelerometer_.expect_up(state.q_world_imu.conjugate() * Eigen::Vector3d::UnitZ(), state.time_ns);
  }

  /// @return The mistake and its remedy, once one is certain.
  std::optional<std::string> check(const Frame& frame, Nanoseconds time_ns, const ImuQueue& imu) {
    const Nanoseconds previous_ns = std::exchange(previous_ns_, time_ns).value_or(time_ns);
    if (is_done()) return std::nullopt;
    const Span<ImuSample> samples = imu.covering(previous_ns, time_ns);
    std::optional<std::string> mistake;
    if (!accelerometer_.is_done()) mistake = accelerometer_.check(samples);
    if (!mistake && !image_size_.is_done()) {
      mistake = image_size_.check(frame, samples, to_seconds(time_ns - previous_ns));
    }
    if (!mistake && !swap_.is_done()) mistake = swap_.check(frame);
    if (!mistake && !rotation_.is_done()) mistake = rotation_.check(frame, time_ns, imu);
    return mistake;
  }

  /// What looks wrong but is not enough to stop a run, to append to the reason for a failure.
  std::string suspicion() const {
    if (image_size_.has_doubts()) return ". Also, " + image_size_.describe();
    if (!rotation_.has_doubts()) return {};
    return ". Also, the camera's turns do not match the gyroscope's; check the extrinsic rotation, the gyroscope's "
           "axes, the time offset and the intrinsics";
  }

 private:
  AccelerometerCheck accelerometer_;
  RotationCheck rotation_;
  ImageSizeCheck image_size_;
  SwapCheck swap_;
  std::optional<Nanoseconds> previous_ns_;
};

}  // namespace rise::detail
