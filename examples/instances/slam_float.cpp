#include "instances.hpp"

template class rise::VisualInertialSlam<float>;
