#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "rise/vi/types.hpp"

namespace rise::detail {

/// Restores the even spacing of samples that a driver stamps on arrival, several at a time.
///
/// While most stamps are even, samples pass as they are. Otherwise each burst is held until the next begins, and then
/// spread at the mean period around its own mean stamp, so that a calibrated time offset still holds.
class BurstSpreader {
 public:
  BurstSpreader() { burst_.reserve(kLongestBurst); }

  /// Calls `emit(sample, restamped)` for each sample that is ready.
  template <typename Emit>
  void push(const ImuSample& sample, Emit&& emit) {
    const bool is_repeat = last_ && sample.time_ns == last_->time_ns && sample.gyro_rad_s == last_->gyro_rad_s &&
                           sample.accel_m_s2 == last_->accel_m_s2;
    if (is_repeat || (last_ && sample.time_ns < last_->time_ns)) return emit(sample, false);
    const bool is_close = last_ && note_spacing(to_seconds(sample.time_ns - last_->time_ns));
    last_ = sample;
    if (!is_close || burst_.size() == kLongestBurst) flush(emit);
    if (burst_.empty() && (is_close || !is_bursty())) return emit(sample, false);
    burst_.push_back(sample);
  }

  template <typename Emit>
  void flush(Emit&& emit) {
    if (burst_.empty()) return;
    const auto count = static_cast<double>(burst_.size());
    double mean_s = 0;
    for (const ImuSample& sample : burst_) mean_s += to_seconds(sample.time_ns - burst_.front().time_ns) / count;
    // From one burst's mean stamp to the next there are half of each.
    const Nanoseconds mean_ns = burst_.front().time_ns + to_nanoseconds(mean_s);
    if (previous_count_ > 0) note_period(to_seconds(mean_ns - previous_mean_ns_), (count + previous_count_) / 2);
    previous_mean_ns_ = mean_ns;
    const double period_s = timed_samples_ > 0 ? timed_s_ / timed_samples_ : mean_spacing_s_;
    Nanoseconds first_ns = mean_ns - to_nanoseconds(period_s * (count - 1) / 2);
    // The arrivals jitter and the sensor's clock does not, so only a lasting difference from it counts.
    if (const double late_s = to_seconds(first_ns - next_ns_); previous_count_ > 0 && late_s < count * period_s / 2) {
      first_ns = next_ns_ + to_nanoseconds(std::max(kClockGain * late_s, -period_s / 2));
    }
    previous_count_ = count;
    next_ns_ = first_ns + to_nanoseconds(count * period_s);
    for (std::size_t index = 0; index < burst_.size(); ++index) {
      burst_[index].time_ns = first_ns + to_nanoseconds(static_cast<double>(index) * period_s);
      emit(burst_[index], true);
    }
    burst_.clear();
  }

 private:
  static constexpr std::size_t kLongestBurst = 64;
  static constexpr double kMemorySamples = 256;
  static constexpr double kClockGain = 0.2;
  static constexpr double kLongestPauseS = 0.25;  ///< Between bursts. A longer one is a gap.

  /// Bursts of two have half of their spacings close. Drivers that merge two sensors' streams have a few.
  bool is_bursty() const { return spacings_ >= 8 && close_share_ > 0.4; }

  /// Returns whether the spacing is one within a burst.
  bool note_spacing(double spacing_s) {
    constexpr double kCloseShare = 0.3;  // Of the mean.
    if (spacing_s > kLongestPauseS) return false;
    spacings_ = std::min(spacings_ + 1, kMemorySamples);
    mean_spacing_s_ += (spacing_s - mean_spacing_s_) / spacings_;
    const bool is_close = spacing_s < kCloseShare * mean_spacing_s_;
    close_share_ += ((is_close ? 1 : 0) - close_share_) / spacings_;
    return is_close;
  }

  void note_period(double duration_s, double samples) {
    if (timed_samples_ > 0 && duration_s > 1.5 * samples * timed_s_ / timed_samples_) return;  // Some were lost.
    const double fading = std::exp(-samples / kMemorySamples);
    timed_s_ = fading * timed_s_ + duration_s;
    timed_samples_ = fading * timed_samples_ + samples;
  }

  std::vector<ImuSample> burst_;
  std::optional<ImuSample> last_;
  double spacings_ = 0;
  double mean_spacing_s_ = 0;
  double close_share_ = 0;

  double previous_count_ = 0;  ///< Of the last burst, as is the mean.
  Nanoseconds previous_mean_ns_ = 0;
  Nanoseconds next_ns_ = 0;  ///< Where the sensor's clock puts the next sample.
  double timed_s_ = 0;
  double timed_samples_ = 0;
};

}  // namespace rise::detail
