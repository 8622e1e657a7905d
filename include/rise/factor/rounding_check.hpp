#pragma once

#include "rise/factor/key.hpp"

namespace rise {

/// How much of a factor's information is rounding.
///
/// Each update leaves errors of about epsilon times the largest weights on a state, and they act as a false prior. In
/// float they matter once a state's sigma is some 1e5 times that of its tightest constraint.
struct RoundingCheck {
  /// Below this share, variances are right within a factor of 2.
  static constexpr double kLargestShare = 0.05;

  bool passed = true;  ///< Whether `share` is at most kLargestShare. If not, use double or a tighter prior.
  double share = 0;    ///< A cautious estimate of rounding's information over the factor's, in its weakest directions.
  Key weakest = 0;     ///< The state in whose rows the share is largest.
};

}  // namespace rise
