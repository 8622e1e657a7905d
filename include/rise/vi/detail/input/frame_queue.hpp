#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/vi/camera.hpp"
#include "rise/vi/detail/input/stale_pixels.hpp"
#include "rise/vi/detail/thread_clock.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// Cleaned frames that wait for their IMU samples: a ring whose buffers are used again.
class FrameQueue {
 public:
  struct Entry {
    Frame frame;
    double intake_ms = 0;  ///< CPU time spent on checking and copying it.
  };

  explicit FrameQueue(const Camera& camera) : half_image_px_(camera.width_px / 2.0, camera.height_px / 2.0) {}

  bool empty() const { return size_ == 0; }
  const Frame& front() const { return ring_[head_].frame; }
  Nanoseconds first_time_ns() const { return first_time_ns_; }  ///< Of all that ever came.
  Nanoseconds newest_time_ns() const { return newest_time_ns_.value_or(0); }

  /// The entry stays valid until the next push().
  const Entry& pop() {
    const Entry& entry = ring_[head_];
    head_ = --size_ == 0 ? 0 : (head_ + 1) % ring_.size();
    return entry;
  }

  /// Drops a repeated frame, repeated ids, stale pixels, and stray pixels outside the image.
  /// @throws InputError, and then nothing has changed.
  void push(const Frame& frame, bool is_far_ahead_of_imu, InputCounts& counts) {
    const double start_ms = thread_cpu_ms();
    const std::size_t outside = validate(frame, is_far_ahead_of_imu);
    if (frame.time_ns == newest_time_ns_) {
      ++counts.frames;
      ++counts.repeated_frames;
      return;
    }
    Entry& entry = free_entry();
    copy_clean(frame, entry.frame);
    ++size_;
    if (!newest_time_ns_) first_time_ns_ = frame.time_ns;
    newest_time_ns_ = frame.time_ns;
    observations_ += frame.observations.size();
    ++counts.frames;
    if (frame.observations.empty()) ++counts.empty_frames;
    counts.pixels_outside_image = outside_ += outside;
    counts.repeated_ids += frame.observations.size() - outside - entry.frame.observations.size();
    counts.stale_pixels += stale_pixels_.apply(entry.frame.observations);
    entry.intake_ms = thread_cpu_ms() - start_ms;
  }

 private:
  /// A tracker may follow a point a little way over the edge.
  bool is_outside(const Observation& observation) const {
    return ((observation.pixel - half_image_px_).array().abs() > 1.04 * half_image_px_.array()).any();
  }

  /// Wrong pixels are few. A steady share of them outside the image means that it has another size.
  bool is_another_image_size(std::size_t outside, std::size_t total) const {
    const bool in_this_frame = outside >= 8 && 3 * outside > total;
    const bool over_all_frames =
        outside > 0 && outside_ + outside >= 100 && 12 * (outside_ + outside) > observations_ + total;
    return in_this_frame || over_all_frames;
  }

  /// @return The number of pixels outside the image.
  std::size_t validate(const Frame& frame, bool is_far_ahead_of_imu) const {
    const auto refuse = [&frame](const auto&... why) {
      throw InputError(compose_message("the frame at ", format_time(frame.time_ns), " ", why...));
    };
    if (newest_time_ns_ && frame.time_ns < *newest_time_ns_) {
      refuse("goes back in time by ", to_seconds(*newest_time_ns_ - frame.time_ns),
             " s; sort the frames, or call reset() if the clock was set back");
    }
    // One wild stamp would otherwise make all later frames go back in time.
    if (newest_time_ns_ && is_far_ahead_of_imu && to_seconds(frame.time_ns - *newest_time_ns_) > InputLimits::kJumpS) {
      refuse("jumps ahead by ", to_seconds(frame.time_ns - *newest_time_ns_),
             " s and the IMU does not, and the limit is ", InputLimits::kJumpS, " s; check its stamp");
    }
    if (frame.observations.size() > InputLimits::kObservationsPerFrame) {
      refuse("has ", frame.observations.size(), " observations, and the limit is ", InputLimits::kObservationsPerFrame,
             "; a few hundred are enough");
    }
    if (size_ >= InputLimits::kQueuedFrames) {
      refuse(
          "would exceed the limit of ", InputLimits::kQueuedFrames,
          " frames that wait for IMU samples. Either the camera and IMU clocks do not overlap (use one clock, or set "
          "the time offset), or samples and frames are not added in order of time");
    }
    std::size_t outside = 0;
    const Observation* example = nullptr;
    for (const Observation& observation : frame.observations) {
      if (!observation.pixel.allFinite()) {
        refuse("has a pixel that is not finite (NaN or infinity) for id ", observation.id,
               "; leave the observation out");
      }
      if (is_outside(observation)) {
        ++outside;
        example = &observation;
      }
    }
    if (example != nullptr && is_another_image_size(outside, frame.observations.size())) {
      refuse("has ", outside, " of its ", frame.observations.size(), " pixels outside the calibrated image of ",
             2 * half_image_px_.x(), " x ", 2 * half_image_px_.y(), ", such as (", example->pixel.x(), ", ",
             example->pixel.y(), "); use the calibration made for this image size, and give raw pixels as u, v");
    }
    return outside;
  }

  Entry& free_entry() {
    if (size_ == ring_.size()) {
      std::rotate(ring_.begin(), ring_.begin() + static_cast<std::ptrdiff_t>(head_), ring_.end());
      head_ = 0;
      ring_.emplace_back();
    }
    return ring_[(head_ + size_) % ring_.size()];
  }

  /// Keeps the order of the observations, and of those with one id the first.
  void copy_clean(const Frame& frame, Frame& clean) {
    std::vector<Observation>& kept = clean.observations;
    clean.time_ns = frame.time_ns;
    kept.clear();
    places_.clear();
    for (const Observation& observation : frame.observations) {
      if (is_outside(observation)) continue;
      places_.emplace_back(observation.id, kept.size());
      kept.push_back(observation);
    }
    if (!std::is_sorted(places_.begin(), places_.end())) std::sort(places_.begin(), places_.end());
    const auto same_id = [](const Place& first, const Place& second) { return first.first == second.first; };
    const auto unique_end = std::unique(places_.begin(), places_.end(), same_id);
    if (unique_end == places_.end()) return;
    places_.erase(unique_end, places_.end());
    std::sort(places_.begin(), places_.end(),
              [](const Place& first, const Place& second) { return first.second < second.second; });
    for (std::size_t index = 0; index < places_.size(); ++index) kept[index] = kept[places_[index].second];
    kept.resize(places_.size());
  }

  using Place = std::pair<TrackId, std::size_t>;

  Eigen::Vector2d half_image_px_;
  std::vector<Entry> ring_;
  std::size_t head_ = 0;
  std::size_t size_ = 0;
  std::vector<Place> places_;
  StalePixelFilter stale_pixels_;
  Nanoseconds first_time_ns_ = 0;
  std::optional<Nanoseconds> newest_time_ns_;
  std::size_t observations_ = 0;
  std::size_t outside_ = 0;
};

}  // namespace rise::detail
