#pragma once

/// @file
/// An IMU and its cameras, carried along a path.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <utility>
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
enum Stream : std::uint64_t {
  kSceneStream = 1,
  kImuStream,
  kPixelStream,
  kWrongPixelStream,
  kStartStream,
  kDriftStream
};

/// The ticks of a clock from the path's start to its end. Each is rounded by itself, so that they do not drift.
inline std::vector<Nanoseconds> ticks(const Path& path, double rate_hz) {
  std::vector<Nanoseconds> times_ns;
  for (Nanoseconds time_ns = path.start_ns(); time_ns <= path.end_ns();) {
    times_ns.push_back(time_ns);
    time_ns = path.start_ns() + to_nanoseconds(static_cast<double>(times_ns.size()) / rate_hz);
  }
  return times_ns;
}

/// The readings of ImuIntrinsics, with the specific force R^T (a - g), and noise.
class SimulatedImu {
 public:
  SimulatedImu(const Path& path, const SimulatorOptions& options) {
    Random random(options.seed, kImuStream);
    const ImuNoise& noise = options.calibration.imu_noise;
    const ImuIntrinsics& intrinsics = options.calibration.imu_intrinsics;
    const double white_scale = options.noise ? std::sqrt(options.imu_rate_hz) : 0;
    const double walk_scale = white_scale / options.imu_rate_hz;
    const Eigen::Vector3d up_m_s2(0, 0, options.gravity_m_s2);
    Biases biases{options.gyro_bias_rad_s, options.accel_bias_m_s2};
    for (const Nanoseconds time_ns : ticks(path, options.imu_rate_hz)) {
      const Motion motion = path.at(time_ns);
      const Eigen::Vector3d force = motion.q_world_imu.conjugate() * (motion.a_world_imu + up_m_s2);
      ImuSample sample{time_ns, intrinsics.gyro_matrix * motion.rate_imu_rad_s + intrinsics.gyro_by_force * force,
                       intrinsics.accel_matrix * force};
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

inline Eigen::Isometry3d camera_pose(const Motion& motion, const MountedCamera& mounted) {
  return Eigen::Translation3d(motion.p_world_imu) * motion.q_world_imu * mounted.T_imu_camera;
}

/// Moves each pixel to where its point is at the time of its own row, by fixed-point iteration.
inline void roll_shutter(Frame& frame, const Path& path, const Calibration& calibration,
                         const std::vector<Landmark>& landmarks) {
  for (Observation& observation : frame.observations) {
    const MountedCamera mounted = calibration.mounted(observation.camera);
    const Camera& camera = mounted.camera;
    for (int iteration = 0; iteration < 3 && mounted.readout_time_s != 0; ++iteration) {
      const double delay_s = mounted.readout_time_s * ((observation.pixel.y() + 0.5) / camera.height_px - 0.5);
      const Nanoseconds time_ns = frame.time_ns + calibration.time_offset_ns + to_nanoseconds(delay_s);
      const Eigen::Isometry3d T_world_camera =
          camera_pose(path.at(std::clamp(time_ns, path.start_ns(), path.end_ns())), mounted);
      observation.pixel =
          camera.project(T_world_camera.inverse() * landmarks[observation.id].p_world).value_or(observation.pixel);
    }
  }
}

/// How a small shift in the first camera's image looks in that of an observation. Where the first camera looks
/// elsewhere, the shift is taken as it is.
inline Eigen::Vector2d carried_over(const Eigen::Vector2d& shift_px, const Observation& observation,
                                    const Calibration& calibration) {
  if (observation.camera == 0) return shift_px;
  const MountedCamera own = calibration.mounted(observation.camera);
  const Eigen::Matrix3d R_first_own = calibration.T_imu_camera.linear().transpose() * own.T_imu_camera.linear();
  const std::optional<Eigen::Vector3d> bearing = own.camera.unproject(observation.pixel);
  Eigen::Matrix<double, 2, 3> J_first;
  Eigen::Matrix<double, 2, 3> J_own;
  if (!bearing || !own.camera.project(*bearing, &J_own)) return shift_px;
  const std::optional<Eigen::Vector2d> in_first = calibration.camera.project(R_first_own * *bearing, &J_first);
  if (!in_first || !calibration.camera.contains(*in_first)) return shift_px;
  return J_own * R_first_own.transpose() * J_first.transpose() * (J_first * J_first.transpose()).inverse() * shift_px;
}

/// Adds a random walk to each track, which starts anew when its point comes back into view.
inline void let_tracks_drift(std::vector<Frame>& frames, const SimulatorOptions& options) {
  Random random(options.seed, kDriftStream);
  const double step_px = options.track_drift_px / std::sqrt(options.camera_rate_hz);
  std::map<TrackId, Eigen::Vector2d> drifts;
  for (Frame& frame : frames) {
    const std::map<TrackId, Eigen::Vector2d> earlier = std::exchange(drifts, {});
    for (Observation& observation : frame.observations) {
      const auto found = earlier.find(observation.id);
      const auto [drift, is_new] = drifts.emplace(observation.id, Eigen::Vector2d::Zero());
      if (is_new && found != earlier.end()) drift->second = found->second + step_px * random.normal_vector<2>();
      observation.pixel += carried_over(drift->second, observation, options.calibration);
    }
  }
}

/// Adds noise and wrong pixels, and drops what the noise has pushed out of the image.
inline void disturb_pixels(std::vector<Frame>& frames, const SimulatorOptions& options) {
  Random noise(options.seed, kPixelStream);
  Random wrong(options.seed, kWrongPixelStream);
  const auto camera_of = [&](const Observation& seen) { return options.calibration.mounted(seen.camera).camera; };
  for (Frame& frame : frames) {
    std::vector<Observation>& seen = frame.observations;
    for (Observation& observation : seen) {
      if (options.noise) observation.pixel += options.pixel_sigma_px * noise.normal_vector<2>();
      if (wrong.uniform() < options.wrong_pixel_share) observation.pixel = random_pixel(camera_of(observation), wrong);
    }
    const auto outside = [&](const Observation& observation) {
      return !camera_of(observation).contains(observation.pixel);
    };
    seen.erase(std::remove_if(seen.begin(), seen.end(), outside), seen.end());
  }
}

}  // namespace detail

/// Records the sensors along `path`.
/// @throws InputError if an option is out of range, or if a camera leaves the room.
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
    std::vector<Eigen::Isometry3d> T_world_cameras;
    for (std::size_t camera = 0; camera < options.calibration.camera_count(); ++camera) {
      T_world_cameras.push_back(detail::camera_pose(motion, options.calibration.mounted(camera)));
      if (!room.contains(Eigen::Vector3d(T_world_cameras.back().translation()))) {
        throw InputError("simulator: the camera is outside the room at " + std::to_string(time_ns) +
                         " ns; give a larger room");
      }
    }
    recording.frames.push_back({camera_time_ns, scene.observe(time_ns, T_world_cameras)});
    detail::roll_shutter(recording.frames.back(), path, options.calibration, scene.landmarks());
    recording.truth.push_back(imu.state(motion));
  }
  if (recording.frames.empty()) throw InputError("simulator: the path is shorter than the time offset; lengthen it");
  if (options.noise && options.track_drift_px > 0) detail::let_tracks_drift(recording.frames, options);
  detail::disturb_pixels(recording.frames, options);
  recording.imu = imu.samples();
  recording.landmarks = scene.landmarks();
  return recording;
}

}  // namespace rise::sim
