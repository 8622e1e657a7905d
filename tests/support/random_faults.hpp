#pragma once

// Short simulated runs with random faults, from slight to absurd and several at once, and whether each was honest.

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "rise/sim.hpp"
#include "rise/vi/system.hpp"

namespace rise::test {

struct FaultyRun {
  static constexpr double kMostNees = 50;

  std::string faults;   ///< Empty for a clean run.
  std::string failure;  ///< Empty if rise_slam would end with status 0.
  std::size_t restarts = 0;
  double nees = 0;

  bool is_confidently_wrong() const { return failure.empty() && !(nees <= kMostNees); }
  bool is_false_alarm() const { return faults.empty() && (!failure.empty() || restarts > 0); }
};

class FaultyFlight {
 public:
  explicit FaultyFlight(std::uint64_t seed) : random_(seed, 100), path_(random_path()) {
    simulator_.seed = seed;
    simulator_.points_per_frame = static_cast<int>(between(50, 110));
    simulator_.ids_return = chance(0.5);
    if (chance(0.3)) {  // As from a patch tracker.
      simulator_.pixel_sigma_px = 0.2;
      simulator_.track_drift_px = 0.5;
      simulator_.track_life_s = 6;
    }
    declared_ = simulator_.calibration;
    for (int count = seed % 5 == 0 ? 0 : static_cast<int>(between(1, 3.5)); count > 0; --count) add_fault();
  }

  FaultyRun fly() {
    sim::Recording recording = sim::simulate(path_, simulator_);
    spoil(recording);
    VisualInertialSlam<float> slam(declared_);
    std::vector<Sample> samples;
    slam.on_frame([&](const FrameSummary& frame) {
      const Nanoseconds time_ns =
          frame.state.time_ns - (frame.state.time_ns > event_ns_ + clock_step_ns_ / 2 ? clock_step_ns_ : 0);
      samples.push_back(
          {frame.state.p_world_imu, truth_at(time_ns).p_world_imu, slam.live_covariance().topLeftCorner<3, 3>()});
    });
    if (chance(0.3)) {
      const sim::Motion motion = truth_at(recording.frames.front().time_ns);
      slam.start_from(
          known_start({motion, motion.v_world_imu, simulator_.gyro_bias_rad_s, simulator_.accel_bias_m_s2}));
    }
    try {
      sim::play(recording, slam);
      slam.finish();
      run_.failure = slam.status_reason();
    } catch (const InputError& refusal) {
      run_.failure = refusal.what();
    }
    run_.restarts = slam.losses().size();
    if (!samples.empty()) run_.nees = fitted_nees(samples);
    return run_;
  }

 private:
  struct Sample {
    Eigen::Vector3d estimate;
    Eigen::Vector3d truth;
    Eigen::Matrix3d covariance;
  };

  /// Of position, once the first positions meet and a yaw about them is fitted, with 1 cm allowed for the truth.
  static double fitted_nees(const std::vector<Sample>& samples) {
    double cross = 0;
    double along = 0;
    for (const Sample& sample : samples) {
      const Eigen::Vector3d a = sample.estimate - samples.front().estimate;
      const Eigen::Vector3d b = sample.truth - samples.front().truth;
      cross += a.x() * b.y() - a.y() * b.x();
      along += a.x() * b.x() + a.y() * b.y();
    }
    const auto nees_at = [&samples](double yaw_rad) {
      const Eigen::Quaterniond turn = detail::rotation_exp({0, 0, -yaw_rad});
      double sum = 0;
      for (const Sample& sample : samples) {
        const Eigen::Vector3d error =
            turn * (sample.truth - samples.front().truth) - (sample.estimate - samples.front().estimate);
        sum += error.dot((sample.covariance + 1e-4 * Eigen::Matrix3d::Identity()).inverse() * error);
      }
      return sum / static_cast<double>(samples.size());
    };
    double yaw_rad = std::atan2(cross, along);
    for (int halving = 0; halving < 14; ++halving) {
      const double step_rad = std::ldexp(0.1, -halving);
      yaw_rad += nees_at(yaw_rad + 1e-6) < nees_at(yaw_rad) ? step_rad : -step_rad;
    }
    return nees_at(yaw_rad);
  }

  double between(double low, double high) { return random_.uniform(low, high); }
  bool chance(double share) { return between(0, 1) < share; }
  Eigen::Vector3d direction() { return random_.normal_vector<3>().normalized(); }

