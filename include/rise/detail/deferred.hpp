#pragma once

#include <type_traits>

namespace rise::detail {

/// T, spelled so that it depends on a template's parameter. Eigen's expressions of it are then compiled when the
/// template is used, and not by every program that includes its header.
template <typename T, typename Parameter>
using Deferred = std::conditional_t<sizeof(Parameter*) != 0, T, Parameter>;

}  // namespace rise::detail
