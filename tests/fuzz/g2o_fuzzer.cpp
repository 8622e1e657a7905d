// Any bytes, read as a g2o file, give a graph with finite edges or an InputError.

#include <cstddef>
#include <cstdint>
#include <string>
#include <variant>

#include "fuzzing.hpp"
#include "rise/io/g2o.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace rise::fuzzing;
  const auto check = [](const auto& graph) {
    require(!graph.edges.empty());
    for (const auto& edge : graph.edges) require(edge.information.allFinite());
  };
  accepts([&] { std::visit(check, rise::io::detail::G2oParser(lines_of(std::string(data, data + size))).parse()); });
  return 0;
}
