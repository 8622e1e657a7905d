#pragma once

/// @file
/// An IMU and a camera carried along a path.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/sim/detail/scene.hpp"
#include "rise/sim/options.hpp"
#include "rise/sim/path.hpp"
#include "rise/sim/random.hpp"
#include "rise/sim/recording.hpp"

namespace rise::sim {
namespace detail {

/// The independent streams of random numbers of one seed.
enum Stream : std::uint64_t { kSceneStream = 1, kImuStream, kPixelStream, kWrongPixelStream, kStartStream };

/// The ticks of a clock from the path's start to its end. Each is rounded by itself, so that they do not drift.
inline std::vector<Nanoseconds> ticks(const Path& path, double rate_hz) {
  std::vector<Nanoseconds> times_ns;
  for (Nanoseconds time_ns = path.start_ns(); time_ns <= path.end_ns();) {
    times_ns.push_back(time_ns);
    time_ns = path.start_ns() + to_nanoseconds(static_cast<double>(times_ns.size()) / rate_hz);
  }
  return times_ns;
}

/// gyro = rate + bias + noise, and accel = R^T (a - g) + bias + noise.
class SimulatedImu {
 public:
  SimulatedImu(const Path& path, const SimulatorOptions& options) {
    Random random(options.seed, kImuStream);
    const ImuNoise& noise = options.calibration.imu_noise;
    const double white_scale = options.noise ? std::sqrt(options.imu_rate_hz) : 0;
    const double walk_scale = white_scale / options.imu_rate_hz;
    const Eigen::Vector3d up_m_s2(0, 0, options.gravity_m_s2);
    Biases biases{options.gyro_bias_rad_s, options.accel_bias_m_s2};
    for (const Nanoseconds time_ns : ticks(path, options.imu_rate_hz)) {
      const Motion motion = path.at(time_ns);
      ImuSample sample{time_ns, motion.rate_imu_rad_s, motion.q_world_imu.conjugate() * (motion.a_world_imu + up_m_s2)};
      sample.gyro_rad_s += biases.gyro_rad_s + white_scale * noise.gyro_density * random.normal_vector<3>();
      sample.accel_m_s2 += biases.accel_m_s2 + white_scale * noise.accel_density * random.normal_vector<3>();
      samples_.push_back(sample);
      biases_.push_back(biases);
      biases.gyro_rad_s += walk_scale * noise.gyro_random_walk * random.normal_vector<3>();
      biases.accel_m_s2 += walk_scale * noise.accel_random_walk * random.normal_vector<3>();
    }
  }

  const std::vector<ImuSample>& samples() const { return samples_; }

  bool covers(Nanoseconds time_ns) const {
    return time_ns >= samples_.front().time_ns && time_ns <= samples_.back().time_ns;
  }

  /// The full state, with the biases of the last sample that is not later. The samples must cover the time.
  ImuState state(const Motion& motion) const {
    const auto next = std::upper_bound(samples_.begin(), samples_.end(), motion.time_ns,
                                       [](Nanoseconds time, const ImuSample& sample) { return time < sample.time_ns; });
    const Biases& biases = biases_[static_cast<std::size_t>(next - samples_.begin()) - 1];
    return {motion, motion.v_world_imu, biases.gyro_rad_s, biases.accel_m_s2};
  }

 private:
  struct Biases {
    Eigen::Vector3d gyro_rad_s;
    Eigen::Vector3d accel_m_s2;
  };

  std::vector<ImuSample> samples_;
  std::vector<Biases> biases_;  // One for each sample.
};

/// Adds noise and wrong pixels, and drops what the noise has pushed out of the image.
inline void disturb_pixels(std::vector<Frame>& frames, const SimulatorOptions& options) {
  Random noise(options.seed, kPixelStream);
  Random wrong(options.seed, kWrongPixelStream);
  const Camera& camera = options.calibration.camera;
  for (Frame& frame : frames) {
    std::vector<Observation>& seen = frame.observations;
    for (Observation& observation : seen) {
      if (options.noise) observation.pixel += options.pixel_sigma_px * noise.normal_vector<2>();
      if (wrong.uniform() < options.wrong_pixel_share) observation.pixel = random_pixel(camera, wrong);
    }
    const auto outside = [&](const Observation& observation) { return !camera.contains(observation.pixel); };
    seen.erase(std::remove_if(seen.begin(), seen.end(), outside), seen.end());
  }
}

}  // namespace detail

/// Records the sensors along `path`.
/// @throws InputError if an option is out of range, or if the camera leaves the room.
inline Recording simulate(const Path& path, const SimulatorOptions& options = {}) {
  options.validate();
  const Room room = options.room ? *options.room : room_around(path);
  const detail::SimulatedImu imu(path, options);
  detail::Scene scene(options, room, Random(options.seed, detail::kSceneStream));

  Recording recording;
  recording.calibration = options.calibration;
  for (const Nanoseconds camera_time_ns : detail::ticks(path, options.camera_rate_hz)) {
    const Nanoseconds time_ns = camera_time_ns + options.calibration.time_offset_ns;
    if (!imu.covers(time_ns)) continue;
    const Motion motion = path.at(time_ns);
    Eigen::Isometry3d T_world_imu(motion.q_world_imu);
    T_world_imu.translation() = motion.p_world_imu;
    const Eigen::Isometry3d T_world_camera = T_world_imu * options.calibration.T_imu_camera;
    if (!room.contains(Eigen::Vector3d(T_world_camera.translation()))) {
      throw InputError("simulator: the camera is outside the room at " + std::to_string(time_ns) +
                       " ns; give a larger room");
    }
    recording.frames.push_back({camera_time_ns, scene.observe(time_ns, T_world_camera)});
    recording.truth.push_back(imu.state(motion));
  }
  if (recording.frames.empty()) throw InputError("simulator: the path is shorter than the time offset; lengthen it");
  detail::disturb_pixels(recording.frames, options);
  recording.imu = imu.samples();
  recording.landmarks = scene.landmarks();
  return recording;
}

}  // namespace rise::sim