  /// Even in its logarithm, of either sign unless `is_signed` is false, and noted under `name`.
  double size(const char* name, double least, double most, bool is_signed = true) {
    const double value = (is_signed && chance(0.5) ? -1 : 1) * std::exp(between(std::log(least), std::log(most)));
    run_.faults += detail::compose_message(run_.faults.empty() ? "" : ", ", name, " ", value);
    return value;
  }

  sim::Path random_path() {
    constexpr double kDurationS = 25;
    sim::Circle circle;
    circle.radius_m = between(2, 4);
    circle.lap_s = between(16, 28);
    const sim::Path laps = sim::circle_laps(kDurationS / circle.lap_s, circle);
    return chance(0.5) ? sim::with_stop(laps, {0, 1.5}) : laps;
  }

  sim::Motion truth_at(Nanoseconds time_ns) const {
    sim::Motion motion = path_.at(std::clamp(time_ns, path_.start_ns(), path_.end_ns()));
    motion.time_ns = time_ns;
    return motion;
  }

  void add_fault() {
    ImuIntrinsics& imu = simulator_.calibration.imu_intrinsics;
    Camera& camera = declared_.camera;
    const int kind = static_cast<int>(between(0, 14));
    if (kind == 0) offset_ns_ = to_nanoseconds(size("time offset, s", 0.005, 1));
    if (kind == 1) declared_.T_imu_camera.rotate(detail::rotation_exp(size("mount, rad", 0.005, 1) * direction()));
    if (kind == 2) declared_.T_imu_camera.translation() += size("lever arm, m", 0.005, 0.3) * direction();
    if (kind == 3) {
      const double factor = std::exp(size("focal length", 0.005, 0.4));
      camera.fx *= factor;
      camera.fy *= factor;
    }
    if (kind == 4) {
      const Eigen::Vector2d shift_px = size("principal point, px", 2, 100) * random_.normal_vector<2>().normalized();
      camera.cx += shift_px.x();
      camera.cy += shift_px.y();
    }
    if (kind == 5) camera.coefficients *= 1 - size("distortion", 0.05, 1, false);
    if (kind == 6) imu.gyro_matrix.diagonal().setConstant(1 + size("gyroscope scale", 0.005, 0.3));
    if (kind == 7) imu.accel_matrix.diagonal().setConstant(1 + size("accelerometer scale", 0.005, 0.3));
    if (kind == 8) accel_sign_ = -size("accelerometer negated", 1, 1, false);
    if (kind == 9) {
      const double factor = size("IMU noise", 2, 100, false);
      simulator_.calibration.imu_noise.gyro_density *= factor;
      simulator_.calibration.imu_noise.accel_density *= factor;
    }
    if (kind == 10) simulator_.accel_bias_m_s2 = size("accelerometer bias, m/s^2", 0.1, 3) * direction();
    if (kind == 11) simulator_.wrong_pixel_share = size("wrong pixels", 0.01, 0.6, false);
    if (kind == 12) blind_ns_ = to_nanoseconds(size("blind, s", 0.5, 12, false));
    if (kind == 13) clock_step_ns_ = to_nanoseconds(size("clock step, s", 0.05, 5, false));
  }

  void spoil(sim::Recording& recording) const {
    for (Frame& frame : recording.frames) {
      if (frame.time_ns > event_ns_ && frame.time_ns < event_ns_ + blind_ns_) frame.observations.clear();
      frame.time_ns += (frame.time_ns > event_ns_ ? clock_step_ns_ : 0) - offset_ns_;
    }
    const auto is_early = [](const Frame& frame) { return frame.time_ns < 0; };
    recording.frames.erase(recording.frames.begin(),
                           std::find_if_not(recording.frames.begin(), recording.frames.end(), is_early));
    for (ImuSample& sample : recording.imu) {
      sample.accel_m_s2 *= accel_sign_;
      sample.time_ns += sample.time_ns > event_ns_ ? clock_step_ns_ : 0;
    }
  }

  sim::Random random_;
  sim::Path path_;
  sim::SimulatorOptions simulator_;
  Calibration declared_;
  FaultyRun run_;
  Nanoseconds event_ns_ = to_nanoseconds(8.012);
  Nanoseconds offset_ns_ = 0;
  Nanoseconds blind_ns_ = 0;
  Nanoseconds clock_step_ns_ = 0;
  double accel_sign_ = 1;
};

}  // namespace rise::test
