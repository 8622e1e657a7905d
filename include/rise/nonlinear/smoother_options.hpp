#pragma once

#include "rise/detail/message.hpp"
#include "rise/estimators/update_policy.hpp"

namespace rise {

/// What updates a Smoother at each step.
enum class SmootherEstimator {
  kOptimal,         ///< Every step corrects every variable, and relinearizes when that is due. It has no thread.
  kInverseSchmidt,  ///< ISE on a window. What has left the window is corrected only by finish() or after a removal.
  kRise,            ///< The two-mode scheme: a step's cost is bounded, and a backend thread relinearizes.
};

/// How a Smoother runs.
template <typename Scalar>
struct SmootherOptions {
  SmootherEstimator estimator = SmootherEstimator::kRise;

  /// With kRise, a Schmidt-type update of your own for the window. Each result of the backend starts from a new copy.
  UpdatePolicy<Scalar> policy = {};

  /// A variable leaves the window when no residual has touched it for this many steps. ISE's window holds the
  /// variables of the last this many steps that added any.
  int window_steps = 10;

  /// All residuals are linearized again whenever their number has grown by this share. As many runs again may come
  /// early, after a large error or a loop. So the work of all runs is a fixed multiple of that of the last. Infinity
  /// leaves relinearizing to finish().
  double relinearize_growth = 0.05;

  /// False: the backend's result lands `backend_delay_steps` after its start, and step() waits for it if it has to, so
  /// results repeat bit for bit. True: it lands when it is ready, and step() does not wait.
  bool realtime = false;

  int backend_delay_steps = 1;

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    detail::require_within("window_steps", window_steps, 1, 1e8);
    detail::require_that(relinearize_growth >= 0, "relinearize_growth", relinearize_growth, "at least 0");
    detail::require_that(backend_delay_steps >= 1, "backend_delay_steps", backend_delay_steps, "at least 1");
    if (!policy.is_rise() && estimator != SmootherEstimator::kRise) {
      throw InputError("a policy replaces RISE's update; set the estimator to kRise");
    }
  }
};

}  // namespace rise
