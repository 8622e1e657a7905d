#pragma once

#include <stdexcept>

namespace rise {

/// Base of the library's exceptions. The message names the cause and, where there is one, the remedy.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// An argument, an option, a file or a sensor stream was refused.
class InputError : public Error {
 public:
  using Error::Error;
};

/// The measurements do not determine a state that the call needs.
class UnconstrainedError : public Error {
 public:
  using Error::Error;
};

}  // namespace rise
