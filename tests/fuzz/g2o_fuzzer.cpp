// Any bytes, read as a g2o file, give a graph with finite edges or an InputError.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <sstream>
#include <string>
#include <utility>
#include <variant>

#include "rise/io/g2o.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = rise::io::detail;
  const auto check = [](const auto& graph) {
    if (graph.edges.empty()) std::abort();
    for (const auto& edge : graph.edges) {
      if (!edge.information.allFinite()) std::abort();
    }
  };
  try {
    detail::LineReader lines(std::make_unique<std::istringstream>(std::string(data, data + size)), "input");
    std::visit(check, detail::G2oParser(std::move(lines)).parse());
  } catch (const rise::InputError& error) {
    if (!detail::contains(error.what(), "input")) std::abort();
  }
  return 0;
}
