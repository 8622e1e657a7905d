// Any bytes, read as each kind of table and as a trajectory, give sound rows or an InputError.

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <utility>

#include "fuzzing.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/trajectory_file.hpp"

namespace {

using rise::fuzzing::require;
using rise::io::detail::LineReader;

void read_imu(LineReader lines) {
  rise::io::ImuReader reader(std::move(lines));
  while (const auto sample = reader.read()) require(sample->gyro_rad_s.allFinite() && sample->accel_m_s2.allFinite());
}

void read_tracks(LineReader lines) {
  rise::io::TrackReader reader(std::move(lines));
  rise::Nanoseconds previous_ns = std::numeric_limits<rise::Nanoseconds>::min();
  while (const auto frame = reader.read()) {
    require(frame->time_ns > previous_ns && !frame->observations.empty());
    for (const rise::Observation& observation : frame->observations) require(observation.pixel.allFinite());
    previous_ns = frame->time_ns;
  }
}

void read_image_list(LineReader lines) {
  rise::io::ImageListReader reader(std::move(lines), "data");
  while (const auto image = reader.read()) require(!image->path.empty());
}

void read_truth(LineReader lines) {
  rise::io::GroundTruthReader reader(std::move(lines));
  if (const auto state = reader.at(1'000'000'000)) require(std::abs(state->q_world_imu.norm() - 1) < 1e-6);
  reader.at(std::numeric_limits<rise::Nanoseconds>::max());
}

void read_trajectory(LineReader lines) {
  rise::Nanoseconds previous_ns = std::numeric_limits<rise::Nanoseconds>::min();
  for (const rise::StampedPose& pose : rise::io::detail::read_tum_poses(std::move(lines))) {
    require(pose.time_ns > previous_ns && pose.p_world_imu.allFinite() && std::abs(pose.q_world_imu.norm() - 1) < 1e-6);
    previous_ns = pose.time_ns;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string bytes(data, data + size);
  for (const auto read : {read_imu, read_tracks, read_image_list, read_truth, read_trajectory}) {
    rise::fuzzing::accepts([&] { read(rise::fuzzing::lines_of(bytes)); });
  }
  return 0;
}
