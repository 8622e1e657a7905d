#pragma once

/// @file
/// Joins the streams of a rig's cameras into frames, by their stamps.

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/detail/quantile.hpp"
#include "rise/error.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/time.hpp"

namespace rise::io::detail {

/// `Input` is what one camera gives at one time, and has a member `time_ns`. Inputs within a quarter of the frame
/// period make one frame. A single camera's inputs pass as they are, and are not read ahead.
template <typename Input>
class CameraPairing {
 public:
  struct Stream {
    std::string name;
    std::function<std::optional<Input>()> read;  ///< In order of time; nothing at the end.
  };

  struct Group {
    Nanoseconds time_ns = 0;                   ///< The first camera's stamp, or the one that it would have given.
    std::vector<std::optional<Input>> inputs;  ///< By camera. At least one is there.
  };

  /// @throws InputError if the first inputs show that the cameras are not synchronized.
  explicit CameraPairing(std::vector<Stream> streams) {
    for (Stream& stream : streams) lanes_.emplace_back().stream = std::move(stream);
    if (lanes_.size() == 1) return;
    read_ahead();
    for (std::size_t camera = 1; camera < lanes_.size(); ++camera) compare_first_inputs(lanes_[camera]);
  }

  /// Nothing at the end of all streams.
  /// @throws InputError once a camera's stamps keep falling between those of another.
  std::optional<Group> next() {
    if (lanes_.size() == 1) return next_of_one();
    while (std::optional<Group> group = take_earliest()) {
      if (is_stray(*group)) continue;
      last_ns_ = group->time_ns;
      last_cameras_.clear();
      for (const std::optional<Input>& input : group->inputs) last_cameras_.push_back(input.has_value());
      return group;
    }
    return std::nullopt;
  }

  std::vector<std::string> warnings() const {
    std::vector<std::string> warnings;
    for (const Lane& lane : lanes_) {
      if (lane.restamped > 0) {
        warnings.push_back("frames of " + lane.stream.name + " stamped up to " + milliseconds(lane.largest_lag_ns) +
                           " from the first camera's, taken as simultaneous: " + std::to_string(lane.restamped));
      }
      if (lane.strays > 0) {
        warnings.push_back("frames of " + lane.stream.name +
                           " stamped between the other cameras' frames, dropped: " + std::to_string(lane.strays));
      }
    }
    return warnings;
  }

 private:
  static constexpr std::size_t kAhead = 12;           // Inputs of each camera: enough for a median step.
  static constexpr std::size_t kRecent = 24;          // Inputs by which a camera's lag and synchrony are judged.
  static constexpr std::size_t kMostStrays = 8;       // Of those. Free-running cameras have half of theirs astray.
  static constexpr Nanoseconds kRoundingNs = 10'000;  // Stamps in microseconds or in double differ by less.

  struct Lane {
    Stream stream;
    std::deque<Input> ahead;
    bool has_ended = false;
    std::deque<Nanoseconds> lags_ns;  // Of the recent stamps behind the first camera's.
    std::deque<bool> were_stray;      // The recent inputs.
    Nanoseconds largest_lag_ns = 0;
    std::size_t restamped = 0;
    std::size_t strays = 0;
  };

  static std::string milliseconds(Nanoseconds time_ns) { return format_fixed(1e3 * to_seconds(time_ns), 2) + " ms"; }

  /// Of an even number it is the lower of the middle two, as a dropped frame only ever lengthens a step. 0 of none.
  static Nanoseconds lower_median(const std::deque<Nanoseconds>& values) {
    return rise::detail::quantile_of(std::vector<Nanoseconds>(values.begin(), values.end()), 0.499);
  }

  template <typename Value>
  static void remember(std::deque<Value>& recent, Value value) {
    recent.push_back(value);
    if (recent.size() > kRecent) recent.pop_front();
  }

  Nanoseconds tolerance_ns() const { return period_ns_ / 4; }

  /// Neither the same time nor that of the next frame.
  bool is_between_frames(Nanoseconds apart_ns) const {
    return apart_ns > tolerance_ns() && apart_ns < period_ns_ - tolerance_ns();
  }

  std::optional<Group> next_of_one() {
    std::optional<Input> input = lanes_.front().stream.read();
    if (!input) return std::nullopt;
    Group group{input->time_ns, {}};
    group.inputs.push_back(std::move(input));
    return group;
  }

  /// The period is that of the fastest camera. It is kept when too few inputs are left to tell it.
  void read_ahead() {
    Nanoseconds period_ns = 0;
    for (Lane& lane : lanes_) {
      while (!lane.has_ended && lane.ahead.size() < kAhead) {
        std::optional<Input> input = lane.stream.read();
        lane.has_ended = !input;
        if (input) lane.ahead.push_back(std::move(*input));
      }
      if (lane.has_ended && period_ns_ > 0) continue;
      std::deque<Nanoseconds> steps_ns;
      for (std::size_t i = 1; i < lane.ahead.size(); ++i) {
        steps_ns.push_back(lane.ahead[i].time_ns - lane.ahead[i - 1].time_ns);
      }
      const Nanoseconds step_ns = lower_median(steps_ns);
      if (step_ns > 0 && (period_ns == 0 || step_ns < period_ns)) period_ns = step_ns;
    }
    if (period_ns > 0) period_ns_ = period_ns;
  }

