#pragma once

// A run as rise_slam and rise_evaluate make it: with images if OpenCV is there, a progress bar, and Ctrl-C.

#include "rise/io/run_result.hpp"
#include "rise/io/run_settings.hpp"

namespace command {

rise::io::RunResult run_with_progress(const rise::io::Sequence& sequence, rise::io::RunSettings settings,
                                      bool in_double);

}  // namespace command
