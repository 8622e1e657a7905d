#pragma once

/// @file
/// The nonlinear smoother, with its geometry and its ready residuals. It needs Eigen and threads alone.

#include "rise/geometry/manifold.hpp"
#include "rise/geometry/pose2.hpp"
#include "rise/geometry/pose3.hpp"
#include "rise/geometry/rotation3.hpp"
#include "rise/nonlinear/preintegrated_imu.hpp"
#include "rise/nonlinear/residual_check.hpp"
#include "rise/nonlinear/residuals.hpp"
#include "rise/nonlinear/smoother.hpp"
