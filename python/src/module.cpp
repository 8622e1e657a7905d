// rise_slam._core, of which the package rise_slam offers the public names.

#include <exception>

#include "bindings.hpp"
#include "owner.hpp"
#include "rise/version.hpp"

namespace rise::python {
namespace {

void translate_error(const std::exception_ptr& thrown, void* /*payload*/) {
  const auto raise = [](const char* type, const Error& error) {
    PyErr_SetObject(error_type(type).ptr(), message_text(error.what()).ptr());
  };
  try {
    std::rethrow_exception(thrown);
  } catch (const InputError& error) {
    raise("InputError", error);
  } catch (const UnconstrainedError& error) {
    raise("UnconstrainedError", error);
  } catch (const Error& error) {
    raise("Error", error);
  }
}

void bind_all(nb::module_& module) {
  nb::set_leak_warnings(false);  // A library does not print.
  nb::register_exception_translator(translate_error);
  nb::module_::import_("atexit").attr("register")(nb::cpp_function(&InPython::shut_out_backends));
  module.attr("VERSION") = kVersion;
  bind_geometry(module);
  bind_measurements(module);
  bind_policies(module);
  bind_estimators(module);
  bind_sensors(module);
  bind_residuals(module);
  bind_smoother(module);
  bind_slam(module);
  bind_command(module);
}

}  // namespace
}  // namespace rise::python

NB_MODULE(_core, module) { rise::python::bind_all(module); }  // NOLINT
