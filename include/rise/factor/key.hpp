#pragma once

#include <cstdint>
#include <string>

namespace rise {

/// Names a state block. Any value will do; the order of the keys means nothing.
using Key = std::uint64_t;

/// The most dimensions that one state block may have.
inline constexpr int kMaxBlockDimension = 4096;

namespace detail {

inline std::string describe(Key key) { return "state " + std::to_string(key); }

}  // namespace detail
}  // namespace rise
