#pragma once

// Laps whose first half revisits the landmarks of the first lap, and whose second half is new each time.

#include <deque>
#include <vector>

#include "slam/driver.hpp"

namespace rise::test {

inline constexpr Nanoseconds kStepNs = 100'000'000;

struct LapSettings {
  int steps_per_lap = 12;          ///< A multiple of four. Every second step is a keyframe.
  std::size_t keyframes = 3;       ///< In the window.
  bool keep_recent = true;         ///< Whether the transition to relocalization keeps the window's poses, or nothing.
  bool defer_first_loops = false;  ///< Until the feedback that follows a transition.
};

/// Where feedback has landed.
struct FeedbackCounts {
  int in_exploration = 0;
  int in_relocalization = 0;
  int after_two_transitions = 0;
};

template <typename Scalar>
class Laps {
 public:
  Laps(Driver<Scalar>& driver, const LapSettings& settings) : driver_(driver), settings_(settings) {}

  static Key pose(int step) { return static_cast<Key>(step); }
  static Key landmark(int step) { return (Key{1} << 40U) + static_cast<Key>(step); }

  Nanoseconds now_ns() const { return step_ * kStepNs; }

  void step() {
    take_feedback();
    const int place = step_ % settings_.steps_per_lap;
    const bool revisits = step_ >= settings_.steps_per_lap && 2 * place < settings_.steps_per_lap;
    if (revisits != (scheme().mode() == Mode::kRelocalization)) change_mode();

    const bool is_keyframe = step_ % 2 == 0;
    driver_.add(pose(step_), 2);
    driver_.update({step_ == 0 ? driver_.rows_on({pose(0)}) : driver_.rows_on({pose(step_), pose(step_ - 1)})});
    if (is_keyframe && step_ > 0 && scheme().in_window(pose(step_ - 1))) driver_.marginalize({pose(step_ - 1)});
    observe(is_keyframe, revisits ? std::optional<Key>(landmark(place / 2 * 2)) : std::nullopt);
    if (is_keyframe) slide_window();
    if (driver_.run_backend(now_ns())) transitions_in_run_ = 0;
    ++step_;
  }

  void run(int steps) {
    for (int count = 0; count < steps; ++count) step();
  }

  FeedbackCounts feedbacks;

 private:
  TwoModeScheme<Scalar>& scheme() { return driver_.scheme; }

  void take_feedback() {
    if (!driver_.take_feedback(now_ns())) return;
    ++(scheme().mode() == Mode::kExploration ? feedbacks.in_exploration : feedbacks.in_relocalization);
    if (transitions_in_run_ >= 2) ++feedbacks.after_two_transitions;
    awaits_feedback_ = false;
  }

  void change_mode() {
    ++transitions_in_run_;
    if (scheme().mode() == Mode::kRelocalization) return driver_.begin_exploration();
    std::vector<Key> recent;
    if (settings_.keep_recent) {
      recent.push_back(pose(step_ - 1));
      recent.insert(recent.end(), keyframes_.rbegin(), keyframes_.rend());
    } else {
      keyframes_.clear();
    }
    driver_.begin_relocalization(recent);
    awaits_feedback_ = true;
  }

  /// A keyframe adds a landmark, which is tracked until the next one.
  void observe(bool is_keyframe, std::optional<Key> old_landmark) {
    std::vector<LinearRows> groups;
    const Key tracked = landmark((step_ - 1) / 2 * 2);
    if (scheme().in_window(tracked)) groups.push_back(driver_.rows_on({pose(step_), tracked}));
    if (is_keyframe) {
      driver_.add(landmark(step_), 1 + step_ / 2 % 2, true);
      groups.push_back(driver_.rows_on({landmark(step_), pose(step_)}));
      if (!keyframes_.empty()) groups.push_back(driver_.rows_on({landmark(step_), keyframes_.front()}));
    }
    if (old_landmark && !(settings_.defer_first_loops && awaits_feedback_)) {
      groups.push_back(driver_.rows_on({pose(step_), *old_landmark}));
    } else if (old_landmark && is_keyframe) {
      driver_.defer({driver_.rows_on({pose(step_), *old_landmark})});
    }
    driver_.update(groups);
  }

  void slide_window() {
    if (step_ >= 2 && scheme().in_window(landmark(step_ - 2))) driver_.retire({landmark(step_ - 2)});
    keyframes_.push_back(pose(step_));
    if (keyframes_.size() <= settings_.keyframes) return;
    driver_.retire({keyframes_.front()});
    keyframes_.pop_front();
  }

  Driver<Scalar>& driver_;
  LapSettings settings_;
  std::deque<Key> keyframes_;
  int step_ = 0;
  int transitions_in_run_ = 0;
  bool awaits_feedback_ = false;
};

/// Rates at which a run on a few short laps lasts one step, a few steps, and more than a lap.
inline constexpr double kEarlyGflops = 25;
inline constexpr double kLateGflops = 5e-4;
inline constexpr double kVeryLateGflops = 1.2e-4;

inline SchemeOptions options_for(BackendPolicy policy, double backend_gflops) {
  SchemeOptions options;
  options.backend = policy;
  options.backend_gflops = backend_gflops;
  options.backend_duty = 1;
  return options;
}

}  // namespace rise::test
