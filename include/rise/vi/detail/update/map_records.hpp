#pragma once

#include <Eigen/Core>
#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "rise/vi/calibration.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// A list whose elements never move. So growing it never stalls a frame, and another thread can read the elements
/// that it was told of while this one appends.
template <typename T>
class AppendOnly {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  AppendOnly() = default;
  AppendOnly(const AppendOnly&) = delete;
  AppendOnly& operator=(const AppendOnly&) = delete;

  ~AppendOnly() {
    for (std::size_t chunk = 0; chunk < chunks_.size() && chunks_[chunk] != nullptr; ++chunk) {
      std::allocator<T>().deallocate(chunks_[chunk], kFirstChunk << chunk);
    }
  }

  std::size_t size() const { return size_; }

  void push_back(const T& element) {
    const auto [chunk, offset] = locate(size_);
    if (chunks_[chunk] == nullptr) chunks_[chunk] = std::allocator<T>().allocate(kFirstChunk << chunk);
    new (chunks_[chunk] + offset) T(element);
    ++size_;
  }

  T& operator[](std::size_t index) {
    const auto [chunk, offset] = locate(index);
    return chunks_[chunk][offset];
  }

  const T& operator[](std::size_t index) const {
    const auto [chunk, offset] = locate(index);
    return chunks_[chunk][offset];
  }

 private:
  static constexpr std::size_t kFirstChunk = 1024;  ///< Each further chunk is twice the last.

  static std::pair<std::size_t, std::size_t> locate(std::size_t index) {
    std::size_t chunk = 0;
    for (; index >= kFirstChunk << chunk; ++chunk) index -= kFirstChunk << chunk;
    return {chunk, index};
  }

  std::array<T*, 32> chunks_{};
  std::size_t size_ = 0;
};

inline constexpr Nanoseconds kNeverNs = std::numeric_limits<Nanoseconds>::min();

struct KeyframeRecord {
  ImuState origin;
  Eigen::Vector3d gyro_rad_s = Eigen::Vector3d::Zero();  ///< At its time.
  std::size_t imu_end = 0;                               ///< The logged samples before this cover its time.
  ImuNoise imu_noise = {};                               ///< At its time.
};

struct LandmarkRecord {
  Eigen::Vector3d origin = Eigen::Vector3d::Zero();

  // The rest belongs to the frontend.
  TrackId id = 0;
  /// Of its position given the poses that saw it, from the sightings that its estimate has taken in.
  Eigen::Matrix3d information = Eigen::Matrix3d::Zero();
  Eigen::Matrix3d queued_information = Eigen::Matrix3d::Zero();  ///< From those that wait for the backend.
  int queued_at_feedback = 0;                                    ///< The count of feedbacks when the first was queued.
  Nanoseconds last_seen_ns = kNeverNs;

  double drift_allowance_m = 0;  ///< The run's allowance when it was last seen.
  bool ever_followed = false;    ///< Until then no row but its own refers to it.
  bool followed = false;         ///< It is in the window, and its sightings are used there.
};

/// A sighting from a keyframe, of a landmark or of the point of a track that did not become one.
struct LoggedSighting {
  enum class Of : unsigned char { kLandmark, kNewTrack, kSameTrack };

  Eigen::Vector2f pixel;
  std::uint32_t keyframe;
  std::uint32_t landmark;
  Of of;
};

/// The camera did not move between two keyframes.
struct RestInterval {
  std::size_t first_keyframe = 0;
  std::size_t last_keyframe = 0;
  Eigen::Quaterniond q_first_last = Eigen::Quaterniond::Identity();  ///< The camera's turn, as the images show it.
};

/// The origins of all kept states, and the measurements at keyframes, from which the backend can relinearize.
struct MapRecords {
  AppendOnly<KeyframeRecord> keyframes;
  AppendOnly<LandmarkRecord> landmarks;
  AppendOnly<ImuSample> imu;
  AppendOnly<LoggedSighting> sightings;
  AppendOnly<RestInterval> rests;

  void log_sighting(std::size_t keyframe, const Eigen::Vector2d& pixel, LoggedSighting::Of of, std::size_t landmark) {
    sightings.push_back(
        {pixel.cast<float>(), static_cast<std::uint32_t>(keyframe), static_cast<std::uint32_t>(landmark), of});
  }
};

}  // namespace rise::detail
