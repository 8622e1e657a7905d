#pragma once

// The commands, and a short sequence to run them on.

#include <cstddef>
#include <filesystem>
#include <string>
#include <vector>

#include "support/catch.hpp"
#include "support/process.hpp"
#include "support/scratch.hpp"

namespace rise::test {

inline Outcome rise_slam(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_SLAM, arguments); }
inline Outcome rise_simulate(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_SIMULATE, arguments); }
inline Outcome rise_evaluate(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_EVALUATE, arguments); }

/// A failure is one line that names the cause.
inline void check_failure(const Outcome& outcome, int status, const std::string& cause) {
  INFO(outcome.out << outcome.error);
  CHECK(outcome.status == status);
  CHECK_THAT(outcome.error, ContainsSubstring(cause));
  CHECK(split(outcome.error, '\n').size() == 1);
}

inline double causal_rmse_cm(const Outcome& outcome) { return figure_after("  error ", outcome.out); }

/// Four seconds in motion, 81 frames, in a folder that a test may change.
class ShortSequence : public Scratch {
 public:
  explicit ShortSequence(Arguments arguments = {}) {
    arguments.insert(arguments.end(), {folder(), "--laps", "0.2", "--lap-time", "20", "--points", "50"});
    require_success(rise_simulate(arguments));
  }

  std::string folder() const { return path() / "walk"; }
  std::filesystem::path out(const std::string& name = "") const { return path() / "out" / name; }
  std::filesystem::path file(const std::string& name) const { return path() / "walk" / "mav0" / name; }
  std::string text(const std::string& name) const { return read_text(file(name)); }
  void rewrite(const std::string& name, const std::string& bytes) const { write("walk/mav0/" + name, bytes); }

  /// `change(fields, index)` may edit a row's fields, or clear them to drop the row.
  template <typename Change>
  void edit_rows(const std::string& name, const Change& change) const {
    const std::vector<std::string> lines = read_lines(file(name));
    std::string table = lines.at(0) + '\n';
    for (std::size_t row = 1; row < lines.size(); ++row) {
      std::vector<std::string> fields = split(lines[row], ',');
      change(fields, row - 1);
      for (const std::string& field : fields) table += field + (&field == &fields.back() ? '\n' : ',');
    }
    rewrite(name, table);
  }

  Outcome run(Arguments arguments = {"--start-from-truth"}) const {
    arguments.insert(arguments.end(), {folder(), "--out", out()});
    return rise_slam(arguments);
  }

  std::string trajectory(const Arguments& arguments = {"--start-from-truth"}) const {
    require_success(run(arguments));
    return read_text(out("trajectory.txt"));
  }
};

}  // namespace rise::test
