// Any bytes, read as the calibration of an IMU and of one or two cameras, give an InputError or a valid calibration,
// which can be written and read again.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fuzzing.hpp"
#include "rise/io/calibration_file.hpp"

namespace {

using namespace rise::fuzzing;
using rise::io::detail::YamlMap;

rise::Calibration read_rig(const YamlMap& file, const std::vector<int>& cameras) {
  std::vector<std::string> warnings;
  return rise::io::detail::read_rig(std::vector<YamlMap>(cameras.size(), file), cameras, file, {}, warnings);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  std::optional<YamlMap> file;
  if (!accepts([&] { file.emplace(YamlMap::parse(lines_of(std::string(data, data + size)))); })) return 0;
  const std::vector<int> cameras = file->has("cam1") ? std::vector<int>{1, 0} : std::vector<int>{0};
  rise::Calibration rig;
  if (!accepts([&] { rig = read_rig(*file, cameras); })) return 0;
  rig.validate();
  const rise::Calibration again = read_rig(YamlMap::parse(lines_of(rise::io::detail::rig_yaml(rig, cameras))), cameras);
  require(again.camera.fx == rig.camera.fx && again.imu_noise.gyro_density == rig.imu_noise.gyro_density);
  return 0;
}
