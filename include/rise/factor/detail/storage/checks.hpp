#pragma once

/// @file
/// The refusals that all estimators share.

#include <limits>
#include <string>

#include "rise/error.hpp"
#include "rise/factor/detail/storage/key_map.hpp"
#include "rise/factor/key.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// A new state's pivot below this share of its column's norm is rounding.
template <typename Scalar>
inline constexpr double kSmallestPivotShare = 32.0 * std::numeric_limits<Scalar>::epsilon();

[[noreturn]] inline void throw_unknown(Key key) {
  throw InputError(describe(key) + " is unknown; append or prepend it first");
}

[[noreturn]] inline void throw_unconstrained(Key key) {
  throw UnconstrainedError(describe(key) + " is left unconstrained; give it a prior, or measure all its dimensions");
}

[[noreturn]] inline void throw_unconstrained_in_x2(Key key) {
  throw UnconstrainedError(describe(key) + " is in x2 but unconstrained; put it in x1 or give it a prior");
}

class Overflow : public InputError {
 public:
  using InputError::InputError;
};

[[noreturn]] inline void throw_overflow(Key key) {
  throw Overflow("the row of " + describe(key) + " overflowed; rescale the states or use double");
}

[[noreturn]] inline void throw_listed_twice(Key key) {
  throw InputError(describe(key) + " is listed twice; list each state once");
}

inline void require_new_state(Key key, int dimension, bool exists) {
  if (exists) throw InputError(describe(key) + " exists already; give each state its own key");
  if (dimension < 1 || dimension > kMaxBlockDimension) {
    throw InputError(describe(key) + " has dimension " + std::to_string(dimension) + "; it must be 1 to " +
                     std::to_string(kMaxBlockDimension));
  }
}

inline void require_dimension(Key key, int columns, int dimension) {
  if (columns == dimension) return;
  throw InputError("the Jacobian of " + describe(key) + " has " + std::to_string(columns) +
                   " columns but the state has dimension " + std::to_string(dimension));
}

/// Returns the keys as a set.
inline KeyMap require_distinct(Span<Key> keys) {
  KeyMap set;
  for (const Key key : keys) {
    if (set.contains(key)) throw_listed_twice(key);
    set.set(key, 0);
  }
  return set;
}

}  // namespace rise::detail
