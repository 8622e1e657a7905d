#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>

#include "rise/vi/detail/loops/loop_measurement.hpp"
#include "rise/vi/detail/loops/map_merge.hpp"
#include "rise/vi/detail/loops/relinearization.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"
#include "rise/vi/saved_map.hpp"

namespace rise::detail {

/// Decides, at the end of a keyframe, when relocalization begins (paper, section V-A) and when it ends (section IV-B).
template <typename Scalar>
class LoopClosure {
 public:
  /// With a map, the run explores in its own frame until it finds itself there.
  explicit LoopClosure(const SavedMap* map) {
    if (map != nullptr) loaded_.emplace(*map);
  }

  /// Whether there is a loaded map in which the run has not found itself yet.
  bool is_seeking() const { return loaded_.has_value(); }

  /// A loop is with the backend, and the map is not to be trusted until it is back.
  bool is_loop_awaited() const { return is_loop_awaited_; }

  /// The heading of this segment is unknown, so the rows that RISE drops are too far from linear for the backend.
  bool is_segment_unjoined() const { return unjoined_since_.has_value(); }

  Relinearization<Scalar>& relinearization() { return relinearization_; }

  /// Returns whether it found a loop, in this run's map or in the loaded one.
  bool close_loop(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    const std::optional<ImuState> implied = is_seeking() ? find_in_loaded_map(state) : find_in_own_map(state);
    if (!implied) return false;
    state.end_early_phase();
    if (is_seeking()) {
      join_loaded_map(state, *implied);
      defer(state, *implied);
    } else if (state.exploring() && state.options().split_at_loops) {
      window.split(state);
      measurement_.update(state, *implied);
    } else {
      window.empty(state);
      defer(state, *implied);
      relinearization_.start_if_far(state, *implied);
    }
    if (measurement_.oldest_keyframe(state) < unjoined_since_) unjoined_since_.reset();
    last_revisit_ns_ = state.view().time_ns;
    return true;
  }

  /// It takes half the observations to stay that it took to enter, and a window's length without them to leave. By then
  /// the window's rows refer to few states of the map, and those are the next exploration's cross term.
  void leave_relocalization_if_idle(SlamState<Scalar>& state, WindowPolicy<Scalar>& window, const Revisits& revisits) {
    if (state.exploring()) return;
    const int needed = observations_to_relocalize(state.options());
    if (2 * count_loops(state, revisits, kViewShareOfJustLeft / 2) >= needed || is_loop_awaited_) {
      last_revisit_ns_ = state.view().time_ns;
    }
    if (revisits.returned >= needed) lingering_s_ = kLingeringS / kLingeringGrowth;
    if (last_revisit_ns_ >= state.records().keyframes[state.window().oldest_view()].nominal.time_ns) return;
    window.begin_exploration(state);
    lingering_s_ *= kLingeringGrowth;
  }

  /// As TwoModeScheme::take_feedback(). Whether the run succeeds or throws, no loop is awaited once it has ended.
  bool take_feedback(SlamState<Scalar>& state, Nanoseconds time_ns) {
    const bool was_awaited = std::exchange(is_loop_awaited_, false);
    if (state.scheme().take_feedback(time_ns)) return true;
    is_loop_awaited_ = was_awaited;
    return false;
  }

  void finish_backend(SlamState<Scalar>& state) {
    state.scheme().finish();
    is_loop_awaited_ = false;
  }

  void note_new_segment(const Gap& gap) {
    constexpr double kLinearYawRad = 0.1;
    if (!gap.is_bridged && gap.yaw_sigma_rad > kLinearYawRad) unjoined_since_ = gap.last_keyframe;
  }

 private:
  static constexpr double kViewShareOfJustLeft = 0.3;
  /// A rig lingers if it takes longer than this to travel the scene's depth. Each relocalization that ends without a
  /// real loop raises the bar by the factor.
  static constexpr double kLingeringS = 5;
  static constexpr double kLingeringGrowth = 1.4;
  static constexpr double kLongestWaitS = 30;  ///< Of a first loop, for the early refinements.

