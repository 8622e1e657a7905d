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
#include <vector>

#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/sighting_model.hpp"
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
  Eigen::Vector3d fej_shift = Eigen::Vector3d::Zero();  ///< Its origin less its FEJ point.
  Exposure exposure = {};
  ImuNoise imu_noise = {};  ///< At its time, as are the next two.
  TrackNoise track_noise = {};
  double position_slack_m = 0;

  Eigen::Vector3d p_world_fej() const { return origin.p_world_imu - fej_shift; }
};

struct LandmarkRecord {
  Eigen::Vector3d origin = Eigen::Vector3d::Zero();
  Eigen::Vector3d fej_shift = Eigen::Vector3d::Zero();  ///< Its origin less its FEJ point.

  Point corrected_by(const double* delta) const { return {origin + vector_at(delta), origin - fej_shift}; }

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
  /// kRevisit is the first sighting of a landmark by a track that did not make it.
  enum class Of : unsigned char { kLandmark, kRevisit, kNewTrack, kSameTrack };

  Eigen::Vector2f pixel;
  std::uint32_t keyframe;
  std::uint32_t landmark;
  Of of;
};

/// The camera's motion between two keyframes whose images show no parallax, in the frame of the first.
struct RestInterval {
  std::size_t first_keyframe = 0;
  std::size_t last_keyframe = 0;
  Eigen::Quaterniond q_first_last = Eigen::Quaterniond::Identity();
  Eigen::Vector3d step_m = Eigen::Vector3d::Zero();
  /// Of the turn's error and then the step's. It is lower triangular, so its first three rows are the turn's alone.
  Eigen::Matrix<double, 6, 6> whitening = Eigen::Matrix<double, 6, 6>::Identity();
  bool with_step = true;
};

/// Fixes the world frame at a keyframe that is not the first: the corrections of its position and its yaw.
struct FrameAnchor {
  std::size_t keyframe = 0;
  Eigen::Vector4d delta = Eigen::Vector4d::Zero();
};

/// The origins of all kept states, and the measurements at keyframes, from which the backend can relinearize.
struct MapRecords {
  AppendOnly<KeyframeRecord> keyframes;
  AppendOnly<LandmarkRecord> landmarks;
  AppendOnly<ImuSample> imu;
  AppendOnly<LoggedSighting> sightings;
  AppendOnly<RestInterval> rests;

  /// Copies those of the first `logged` samples, which are not none, that cover a span of time.
  void samples_between(Nanoseconds start_ns, Nanoseconds end_ns, std::size_t logged,
                       std::vector<ImuSample>& samples) const {
    std::size_t first = 0;
    for (std::size_t end = logged; end - first > 1;) {
      const std::size_t middle = (first + end) / 2;
      (imu[middle].time_ns <= start_ns ? first : end) = middle;
    }
    samples.assign(1, imu[first]);
    while (++first < logged && samples.back().time_ns < end_ns) samples.push_back(imu[first]);
  }

  /// The view of a keyframe. If the time offset has moved far since its state was placed, the first `logged` samples
  /// carry it to the exposure. `scratch` is working memory.
  View view_of(std::size_t index, const ImuState& estimate, const Eigen::Vector3d& p_world_fej, const Rig& rig,
               double gravity_m_s2, std::size_t logged, std::vector<ImuSample>& scratch) const {
    constexpr double kLongestSteadyS = 0.005;
    Exposure exposure = keyframes[index].exposure;
    const Nanoseconds exposure_ns = rig.exposure_time_ns(exposure.stamp_ns);
    if (std::abs(to_seconds(exposure_ns - estimate.time_ns)) < kLongestSteadyS || logged == 0 ||
        imu[logged - 1].time_ns < estimate.time_ns) {
      return {pose_key(index), estimate, p_world_fej, exposure, rig};
    }
    samples_between(std::min(exposure_ns, estimate.time_ns), std::max(exposure_ns, estimate.time_ns), logged, scratch);
    ImuCorrection(rig.imu_intrinsics()).apply(scratch, scratch);
    const ImuState exposed = carry_to(estimate, exposure_ns, scratch, gravity_m_s2);
    exposure.gyro_rad_s = ImuSignal(scratch, exposure_ns).current().gyro_rad_s;
    View view(pose_key(index), exposed, p_world_fej + exposed.p_world_imu - estimate.p_world_imu, exposure, rig);
    view.time_ns = estimate.time_ns;
    return view;
  }

  /// Those of the samples that are new.
  void log_imu(Span<ImuSample> samples) {
    for (const ImuSample& sample : samples) {
      if (imu.size() == 0 || sample.time_ns > imu[imu.size() - 1].time_ns) imu.push_back(sample);
    }
  }

  void log_sighting(std::size_t keyframe, const Eigen::Vector2d& pixel, LoggedSighting::Of of, std::size_t landmark) {
    sightings.push_back(
        {pixel.cast<float>(), static_cast<std::uint32_t>(keyframe), static_cast<std::uint32_t>(landmark), of});
  }
};

}  // namespace rise::detail
