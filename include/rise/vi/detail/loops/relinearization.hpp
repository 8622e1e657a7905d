#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>

#include "rise/vi/detail/loops/keyframe_problem.hpp"
#include "rise/vi/detail/update/slam_state.hpp"
#include "rise/vi/detail/update/window_policy.hpp"

namespace rise::detail {

/// Has the backend build the factor anew from the measurements: after a large correction, or to be rid of fill-in.
template <typename Scalar>
class Relinearization {
 public:
  /// The window is empty, and the backend idle.
  void start(SlamState<Scalar>& state) {
    state.scheme().relinearize(state.view().time_ns,
                               std::make_shared<KeyframeProblem<Scalar>>(state, state.rig_prior()));
    fresh_nonzeros_.reset();
  }

  /// Likewise, once a loop closure has put the current state at `implied`.
  void start_if_far(SlamState<Scalar>& state, const ImuState& implied) {
    const double correction_m = (implied.p_world_imu - state.current().estimate.p_world_imu).norm();
    if (state.can_relinearize() && correction_m > state.options().relinearize_above_m) start(state);
  }

  /// Each run of the backend factors R again, and not the measurements behind it, so it keeps all earlier fill-in.
  /// Returns whether it started the backend.
  bool clear_fill_in(SlamState<Scalar>& state, WindowPolicy<Scalar>& window) {
    constexpr double kGrowthToRebuild = 1.4;
    const TwoModeScheme<Scalar>& scheme = state.scheme();
    if (!fresh_nonzeros_ && !scheme.backend_busy()) fresh_nonzeros_ = scheme.nonzeros();
    if (!state.can_relinearize() || state.exploring() || !SchemeAccess::is_within_budget(scheme, state.view().time_ns))
      return false;
    const auto limit = static_cast<std::size_t>(state.options().relinearize_above_nonzeros);
    const auto grown = static_cast<std::size_t>(kGrowthToRebuild * static_cast<double>(*fresh_nonzeros_));
    if (scheme.nonzeros() <= std::max(limit, grown)) return false;
    // In a small place the landmarks' triangle is dense anyway. The rest is keyframes' rows, which no run touches
    // again.
    const std::size_t landmark_columns = kPointSize * state.records().landmarks.size();
    if (landmark_columns * landmark_columns / 2 < scheme.nonzeros()) return false;
    window.empty(state);
    start(state);
    return true;
  }

 private:
  std::optional<std::size_t> fresh_nonzeros_ = 0;  ///< After the last relinearization; nothing during one.
};

}  // namespace rise::detail
