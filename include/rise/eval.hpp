#pragma once

/// @file
/// Scoring an estimate against the truth: alignment, RMSE and NEES.
///
/// @code
/// const double error_m = rise::eval::rmse(trajectory, recording.truth).position_m;
/// @endcode

#include "rise/eval/alignment.hpp"
#include "rise/eval/metrics.hpp"
#include "rise/eval/pairing.hpp"
