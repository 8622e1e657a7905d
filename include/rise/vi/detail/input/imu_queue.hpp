#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/detail/input/burst_spreader.hpp"
#include "rise/vi/detail/input/clipping.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// Refuses a time so large that a sum or difference of two could overflow.
inline void validate_time(Nanoseconds time_ns, const char* what) {
  constexpr Nanoseconds kLimitNs = Nanoseconds{1} << 62;
  if (time_ns <= -kLimitNs || time_ns >= kLimitNs) {
    throw InputError(compose_message(what, " is ", time_ns, " ns, which is over 146 years; give it in nanoseconds"));
  }
}

/// Of sorted samples, which are not none: from the last at or before `start_ns` to the first at or after `end_ns`, as
/// far as there are any.
inline Span<ImuSample> covering(Span<ImuSample> samples, Nanoseconds start_ns, Nanoseconds end_ns) {
  const ImuSample* const last = std::partition_point(
      samples.begin(), samples.end() - 1, [end_ns](const ImuSample& sample) { return sample.time_ns < end_ns; });
  const ImuSample* const first =
      std::partition_point(samples.begin() + 1, last + 1,
                           [start_ns](const ImuSample& sample) { return sample.time_ns <= start_ns; }) -
      1;
  return Span<ImuSample>(first, static_cast<std::size_t>(last - first) + 1);
}

/// IMU samples in order of time, from just before the oldest time that is still needed.
class ImuQueue {
 public:
  ImuQueue() { samples_.reserve(2048); }

  bool empty() const { return samples_.empty(); }
  Nanoseconds first_time_ns() const { return first_time_ns_; }  ///< Of all that ever came.
  Nanoseconds newest_time_ns() const { return samples_.back().time_ns; }

  /// Drops a repeated sample, puts a late one in its place, and spreads out a burst once it is complete.
  /// @throws InputError, and then nothing has changed.
  void push(const ImuSample& sample, InputCounts& counts) {
    validate(sample);
    bursts_.push(sample, [&](const ImuSample& ready, bool restamped) { insert(ready, restamped, counts); });
    ++counts.imu_samples;
  }

  /// Takes a burst that is held back as complete.
  void flush(InputCounts& counts) {
    bursts_.flush([&](const ImuSample& ready, bool restamped) { insert(ready, restamped, counts); });
  }

  /// The queue is not empty, and the view lasts until it changes.
  Span<ImuSample> covering(Nanoseconds start_ns, Nanoseconds end_ns) const {
    return detail::covering(samples_, start_ns, end_ns);
  }

  /// Whether the samples around a time are too far apart to start from.
  bool has_gap_at(Nanoseconds time_ns) const {
    const Span<ImuSample> around = covering(time_ns, time_ns);
    return around.back().time_ns - around.front().time_ns > 5 * kGapNs;
  }

  /// Lets go of what lies before `time_ns`, but for what a late sample must be compared with.
  void release_before(Nanoseconds time_ns) {
    if (empty()) return;
    released_ = last_at_or_before(std::min(time_ns, newest_time_ns() - to_nanoseconds(InputLimits::kImuLatenessS)));
    if (2 * released_ > samples_.size()) {  // Each sample is then moved once on average.
      samples_.erase(samples_.begin(), samples_.begin() + static_cast<std::ptrdiff_t>(released_));
      released_ = 0;
    }
  }

 private:
  static constexpr Nanoseconds kGapNs = 100'000'000;

  void insert(const ImuSample& sample, bool restamped, InputCounts& counts) {
    if (restamped) ++counts.restamped_imu_samples;
    if (empty() || sample.time_ns > newest_time_ns()) {
      samples_.push_back(sample);
      if (samples_.size() > 1) {
        const ImuSample& before = samples_[samples_.size() - 2];
        if (sample.time_ns - before.time_ns > kGapNs) ++counts.imu_gaps;
        if (is_clipped(sample, before)) ++counts.clipped_imu_samples;
      }
    } else if (const std::size_t place = first_at_or_after(sample.time_ns); samples_[place].time_ns == sample.time_ns) {
      ++counts.repeated_imu_samples;
    } else if (!restamped) {  // The first burst that is spread may reach back among those that were not.
      samples_.insert(samples_.begin() + static_cast<std::ptrdiff_t>(place), sample);
      ++counts.swapped_imu_samples;
    }
    if (samples_.size() == 1 || sample.time_ns < first_time_ns_) first_time_ns_ = sample.time_ns;
  }

  std::size_t first_at_or_after(Nanoseconds time_ns) const {
    const auto is_earlier = [time_ns](const ImuSample& sample) { return sample.time_ns < time_ns; };
    return static_cast<std::size_t>(std::partition_point(samples_.begin(), samples_.end(), is_earlier) -
                                    samples_.begin());
  }

  std::size_t last_at_or_before(Nanoseconds time_ns) const {
    return std::max<std::size_t>(first_at_or_after(time_ns + 1), 1) - 1;
  }

  void validate(const ImuSample& sample) const {
    const auto refuse = [&sample](const auto&... why) {
      throw InputError(compose_message("the IMU sample at ", format_time(sample.time_ns), " ", why...));
    };
    validate_time(sample.time_ns, "the time of an IMU sample");
    if (!sample.gyro_rad_s.allFinite() || !sample.accel_m_s2.allFinite()) {
      refuse("has a value that is not finite (NaN or infinity); leave the sample out");
    }
    const double largest = std::max(sample.gyro_rad_s.cwiseAbs().maxCoeff(), sample.accel_m_s2.cwiseAbs().maxCoeff());
    if (largest > InputLimits::kImuReading) {
      refuse("reads ", largest, ", and the limit is ", InputLimits::kImuReading, "; give rad/s and m/s^2");
    }
    if (empty()) return;
    const double ahead_s = to_seconds(sample.time_ns - newest_time_ns());
    if (ahead_s < -InputLimits::kImuLatenessS) {
      refuse("goes back in time by ", -ahead_s, " s, and the limit is ", InputLimits::kImuLatenessS,
             " s; sort the samples, or call reset() if the clock was set back");
    }
    if (ahead_s > InputLimits::kJumpS) {
      refuse("jumps ahead by ", ahead_s, " s, and the limit is ", InputLimits::kJumpS,
             " s; check the unit of the stamps, or call reset() after a pause");
    }
    if (samples_.size() - released_ >= InputLimits::kQueuedImuSamples) {
      refuse("would exceed the limit of ", InputLimits::kQueuedImuSamples,
             " samples that wait for a frame; add samples and frames in order of time, and check that the camera and "
             "IMU clocks overlap");
    }
  }

  BurstSpreader bursts_;
  std::vector<ImuSample> samples_;
  std::size_t released_ = 0;  // Leading samples that are no longer needed.
  Nanoseconds first_time_ns_ = 0;
};

}  // namespace rise::detail
