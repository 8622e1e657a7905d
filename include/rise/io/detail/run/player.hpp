#pragma once

/// @file
/// Merges a sequence's two streams in order of time, as fast as possible or at the pace of their stamps.

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/io/detail/run/imu_input.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/sequence.hpp"
#include "rise/vi/types.hpp"

namespace rise::io::detail {

/// Plays the frames that the IMU table covers, each after the samples up to the first at or after its time.
class Player {
 public:
  /// Stands at the first frame that the IMU covers.
  /// @throws InputError if there is none.
  Player(const Sequence& sequence, FrameSource& source, bool paced)
      : source_(source),
        imu_(sequence),
        offset_ns_(sequence.calibration.time_offset_ns),
        paced_(paced),
        frames_lacking_(sequence.calibration.camera_count(), 0) {
    const Nanoseconds imu_start_ns = imu_.start_ns();
    skip_frame();
    if (!frame_ns_) throw InputError(sequence.camera_table.string() + " has no frame");
    const Nanoseconds camera_start_ns = frame_ns_.value();
    for (; frame_ns_ && *frame_ns_ < imu_start_ns; skip_frame()) ++frames_without_imu_;
    if (!frame_ns_ || !imu_.reaches(*frame_ns_, kLead)) {
      throw InputError("the camera's and the IMU's clocks do not overlap: " + sequence.camera_table.string() +
                       " starts at " + format_seconds(camera_start_ns) + " s (with the time offset), " +
                       sequence.imu_table.string() + " at " + format_seconds(imu_start_ns) +
                       " s, and one ends before the other starts. Stamp both by one clock, or give the offset as "
                       "timeshift_cam_imu in the camera's calibration");
    }
    sample_ = imu_.read();
  }

  /// The IMU time of the next frame; nothing at the end.
  std::optional<Nanoseconds> frame_time_ns() const { return frame_ns_; }

  void skip_frame() {
    frame_ns_ = source_.next();
    if (frame_ns_) *frame_ns_ += offset_ns_;
  }

  /// Plays to the end, or until `keep_going`, which is asked before each sample and frame, says no.
  template <typename System>
  void play(System& system, const std::function<bool()>& keep_going) {
    start_ns_ = frame_ns_.value();
    start_ = Clock::now();
    while (sample_ && sample_->time_ns < start_ns_ - kLead) sample_ = imu_.read();

    for (; frame_ns_ && feed_imu_until(*frame_ns_, system, keep_going); skip_frame()) {
      if (source_.full()) feed_frame(system);
      source_.start();
      if (paced_) feed_ready_frames(system);
    }
    while (!source_.empty() && keep_going()) feed_frame(system);
    // With an estimated time offset, the last frame may lie a little later than its stamp says.
    if (!frame_ns_) feed_imu_until(fed_until_ns_.value_or(start_ns_) + kLag, system, keep_going);
    for (; frame_ns_ && !sample_ && keep_going(); skip_frame()) ++frames_without_imu_;
  }

  std::size_t frames_played() const { return frames_played_; }
  std::size_t frames_without_imu() const { return frames_without_imu_; }
  std::size_t repeated_images() const { return repeated_images_; }
  /// The frames in which a camera had no observation while another had.
  std::size_t frames_lacking(std::size_t camera) const { return frames_lacking_[camera]; }
  /// Sensor time since the first frame.
  double played_s() const {
    return to_seconds(std::max<Nanoseconds>(0, fed_until_ns_.value_or(start_ns_) - start_ns_));
  }

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr Nanoseconds kLead = to_nanoseconds(2);   ///< Of IMU samples before the first frame.
  static constexpr Nanoseconds kLag = to_nanoseconds(0.2);  ///< And after the last.

  template <typename System>
  bool feed_imu_until(Nanoseconds time_ns, System& system, const std::function<bool()>& keep_going) {
    while (keep_going()) {
      if (fed_until_ns_ >= time_ns) return true;
      if (!sample_) return false;
      // Reading one ahead exposes a stamp far in the future before it is waited for.
      const ImuSample sample = *std::exchange(sample_, imu_.read());
      if (paced_ && !wait_for(sample.time_ns, keep_going)) return false;
      source_.add_imu(sample);
      system.add_imu(sample);
      fed_until_ns_ = std::max(sample.time_ns, fed_until_ns_.value_or(sample.time_ns));
      if (paced_) feed_ready_frames(system);
    }
    return false;
  }

  bool wait_for(Nanoseconds time_ns, const std::function<bool()>& keep_going) const {
    const Clock::time_point due = start_ + std::chrono::nanoseconds(time_ns - start_ns_);
    while (Clock::now() < due) {
      if (!keep_going()) return false;
      std::this_thread::sleep_until(std::min(due, Clock::now() + std::chrono::milliseconds(100)));
    }
    return true;
  }

  template <typename System>
  void feed_frame(System& system) {
    const Frame frame = source_.take();
    if (std::exchange(last_stamp_ns_, frame.time_ns) == frame.time_ns) {
      ++repeated_images_;
      return;
    }
    system.add_frame(frame);
    ++frames_played_;
    for (std::size_t camera = 0; camera < frames_lacking_.size() && !frame.observations.empty(); ++camera) {
      const auto is_its = [camera](const Observation& observation) { return observation.camera == camera; };
      frames_lacking_[camera] += std::none_of(frame.observations.begin(), frame.observations.end(), is_its) ? 1 : 0;
    }
  }

  template <typename System>
  void feed_ready_frames(System& system) {
    while (source_.ready()) feed_frame(system);
  }

  FrameSource& source_;
  ImuInput imu_;
  Nanoseconds offset_ns_;
  bool paced_;
  std::vector<std::size_t> frames_lacking_;  ///< By camera.
  std::optional<ImuSample> sample_;          ///< The next to feed.
  std::optional<Nanoseconds> frame_ns_;
  std::optional<Nanoseconds> fed_until_ns_;
  std::optional<Nanoseconds> last_stamp_ns_;  ///< Of the last frame taken.
  Nanoseconds start_ns_ = 0;
  Clock::time_point start_;
  std::size_t frames_played_ = 0;
  std::size_t frames_without_imu_ = 0;
  std::size_t repeated_images_ = 0;
};

}  // namespace rise::io::detail
