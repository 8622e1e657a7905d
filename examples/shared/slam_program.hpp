#pragma once

// The whole of the command rise_slam. The Python package's rise-slam is the same, with a way to open bags.

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "rise/io/frame_source.hpp"

namespace command {

/// The topics that the command line asks for, and those that the calibration names.
struct Topics {
  std::vector<std::string> images;
  std::string imu;
  std::vector<std::string> calibrated_images;
  std::string calibrated_imu;
};

struct BagReader {
  std::function<bool(const std::filesystem::path&)> is_bag;
  std::function<std::shared_ptr<rise::io::SensorStream>(const std::filesystem::path&, const Topics&)> open;
};

/// Returns the exit status. `bags` may be null.
int slam_program(int argc, char** argv, const BagReader* bags);

}  // namespace command
