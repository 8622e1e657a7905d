#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// The last ten seconds of input, for a diagnosis: all samples, and frames as far apart as keyframes.
class RecentInput {
 public:
  RecentInput() : spare_(kMostFrames) {
    frames_.reserve(kMostFrames);
    samples_.reserve(kUsualSamples);
  }

  /// `time_ns` is the frame's on the IMU's clock.
  void add(const Frame& frame, Nanoseconds time_ns, const ImuQueue& imu) {
    for (const ImuSample& sample : imu.covering(samples_.empty() ? time_ns : samples_.back().time_ns, time_ns)) {
      if (samples_.empty() || sample.time_ns > samples_.back().time_ns) samples_.push_back(sample);
    }
    if (!frames_.empty() && to_seconds(time_ns - frames_.back().time_ns) < kSpacingS) return;
    if (frames_.size() < kMostFrames) {
      frames_.push_back(std::move(spare_.back()));
      spare_.pop_back();
    } else {
      std::rotate(frames_.begin(), frames_.begin() + 1, frames_.end());
    }
    std::vector<Observation>& kept = frames_.back().observations;
    if (kept.capacity() < frame.observations.size()) {  // For all at once, so that later frames allocate nothing.
      for (std::vector<Frame>* list : {&frames_, &spare_}) {
        for (Frame& other : *list) other.observations.reserve(2 * frame.observations.size());
      }
    }
    kept = frame.observations;
    frames_.back().time_ns = time_ns;
    ++frame_count_;
    const auto is_old = [this](const ImuSample& sample) { return sample.time_ns < frames_.front().time_ns; };
    const auto old = std::partition_point(samples_.begin(), samples_.end(), is_old) - samples_.begin();
    if (2 * static_cast<std::size_t>(old) > samples_.size())
      samples_.erase(samples_.begin(), samples_.begin() + old - 1);
  }

  const std::vector<Frame>& frames() const { return frames_; }  ///< Stamped on the IMU's clock.
  const std::vector<ImuSample>& samples() const { return samples_; }
  std::size_t frame_count() const { return frame_count_; }  ///< Of all that were ever kept.

 private:
  static constexpr double kSpacingS = 0.17;
  static constexpr std::size_t kMostFrames = 50;
  static constexpr std::size_t kUsualSamples = 5000;

  std::vector<Frame> frames_;
  std::vector<Frame> spare_;
  std::vector<ImuSample> samples_;
  std::size_t frame_count_ = 0;
};

}  // namespace rise::detail
