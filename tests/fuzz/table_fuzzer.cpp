// Any bytes, read as each kind of table, give sound rows or an InputError.

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <memory>
#include <sstream>
#include <string>
#include <utility>

#include "rise/io/sensor_tables.hpp"
#include "rise/io/trajectory_file.hpp"

namespace {

using rise::io::detail::LineReader;

void require(bool condition) {
  if (!condition) std::abort();
}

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

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string bytes(data, data + size);
  for (const auto read : {read_imu, read_tracks, read_image_list, read_truth}) {
    try {
      read(LineReader(std::make_unique<std::istringstream>(bytes), "input"));
    } catch (const rise::InputError& error) {
      require(rise::io::detail::contains(error.what(), "input"));
    }
  }
  return 0;
}
