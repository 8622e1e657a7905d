#pragma once

// Two files of each program include this, so a definition that lacks `inline` fails to link.

#include <rise/eval.hpp>
#include <rise/eval/consistency.hpp>
#include <rise/nonlinear.hpp>
#include <rise/rise.hpp>
#include <rise/sim.hpp>
#include <rise/sim/linear_world.hpp>
#include <rise/slam/pose_graph_replay.hpp>
#include <rise/version.hpp>
#include <rise/vi.hpp>

#ifdef WITH_IO
#include <rise/io.hpp>
#include <rise/io/consistency_plot.hpp>
#include <rise/io/g2o.hpp>
#endif
#ifdef WITH_VISION
#include <rise/io/image_source.hpp>
#include <rise/vision.hpp>
#endif

/// Whether the optional components that were asked for can be called.
bool components_work();
