#pragma once

// How rise_slam, rise_evaluate and rise_simulate start and end.

#include <CLI/CLI.hpp>
#include <exception>
#include <functional>
#include <iostream>
#include <new>
#include <string>

#include "rise/error.hpp"
#include "rise/version.hpp"

namespace command {

enum ExitStatus { kSuccess = 0, kFailure = 1, kRefused = 2 };

/// Parses the command line and runs `body`. Each failure becomes one message and an exit status.
inline int run(CLI::App& app, int argc, char** argv, const std::function<ExitStatus()>& body) {
  const auto fail = [&app](const std::string& cause, ExitStatus status) {
    std::cerr << app.get_name() << ": " << cause << '\n';
    return status;
  };
  try {
    app.set_version_flag("--version", app.get_name() + ' ' + rise::kVersion, "Print the version and exit");
    app.get_formatter()->column_width(32);
    app.parse(argc, argv);
    return body();
  } catch (const CLI::Success& request) {
    return app.exit(request);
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
