#pragma once

namespace rise {

/// The two configurations of RISE (paper, sections IV and V).
enum class Mode {
  kExploration,     ///< Chronological order: the current map is updated optimally.
  kRelocalization,  ///< Reverse order: only a window of recent states is updated.
};

constexpr const char* to_string(Mode mode) { return mode == Mode::kExploration ? "exploration" : "relocalization"; }

/// When the backend runs.
enum class BackendPolicy {
  kOnce,        ///< The paper's: once per relocalization phase. Rows that RISE drops afterwards are lost.
  kContinuous,  ///< Whenever there is new information and the work budget allows. It gets the dropped rows.
};

}  // namespace rise
