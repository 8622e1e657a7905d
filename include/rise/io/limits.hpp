#pragma once

/// @file
/// What the readers refuse as too large. Each limit is far above real use, and keeps a wrong file from taking all
/// memory or time.

#include <cstddef>

namespace rise::io {

inline constexpr std::size_t kMaxLineBytes = std::size_t{64} << 10;   ///< Of any text file.
inline constexpr std::size_t kMaxLinesAboveTable = 100;               ///< Titles and headers; comments do not count.
inline constexpr std::size_t kMaxRowsPerFrame = 100'000;              ///< Rows of a track table with one stamp.
inline constexpr std::size_t kMaxYamlBytes = std::size_t{256} << 10;  ///< Of a calibration or options file.
inline constexpr std::size_t kMaxMapBlockDimension = 256;             ///< Of a state in a map file.

}  // namespace rise::io
