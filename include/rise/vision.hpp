#pragma once

/// @file
/// Tracks and loop closures from images. It needs OpenCV: link `rise::vision`.

#include "rise/vision/image_files.hpp"
#include "rise/vision/image_pipeline.hpp"
#include "rise/vision/options.hpp"
#include "rise/vision/place_map.hpp"
