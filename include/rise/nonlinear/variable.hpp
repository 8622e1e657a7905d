#pragma once

#include <cstddef>
#include <string>

#include "rise/error.hpp"
#include "rise/factor/key.hpp"

namespace rise {

/// A key with the type of its value. Keep the one that Smoother::add() returns, or make it again from the key.
template <typename T>
struct Variable {
  constexpr explicit Variable(Key name = 0) : key(name) {}
  constexpr operator Key() const { return key; }

  Key key;
};

/// Names a residual. They are counted from zero, in the order in which they were added.
enum class ResidualId : std::size_t {};

/// How long a variable stays in the window while the smoother explores.
enum class Lifetime {
  kTransient,   ///< Until no residual has touched it for a window's length: a pose or a landmark.
  kPersistent,  ///< For good, and touching it closes no loop: a bias or a calibration.
};

/// A residual threw, or gave NaN or infinity. Remove it and go on.
class ResidualError : public InputError {
 public:
  ResidualError(ResidualId residual, const std::string& message) : InputError(message), residual_(residual) {}

  ResidualId residual() const { return residual_; }

 private:
  ResidualId residual_;
};

}  // namespace rise
