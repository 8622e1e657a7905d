#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/vi/calibration.hpp"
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

  explicit FrameQueue(const Calibration& calibration) {
    for (std::size_t index = 0; index < calibration.camera_count(); ++index) {
      const Camera camera = calibration.mounted(index).camera;
      cameras_.push_back({{camera.width_px / 2.0, camera.height_px / 2.0}});
    }
  }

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

  /// Drops a repeated frame, repeated ids, stale pixels, and stray pixels outside the image. The rest is put in order
  /// of camera.
  /// @throws InputError, and then nothing has changed.
  void push(const Frame& frame, bool is_far_ahead_of_imu, InputCounts& counts) {
    const double start_ms = thread_cpu_ms();
    validate(frame, is_far_ahead_of_imu);
    std::array<Tally, Calibration::kMostCameras> tallies;
    for (std::size_t camera = 0; camera < cameras_.size(); ++camera) tallies[camera] = validate_pixels(frame, camera);
    if (frame.time_ns == newest_time_ns_) {
      ++counts.frames;
      ++counts.repeated_frames;
      return;
    }
    Entry& entry = free_entry();
    std::vector<Observation>& kept = entry.frame.observations;
    entry.frame.time_ns = frame.time_ns;
    kept.clear();
    kept.reserve(frame.observations.size());
    bool lacks_camera = false;
    for (std::size_t camera = 0; camera < cameras_.size(); ++camera) {
      const std::size_t first = kept.size();
      const Tally& tally = tallies[camera];
      append_clean(frame, camera, kept);
      cameras_[camera].so_far.total += tally.total;
      cameras_[camera].so_far.outside += tally.outside;
      lacks_camera = lacks_camera || tally.total == 0;
      counts.pixels_outside_image += tally.outside;
      counts.repeated_ids += tally.total - tally.outside - (kept.size() - first);
      counts.stale_pixels += cameras_[camera].stale_pixels.apply(kept, first);
    }
    ++size_;
    if (!newest_time_ns_) first_time_ns_ = frame.time_ns;
    newest_time_ns_ = frame.time_ns;
    ++counts.frames;
    if (frame.observations.empty()) ++counts.empty_frames;
    if (lacks_camera && !frame.observations.empty()) ++counts.partial_frames;
    entry.intake_ms = thread_cpu_ms() - start_ms;
  }

 private:
  struct Tally {
    std::size_t total = 0;
    std::size_t outside = 0;
  };

  struct CameraInput {
    Eigen::Vector2d half_image_px;
    Tally so_far = {};
    StalePixelFilter stale_pixels = {};
  };

  /// A tracker may follow a point a little way over the edge.
  bool is_outside(const Observation& observation) const {
    const Eigen::Vector2d& half_image_px = cameras_[observation.camera].half_image_px;
    return ((observation.pixel - half_image_px).array().abs() > 1.04 * half_image_px.array()).any();
  }

  /// Wrong pixels are few. A steady share of them outside the image means that it has another size.
  static bool is_another_image_size(const Tally& now, const Tally& so_far) {
    const std::size_t outside = so_far.outside + now.outside;
    const bool in_this_frame = now.outside >= 8 && 3 * now.outside > now.total;
    return in_this_frame || (outside >= 100 && 12 * outside > so_far.total + now.total);
  }

  template <typename... Words>
  [[noreturn]] static void refuse(const Frame& frame, const Words&... why) {
    throw InputError(compose_message("the frame at ", format_time(frame.time_ns), " ", why...));
  }

  void validate(const Frame& frame, bool is_far_ahead_of_imu) const {
    if (newest_time_ns_ && frame.time_ns < *newest_time_ns_) {
      refuse(frame, "goes back in time by ", to_seconds(*newest_time_ns_ - frame.time_ns),
             " s; sort the frames, or call reset() if the clock was set back");
    }
    // One wild stamp would otherwise make all later frames go back in time.
    if (newest_time_ns_ && is_far_ahead_of_imu && to_seconds(frame.time_ns - *newest_time_ns_) > InputLimits::kJumpS) {
      refuse(frame, "jumps ahead by ", to_seconds(frame.time_ns - *newest_time_ns_),
             " s and the IMU does not, and the limit is ", InputLimits::kJumpS, " s; check its stamp");
    }
    if (frame.observations.size() > InputLimits::kObservationsPerFrame) {
      refuse(frame, "has ", frame.observations.size(), " observations, and the limit is ",
             InputLimits::kObservationsPerFrame, "; a few hundred are enough");
    }
    if (size_ >= InputLimits::kQueuedFrames) {
      refuse(
          frame, "would exceed the limit of ", InputLimits::kQueuedFrames,
          " frames that wait for IMU samples. Either the camera and IMU clocks do not overlap (use one clock, or set "
          "the time offset), or samples and frames are not added in order of time");
    }
    for (const Observation& observation : frame.observations) {
      if (!observation.pixel.allFinite()) {
        refuse(frame, "has a pixel that is not finite (NaN or infinity) for id ", observation.id,
               "; leave the observation out");
      }
      if (observation.camera >= cameras_.size()) {
        refuse(frame, "has a pixel of camera ", observation.camera, ", but the calibration has ", cameras_.size(),
               ", counted from 0; add it to Calibration::other_cameras");
      }
    }
  }

  Tally validate_pixels(const Frame& frame, std::size_t camera) const {
    Tally tally;
    const Observation* example = nullptr;
    for (const Observation& observation : frame.observations) {
      if (observation.camera != camera) continue;
      ++tally.total;
      if (!is_outside(observation)) continue;
      ++tally.outside;
      example = &observation;
    }
    if (example != nullptr && is_another_image_size(tally, cameras_[camera].so_far)) {
      const Eigen::Vector2d size_px = 2 * cameras_[camera].half_image_px;
      refuse(frame, "has ", tally.outside, " of its ", tally.total, " pixels",
             cameras_.size() > 1 ? compose_message(" of camera ", camera) : "", " outside the calibrated image of ",
             size_px.x(), " x ", size_px.y(), ", such as (", example->pixel.x(), ", ", example->pixel.y(),
             "); use the calibration made for this image size, and give raw pixels as u, v");
    }
    return tally;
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
  void append_clean(const Frame& frame, std::size_t camera, std::vector<Observation>& kept) {
    const std::size_t start = kept.size();
    places_.clear();
    for (const Observation& observation : frame.observations) {
      if (observation.camera != camera || is_outside(observation)) continue;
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
    for (std::size_t index = 0; index < places_.size(); ++index) kept[start + index] = kept[places_[index].second];
    kept.resize(start + places_.size());
  }

  using Place = std::pair<TrackId, std::size_t>;

  std::vector<CameraInput> cameras_;
  std::vector<Entry> ring_;
  std::size_t head_ = 0;
  std::size_t size_ = 0;
  std::vector<Place> places_;
  Nanoseconds first_time_ns_ = 0;
  std::optional<Nanoseconds> newest_time_ns_;
};

}  // namespace rise::detail
