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
    loaded_samples_.emplace(table, pose_key(map.keyframe_origins.size() - 1), 0);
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
  void leave_relocalization_if_idle(SlamState<Scalar>& state, WindowPolicy<Scalar>& window, const Revisits& revisits) {
    if (state.exploring()) return;
    const int loops = count_loops(state, revisits, kViewShareOfJustLeft / 2);
    if (2 * loops >= state.sightings_to_relocalize() || state.awaiting_loop) last_revisit_ns_ = state.view.time_ns;
    if (revisits.returned >= state.sightings_to_relocalize()) lingering_s_ = kLingeringS / kLingeringGrowth;
    if (last_revisit_ns_ >= state.records->keyframes[state.oldest_view].origin.time_ns) return;
    window.begin_exploration(state);
    lingering_s_ *= kLingeringGrowth;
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
    if (!relinearized_nonzeros_ && !scheme.backend_busy()) relinearized_nonzeros_ = scheme.nonzeros();
    if (!state.can_relinearize() || state.exploring() || !SchemeAccess::is_within_budget(scheme, state.view.time_ns))
      return false;
    const auto limit = static_cast<std::size_t>(state.options.relinearize_above_nonzeros);
    const auto grown = static_cast<std::size_t>(kGrowthToRebuild * static_cast<double>(*relinearized_nonzeros_));
    if (scheme.nonzeros() <= std::max(limit, grown)) return false;
    // In a small place the landmarks' triangle is dense anyway. The rest is keyframes' rows, which no run touches
    // again.
    const std::size_t landmark_columns = kPointSize * state.records->landmarks.size();
    if (landmark_columns * landmark_columns / 2 < scheme.nonzeros()) return false;
    window.empty(state);
    relinearize(state);
    return true;
  }

  /// The window is empty, and the backend idle.
  void relinearize(SlamState<Scalar>& state) {
    state.scheme->relinearize(state.view.time_ns, std::make_shared<KeyframeProblem<Scalar>>(state, state.rig_prior));
    relinearized_nonzeros_.reset();
  }

 private:
  /// A point that left the window a moment ago is no loop, since the estimate has hardly drifted. Such points count
  /// only where exploring without them would lose much: if they are this share of the view, or if the rig lingers, so
  /// that they will keep coming back.
  int count_loops(const SlamState<Scalar>& state, const Revisits& revisits, double share) const {
    const View& first = state.view_of(state.oldest_view);
    const double way_in_scenes = (state.view.p_world_imu - first.p_world_imu).norm() * state.scene_inverse_depth;
    const bool lingers = way_in_scenes * lingering_s_ < to_seconds(state.view.time_ns - first.time_ns);
    return lingers || revisits.all >= share * state.tracks.visible_count() ? revisits.all : revisits.returned;
  }

  static constexpr double kViewShareOfJustLeft = 0.3;
  /// A rig lingers if it takes longer than this to travel the scene's depth. Each relocalization that ends without a
  /// real loop raises the bar by the factor.
  static constexpr double kLingeringS = 5;
  static constexpr double kLingeringGrowth = 1.4;
  static constexpr double kGrowthToRebuild = 1.4;
  static constexpr double kLongestWaitS = 30;  ///< Of a first loop, for the early refinements.

  bool find_own_map(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    TwoModeScheme<Scalar>& scheme = *state.scheme;
    if (!state.options.loops || scheme.backend_busy()) return false;
    // A loop ends the early refinements, which a calibration that is off needs more. So little has drifted by then.
    if (state.is_early && state.rig_prior.is_any_off() && state.view.elapsed_s < kLongestWaitS) return false;
    // In relocalization the frontend uses the claims that fit, and only those that it refuses can be a new loop.
    const bool exploring = state.exploring();
    const int fewest = exploring ? state.sightings_to_relocalize() : state.options.loop_min_sightings;
    const Nanoseconds seen_before_ns = state.view.time_ns - to_nanoseconds(state.age_to_relocalize_s());
    const auto counts = [&](const Track& track) {
      if (!track.visible || track.claimed == kNoLandmark || state.in_window(track.claimed)) return false;
      return exploring ? state.landmark(track.claimed).last_seen_ns < seen_before_ns : track.refused;
    };
    Revisits claims;
    for (const Track& track : state.tracks) {
      if (counts(track)) claims.add(state.landmark(track.claimed));
    }
    if (exploring && count_loops(state, claims, kViewShareOfJustLeft) < fewest) return false;
    const std::optional<ImuState> implied = closer_.find(state, fewest, [&](const Track& track) {
      return counts(track) ? scheme.last_delta(state.key_of(track.claimed)).data() : nullptr;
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
    WindowPolicy<Scalar>::claim_retired_landmarks(state);
    join_map(state, FrameChange(state.current.estimate, *implied), std::move(*loaded_), std::move(*loaded_samples_));
    loaded_samples_.reset();
    loaded_.reset();
    WindowPolicy<Scalar>::note_emptied(state);
    state.refresh_current();
    closer_.defer(state, *implied);
    return true;
  }

  LoopCloser<Scalar> closer_;
  std::optional<Factor<Scalar>> loaded_;
  std::optional<MapSamples<Scalar>> loaded_samples_;
  std::optional<std::size_t> relinearized_nonzeros_ = 0;  ///< After the last relinearization; nothing during one.
  Nanoseconds last_revisit_ns_ = 0;
  double lingering_s_ = kLingeringS;
};

}  // namespace rise::detail
