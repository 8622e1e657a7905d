#pragma once

// Two files of each program include this, so a definition that lacks `inline` fails to link.

#include <rise/eval.hpp>
#include <rise/rise.hpp>
#include <rise/sim.hpp>
#include <rise/version.hpp>
#include <rise/vi.hpp>

#ifdef WITH_IO
#include <rise/io.hpp>
#endif
#ifdef WITH_VISION
#include <rise/vision.hpp>
#endif

/// Whether the optional components that were asked for can be called.
bool components_work();
