#pragma once

#include <string>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/factor/factor.hpp"
#include "rise/slam/mode.hpp"

namespace rise {

/// How a TwoModeScheme runs its backend.
///
/// A run's *duration* is its counted work divided by `backend_gflops`, so it depends on the problem and not on the
/// clock. The default rate is below what one desktop core sustains, which keeps repeatable runs honest.
struct SchemeOptions {
  BackendPolicy backend = BackendPolicy::kContinuous;

  /// False: feedback lands after the run's duration in sensor time, and take_feedback() waits for the thread if it has
  /// to, so results repeat bit for bit. True: feedback lands when it is ready, and nothing waits.
  bool realtime = false;

  double backend_gflops = 25;

  /// The work budget of continuous runs: the share of sensor time that their durations may add up to. A run for a
  /// transition or for deferred rows does not wait for it.
  double backend_duty = 0.15;

  /// The least sensor time from one continuous run's start to the next.
  double backend_interval_s = 0.2;

  /// With zero the backend factors all rows that RISE drops. Otherwise it condenses those whose predicted variance is
  /// under this share of their noise, and all beyond a few thousand a run, to their most informative combinations. That
  /// is consistent, and bounds a run's cost, but the result is no longer the batch solution.
  double negligible_information = 0;

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    detail::require_that(backend_gflops >= 1e-6, "backend_gflops", backend_gflops, "at least 0.000001");
    detail::require_within("backend_duty", backend_duty, 1e-3, 1);
    detail::require_within("backend_interval_s", backend_interval_s, 0, 1e6);
    detail::require_within("negligible_information", negligible_information, 0, 1e6);
  }
};

/// The measurements behind a factor, from which the backend can build it again after a large correction.
/// It is called on the backend's thread, so it must own its data or share only what no one changes.
/// Of the factors that it is given, `estimate` and `before` hold the corrections alone, and no rows.
template <typename Scalar>
class NonlinearProblem {
 public:
  virtual ~NonlinearProblem() = default;

  /// Adds to `rows` every measurement and prior so far, linearized at the corrections in `estimate`, on its states.
  virtual void linearize(const Factor<Scalar>& estimate, RowStore<Scalar>& rows) const = 0;

  /// Whether the step from `before` to `after`, the result of pass number `pass` (from 1), calls for another pass.
  virtual bool needs_another_pass(const Factor<Scalar>& before, const Factor<Scalar>& after, int pass) const = 0;
};

}  // namespace rise
