#pragma once

/// @file
/// The layers that know no sensor: the factor, the estimators and the two-mode scheme.
///
///     rise::RiseEstimator<double> estimator;
///     estimator.append(point, 3);
///     estimator.prepend(pose, 6);
///     rise::Measurement<double> z(r);                  // whitened: |H (x - x_hat) - r|^2
///     z.add(pose, H_pose).add(point, H_point);
///     estimator.update(z, rise::Partition::first(1));  // corrects the pose, and accounts for the point
///
/// An object belongs to one thread at a time; different objects share nothing.

#include "rise/error.hpp"
#include "rise/estimators/chi_square.hpp"
#include "rise/estimators/consistency_check.hpp"
#include "rise/estimators/jacobian_check.hpp"
#include "rise/estimators/kalman_filter.hpp"
#include "rise/estimators/known_map_estimator.hpp"
#include "rise/estimators/optimal_estimator.hpp"
#include "rise/estimators/rise_estimator.hpp"
#include "rise/estimators/schmidt_estimator.hpp"
#include "rise/factor/export.hpp"
#include "rise/factor/measurement_tools.hpp"
#include "rise/factor/orders.hpp"
#include "rise/slam/two_mode_scheme.hpp"
