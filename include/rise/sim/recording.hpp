#pragma once

/// @file
/// Sensor data with its truth, and a way to feed it to a system.

#include <cstddef>
#include <vector>

#include "rise/vi/calibration.hpp"
#include "rise/vi/types.hpp"

namespace rise::sim {

/// What the sensors measured, and what really happened.
struct Recording {
  Calibration calibration;          ///< The true one.
  std::vector<ImuSample> imu;       ///< Covers all the frames.
  std::vector<Frame> frames;        ///< Stamped on the camera's clock.
  std::vector<ImuState> truth;      ///< One for each frame, stamped on the IMU's clock.
  std::vector<Landmark> landmarks;  ///< The point with id i is at place i.
};

/// Calls `system.add_imu()` and `system.add_frame()` in time order; at equal times the sample comes first.
template <typename System>
void play(const Recording& recording, System& system) {
  std::size_t next = 0;
  for (const Frame& frame : recording.frames) {
    const Nanoseconds time_ns = frame.time_ns + recording.calibration.time_offset_ns;
    while (next < recording.imu.size() && recording.imu[next].time_ns <= time_ns) system.add_imu(recording.imu[next++]);
    system.add_frame(frame);
  }
  while (next < recording.imu.size()) system.add_imu(recording.imu[next++]);
}

}  // namespace rise::sim
