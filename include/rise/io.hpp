#pragma once

/// @file
/// Files: sequences, calibration, options, trajectories, maps and the report, and a run from files to files. It needs
/// yaml-cpp. To run on images, include <rise/io/image_source.hpp> too, which needs OpenCV.

#include "rise/io/accuracy_table.hpp"
#include "rise/io/calibration_file.hpp"
#include "rise/io/config_file.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/limits.hpp"
#include "rise/io/map_file.hpp"
#include "rise/io/report.hpp"
#include "rise/io/run.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/io/sequence.hpp"
#include "rise/io/sequence_writer.hpp"
#include "rise/io/summary.hpp"
#include "rise/io/trajectory_file.hpp"
