// The one copy of the visual-inertial system that the project's programs link with, under RISE_SEPARATE_COMPILATION.

#include "rise/vi/system_definitions.hpp"

template class rise::VisualInertialSlam<float>;
template class rise::VisualInertialSlam<double>;
