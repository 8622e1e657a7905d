#pragma once

// Runs a program as a user would.

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "io/scratch.hpp"

extern char** environ;  // NOLINT(readability-redundant-declaration): not every system declares it

namespace rise::test {

using Arguments = std::vector<std::string>;

struct Outcome {
  int status = -1;  ///< 128 plus the signal, if one ended it.
  std::string out;
  std::string error;
};

class Process {
 public:
  /// Standard error goes to `terminal`, if one is named.
  explicit Process(Arguments arguments, const std::string& terminal = "") {
    const std::string out = streams_.write("out", "");
    const std::string error = streams_.write("error", "");
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, out.c_str(), O_WRONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, (terminal.empty() ? error : terminal).c_str(),
                                     O_WRONLY | O_NOCTTY, 0);
    std::vector<char*> pointers;
    for (std::string& argument : arguments) pointers.push_back(argument.data());
    pointers.push_back(nullptr);
    const int failure = posix_spawn(&id_, pointers[0], &actions, nullptr, pointers.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (failure != 0) throw std::runtime_error("cannot start " + arguments[0]);
  }
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process() {
    if (id_ == 0) return;
    send(SIGKILL);
    waitpid(id_, nullptr, 0);
  }

  void send(int signal) const { kill(id_, signal); }

  Outcome wait() {
    int status = 0;
    waitpid(std::exchange(id_, 0), &status, 0);
    return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), read_text(streams_ / "out"),
            read_text(streams_ / "error")};
  }

 private:
  Scratch streams_;
  pid_t id_ = 0;
};

inline Outcome run_program(const std::string& program, Arguments arguments) {
  arguments.insert(arguments.begin(), program);
  return Process(std::move(arguments)).wait();
}

inline Outcome rise_slam(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_SLAM, arguments); }
inline Outcome rise_simulate(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_SIMULATE, arguments); }
inline Outcome rise_evaluate(const Arguments& arguments) { return run_program(RISE_PROGRAM_RISE_EVALUATE, arguments); }

inline void require_success(const Outcome& outcome) {
  INFO(outcome.out << outcome.error);
  REQUIRE(outcome.status == 0);
}

/// A failure is one line that names the cause.
inline void check_failure(const Outcome& outcome, int status, const std::string& cause) {
  INFO(outcome.out << outcome.error);
  CHECK(outcome.status == status);
  CHECK_THAT(outcome.error, ContainsSubstring(cause));
  CHECK(split(outcome.error, '\n').size() == 1);
}

/// The number that follows `label` in a program's output.
inline double figure_after(const std::string& label, const std::string& text) {
  const std::size_t at = text.find(label);
  if (at == std::string::npos) throw std::runtime_error("no '" + label + "' in: " + text);
  return std::stod(text.substr(at + label.size()));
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
