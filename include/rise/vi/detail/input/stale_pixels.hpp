#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

#include "rise/vi/types.hpp"

namespace rise::detail {

/// Drops the pixels that a tracker has copied from the last frame while the image was moving.
///
/// Either it was given the same image twice, and its tracks then go on with a double step. Or it has started anew from
/// the old pixels in a new image, and its tracks go on with a single step, on other points: those are ended. All such
/// errors agree with each other, so no gate would find them.
class StalePixelFilter {
 public:
  /// Returns how many it has dropped. It looks at those from `first` on, which are of one camera, and no id twice.
  std::size_t apply(std::vector<Observation>& observations, std::size_t first = 0) {
    last_.swap(now_);
    now_.clear();
    int moving = 0;
    int copied = 0;
    double single_step_lead = 0;
    for (std::size_t index = first; index < observations.size(); ++index) {
      Entry& entry = now_.emplace_back(Entry{observations[index].id, observations[index].pixel});
      const auto before = std::lower_bound(last_.begin(), last_.end(), entry);
      if (before == last_.end() || before->id != entry.id) continue;
      entry.step = entry.pixel - before->pixel;
      entry.is_ended = before->is_ended;
      entry.was_copied = before->is_copy;
      entry.is_copy = entry.step.isZero(0);
      if (before->step.norm() > kLeastStepPx) {
        ++moving;
        copied += entry.is_copy ? 1 : 0;
      }
      if (entry.was_copied) {
        single_step_lead +=
            (entry.step - (1 + stale_frames_) * before->step).norm() - (entry.step - before->step).norm();
      }
      if (entry.is_copy) entry.step = before->step;
    }

    const bool is_stale = moving >= kFewestMoving && 2 * copied > moving && stale_frames_ < kMostStaleFrames;
    const bool has_restarted = !is_stale && stale_frames_ > 0 && 2 * copied <= moving && single_step_lead > 0;
    stale_frames_ = is_stale ? stale_frames_ + 1 : 0;
    std::size_t kept = 0;
    for (std::size_t index = 0; index < now_.size(); ++index) {
      Entry& entry = now_[index];
      if (entry.is_copy && !is_stale) entry.step.setZero();
      entry.is_copy = entry.is_copy && is_stale;
      entry.is_ended = entry.is_ended || (has_restarted && entry.was_copied);
      if (!entry.is_copy && !entry.is_ended) observations[first + kept++] = observations[first + index];
    }
    observations.resize(first + kept);
    if (!std::is_sorted(now_.begin(), now_.end())) std::sort(now_.begin(), now_.end());
    return now_.size() - kept;
  }

 private:
  struct Entry {
    TrackId id;
    Eigen::Vector2d pixel;
    Eigen::Vector2d step = Eigen::Vector2d::Zero();  ///< The last that was no copy.
    bool is_copy = false;
    bool was_copied = false;  ///< In the frame before.
    bool is_ended = false;    ///< Until its id has been away for a frame.

    bool operator<(const Entry& other) const { return id < other.id; }
  };

  static constexpr double kLeastStepPx = 1.5;  ///< Whole pixels may well repeat after a smaller step.
  static constexpr int kFewestMoving = 6;
  static constexpr int kMostStaleFrames = 5;  ///< After that the camera may really have stopped dead.

  std::vector<Entry> now_;
  std::vector<Entry> last_;  ///< By id.
  int stale_frames_ = 0;
};

}  // namespace rise::detail
