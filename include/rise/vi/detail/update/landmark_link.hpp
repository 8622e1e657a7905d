#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <optional>
#include <utility>

#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/time.hpp"

namespace rise::detail {

inline constexpr int kNoLandmark = KeyMap::kAbsent;

/// Where a track's drift from its landmark is zero.
struct DriftStart {
  std::size_t keyframe = 0;  ///< Pixels from here on tell about the drift.
  Nanoseconds time_ns = 0;

  /// A track that finds an old landmark again is off by what the old track had drifted: a usual lifetime's worth.
  static DriftStart of_revisit(std::size_t keyframe, Nanoseconds now_ns) {
    const double kUsualLifeS = 4;
    return {keyframe, now_ns - to_nanoseconds(kUsualLifeS)};
  }
};

/// The data association of a track: the landmark that its observations measure, and the loop-closure candidate, an
/// older landmark that it may be.
///
///     no landmark --attach_new()--------> a landmark of its own
///     a candidate --accept_candidate()--> a revisit of that landmark
///     either      --detach(), demote()--> no landmark
class LandmarkLink {
 public:
  explicit LandmarkLink(int candidate = kNoLandmark) : candidate_(candidate) {}

  bool has_landmark() const { return landmark_ != kNoLandmark; }
  int landmark() const { return landmark_; }
  bool is_revisit() const { return is_revisit_; }  ///< The landmark is older than the track.
  bool is_on_map() const { return is_on_map_; }    ///< It was last observed from outside the window.
  const DriftStart& drift_start() const { return drift_start_; }

  /// The leading pixel, if the landmark was made while the image stood still and has not been observed since.
  const std::optional<Eigen::Vector2d>& resting_pixel() const { return resting_pixel_; }

  bool has_candidate() const { return candidate_ != kNoLandmark; }
  int candidate() const { return candidate_; }
  int refusals() const { return refusals_; }                   ///< How often the candidate has failed its gate.
  bool was_just_refused() const { return was_just_refused_; }  ///< In the current frame.

  void begin_frame() { was_just_refused_ = false; }

  /// Whether propose() would make a difference.
  bool is_open_to_candidates() const { return !is_revisit_ && !has_candidate(); }

  void propose(int candidate) {
    if (candidate != landmark_) candidate_ = candidate;
  }

  void drop_candidate() { candidate_ = kNoLandmark; }

  void refuse_candidate() {
    was_just_refused_ = true;
    ++refusals_;
  }

  void accept_candidate(const DriftStart& start) {
    landmark_ = std::exchange(candidate_, kNoLandmark);
    drift_start_ = start;
    is_revisit_ = true;
    failures_ = refusals_ = 0;
  }

  void attach_new(int landmark, const DriftStart& start, const std::optional<Eigen::Vector2d>& resting_pixel) {
    landmark_ = landmark;
    drift_start_ = start;
    resting_pixel_ = resting_pixel;
  }

  /// An observation of the landmark has been used.
  void note_use(bool is_from_map) {
    failures_ = 0;
    is_on_map_ = is_from_map;
    resting_pixel_.reset();
  }

  /// One has failed its gate. Returns how many have in a row.
  int note_failure() { return ++failures_; }

  void detach() {
    landmark_ = kNoLandmark;
    is_revisit_ = is_on_map_ = false;
    failures_ = 0;
  }

  /// Detaches the landmark and makes it the candidate, unless there is one.
  void demote() {
    if (!has_candidate()) candidate_ = landmark_;
    detach();
  }

 private:
  int landmark_ = kNoLandmark;
  int candidate_;
  int refusals_ = 0;
  int failures_ = 0;
  bool is_revisit_ = false;
  bool is_on_map_ = false;
  bool was_just_refused_ = false;
  DriftStart drift_start_;
  std::optional<Eigen::Vector2d> resting_pixel_;
};

}  // namespace rise::detail
