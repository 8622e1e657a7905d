#pragma once

// Runs a program as a user would.

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "support/catch.hpp"
#include "support/scratch.hpp"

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
    std::signal(SIGHUP, SIG_DFL);  // Or else a program would inherit what nohup has set.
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

inline void require_success(const Outcome& outcome) {
  INFO(outcome.out << outcome.error);
  REQUIRE(outcome.status == 0);
}

/// The number that follows `label` in a program's output.
inline double figure_after(const std::string& label, const std::string& text) {
  const std::size_t at = text.find(label);
  if (at == std::string::npos) throw std::runtime_error("no '" + label + "' in: " + text);
  return std::stod(text.substr(at + label.size()));
}

}  // namespace rise::test
