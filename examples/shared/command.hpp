#pragma once

// How rise_slam, rise_evaluate and rise_simulate start and end.

#include <CLI/CLI.hpp>
#include <cstddef>
#include <cstdio>
#include <exception>
#include <functional>
#include <iostream>
#include <new>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/version.hpp"

namespace command {

enum ExitStatus { kSuccess = 0, kFailure = 1, kRefused = 2 };

/// CLI11 takes an empty value for none, and a whole number with a leading zero for an octal one.
inline void tighten_options(CLI::App& app) {
  for (CLI::Option* option : app.get_options()) {
    if (option->get_expected_min() == 0) continue;
    const std::string type = option->get_type_name();
    const bool is_whole = type == "N" || type == "N,..." || type.find("INT") != std::string::npos;
    option->transform([is_whole](std::string value) {
      if (value.empty()) throw CLI::ValidationError("its value is empty");
      const std::size_t first = value[0] == '-' || value[0] == '+' ? 1 : 0;
      while (is_whole && value.size() > first + 1 && value[first] == '0') value.erase(first, 1);
      return value;
    });
  }
}

inline CLI::Option* add_cameras_option(CLI::App& app, std::vector<int>& cameras, const std::string& help) {
  return app.add_option("--cameras", cameras, help)->type_name("N,...")->delimiter(',')->allow_extra_args(false);
}

/// A full disk shows only when the output is flushed.
inline int flushed(int status) {
  if (!std::cout.flush() || std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    throw rise::Error("cannot write to standard output. Is its disk full?");
  }
  return status;
}

/// Parses the command line and runs `body`. Each failure becomes one message and an exit status.
inline int run(CLI::App& app, int argc, char** argv, const std::function<ExitStatus()>& body) {
  const auto fail = [&app](const std::string& cause, ExitStatus status) {
    std::cerr << app.get_name() << ": " << cause << '\n';
    return status;
  };
  try {
    app.set_version_flag("--version", app.get_name() + ' ' + rise::kVersion, "Print the version and exit");
    app.get_formatter()->column_width(32);
    tighten_options(app);
    try {
      app.parse(argc, argv);
    } catch (const CLI::Success& request) {
      return flushed(app.exit(request));
    }
    return flushed(body());
  } catch (const CLI::ParseError& error) {
    return fail(std::string(error.what()) + " (see --help)", kRefused);
  } catch (const rise::InputError& error) {
    return fail(error.what(), kRefused);
  } catch (const std::bad_alloc&) {
    return fail("out of memory", kFailure);
  } catch (const std::exception& error) {
    return fail(error.what(), kFailure);
  }
}

}  // namespace command
