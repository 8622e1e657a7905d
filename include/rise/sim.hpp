#pragma once

/// @file
/// The visual-inertial simulator.
///
/// @code
/// const rise::sim::Recording recording = rise::sim::simulate(rise::sim::circle_laps(2));
/// rise::VisualInertialSlam<float> slam(recording.calibration);
/// rise::sim::play(recording, slam);
/// @endcode

#include "rise/sim/options.hpp"
#include "rise/sim/path.hpp"
#include "rise/sim/paths.hpp"
#include "rise/sim/random.hpp"
#include "rise/sim/recording.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/sim/simulator.hpp"
#include "rise/sim/start.hpp"
