#pragma once

// The parts of the module, and the conversions that they all use.

#include <nanobind/nanobind.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <string>
#include <vector>

#include "arrays.hpp"
#include "rise/factor/key.hpp"

namespace rise::python {

using namespace nanobind::literals;
using Keys = std::vector<Key>;

/// An exception of rise_slam.errors.
inline nb::object error_type(const char* name) { return nb::module_::import_("rise_slam.errors").attr(name); }

/// A message may hold a path, which need not be UTF-8.
inline nb::object message_text(const std::string& message) {
  return nb::steal(PyUnicode_DecodeFSDefault(message.c_str()));
}

/// Raises KeyboardInterrupt after Ctrl-C. It needs the GIL.
inline void check_signals() {
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

void bind_geometry(nb::module_& module);
void bind_measurements(nb::module_& module);
void bind_policies(nb::module_& module);
void bind_estimators(nb::module_& module);
void bind_sensors(nb::module_& module);
void bind_residuals(nb::module_& module);
void bind_smoother(nb::module_& module);
void bind_slam(nb::module_& module);
void bind_command(nb::module_& module);

}  // namespace rise::python
