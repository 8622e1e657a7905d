#pragma once

#include <cmath>
#include <optional>
#include <string>

#include "rise/detail/message.hpp"
#include "rise/error.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/vi/detail/health/tracking_monitor.hpp"
#include "rise/vi/detail/input/imu_queue.hpp"
#include "rise/vi/types.hpp"

namespace rise::detail {

/// Refuses a given start that no rig can be in, or whose covariance is none.
inline void validate(const InitialState& start) {
  validate_time(start.state.time_ns, "the time of the initial state");
  if (const std::optional<std::string> cause = TrackingMonitor::check_state(start.state)) {
    throw InputError("cannot start: " + *cause);
  }
  if (const double norm = start.state.q_world_imu.norm(); std::abs(norm - 1) > 1e-2) {
    throw InputError(compose_message("cannot start: the state's quaternion has the norm ", norm, "; normalize it"));
  }
  const StateCovariance& covariance = start.covariance;
  bool is_symmetric = true;
  for (int row = 0; row < StateIndex::kSize; ++row) {
    for (int column = 0; column < row; ++column) {
      const double difference = covariance(row, column) - covariance(column, row);
      is_symmetric =
          is_symmetric && difference * difference <= 1e-8 * covariance(row, row) * covariance(column, column);
    }
  }
  if (!is_symmetric || !Cholesky<StateIndex::kSize>(covariance).is_positive_definite()) {
    throw InputError(
        "cannot start: the state's covariance is not symmetric and positive definite; give every part a variance, or "
        "use known_start()");
  }
}

}  // namespace rise::detail