  /// So that a refusal comes before the run, and the lag is known even if the first camera misses the first frame.
  void compare_first_inputs(Lane& lane) const {
    std::size_t strays = 0;
    for (const Input& input : lane.ahead) {
      bool is_between = false;
      for (const Input& first : lanes_.front().ahead) {
        const Nanoseconds lag_ns = input.time_ns - first.time_ns;
        if (std::abs(lag_ns) <= tolerance_ns()) lane.lags_ns.push_back(lag_ns);
        is_between = is_between || is_between_frames(std::abs(lag_ns));
      }
      strays += is_between ? 1 : 0;
    }
    if (strays > kMostStrays && lane.lags_ns.size() < kAhead / 2) refuse(lane, lane.ahead.front().time_ns);
  }

  [[noreturn]] void refuse(const Lane& lane, Nanoseconds time_ns) const {
    throw InputError(lane.stream.name + " is not synchronized with " + lanes_.front().stream.name + ": at " +
                     format_seconds(time_ns) + " s its stamps keep lying over " + milliseconds(tolerance_ns()) +
                     " from theirs, a quarter of the frame period. Trigger the cameras together and stamp them by one "
                     "clock, or use one camera");
  }

  std::optional<Group> take_earliest() {
    read_ahead();
    std::optional<Nanoseconds> earliest_ns;
    for (const Lane& lane : lanes_) {
      if (lane.ahead.empty()) continue;
      earliest_ns = std::min(lane.ahead.front().time_ns, earliest_ns.value_or(lane.ahead.front().time_ns));
    }
    if (!earliest_ns) return std::nullopt;
    Group group{*earliest_ns, std::vector<std::optional<Input>>(lanes_.size())};
    std::optional<Nanoseconds> stamp_ns;
    for (std::size_t camera = 0; camera < lanes_.size(); ++camera) {
      Lane& lane = lanes_[camera];
      // Two cameras may lie to either side of the first one.
      const Nanoseconds latest_ns = (group.inputs.front() ? group.time_ns : *earliest_ns) + tolerance_ns();
      if (lane.ahead.empty() || lane.ahead.front().time_ns > latest_ns) continue;
      const Nanoseconds time_ns = lane.ahead.front().time_ns;
      if (group.inputs.front()) note_lag(lane, time_ns - group.time_ns);
      if (!stamp_ns) stamp_ns = group.time_ns = time_ns - lower_median(lane.lags_ns);
      group.inputs[camera] = std::move(lane.ahead.front());
      lane.ahead.pop_front();
    }
    return group;
  }

  static void note_lag(Lane& lane, Nanoseconds lag_ns) {
    remember(lane.lags_ns, lag_ns);
    lane.largest_lag_ns = std::max(lane.largest_lag_ns, std::abs(lag_ns));
    lane.restamped += std::abs(lag_ns) > kRoundingNs ? 1 : 0;
  }

  /// Whether a group lies between two frames of cameras that it lacks. The first camera defines the frame times, so
  /// a group that has it never does.
  bool is_stray(const Group& group) {
    bool stray = last_ns_ && group.time_ns <= *last_ns_;
    for (std::size_t camera = 0; camera < lanes_.size() && !group.inputs[camera]; ++camera) {
      const std::deque<Input>& ahead = lanes_[camera].ahead;
      stray = stray || (!ahead.empty() && ahead.front().time_ns - group.time_ns < period_ns_ - tolerance_ns()) ||
              (last_ns_ && last_cameras_[camera] && group.time_ns - *last_ns_ < period_ns_ - tolerance_ns());
    }
    for (std::size_t camera = 0; camera < lanes_.size(); ++camera) {
      if (!group.inputs[camera]) continue;
      Lane& lane = lanes_[camera];
      lane.strays += stray ? 1 : 0;
      remember(lane.were_stray, stray);
      const std::ptrdiff_t recent_strays = std::count(lane.were_stray.begin(), lane.were_stray.end(), true);
      if (camera > 0 && static_cast<std::size_t>(recent_strays) > kMostStrays) refuse(lane, group.time_ns);
    }
    return stray;
  }

  std::vector<Lane> lanes_;
  Nanoseconds period_ns_ = 0;
  std::optional<Nanoseconds> last_ns_;  // Of the last group that was given out,
  std::vector<bool> last_cameras_;      // and the cameras that it held.
};

}  // namespace rise::io::detail
