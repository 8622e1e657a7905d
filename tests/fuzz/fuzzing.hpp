#pragma once

// What the fuzzers of text formats share.

#include <cstdlib>
#include <memory>
#include <sstream>
#include <string>

#include "rise/error.hpp"
#include "rise/io/detail/text/line_reader.hpp"

namespace rise::fuzzing {

inline void require(bool condition) {
  if (!condition) std::abort();
}

/// The bytes as a file named "input".
inline io::detail::LineReader lines_of(const std::string& bytes) {
  return {std::make_unique<std::istringstream>(bytes), "input"};
}

/// Whether `read` accepts its input. It may refuse it only by an InputError that names the file.
template <typename Read>
bool accepts(const Read& read) {
  try {
    read();
    return true;
  } catch (const InputError& error) {
    require(io::detail::contains(error.what(), "input"));
    return false;
  }
}

}  // namespace rise::fuzzing
