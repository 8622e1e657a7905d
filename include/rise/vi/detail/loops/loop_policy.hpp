#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>

#include "rise/vi/detail/loops/keyframe_problem.hpp"
#include "rise/vi/detail/loops/loop_closer.hpp"
#include "rise/vi/detail/loops/map_merge.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// Decides, at the end of a keyframe, when relocalization begins and ends, and when the backend relinearizes.
template <typename Scalar>
class LoopPolicy {
 public:
  /// Before the run has a state of its own. It explores in its own frame until it finds itself in the map.
  void load(SlamState<Scalar>& state, const SavedMap& map) {
    loaded_ = factor_of<Scalar>(map);
    const BlockTable<Scalar>& table = Access::table(*loaded_);
    table.delta(table.top());
    state.first_landmark = map.landmarks.size();
    for (const ImuState& origin : map.keyframe_origins) state.records->keyframes.push_back({origin});
    for (const SavedMap::MapPoint& point : map.landmarks) {
      LandmarkRecord landmark;
      landmark.id = point.id;
      landmark.origin = point.p_world_origin;
      landmark.information = point.information;
      if (!state.landmark_of.contains(point.id)) {
        state.landmark_of.set(point.id, static_cast<int>(state.records->landmarks.size()));
      }
      state.records->landmarks.push_back(landmark);
    }
  }

  /// Whether there is a loaded map in which the run has not found itself yet.
  bool is_seeking() const { return loaded_.has_value(); }

  /// It takes half the sightings to stay that it took to enter, and a window's length without them to leave. By then
  /// the window's rows refer to few states of the map, and those are the next exploration's cross term.
  void leave_relocalization_if_idle(SlamState<Scalar>& state, WindowPolicy<Scalar>& window, int revisits) {
    if (state.exploring()) return;
    if (2 * revisits >= state.sightings_to_relocalize() || state.awaiting_loop) last_revisit_ns_ = state.view.time_ns;
    if (last_revisit_ns_ < state.records->keyframes[state.oldest_view].origin.time_ns) window.begin_exploration(state);
  }

  /// Returns whether it found a loop, in this run's map or in the loaded one.
  bool close_loop(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    const bool closed = is_seeking() ? find_loaded_map(state) : find_own_map(state, window);
    if (closed) last_revisit_ns_ = state.view.time_ns;
    return closed;
  }

  /// Each run of the backend factors R again, and not the measurements behind it, so it keeps all earlier fill-in.
  /// Returns whether it started the backend.
  bool clear_fill_in(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    const TwoModeScheme<Scalar>& scheme = *state.scheme;
    if (!state.can_relinearize() || state.exploring() || scheme.backend_busy()) return false;
    if (!relinearized_nonzeros_) relinearized_nonzeros_ = scheme.nonzeros();
    const auto limit = static_cast<std::size_t>(state.options.relinearize_above_nonzeros);
    if (scheme.nonzeros() <= std::max(limit, 2 * *relinearized_nonzeros_)) return false;
    // In a small place the landmarks' triangle is dense anyway. The rest is keyframes' rows, which no run touches
    // again.
    const std::size_t landmark_columns = kPointSize * state.records->landmarks.size();
    if (landmark_columns * landmark_columns / 2 < scheme.nonzeros()) return false;
    window.empty(state);
    relinearize(state);
    return true;
  }

 private:
  bool find_own_map(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    TwoModeScheme<Scalar>& scheme = *state.scheme;
    if (!state.options.loops || scheme.backend_busy()) return false;
    // In relocalization the frontend uses the claims that fit, and only those that it refuses can be a new loop.
    const bool exploring = state.exploring();
    const Nanoseconds seen_before_ns = state.view.time_ns - to_nanoseconds(state.age_to_relocalize_s());
    const int fewest = exploring ? state.sightings_to_relocalize() : state.options.loop_min_sightings;
    const std::optional<ImuState> implied = closer_.find(state, fewest, [&](const Track& track) {
      const bool counts = exploring ? state.landmark(track.claimed).last_seen_ns < seen_before_ns : track.refused;
      return counts && !state.in_window(track.claimed) ? scheme.last_delta(state.key_of(track.claimed)).data()
                                                       : nullptr;
    });
    if (!implied || !closer_.is_plausible(state, *implied)) return false;
    state.is_early = false;
    if (exploring && state.options.split_at_loops) {
      window.split(state);
      closer_.update(state, *implied);
      return true;
    }
    window.empty(state);
    closer_.defer(state, *implied);
    if (state.can_relinearize() &&
        (implied->p_world_imu - state.current.estimate.p_world_imu).norm() > state.options.relinearize_above_m) {
      relinearize(state);
    }
    return true;
  }

  bool find_loaded_map(SlamState<Scalar>& state) {
    const BlockTable<Scalar>& table = Access::table(*loaded_);
    const std::optional<ImuState> implied =
        closer_.find(state, state.options.loop_min_sightings, [&table](const Track& track) {
          const Slot slot = table.find(SlamState<Scalar>::key_of(track.claimed));
          return slot == kNoSlot ? nullptr : table.last_delta(slot);
        });
    if (!implied) return false;
    state.is_early = false;
    MapMerge<Scalar>(state, FrameChange(state.current.estimate, *implied)).join(*loaded_);
    loaded_.reset();
    WindowPolicy<Scalar>::note_emptied(state);
    state.refresh_current();
    closer_.defer(state, *implied);
    return true;
  }

  void relinearize(SlamState<Scalar>& state) {
    state.scheme->relinearize(state.view.time_ns, std::make_shared<KeyframeProblem<Scalar>>(state, state.rig_prior));
    relinearized_nonzeros_.reset();
  }

  LoopCloser<Scalar> closer_;
  std::optional<Factor<Scalar>> loaded_;
  std::optional<std::size_t> relinearized_nonzeros_ = 0;  ///< After the last relinearization; nothing during one.
  Nanoseconds last_revisit_ns_ = 0;
};

}  // namespace rise::detail
