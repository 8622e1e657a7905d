#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "system/flight.hpp"

// Faults come once on the first lap, in exploration, and once on the second, in relocalization.

namespace rise::test {
namespace {

const sim::Recording& clean_laps() {
  static const sim::Recording recording = sim::simulate(sim::circle_laps(2), {});
  return recording;
}

void check_laps(const sim::Recording& recording, Begin begin = Begin::kFromTruth) {
  const Flight flight(recording, begin);
  flight.check_keeps_tracking();
  CHECK(flight.loops > 0);
}

sim::SimulatorOptions with_real_biases() {
  sim::SimulatorOptions options;
  options.gyro_bias_rad_s = {-0.003, 0.02, 0.08};
  options.accel_bias_m_s2 = {-0.03, 0.13, 0.08};
  return options;
}

}  // namespace

TEST_CASE("Keeps tracking: from a start in motion") {
  const sim::Recording recording = sim::simulate(sim::circle_laps(2), with_real_biases());
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK(to_seconds(flight.poses.front().time_ns) < 3);
}

TEST_CASE("Keeps tracking: from rest, through a gentle lift-off") {
  const sim::Recording recording = sim::simulate(sim::with_stop(sim::circle_laps(2), {0, 0.5, 6}), with_real_biases());
  const Flight flight(recording, Begin::kByItself);
  flight.check_keeps_tracking();
  CHECK(to_seconds(flight.poses.front().time_ns) < 0.5);
}

TEST_CASE("Keeps tracking: standing still for a minute while all tracks are replaced") {
  sim::Recording recording = sim::simulate(sim::with_stop(sim::circle_laps(2), {12, 60}), {});
  for (Frame& frame : recording.frames) {
    if (!during(14, 58)(frame)) continue;
    for (Observation& observation : frame.observations) {  // Each id lasts 4 s, and they do not end together.
      const TrackId generation = (static_cast<TrackId>(to_seconds(frame.time_ns) * 10) + observation.id) / 40;
      observation.id += generation << 32;
    }
  }
  check_laps(recording);
}

TEST_CASE("Keeps tracking: a full turn on the spot") {
  check_laps(sim::simulate(sim::with_stop(sim::circle_laps(2), {12, 10, 2, 1}), {}));
}

TEST_CASE("Keeps tracking: 5% wrong pixels") {
  sim::SimulatorOptions options;
  options.wrong_pixel_share = 0.05;
  check_laps(sim::simulate(sim::circle_laps(2), options));
}

TEST_CASE("Keeps tracking: a second in which a fifth of the ids falsely name old landmarks") {
  sim::Recording recording = clean_laps();
  for (const double at_s : {20.0, 45.0}) {
    const auto first = std::find_if(recording.frames.begin(), recording.frames.end(), during(at_s, 1));
    const std::vector<Observation> old = (first - 16 * 20)->observations;  // Across the room.
    for (auto frame = first; during(at_s, 1)(*frame); ++frame) {
      for (Observation& observation : frame->observations) {
        if (observation.id % 5 == 0) observation.id = old[observation.id / 5 % old.size()].id;
      }
    }
  }
  check_laps(recording);
}

TEST_CASE("Keeps tracking: a second in which all candidates agree on a place close by") {
  sim::Recording recording = clean_laps();
  for (std::size_t index = 900; index < 920; ++index) {
    recording.frames[index].observations = clean_laps().frames[index - 15].observations;
    for (Observation& observation : recording.frames[index].observations) {
      observation.same_as = std::exchange(observation.id, observation.id + 1'000'000);
    }
  }
  check_laps(recording);
}

TEST_CASE("Keeps tracking: 2 s with no frames, or with empty ones") {
  sim::Recording recording = clean_laps();
  const bool keeps_frames = GENERATE(false, true);
  CAPTURE(keeps_frames);
  for (const double at_s : {10.0, 45.0}) {
    if (!keeps_frames) remove_where(recording.frames, during(at_s, 2));
    for (Frame& frame : recording.frames) {
      if (during(at_s, 2)(frame)) frame.observations.clear();
    }
  }
  check_laps(recording);
}

TEST_CASE("Keeps tracking: a gap of 0.2 s in the IMU") {
  sim::Recording recording = clean_laps();
  for (const double at_s : {10.0, 45.0}) remove_where(recording.imu, during(at_s, 0.2));
  const Flight flight(recording, Begin::kFromTruth);
  flight.check_keeps_tracking();
  CHECK(flight.slam.input_counts().imu_gaps == 2);
}

TEST_CASE("Keeps tracking: an IMU at 49 Hz under a camera at 30 Hz") {
  sim::SimulatorOptions options;
  options.imu_rate_hz = 49;
  options.camera_rate_hz = 30;
  check_laps(sim::simulate(sim::circle_laps(2), options));
}

TEST_CASE("Keeps tracking: repeated and swapped samples, and repeated ids") {
  sim::Recording recording = clean_laps();
  std::vector<ImuSample> imu;
  for (std::size_t index = 0; index < recording.imu.size(); ++index) {
    imu.push_back(recording.imu[index]);
    if (index % 37 == 5) std::swap(imu.back(), imu[imu.size() - 2]);
    if (index % 53 == 7) imu.push_back(recording.imu[index]);
  }
  recording.imu = imu;
  for (Frame& frame : recording.frames) frame.observations.push_back({frame.observations[3].id, {100, 100}});
  const Flight flight(recording, Begin::kFromTruth);
  flight.check_keeps_tracking();
  const InputCounts counts = flight.slam.input_counts();
  CHECK(counts.swapped_imu_samples > 300);
  CHECK(counts.repeated_imu_samples > 200);
  CHECK(counts.repeated_ids == recording.frames.size());
}

}  // namespace rise::test
