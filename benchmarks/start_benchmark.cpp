// How soon and how well the system starts by itself, from many moments of each recording, and whether the sensor checks
// tell its sound data from the same data with a mistake.
//
//     start_benchmark SEQUENCE...

#include <algorithm>
#include <cstddef>
#include <cstdio>
#include <exception>
#include <limits>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/sensor_tables.hpp"
#include "rise/io/sequence.hpp"
#include "rise/io/trajectory_file.hpp"
#include "rise/vi/detail/health/sensor_check.hpp"
#include "rise/vi/detail/loops/odometry_frame.hpp"
#include "rise/vi/detail/thread_clock.hpp"
#include "rise/vi/system.hpp"

namespace {

using namespace rise;

constexpr std::size_t kStarts = 40;
constexpr std::size_t kMostFrames = 4000;
constexpr double kPatienceS = 8;
constexpr Nanoseconds kImuLeadNs = 200'000'000;  // So that no frame waits, whatever the time offset turns out to be.
constexpr double kDegrees = 180 / detail::kPi;
constexpr double kNever = std::numeric_limits<double>::infinity();

struct Recording {
  Calibration calibration;
  std::vector<ImuSample> imu;
  std::vector<Frame> frames;  // On the IMU's clock.
  std::vector<std::optional<ImuState>> truth;