  /// Without the continuous backend, relocalization loses information and freezes the errors of a young map. It then
  /// takes more observations, and older ones, to be worth it.
  static int observations_to_relocalize(const SlamOptions& options) {
    return options.backend == BackendPolicy::kOnce ? 5 * options.loop_min_sightings / 2 : options.loop_min_sightings;
  }

  static double age_to_relocalize_s(const SlamOptions& options) {
    return std::max(options.loop_min_age_s, options.backend == BackendPolicy::kOnce ? 5.0 : 0.0);
  }

  /// A point that left the window a moment ago is no loop, since the estimate has hardly drifted. Such points count
  /// only where exploring without them would lose much: if they are this share of the view, or if the rig lingers, so
  /// that they will keep coming back.
  int count_loops(const SlamState<Scalar>& state, const Revisits& revisits, double share) const {
    const View& first = state.view_of(state.window().oldest_view());
    const double way_in_scenes = (state.view().p_world_imu - first.p_world_imu).norm() * state.scene_inverse_depth();
    const bool lingers = way_in_scenes * lingering_s_ < to_seconds(state.view().time_ns - first.time_ns);
    return lingers || revisits.all >= share * state.tracks().visible_count() ? revisits.all : revisits.returned;
  }

  /// Returns the current state as the loop implies it.
  std::optional<ImuState> find_in_own_map(const SlamState<Scalar>& state) {
    const SlamOptions& options = state.options();
    if (!options.loops || state.scheme().backend_busy()) return std::nullopt;
    // A loop ends the early refinements, which a calibration that is off needs more. So little has drifted by then.
    if (state.is_early() && state.rig_prior().is_any_off() && state.view().elapsed_s < kLongestWaitS)
      return std::nullopt;
    // In relocalization the frontend uses the candidates that fit, and only those that it refuses can be a new loop.
    const bool exploring = state.exploring();
    const int fewest = exploring ? observations_to_relocalize(options) : options.loop_min_sightings;
    const Nanoseconds seen_before_ns = state.view().time_ns - to_nanoseconds(age_to_relocalize_s(options));
    const auto counts = [&](const Track& track) {
      const LandmarkLink& link = track.link();
      if (!track.is_visible() || !link.has_candidate() || state.in_window(link.candidate())) return false;
      return exploring ? state.landmark(link.candidate()).last_seen_ns < seen_before_ns : link.was_just_refused();
    };
    Revisits candidates;
    for (const Track& track : state.tracks()) {
      if (counts(track)) candidates.add(state.landmark(track.link().candidate()));
    }
    if (exploring && count_loops(state, candidates, kViewShareOfJustLeft) < fewest) return std::nullopt;
    std::optional<ImuState> implied = measurement_.find(state, fewest, [&](const Track& track) {
      return counts(track) ? state.scheme().last_delta(state.key_of(track.link().candidate())).data() : nullptr;
    });
    if (implied && !measurement_.is_plausible(state, *implied, is_segment_unjoined())) implied.reset();
    return implied;
  }

  std::optional<ImuState> find_in_loaded_map(const SlamState<Scalar>& state) {
    return measurement_.find(state, state.options().loop_min_sightings, [&](const Track& track) {
      return loaded_->delta_of(state.key_of(track.link().candidate()));
    });
  }

  void join_loaded_map(SlamState<Scalar>& state, const ImuState& implied) {
    WindowPolicy<Scalar>::detach_retired_landmarks(state);
    join_map(state, FrameChange(state.current().estimate, implied), std::move(*loaded_));
    loaded_.reset();
    WindowPolicy<Scalar>::note_emptied(state);
    state.refresh_current();
  }

  void defer(SlamState<Scalar>& state, const ImuState& implied) {
    measurement_.defer(state, implied);
    is_loop_awaited_ = true;
  }

  LoopMeasurement<Scalar> measurement_;
  Relinearization<Scalar> relinearization_;
  std::optional<LoadedMap<Scalar>> loaded_;
  bool is_loop_awaited_ = false;
  std::optional<std::size_t> unjoined_since_;  ///< The first keyframe of such a segment.
  Nanoseconds last_revisit_ns_ = 0;
  double lingering_s_ = kLingeringS;
};

}  // namespace rise::detail
