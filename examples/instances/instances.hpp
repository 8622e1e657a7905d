#pragma once

// Include this in place of <rise/vi/system.hpp> to link with one compiled copy of the system instead of compiling it
// again. The project's examples, tests and benchmarks do; a larger application can copy these three files.

#include "rise/vi/system.hpp"

extern template class rise::VisualInertialSlam<float>;
extern template class rise::VisualInertialSlam<double>;
