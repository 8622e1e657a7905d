#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "rise/nonlinear/detail/preintegration.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/detail/models/gap.hpp"
#include "rise/vi/detail/models/mean_pixel.hpp"
#include "rise/vi/detail/update/append_only.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

inline constexpr Nanoseconds kNeverNs = std::numeric_limits<Nanoseconds>::min();

struct KeyframeRecord {
  ImuState nominal;
  Eigen::Vector3d fej_shift = Eigen::Vector3d::Zero();  ///< Its nominal value less its FEJ point.
  Exposure exposure = {};
  ImuNoise imu_noise = {};  ///< What its rows were made with, as are the next two.
  TrackNoise track_noise = {};
  double position_slack_m = 0;
  std::size_t sample_count = 0;  ///< Of the log when it was made, as is the next.
  std::size_t observation_count = 0;
  MeanOffset mean_offset = {};

  /// If it added nothing to the map: the keyframe that made a landmark which it saw, or itself if that is not known.
  std::optional<std::size_t> parent = std::nullopt;
  /// It has left the factor. `nominal` is then its last estimate, in the frame of its parent if that is another.
  bool is_forgotten = false;
  bool is_doubted = false;  ///< It was made between the last trusted state and a loss, so its observations are void.
  bool is_contradicted = false;  ///< And so are its IMU samples.

  Eigen::Vector3d p_world_fej() const { return nominal.p_world_imu - fej_shift; }
};

struct LandmarkRecord {
  static constexpr double kJustLeftS = 8;  ///< About as long as a point stays near the view of a walker.

  Eigen::Vector3d nominal = Eigen::Vector3d::Zero();
  Eigen::Vector3d fej_shift = Eigen::Vector3d::Zero();  ///< Its nominal value less its FEJ point.

  Point corrected_by(const double* delta) const { return {nominal + vector_at(delta), nominal - fej_shift}; }

  void note_candidate(Nanoseconds now_ns) {
    has_returned = has_returned || last_seen_ns <= now_ns - to_nanoseconds(kJustLeftS);
  }

  // The rest belongs to the frontend.
  TrackId id = 0;
  /// Of its position given the poses that saw it, from the observations that its estimate has taken in.
  Eigen::Matrix3d information = Eigen::Matrix3d::Zero();
  Eigen::Matrix3d queued_information = Eigen::Matrix3d::Zero();  ///< From those that wait for the backend.
  int queued_at_feedback = 0;                                    ///< The count of feedbacks when the first was queued.
  std::optional<std::size_t> keyframe = std::nullopt;            ///< That made it, unless it came with a loaded map.
  Nanoseconds last_seen_ns = kNeverNs;                           ///< By an observation that was used.
  bool has_returned = false;  ///< It has been a candidate after long enough to count as a loop.
  double revisited_s = 0;     ///< For how long it has been observed from outside the window.

  double drift_allowance_m = 0;  ///< The run's allowance when it was last seen.
  bool was_in_state = false;     ///< Until then no row but its own refers to it.
  bool is_in_state = false;      ///< An in-state feature: it is in the window, and its observations are used there.
};

/// Counts landmarks that are older than the tracks that see them.
struct Revisits {
  int all = 0;
  int returned = 0;

  void add(const LandmarkRecord& landmark) {
    ++all;
    returned += landmark.has_returned ? 1 : 0;
  }
};

/// An observation from a keyframe, of a landmark or of the point of a track that did not become one.
struct LoggedObservation {
  /// kRevisit is the first observation of a landmark by a track that did not make it. kAtRest made a landmark while
  /// the image stood still.
  enum class Of : unsigned char { kLandmark, kRevisit, kAtRest, kNewTrack, kSameTrack };

  bool is_of_landmark() const { return of != Of::kNewTrack && of != Of::kSameTrack; }

  Eigen::Vector2f pixel;
  std::uint32_t keyframe;
  std::uint32_t landmark;
  Of of;
  bool is_mean;  ///< With the frames since the keyframe before.
  std::uint8_t camera;
  bool is_match;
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

/// The nominal values of all kept states, and the measurements at keyframes, from which the backend can relinearize.
struct MapRecords {
  AppendOnly<KeyframeRecord> keyframes;
  AppendOnly<LandmarkRecord> landmarks;
  ReleasableLog<ImuSample> imu;
  ReleasableLog<LoggedObservation> observations;
  AppendOnly<RestInterval> rests;
  AppendOnly<Gap> gaps;

  bool is_doubted(const LandmarkRecord& landmark) const {
    return landmark.keyframe && keyframes[*landmark.keyframe].is_doubted;
  }

  /// Copies those of the first `logged` samples, which are not none, that cover a span of time near a keyframe.
  void samples_between(std::size_t keyframe, Nanoseconds start_ns, Nanoseconds end_ns, std::size_t logged,
                       std::vector<ImuSample>& samples) const {
    std::size_t first = std::clamp<std::size_t>(keyframes[keyframe].sample_count, 1, logged) - 1;
    const auto has_next = [&] { return first + 1 < logged && imu.holds(first + 1); };
    while (first > 0 && imu.holds(first - 1) && imu[first].time_ns > start_ns) --first;
    while (has_next() && imu[first + 1].time_ns <= start_ns) ++first;
    samples.assign(1, imu[first]);
    while (has_next() && samples.back().time_ns < end_ns) samples.push_back(imu[++first]);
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
    samples_between(index, std::min(exposure_ns, estimate.time_ns), std::max(exposure_ns, estimate.time_ns), logged,
                    scratch);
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

  void log_observation(const TrackObservation& observation, const std::optional<Eigen::Vector2d>& mean,
                       LoggedObservation::Of of, std::size_t landmark) {
    observations.push_back({mean.value_or(observation.pixel).cast<float>(),
                            static_cast<std::uint32_t>(index_of(observation.view->key)),
                            static_cast<std::uint32_t>(landmark), of, mean.has_value(),
                            static_cast<std::uint8_t>(observation.camera), observation.is_match});
  }
};

}  // namespace rise::detail
