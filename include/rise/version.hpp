#pragma once

/// @file
/// The library's version. The build system reads it from here.

#define RISE_VERSION_MAJOR 0  ///< Raised by a change that breaks the API.
#define RISE_VERSION_MINOR 1  ///< Raised by an addition.
#define RISE_VERSION_PATCH 0  ///< Raised by a fix.

/// @cond
#define RISE_DETAIL_QUOTE(major, minor, patch) #major "." #minor "." #patch
#define RISE_DETAIL_VERSION(major, minor, patch) RISE_DETAIL_QUOTE(major, minor, patch)
/// @endcond

namespace rise {

/// "major.minor.patch"
inline constexpr const char* kVersion = RISE_DETAIL_VERSION(RISE_VERSION_MAJOR, RISE_VERSION_MINOR, RISE_VERSION_PATCH);

}  // namespace rise
