#pragma once

/// @file
/// The IMU samples of a sequence, from its table or its stream, in one pass.

#include <cstddef>
#include <deque>
#include <optional>
#include <string>

#include "rise/error.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/sequence.hpp"

namespace rise::io::detail {

class ImuInput {
 public:
  /// @throws InputError unless the first samples come at the rate of an IMU.
  explicit ImuInput(const Sequence& sequence) : stream_(sequence.stream.get()) {
    if (stream_ == nullptr) table_.emplace(sequence.imu_table);
    check_rate(sequence.imu_table.string());
  }

  /// Nothing at the end.
  std::optional<ImuSample> read() {
    if (ahead_.empty() && !look_ahead()) return std::nullopt;
    const ImuSample sample = ahead_.front();
    ahead_.pop_front();
    return sample;
  }

  /// The stamp of the first sample of all.
  Nanoseconds start_ns() const { return start_ns_; }

  /// Whether a sample is at or after `time_ns`. Those more than `lead_ns` before that time are skipped.
  bool reaches(Nanoseconds time_ns, Nanoseconds lead_ns) {
    for (std::size_t index = 0; index < ahead_.size() || look_ahead();) {
      if (ahead_[index].time_ns >= time_ns) return true;
      if (index == 0 && ahead_.front().time_ns < time_ns - lead_ns) {
        ahead_.pop_front();
      } else {
        ++index;
      }
    }
    return false;
  }

 private:
  bool look_ahead() {
    const std::optional<ImuSample> sample = table_ ? table_->read() : stream_->next_imu();
    if (sample) ahead_.push_back(*sample);
    return sample.has_value();
  }

  /// Stamps in the wrong unit would otherwise show only as a run that never initializes.
  void check_rate(const std::string& name) {
    constexpr std::size_t kSteps = 100;
    while (ahead_.size() <= kSteps && look_ahead()) continue;
    if (ahead_.size() < 2) throw InputError(name + (ahead_.empty() ? " has no sample" : " has only one sample"));
    start_ns_ = ahead_.front().time_ns;
    const Nanoseconds step_ns = (ahead_.back().time_ns - start_ns_) / static_cast<Nanoseconds>(ahead_.size() - 1);
    if (step_ns >= to_nanoseconds(20e-6) && step_ns <= to_nanoseconds(0.45)) return;
    throw InputError(name + ": the samples are " + format_seconds(step_ns) + " s apart, which no IMU's are. " +
                     (table_
                          ? "Give the stamps in nanoseconds or decimal seconds, or name their unit in the header, as "
                            "in 'timestamp [us]'"
                          : "Check the stamps that its driver gives"));
  }

  SensorStream* stream_;
  std::optional<ImuReader> table_;
  std::deque<ImuSample> ahead_;
  Nanoseconds start_ns_ = 0;
};

}  // namespace rise::io::detail