  std::size_t start_frame(std::size_t start) const { return start * frames.size() * 4 / 5 / kStarts; }
  double elapsed_s(std::size_t first, std::size_t frame) const {
    return to_seconds(frames[frame].time_ns - frames[first].time_ns);
  }
};

Recording load(const io::Sequence& sequence) {
  Recording recording{sequence.calibration, {}, {}, {}};
  io::ImuReader imu(sequence.imu_table);
  while (const std::optional<ImuSample> sample = imu.read()) recording.imu.push_back(*sample);
  io::TrackReader tracks(sequence.camera_table);
  io::GroundTruthReader truth(sequence.truth_table);
  for (std::optional<Frame> frame; recording.frames.size() < kMostFrames && (frame = tracks.read());) {
    frame->time_ns += sequence.calibration.time_offset_ns;
    recording.truth.push_back(truth.at(frame->time_ns));
    recording.frames.push_back(std::move(*frame));
  }
  return recording;
}

detail::ImuQueue queue_of(const Recording& recording, double gyro_scale) {
  detail::ImuQueue queue;
  InputCounts counts;
  for (ImuSample sample : recording.imu) {
    sample.gyro_rad_s *= gyro_scale;
    queue.push(sample, counts);
  }
  return queue;
}

void print_median_and_worst(std::vector<double> values) {
  if (values.empty()) values.push_back(kNever);
  std::printf(" %.1f / %.1f |", detail::median(values), *std::max_element(values.begin(), values.end()));
}

/// With the truth's yaw and position made the estimate's.
Eigen::VectorXd error_of(const ImuState& estimate, const ImuState& truth) {
  const Eigen::Quaterniond yaw = detail::yaw_part(estimate.q_world_imu * truth.q_world_imu.conjugate());
  Eigen::VectorXd error = Eigen::VectorXd::Zero(StateIndex::kSize);
  error.segment<3>(StateIndex::kRotation) =
      detail::rotation_log(yaw * truth.q_world_imu * estimate.q_world_imu.conjugate());
  error.segment<3>(StateIndex::kVelocity) = yaw * truth.v_world_imu - estimate.v_world_imu;
  error.segment<3>(StateIndex::kGyroBias) = truth.gyro_bias_rad_s - estimate.gyro_bias_rad_s;
  error.segment<3>(StateIndex::kAccelBias) = truth.accel_bias_m_s2 - estimate.accel_bias_m_s2;
  return error;
}

/// Of the tilt and the `count` axes from the velocity on. Position and yaw only define the frame, so they are left out.
double nees_of(const Eigen::VectorXd& error, const StateCovariance& covariance, int count) {
  std::vector<int> axes{StateIndex::kRotation, StateIndex::kRotation + 1};
  for (int axis = 0; axis < count; ++axis) axes.push_back(StateIndex::kVelocity + axis);
  const Eigen::VectorXd part = error(axes);
  return part.dot(detail::Cholesky<>(Eigen::MatrixXd(covariance(axes, axes))).solve(part));
}

void measure_starts(const Recording& recording) {
  Calibration calibration = recording.calibration;
  calibration.time_offset_ns = 0;
  std::vector<double> delays_s, velocities_cm_s, tilts_deg, nees, nees_with_biases, last_frames_ms;
  for (std::size_t start = 0; start < kStarts; ++start) {
    VisualInertialSlam<float> slam(calibration);
    const std::size_t first = recording.start_frame(start);
    auto sample = std::partition_point(recording.imu.begin(), recording.imu.end(), [&](const ImuSample& one) {
      return one.time_ns < recording.frames[first].time_ns - kImuLeadNs;
    });
    for (std::size_t frame = first; frame < recording.frames.size() && recording.elapsed_s(first, frame) < kPatienceS;
         ++frame) {
      while (sample != recording.imu.end() && sample->time_ns < recording.frames[frame].time_ns + kImuLeadNs) {
        slam.add_imu(*sample++);
      }
      const double clock_ms = detail::thread_cpu_ms();
      slam.add_frame(recording.frames[frame]);
      if (slam.status() != TrackingStatus::kTracking) continue;
      last_frames_ms.push_back(detail::thread_cpu_ms() - clock_ms);
      delays_s.push_back(recording.elapsed_s(first, frame));
      if (!recording.truth[frame]) break;
      const Eigen::VectorXd error = error_of(slam.state(), *recording.truth[frame]);
      velocities_cm_s.push_back(100 * error.segment<3>(StateIndex::kVelocity).norm());
      tilts_deg.push_back(kDegrees * error.segment<3>(StateIndex::kRotation).norm());
      nees.push_back(nees_of(error, slam.covariance(), 3));
      nees_with_biases.push_back(nees_of(error, slam.covariance(), 9));
      break;
    }
  }
  std::printf(" %zu |", delays_s.size());
  for (const std::vector<double>& values :
       {delays_s, velocities_cm_s, tilts_deg, nees, nees_with_biases, last_frames_ms}) {
    print_median_and_worst(values);
  }
}

/// The delays of the alarms whose message has `word`.
std::vector<double> alarms(const Recording& recording, const Calibration& calibration, double gyro_scale,
                           const char* word) {
  const detail::ImuQueue imu = queue_of(recording, gyro_scale);
  std::vector<double> delays_s;
  for (std::size_t start = 0; start < kStarts; ++start) {
    detail::SensorCheck check(calibration, {});
    const std::size_t first = recording.start_frame(start);
    for (std::size_t frame = first; frame < recording.frames.size() && !check.is_done(); ++frame) {
      const std::optional<std::string> mistake =
          check.check(recording.frames[frame], recording.frames[frame].time_ns, imu);
      if (!mistake) continue;
      if (mistake->find(word) != std::string::npos) delays_s.push_back(recording.elapsed_s(first, frame));
      break;
    }
  }
  return delays_s;
}

void measure_checks(const Recording& recording) {
  Calibration inverted = recording.calibration;
  inverted.T_imu_camera = inverted.T_imu_camera.inverse();
  Calibration doubled = recording.calibration;
  Camera& camera = doubled.camera;
  camera = {2 * camera.width_px, 2 * camera.height_px, 2 * camera.fx,     2 * camera.fy,
            2 * camera.cx,       2 * camera.cy,        camera.distortion, camera.coefficients};
  std::printf(" %zu |", alarms(recording, recording.calibration, 1, "").size());
  for (const std::vector<double>& delays_s :
       {alarms(recording, recording.calibration, kDegrees, "degrees"), alarms(recording, inverted, 1, "inverted"),
        alarms(recording, doubled, 1, "image size")}) {
    std::printf(" %zu |", delays_s.size());
    print_median_and_worst(delays_s);
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 2) throw InputError("usage: start_benchmark SEQUENCE..., each with tracks and ground truth");
  std::printf(
      "%zu tries each; median / worst.\n"
      "| sequence | started | after, s | velocity, cm/s | tilt, deg | NEES | with biases | last frame, ms "
      "| false alarms | degrees named | after, s | inversion named | after, s | half size named | after, s |\n",
      kStarts);
  for (int argument = 1; argument < argc; ++argument) {
    const io::Sequence sequence = io::open_sequence(argv[argument]);
    if (sequence.has_images || sequence.truth_table.empty()) {
      throw InputError(sequence.name + " lacks tracks or ground truth");
    }
    const Recording recording = load(sequence);
    std::printf("| %s |", sequence.name.c_str());
    measure_starts(recording);
    measure_checks(recording);
    std::printf("\n");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
