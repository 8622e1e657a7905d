#pragma once

/// @file
/// The visual-inertial system, fed with IMU samples and feature tracks. Start at rise::VisualInertialSlam.

#include "rise/vi/calibration.hpp"
#include "rise/vi/camera.hpp"
#include "rise/vi/initial_state.hpp"
#include "rise/vi/options.hpp"
#include "rise/vi/status.hpp"
#include "rise/vi/system.hpp"
#include "rise/vi/types.hpp"
