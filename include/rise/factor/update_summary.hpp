#pragma once

#include <cstddef>

namespace rise {

/// The work that a call did.
struct UpdateSummary {
  std::size_t rows_touched = 0;  ///< Scalar rows of R that were rewritten.
  std::size_t rows_dropped = 0;  ///< Rows on x2 alone that were left over and not used.
  double flops = 0;              ///< Counted, so the same on every run.
  std::ptrdiff_t fill_in = 0;    ///< Change in the factor's nonzeros.

  UpdateSummary& operator+=(const UpdateSummary& other) {
    rows_touched += other.rows_touched;
    rows_dropped += other.rows_dropped;
    flops += other.flops;
    fill_in += other.fill_in;
    return *this;
  }
};

}  // namespace rise
